"""The rate of the weakest user."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.derivatives import first_order_only, held_fixed
from irsbench.problem.objectives.beams import duality
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.problem.objectives.cuts.targets import geometric_cut, harmonic_cuts
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.units import linear, unit_scale
from irsbench.problem.part import built_in
from irsbench.support.devices import float64_device, has_stopped

STEPS = 60
LONGEST_STEP = 3.0  # in the logarithm of a power


class MaxMinGoal(Goal["MaxMin"]):
    """The balanced beams are exact, so a search moves only the surface."""

    kind = "max-min"
    formula = "maximise the least log2(1 + SINR_k) within the power"

    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The score is the logarithm of the common SINR."""
        return *self.objective._log_sinr(H), variables

    def best_value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        return self.objective._best_value(H, self.best_beams(H) if beams is None else beams)


@built_in
@dataclass(frozen=True)
class MaxMin(Objective):
    """Maximise the lowest of the users' rates log2(1 + SINR), in bit/s/Hz, with a linear precoder.

    Args:
        power_dbm: the total transmit power in dBm.
        noise_dbm: the noise power at each user in dBm.

    Raises:
        InputError: if a parameter is not a number in its range.

    Example:
        >>> H = torch.eye(2, dtype=torch.complex128)[None]
        >>> ib.MaxMin(power_dbm=10 * math.log10(6)).value(H).round(decimals=9).tolist()
        [2.0]
    """

    power_dbm: float = 10.0
    noise_dbm: float = 0.0

    quantity = "Least rate, bit/s/Hz"
    smooth = True
    _goal = MaxMinGoal

    def __post_init__(self) -> None:
        self._check_decibels("power_dbm", "noise_dbm")

    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        if beams is None:
            return self._best_value(H, self.best_beams(H))
        return duality.sinr(H / math.sqrt(linear(self.noise_dbm)), beams).amin(1).log1p() / math.log(2)

    def best_beams(self, H: Tensor) -> Tensor:
        """They give every user the same SINR, which is the largest that all can have."""
        return held_fixed(self._balanced_beams, H)

    def cut(self, H: Tensor) -> Cut:
        """With one target γ for all, the least power's cut reads 1 + γ ≤ K + 1 / Σ(1/σ_i)."""
        matrices = torch.cat([harmonic_cuts(H), geometric_cut(H)], dim=1)
        return Cut(unit_scale(self) * matrices, float(H.shape[2]), torch.log2)

    def _best_value(self, H: Tensor, best_beams: Tensor) -> Tensor:
        return first_order_only(MaxMin.value(self, H.detach(), best_beams), H, self._gradient)

    def _log_sinr(self, H: Tensor) -> tuple[Tensor, Tensor]:
        """The logarithm of the common SINR, and its gradient in H."""
        scaled = self._scaled(H)
        powers, errors, prices, sinr = balance(scaled)
        roots = powers.sqrt()[:, :, None]
        slope = 2 * unit_scale(self) * roots * ((errors * prices[:, None]) @ (errors @ (roots * scaled)))
        return sinr.log(), slope.nan_to_num(0, 0, 0)

    def _balanced_beams(self, H: Tensor) -> Tensor:
        scaled = self._scaled(H)
        beams = math.sqrt(linear(self.power_dbm)) * duality.dual_beams(scaled, balance(scaled).powers)
        return beams.to(H.dtype).to(H.device)

    def _gradient(self, H: Tensor) -> Tensor:
        """That of the best value. All the users tie for the least rate, so each counts by its multiplier."""
        log_sinr, slope = self._log_sinr(H)
        gradient = slope * log_sinr.sigmoid().nan_to_num()[:, None, None] / math.log(2)
        return (gradient if H.is_complex() else gradient.real).to(H.dtype).to(H.device)

    def _scaled(self, H: Tensor) -> Tensor:
        return unit_scale(self) * H.to(float64_device(H.device)).to(torch.complex128).nan_to_num(0, 0, 0)


class Balance(NamedTuple):
    """(n, K) uplink powers that add up to 1, their error matrices E, and the (n,) least SINR.

    Its logarithm changes by tr(E diag(`prices`) E · d(X Xᴴ)) with the channels.
    """

    powers: Tensor
    errors: Tensor
    prices: Tensor
    sinr: Tensor


def balance(H: Tensor, start: Tensor | None = None, steps: int = STEPS) -> Balance:
    """The uplink powers that make all the SINRs equal, by Newton's method on their logarithms.

    No powers give every user more than the largest SINR of any others, so equal SINRs are optimal.
    """
    count, K, _ = H.shape
    powers = 1 / squared(H).sum(2).clamp(min=1e-300) if start is None else start
    identity = torch.eye(K, device=H.device)
    ones = powers.new_ones(count, K, 1)
    for step in range(steps):
        powers = powers / powers.sum(1, keepdim=True)
        X = powers.sqrt()[:, :, None] * H
        errors, receivers = duality.errors_and_receivers(X)
        error = duality.diagonal(errors)
        signal = (receivers * X.conj()).real.sum(2).clamp(min=0)
        levels = (signal / error).log()
        jacobian = identity - duality.off_diagonal(squared(errors)) / (error * signal)[:, :, None]
        # The last unknown is the common level, and the last equation keeps the total power.
        system = torch.cat([jacobian, -ones], dim=2)
        system = torch.cat([system, torch.nn.functional.pad(powers, (0, 1))[:, None]], dim=1)
        moving = levels.isfinite().all(1) & (levels.amax(1) - levels.amin(1) > 1e-11)
        if step == steps - 1 or has_stopped(moving, step):
            break
        move = torch.linalg.solve_ex(system, torch.nn.functional.pad(-levels, (0, 1)))[0][:, :K]
        move = move * (LONGEST_STEP / move.abs().amax(1, keepdim=True)).clamp(max=1)
        powers = powers * move.nan_to_num(0, 0, 0).where(moving[:, None], 0).exp()
    weights = -torch.linalg.inv_ex(system)[0][:, K, :K]
    return Balance(powers, errors, weights / (error * signal), levels.amin(1).exp())
