"""One user's channel gain."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.problem.objectives.base import Objective, linear
from irsbench.problem.objectives.cuts.cut import Cut

POWER_DBM = 10.0
NOISE_DBM = -90.0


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

    name = "gain"
    quantity = "Rate, bit/s/Hz"
    column = "rate"
    formula = "maximise the squared norm of the channel"
    in_decibels = True
    several_users = False
    grows_with_gain = True
    tol = 1e-5
    seconds = 30.0
    smooth = True

    def __post_init__(self) -> None:
        self._check_decibels("power_dbm", "noise_dbm")

    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """With a beam, the gain in its direction.

        Constraints may force a shorter beam, so under them it is the received power over the power P.
        """
        if beams is None:
            return squared(H).sum((1, 2))
        if self.constrained:
            return squared(H @ beams)[:, 0, 0] / linear(self.power_dbm)
        return squared(H @ normalize(beams.mT).mT)[:, 0, 0]

    def best_beams(self, H: Tensor) -> Tensor:
        return math.sqrt(linear(self.power_dbm)) * matched_beams(H).mT

    def best_value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        return self.value(H)

    def check_beams(self, H: Tensor, beams: Tensor) -> tuple[Tensor, list[str]]:
        """Where only its direction counts, a beam is sent with the whole power."""
        if self.constrained or type(self).value is not Gain.value:
            return super().check_beams(H, beams)
        largest = beams.abs().amax((1, 2), keepdim=True)
        scaled = beams / largest.where(largest > 0, 1)  # so that no square overflows
        return math.sqrt(linear(self.power_dbm)) * normalize(scaled.mT).mT, [""] * len(H)

    def cut(self, H: Tensor) -> Cut:
        return Cut(torch.eye(H.shape[3], dtype=H.dtype, device=H.device).expand(len(H), -1, -1))

    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        gain = squared(H).sum((1, 2))
        return gain.log(), H * (2 / gain)[:, None, None], variables

    def key(self, K: int) -> list[object]:
        return []

    def shown(self, values: Tensor) -> Tensor:
        return rate_of_gain(values, self.rate_key)

    @property
    def rate_key(self) -> float:
        return self.power_dbm - self.noise_dbm


def matched_beams(H: Tensor) -> Tensor:
    """The unit maximum-ratio beam of each row. A row of zeros gets the first antenna."""
    beams = normalize(H.conj())
    first_antenna = torch.arange(H.shape[-1], device=H.device) == 0
    return beams + (first_antenna & (beams == 0).all(-1, keepdim=True))


def rate_of_gain(gains: Tensor, snr_db: float) -> Tensor:
    """log2(1 + P · gain / σ²) in bit/s/Hz, where `snr_db` is P / σ²."""
    return torch.log1p(gains * 10 ** (snr_db / 10)) / math.log(2)
