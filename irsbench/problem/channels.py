"""A batch of problem instances."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self, TypeVar

import torch
from torch import Tensor

from irsbench.problem.knowledge.base import Knowledge, Plausible
from irsbench.problem.knowledge.prior import Model, Prior
from irsbench.problem.links import NamedLinks, cascaded_links, separate_links, with_rows
from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.tensors import Array, as_tensor, require_finite
from irsbench.support.errors import InputError

Part = TypeVar("Part")


class Unavailable(InputError, AttributeError):
    """These channels do not have what was asked for. `hasattr` is then False."""


class Channels:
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

    Raises:
        InputError: if the shapes do not fit together, or an entry is not finite.

    Example:
        >>> channels = ib.Channels(torch.ones(5, 16, 4), torch.ones(5, 2, 16), objective=ib.SumRate())
        >>> len(channels), channels.M, channels.Nt, channels.K
        (5, 16, 4, 2)
    """

    objective: Objective
    surface: Surface
    csi = Knowledge()
    """How these channels were estimated. By default they are the true ones."""
    prior: Prior | None = None
    """Where other draws come from, for an estimate of a scenario's channels."""
    rearranged = False
    """Whether G and h_r only stand in for the links of a file, with the same products."""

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
    ) -> None:
        self._pose(objective, surface, bits)
        self._fill(separate_links(G, h_r, h, self.objective.several_users))
        self._attach(extras)

    @staticmethod
    def from_cascaded(
        B: Array,
        *,
        bits: int | None = None,
        objective: Objective | None = None,
        surface: Surface | None = None,
        extras: Mapping[str, Array] | None = None,
    ) -> Channels:
        """Channels of which only the products of the two hops are known, as pilots give them.

        They have no `G` and no `h_r`, but every baseline and `certify` take them.

        Args:
            B: as `cascaded` returns it: (n, M+1, Nt), or (n, K, M+1, Nt) for an objective of several users.
            bits, objective, surface, extras: as for `Channels`.

        Example:
            >>> ib.Channels.from_cascaded(torch.ones(5, 2, 9, 4), objective=ib.SumRate()).M
            8
        """
        channels = Channels.__new__(Channels)
        channels._pose(objective, surface, bits)
        channels._fill(cascaded_links(B, channels.objective.several_users))
        channels._attach(extras)
        return channels

    @property
    def G(self) -> Tensor:
        """(n, M, Nt), from the access point to the surface."""
        return self._link("G")

    @G.setter
    def G(self, link: Tensor) -> None:
        self._replace("G", link)

    @property
    def h_r(self) -> Tensor:
        """(n, M) or (n, K, M), from the surface to the users."""
        return self._link("h_r")

    @h_r.setter
    def h_r(self, link: Tensor) -> None:
        self._replace("h_r", link)

    @property
    def h(self) -> Tensor:
        """(n, Nt) or (n, K, Nt), the direct link."""
        return self._links["h"] if self.separate else self._links["B"][..., -1, :].conj()

    @h.setter
    def h(self, link: Tensor) -> None:
        self._replace("h", link)

    @property
    def extras(self) -> NamedLinks:
        """Further (n, ...) data by name. It follows the instances, and is known exactly under any CSI."""
        return dict(self._extras)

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
    def separate(self) -> bool:
        """Whether G and h_r are known, and not only their products."""
        return "B" not in self._links

    @property
    def bits(self) -> int | None:
        """The surface's phase resolution; None for continuous phases."""
        return self.surface.bits

    @bits.setter
    def bits(self, bits: int | None) -> None:
        self.surface = self.surface.with_bits(bits)

    @property
    def M(self) -> int:
        """The number of reflecting elements."""
        links = self._sized
        return links["G"].shape[1] if "G" in links else links["B"].shape[-2] - 1

    @property
    def Nt(self) -> int:
        """The number of antennas at the access point."""
        return self._direct_like.shape[-1]

    @property
    def K(self) -> int:
        """The number of users."""
        return self._direct_like.shape[1:-1].numel()

    @property
    def device(self) -> torch.device:
        """Where the tensors live."""
        return self._direct_like.device

    @property
    def dtype(self) -> torch.dtype:
        """complex64 or complex128."""
        return self._direct_like.dtype

    def links(self) -> NamedLinks:
        """`G`, `h_r` and `h` by name; or for cascaded channels, `B`."""
        return dict(self._links)

    def observations(self) -> NamedLinks:
        """Whatever came with an estimate, such as `pilots` and `patterns`, by name."""
        return self._each | self._shared

    def rows(self) -> Tensor:
        """`cascaded` with its axis of users, whatever the objective: (n, K, M+1, Nt)."""
        links = with_rows(self._links, True)
        if not self.separate:
            return links["B"]
        return torch.cat(
            [links["h_r"].conj()[..., None] * self.G[:, None], links["h"].conj()[:, :, None]], dim=2
        )

    def cascaded(self) -> Tensor:
        """B = [diag(h_rᴴ) G ; hᴴ], (n, M+1, Nt) complex, so that the effective channel is [e^{jθ}, 1] B.

        With several users it is (n, K, M+1, Nt).
        """
        return self.rows().reshape(*self.h.shape[:-1], self.M + 1, self.Nt)

    def reflects(self) -> Tensor:
        """(n,) bool: whether some element has both of its hops, even if their product underflows."""
        if not self.separate:
            return (self.rows()[:, :, :-1] != 0).flatten(1).any(1)
        return ((self.G != 0).any(2) & (with_rows(self._links, True)["h_r"] != 0).any(1)).any(1)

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
        raise _no_probes()

    @property
    def probes_left(self) -> int:
        """Under `Probes`, how many every instance can still take."""
        raise _no_probes()

    @property
    def probe_noise(self) -> float:
        """Under `Probes`, the variance of each entry of the noise z."""
        raise _no_probes()

    def for_scoring(self) -> Channels:
        """The copy that a benchmark gives to one call of a method. Under `Probes` it has the whole budget."""
        return self.clone()._with_own_problem()

    def spending(self) -> tuple[list[int], list[str]]:
        """For each instance, the probes that it has used, and in a benchmark its first fault or ''."""
        return [0] * len(self), [""] * len(self)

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
        return None if self.prior is None else self.prior.learn(fit, options)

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
        csi: Knowledge,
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
        other.csi = csi
        other._extras = (
            self._extras if len(other) == len(self) else _repeated(self._extras, len(other) // len(self))
        )
        other._each = each or {}
        other._shared = shared or {}
        return other

    def each_user(self) -> Channels:
        """The n·K instances in which one of the users is alone and wants its gain, users within instances."""
        rows = self.to(dtype=torch.complex128).rows().flatten(0, 1)
        ones = torch.ones_like(rows[:, :-1, 0])
        return Channels(rows[:, :-1], ones, rows[:, -1].conj(), surface=self.surface)

    def to(self, device: str | torch.device | None = None, dtype: torch.dtype | None = None) -> Channels:
        """The same instances on another device or in another complex dtype."""
        if dtype is not None and not dtype.is_complex:
            raise InputError(f"channels are complex; dtype {dtype} would drop their imaginary parts")

        def moved(part: Tensor) -> Tensor:
            if dtype is None or not (part.is_complex() or part.is_floating_point()):
                return part.to(device=device)
            return part.to(device=device, dtype=dtype if part.is_complex() else dtype.to_real())

        return self._map(moved)

    def clone(self) -> Channels:
        """A copy that shares neither memory nor autograd history with this batch."""
        return self._map(lambda link: link.detach().resolve_conj().clone())

    def with_bits(self, bits: int | None) -> Channels:
        """The same channels with another phase resolution."""
        other = copy.copy(self)
        other.bits = bits
        return other

    def with_extras(self, extras: Mapping[str, Array]) -> Channels:
        """The same channels with these `extras` in place of any others."""
        other = copy.copy(self)
        other._extras = {}
        other._attach(extras)
        return other

    def __len__(self) -> int:
        return self._direct_like.shape[0]

    def __getitem__(self, index: Any) -> Channels:
        """The instances at an integer, a slice, a list of indices or a mask; always a batch."""
        if not isinstance(index, slice):
            index = torch.as_tensor(index, device=self.device).reshape(-1)
        selected = self._map(lambda link: link[index], shared=False)
        if not len(selected):
            raise InputError("the selection is empty: a batch needs at least one instance")
        return selected

    def __iter__(self) -> Iterator[Channels]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        facts = [f"n={len(self)}, M={self.M}, Nt={self.Nt}"]
        if self.objective != Gain():
            facts.append(f"K={self.K}, objective={self.objective}")
        if not self.surface.ideal:
            facts.append(f"surface={self.surface}")
        if not self.csi.perfect:
            facts.append(f"csi={self.csi}")
        return f"Channels({', '.join(facts)}, bits={self.bits}, device='{self.device}')"

    @property
    def _sized(self) -> NamedLinks:
        """The links that give the sizes."""
        return self._links

    @property
    def _direct_like(self) -> Tensor:
        links = self._sized
        return links["h"] if "h" in links else links["B"][..., -1, :]

    def _with_own_problem(self) -> Self:
        """With copies of the objective and the surface, so that editing their arrays harms no one else."""
        other = copy.copy(self)
        other.objective = copy.deepcopy(self.objective)
        other.surface = copy.deepcopy(self.surface)
        if self.prior is not None:
            other.prior = dataclasses.replace(self.prior, objective=other.objective, surface=other.surface)
        return other

    def _pose(self, objective: Objective | None, surface: Surface | None, bits: int | None) -> None:
        self.objective = _checked("objective", objective, Objective, "ib.Gain()") or Gain()
        self.surface = _checked("surface", surface, Surface, "ib.Surface(states)") or Surface()
        if bits is not None:
            self.bits = bits

    def _fill(self, links: NamedLinks) -> None:
        self._links = links
        self._extras: NamedLinks = {}
        self._each: NamedLinks = {}
        self._shared: NamedLinks = {}
        self._check_sizes()

    def _attach(self, extras: Mapping[str, Array] | None) -> None:
        if not isinstance(extras, Mapping | None):
            raise InputError(f"extras must be a dict of arrays, not {type(extras).__name__}")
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
            self._extras[name] = extra

    def _check_sizes(self) -> None:
        self.objective.check_users(self.K)
        self.surface.check_rows(self.objective, self.K)
        self.surface.check_links(self.M, self.separate and not self.rearranged)

    def _link(self, name: str) -> Tensor:
        if name not in self._links:
            raise Unavailable(
                f"these channels have no {name}: only the products of G and h_r are known; "
                "use channels.cascaded(), or in NumPy take B with ib.from_numpy"
            )
        return self._links[name]

    def _replace(self, name: str, link: Tensor) -> None:
        self._link(name)
        self._links = self._links | {name: link}

    def _observed(self, name: str) -> Tensor:
        if name not in self.observations():
            raise Unavailable(f"these channels have no {name}; they come with csi=ib.Pilots(...)")
        return self.observations()[name]

    def _map(self, change: Callable[[Tensor], Tensor], shared: bool = True) -> Channels:
        other = copy.copy(self)
        other._links = {name: change(link) for name, link in self._links.items()}
        other._each = {name: change(part) for name, part in self._each.items()}
        other._extras = {name: change(part) for name, part in self._extras.items()}
        if shared:
            other._shared = {name: change(part) for name, part in self._shared.items()}
        return other


def _no_probes() -> Unavailable:
    return Unavailable("these channels cannot be probed; that comes with csi=ib.Probes(...)")


def _repeated(extras: NamedLinks, count: int) -> NamedLinks:
    return {name: extra.repeat_interleave(count, 0) for name, extra in extras.items()}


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
