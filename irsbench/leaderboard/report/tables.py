"""Numbers as a reader should see them, and tables of such text in each output's markup."""

import math
import re
from typing import Any

import pandas as pd

from irsbench.leaderboard.statistics import counted_gaps

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def percent(gap: float, tol: float) -> str:
    """Three digits, but none that the certificate's tolerance cannot support."""
    if gap <= tol:
        return "optimal" if gap == 0 else f"<{100 * tol:g}%"
    decimals = min(2 - math.floor(math.log10(100 * gap)), math.ceil(-math.log10(100 * tol)))
    return f"{100 * gap:.{max(0, decimals)}f}%"


def gap_text(low: float, high: float, tol: float) -> str:
    """One figure, or an interval where the optimum is only known to lie in one."""
    return (
        percent(low, tol)
        if low == high
        else f"{percent(low, tol).replace('optimal', '0%')} to {percent(high, tol)}"
    )


def point_name(scenario: str | None, M: int, Nt: int, bits: int) -> str:
    """As in `rician, M=64, Nt=4, bits=2`."""
    parts = scenario, f"M={M}", f"Nt={Nt}", bits and f"bits={bits}"
    return ", ".join(str(part) for part in parts if part)


def ranking(summary: pd.DataFrame, results: pd.DataFrame, tol: float, brief: bool = False) -> pd.DataFrame:
    """The ranked table, and under it the link with no surface. `brief` fits a terminal."""
    rows = [
        {
            "Rank": str(row.rank),
            "Method": row.method,
            "Mean gap": gap_text(row.mean_gap, row.mean_gap_upper, tol),
            "95% CI": f"[{percent(row.ci_low, tol)}, {percent(row.ci_high, tol)}]".replace("optimal", "0%"),
            "95th pct": gap_text(row.p95_gap, row.p95_gap_upper, tol),
            "Worst": gap_text(row.worst_gap, row.worst_gap_upper, tol),
            "Optimal": f"{math.floor(1000 * row.optimal_share + 1e-9) / 10:.1f}%",
            "Loss, dB": _digits(row.loss_db, ".4f"),
            "Loss, bit/s/Hz": _digits(row.loss_rate, ".4f"),
            "Rate, bit/s/Hz": _digits(row.rate, ".3f"),
            "Failed": str(row.failures),
            "ms each": _digits(1000 * row.seconds, ".3f" if row.seconds < 0.01 else ".0f"),
            "Tied with": ", ".join(map(str, row.tied_with)),
        }
        for row in summary.itertuples()
    ]
    once = results[results["method"] == results["method"].iloc[0]]
    for name, rates in (("(optimum)", once["rate_optimum"]), ("(no IRS)", once["rate_no_irs"])):
        loss = (once["rate_optimum"] - rates).mean()
        rows.append(
            {"Method": name, "Loss, bit/s/Hz": f"{loss:.4f}", "Rate, bit/s/Hz": f"{rates.mean():.3f}"}
        )
    table = pd.DataFrame(rows).fillna("")
    return table.drop(columns=["95th pct", "Loss, dB", "Loss, bit/s/Hz"]) if brief else table


def by_point(points: pd.DataFrame, order: list[str], tol: float) -> pd.DataFrame:
    """Mean gaps, with a row for each point and a column for each method."""
    several = points["scenario"].nunique() > 1
    rows = []
    for _, point in points.groupby("point"):
        first, gaps = point.iloc[0], point.set_index("method").loc[order]
        name = point_name(first["scenario"] if several else None, first["M"], first["Nt"], first["bits"])
        rows.append([name, *(gap_text(row.mean_gap, row.mean_gap_upper, tol) for row in gaps.itertuples())])
    return pd.DataFrame(rows, columns=["Point", *order])


def remarks(results: pd.DataFrame, record: dict[str, Any]) -> list[str]:
    """What a reader must not miss: failures, likely slips, and references that are not certified."""
    tol = record["suite"]["tol"]
    failed = results[results["status"] != "ok"].groupby(["method", "reason"], sort=False).size()
    lines = [
        f"{method} failed on {count} instance{'s' * (count > 1)}: {reason}"
        for (method, reason), count in failed.groupby(level=0, sort=False).head(5).items()
    ]
    once = results[results["method"] == results["method"].iloc[0]]
    if not once["certified"].all():
        widest = (counted_gaps(results, tol, "gap_upper") - counted_gaps(results, tol)).max()
        lines.append(
            f"The optimum of {(~once['certified']).sum()} of {len(once)} instances is not certified, "
            f"so gaps are intervals, up to {percent(widest, tol)} wide. The ranking uses their lower ends."
        )
    return lines + list(record.get("hints", {}).values())


def as_text(table: pd.DataFrame) -> str:
    """For a terminal."""
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    justify = [str.ljust if name in ("Method", "Point") else str.rjust for name in table.columns]
    lines = (
        "  ".join(fit(cell, n) for fit, cell, n in zip(justify, row, widths, strict=True)) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def markdown_text(text: str) -> str:
    """Text in which no character is markup."""
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_|$~#]|\](?=[(\[])|:(?=//))", r"\\\1", text)


def as_markdown(table: pd.DataFrame) -> str:
    """A pipe table."""
    rule = [":--" if name in ("Method", "Point") else "--:" for name in table.columns]
    rows = [map(markdown_text, row) for row in (table.columns, *table.to_numpy())]
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package."""
    rows = [
        " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in row) + r" \\"
        for row in (table.columns, *table.to_numpy())
    ]
    layout = "".join("l" if name == "Method" else "r" for name in table.columns)
    body = [r"\toprule", rows[0], r"\midrule", *rows[1:], r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{layout}}}", *body, r"\end{tabular}", ""])


def _digits(value: float, layout: str) -> str:
    return "" if math.isnan(value) else format(value, layout)
