"""One user's channel gain."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.problem.objectives.goal import Declared, Goal
from irsbench.problem.objectives.objective import Objective, goal_of
from irsbench.problem.objectives.units import linear
from irsbench.problem.part import built_in, replaces

POWER_DBM = 10.0
NOISE_DBM = -90.0


class GainGoal(Goal["Gain"]):
    """The best beam has a closed form, and the references are shared across the powers."""

    kind = "gain"
    formula = "maximise the squared norm of the channel"
    in_decibels = True
    tol = 1e-5
    seconds = 30.0

    def __init__(self, objective: "Gain", declared: Declared) -> None:
        super().__init__(objective, declared)
        self.grows_with_gain = not declared.constraints

    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        gain = squared(H).sum((1, 2))
        return gain.log(), H * (2 / gain)[:, None, None], variables

    def best_value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        return self.objective.value(H)

    def check_beams(self, H: Tensor, beams: Tensor) -> tuple[Tensor, list[str]]:
        """Where only its direction counts, a beam is sent with the whole power."""
        if self.constrained or replaces(type(self.objective), "value"):
            return super().check_beams(H, beams)
        largest = beams.abs().amax((1, 2), keepdim=True)
        scaled = beams / largest.where(largest > 0, 1)  # so that no square overflows
        return math.sqrt(linear(self.objective.power_dbm)) * normalize(scaled.mT).mT, [""] * len(H)

    def shown(self, values: Tensor) -> Tensor:
        return rate_of_gain(values, self.rate_key)

    def key(self, K: int) -> list[object]:
        return super().key(K) if self.declared.constraints else []

    @property
    def rate_key(self) -> float:
        return self.objective.power_dbm - self.objective.noise_dbm


@built_in
@dataclass(frozen=True)
class Gain(Objective):
    """Maximise one user's channel power gain ‖h_rᴴ Θ G + hᴴ‖², which is linear.

    Args:
        power_dbm, noise_dbm: the transmit power and the noise power in dBm. They only turn a gain into the
            rate that reports show, and do not change the best phase shifts.

    Raises:
        InputError: if a parameter is not a number in its range.

    Example:
        >>> ib.Gain().value(torch.tensor([[[3.0, 4.0]]])).tolist()
        [25.0]
    """

    power_dbm: float = POWER_DBM
    noise_dbm: float = NOISE_DBM

    quantity = "Rate, bit/s/Hz"
    several_users = False
    smooth = True
    _goal = GainGoal

    def __post_init__(self) -> None:
        self._check_decibels("power_dbm", "noise_dbm")

    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """With a beam, the gain in its direction.

        Constraints may force a shorter beam, so under them it is the received power over the power P.
        """
        if beams is None:
            return squared(H).sum((1, 2))
        if goal_of(self).constrained:
            return squared(H @ beams)[:, 0, 0] / linear(self.power_dbm)
        return squared(H @ normalize(beams.mT).mT)[:, 0, 0]

    def best_beams(self, H: Tensor) -> Tensor:
        return math.sqrt(linear(self.power_dbm)) * matched_beams(H).mT

    def cut(self, H: Tensor) -> Cut:
        return Cut(torch.eye(H.shape[3], dtype=H.dtype, device=H.device).expand(len(H), -1, -1))


def matched_beams(H: Tensor) -> Tensor:
    """The unit maximum-ratio beam of each row. A row of zeros gets the first antenna."""
    beams = normalize(H.conj())
    first_antenna = torch.arange(H.shape[-1], device=H.device) == 0
    return beams + (first_antenna & (beams == 0).all(-1, keepdim=True))


def rate_of_gain(gains: Tensor, snr_db: float) -> Tensor:
    """log2(1 + P · gain / σ²) in bit/s/Hz, where `snr_db` is P / σ²."""
    return torch.log1p(gains * 10 ** (snr_db / 10)) / math.log(2)
