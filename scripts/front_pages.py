"""Write the figures of README.md and of leaderboards/README.md, from the published boards and speed pages.

python scripts/front_pages.py

It also writes the manual's table of what is proved.
Each part stands between the comments `<!-- NAME -->` and `<!-- end -->`.
"""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.ticker import EngFormatter
from speed_pages import link_to, read_table

from irsbench.exact.bounds_table import SURFACES, TABLE
from irsbench.leaderboard.report.expected import FIELDS
from irsbench.leaderboard.report.room import mean_unavoidable, unavoidable_by_point
from irsbench.leaderboard.report.tables import limit_mark, percent
from irsbench.methods.lookup import Spec, registered
from irsbench.problem.objectives.names import OBJECTIVES
from irsbench.suites.catalogue import BY_PROBLEM, load_suite
from irsbench.suites.unavoidable import unavoidable_losses

ROOT = Path(__file__).parents[1]
BOARDS = ROOT / "leaderboards"
NO_ROOM = 1e-3  # a mean gap that no paper could claim to improve on

FACTS = "board.json"  # the commit that made a board, and its cheapest ways to a target
HEADLINES = {
    "standard": "One user",
    "discrete": "Discrete phase shifts",
    "sum-rate": "Sum rate",
    "capacity": "MIMO capacity",
    "wideband": "Wideband OFDM",
    "connected": "Beyond-diagonal surfaces",
}
PROOF_TIMES = [  # the words, a section of the speed pages, the row in it, and its column of seconds
    ("one user at M=256 and Nt=4", "exact", {"M": "256", "Nt": "4"}, "seconds each"),
    ("M=4096 and Nt=4", "exact", {"M": "4096", "Nt": "4"}, "seconds each"),
    ("M=256 and Nt=8", "antennas", {"M": "256", "Nt": "8", "limit, s": "60"}, "median seconds"),
    ("3 bits at M=64 and Nt=4", "discrete", {"M": "64", "Nt": "4", "bits": "3"}, "seconds each"),
    (
        "two users' sum rate at M=16",
        "users",
        {"objective": "sum-rate", "M": "16", "K": "2"},
        "median seconds",
    ),
]


def facts_of(name: str) -> dict[str, Any]:
    """What `publish.py` noted of a board."""
    path = BOARDS / name / FACTS
    return dict(json.loads(path.read_text("utf-8"))) if path.exists() else {}


class Standing(NamedTuple):
    """A board's baselines, the best first, with their `mean_gap`, `mean_gap_upper` and `limit_share`."""

    means: pd.DataFrame
    tol: float
    instances: int
    proved: int
    unavoidable: float | None
    """The estimated loss that no method avoids, where the methods do not see the channels."""
    cheapest: dict[str, Any]
    points: int

    @staticmethod
    def of(name: str) -> "Standing":
        """From the files of a published board."""
        points = pd.read_csv(BOARDS / name / "summary.csv")
        points = points[points["method"].map(lambda method: method.rpartition(":")[2] in registered())]
        counts = points.groupby("method", sort=False)["instances"].sum()
        columns = ["mean_gap", "mean_gap_upper", "limit_share", "seconds"]
        weighted = points[columns].mul(points["instances"], axis=0)
        means = weighted.groupby(points["method"], sort=False).sum().div(counts, axis=0)
        opened = re.search(
            r"(\d+) of \d+ instances are open", (BOARDS / name / "report.md").read_text("utf-8")
        )
        suite = load_suite(name)
        instances = sum(map(len, suite.points))
        losses = unavoidable_by_point({"unavoidable": unavoidable_losses(suite)})
        return Standing(
            means.sort_values(["mean_gap", "seconds"]),
            suite.tol,
            instances,
            instances - (int(opened[1]) if opened else 0),
            None if losses.empty else mean_unavoidable(points, losses),
            facts_of(name).get("cheapest", {}),
            len(suite.points),
        )

    def reference(self) -> str:
        """What its gaps are measured against."""
        if self.proved == self.instances:
            return "the proved optimum"
        return f"the best known value, proved within {self._percent(self.means['mean_gap_upper'].iloc[0])}"

    def best_published(self) -> str:
        """The best baseline that stands for someone's paper."""
        return self.entry(next(filter(is_published, self.means.index)))

    def entry(self, name: str) -> str:
        """A baseline and its mean gap."""
        gap, limit_share = self.means.loc[name, ["mean_gap", "limit_share"]]
        return f"`{name}`, {self._percent(gap)}{limit_mark(limit_share)}"

    def way_to(self, target: float) -> str:
        """The cheapest method that comes so close, and its expected operations."""
        if not self.cheapest.get("points"):
            return "not counted"
        way = self.cheapest.get(str(target))
        if way is None:
            return "no counted method"
        flops = float(f"{way['flops']:.2g}")  # the sample is small
        words = f"`{way['method']}`, {EngFormatter('flop')(flops)}"
        sample = f"{way['reached']} of {way['instances']} got there"
        if self.cheapest["points"] < self.points:
            sample += f", at {self.cheapest['points']} of the {self.points} points"
        return f"{words} ({sample})"

    def room(self) -> str:
        """What a new method could gain over the best baseline."""
        gap, at_most = self.means.iloc[0][["mean_gap", "mean_gap_upper"]]
        if self.unavoidable is not None:
            room = "Little or nothing"
            if gap > self.unavoidable:
                room = f"Up to about {100 * (gap - self.unavoidable):.1f} points"
            return f"{room}. An estimated {self.unavoidable:.1%} cannot be avoided."
        words = f"To 1%: {self.way_to(0.01)}. To 0.1%: {self.way_to(0.001)}."
        if gap >= NO_ROOM:
            words += f" A gap of {self._percent(gap)} is left too."
        if at_most >= NO_ROOM and self.proved < self.instances:
            words += f" The bounds allow {self._percent(at_most)}."
        return words

    def _percent(self, gap: float) -> str:
        return percent(gap, self.tol, "0%").replace("<", "&lt;")


