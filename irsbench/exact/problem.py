"""A batch of instances as the engines see it, with the best point and bound known for each.

Engines work on amplitudes (square roots of gains) of rows scaled so that Σ‖b_i‖ = 1 and turned to
their principal axes. This module is the only place that converts between that and true gains.
"""

import math

import torch
from torch import Tensor

from irsbench.channels import Channels
from irsbench.circle import from_phases, nearest, squared
from irsbench.errors import InputError, positive_number
from irsbench.exact.ascent import ascend, project

EPSILON = torch.finfo(torch.float64).eps


def rounding_allowance(M: int, Nt: int, bits: int | None) -> float:
    """What float64 can lose in one bound, as an amplitude of rows with Σ‖b_i‖ = 1.

    A bound sums n terms into each entry of a matrix of order 2r, whose entries are of order 1, and
    factorises it with a backward-stable method. docs/certificates.md has the details.
    """
    terms, rank = (M + 1) * 2 ** ((bits or 1) - 1), min(M + 1, Nt)
    return float(4 * rank * (terms + Nt + 16 * rank + 16) * EPSILON)


def check_tolerance(tol: float, M: int, Nt: int, bits: int | None) -> None:
    """Refuse a tolerance at which the allowance for rounding would leave too little room to finish."""
    least = max(1e-10, 16 * rounding_allowance(M, Nt, bits) * math.sqrt(min(M + 1, Nt)))
    if positive_number("tol", tol) < least:
        raise InputError(f"tol={tol:g} is below what float64 can prove here; use {1.05 * least:.1e} or more")


class Problem:
    """Normalised rows (N, n, r), the incumbents `coefficients` (N, n), and `lower` and `upper` (N,)."""

    def __init__(self, channels: Channels, phases: Tensor, tol: float) -> None:
        self.bits, self.tol = channels.bits, tol
        self.allowance = rounding_allowance(channels.M, channels.Nt, channels.bits)
        rows, self.scale = normalised_rows(channels)
        _, singular, axes = torch.linalg.svd(rows, full_matrices=False)
        self.rows: Tensor = rows @ axes.mH
        # ‖Bᴴu‖² splits over the axes, and those from r on add at most n σ_r² to it.
        self._tails = torch.nn.functional.pad(rows.shape[1] * singular**2, (0, 1))
        self._dropped = torch.zeros_like(self.scale)
        self.coefficients = from_phases(phases)
        self.lower = self._amplitude(self.rows, self.coefficients)
        self.upper = (self.scale > 0).double() * (1 + self.allowance)

    @property
    def open(self) -> Tensor:
        """(N,) bool: the instances that are not certified yet."""
        return self.upper > self.goal()

    def goal(self) -> Tensor:
        """(N,) the amplitude at or below which a bound proves the tolerance."""
        return self.lower * math.sqrt(1 + 0.99 * self.tol)

    def ranks(self) -> Tensor:
        """(N,) the axes needed so that leaving out the rest costs under a tenth of the tolerance."""
        least_gain = 0.25 / self.rows.shape[2]  # Σ‖b_i‖ = 1 guarantees this, even with one bit
        return (self._tails > 0.1 * self.tol * least_gain).sum(1).clamp(min=1)

    def reduce(self, rank: int) -> Tensor:
        """Rows with only their first `rank` axes. From now on, `widen` pays for the others."""
        self._dropped = self._tails[:, rank]
        return self.rows[:, :, :rank].contiguous()

    def widen(self, instance: Tensor, bound: Tensor) -> Tensor:
        """A computed bound for the reduced rows, as a true bound for the whole rows. NaN stays NaN."""
        return ((bound.clamp(min=0) + self.allowance) ** 2 + self._dropped[instance]).sqrt()

    def target(self) -> Tensor:
        """(N,) what a computed bound must not exceed for its cell to be discarded."""
        return (self.goal() ** 2 - self._dropped).clamp(min=0).sqrt() - 1.01 * self.allowance

    def tighten(self, instance: Tensor, bound: Tensor) -> None:
        """Take bounds that were computed over the whole feasible set of the reduced rows."""
        self.upper[instance] = torch.fmin(self.upper[instance], self.widen(instance, bound))

    def offer(self, instance: Tensor, coefficients: Tensor, polish: bool = False) -> None:
        """Keep feasible (K, n) coefficients of distinct instances where they beat the incumbents."""
        rows = self.rows[instance]
        amplitude = self._amplitude(rows, coefficients)
        better = amplitude > self.lower[instance]
        self.lower[instance[better]] = amplitude[better]
        self.coefficients[instance[better]] = coefficients[better]
        if polish and better.any():
            self.polish(instance[better])

    def polish(self, instance: Tensor) -> None:
        """Climb from the incumbents to local optima."""
        for _ in range(40):
            rows, before = self.rows[instance], self.lower[instance]
            beams = self.coefficients[instance, None] @ rows.conj()
            self.offer(instance, self.climb(rows, beams[:, None], steps=15))
            instance = instance[self.lower[instance] > before * (1 + 1e-3 * self.tol)]
            if not len(instance):
                break

    def climb(self, rows: Tensor, beams: Tensor, steps: int) -> Tensor:
        """The best (K, n) coefficients after a local search from each of the (K, starts, 1, r) beams."""
        options = {} if self.bits is None else {"momentum": 0.0}
        beams, amplitudes = ascend(rows, beams, lambda z: nearest(z, self.bits), steps, **options)
        best = beams[torch.arange(len(rows), device=rows.device), amplitudes.argmax(1)]
        return nearest(project(rows, best)[:, 0], self.bits)

    @staticmethod
    def _amplitude(rows: Tensor, coefficients: Tensor) -> Tensor:
        return squared(coefficients.conj()[:, None] @ rows).sum((1, 2)).sqrt()


def normalised_rows(channels: Channels) -> tuple[Tensor, Tensor]:
    """B / Σ‖b_i‖ in complex128, and that sum (N,). All-zero instances stay zero."""
    rows = channels.to(dtype=torch.complex128).cascaded()
    largest = torch.view_as_real(rows).abs().amax((1, 2, 3))
    reflects = ((channels.G != 0).any(2) & (channels.h_r != 0)).any(1)
    if ((largest > 1e130) | ((largest < 1e-130) & ((largest > 0) | reflects)) | largest.isnan()).any():
        raise InputError(
            "the gain of these channels is outside 1e-260 to 1e260, too far for float64; rescale them"
        )
    scale = squared(rows).sum(2).sqrt().sum(1)
    return rows / torch.where(scale > 0, scale, 1)[:, None, None], scale
