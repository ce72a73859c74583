"""The weighted sum rate of several users."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from irsbench.circle import normalize
from irsbench.numerics.derivatives import first_order_only, held_fixed
from irsbench.problem.objectives.beams import duality
from irsbench.problem.objectives.beams.duality import in_variables, to_variables
from irsbench.problem.objectives.beams.power_allocation import best_uplink_powers
from irsbench.problem.objectives.cuts.capacity import capacity_cut
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.problem.objectives.goal import Declared, Goal
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.units import for_each_user, linear, numbers, unit_scale
from irsbench.problem.part import built_in
from irsbench.support.devices import constant, float64_device
from irsbench.support.errors import InputError


class SumRateGoal(Goal["SumRate"]):
    """A search moves the powers of the dual uplink, from which the beams follow."""

    kind = "sum-rate"
    formula = "maximise the weighted sum of log2(1 + SINR_k) within the power"

    def __init__(self, objective: "SumRate", declared: Declared) -> None:
        super().__init__(objective, declared)
        if objective.weights and set(objective.weights) != {1}:
            self.quantity = self.quantity.replace("Sum rate", "Weighted sum rate")

    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The score is the rate of the dual uplink in nats, with a largest weight of 1."""
        weights = constant(self.objective.user_weights(H.shape[1]), H.real)
        units = normalize(variables)
        weights = weights / weights.max()
        roots = unit_scale(self.objective) * units[:, :, None]
        errors = duality.quick_error_matrix(roots * H)
        slope = 2 * (errors * (weights / duality.diagonal(errors))[:, None]) @ (errors @ (roots * H))
        along = unit_scale(self.objective) * (slope * H.conj()).real.sum(2)
        return -duality.diagonal(errors).log() @ weights, roots * slope, in_variables(along, variables)

    def variables(self, beams: Tensor) -> Tensor:
        """The roots of the uplink powers."""
        return to_variables(beams)

    def quick_beams(self, H: Tensor) -> Tensor:
        """The uplink powers follow the weights."""
        return self.objective._dual_beams(
            H, lambda scaled, weights: (weights / weights.sum()).expand(len(H), -1)
        )

    @property
    def has_constraints(self) -> bool:
        return super().has_constraints or any(numbers("min_rate", self.objective.min_rate or 0))

    def built_in_constraints(self, H: Tensor, beams: Tensor) -> dict[str, Tensor]:
        """Each rate's surplus, as a share of its minimum."""
        if not any(rates := self.objective.minimum_rates(H.shape[1])):
            return {}
        least = constant(rates, H.real)
        reached = duality.sinr(H / math.sqrt(linear(self.objective.noise_dbm)), beams).log1p() / math.log(2)
        return {"the minimum rate of user": (reached - least) / least.where(least > 0, 1)}

    def key(self, K: int) -> list[object]:
        """Without minimum rates it is the key that was released."""
        stated = self.objective.parameters()
        if stated["min_rate"] is None:
            del stated["min_rate"]
        return [K, self.name, self.objective._own_code() or stated]


@built_in
@dataclass(frozen=True)
class SumRate(Objective):
    """Maximise the weighted sum rate Σ weight_k · log2(1 + SINR_k), in bit/s/Hz, with a linear precoder.

    Args:
        power_dbm: the total transmit power in dBm.
        noise_dbm: the noise power at each user in dBm.
        weights: one for each user, none negative. By default they are all 1.
        min_rate: the rate that every user must get in bit/s/Hz, or one for each user.

    Raises:
        InputError: if a parameter is not a number in its range.

    Example:
        >>> H = torch.eye(2, dtype=torch.complex128)[None]
        >>> ib.SumRate(weights=[1, 2]).value(H, beams=H).tolist()
        [3.0]
    """

    power_dbm: float = 10.0
    noise_dbm: float = 0.0
    weights: Sequence[float] | None = None
    min_rate: float | Sequence[float] | None = field(default=None, kw_only=True)

    quantity = "Sum rate, bit/s/Hz"
    smooth = True
    _goal = SumRateGoal

    def __post_init__(self) -> None:
        self._check_decibels("power_dbm", "noise_dbm")
        if self.weights is not None:
            weights = numbers("a weight", self.weights)
            if not any(weights) or min(weights) < 0:
                raise InputError(
                    f"weights must not be negative, and one must be positive; these are {weights}"
                )
            object.__setattr__(self, "weights", weights)
        if self.min_rate is not None:
            rates = numbers("min_rate", self.min_rate)
            if not rates or min(rates) < 0:
                raise InputError(f"min_rate must be one or more rates, none of them negative, not {rates}")
            object.__setattr__(self, "min_rate", rates if len(rates) > 1 else rates[0])

    def minimum_rates(self, K: int) -> tuple[float, ...]:
        """One for each user, in bit/s/Hz."""
        return for_each_user("min_rate", numbers("min_rate", self.min_rate or 0), K)

    def user_weights(self, K: int) -> tuple[float, ...]:
        """One for each user."""
        return for_each_user("weights", tuple(self.weights or [1.0]), K)

    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """By the envelope theorem, the gradient with the best beams is the one with them held fixed."""
        precoder = self.best_beams(H) if beams is None else beams
        sinr = duality.sinr(H / math.sqrt(linear(self.noise_dbm)), precoder)
        # Autocast would take a matrix product to half precision.
        rates = (sinr.log1p() * constant(self.user_weights(H.shape[1]), sinr)).sum(1) / math.log(2)
        return first_order_only(rates, H) if beams is None else rates

    def best_beams(self, H: Tensor) -> Tensor:
        """The uplink powers come from a search over the sets of users that are served."""
        return held_fixed(lambda known: self._dual_beams(known, best_uplink_powers), H)

    def cut(self, H: Tensor) -> Cut:
        """The users get no more than they would as one receiver, with the largest weight for all."""
        return capacity_cut(H, unit_scale(self), max(self.user_weights(H.shape[2])))

    def settings(self, K: int) -> dict[str, object]:
        settings = super().settings(K) | {"weights": np.array(self.user_weights(K))}
        if self.min_rate is not None:
            settings["min_rate"] = np.array(self.minimum_rates(K))
        return settings

    @torch.no_grad()
    def _dual_beams(self, H: Tensor, choose_uplink: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        scaled = unit_scale(self) * H.to(float64_device(H.device)).to(torch.complex128)
        scaled = torch.where(scaled.isfinite().all((1, 2), keepdim=True), scaled, 0)
        uplink = choose_uplink(scaled, constant(self.user_weights(H.shape[1]), scaled.real))
        beams = math.sqrt(linear(self.power_dbm)) * duality.dual_beams(scaled, uplink)
        return beams.to(H.dtype).to(H.device)
