"""Which pairs of an objective and a surface have a proved bound. A pair with no row has none."""

import math
import pkgutil
from typing import Any, NamedTuple

from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.capacity import Capacity
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.objectives.max_min import MaxMin
from irsbench.problem.objectives.min_power import MinPower
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.objectives.wideband import Wideband
from irsbench.problem.surfaces.connected import Connected
from irsbench.problem.surfaces.multiport import Multiport
from irsbench.problem.surfaces.star import Star
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.user_code import is_built_in

OWN_CUT = "your own, with a `cut`"
CONSTRAINED = "any of these, with `constraints` or minimum rates"
DIAGONAL = "diagonal"
CONNECTED = "connected"
SPLIT = "STAR, with energy splitting"
STAR = "STAR, with another protocol"
MULTIPORT = "multiport"
OTHER_LOADS = "multiport, with other loads"
SURFACES = DIAGONAL, CONNECTED, SPLIT, STAR, MULTIPORT, OTHER_LOADS


class Row(NamedTuple):
    """One kind of objective on one kind of surface."""

    objective: type[Objective] | str
    """The exact class that defines the value, or `OWN_CUT`, or `CONSTRAINED`."""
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
_OF_USERS = SumRate, MinPower, MaxMin, OWN_CUT
_OF_ROWS = SumRate, MinPower, MaxMin, Capacity, Wideband

TABLE = (
    Row(
        Gain,
        DIAGONAL,
        "single_user.solver:GainSolver",
        "The optimum. Sizes that take too long get an interval.",
    ),
    Row(SumRate, DIAGONAL, f"{_USERS}:RateSolver", _SMALL),
    Row(MinPower, DIAGONAL, f"{_USERS}:PowerSolver", _SMALL),
    Row(MaxMin, DIAGONAL, f"{_USERS}:MaxMinSolver", _SMALL),
    Row(Capacity, DIAGONAL, f"{_USERS}:CutSolver", "An interval, which is narrow at a high SNR."),
    Row(Wideband, DIAGONAL, f"{_USERS}:CutSolver", "An interval. Small discrete sizes close."),
    Row(OWN_CUT, DIAGONAL, f"{_USERS}:CutSolver", _SMALL),
    Row(Gain, CONNECTED, _CONNECTED, _TIGHT_ROOT),
    Row(SumRate, CONNECTED, _CONNECTED, _ROOT),
    Row(MinPower, CONNECTED, _CONNECTED, _ROOT),
    Row(MaxMin, CONNECTED, _CONNECTED, _ROOT),
    Row(Capacity, CONNECTED, _CONNECTED, _TIGHT_ROOT),
    Row(Wideband, CONNECTED, _CONNECTED, _ROOT),
    Row(OWN_CUT, CONNECTED, _CONNECTED, _ROOT),
    *(Row(kind, SPLIT, "star:SplitStarSolver", _ROOT) for kind in _OF_USERS),
    *(Row(kind, STAR, "star:DiagonalStarSolver", _ROOT) for kind in _OF_USERS),
    Row(Gain, MULTIPORT, "multiport.solver:MultiportSolver", _SMALL),
    Row(Gain, OTHER_LOADS, "multiport.solver:AnyLoadsSolver", "The optimum for few settings."),
    *(Row(kind, MULTIPORT, "multiport.solver:MultiportUsersSolver", "A wide interval.") for kind in _OF_ROWS),
    *(Row(CONSTRAINED, kind, "constrained:ConstrainedSolver", _RELAXED) for kind in SURFACES),
)


def solver_for(objective: Objective, surface: Surface) -> Any:
    """The subclass of `Solver` that proves bounds; None if no bound is known."""
    pair = _kind_of_objective(objective, surface), _kind_of_surface(surface)
    row = next((row for row in TABLE if (row.objective, row.surface) == pair), None)
    return row and pkgutil.resolve_name(f"{__package__}.{row.solver}")


def _kind_of_objective(objective: Objective, surface: Surface) -> type[Objective] | str | None:
    if objective.constrained:
        return CONSTRAINED if solver_for(objective.relaxed(), surface) else None
    if objective.sees_setting:  # a cut knows only H
        return None
    return OWN_CUT if objective.has_users_cut else objective.definition


def _kind_of_surface(surface: Surface) -> str | None:
    """Every bound needs a known model of H, and a known set that holds all that the surface can be set to."""
    if isinstance(surface, Multiport) and is_built_in(type(surface)):
        two_states = surface.states is not None and len(surface.states) == 2
        if surface.loads.ideal or two_states:
            return MULTIPORT
        return OTHER_LOADS if surface.largest_load < math.inf else None
    if not surface.linear:
        return None
    if isinstance(surface, Connected):
        return CONNECTED if type(surface).snap is Connected.snap else None
    if isinstance(surface, Star):
        kind = SPLIT if surface.protocol == "split" else STAR
        return kind if type(surface).snap is Star.snap else None
    covered = surface.by_phases and (surface.states is not None or surface.cover(4) is not None)
    return DIAGONAL if covered else None