def is_published(method: str) -> bool:
    """Whether a baseline's docstring names a source with a year, and so not irsbench itself."""
    source = str(Spec.parse(method.rpartition(":")[2]).load().__doc__).splitlines()[0]
    return re.search(r"\d{4}\)\.$", source) is not None


def table(*rows: list[str]) -> str:
    """Markdown, from the headings and the other rows."""
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def results() -> str:
    """The README's table."""
    rows = []
    for name, words in HEADLINES.items():
        standing = Standing.of(name)
        link = f"[{words}](leaderboards/{name}/report.md)"
        rows.append([link, standing.reference(), standing.best_published(), standing.way_to(0.01)])
    headings = ["Problem", "The gap is to", "Best published method, mean gap", "Cheapest way to a gap of 1%"]
    return table(headings, *rows)


def proof_times() -> str:
    """The README's sizes, each with its time and a link to its measurement."""
    parts = []
    for words, section, sizes, column in PROOF_TIMES:
        (row,) = (row for row in read_table(BOARDS / "speed", section) if sizes.items() <= row.items())
        parts.append(f"[{float(row[column]):.2g} s](leaderboards/speed/{link_to(section)}) for {words}")
    return "For new channels, a proof takes about\n" + ",\n".join(parts[:-1]) + f", and\n{parts[-1]}."


def room() -> str:
    """A table of the boards for each kind of problem."""
    parts = []
    for problem, names in BY_PROBLEM.items():
        rows = []
        for name in names:
            standing = Standing.of(name)
            proved = f"{standing.proved} of {standing.instances}"
            best = standing.entry(standing.means.index[0])
            rows.append(
                [f"[{name}]({name}/report.md)", proved, best, standing.best_published(), standing.room()]
            )
        headings = ["Suite", "Proved", "Best baseline", "Best published method", "What is left to win"]
        parts += [f"### {problem}", table(headings, *rows)]
    return "\n\n".join(parts)


def bounds() -> str:
    """The manual's table of what is proved."""
    cells: dict[str, dict[str, str]] = {}
    for row in TABLE:
        name = f"`{row.objective}`" if row.objective in OBJECTIVES else row.objective
        cells.setdefault(name, {})[row.surface] = row.proved
    rows = [[name, *(proved.get(kind, "–") for kind in SURFACES)] for name, proved in cells.items()]
    return table(["Objective", *(kind[0].upper() + kind[1:] for kind in SURFACES)], *rows)


def expected_baselines() -> str:
    """The manual's table of the suites and the baselines for each kind of paper."""
    rows = [
        [each.words, each.suites, ", ".join(f"`{name}`" for name in each.baselines.split())]
        for each in FIELDS
    ]
    return table(["Your paper optimises", "Suite", "Baselines to show"], *rows)


def renewed_pages() -> dict[Path, str]:
    """The pages as they should be."""
    parts = {"results": results, "proof times": proof_times, "room": room, "bounds": bounds}
    parts["expected baselines"] = expected_baselines

    def renewed(found: re.Match[str]) -> str:
        return f"<!-- {found[1]} -->\n\n{parts[found[1]]()}\n\n<!-- end -->"

    pages = ROOT / "README.md", BOARDS / "README.md", ROOT / "docs/problems.md", ROOT / "docs/guide.md"
    return {
        page: re.sub(r"(?s)<!-- ([a-z ]+) -->.*?<!-- end -->", renewed, page.read_text("utf-8"))
        for page in pages
    }


def write_pages() -> None:
    """Renew the pages."""
    for page, text in renewed_pages().items():
        page.write_text(text, "utf-8")


if __name__ == "__main__":
    write_pages()
