"""Run published suites, and keep in leaderboards/ what a visitor reads: page, summary and figures.

python scripts/publish.py [SUITE ...]

The whole results stay in results/, and the baselines' part goes into the package, for `--baselines stored`.
The figures in the two READMEs are renewed too.

Each board records the last commit that changed the code. A board of the present code is skipped, and one that
was interrupted goes on from its saved work. Run nothing else meanwhile, since the boards have times.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from front_pages import BOARDS, FACTS, ROOT, facts_of, write_pages
from PIL import Image

from irsbench.leaderboard import stored
from irsbench.leaderboard.board import Leaderboard
from irsbench.leaderboard.report.choices import Choices
from irsbench.suites.catalogue import PUBLISHED, load_suite

KEPT = ("report.md", "summary.csv", "rates.csv")
CODE = ("irsbench", "baselines", "examples/train_pilots.py", ":!irsbench/suites/data/baselines", ":!*.md")
COSTS = {"quick": 5, "standard": 50, "users-quick": 5, "users-exact": 5}  # instances at each point
USUAL_COSTS = 2
TARGETS = (0.01, 0.001)
RELIABLE = 0.75  # the share of the instances on which a method must reach a target, to be named for it
FURTHER = {"sum-rate": "multistart(starts=4)"}  # a method that lowers the front, beside the baselines
COLOURS = 48  # a palette makes a figure a third of the size
# The boards stay within 6 MB. So they show one sweep of each parameter, but every curve against the probes.
LEFT_OUT = r"(?!.*probes)[a-z_-]+-vs-[\w.]+-[\w.=-]+|within-.*|value-by-iteration|value-cdf"
# A mean gap over two instances says little, so a board with the usual sample shows only how the costs grow.
LEFT_OUT_WITH_FEW_COSTS = r"gap-vs-flops|gap-vs-latency|flops-vs-Nt"


def keep(source: Path, destination: Path) -> None:
    """Replace `destination` by the readable part of the results in `source`."""
    left_out = LEFT_OUT
    if destination.name not in COSTS:
        left_out += f"|{LEFT_OUT_WITH_FEW_COSTS}"
    shutil.rmtree(destination, ignore_errors=True)
    (destination / "figures").mkdir(parents=True)
    for name in KEPT:
        if (source / name).exists():
            shutil.copy(source / name, destination)
    page = destination / "report.md"
    caption_and_figure = rf"(?m)^.+\n\n!\[(?:{left_out})\].*\n\n?"
    page.write_text(re.sub(caption_and_figure, "", page.read_text("utf-8")), "utf-8")
    for figure in source.glob("figures/*.png"):
        if re.fullmatch(left_out, figure.stem):
            continue
        small = Image.open(figure).quantize(COLOURS, Image.Quantize.FASTOCTREE)
        small.save(destination / "figures" / figure.name, optimize=True)


def run(name: str, out: Path) -> None:
    """The board of `pilots` also shows the example network, which is trained first."""
    costs = str(COSTS.get(name, USUAL_COSTS))
    if name == "pilots":
        command = [str(ROOT / "examples/train_pilots.py"), "1000", str(out), costs]
    elif name == "paper":
        command = ["-m", "irsbench", "paper", "--out", str(out)]
    else:
        command = [
            "-m",
            "irsbench",
            "run",
            "--suite",
            name,
            "--out",
            str(out),
            "--cost",
            costs,
            "--target",
            "1%",
        ]
        if name in FURTHER:
            command += ["--method", FURTHER[name]]
    subprocess.run([sys.executable, *command], check=True)


def code_commit() -> str:
    """The last one that changed what a board depends on."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments, "--", *CODE], cwd=ROOT, text=True).strip()

    if git("status", "--porcelain"):
        raise SystemExit("commit the changes to the code first, since a board names the commit that made it")
    return git("log", "-1", "--format=%h")


def cheapest_ways(board: Leaderboard) -> dict[str, Any]:
    """For each target, the method with the least expected operations among those that mostly reach it.

    Only the points at which the board's best method has a count are taken, and only methods that have a count
    at all of those.
    """
    results = board.results
    counted = results.dropna(subset="flops").groupby("method")["point"].agg(set)
    points = counted.get(board.summary()["method"].iloc[0], set())
    methods = [method for method, own in counted.items() if points and own >= points]
    ways: dict[str, Any] = {"points": len(points)}
    for target in TARGETS:
        rows = board._view(Choices(target=target)).results
        rows = rows[rows["point"].isin(points) & rows["method"].isin(methods)]
        by_method = rows.dropna(subset="flops_spent").groupby("method")
        reached = by_method["flops_reached"].mean()
        flops = (by_method["flops_spent"].mean() / reached)[reached >= RELIABLE]
        if len(flops):
            method = flops.idxmin()
            ways[str(target)] = {
                "method": method,
                "flops": round(flops[method]),
                "instances": int(by_method.size()[method]),
                "reached": round(reached[method] * by_method.size()[method]),
            }
    return ways


def publish(name: str, results: Path, commit: str) -> None:
    """The board and the stored baselines come from the same results."""
    keep(results, BOARDS / name)
    facts: dict[str, Any] = {"commit": commit}
    if name in PUBLISHED:
        board = Leaderboard.load(results)
        stored.pack(board, load_suite(name), stored.FOLDER / f"{name}.npz")
        facts["cheapest"] = cheapest_ways(board)
    (BOARDS / name / FACTS).write_text(json.dumps(facts, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    present = code_commit()
    for name in sys.argv[1:] or [*PUBLISHED, "paper"]:
        if facts_of(name).get("commit") != present:
            folder = ROOT / "results" / present / name
            run(name, folder)
            publish(name, folder, present)
    write_pages()
