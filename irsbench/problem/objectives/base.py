"""What every objective provides. With `value` alone, the defaults here do all the rest."""

import copy
import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.derivatives import first_order_only, held_fixed, with_gradient
from irsbench.problem.objectives import contract
from irsbench.problem.objectives.beams import beam_search
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.problem.objectives.rating import Rating
from irsbench.problem.part import Part, default_name
from irsbench.problem.rows import ROWS
from irsbench.support import user_code
from irsbench.support.errors import InputError, real_number, unknown

SLACK = 1e-4  # room for single precision, or a text file of five digits
# A subclass with a value of its own inherits only these from a built-in objective. All else that such an
# objective defines, such as its fast paths and its cut, is true only of its very value.
INHERITED = (
    *("value", "best_beams", "check_beams", "settings", "heading", "built_in_constraints", "constrained"),
    *("maximised", "several_users", "rows", "one_receiver", "tol", "seconds", "beam_count", "norm_limit"),
)
ADDITIONS = ("constraints", "quantities")  # which a subclass may define, and still be its parent's objective
SETTING = ("channels", "coefficients")  # what a method is passed beside H, if it names them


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
    """What `shown` gives, as a heading, with any unit after a comma."""
    column: ClassVar[str] = "level"
    """The name of that quantity in files."""
    formula: ClassVar[str] = "optimise the objective"
    """What a method must do, for someone who works from an exported file."""
    in_decibels: ClassVar[bool] = False
    """Whether a ratio of values is a ratio of powers."""
    maximised: ClassVar[bool] = True
    """Whether a higher value is better."""
    several_users: ClassVar[bool] = True
    """Whether a method sees h_r and h with their axis of users."""
    grows_with_gain: ClassVar[bool] = False
    """Whether only the norm of one user's channel counts, so that beams need no search and no time."""
    rows: ClassVar[str] = "users"
    """What the K rows of H are: `users`, one receiver's `antennas`, `taps` or `subcarriers`."""
    one_receiver: ClassVar[bool] = False
    """Another way to say that the rows are `antennas`."""
    exact_beams: ClassVar[bool] = False
    """Whether `quick_beams` are the very best, so that the value of a single point is also its bound."""
    smooth: ClassVar[bool] = False
    """Whether the score of `slope` is known to have no edges, such as a minimum over users has."""
    tol: ClassVar[float] = 1e-3
    """The relative tolerance of a proof, unless another is asked for."""
    seconds: ClassVar[float] = 2.0
    """The time for proving one instance of a suite, unless another is asked for."""
    definition: ClassVar[type["Objective"]]
    """The class that last changed what is computed. Bounds go by it, so a subclass inherits none."""

    def __init_subclass__(cls) -> None:
        """A user's class that replaces a method is a new objective."""
        own = vars(cls)
        if "one_receiver" in own:
            cls.rows = "antennas" if cls.one_receiver else "users"
        elif isinstance(own.get("rows"), str):
            if cls.rows not in ROWS:
                raise unknown("kind of rows", cls.rows, ROWS)
            cls.one_receiver = cls.rows == "antennas"
        if user_code.is_built_in(cls):
            cls.definition = cls
            cls.name = own.get("name", default_name(cls))
            return
        behaviours = [name for name in own if _is_behaviour(name, own[name]) and name not in ADDITIONS]
        replaced = any(hasattr(super(cls, cls), name) for name in behaviours)
        is_new = replaced or len(cls.__bases__) > 1 or "maximised" in own
        if "name" not in own and (is_new or "constraints" in own):
            cls.name = default_name(cls)
        if "constraints" in own:
            cls.key = Objective.key  # type: ignore[method-assign]
            cls.grows_with_gain = False
        if not is_new:
            return
        cls.definition = cls
        for name, default in vars(Objective).items():
            if name.startswith("_") or name in INHERITED:
                continue
            owner = next(kind for kind in cls.__mro__ if name in vars(kind))
            if owner is not Objective and user_code.is_built_in(owner):
                setattr(cls, name, default)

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

        def search(known: Tensor) -> Tensor:
            rating = Rating(self, known)
            if self.general or rating.is_rough():
                return rating.searched_beams()
            return beam_search.best_beams(known, self._score, self.largest_norm)

        return held_fixed(search, H)

    def cut(self, H: Tensor) -> Cut:
        """An inequality that bounds the value everywhere, and is as tight as it can be at H.

        H is (n, C, K, Nt): C channels that the relaxation mixes. The cut should make
        ceiling(intercept + Σ_c ‖matrix · vec(H_c)‖²) small. A poor choice only widens the interval.
        """
        raise NotImplementedError

    def quick_beams(self, H: Tensor) -> Tensor:
        """Allowed beams for when there is no time to search for the best."""
        return (
            self.best_beams(H)
            if self.has_own_beams
            else beam_search.matched(H, self.norm_limit(H.shape[1]), self.beam_count(H.shape[1]))
        )

    def best_value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """(n,) the value with the best beams, which may be given if they are known. It is differentiable."""
        beams = self.best_beams(H) if beams is None else beams
        values = self.checked_value(H, beams)
        return values if beams.requires_grad else first_order_only(values, H)

    def checked_value(self, H: Tensor, beams: Tensor, **seen: Any) -> Tensor:
        """`value`, with a clear error where a user's class breaks its contract."""
        if user_code.is_built_in(type(self)):
            return self.value(H, beams)
        return contract.checked_value(self, H, beams, **seen)

    def called(self, method: str, *arguments: Tensor, **seen: Any) -> Any:
        """The result of a method that a user may have written. It gets what it names of the `SETTING`."""
        named = _named_setting(getattr(type(self), method))
        if missing := [name for name in named if name not in seen]:
            raise InputError(
                f"{self.name} needs the {missing[0]}, so call it through ib.value or ib.best_beams"
            )
        try:
            return getattr(self, method)(*arguments, **{name: seen[name] for name in named})
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the {method} of {self.name} fails: {user_code.summary(error)}") from error

    def built_in_constraints(self, H: Tensor, beams: Tensor) -> dict[str, Tensor]:
        """Those that the fields of a built-in objective state. They hold beside a subclass's own."""
        return {}

    def norm_limit(self, K: int) -> float | None:
        """The largest norm of the whole precoder, for K rows. It is usually `largest_norm`."""
        return self.largest_norm

    def relaxed(self) -> Self:
        """The same objective without its constraints."""
        other = copy.copy(self)
        object.__setattr__(other, "_relaxed", True)
        return other

    def variables(self, beams: Tensor) -> Tensor:
        """(N, d) real, of about unit length: what a local search moves beside the surface, at these beams."""
        variables = beam_search.to_variables(beams, self.largest_norm)
        return variables[:, :0] if self.has_own_beams else variables

    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A score (N,) that a local search maximises, and its gradients in H and in the `variables`."""

        def score_at(H: Tensor, variables: Tensor) -> Tensor:
            if self.has_own_beams:
                return self._score(H, self.best_beams(H))
            return self._score(H, beam_search.to_beams(variables, H.shape[2], self.largest_norm))

        with with_gradient(H) as H, with_gradient(variables) as variables:
            scores = score_at(H, variables)
            in_channels, in_variables = torch.autograd.grad(scores.sum(), (H, variables), allow_unused=True)
        if in_channels is None:
            contract.require_constant(score_at, self, H, variables.detach())
            in_channels = torch.zeros_like(H)
        if in_variables is None:
            in_variables = torch.zeros_like(variables)
        return scores.detach(), in_channels, in_variables

    def shown(self, values: Tensor) -> Tensor:
        """Values as tables and figures average them."""
        return values

    def check_users(self, K: int) -> None:
        """Refuse a number of users that the objective's own numbers do not fit."""
        self.settings(K)

    def check_beams(self, H: Tensor, beams: Tensor) -> tuple[Tensor, list[str]]:
        """The beams, with any rounding past the constraints removed; and each one's fault, or ''."""
        if (norm := self.norm_limit(H.shape[1])) is None:
            return beams, [""] * len(H)
        limit = norm**2
        used = squared(beams).sum((1, 2)) / limit
        faults = [
            f"the beams exceed the power of {limit:.6g} mW by {share - 1:.2%}" if share > 1 + SLACK else ""
            for share in used.tolist()
        ]
        return beams / used.clamp(min=1).sqrt()[:, None, None], faults

    def settings(self, K: int) -> dict[str, Any]:
        """What a function of one instance may ask for by name, in linear units."""
        levels = {name: getattr(self, f"{name}_dbm", None) for name in ("power", "noise")}
        return {name: linear(level) for name, level in levels.items() if level is not None}

    def key(self, K: int) -> list[object]:
        """Plain data that is equal for objectives with equal optima."""
        return [K, self.name, self._own_code() or self.parameters()]

    @classmethod
    def merit(cls, values: Tensor) -> Tensor:
        """Values as numbers that are never negative, and higher where they are better."""
        return merit(values, cls.maximised)

    @property
    def heading(self) -> str:
        """`quantity`, as these very parameters qualify it."""
        return self.quantity

    @property
    def worst(self) -> float:
        """The value of a point that is infeasible."""
        return -math.inf if self.maximised else math.inf

    @property
    def rate_key(self) -> float:
        """What changes the reported rates but not the optimum, so that references are shared across it."""
        return 0.0

    @property
    def largest_norm(self) -> float | None:
        """The largest norm that the beams may have, in √mW; None if there is no limit."""
        level = getattr(self, "power_dbm", None)
        return None if level is None else math.sqrt(linear(real_number("power_dbm", level)))

    @property
    def has_users_cut(self) -> bool:
        """Whether its bounds rest on an inequality that irsbench did not derive."""
        return (
            not user_code.is_built_in(self.definition)
            and vars(self.definition).get("cut", Objective.cut) is not Objective.cut
        )

    @property
    def constrained(self) -> bool:
        """Whether there are constraints beside those that `check_beams` knows."""
        return type(self).constraints is not Objective.constraints and not self._relaxed

    @property
    def sees_setting(self) -> bool:
        """Whether the value, the beams or the constraints depend on more than H."""
        methods = ["value", "best_beams", *["constraints"] * self.constrained]
        return any(_named_setting(getattr(type(self), method)) for method in methods)

    @property
    def general(self) -> bool:
        """Whether it is more than a function of H and K beams, so that it must be used through a `Rating`."""
        counts_beams = type(self).beam_count is not Objective.beam_count
        return (
            self.constrained
            or self.sees_setting
            or (counts_beams and not user_code.is_built_in(self.definition))
        )

    @property
    def has_own_beams(self) -> bool:
        """Whether the class defines `best_beams`."""
        return type(self).best_beams is not Objective.best_beams

    @property
    def searches_beams(self) -> bool:
        """Whether a search moves the beams. A built-in `best_beams` ignores constraints."""
        inherited = type(self).best_beams.__module__.startswith("irsbench.")
        return not self.has_own_beams or (inherited and self.constrained)

    _relaxed = False

    def _score(self, H: Tensor, beams: Tensor) -> Tensor:
        value_at = functools.partial(contract.shaped_value, self)
        return contract.score(self, contract.followed(value_at(H, beams), value_at, self, H, beams))


