"""Run published suites, and keep in leaderboards/ what a visitor reads: page, summary and figures.

python scripts/publish.py [SUITE ...]

The whole results, with a row for each instance, stay in results/.
"""

import shutil
import sys
from pathlib import Path

from PIL import Image

from irsbench.cli import main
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


if __name__ == "__main__":
    for name in sys.argv[1:] or [*PUBLISHED, "paper"]:
        out = Path("results") / name
        if status := main([*(["paper"] if name == "paper" else ["run", "--suite", name]), "--out", str(out)]):
            sys.exit(status)
        keep(out, Path("leaderboards") / name)
