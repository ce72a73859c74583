"""A batch of problem instances."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

import torch
from torch import Tensor

from irsbench.problem.batch import Change, LinkBatch, Unavailable
from irsbench.problem.elements.base import Elements
from irsbench.problem.links import NamedLinks, cascaded_links, separate_links, with_rows
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.objectives.objective import Objective, goal_of
from irsbench.problem.objectives.rating import Rating
from irsbench.problem.observation import CSI, Model, Observation, Plausible, Teacher
from irsbench.problem.physics.base import Physics
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.problem.tensors import Array, as_tensor, require_finite
from irsbench.support.errors import InputError

Part = TypeVar("Part")


class Channels(LinkBatch):
    """A batch of n instances, in which user k's effective channel is the row h_r,kᴴ Θ G + h_kᴴ.

    Entries are linear amplitudes, as tensors or arrays. The axis n may be left out for one instance. They are
    kept as complex64 if all are single precision, and as complex128 otherwise. Indexing selects instances.

    Args:
        G: (n, M, Nt), from the access point to the surface.
        h_r: (n, M), from the surface to the user; (n, K, M) for an objective of several users.
        h: (n, Nt) or (n, K, Nt), the direct link; None where it is blocked.
        bits: the phase shifts must be multiples of 2π / 2^bits; None for continuous phase shifts.
        objective: what is optimised; `Gain()` by default.
        surface: what the elements can do; unit modulus by default.
        extras: further (n, ...) data by name, such as the channel of a radar target.
        shown_extras: what a benchmark gives to methods in the place of some `extras`, such as other draws of
            the fading. The score uses the `extras`.

    Raises:
        InputError: if the shapes do not fit together, or an entry is not finite.

    Example:
        >>> channels = ib.Channels(torch.ones(5, 16, 4), torch.ones(5, 2, 16), objective=ib.SumRate())
        >>> len(channels), channels.M, channels.Nt, channels.K
        (5, 16, 4, 2)
    """

    objective: Objective
    surface: Surface
    observation = Observation()
    """What came with an estimate, such as pilots or the means to probe."""

    def __init__(
        self,
        G: Array,
        h_r: Array,
        h: Array | None = None,
        *,
        bits: int | None = None,
        objective: Objective | None = None,
        surface: Surface | None = None,
        extras: Mapping[str, Array] | None = None,
        shown_extras: Mapping[str, Array] | None = None,
    ) -> None:
        self._pose(objective, surface, bits)
        self._fill(separate_links(G, h_r, h, self.objective.several_users))
        self._attach(extras, shown_extras)

    @staticmethod
    def from_cascaded(
        B: Array,
        *,
        bits: int | None = None,
        objective: Objective | None = None,
        surface: Surface | None = None,
        extras: Mapping[str, Array] | None = None,
        shown_extras: Mapping[str, Array] | None = None,
    ) -> Channels:
        """Channels of which only the products of the two hops are known, as pilots give them.

        They have no `G` and no `h_r`, but every baseline and `certify` take them.

        Args:
            B: as `cascaded` returns it: (n, M+1, Nt), or (n, K, M+1, Nt) for an objective of several users.
            bits, objective, surface, extras, shown_extras: as for `Channels`.

        Example:
            >>> ib.Channels.from_cascaded(torch.ones(5, 2, 9, 4), objective=ib.SumRate()).M
            8
        """
        channels = Channels.__new__(Channels)
        channels._pose(objective, surface, bits)
        channels._fill(cascaded_links(B, channels.objective.several_users))
        channels._attach(extras, shown_extras)
        return channels

    @property
    def goal(self) -> Goal[Any]:
        """The objective, as irsbench works with it."""
        return goal_of(self.objective)

    @property
    def elements(self) -> Elements:
        """What may be set on the surface."""
        return parts_of(self.surface).elements

    @property
    def physics(self) -> Physics:
        """How H follows from a setting of the surface."""
        return parts_of(self.surface).physics

    @property
    def csi(self) -> CSI:
        """How these channels were estimated. By default they are the true ones."""
        return self.observation.csi

    @property
    def pilots(self) -> Tensor:
        """(n, K, T, Nt) each user's effective channel under each of the `patterns`, with noise."""
        return self._observed("pilots")

    @property
    def patterns(self) -> Tensor:
        """(T, M) the complex coefficients that the surface took while the pilots were sent."""
        return self._observed("patterns")

    @property
    def pilot_noise(self) -> float:
        """The variance of the noise on each entry of `pilots`."""
        return float(self._observed("pilot_noise").real)

    @property
    def bits(self) -> int | None:
        """The surface's phase resolution; None for continuous phases."""
        return self.surface.bits

    @bits.setter
    def bits(self, bits: int | None) -> None:
        self.surface = self.surface.with_bits(bits)

    def observations(self) -> NamedLinks:
        """Whatever came with an estimate, such as `pilots` and `patterns`, by name."""
        return self.observation.each | self.observation.shared

    def rating(self, coefficients: Tensor) -> Rating:
        """The objective at (n, ...) coefficients, by the surface's own model."""
        return Rating(self.goal, self.physics.effective(self, coefficients), self, coefficients)

    def plausible(self, count: int, seed: int = 0) -> Plausible:
        """What the truth may be, given this estimate.

        The result is a function from (n, M) coefficients to draws of the effective channels, (n, S, K, Nt).
        S is at most `count`, and 1 if the channels are the true ones.
        """
        return self.csi.plausible(self, count, seed)

    def probe(self, coefficients: Array) -> Tensor:
        """Under `Probes`, try T patterns on each instance. That spends T of the budget.

        Args:
            coefficients: (n, T, M) coefficients or radians; or (T, M), for all the instances.

        Returns:
            The (n, T, K) powers ‖H_k + z‖², or with `measure="channel"` the (n, T, K, Nt) H_k + z. Outside a
            benchmark they are differentiable in the patterns.

        Raises:
            InputError: for a pattern that the surface cannot take, or a probe past the budget.
        """
        return self.observation.probe(coefficients)

    @property
    def probes_left(self) -> int:
        """Under `Probes`, how many every instance can still take."""
        return self.observation.probes_left()

    @property
    def probe_noise(self) -> float:
        """Under `Probes`, the variance of each entry of the noise z."""
        return self.observation.probe_noise()

    def for_scoring(self) -> Channels:
        """The copy that a benchmark gives to one call of a method. Under `Probes` it has the whole budget.

        It has its own objective and surface, so that a method which edits their arrays harms no one else.
        """
        other = self.clone()
        other.objective = copy.deepcopy(self.objective)
        other.surface = copy.deepcopy(self.surface)
        other.observation = other.observation.for_scoring(other.objective, other.surface)
        return other

    def spending(self) -> tuple[list[int], list[str]]:
        """For each instance, the probes that it has used, and in a benchmark its first fault or ''."""
        return self.observation.spending(len(self))

    def learn(self, fit: Callable[..., Model], **options: Any) -> Model | None:
        """Learn from other draws of the scenario that these estimates come from.

        A process calls `fit` once for each problem, and keeps its result. A report states that time apart.

        Args:
            fit: it takes an endless stream of (shown, truth) pairs, as from `training_batches`, with the
                sizes and the channel knowledge of these channels. They are complex64, on the CPU.
            options: further arguments of `fit`.

        Returns:
            What `fit` returned; or None if these are the true channels, or come from no scenario.

        Example:
            >>> def mean_channel(batches):
            ...     return next(batches).truth.cascaded().mean(0)
            >>> shown, truth = next(ib.training_batches("wu2019", M=8, Nt=2, csi=ib.Pilots(length=4)))
            >>> shown.learn(mean_channel).shape
            torch.Size([9, 2])
        """
        teacher = self.observation.teacher
        return None if teacher is None else teacher.learn(fit, options)

    def posed(self, objective: Objective | None = None, surface: Surface | None = None) -> Channels:
        """The same links with another objective or another surface."""
        other = copy.copy(self)
        other._pose(objective or self.objective, surface or self.surface, None)
        if self.K > 1 and not other.objective.several_users:
            raise InputError(f"the objective {other.objective.name} has one user, not K={self.K}")
        other._links = with_rows(self._links, other.objective.several_users)
        other._check_sizes()
        return other

    def estimated(
        self,
        csi: CSI,
        links: NamedLinks,
        each: NamedLinks | None = None,
        shared: NamedLinks | None = None,
    ) -> Channels:
        """The same problem with other `links`, and with nothing else of these channels but `extras`.

        `each` holds observations with a row for each instance, and `shared` those that have none.
        """
        other = Channels.__new__(Channels)
        other._pose(self.objective, self.surface, None)
        other._fill(with_rows(links, self.objective.several_users))
        other.observation = Observation(csi, each or {}, shared or {})
        # The links may be several draws for each instance.
        repeats = len(other) // len(self)
        other._extras = self._extras
        if repeats != 1:
            other._extras = {
                name: extra.repeat_interleave(repeats, 0) for name, extra in self._extras.items()
            }
        return other

    def hidden(self, observation: Observation) -> Channels:
        """The same sizes, problem and extras, with an observation in the place of the links."""
        other = copy.copy(self)
        other._links = {name: link.new_zeros(()).expand(link.shape) for name, link in self._links.items()}
        other._hidden = True
        other.observation = observation
        return other

    def taught_by(self, teacher: Teacher) -> Channels:
        """The same channels, whose `learn` gets its draws from there."""
        other = copy.copy(self)
        other.observation = dataclasses.replace(self.observation, teacher=teacher)
        return other

    def each_user(self) -> Channels:
        """The n·K instances in which one of the users is alone and wants its gain, users within instances."""
        rows = self.to(dtype=torch.complex128).rows().flatten(0, 1)
        ones = torch.ones_like(rows[:, :-1, 0])
        return Channels(rows[:, :-1], ones, rows[:, -1].conj(), surface=self.surface)

    def with_bits(self, bits: int | None) -> Channels:
        """The same channels with another phase resolution."""
        other = copy.copy(self)
        other.bits = bits
        return other

    def with_extras(
        self, extras: Mapping[str, Array], shown_extras: Mapping[str, Array] | None = None
    ) -> Channels:
        """The same channels with these `extras` and `shown_extras` in place of any others."""
        other = copy.copy(self)
        other._attach(extras, shown_extras)
        return other

    def __repr__(self) -> str:
        facts = [f"n={len(self)}, M={self.M}, Nt={self.Nt}"]
        if self.objective != Gain():
            facts.append(f"K={self.K}, objective={self.objective}")
        if not self.physics.ideal:
            facts.append(f"surface={self.surface}")
        if not self.csi.perfect:
            facts.append(f"csi={self.csi}")
        return f"Channels({', '.join(facts)}, bits={self.bits}, device='{self.device}')"

    def _pose(self, objective: Objective | None, surface: Surface | None, bits: int | None) -> None:
        self.objective = _checked("objective", objective, Objective, "ib.Gain()") or Gain()
        self.surface = _checked("surface", surface, Surface, "ib.Surface(states)") or Surface()
        if bits is not None:
            self.bits = bits

    def _fill(self, links: NamedLinks) -> None:
        self._links = links
        self._extras = {}
        self._shown_extras = {}
        self._check_sizes()

    def _attach(self, extras: Mapping[str, Array] | None, shown: Mapping[str, Array] | None) -> None:
        self._extras = self._checked_extras("extras", extras)
        self._shown_extras = self._checked_extras("shown_extras", shown)
        if strangers := self._shown_extras.keys() - self._extras.keys():
            raise InputError(
                f"shown_extras has {min(strangers)}, but extras has nothing of that name to replace"
            )

    def _checked_extras(self, argument: str, extras: Mapping[str, Array] | None) -> NamedLinks:
        if not isinstance(extras, Mapping | None):
            raise InputError(f"{argument} must be a dict of arrays, not {type(extras).__name__}")
        checked = {}
        for name, given in (extras or {}).items():
            if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
                raise InputError(f"an extra needs a name such as target, not {name!r}")
            extra = as_tensor(name, given, self.device)
            require_finite(name, extra)
            if extra.shape[:1] != (len(self),):
                if len(self) > 1:
                    raise InputError(
                        f"the extra {name} must have the shape (n={len(self)}, ...), not {tuple(extra.shape)}"
                    )
                extra = extra[None]
            checked[name] = extra
        return checked

    def _check_sizes(self) -> None:
        self.objective.check_users(self.K)
        self.physics.check_sizes(self.M, self.K, self.goal)
        if not self._hidden:
            self.physics.check_links(self)

    def _observed(self, name: str) -> Tensor:
        if name not in self.observations():
            raise Unavailable(f"these channels have no {name}; they come with csi=ib.Pilots(...)")
        return self.observations()[name]

    def _changed(self, change: Change) -> Self:
        other = super()._changed(change)
        other.observation = self.observation.changed(change)
        return other

    def _selected(self, index: slice | Tensor) -> Self:
        other = super()._selected(index)
        other.observation = self.observation.selected(index)
        return other


def _checked(name: str, value: Part | None, kind: type, example: str) -> Part | None:
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{name} must be an object such as {example}, not {value!r}")
    return value


def require_one_user(what: str, channels: Channels) -> None:
    """Refuse channels with an axis of users."""
    if channels.objective.several_users:
        raise InputError(
            f"{what} is for one user's gain, and these channels ask for {channels.objective.name}"
        )
