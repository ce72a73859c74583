"""Numbers as a reader should see them, and the tables and remarks that are made of them."""

import math
from typing import Any

import pandas as pd

from irsbench.leaderboard.records import RECORDS
from irsbench.leaderboard.results import objective_of
from irsbench.leaderboard.statistics import counted


def percent(gap: float, tol: float, zero: str = "optimal") -> str:
    """Three digits, but none that the certificate's tolerance cannot support."""
    if math.isnan(gap) or gap == 0:
        return zero if gap == 0 else ""
    if abs(gap) <= tol:
        return f"<{100 * tol:g}%" if gap > 0 else "0%"
    decimals = min(2 - math.floor(math.log10(100 * abs(gap))), math.ceil(-math.log10(100 * tol)))
    return f"{100 * gap:.{max(0, decimals)}f}%"


def point_name(row: Any, scenario: bool = True) -> str:
    """As in `rician, M=64, Nt=4, bits=2`, from anything with those attributes."""
    parts = [scenario and row.scenario, f"M={row.M}", f"Nt={row.Nt}", row.K > 1 and f"K={row.K}"]
    parts += [row.surface != "ideal" and row.surface, row.bits and f"bits={row.bits}"]
    return ", ".join(str(part) for part in parts if part)


def one_method(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each instance."""
    return results[results["method"] == results["method"].iloc[0]]


def all_proved(results: pd.DataFrame) -> bool:
    """Whether every reference that counts is an optimum, so that the word may be used."""
    return bool(counted(results)["certified"].all())


def reference_names(results: pd.DataFrame) -> dict[str, str]:
    """The lines that the methods are set beside: their columns' suffixes, and their names."""
    proved, ideal = all_proved(results), (results["surface"] == "ideal").all() and not results["bits"].any()
    names = {"optimum": "optimum" if proved else "best known"} | ({} if proved else {"bound": "proved bound"})
    return names | ({} if ideal else {"continuous": "ideal surface"}) | {"no_irs": "no IRS"}


def ranking(summary: pd.DataFrame, results: pd.DataFrame, tol: float, brief: bool = False) -> pd.DataFrame:
    """The ranked table, and under it the references. `brief` fits a terminal."""
    kind, proved = objective_of(results), all_proved(results)
    zero, own = "optimal" if proved else "0%", results[results["beams"] == "own"]["method"].unique()
    rows = [
        {
            "Rank": str(row.rank),
            "Method": row.method,
            "Mean gap": percent(row.mean_gap, tol, zero),
            "95% CI": f"[{percent(row.ci_low, tol, '0%')}, {percent(row.ci_high, tol, '0%')}]"
            * bool(row.instances),
            "Proved at most": "" if proved else percent(row.mean_gap_upper, tol, zero),
            "95th pct": percent(row.p95_gap, tol, zero),
            "Worst": percent(row.worst_gap, tol, zero),
            "Optimal" if proved else "At best known": _share(row.best_known_share),
            "Loss, dB": _digits(row.loss_db, ".4f"),
            "Loss, bit/s/Hz": _digits(row.loss_rate, ".4f"),
            kind.quantity: _digits(getattr(row, kind.column), ".3f"),
            "Beams": ("own" if row.method in own else "best") if kind.several_users or len(own) else "",
            "Failed": str(row.failures),
            "ms each": _milliseconds(row.seconds),
            "ms to 0.1%": "never"
            if row.seconds_to_target == math.inf
            else _milliseconds(row.seconds_to_target),
            "Tied with": ", ".join(map(str, row.tied_with)),
        }
        for row in summary.itertuples()
    ]
    once = counted(one_method(results))
    for suffix, name in reference_names(results).items():
        levels = once[f"{kind.column}_{suffix}"]
        loss, level = _digits((once["rate_optimum"] - levels).mean(), ".4f"), _digits(levels.mean(), ".3f")
        rows.append({"Method": f"({name})", "Loss, bit/s/Hz": loss, kind.quantity: level})
    table = pd.DataFrame(rows).fillna("")
    optional = ["Proved at most", "Loss, dB", "Loss, bit/s/Hz", "Beams", "ms to 0.1%"]
    dropped = [name for name in optional if not table[name].any()]
    return table.drop(columns=[*dropped, *(["95th pct", "Loss, dB", "Loss, bit/s/Hz"] if brief else [])])


def by_point(points: pd.DataFrame, results: pd.DataFrame, order: list[str], tol: float) -> pd.DataFrame:
    """Mean gaps, with a row for each point and a column for each method; and how open each point is."""
    several, rows = points["scenario"].nunique() > 1, []
    for (_, point), (_, own) in zip(
        points.groupby("point"), one_method(results).groupby("point"), strict=True
    ):
        proved, gaps = own["certified"], point.set_index("method").loc[order, "mean_gap"]
        width = (own[["optimum", "bound"]].max(axis=1) / own[["optimum", "bound"]].min(axis=1) - 1).where(
            ~proved, 0
        )
        state = [
            f"{proved.sum()} of {len(own)}",
            percent(counted(own.assign(width=width))["width"].mean(), tol, ""),
        ]
        cells = [percent(gap, tol, "optimal" if proved.all() else "0%") for gap in gaps]
        rows.append([point_name(point.iloc[0], several), *cells, *state])
    table = pd.DataFrame(rows, columns=["Point", *order, "Proved", "Interval"])
    return table.iloc[:, :-2] if results["certified"].all() else table


def remarks(results: pd.DataFrame, record: dict[str, Any]) -> list[str]:
    """What a reader must not miss: failures, likely slips, open and infeasible instances, and records."""
    failed, once = results[results["status"] == "failed"], one_method(results)
    kinds = failed["reason"].str.replace(
        r"(?<=user )\d+|(?<= by )[-+.e\d]+", "", regex=True
    )  # whatever the amount
    groups = failed.groupby(["method", kinds], sort=False)["reason"].agg(["size", "first", "nunique"])
    lines = [
        f"{method} failed on {_instances(count)}{', as in' * (different > 1)}: {reason}"
        for (method, _), (count, reason, different) in groups.groupby(level=0, sort=False).head(5).iterrows()
    ]
    if len(impossible := once[once["status"] == "infeasible"]):
        lines.append(
            f"The targets cannot be met on {_instances(impossible['certified'].sum())}, and on "
            f"{(~impossible['certified']).sum()} more no way to meet them is known. These count for no "
            "method."
        )
    if not all_proved(results):
        lines.append(
            f"{(~counted(once)['certified']).sum()} of {len(once)} instances are open: their optimum is not "
            "proved. "
            'Gaps there are to the best known value, and "Proved at most" is the gap to the proved bound.'
        )
    for method, gaps in results[results["gap"] < 0].groupby("method", sort=False)["gap"]:
        lines.append(
            f"Record: {method} beats the best known value on {_instances(len(gaps))}, by up to "
            f"{-100 * gaps.min():.3g}%. The saved board holds its answers in {RECORDS}."
        )
    if budget := record.get("budget_ms"):
        lines.append(f"Each method is ranked on what it had after {budget:g} ms an instance.")
    return [*lines, *_timing(results), *record.get("notes", []), *record.get("hints", {}).values()]


def _timing(results: pd.DataFrame) -> list[str]:
    sizes = results[results["batch"] > 0].groupby("method", sort=False)["batch"].max()
    if not 0 < (sizes == 1).sum() < len(sizes):
        return []
    return [
        f"{', '.join(sizes.index[sizes == 1])}: timed one instance at a time. The others share each call "
        f"among up to {sizes.max()} instances, so their times are throughput, not latency, and do not "
        "compare with that."
    ]


def _instances(count: int) -> str:
    return f"{count} instance{'s' * int(count != 1)}"


def _share(share: float) -> str:
    return "" if math.isnan(share) else f"{math.floor(1000 * share + 1e-9) / 10:.1f}%"


def _milliseconds(seconds: float) -> str:
    return _digits(1000 * seconds, ".3f" if seconds < 0.01 else ".0f")


def _digits(value: float, layout: str) -> str:
    return (
        ""
        if math.isnan(value)
        else "infeasible"
        if math.isinf(value) and layout == ".3f"
        else format(value, layout)
    )
