"""The paper's claims, each with a verdict that is computed from what was measured."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from irsbench.files.storage import NumpyArray
from irsbench.leaderboard.report.tables import percent

SIZES = list(range(2, 11))
FIXED = 5
TOL = 1e-5
CLAIMED_ITERATIONS = {8: 3800, 10: 30000}
UNSETTLED = "not settled in the time"


class Course(NamedTuple):
    """One search round by round, its bounds over the optimum; and the share of draws with a tight root."""

    nodes: NumpyArray
    lower: NumpyArray
    upper: NumpyArray
    certified: NumpyArray
    tight: NumpyArray

    def iterations(self) -> str:
        """One iteration bounds two nodes."""
        return f"{'' if self.certified else 'over '}{self.nodes[-1] // 2:,}"


Courses: TypeAlias = Mapping[tuple[int, str], Course]
"""By M and engine."""
Claim: TypeAlias = tuple[str, str, str]


def judge(courses: Courses, rates: pd.DataFrame) -> pd.DataFrame:
    """`rates` holds means, indexed by (M, Nt)."""
    claims = [*_on_convergence(courses), *_on_rates(rates)]
    return pd.DataFrame(claims, columns=["Claim", "Verdict", "Measured"])


def _verdict(holds: object) -> str:
    return "holds" if holds else "does not hold"


def _on_convergence(courses: Courses) -> Iterator[Claim]:
    searches = [courses[M, "paper"] for M in CLAIMED_ITERATIONS]
    monotone = all(np.diff(c.upper).max() <= 0 and np.diff(c.lower).min() >= -1e-12 for c in searches)
    widths = " and ".join(f"{course.upper[-1] / course.lower[-1] - 1:.1e}" for course in searches)
    verdict = _verdict(monotone) if all(course.certified for course in searches) else UNSETTLED
    yield "Both bounds converge monotonically", verdict, f"The final relative gaps are {widths}"
    for M, claimed in CLAIMED_ITERATIONS.items():
        course = courses[M, "paper"]
        if 0.1 < course.nodes[-1] / 2 / claimed < 10:
            verdict = "holds within a factor of ten, on a loose instance"
        else:
            verdict = "does not hold on this instance" if course.certified else UNSETTLED
        measured = (
            f"{course.iterations()} iterations, against {courses[M, 'conic'].iterations()} with one phase "
            f"anchored. The relaxation is tight at the root for {course.tight:.0%} of draws"
        )
        yield f"About {claimed:,} iterations at M={M}", verdict, measured


def _on_rates(rates: pd.DataFrame) -> Iterator[Claim]:
    least = SIZES[0]
    most = SIZES[-1]
    small = rates.loc[least, FIXED]
    wide = rates.loc[most, FIXED]
    tall = rates.loc[FIXED, most]
    lead = rates["rate_optimum"] - rates["rate_no_irs"]
    measured = f"By {lead.min():.2f} to {lead.max():.2f} bit/s/Hz"
    yield "A surface beats no surface", _verdict(lead.min() > 0), measured
    measured = (
        f"{wide.rate_optimum:.2f} bit/s/Hz at (M, Nt) = ({most}, {FIXED}), {tall.rate_optimum:.2f} at "
        f"({FIXED}, {most}), and {tall.rate_no_irs:.2f} with no IRS at Nt={most}"
    )
    yield (
        "More elements help more than more antennas",
        _verdict(wide.rate_optimum > tall.rate_optimum),
        measured,
    )
    measured = f"Its mean gap is at most {percent(rates['gap'].max(), TOL)}"
    yield "Manifold optimisation is near-optimal", _verdict(rates["gap"].max() < 0.01), measured
    measured = f"Its mean gap is {percent(small.gap, TOL)} at M={least}, {percent(wide.gap, TOL)} at M={most}"
    yield "It is so especially in large systems", _verdict(wide.gap < small.gap), measured
