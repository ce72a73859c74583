"""The largest problems that a run or a proof takes on. All are well above real use."""

from irsbench.problem.objectives.objective import Objective
from irsbench.problem.rows import ROWS
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.support.errors import InputError
from irsbench.support.memory import check_memory

MOST_ELEMENTS = 10**6
MOST_ENTRIES = 10**7  # M · Nt · K
LARGEST_GROUP = 2048
COPIES = 16  # of one instance's channels and setting, which scoring and the smallest search hold at once


def check_sizes(M: int, Nt: int, K: int, objective: Objective, surface: Surface) -> None:
    """Refuse an instance that is past a limit, or too large for this machine's memory."""
    group = max(parts_of(surface).elements.shape(M)[1:], default=1)
    check_limit(ROWS[objective.rows].words, K, ROWS[objective.rows].most)
    check_limit("elements", M, MOST_ELEMENTS)
    check_limit("elements in one group", group, LARGEST_GROUP)
    check_limit(f"entries an instance, at M={M}, Nt={Nt} and K={K},", M * Nt * K, MOST_ENTRIES)
    check_memory(f"one instance at M={M}, Nt={Nt}, K={K}", 16 * COPIES * M * (Nt * K + group))


def check_limit(what: str, count: int, most: int) -> None:
    """Refuse more than the `most`."""
    if count > most:
        raise InputError(f"{count:,} {what} are past the limit of {most:,}")
