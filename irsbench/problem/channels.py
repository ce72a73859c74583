"""A batch of problem instances."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor

from irsbench.errors import InputError
from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.tensors import Array, as_tensor, require_finite

Part = TypeVar("Part")


class Channels:
    """n instances, in which a user's effective channel is h_rᴴ diag(e^{jθ}) G + hᴴ.

    Args:
        G: (n, M, Nt), access point to surface.
        h_r: (n, M), surface to user; (n, K, M) for an objective of several users.
        h: (n, Nt) or (n, K, Nt), the direct link; None where it is blocked.
        bits: the phases must be multiples of 2π / 2**bits; None for continuous phases.
        objective: what is wanted; `Gain()` by default.
        surface: what an element can do; unit modulus by default.

    Entries are linear amplitudes, as tensors or arrays. The axis n may be left out for one instance.
    They are kept as complex64 if all are single precision, and as complex128 otherwise.
    """

    def __init__(
        self,
        G: Array,
        h_r: Array,
        h: Array | None = None,
        *,
        bits: int | None = None,
        objective: Objective | None = None,
        surface: Surface | None = None,
    ) -> None:
        self.objective = _checked("objective", objective, Objective, "ib.Gain()") or Gain()
        self.surface = _checked("surface", surface, Surface, "ib.Surface(states)") or Surface()
        devices = {link.device for link in (G, h_r, h) if isinstance(link, Tensor)}
        if len(devices) > 1:
            raise InputError(f"G, h_r and h must be on one device, not on {sorted(map(str, devices))}")
        device = devices.pop() if devices else None
        links = {"G": as_tensor("G", G, device), "h_r": as_tensor("h_r", h_r, device)}
        if h is not None:
            links["h"] = as_tensor("h", h, device)
        links = _with_users(links) if self.objective.several_users else links
        _check_shapes(links, self.objective.several_users)
        for name, link in links.items():
            require_finite(name, link)
        if links["G"].ndim == 2:
            links = {name: link[None] for name, link in links.items()}
        single = all(link.dtype in (torch.float32, torch.complex64) for link in links.values())
        dtype = torch.complex64 if single else torch.complex128
        self.G = links["G"].to(dtype)
        self.h_r = links["h_r"].to(dtype)
        self.h = links["h"].to(dtype) if h is not None else self.G.new_zeros(*self.h_r.shape[:-1], self.Nt)
        self.objective.check_users(self.K)
        if bits is not None:
            self.bits = bits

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
        return self.G.shape[1]

    @property
    def Nt(self) -> int:
        """The number of antennas at the access point."""
        return self.G.shape[2]

    @property
    def K(self) -> int:
        """The number of users."""
        return self.h_r.shape[1] if self.h_r.ndim == 3 else 1

    @property
    def device(self) -> torch.device:
        """Where the tensors live."""
        return self.G.device

    def cascaded(self) -> Tensor:
        """B = [diag(h_rᴴ) G ; hᴴ], (n, M+1, Nt) complex, so that the effective channel is [e^{jθ}, 1] B.

        With several users it is (n, K, M+1, Nt).
        """
        G = self.G[:, None] if self.objective.several_users else self.G
        return torch.cat([self.h_r.conj()[..., None] * G, self.h.conj()[..., None, :]], dim=-2)

    def to(self, device: str | torch.device | None = None, dtype: torch.dtype | None = None) -> Channels:
        """The same instances on another device or in another complex dtype."""
        if dtype is not None and not dtype.is_complex:
            raise InputError(f"channels are complex; dtype {dtype} would drop their imaginary parts")
        return self._map(lambda link: link.to(device=device, dtype=dtype))

    def clone(self) -> Channels:
        """A copy that shares neither memory nor autograd history with this batch."""
        return self._map(lambda link: link.detach().resolve_conj().clone())

    def with_bits(self, bits: int | None) -> Channels:
        """The same channels with another phase resolution."""
        other = copy.copy(self)
        other.bits = bits
        return other

    def __len__(self) -> int:
        return self.G.shape[0]

    def __getitem__(self, index: Any) -> Channels:
        """The instances at an integer, a slice, a list of indices or a mask; always a batch."""
        if not isinstance(index, slice):
            index = torch.as_tensor(index, device=self.device).reshape(-1)
        selected = self._map(lambda link: link[index])
        if not len(selected):
            raise InputError("the selection is empty: a batch needs at least one instance")
        return selected

    def __iter__(self) -> Iterator[Channels]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        users = f"K={self.K}, objective={self.objective}, " * self.objective.several_users
        users += f"surface={self.surface}, " * (not self.surface.ideal)
        sizes = f"n={len(self)}, M={self.M}, Nt={self.Nt}"
        return f"Channels({sizes}, {users}bits={self.bits}, device='{self.device}')"

    def _map(self, change: Callable[[Tensor], Tensor]) -> Channels:
        other = copy.copy(self)
        other.G, other.h_r, other.h = change(self.G), change(self.h_r), change(self.h)
        return other


def _checked(name: str, value: Part | None, kind: type, example: str) -> Part | None:
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{name} must be an object such as {example}, not {value!r}")
    return value


def _with_users(links: dict[str, Tensor]) -> dict[str, Tensor]:
    """Links with no axis of users have one user."""
    if links["h_r"].ndim != links["G"].ndim - 1:
        return links
    return {
        name: link if name == "G" or not link.ndim else link[..., None, :] for name, link in links.items()
    }


def _check_shapes(links: dict[str, Tensor], several_users: bool) -> None:
    shape = tuple(links["G"].shape)
    if len(shape) not in (2, 3):
        raise InputError(f"G must have shape (n, M, Nt) or (M, Nt), not {shape}")
    if 0 in shape:
        raise InputError(
            f"G is empty, with shape {shape}: at least one instance, element and antenna are needed"
        )
    has_users = links["h_r"].ndim == len(shape)
    front = shape[:-2] + ((max(1, links["h_r"].shape[-2]) if has_users else 1,) if several_users else ())
    for name, expected in (("h_r", (*front, shape[-2])), ("h", (*front, shape[-1]))):
        if name in links and tuple(links[name].shape) != expected:
            advice = "; several users need objective=ib.SumRate() or ib.MinPower()" * (
                has_users > several_users
            )
            raise InputError(
                f"{name} has shape {tuple(links[name].shape)}, but G of shape {shape} needs "
                f"{expected}{advice}"
            )


def require_one_user(what: str, channels: Channels) -> None:
    """Refuse channels with an axis of users."""
    if channels.objective.several_users:
        raise InputError(
            f"{what} is for one user's gain, and these channels ask for {channels.objective.name}"
        )
