"""The report, in HTML, Markdown and LaTeX. It needs only the stored results."""

import base64
import itertools
import re
from pathlib import Path
from typing import Any

import jinja2

from irsbench.files.storage import write_text
from irsbench.leaderboard.comparison import compare_costs
from irsbench.leaderboard.report import markup, tables
from irsbench.leaderboard.report.drawing import figure
from irsbench.leaderboard.report.paper_table import HEADING_WIDTH
from irsbench.leaderboard.report.plots import Plots
from irsbench.leaderboard.report.view import MOST_CURVES, View
from irsbench.leaderboard.results import write_csv

MOST_CLAIMS = 3  # of the user's methods, which the report compares in sentences
NARROW_RANKING = ["Method", "Mean gap", "Mean loss", "95% CI", "ms/instance"]


def write_report(out: Path, view: View, description: dict[str, Any]) -> None:
    """Write all that is derived from the results and the traces."""
    results = view.results
    summary = view.summary
    points = view.points
    measure = view.measure
    latex = view.latex()
    plots = Plots(lambda stem, *labels: figure(out / "figures" / stem, *labels), view)
    plots.draw(view.choices.x, view.choices.quantity)
    ranking = view.ranking()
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
        "by_point": view.by_point(),
        "remarks": view.remarks(),
        "costs": view.costs,
        "claims": _claims(view),
        "figures": plots.captions,
        "undrawn": [name for name in view.answering() if name not in view.methods(MOST_CURVES, spread=True)],
    }
    for name in ("report.html", "report.md"):
        write_text(out / name, templates.get_template(name).render(content))
    ranked = ranking[ranking["Rank"] != ""].filter(NARROW_RANKING)
    timed = results.loc[results["seconds"].notna(), "method"].unique()
    if len(tables.timed_alike(results, timed)) < len(timed):
        ranked = ranked.drop(columns="ms/instance")
    latex_tables = {"table.tex": latex, "ranking.tex": markup.as_latex(ranked)}
    if view.costs.exist:
        narrow = view.costs.at_point().iloc[:, [0, 1, 2, 3, 5, 6]]
        latex_tables["cost.tex"] = markup.as_latex(narrow, HEADING_WIDTH)
    for name, table in latex_tables.items():
        write_text(out / name, "% Needs \\usepackage{booktabs}.\n" + table)
    write_csv(
        points.assign(tied_with=[" ".join(map(str, ranks)) for ranks in points["tied_with"]]),
        out / "summary.csv",
    )


def _claims(view: View) -> list[str]:
    """The user's methods against the expected baselines, in operations at the view's point."""
    rows = view.results[view.results["point"] == view.point].dropna(subset="flops_spent")
    counted = set(rows["method"])
    sentences = []
    for first, second in itertools.product(view.own[:MOST_CLAIMS], view.expected):
        if first != second and {first, second} <= counted:
            ratio = compare_costs(rows, first, second, "flops", view.target)
            sentences.append(str(ratio._replace(reference=tables.reference_in_words(rows))))
    return sentences


def _sort_key(cell: str) -> str:
    """The number by which the page sorts a cell; empty for none."""
    if cell == "never":
        return "1e300"
    if cell in ("optimal", tables.AT_BEST_KNOWN):
        return "0"
    number = re.search(r"-?\d+(\.\d+)?(e-\d+)?|inf", re.sub(r"(?<=\d),(?=\d{3})", "", cell))
    return number[0].replace("inf", "1e300") if number else ""
