"""What every kind of channel knowledge provides. The default is perfect knowledge."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from irsbench.problem.channels import Channels
from irsbench.problem.knowledge.prior import Distribution, Prior
from irsbench.problem.links import NamedLinks
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.units import linear
from irsbench.problem.observation import CSI, Plausible
from irsbench.problem.part import built_in
from irsbench.problem.surfaces.accepts import ANY_SURFACE, Accepts
from irsbench.support.errors import InputError
from irsbench.support.randomness import Draws, instance_key


@built_in
@dataclass(frozen=True)
class Knowledge(CSI):
    """What a method is shown. It is part of a result's key, and not of a reference's."""

    accepts: ClassVar[Accepts] = ANY_SURFACE
    """The surfaces that it applies to."""
    assumes: ClassVar[str] = ""
    """What those have in common, for a refusal."""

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
        if channels.shown_extras:
            shown = shown.with_extras(channels.extras | channels.shown_extras)
        if scenario is None or self.perfect:
            return shown
        sizes = channels.M, channels.Nt, channels.K
        return shown.taught_by(Prior(scenario, *sizes, channels.objective, channels.surface, self))

    def check(self, channels: Channels, scenario: Distribution | None) -> None:
        """Refuse a problem that this knowledge does not apply to."""
        if channels.surface not in self.accepts:
            raise InputError(f"{self.assumes}, and {channels.surface.label} has another")
        if channels.goal.constrained and not self.perfect:
            raise InputError(
                f"no method is sure to meet the constraints of {channels.objective.name} from an estimate, "
                f"so it cannot be combined with {self.name} channel knowledge"
            )
        if not (self.perfect or channels.objective.maximised):
            raise InputError(
                f"{channels.objective.name} is minimised under constraints that no method is sure to meet "
                f"from an estimate, so it cannot be combined with {self.name} channel knowledge"
            )

    def key(self, objective: Objective, K: int, scenario: Distribution | None) -> list[object]:
        """Plain data that changes with whatever a method is shown of the same channels."""
        return [self.label, str(objective.settings(K))]

    def _through_surface(self, estimate: Channels, links: NamedLinks) -> Plausible:
        """`plausible` for any surface, from n·S draws of the links."""
        drawn = estimate.estimated(self, links)
        count = len(drawn) // len(estimate)

        def effective(coefficients: Tensor) -> Tensor:
            H = estimate.physics.effective(drawn, coefficients.repeat_interleave(count, 0))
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
