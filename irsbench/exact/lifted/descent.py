"""Choosing the lifted bound's multipliers, by L-BFGS on a soft maximum of the eigenvalues. It only tunes."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.exact.lifted import settings
from irsbench.exact.lifted.bound import Lift, LiftMultipliers
from irsbench.exact.lifted.cells import Conditions
from irsbench.exact.lifted.gradient import pull_back
from irsbench.exact.lifted.monomials import monomials, places, unpacked
from irsbench.exact.lifted.states import Layout, Scales
from irsbench.exact.search.limits import Limits
from irsbench.numerics.ascent import Ascent
from irsbench.numerics.spectra import eigh
from irsbench.support.devices import has_full_float32


class DescentState(NamedTuple):
    """Where the descent of N cells stands."""

    states: Tensor
    heat: Tensor
    """(N,) the temperature to go on with; 0 if more steps would not help."""


class SoftMaximum:
    """The function that L-BFGS lowers. It keeps each cell's `best` state, and that one's `largest`
    eigenvalue."""

    def __init__(self, lift: Lift, scales: Scales, layout: Layout, start: DescentState) -> None:
        dtype = lift.level.dtype
        self._lift = lift
        self._scales = Scales(*(part.to(dtype) for part in scales))
        self._layout = layout
        self.best = start.states.to(dtype)
        self.heat = start.heat.to(dtype)
        self.largest = torch.full_like(self.heat, math.inf)

    def slope(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """Minus the value and the gradient, as `Ascent` wants them. Eigenvalues are in units of σ²."""
        multipliers = self._scales.multipliers(states, self._layout)
        units = self._lift.metric[:, -1]
        form = self._lift.form(multipliers).nan_to_num(1e9).clamp(-1e9, 1e9)
        eigenvalues, vectors = eigh(unpacked(form))
        eigenvalues = eigenvalues / units
        self.best = torch.where(eigenvalues[:, -1:] < self.largest[:, None], states, self.best)
        self.largest = eigenvalues[:, -1].fmin(self.largest)
        # The soft maximum T · log Σ exp(λ/T) has the gradient Σ softmax(λ/T) v vᴴ in the matrix.
        exponents = eigenvalues / self.heat[:, None]
        weights = exponents.softmax(1)
        weights = weights * (weights > 1e-7)  # since subnormal numbers are slow
        self._density: Tensor = (vectors * weights[:, None]) @ vectors.mH
        in_form = (self._density.real + self._density.imag) / -units[:, None]
        in_multipliers = pull_back(self._lift, multipliers, in_form)
        gradient = [
            (part * scale).flatten(1) for part, scale in zip(in_multipliers, self._scales[1:], strict=True)
        ]
        return -self.heat * exponents.logsumexp(1), torch.cat(gradient, dim=1)

    def keep(self, index: Tensor) -> None:
        """Go on with some of the cells."""
        self._lift = self._lift.select(index)
        self._scales = Scales(*(part[index] for part in self._scales))
        self.heat = self.heat[index]
        self.best = self.best[index]
        self.largest = self.largest[index]

    def moments(self) -> Tensor:
        """(N, S, S) the mean of φ φᴴ under the last weights: where the bound takes the best beams to be."""
        products = monomials(self._layout.rank, 3, self.heat.device).products
        cubic = self._density * places(self._layout.rank, 3, self.heat.device).scales
        return cubic[:, products[:, :, None], products[:, None]].sum(1)


def descend(
    rows: Tensor, cell: Conditions, level: Tensor, start: DescentState, tol: float, limits: Limits
) -> tuple[LiftMultipliers, DescentState, Tensor]:
    """One round; also returns the `moments`. A cell stops once it is below its level, or stalls."""
    layout = Layout(*rows.shape[1:])
    scales = Scales.of(rows, cell)
    single = tol > 5e-6 and has_full_float32() and cell.scale.min() > settings.SINGLE_SCALE
    dtype = torch.float32 if single else torch.float64
    soft = SoftMaximum(Lift.of(rows, cell, level, dtype), scales, layout, start)
    ascent = Ascent(soft.slope, soft.best, 0.01, settings.MEMORY)
    active = torch.arange(len(rows), device=rows.device)
    states = start.states.clone()
    heat = start.heat.clone()
    moments = soft.moments()
    # The optimum's own eigenvalue is about 3 times as low as this.
    least = (0.15 * tol * level / cell.scale**2).to(dtype)
    near_stall = settings.NEAR_STALL * (cell.tangent() / settings.SMALL_TANGENT).clamp(max=1)
    for block in range(1, settings.BLOCKS + 1):
        before = soft.largest
        for _ in range(settings.STEPS):
            if limits.seconds_left() > 0:
                ascent.step()
        distance = soft.largest + least[active]
        far = (soft.largest > settings.FAR) & (cell.scale[active] == 1)
        # A cell that has become slow is cooled, which sharpens the maximum. If that cannot help, it stops.
        slow = before - soft.largest < torch.where(far, settings.FAR_STALL, near_stall[active]) * distance
        can_cool = far & (soft.heat > settings.FAR_STALL * distance)
        stopped = (distance <= 0) | (slow & ~can_cool & (block > 2))
        cooler = torch.where(slow, soft.heat / 2, soft.heat).minimum(settings.HEAT * soft.largest)
        soft.heat = cooler.maximum(least[active])
        going = (~stopped).nonzero()[:, 0]
        states[active] = soft.best.double()
        heat[active] = (soft.heat * ~stopped).double()
        moments[active] = soft.moments()
        if not len(going) or block == settings.BLOCKS or limits.seconds_left() <= 0:
            break
        if len(going) < len(active):
            active = active[going]
            soft.keep(going)
            ascent.keep(going)
        ascent.restate()
    return scales.multipliers(states, layout), DescentState(states, heat), moments
