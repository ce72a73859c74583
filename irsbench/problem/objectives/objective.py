"""The public face of an objective, and the one function that looks at its class."""

import inspect
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from torch import Tensor

from irsbench.numerics.derivatives import held_fixed
from irsbench.problem import released_keys
from irsbench.problem.objectives.beams import beam_search
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.problem.objectives.goal import Declared, Goal
from irsbench.problem.objectives.own import OwnGoal
from irsbench.problem.objectives.rating import Rating
from irsbench.problem.objectives.units import linear
from irsbench.problem.part import (
    Part,
    built_in,
    built_in_parent,
    is_built_in,
    is_flag,
    is_text,
    refuse_hiding_fields,
    replaces,
    users_classes,
)
from irsbench.problem.released_members import forward
from irsbench.problem.rows import ROWS
from irsbench.support.errors import unknown

ADDITIONS = ("constraints", "quantities")  # which a subclass may define, and still be its parent's objective
SETTING = ("channels", "coefficients")  # what a method is passed beside H, if it names them


@built_in
class Objective(Part, ABC):
    """A number to optimise. To write your own, derive a frozen dataclass and give it a `value`.

    Only `value` is required. The fields are its parameters, and a field `power_dbm` limits the total power of
    the beams. The class may also set `maximised = False`, and define `constraints`, `quantities` and
    `beam_count`. Its own `best_beams` replace a local search, and a `cut` gives it proved bounds. `value`,
    `constraints`, `quantities` and `best_beams` are also passed `channels` or `coefficients` by name.

    Raises:
        InputError: when it is used, if its value has the wrong shape, is negative or NaN, or has no gradient.

    Example:
        >>> @dataclasses.dataclass(frozen=True)
        ... class Multicast(ib.Objective):
        ...     power_dbm: float = 10.0
        ...
        ...     def value(self, H, beams):
        ...         return (H @ beams[:, :, :1]).abs().square().amin((1, 2))
        >>> channels = ib.Channels([[2.0]], [[1.0], [3.0]], objective=Multicast())
        >>> round(ib.value(channels, [0.0]).item(), 3)
        40.0
    """

    quantity: ClassVar[str] = "Value"
    """The heading of the value in reports, with any unit after a comma."""
    maximised: ClassVar[bool] = True
    """Whether a higher value is better."""
    rows: ClassVar[str] = "users"
    """What the K rows of H are: `users`, one receiver's `antennas`, `taps` or `subcarriers`."""
    several_users: ClassVar[bool] = True
    """Whether a method sees h_r and h with their axis of users."""
    exact_beams: ClassVar[bool] = False
    """Whether `best_beams` are the very best, so that the value of a single point is also its bound."""
    smooth: ClassVar[bool] = False
    """Whether the value is known to have no edges, such as a minimum over users has."""

    _goal: ClassVar[type[Goal[Any]] | None] = None  # that of a built-in objective
    _relaxed = False

    @abstractmethod
    def value(self, H: Tensor, beams: Tensor) -> Tensor:
        """The objective, (n,) real and never negative. It must be differentiable in both arguments.

        Args:
            H: (n, K, Nt) complex. Row k is user k's effective channel, not divided by the noise.
            beams: (n, Nt, K) complex, in √mW.
        """

    def constraints(self, H: Tensor, beams: Tensor) -> Tensor | dict[str, Tensor]:
        """(n, c) real, differentiable and of about unit size. Each is met where it is at least −1e-4.

        A dict of such tensors gives them names. A subclass that adds only these keeps its parent's bound.
        """
        return {}

    def quantities(self, H: Tensor, beams: Tensor) -> dict[str, Tensor]:
        """Further (n,) real numbers by name. Each becomes a column of the results, and can be plotted."""
        return {}

    def beam_count(self, K: int) -> int:
        """The number of the precoder's columns. An answer with fewer is padded with zeros."""
        return K

    def best_beams(self, H: Tensor) -> Tensor:
        """The (n, Nt, K) beams with the best value. By default they come from a local search.

        Those of a built-in objective ignore any constraints, which `ib.best_beams` then meets.
        """

        goal = goal_of(self)

        def search(known: Tensor) -> Tensor:
            rating = Rating(goal, known)
            if goal.general or rating.is_rough():
                return rating.searched_beams()
            return beam_search.best_beams(known, goal.score, goal.norm_limit(known.shape[1]))

        return held_fixed(search, H)

    def cut(self, H: Tensor) -> Cut:
        """An inequality that bounds the value everywhere, and is as tight as it can be at H.

        H is (n, C, K, Nt): C channels that the relaxation mixes. The cut should make
        ceiling(intercept + Σ_c ‖matrix · vec(H_c)‖²) small. A poor choice only widens the interval.
        """
        raise NotImplementedError

    def check_users(self, K: int) -> None:
        """Refuse a number of users that the objective's own numbers do not fit."""
        self.settings(K)

    def settings(self, K: int) -> dict[str, Any]:
        """What a function of one instance may ask for by name, in linear units."""
        levels = {name: getattr(self, f"{name}_dbm", None) for name in ("power", "noise")}
        return {name: linear(level) for name, level in levels.items() if level is not None}

    @classmethod
    def _namesake(cls) -> type:
        """A subclass that poses its parent's very problem keeps the parent's name."""
        for kind in users_classes(cls):
            if _is_new(kind) or "constraints" in vars(kind):
                return kind
        return built_in_parent(cls)

    @classmethod
    def _released_members(cls) -> dict[str, Any]:
        return released_keys.of_objective(cls, _is_new)


