"""The weighted sum rate of several users."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.devices import float64_device
from irsbench.errors import InputError
from irsbench.problem.objectives import duality
from irsbench.problem.objectives.base import SLACK, Objective, for_each_user, linear, numbers
from irsbench.problem.objectives.power_allocation import best_uplink_powers


@dataclass(frozen=True)
class SumRate(Objective):
    """Maximise Σ weight_k · log2(1 + SINR_k), in bit/s/Hz, with linear beams of total power `power_dbm`.

    The weights are all 1 by default.
    """

    power_dbm: float = 10.0
    noise_dbm: float = 0.0
    weights: Sequence[float] | None = None

    name, quantity, in_decibels = "sum-rate", "Sum rate, bit/s/Hz", False
    formula = "maximise the weighted sum of log2(1 + SINR_k) within the power"

    def __post_init__(self) -> None:
        self._check_decibels("power_dbm", "noise_dbm")
        if self.weights is not None:
            weights = numbers("a weight", self.weights)
            if not any(weights) or min(weights) < 0:
                raise InputError(
                    f"weights must not be negative, and one must be positive; these are {weights}"
                )
            object.__setattr__(self, "weights", weights)

    def user_weights(self, K: int) -> tuple[float, ...]:
        """One for each user."""
        return for_each_user("weights", tuple(self.weights or [1.0]), K)

    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """By the envelope theorem, the gradient with the best beams is the one with them held fixed."""
        beams = self.best_beams(H) if beams is None else beams
        sinr = duality.sinr(H / math.sqrt(linear(self.noise_dbm)), beams)
        return sinr.log1p() @ sinr.new_tensor(self.user_weights(H.shape[1])) / math.log(2)

    @torch.no_grad()
    def best_beams(self, H: Tensor) -> Tensor:
        scaled = H.to(float64_device(H.device)).to(torch.complex128) * math.sqrt(
            linear(self.power_dbm - self.noise_dbm)
        )
        known = scaled.isfinite().all((1, 2), keepdim=True)
        scaled = torch.where(known, scaled, 0)
        uplink = best_uplink_powers(scaled, scaled.real.new_tensor(self.user_weights(H.shape[1])))
        units = duality.directions(scaled, uplink)
        heard = uplink[:, :, None] * squared(scaled @ units)
        targets = duality.diagonal(heard) / (1 + duality.off_diagonal(heard).sum(1))
        amplitudes = normalize(
            duality.downlink_powers(scaled, units, targets).nan_to_num().clamp(min=0).sqrt()
        )
        return (math.sqrt(linear(self.power_dbm)) * units * amplitudes[:, None]).to(H.dtype).to(H.device)

    def settings(self, K: int) -> dict[str, object]:
        return {
            "power": linear(self.power_dbm),
            "noise": linear(self.noise_dbm),
            "weights": np.array(self.user_weights(K)),
        }

    def check_beams(self, H: Tensor, beams: Tensor) -> tuple[Tensor, list[str]]:
        limit = linear(self.power_dbm)
        used = squared(beams).sum((1, 2)) / limit
        faults = [
            f"the beams exceed the power of {limit:.6g} mW by {share - 1:.2%}" if share > 1 + SLACK else ""
            for share in used.tolist()
        ]
        return beams / used.clamp(min=1).sqrt()[:, None, None], faults
