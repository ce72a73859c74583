"""The least transmit power that meets every user's SINR target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.constants import SLACK, sum_rounding
from irsbench.numerics.derivatives import first_order_only, held_fixed
from irsbench.problem.objectives.beams import duality
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.problem.objectives.cuts.targets import harmonic_cuts
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.units import for_each_user, linear, numbers
from irsbench.problem.part import built_in
from irsbench.support.devices import constant, float64_device, has_stopped, returned_to
from irsbench.support.errors import InputError

STEPS = 90
HOPELESS = 1e22  # times the power that a user would need alone; float64 cannot tell more from infinity
LARGEST_TARGET_DB = 150


class MinPowerGoal(Goal["MinPower"]):
    """The beams that meet the targets are exact, so a search moves only the surface."""

    kind = "min-power"
    column = "needed_dbm"
    formula = "minimise the power of the beams, with every SINR_k at its target"
    in_decibels = True

    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The score is minus the logarithm of the least power."""
        scale = 1 / math.sqrt(linear(self.objective.noise_dbm))
        targets = constant(self.objective.targets(H.shape[1]), H.real)
        powers, errors, prices, feasible = least_uplink_powers(scale * H, targets)
        roots = scale * powers.sqrt()[:, :, None]
        total = powers.sum(1)
        slope = 2 * roots * ((errors * (prices / total[:, None])[:, None]) @ (errors @ (roots * H)))
        return torch.where(feasible, -total.log(), -math.inf), slope * feasible[:, None, None], variables

    def best_value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        return self.objective.value(H)

    def check_beams(self, H: Tensor, beams: Tensor) -> tuple[Tensor, list[str]]:
        """Beams that miss a target by a rounding's worth are scaled up until they meet it."""
        H = H / math.sqrt(linear(self.objective.noise_dbm))
        targets = constant(self.objective.targets(H.shape[1]), H.real)
        received = squared(H @ beams)
        surplus = (duality.diagonal(received) / targets - duality.off_diagonal(received).sum(2)).amin(1)
        reached, user = (duality.sinr(H, beams) / targets).min(1)
        missed = (reached < 1 - SLACK) | (surplus <= 0)
        users = user.tolist()
        shortfalls_db = (-10 * reached.log10()).tolist()
        faults = [""] * len(H)
        for at in missed.nonzero()[:, 0].tolist():
            faults[at] = f"user {users[at]} misses its SINR target by {shortfalls_db[at]:.3g} dB"
        return beams / torch.where(missed, 1, surplus.clamp(max=1)).sqrt()[:, None, None], faults

    def built_in_constraints(self, H: Tensor, beams: Tensor) -> dict[str, Tensor]:
        """The targets, which a search for the beams must meet beside a subclass's own constraints."""
        reached = duality.sinr(H / math.sqrt(linear(self.objective.noise_dbm)), beams)
        return {
            "the SINR target of user": (reached / constant(self.objective.targets(H.shape[1]), reached)).log()
        }

    def shown(self, values: Tensor) -> Tensor:
        return 10 * values.log10()