def goal_of(objective: Objective) -> Goal[Any]:
    """An objective's class is looked at here alone, and only once."""
    goal: Goal[Any] | None = getattr(objective, "_recognised", None)
    if goal is None:
        goal = _recognise(objective)
        object.__setattr__(objective, "_recognised", goal)
    return goal


def _recognise(objective: Objective) -> Goal[Any]:
    """A class that only adds to a built-in objective is still that one. Any other is the user's own."""
    kind = type(objective)
    flags = dict.fromkeys(("maximised", "several_users", "exact_beams", "smooth"), is_flag)
    refuse_hiding_fields(objective, flags | dict.fromkeys(("name", "quantity", "rows"), is_text))
    if objective.rows not in ROWS:
        raise unknown("kind of rows", objective.rows, ROWS)

    changed_by = [ancestor for ancestor in users_classes(kind) if _is_new(ancestor)]
    declared = Declared(
        by_user=not is_built_in(kind),
        constraints=replaces(kind, "constraints"),
        quantities=replaces(kind, "quantities"),
        beams=kind.best_beams is not Objective.best_beams,
        users_beams=replaces(kind, "best_beams"),
        users_beam_count=bool(changed_by) and kind.beam_count is not Objective.beam_count,
        # A cut is true only of the value that it was written for.
        users_cut=bool(changed_by) and "cut" in vars(changed_by[0]),
        asks_for={method: _asked_for(kind, method) for method in ("value", "best_beams", *ADDITIONS)},
    )
    parent = None if kind._goal is None else kind._goal(objective, declared)
    if parent is None or changed_by:
        return OwnGoal(objective, declared, parent)
    return parent


def _is_new(kind: type) -> bool:
    """Whether a user's class changes what its parent computes."""
    if len(kind.__bases__) > 1 or "maximised" in vars(kind):
        return True
    parent = kind.__base__
    for name, member in vars(kind).items():
        is_behaviour = callable(member) or isinstance(member, property | classmethod)
        if is_behaviour and not name.startswith("__") and name not in ADDITIONS and name in dir(parent):
            return True
    return False


def _asked_for(kind: type, method: str) -> tuple[str, ...]:
    return tuple(name for name in inspect.signature(getattr(kind, method)).parameters if name in SETTING)


def _usual_goal(kind: Any) -> Any:
    return goal_of(kind()) if kind._goal else Goal


forward(Objective, "check_beams rate_key shown", goal_of, lambda kind: kind._goal or Goal)
forward(Objective, "column formula in_decibels merit seconds tol", goal_of, _usual_goal)
