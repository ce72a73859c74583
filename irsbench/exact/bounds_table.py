"""Which pairs of an objective and a surface have a proved bound. A pair with no row has none."""

import math
import pkgutil
from typing import Any, NamedTuple

from irsbench.problem.elements.base import Elements
from irsbench.problem.elements.diagonal import Phased
from irsbench.problem.objectives.objective import Objective, goal_of
from irsbench.problem.physics.cascade import Cascade
from irsbench.problem.physics.grouped import Grouped
from irsbench.problem.physics.network import Network
from irsbench.problem.physics.two_sided import TwoSided
from irsbench.problem.surfaces.accepts import Accepts
from irsbench.problem.surfaces.surface import Surface

OWN_CUT = "your own, with a `cut`"
CONSTRAINED = "any of these, with `constraints` or minimum rates"
DIAGONAL = "diagonal"
CONNECTED = "connected"
SPLIT = "STAR, with energy splitting"
STAR = "STAR, with another protocol"
MULTIPORT = "multiport"
OTHER_LOADS = "multiport, with other loads"


def _is_covered(elements: Elements) -> bool:
    return elements.states is not None or elements.cover(4) is not None


def _has_tree(loads: Elements) -> bool:
    return loads.ideal or (loads.states is not None and len(loads.states) == 2)


# Every bound needs a known model of H, and a known set that holds all that the surface can be set to.
SURFACES = {
    DIAGONAL: Accepts((Phased,), (Cascade,), lambda physics: _is_covered(physics.elements)),
    CONNECTED: Accepts(physics=(Grouped,)),
    SPLIT: Accepts(physics=(TwoSided,), where=lambda physics: physics.elements.protocol == "split"),
    STAR: Accepts(physics=(TwoSided,)),
    MULTIPORT: Accepts(physics=(Network,), where=lambda physics: _has_tree(physics.elements)),
    OTHER_LOADS: Accepts(physics=(Network,), where=lambda physics: physics.largest_load < math.inf),
}
"""A surface is of the first kind that accepts it."""


class Row(NamedTuple):
    """One kind of objective on one kind of surface."""

    objective: str
    """The `kind` of a built-in objective, or `OWN_CUT`, or `CONSTRAINED`."""
    surface: str
    solver: str
    """`MODULE:NAME` within this package. It is imported only when it is needed."""
    proved: str
    """What a user can expect, for the manual."""


_USERS = "several_users.solver"
_CONNECTED = "connected.solver:ConnectedSolver"
_SMALL = "The optimum for small sizes, and else an interval."
_ROOT = "An interval."
_RELAXED = "The bound without them."
_TIGHT_ROOT = "An interval, which often closes."
_OF_USERS = "sum-rate", "min-power", "max-min", OWN_CUT
_OF_ROWS = "sum-rate", "min-power", "max-min", "capacity", "wideband"

TABLE = (
    Row(
        "gain",
        DIAGONAL,
        "single_user.solver:GainSolver",
        "The optimum. Sizes that take too long get an interval.",
    ),
    Row("sum-rate", DIAGONAL, f"{_USERS}:RateSolver", _SMALL),
    Row("min-power", DIAGONAL, f"{_USERS}:PowerSolver", _SMALL),
    Row("max-min", DIAGONAL, f"{_USERS}:MaxMinSolver", _SMALL),
    Row("capacity", DIAGONAL, f"{_USERS}:CutSolver", "An interval, which is narrow at a high SNR."),
    Row("wideband", DIAGONAL, f"{_USERS}:CutSolver", "An interval. Small discrete sizes close."),
    Row(OWN_CUT, DIAGONAL, f"{_USERS}:CutSolver", _SMALL),
    Row("gain", CONNECTED, _CONNECTED, _TIGHT_ROOT),
    Row("sum-rate", CONNECTED, _CONNECTED, _ROOT),
    Row("min-power", CONNECTED, _CONNECTED, _ROOT),
    Row("max-min", CONNECTED, _CONNECTED, _ROOT),
    Row("capacity", CONNECTED, _CONNECTED, _TIGHT_ROOT),
    Row("wideband", CONNECTED, _CONNECTED, _ROOT),
    Row(OWN_CUT, CONNECTED, _CONNECTED, _ROOT),
    *(Row(kind, SPLIT, "star:SplitStarSolver", _ROOT) for kind in _OF_USERS),
    *(Row(kind, STAR, "star:DiagonalStarSolver", _ROOT) for kind in _OF_USERS),
    Row("gain", MULTIPORT, "multiport.solver:MultiportSolver", _SMALL),
    Row("gain", OTHER_LOADS, "multiport.solver:AnyLoadsSolver", "The optimum for few settings."),
    *(Row(kind, MULTIPORT, "multiport.solver:MultiportUsersSolver", "A wide interval.") for kind in _OF_ROWS),
    *(Row(CONSTRAINED, kind, "constrained:ConstrainedSolver", _RELAXED) for kind in SURFACES),
)


def solver_for(objective: Objective, surface: Surface) -> Any:
    """The subclass of `Solver` that proves bounds; None if no bound is known."""
    pair = _kind_of_objective(objective, surface), _kind_of_surface(surface)
    for row in TABLE:
        if (row.objective, row.surface) == pair:
            return pkgutil.resolve_name(f"{__package__}.{row.solver}")
    return None


def _kind_of_objective(objective: Objective, surface: Surface) -> str | None:
    goal = goal_of(objective)
    if goal.constrained:
        return CONSTRAINED if solver_for(goal.relaxed(), surface) else None
    if goal.sees_setting:  # a cut knows only H
        return None
    return OWN_CUT if goal.declared.users_cut else goal.kind


def _kind_of_surface(surface: Surface) -> str | None:
    return next((kind for kind, accepts in SURFACES.items() if surface in accepts), None)
