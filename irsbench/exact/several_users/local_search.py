"""Good points for several users: a race of L-BFGS runs over the phases and the uplink powers together."""

import math

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.exact.numerics.circle_form import circle_form
from irsbench.exact.numerics.lbfgs import Ascent
from irsbench.exact.search.limits import Limits
from irsbench.exact.several_users.criterion import Criterion
from irsbench.problem.surfaces.surface import Surface
from irsbench.randomness import Draws

STAGES = ((25, 6), (40, 6), (200, 1))  # steps, and the factor by which the field then shrinks
DISCRETE_FIELD = 32  # rounding reorders the field, so more of it is kept
FLIPS = 12  # of the most promising single changes, tried at once on a discrete surface


class LocalSearch:
    """On `rows` (N, K, n, Nt). A point is M phases and K roots of powers; there are S for each instance."""

    def __init__(self, rows: Tensor, surface: Surface, criterion: Criterion, limits: Limits) -> None:
        self._surface, self._criterion, self._limits = surface, criterion, limits
        self._rows, self._users, self._M = rows.transpose(1, 2).flatten(2), rows.shape[1], rows.shape[2] - 1

    def random_points(self, count: int, seed: int) -> Tensor:
        """(N, S, M+K), the same for each instance. Each start favours its own random set of users."""
        draws = Draws((seed,), [0], self._rows.device)
        phases, chances = (
            math.tau * draws.uniform("phases", count, self._M),
            draws.uniform("users", count, self._users + 1),
        )
        amplitudes = torch.where(chances[..., 1:] < 0.3 + chances[..., :1], 1.0, 0.02)
        return torch.cat(
            [phases, amplitudes / amplitudes.norm(dim=2, keepdim=True) * self._M**0.5], dim=2
        ).expand(len(self._rows), -1, -1)

    def race(self, points: Tensor) -> Tensor:
        """(N, S', M) allowed coefficients of the few best after the race."""
        discrete = self._surface.states is not None
        for steps, shrink in STAGES[: 2 if discrete else 3]:
            points, scores = self._climb(points, steps)
            points = _best(points, scores, max(DISCRETE_FIELD if discrete else 2, points.shape[1] // shrink))
        coefficients = self._surface.mapped(points[..., : self._M])
        return (
            self.refine(coefficients, points[..., self._M :])
            if discrete
            else _best(coefficients, scores.sort(descending=True).values[:, : points.shape[1]], 2)
        )

    def polish(self, coefficients: Tensor, amplitudes: Tensor) -> Tensor:
        """(N, S, M) coefficients climbed to local optima, from (N, S, K) roots of powers."""
        if self._surface.states is not None:
            return self.refine(coefficients, amplitudes)
        points = torch.cat([self._surface.snap(coefficients)[0], amplitudes * self._M**0.5], dim=2)
        return self._surface.coefficients(self._climb(points, STAGES[-1][0])[0][..., : self._M])

    def refine(self, coefficients: Tensor, amplitudes: Tensor) -> Tensor:
        """Change states while that helps. The gradient picks the changes, and each is then evaluated."""
        assert self._surface.states is not None
        states = self._surface.states.to(coefficients.device)
        for _ in range(4 * self._M):
            H = self._channels(coefficients)
            score, slope, _ = self._evaluate(H, amplitudes)
            jumps = states - coefficients[..., None]
            promise = ((slope.conj() @ self._rows[:, :-1].mT)[..., None] * jumps).real.masked_fill(
                jumps.abs() < 1e-12, -math.inf
            )
            promise, state = promise.max(3)
            element = promise.topk(min(FLIPS, self._M)).indices
            jump = jumps.take_along_dim(state[..., None], dim=3)[..., 0].take_along_dim(element, dim=2)
            every = torch.arange(len(H), device=H.device)[:, None, None]
            changes = jump[..., None] * self._rows[every, element]
            each = torch.eye(element.shape[2], dtype=H.dtype, device=H.device)
            moves = torch.cat([each, each.cumsum(0)[1::2]])  # one change, or the first few together
            trials = (H[:, :, None] + moves @ changes).flatten(1, 2)
            scores = self._evaluate(trials, amplitudes.repeat_interleave(len(moves), 1))[0]
            best, move = scores.unflatten(1, (-1, len(moves))).max(2)
            better = best > score + 1e-12
            if not better.any() or self._limits.seconds_left() <= 0:
                break
            coefficients = coefficients.scatter_add(2, element, moves[move] * jump * better[..., None])
        return self._surface.snap(coefficients)[1]

    def _on_curve(self, phases: Tensor) -> tuple[Tensor, Tensor]:
        """Coefficients, and their derivatives in the phases.

        For a list of states, a circle round them stands in.
        """
        surface, turn = self._surface, phasor(phases)
        if surface.curve is None or surface.ideal:
            form = circle_form(surface)
            return form.centre + abs(form.radius) * turn, 1j * abs(form.radius) * turn
        slope = (surface.curve.amplitude(phases + 1e-5) - surface.curve.amplitude(phases - 1e-5)) / 2e-5
        coefficients = surface.coefficients(phases)
        return coefficients, 1j * coefficients + slope * turn

    def _channels(self, coefficients: Tensor) -> Tensor:
        return coefficients @ self._rows[:, :-1] + self._rows[:, -1:]

    def _evaluate(self, H: Tensor, amplitudes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """`Criterion.climb` for (N, S, K·Nt) channels."""
        score, slope, along = self._criterion.climb(
            H.flatten(0, 1).unflatten(1, (self._users, -1)), amplitudes.flatten(0, 1)
        )
        return score.reshape(H.shape[:2]), slope.reshape(H.shape), along.reshape(amplitudes.shape)

    def _climb(self, points: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        def slope(flat: Tensor) -> tuple[Tensor, Tensor]:
            phases, amplitudes = flat.reshape(points.shape).split([self._M, self._users], dim=2)
            coefficients, tangents = self._on_curve(phases)
            score, in_channels, in_amplitudes = self._evaluate(self._channels(coefficients), amplitudes)
            in_phases = ((in_channels.conj() @ self._rows[:, :-1].mT) * tangents).real
            return score.flatten(), torch.cat([in_phases, in_amplitudes], dim=2).flatten(0, 1)

        ascent = Ascent(slope, points.flatten(0, 1), first_step=1.0)
        for _ in range(steps):
            if (
                self._limits.seconds_left() <= 0
                or not (ascent.step() > 1e-11 * ascent.value.abs().clamp(max=1)).any()
            ):
                break
        return ascent.point.reshape(points.shape), ascent.value.reshape(points.shape[:2])


def _best(points: Tensor, scores: Tensor, count: int) -> Tensor:
    return points.take_along_dim(scores.topk(min(count, points.shape[1])).indices[..., None], dim=1)
