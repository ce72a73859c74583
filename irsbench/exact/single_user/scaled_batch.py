"""A batch of instances as the engines see it, with the best point and bound known for each.

The score is the amplitude (the root of the gain) of rows scaled so that Σ‖b_i‖ = 1 and turned to their
principal axes. This module is the only place that converts between that and true gains.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.common.circle_form import circle_form
from irsbench.exact.common.rounding import least_gain, normalised_rows, rounding_allowance
from irsbench.exact.search.incumbents import Incumbents, Margin
from irsbench.exact.search.limits import Limits
from irsbench.local.beams import best_point
from irsbench.numerics.alternation import ascend, project, scattered
from irsbench.numerics.constants import MOMENTUM
from irsbench.numerics.race import Stage
from irsbench.numerics.spectra import principal_axes
from irsbench.problem.surfaces.related import phased
from irsbench.problem.surfaces.surface import Surface

STARTS = 8


class LeadingAxes(NamedTuple):
    """Rows (N, n, rank) without their weakest axes, and the margin that pays for those."""

    rows: Tensor
    margin: Margin


class ScaledBatch(Incumbents):
    """Scaled rows (N, n, r) and the incumbents `points` (N, n), which are conjugated coefficients.

    A surface with an exact circle form is replaced by it. For any other, a point's last entry stays 1.

    With `limits`, every new incumbent is polished by a local search for as long as they allow.
    """

    def __init__(self, best: BestSoFar, index: Tensor, limits: Limits | None) -> None:
        channels = best.channels[index]
        coefficients = best.coefficients[index]
        self._best = best
        self.index = index
        self.surface = channels.surface
        self.form = circle_form(channels.surface)
        self.bits = self.form.bits
        self.tol = best.tol
        self._limits = limits
        self._elements = Surface().with_bits(self.bits) if self.form.exact else self.surface
        self._rounding = rounding_allowance(channels.M, channels.Nt, self.bits)
        rows, self._scale = normalised_rows(channels)
        self.points = torch.nn.functional.pad(coefficients.conj(), (0, 1), value=1.0)
        if self.form.exact:
            rows = self.form.rows(rows)
            self.points = self.form.points(coefficients)
        singular, self.axes = principal_axes(rows)
        self.rows: Tensor = rows @ self.axes.mH
        # ‖Bᴴu‖² splits over the axes, and those from r on add at most ‖u‖² σ_r² to it.
        length = rows.shape[1] * (1 if self.form.exact else max(1, self.form.largest) ** 2)
        self._tails = torch.nn.functional.pad(length * singular**2, (0, 1))
        self.lower = _amplitude(self.rows, self.points)
        norms = (self._scale > 0).double() * (1 + self._rounding)
        self.upper = torch.fmin(norms, best.bound[index].sqrt() / self._scale)

    def hand_back(self, nodes: Tensor | None = None) -> None:
        """Give the incumbents and the bounds, as true gains, to the `BestSoFar` that they came from."""
        points = self.form.coefficients(self.points) if self.form.exact else self.points[:, :-1].conj()
        self._best.offer(self.index, points)
        self._best.tighten(self.index, (self._scale * self.upper) ** 2, nodes)

    def goal(self) -> Tensor:
        return self.lower * math.sqrt(1 + 0.99 * self.tol)

    def ranks(self) -> Tensor:
        """(N,) the axes needed so that leaving out the rest costs under a tenth of the tolerance."""
        return (
            (self._tails > 0.1 * self.tol * least_gain(self.surface, self.rows.shape[2])).sum(1).clamp(min=1)
        )

    def leading_axes(self, rank: int) -> LeadingAxes:
        """The rows on their first `rank` axes."""
        return LeadingAxes(self.rows[:, :, :rank].contiguous(), Margin(self._rounding, self._tails[:, rank]))

    def tighten(self, instance: Tensor, bound: Tensor, margin: Margin) -> None:
        """Take bounds that were computed over the whole feasible set."""
        self.upper[instance] = torch.minimum(self.upper[instance], margin.widen(instance, bound))

    def offer(self, instance: Tensor, points: Tensor) -> None:
        self.polish(self.keep_better(instance, points))

    def keep_better(self, instance: Tensor, points: Tensor) -> Tensor:
        """`offer` with no local search. Returns the instances that improved."""
        amplitude = _amplitude(self.rows[instance], points)
        better = (amplitude > self.lower[instance]).nonzero()[:, 0]
        self.lower[instance[better]] = amplitude[better]
        self.points[instance[better]] = points[better]
        return instance[better]

    def search_locally(self) -> None:
        """Give each open instance a good incumbent: the winner of a short race."""
        instance = self.open.nonzero()[:, 0]
        if len(instance):
            rows = self.rows[instance]
            beams = scattered(STARTS * (1 if self.form.exact else 4), rows.shape[2], rows.device)
            self.offer(
                instance, best_point(rows, self._elements, beams.expand(len(rows), -1, -1), [Stage(12, 1)])
            )

    def polish(self, instance: Tensor) -> None:
        """Climb from the incumbents to local optima."""
        respond = phased(self._elements).best_response
        momentum = MOMENTUM if self.surface.states is None else 0.0
        for _ in range(40):
            if not len(instance) or self._limits is None or self._limits.reached():
                break
            rows = self.rows[instance]
            before = self.lower[instance]
            beams = ascend(rows, self.points[instance, None] @ rows.conj(), respond, 15, momentum)[0]
            self.keep_better(instance, respond(project(rows, beams)[:, 0]))
            instance = instance[self.lower[instance] > before * (1 + 1e-3 * self.tol)]


def _amplitude(rows: Tensor, points: Tensor) -> Tensor:
    return squared(points.conj()[:, None] @ rows).sum((1, 2)).sqrt()
