"""The lifted bound on a cell. It holds for any multipliers.

Let x_i = |b_i f|² / ‖b_i‖², and let p_i be a cubic above √x. Let φ be the quadratic monomials of the beam,
and χ its conjugate times φ. Then on the cell's unit beams, for any level T and any matrices L and N_c,

    Σ |b_i f| − T  ≤  Σ ‖b_i‖ p_i(x_i) − T + ‖L χ‖² + Σ_c condition_c(f) · ‖N_c φ‖².

Filled up with powers of ‖f‖², the right side is a Hermitian form in the cubic monomials. All monomials are
taken of the frame's coordinates g, so that small cells are as well conditioned as large ones.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.exact.lifted.cells import Conditions
from irsbench.exact.lifted.monomials import DEGREES, gram, monomials, places, sides, unpacked
from irsbench.numerics.constants import EPSILON
from irsbench.numerics.spectra import largest_eigenvalue


class LiftMultipliers(NamedTuple):
    """Real numbers that choose a bound. Any values give a valid one, or infinity."""

    contacts: Tensor
    """(N, 2, n) the values of √x at which each row's cubic touches."""
    crossed: Tensor
    """(N, 2, rows of L, len(χ)) its real and imaginary part."""
    local: Tensor
    """(N, C, 2, rows of N, len(φ)) likewise."""


def above_root(contacts: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The (N, n) coefficients, from the constant up, of cubics p that touch √x at a² and b², for a, b > 0.

    With s = a + b and m = ab, p(y²) − y = (y − a)² (y − b)² (y² + 2sy + s² + m) / 2ms³, which is never
    negative for y ≥ 0. As s² ≥ 4m, no coefficient loses digits, even where the points merge.
    """
    a, b = contacts.unbind(1)
    m = a * b
    square = (a + b) ** 2
    cubic = 0.5 / (m * square * (a + b))
    return (
        cubic * m**2 * (square + m),
        cubic * (square * (square - m) + 3 * m**2),
        cubic * (3 * m - 2 * square),
        cubic,
    )


class Lift(NamedTuple):
    """What the forms of N cells are made from."""

    weights: Tensor
    """(N, n) ‖b_i‖."""
    level: Tensor
    """(N,) T."""
    metric: Tensor
    """(N, r, 1) ‖f‖² = Σ metric · |g|²."""
    conditions: Tensor
    """(N, r², 2C) the real parts of the conditions' matrices, then the imaginary parts."""
    powers: tuple[tuple[Tensor, Tensor], ...]
    """For each degree k, the `sides` of the vectors v_i with x_i^k = |v_i · monomials|²."""

    @staticmethod
    def of(rows: Tensor, cell: Conditions, level: Tensor, dtype: torch.dtype = torch.float64) -> "Lift":
        """From complex rows (N, n, r)."""
        axes = cell.axes()
        powers = []
        directions = normalize(rows) @ axes
        metric = squared(axes).sum(1)
        plain = torch.ones_like(directions[:, :, :1])
        for degree in DEGREES:
            first, rest, counts, _ = monomials(rows.shape[2], degree, rows.device)
            plain = plain.index_select(2, rest) * directions.index_select(2, first)
            powers.append(sides((counts * torch.stack([plain.real, plain.imag], dim=1)).to(dtype)))
        matrices = cell.forms(axes).flatten(2)
        conditions = torch.cat([matrices.real, matrices.imag], dim=1).mT
        parts = squared(rows).sum(2).sqrt(), level, metric[:, :, None], conditions
        weights, level, metric, conditions = (part.to(dtype) for part in parts)
        return Lift(weights, level, metric, conditions, tuple(powers))

    def select(self, index: Tensor) -> "Lift":
        """Some of the cells."""
        weights, level, metric, conditions = (part[index] for part in self[:4])
        return Lift(weights, level, metric, conditions, tuple((a[index], b[index]) for a, b in self.powers))

    def form(self, multipliers: LiftMultipliers) -> Tensor:
        """(N, D, D) the right side, over monomials that are scaled so that their squares add up to ‖g‖⁶."""
        rank = self.metric.shape[1]
        device = self.level.device
        constant, *others = (self.weights * part for part in above_root(multipliers.contacts))
        form = (constant.sum(1) - self.level)[:, None]
        for degree, weights, (left, right) in zip(DEGREES, others, self.powers, strict=True):
            own = (left.mT @ (torch.cat([weights, weights], dim=1)[:, :, None] * right)).flatten(1)
            form = own.index_add_(
                1, places(rank, degree, device).diagonal, (self.metric * form[:, None]).flatten(1)
            )
        cubic = places(rank, 3, device)
        local = gram(multipliers.local)
        local = self.conditions @ torch.cat([local, local.mT], dim=1).flatten(2)
        form.index_add_(1, cubic.product, local.flatten(1))
        form.index_add_(1, cubic.crossed, gram(multipliers.crossed).flatten(1))
        return form.reshape(-1, *cubic.scales.shape) * cubic.scales.to(form.dtype)

    def rounding(self, cell: Conditions, multipliers: LiftMultipliers) -> Tensor:
        """(N,) what float64 can lose in the largest eigenvalue: a share of the norms of all the terms."""
        lengths = self.powers[0][0].unflatten(1, (2, -1)).square().sum((1, 3))
        terms = torch.stack(
            [part.abs() * lengths**k for k, part in enumerate(above_root(multipliers.contacts))]
        )
        size = (self.weights * terms).sum((0, 2)) + self.level.abs()
        local = multipliers.local.flatten(2).square().sum(2) * (1 + cell.matrix.flatten(2).norm(dim=2))
        size += multipliers.crossed.flatten(1).square().sum(1) + local.sum(1)
        return size.mul(8 * (sum(self.powers[-1][0].shape[1:]) + 64) * EPSILON)


def lifted_bound(rows: Tensor, cell: Conditions, level: Tensor, multipliers: LiftMultipliers) -> Tensor:
    """An amplitude (N,) that no beam of the cell exceeds.

    The form is at most λmax · ‖g‖⁶, and on the frame's unit beams 1 ≤ ‖g‖² ≤ floor + (1 − floor) / σ².
    """
    lift = Lift.of(rows, cell, level)
    floor = cell.floor[:, 0]
    form = lift.form(multipliers)
    rounding = lift.rounding(cell, multipliers)
    valid = (form.sum((1, 2)) + rounding).isfinite() & (multipliers.contacts > 0).flatten(1).all(1)
    largest = largest_eigenvalue(unpacked(torch.where(valid[:, None, None], form, 0))) + rounding
    outside = 1 - floor + 32 * EPSILON  # the centre's length is 1 only up to rounding, which widens the cap
    stretch = torch.where(largest > 0, (floor + outside / cell.scale**2) ** 3, 1)
    return torch.where(valid, level + stretch * largest, math.inf)
