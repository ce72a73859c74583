"""What every kind of channel knowledge provides. The default is perfect knowledge."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import torch
from torch import Tensor

from irsbench.problem.knowledge.prior import Distribution, Prior
from irsbench.problem.links import NamedLinks
from irsbench.problem.objectives.base import Objective, linear
from irsbench.problem.part import Part
from irsbench.support.errors import InputError, unknown
from irsbench.support.randomness import Draws, instance_key

if TYPE_CHECKING:
    from irsbench.problem.channels import Channels

Plausible: TypeAlias = Callable[[Tensor], Tensor]
"""From (n, M) coefficients to (n, S, K, Nt) draws of the effective channels. It is differentiable."""

BEAMS = ("estimate", "true")


@dataclass(frozen=True)
class Knowledge(Part):
    """What a method is shown. It is part of a result's key, and not of a reference's."""

    beams: str = field(default="estimate", kw_only=True)
    """Where the beams come from for an answer that has only phases: `estimate` or `true`."""

    name: ClassVar[str] = "perfect"
    perfect: ClassVar[bool] = True
    blind: ClassVar[bool] = False
    """Whether a method is shown no links at all."""

    def __post_init__(self) -> None:
        if self.beams not in BEAMS:
            raise unknown("source of beams", self.beams, BEAMS)

    def observe(
        self,
        channels: Channels,
        seed: int = 0,
        *,
        scenario: Distribution | None = None,
        indices: Sequence[int] | None = None,
        training: bool = False,
    ) -> Channels:
        """What a method is shown of the true `channels`. It is differentiable in them.

        Args:
            channels: the truth.
            seed: chooses the noise. With the seed of the channels, the result is what a benchmark shows.
            scenario: the distribution that the channels come from. Pilots need it for their estimate.
            indices: the instances' numbers, by default 0 to n − 1. An instance's noise depends on no other.
            training: take the noise from streams that no benchmark draws from.
        """
        self.check(channels, scenario)
        key = instance_key(channels.M, channels.Nt, seed, training)
        draws = Draws(key, indices or range(len(channels)), channels.device)
        shown = self._estimate(channels, draws, scenario)
        if scenario is not None and not self.perfect:
            shown.prior = Prior(
                scenario, channels.M, channels.Nt, channels.K, channels.objective, channels.surface, self
            )
        return shown

    def check(self, channels: Channels, scenario: Distribution | None) -> None:
        """Refuse a problem that this knowledge does not apply to."""
        if channels.objective.constrained and not self.perfect:
            raise InputError(
                f"no method is sure to meet the constraints of {channels.objective.name} from an estimate, "
                f"so it cannot be combined with {self.name} channel knowledge"
            )
        if not (self.perfect or channels.objective.maximised):
            raise InputError(
                f"{channels.objective.name} is minimised under constraints that no method is sure to meet "
                f"from an estimate, so it cannot be combined with {self.name} channel knowledge"
            )

    def plausible(self, estimate: Channels, count: int, seed: int) -> Plausible:
        """As `Channels.plausible`."""
        return lambda coefficients: estimate.surface.checked_effective(estimate, coefficients)[:, None]

    @property
    def beams_from_estimate(self) -> bool:
        """Whether phases alone get beams that are not made from the true effective channel."""
        return not self.perfect and self.beams == "estimate"

    @property
    def label(self) -> str:
        """As `--csi` takes it, with the parameters that are not the defaults; empty for perfect knowledge."""
        if self.perfect:
            return ""
        texts = [f"{name}={value}".removesuffix(".0") for name, value in self.stated().items()]
        return f"{self.name}({', '.join(texts)})"

    def stated(self) -> dict[str, object]:
        """The first parameter, and the others where they differ from their defaults."""
        usual = type(self)().parameters()
        own = self.parameters()
        names = [*(name for name in own if name != "beams"), "beams"]
        return {name: own[name] for name in names if name == names[0] or own[name] != usual[name]}

    def key(self, objective: Objective, K: int, scenario: Distribution | None) -> list[object]:
        """Plain data that changes with whatever a method is shown of the same channels."""
        return [self.label, str(objective.settings(K))]

    def _through_surface(self, estimate: Channels, links: NamedLinks) -> Plausible:
        """`plausible` for any surface, from n·S draws of the links."""
        drawn = estimate.estimated(self, links)
        count = len(drawn) // len(estimate)

        def effective(coefficients: Tensor) -> Tensor:
            H = estimate.surface.checked_effective(drawn, coefficients.repeat_interleave(count, 0))
            return torch.unflatten(H, 0, (-1, count))

        return effective

    def _estimate(self, channels: Channels, draws: Draws, scenario: Distribution | None) -> Channels:
        return channels


@dataclass(frozen=True)
class Measured(Knowledge):
    """Knowledge that comes from signals, which a receiver gets with noise."""

    def key(self, objective: Objective, K: int, scenario: Distribution | None) -> list[object]:
        """The objective's settings usually hold the noise already, and released keys have only those."""
        key = super().key(objective, K, scenario)
        noise_dbm = self._noise_dbm(objective, scenario)
        if objective.settings(K).get("noise") != linear(noise_dbm):
            key.append(float(noise_dbm))
        return key

    @staticmethod
    def _noise_dbm(objective: Objective, scenario: Distribution | None) -> float:
        """The objective's noise power, or else the scenario's."""
        level: float | None = getattr(objective, "noise_dbm", getattr(scenario, "noise_dbm", None))
        if level is None:
            raise InputError(f"a measurement needs a noise power, so give {objective.name} a field noise_dbm")
        return level
