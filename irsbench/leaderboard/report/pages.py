"""The report, in HTML, Markdown and LaTeX. It needs only the stored results."""

import base64
import re
from pathlib import Path
from typing import Any

import jinja2

from irsbench.files.storage import write_text
from irsbench.leaderboard.report import markup, tables
from irsbench.leaderboard.report.drawing import figure
from irsbench.leaderboard.report.remarks import remarks
from irsbench.leaderboard.report.view import MOST_CURVES, View
from irsbench.leaderboard.results import write_csv

NARROW_RANKING = ["Method", "Mean gap", "Mean loss", "95% CI", "ms each"]


def write_report(out: Path, view: View, description: dict[str, Any]) -> None:
    """Write all that is derived from the results and the traces."""
    results = view.results
    summary = view.summary
    points = view.points
    measure = view.measure
    latex = view.latex()
    plots = view.plots(lambda stem, *labels: figure(out / "figures" / stem, *labels))
    plots.draw(view.lines, view.choices.x, view.choices.quantity)
    ranking = tables.ranking(summary, results, measure)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {
        "text": lambda value: markup.markdown_text(" ".join(str(value).split())),
        "markdown": markup.as_markdown,
        "number": _sort_key,
        "png": lambda stem: base64.b64encode((out / "figures" / f"{stem}.png").read_bytes()).decode(),
    }
    content = description | {
        "instances": len(tables.one_method(results)),
        "objective": measure,
        "references": description.get("references"),
        "gap": "loss" if tables.under_a_ceiling(results) else "gap",
        "words": markup.WORDS,
        "baselines": tables.baseline_settings(view.options, summary),
        "ranking": ranking,
        "by_point": tables.by_point(points, results, view.answering(), measure),
        "remarks": remarks(results, description),
        "figures": plots.captions,
        "undrawn": [name for name in view.answering() if name not in view.methods(MOST_CURVES, spread=True)],
    }
    for name in ("report.html", "report.md"):
        write_text(out / name, templates.get_template(name).render(content))
    narrow = markup.as_latex(ranking[ranking["Rank"] != ""].filter(NARROW_RANKING))
    for name, table in (("table.tex", latex), ("ranking.tex", narrow)):
        write_text(out / name, "% Needs \\usepackage{booktabs}.\n" + table)
    write_csv(
        points.assign(tied_with=[" ".join(map(str, ranks)) for ranks in points["tied_with"]]),
        out / "summary.csv",
    )


def _sort_key(cell: str) -> str:
    """The number by which the page sorts a cell; empty for none."""
    number = re.search(r"-?\d+(\.\d+)?(e-\d+)?|inf", cell)
    if cell == "never":
        return "1e300"
    return (
        "0"
        if cell in ("optimal", tables.AT_BEST_KNOWN)
        else number[0].replace("inf", "1e300")
        if number
        else ""
    )