@built_in
@dataclass(frozen=True)
class MinPower(Objective):
    """Minimise the total transmit power, in mW, while every user has its SINR target.

    Where the targets cannot be met, the value is infinite and the precoder is NaN.

    Args:
        sinr_db: one target in dB, or one for each user.
        noise_dbm: the noise power at each user in dBm.

    Raises:
        InputError: if a parameter is not a number in its range.

    Example:
        >>> H = torch.eye(2, dtype=torch.complex128)[None]
        >>> round(ib.MinPower(sinr_db=[10, 20]).value(H).item(), 6)
        110.0
    """

    sinr_db: float | Sequence[float] = 10.0
    noise_dbm: float = 0.0

    quantity = "Power, dBm"
    maximised = False
    smooth = True
    _goal = MinPowerGoal

    def __post_init__(self) -> None:
        self._check_decibels("noise_dbm")
        targets = numbers("sinr_db", self.sinr_db)
        if not targets or max(map(abs, targets)) > LARGEST_TARGET_DB:
            raise InputError(
                f"sinr_db must be one or more numbers within ±{LARGEST_TARGET_DB}, not {targets}"
            )
        object.__setattr__(self, "sinr_db", targets if len(targets) > 1 else targets[0])

    def targets(self, K: int) -> tuple[float, ...]:
        """One for each user, linear."""
        return tuple(map(linear, for_each_user("sinr_db", numbers("sinr_db", self.sinr_db), K)))

    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        if beams is not None:
            return squared(beams).sum((1, 2))
        return first_order_only(returned_to(H.device, self._solve(H)[1].sum(1)).to(H.real.dtype), H)

    def best_beams(self, H: Tensor) -> Tensor:
        units, powers = self._solve(H.detach())
        beams = units * powers.where(powers.isfinite(), math.nan).sqrt()[:, None]
        return beams.to(H.dtype).to(H.device)

    def cut(self, H: Tensor) -> Cut:
        """It says something only where the targets are high: Σ 1 / (1 + target) must be below 1."""
        errors = 1 / (1 + constant(self.targets(H.shape[2]), H.real))
        room = (1 - sum_rounding(len(errors)) - errors.sum()).clamp(min=0)
        scales = (errors / linear(self.noise_dbm)).sqrt()[:, None].expand(H.shape[2:])
        return Cut(harmonic_cuts(scales * H) * scales.flatten(), ceiling=lambda c: c / room)

    def settings(self, K: int) -> dict[str, object]:
        return super().settings(K) | {"sinr": np.array(self.targets(K))}

    def _solve(self, H: Tensor) -> tuple[Tensor, Tensor]:
        """Unit beams, and powers that are differentiable in H. The beams' own change is of second order."""
        scaled = H.to(float64_device(H.device)).to(torch.complex128) / math.sqrt(linear(self.noise_dbm))
        targets = constant(self.targets(H.shape[1]), scaled.real)

        def best_directions(known: Tensor) -> Tensor:
            uplink = least_uplink_powers(known, targets)
            return duality.directions(known, uplink.powers).nan_to_num() * uplink.feasible[:, None, None]

        units = held_fixed(best_directions, scaled)
        powers = duality.downlink_powers(scaled, units, targets)
        feasible = ((units != 0).any(1) & (powers > 0)).all(1, keepdim=True)
        return units, torch.where(feasible, powers, math.inf)


class Uplink(NamedTuple):
    """(n, K) powers λ, their error matrices E, and (n,) whether they meet the targets.

    The total power changes by −tr(E diag(`prices`) E · d(X Xᴴ)) with the channels.
    """

    powers: Tensor
    errors: Tensor
    prices: Tensor
    feasible: Tensor


def too_many_users(targets: Tensor, Nt: int) -> Tensor:
    """The errors 1 / (1 + SINR) add up to tr E, which is above K − Nt whatever the channels and powers are.

    The terms SINR / (1 + SINR) would say the same, but at high targets they round to 1.
    """
    return (1 / (1 + targets)).sum() <= len(targets) - Nt


def least_uplink_powers(H: Tensor, targets: Tensor, steps: int = STEPS) -> Uplink:
    """For fixed receivers the targets are linear in 1 / λ. Solving that in turn is Newton's method.

    The powers rise from those that each user would need alone, without end if the targets cannot be met.
    """
    alone = targets / squared(H).sum(2)
    feasible = (alone.isfinite() & (alone > 0)).all(1) & ~too_many_users(targets, H.shape[2])
    powers = torch.where(feasible[:, None], alone, 1)
    for step in range(steps):
        errors, receivers = duality.errors_and_receivers(powers.sqrt()[:, :, None] * H)
        system = torch.diag_embed(targets * duality.diagonal(errors) ** 2) - duality.off_diagonal(
            squared(errors)
        )
        ratios = torch.linalg.solve_ex(system, squared(receivers).sum(2))[0]
        feasible = feasible & ((ratios > 0) & (powers < HOPELESS * alone * ratios)).all(1)
        moving = feasible[:, None] & (ratios < 1 - 1e-10).any(1, keepdim=True)
        if step == steps - 1 or has_stopped(moving, step):
            break
        powers = torch.where(moving, powers / ratios, powers)
    return Uplink(powers, errors, torch.linalg.solve_ex(system.mT, powers)[0], feasible)
