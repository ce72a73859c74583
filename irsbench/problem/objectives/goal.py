"""An objective as irsbench works with it. Users derive from `Objective`, and never see this class."""

import copy
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.constants import SLACK
from irsbench.numerics.derivatives import first_order_only
from irsbench.problem.objectives import contract
from irsbench.problem.objectives.units import linear, merit
from irsbench.problem.part import BUILT_IN
from irsbench.support.errors import InputError, real_number, whole_number
from irsbench.support.user_code import blamed

OWN = "own"

Kind = TypeVar("Kind", bound=Any)


class Declared(NamedTuple):
    """What an objective's class defines."""

    by_user: bool
    """Whether the class is a user's at all."""
    constraints: bool
    quantities: bool
    beams: bool
    """Whether it has `best_beams`, which may be those of a built-in parent."""
    users_beams: bool
    users_beam_count: bool
    users_cut: bool
    asks_for: Mapping[str, tuple[str, ...]]
    """For each method, which of `channels` and `coefficients` it names."""


class Goal(ABC, Generic[Kind]):
    """It calls the `objective` within its contract, and has all that searches and reports need beside it.

    A kind must give its name and a `slope`. The defaults suit an objective whose best beams need no search.
    """

    kind: str
    """The built-in objective whose value it has, or `own`. Bounds go by this."""
    column = "rate"
    """The name in files of what `shown` gives."""
    formula: str
    """What a method must do, for someone who works from an exported file."""
    in_decibels = False
    """Whether a ratio of values is a ratio of powers."""
    grows_with_gain = False
    """Whether only the norm of one user's channel counts, so that beams need no search and no time."""
    tol = 1e-3
    """The relative tolerance of a proof, unless another is asked for."""
    seconds = 2.0
    """The time for proving one instance of a suite, unless another is asked for."""

    def __init__(self, objective: Kind, declared: Declared) -> None:
        self.objective = objective
        self.declared = declared
        self.name: str = objective.name
        self.maximised: bool = objective.maximised
        self.rows: str = objective.rows
        self.quantity: str = objective.quantity
        # A user's method that happens to have such a name promises nothing.
        self.smooth: bool = objective.smooth is True
        self.exact_beams: bool = objective.exact_beams is True
        self.worst = -math.inf if self.maximised else math.inf
        """The value of a point that is infeasible."""

    # The search.

    @abstractmethod
    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A score (N,) that a local search maximises, and its gradients in H and in the `variables`."""

    def variables(self, beams: Tensor) -> Tensor:
        """(N, d) real, of about unit length: what a local search moves beside the surface, at these beams."""
        return beams.real.flatten(1)[:, :0]

    # Values and beams.

    def value(self, H: Tensor, beams: Tensor, **seen: Any) -> Tensor:
        """(n,) the objective's value, with a clear error where a user's class breaks its contract."""
        if not self.declared.by_user:
            values: Tensor = self.objective.value(H, beams)
            return values
        known = H.isfinite().all((1, 2)) & beams.isfinite().all((1, 2))
        return contract.valid_values(self.name, self.shaped_value(H, beams, **seen), known, self.worst)

    def shaped_value(self, H: Tensor, beams: Tensor, **seen: Any) -> Tensor:
        """As `value`, but only the shapes are checked, so that nothing waits for a device."""
        shape = len(H), H.shape[2], self.beam_count(H.shape[1])
        if beams.shape != shape:
            raise InputError(
                f"the beams of {self.name} have the shape {tuple(beams.shape)}, not (n, Nt, K) = {shape}"
            )
        return contract.shaped_values(self.name, self.called("value", H, beams, **seen), len(H))

    def score(self, H: Tensor, beams: Tensor) -> Tensor:
        """The logarithm of the merit, whose gradient does not depend on the objective's unit."""
        values = contract.followed(self.name, self.shaped_value(H, beams), self.shaped_value, H, beams)
        return self.merit(values).log()

    def best_beams(self, H: Tensor) -> Tensor:
        """(n, Nt, ·) the objective's best beams, for an objective that is not `general`."""
        beams: Tensor = self.objective.best_beams(H)
        return beams

    def quick_beams(self, H: Tensor) -> Tensor:
        """Allowed beams for when there is no time to search for the best."""
        return self.best_beams(H)

    def best_value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """(n,) the value with the best beams, which may be given if they are known. It is differentiable."""
        if beams is None:
            beams = self.best_beams(H)
        values = self.value(H, beams)
        return values if beams.requires_grad else first_order_only(values, H)

    def merit(self, values: Tensor) -> Tensor:
        """Values as numbers that are never negative, and higher where they are better."""
        return merit(values, self.maximised)

    def called(self, method: str, *arguments: Tensor, **seen: Any) -> Any:
        """The result of a method that a user may have written. It gets what it names of the `seen`."""
        named = self.declared.asks_for[method]
        if missing := [name for name in named if name not in seen]:
            raise InputError(
                f"{self.name} needs the {missing[0]}, so call it through ib.value or ib.best_beams"
            )
        with blamed(f"the {method} of {self.name}"):
            return getattr(self.objective, method)(*arguments, **{name: seen[name] for name in named})

    # The limits of the precoder.

    def beam_count(self, K: int) -> int:
        """The number of the precoder's columns."""
        return whole_number(f"the beam_count of {self.name}", self.objective.beam_count(K))

    def padded(self, beams: Tensor, K: int) -> Tensor:
        """(n, Nt, ·) beams, with columns of zeros for any that are missing."""
        missing = self.beam_count(K) - beams.shape[-1]
        return torch.nn.functional.pad(beams, (0, missing)) if missing > 0 else beams

    def norm_limit(self, K: int) -> float | None:
        """The largest norm of the whole precoder in √mW, for K rows; None if there is no limit."""
        level = getattr(self.objective, "power_dbm", None)
        return None if level is None else math.sqrt(linear(real_number("power_dbm", level)))

    def check_beams(self, H: Tensor, beams: Tensor) -> tuple[Tensor, list[str]]:
        """The beams, with any rounding past the constraints removed; and each one's fault, or ''."""
        if (norm := self.norm_limit(H.shape[1])) is None:
            return beams, [""] * len(H)
        limit = norm**2
        used = squared(beams).sum((1, 2)) / limit
        faults = [""] * len(H)
        for instance, share in enumerate(used.tolist()):
            if share > 1 + SLACK:
                faults[instance] = f"the beams exceed the power of {limit:.6g} mW by {share - 1:.2%}"
        return beams / used.clamp(min=1).sqrt()[:, None, None], faults

    def built_in_constraints(self, H: Tensor, beams: Tensor) -> dict[str, Tensor]:
        """Those that the fields of a built-in objective state. They hold beside a subclass's own."""
        return {}

    @property
    def has_constraints(self) -> bool:
        """Whether there are constraints beside those that `check_beams` knows, even if they are relaxed."""
        return self.declared.constraints

    @functools.cached_property
    def constrained(self) -> bool:
        """Whether there are such constraints, and they hold."""
        return self.has_constraints and not self.objective._relaxed

    def relaxed(self) -> Kind:
        """The same objective without its constraints."""
        other = copy.copy(self.objective)
        object.__setattr__(other, "_relaxed", True)
        return other

    # What follows from the class.

    @functools.cached_property
    def sees_setting(self) -> bool:
        """Whether the value, the beams or the constraints depend on more than H."""
        methods = ["value", "best_beams"]
        if self.constrained:
            methods.append("constraints")
        return any(self.declared.asks_for[method] for method in methods)

    @functools.cached_property
    def general(self) -> bool:
        """Whether it is more than a function of H and K beams, so that it must be used through a `Rating`."""
        return self.constrained or self.sees_setting or self.declared.users_beam_count

    @property
    def searches_beams(self) -> bool:
        """Whether a search moves the beams. A built-in `best_beams` ignores constraints."""
        if not self.declared.beams:
            return True
        return self.constrained and not self.declared.users_beams

    @property
    def problem(self) -> str:
        """The name by which a method says that it solves this. A user's constraints make a new problem."""
        if self.kind != OWN and not self.declared.constraints:
            return self.kind
        if self.name in BUILT_IN:  # a namesake is another problem
            return f"{self.name} of your own"
        return self.name

    # Reports and keys.

    def shown(self, values: Tensor) -> Tensor:
        """Values as tables and figures average them."""
        return values

    def key(self, K: int) -> list[object]:
        """Plain data that is equal for objectives with equal optima."""
        return [K, self.name, self.objective._own_code() or self.objective.parameters()]

    @property
    def rate_key(self) -> float:
        """What changes the reported rates but not the optimum, so that references are shared across it."""
        return 0.0
