"""Surfaces that transmit and reflect at once (STAR). Each element has two coefficients, t and r."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from irsbench.circle import normalize, phasor, squared, unit
from irsbench.problem.objectives.base import Objective
from irsbench.problem.surfaces.formula import Formula
from irsbench.problem.surfaces.parametrisations import ByProjection, Parametrisation
from irsbench.problem.surfaces.star_search import ByHalves, BySplits, BySwitches, ByTwoPhases
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.surfaces.vectors import with_amounts
from irsbench.problem.tensors import as_complex
from irsbench.support.errors import InputError, unknown, whole_number

if TYPE_CHECKING:
    from irsbench.problem.channels import Channels

PROTOCOLS: dict[str, Callable[[Surface, Tensor, Tensor], Parametrisation]] = {
    "split": BySplits,
    "coupled": ByTwoPhases,
    "switch": BySwitches,
    "halves": ByHalves,
}
EVEN = math.sqrt(0.5)


@dataclass(frozen=True, repr=False)
class Star(Surface):
    """What `Surface.star` makes. M phases stand for an even split, or else for the two halves."""

    protocol: str = "split"
    behind: Sequence[int] | None = None

    family = "star"
    diagonal = False
    answers = "(M, 2) complex coefficients for each instance: t, and then r"
    in_matlab = "In `phases`, save the complex M x 2 matrix [t r] of a STAR surface for each instance."
    _without_bits = "transmission and reflection"

    def __post_init__(self) -> None:
        if not isinstance(self.protocol, str) or self.protocol not in PROTOCOLS:
            raise unknown("STAR protocol", self.protocol, PROTOCOLS)
        if self.behind is not None:
            listed = self.behind.tolist() if hasattr(self.behind, "tolist") else self.behind
            users = listed if isinstance(listed, list | tuple | range) else [listed]
            behind = {whole_number("a user behind the surface", user, least=0) for user in users}
            object.__setattr__(self, "behind", tuple(sorted(behind)))

    @property
    def label(self) -> str:
        return (
            f"star({self.protocol})" if self.behind is None else f"star({self.protocol}, {list(self.behind)})"
        )

    @property
    def formula(self) -> Formula:
        if not self.linear:
            return super().formula
        behind = "the first floor(K/2) users"
        if self.behind is not None:
            behind = f"the users {list(self.behind)}, counted from 0,"
        return Formula("diag(c)", note=f"c is t for {behind} and r for the others")

    @property
    def counterpart(self) -> Surface:
        return Star("halves", self.behind)

    def shape(self, M: int) -> tuple[int, ...]:
        return M, 2

    def check_rows(self, objective: Objective, K: int) -> None:
        if not objective.several_users or objective.rows != "users" or K < 2:
            raise InputError(
                f"a STAR surface serves several users on two sides, and not {objective.name} with K={K}"
            )
        if max(self.behind or [0]) >= K:
            raise InputError(f"behind is {list(self.behind or ())}, but the K={K} users are counted from 0")

    def for_pilots(self) -> tuple[Surface, float]:
        if self.protocol != "split":
            raise InputError(f"pilots need the same pattern on both sides, which {self.label} cannot set")
        return Surface(), EVEN

    def mapped(self, phases: Tensor) -> Tensor:
        turns = phasor(phases)
        if self.protocol in ("split", "coupled"):
            return EVEN * torch.stack([1j * turns, turns], dim=-1)
        return turns[..., None] * _halves(phases.shape[-1], phases.device)

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """They have no phases of their own, so those are empty."""
        t, r = coefficients.unbind(-1)
        if self.protocol == "split":
            nearest = normalize(coefficients.where((coefficients != 0).any(-1, keepdim=True), 1))
        elif self.protocol == "coupled":  # t + r and t − r have the modulus 1
            nearest = ByTwoPhases.joined(unit(t + r), unit(t - r))
        elif self.protocol == "switch":
            transmits = squared(t) > squared(r)
            nearest = unit(coefficients) * torch.stack([transmits, ~transmits], dim=-1)
        else:
            nearest = unit(coefficients) * _halves(t.shape[-1], t.device)
        return t.real[..., :0], nearest

    def project(self, matrices: Tensor) -> Tensor:
        if matrices.ndim < 2 or matrices.shape[-1] != 2:
            raise InputError(f"a STAR surface takes (n, M, 2) numbers, not the shape {tuple(matrices.shape)}")
        return self.snap(as_complex(matrices))[1]

    def arrange(self, values: Tensor, M: int) -> Tensor | None:
        """Phases alone would say nothing of the split."""
        return values.reshape(len(values), M, 2) if values.shape[1:] == (M, 2)[M == 1 :] else None

    def read(self, arranged: Tensor, M: int) -> tuple[Tensor, dict[str, Tensor]]:
        given = self.setting(arranged)
        t, r = given.unbind(2)
        faults = {"the answer misses |t|² + |r|² = 1": squared(given).sum(2) - 1}
        if self.protocol == "coupled":
            faults["the answer misses the coupled phases Re(t r*) = 0"] = (t * r.conj()).real
        elif self.protocol == "switch":
            faults["the answer misses the switching t r = 0"] = t * r
        elif self.protocol == "halves":
            faults["the answer misses the two halves"] = given * ~_halves(M, given.device)
        return self.snap(given)[1], with_amounts(arranged.isfinite().flatten(1).all(1), faults)

    def effective(self, channels: Channels, coefficients: Tensor) -> Tensor:
        rows = channels.to(dtype=coefficients.dtype).rows()
        seen = coefficients.mT[:, self.sides(channels)]
        return (seen[:, :, None] @ rows[:, :, :-1])[:, :, 0] + rows[:, :, -1]

    def parametrisation(self, channels: Channels) -> Parametrisation:
        if not self.linear or type(self).snap is not Star.snap:
            return ByProjection(channels)
        return PROTOCOLS[self.protocol](self, *self.sided_rows(channels))

    def sides(self, channels: Channels) -> Tensor:
        """(K,) 0 for a user who sees t, and 1 for one who sees r."""
        behind = range(channels.K // 2) if self.behind is None else self.behind
        return torch.tensor([int(user not in behind) for user in range(channels.K)], device=channels.device)

    def sided_rows(self, channels: Channels) -> tuple[Tensor, Tensor]:
        """What each element's t and r add to H, (n, M, 2, K, Nt); and the direct link, (n, K, Nt)."""
        rows = channels.rows().detach()
        sees = self.sides(channels) == torch.arange(2, device=channels.device)[:, None]
        return rows[:, :, :-1].transpose(1, 2)[:, :, None] * sees[:, :, None], rows[:, :, -1]


def _halves(M: int, device: torch.device) -> Tensor:
    """(M, 2) bool: the first M // 2 elements transmit, and the others reflect."""
    transmits = torch.arange(M, device=device) < M // 2
    return torch.stack([transmits, ~transmits], dim=1)
