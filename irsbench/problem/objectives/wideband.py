"""One user's rate over the subcarriers of OFDM, which all see the same setting of the surface."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.constants import SLACK
from irsbench.numerics.derivatives import first_order_only, held_fixed
from irsbench.problem.objectives.capacity import water_filling
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.problem.objectives.cuts.wideband import wideband_cut
from irsbench.problem.objectives.gain import matched_beams
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.units import linear, unit_scale
from irsbench.problem.part import built_in
from irsbench.support.errors import InputError, truth_value, whole_number

MOST_SUBCARRIERS = 2**15


class WidebandGoal(Goal["Wideband"]):
    """The beams and the powers have a closed form. `power_dbm` is that of one subcarrier."""

    kind = "wideband"
    formula = "maximise the mean over the subcarriers of log2(1 + p_n ||H_n||^2 / noise)"

    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The score is the mean rate in nats."""
        responses = self.objective.responses(unit_scale(self.objective) * H)
        gains = squared(responses).sum(2)
        powers = self.objective._powers(gains)
        snr = powers * gains
        pull = responses * (2 * unit_scale(self.objective) * powers / (1 + snr))[:, :, None]
        if self.objective.subcarriers is None:
            gradient = pull / H.shape[1]
        else:
            taps = torch.arange(H.shape[1], device=H.device) % self.objective.subcarriers
            gradient = torch.fft.ifft(pull, dim=1)[:, taps]
        return snr.log1p().mean(1), gradient, variables

    def norm_limit(self, K: int) -> float:
        return math.sqrt(self.beam_count(K) * linear(self.objective.power_dbm))

    def check_beams(self, H: Tensor, beams: Tensor) -> tuple[Tensor, list[str]]:
        if self.objective.water_filling:
            return super().check_beams(H, beams)
        used = squared(beams).sum(1, keepdim=True) / linear(self.objective.power_dbm)
        faults = [
            f"a beam exceeds the power of a subcarrier by {share - 1:.2%}" if share > 1 + SLACK else ""
            for share in used.amax((1, 2)).tolist()
        ]
        return beams / used.clamp(min=1).sqrt(), faults

    def built_in_constraints(self, H: Tensor, beams: Tensor) -> dict[str, Tensor]:
        """A search of the beams knows only the total power, so it must be told of equal powers."""
        if self.objective.water_filling:
            return {}
        return {"the power of subcarrier": 1 - squared(beams).sum(1) / linear(self.objective.power_dbm)}


@built_in
@dataclass(frozen=True)
class Wideband(Objective):
    """Maximise one user's mean rate over N subcarriers, in bit/s/Hz. The cyclic prefix is not counted.

    The K rows of h_r and h are taps, and subcarrier n has the channel H_n = Σ_l H_l exp(−2πj n l / N). Its
    rate is log2(1 + p_n ‖H_n‖² / noise). The precoder is (Nt, N), with a column of the power p_n for each
    subcarrier.

    Args:
        subcarriers: N. With None, the rows are the subcarriers themselves.
        power_dbm: the mean power of a subcarrier in dBm.
        noise_dbm: the noise power of a subcarrier in dBm.
        water_filling: whether the subcarriers may share out their power. With False, each has the same.

    Raises:
        InputError: if a parameter is out of its range.

    Example:
        >>> taps = torch.ones(1, 2, 1, dtype=torch.complex128)  # two subcarriers with the gains 4 and 0
        >>> round(ib.Wideband(subcarriers=2, power_dbm=0).value(taps).item(), 4)  # log2(1 + 2 · 4) / 2
        1.585
    """

    subcarriers: int | None = 64
    power_dbm: float = 10.0
    noise_dbm: float = 0.0
    water_filling: bool = True

    quantity = "Rate, bit/s/Hz"
    exact_beams = True
    smooth = True
    _goal = WidebandGoal

    def __post_init__(self) -> None:
        self._check_decibels("power_dbm", "noise_dbm")
        object.__setattr__(self, "water_filling", truth_value("water_filling", self.water_filling))
        if self.subcarriers is not None:
            object.__setattr__(self, "subcarriers", whole_number("subcarriers", self.subcarriers))
            if self.subcarriers > MOST_SUBCARRIERS:
                raise InputError(
                    f"{self.subcarriers:,} subcarriers are past the limit of {MOST_SUBCARRIERS:,}"
                )

    @property
    def rows(self) -> str:  # type: ignore[override]
        """What the rows of H are."""
        return "subcarriers" if self.subcarriers is None else "taps"

    def responses(self, H: Tensor) -> Tensor:
        """The subcarriers' channels (..., N, Nt), from the rows (..., K, Nt)."""
        if self.subcarriers is None:
            return H
        # Taps that are N apart act as one.
        folded = torch.nn.functional.pad(H, (0, 0, 0, -H.shape[-2] % self.subcarriers))
        spectrum: Tensor = torch.fft.fft(folded.unflatten(-2, (-1, self.subcarriers)).sum(-3), dim=-2)
        return spectrum

    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """By the envelope theorem, the gradient with the best beams is the one with them held fixed."""
        precoder = self.best_beams(H) if beams is None else beams
        received = (self.responses(H / math.sqrt(linear(self.noise_dbm))) * precoder.mT).sum(2)
        rates = squared(received).log1p().mean(1) / math.log(2)
        return first_order_only(rates, H) if beams is None else rates

    def best_beams(self, H: Tensor) -> Tensor:
        """Maximum-ratio transmission on each subcarrier."""

        def beams(known: Tensor) -> Tensor:
            responses = self.responses(unit_scale(self) * known.nan_to_num(0, 0, 0))
            powers = linear(self.power_dbm) * self._powers(squared(responses).sum(2))
            return (powers.sqrt()[:, :, None] * matched_beams(responses)).mT

        return held_fixed(beams, H)

    def beam_count(self, K: int) -> int:
        return self.subcarriers or K

    def cut(self, H: Tensor) -> Cut:
        gains = squared(self.responses(unit_scale(self) * H)).sum((1, 3))
        taps = None if self.subcarriers is None else H.shape[2]
        return wideband_cut(gains, taps, H.shape[3], unit_scale(self), self.water_filling)

    def settings(self, K: int) -> dict[str, Any]:
        return super().settings(K) | {
            "subcarriers": self.subcarriers or 0,
            "water_filling": self.water_filling,
        }

    def _powers(self, gains: Tensor) -> Tensor:
        """(n, N) with a mean of 1."""
        if not self.water_filling:
            return torch.ones_like(gains)
        N = gains.shape[1]
        falling, order = gains.sort(descending=True)
        return torch.empty_like(gains).scatter(1, order, N * water_filling(N * falling))
