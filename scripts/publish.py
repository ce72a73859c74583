"""Run published suites, and keep in leaderboards/ what a visitor reads: page, summary and figures.

python scripts/publish.py [SUITE ...]

The whole results, with a row for each instance, stay in results/. Once all are there, the front page's table
is renewed.
"""

import re
import shutil
import sys
from pathlib import Path

from PIL import Image

from irsbench import Leaderboard
from irsbench.cli import main
from irsbench.leaderboard.report.tables import one_method, percent
from irsbench.suites.catalogue import PUBLISHED

KEPT = ("report.md", "summary.csv", "rates.csv")
COLOURS = 48  # a palette makes a figure a third of the size


def keep(source: Path, destination: Path) -> None:
    """Replace `destination` by the readable part of the results in `source`."""
    shutil.rmtree(destination, ignore_errors=True)
    (destination / "figures").mkdir(parents=True)
    for name in KEPT:
        if (source / name).exists():
            shutil.copy(source / name, destination)
    for figure in source.glob("figures/*.png"):
        small = Image.open(figure).quantize(COLOURS, Image.Quantize.FASTOCTREE)
        small.save(destination / "figures" / figure.name, optimize=True)


def standing(name: str) -> dict[str, str]:
    """One suite's row of the front page, from its whole results."""
    board = Leaderboard.load(Path("results") / name)
    tol, once = board.record["suite"]["tol"], one_method(board.results)
    ends = once[["optimum", "bound"]]
    widths = (ends.max(axis=1) / ends.min(axis=1) - 1)[~once["certified"]]
    summary = board.summary().set_index("method")["mean_gap"]
    published = summary[~summary.index.str.contains("multistart")]
    return {
        "Suite": f"[{name}]({name}/report.md)",
        "Proved": f"{once['certified'].sum()} of {len(once)}",
        "Median open interval": f"{widths.median():.2%}" if len(widths) else "",
        "Best baseline": f"{summary.index[0]}, {percent(summary.iloc[0], tol, '0%')}",
        "Best without restarts": f"{published.index[0]}, {percent(published.iloc[0], tol, '0%')}",
    }


def write_standings(page: Path) -> None:
    """Replace the page's first table."""
    rows = [standing(name) for name in PUBLISHED]
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "".join(f"| {' | '.join(cells)} |\n".replace("<", "&lt;") for cells in lines)
    page.write_text(re.sub(r"(?m)(^\|.*\n)+", lambda _: table, page.read_text("utf-8"), count=1), "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or [*PUBLISHED, "paper"]:
        out = Path("results") / name
        if status := main([*(["paper"] if name == "paper" else ["run", "--suite", name]), "--out", str(out)]):
            sys.exit(status)
        keep(out, Path("leaderboards") / name)
    if all(Path("results", name, "results.csv").exists() for name in PUBLISHED):
        write_standings(Path("leaderboards/README.md"))