@functools.lru_cache(maxsize=256)
def _named_setting(method: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(name for name in inspect.signature(method).parameters if name in SETTING)


def _is_behaviour(name: str, member: object) -> bool:
    return not name.startswith("__") and (callable(member) or isinstance(member, property | classmethod))


def merit(values: Tensor, maximised: bool) -> Tensor:
    """As `Objective.merit`. An infeasible point has the merit 0."""
    return values.clamp(min=0) if maximised else 1 / values


def numbers(name: str, values: Any) -> tuple[float, ...]:
    """One number or a list of them, as floats."""
    plain = values.tolist() if hasattr(values, "tolist") else values
    return tuple(
        real_number(name, value) for value in (plain if isinstance(plain, list | tuple) else [plain])
    )


def for_each_user(name: str, values: tuple[float, ...], K: int) -> tuple[float, ...]:
    """K values, from K or from one."""
    if len(values) not in (1, K):
        raise InputError(f"{name} has {len(values)} entries, but there are K={K} users")
    return values * (K // len(values))


def linear(decibels: float) -> float:
    """A ratio from dB, or milliwatts from dBm."""
    return float(10 ** (decibels / 10))


def unit_scale(objective: Any) -> float:
    """The factor on the channels that makes both the objective's power and its noise 1."""
    return math.sqrt(linear(objective.power_dbm - objective.noise_dbm))
