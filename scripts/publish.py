"""Run published suites, and keep in leaderboards/ what a visitor reads: page, summary and figures.

python scripts/publish.py [SUITE ...]

The whole results stay in results/, and the baselines' part goes into the package, for `--baselines stored`.
The figures in the two READMEs are renewed too.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from front_pages import write_pages
from PIL import Image

from irsbench.leaderboard import stored
from irsbench.leaderboard.board import Leaderboard
from irsbench.suites.catalogue import PUBLISHED, load_suite

KEPT = ("report.md", "summary.csv", "rates.csv")
COSTS = {
    "quick": 5,
    "standard": 10,
    "sum-rate": 5,
}  # the boards that have costs, and on how many instances a point
FURTHER = {"sum-rate": "multistart(starts=4)"}  # a method that lowers the front, beside the baselines
COLOURS = 48  # a palette makes a figure a third of the size
# The boards stay within 6 MB. So they show one sweep of each parameter, but every curve against the probes.
LEFT_OUT = r"(?!.*probes)[a-z_-]+-vs-[\w.]+-[\w.=-]+|within-.*|value-by-iteration|value-cdf"


def keep(source: Path, destination: Path) -> None:
    """Replace `destination` by the readable part of the results in `source`."""
    shutil.rmtree(destination, ignore_errors=True)
    (destination / "figures").mkdir(parents=True)
    for name in KEPT:
        if (source / name).exists():
            shutil.copy(source / name, destination)
    page = destination / "report.md"
    caption_and_figure = rf"(?m)^.+\n\n!\[(?:{LEFT_OUT})\].*\n\n?"
    page.write_text(re.sub(caption_and_figure, "", page.read_text("utf-8")), "utf-8")
    for figure in source.glob("figures/*.png"):
        if re.fullmatch(LEFT_OUT, figure.stem):
            continue
        small = Image.open(figure).quantize(COLOURS, Image.Quantize.FASTOCTREE)
        small.save(destination / "figures" / figure.name, optimize=True)


def run(name: str, out: Path) -> None:
    """The board of `pilots` also shows the example network, which is trained first."""
    if name == "pilots":
        command = [str(Path(__file__).parents[1] / "examples/train_pilots.py"), "1000", str(out)]
    elif name == "paper":
        command = ["-m", "irsbench", "paper", "--out", str(out)]
    else:
        command = ["-m", "irsbench", "run", "--suite", name, "--out", str(out)]
        if name in COSTS:
            command += ["--cost", str(COSTS[name]), "--target", "1%"]
        if name in FURTHER:
            command += ["--method", FURTHER[name]]
    subprocess.run([sys.executable, *command], check=True)


def publish(name: str, results: Path) -> None:
    """The board and the stored baselines come from the same results."""
    keep(results, Path("leaderboards") / name)
    if name in PUBLISHED:
        stored.pack(Leaderboard.load(results), load_suite(name), stored.FOLDER / f"{name}.npz")


if __name__ == "__main__":
    names = sys.argv[1:] or [*PUBLISHED, "paper"]
    for name in names:
        run(name, Path("results") / name)
        publish(name, Path("results") / name)
    write_pages()
