"""The one batched ascent: L-BFGS on independent problems, with one evaluation an iteration."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import torch
from torch import Tensor

Slope: TypeAlias = Callable[[Tensor], tuple[Tensor, Tensor]]
"""Points (N, d) to their values (N,) and gradients (N, d)."""

PopulationSlope: TypeAlias = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""From some instances (n,) and their points (n, S, d), to the values (n, S) and gradients (n, S, d)."""

ARMIJO = 1e-4  # the share of its predicted gain that a step must reach
WINDOW = 5  # steps between two tests for convergence, each of which waits for the device
TOLERANCE = 1e-11
MEMORY = 6
KINK_MEMORY = 16
KINK_SHRINK = 0.9


class Correction(NamedTuple):
    """What L-BFGS remembers of one step. Where the weight is 0, the step is ignored."""

    move: Tensor
    gradient_change: Tensor
    weight: Tensor
    """1 / (move · gradient_change)"""


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(1, keepdim=True)


class Ascent:
    """`point` and `value` are the best so far.

    A step that fails is tried shorter by the next call of `step`. With `kinks`, the function may have edges,
    as a minimum has. A failed step has then usually crossed one, so its change of gradient is remembered too.
    """

    def __init__(
        self, slope: Slope, start: Tensor, first_step: float, memory: int = MEMORY, kinks: bool = False
    ) -> None:
        self._slope = slope
        self._kinks = kinks
        self.point = start
        value, gradient = slope(start)
        self.value = value.nan_to_num(nan=-torch.inf, neginf=-torch.inf)
        self._gradient = gradient.nan_to_num()
        # The inverse Hessian starts as a multiple of I, which moves no variable further than `first_step`.
        self._scale = first_step / (self._gradient.abs().amax(1, keepdim=True) + 1e-30)
        self._step_length = torch.ones_like(self._scale)
        self._corrections: deque[Correction] = deque(maxlen=memory)

    def restate(self) -> None:
        """Evaluate the point again, after the function has changed a little."""
        self.value, self._gradient = self._slope(self.point)
        self._step_length = torch.ones_like(self._step_length)

    def keep(self, index: Tensor) -> None:
        """Go on with some of the problems."""
        self.point = self.point[index]
        self.value = self.value[index]
        self._gradient = self._gradient[index]
        self._scale = self._scale[index]
        self._step_length = self._step_length[index]
        kept = [Correction(*(part[index] for part in correction)) for correction in self._corrections]
        self._corrections = deque(kept, self._corrections.maxlen)

    def step(self) -> Tensor:
        """One iteration. Returns the (N,) gain that it predicted."""
        move = self._step_length * self._direction()
        value, gradient = self._slope(self.point + move)
        predicted_gain = _dot(move, self._gradient)
        satisfies_armijo = (value - self.value)[:, None] >= ARMIJO * predicted_gain
        self._remember(move, gradient, predicted_gain, satisfies_armijo)

        longer = (4 * self._step_length).clamp(max=1)
        self._step_length = torch.where(satisfies_armijo, longer, self._step_length / 4)
        self.point = self.point + satisfies_armijo * move
        self.value = torch.where(satisfies_armijo[:, 0], value, self.value)
        self._gradient = torch.where(satisfies_armijo, gradient, self._gradient)
        return predicted_gain[:, 0]

    def _remember(self, move: Tensor, gradient: Tensor, predicted_gain: Tensor, accepted: Tensor) -> None:
        """Update the inverse Hessian. It stays positive definite only if move · gradient_change > 0."""
        gradient_change = (self._gradient - gradient).nan_to_num(0, 0, 0)
        curvature = _dot(move, gradient_change)
        squared_change = _dot(gradient_change, gradient_change)
        usable = (accepted | self._kinks) & (curvature > 1e-6 * predicted_gain) & (squared_change > 0)
        self._corrections.append(Correction(move, gradient_change, torch.where(usable, 1 / curvature, 0)))
        # Barzilai and Borwein's scale. Where a good step met no curvature, the next one is twice as long.
        scale = torch.where(usable, curvature / squared_change, torch.where(accepted, 2, 1) * self._scale)
        if self._kinks:  # an edge has any curvature, and would shrink the steps along it too
            scale = scale.maximum(KINK_SHRINK * self._scale)
        self._scale = scale.clamp(max=1e30)

    def _direction(self) -> Tensor:
        """The inverse Hessian times the gradient, by the two-loop recursion."""
        direction = self._gradient
        shares = []
        for move, gradient_change, weight in reversed(self._corrections):
            shares.append(weight * _dot(move, direction))
            direction = direction.addcmul(shares[-1], gradient_change, value=-1)
        direction = self._scale * direction
        for (move, gradient_change, weight), share in zip(self._corrections, reversed(shares), strict=True):
            direction = direction.addcmul(share - weight * _dot(gradient_change, direction), move)
        return direction.nan_to_num(0, 0, 0)


class Climbed(NamedTuple):
    """The points (n, S, d), their values (n, S), and whether each instance (n,) has converged."""

    population: Tensor
    values: Tensor
    converged: Tensor


def climb(
    slope: PopulationSlope, population: Tensor, steps: int, tolerance: float = TOLERANCE, **options: Any
) -> Climbed:
    """Where `climbing` ends."""
    *_, reached = climbing(slope, population, steps, tolerance, **options)
    return reached()


def climbing(
    slope: PopulationSlope,
    population: Tensor,
    steps: int,
    tolerance: float = TOLERANCE,
    *,
    kinks: bool = False,
    stop: Callable[[], bool] = lambda: False,
    first_step: float = 1.0,
    memory: int | None = None,
) -> Iterator[Callable[[], Climbed]]:
    """Climb from S points of each of n instances, for at most `steps` steps or until `stop()`.

    An instance has converged, and leaves the batch, once none of its points has expected to gain more than
    `tolerance` for a few steps. That is relative for a value below 1, and absolute otherwise.

    After each step, or once if there is none, it yields a function that gives the present result.
    """
    count, starts, width = population.shape
    active = torch.arange(count, device=population.device)

    def flat_slope(points: Tensor) -> tuple[Tensor, Tensor]:
        values, gradient = slope(active, points.view(-1, starts, width))
        return values.flatten(), gradient.flatten(0, 1)

    memory = memory or (KINK_MEMORY if kinks else MEMORY)
    ascent = Ascent(flat_slope, population.reshape(-1, width), first_step, memory, kinks)
    found = Climbed(
        population.clone(), population.new_empty(count, starts), torch.ones_like(active, dtype=torch.bool)
    )

    def write_back() -> None:
        found.population[active] = ascent.point.view(-1, starts, width)
        found.values[active] = ascent.value.view(-1, starts)

    def reached() -> Climbed:
        write_back()
        return found._replace(converged=found.converged.index_fill(0, active, False))

    moving = torch.zeros_like(ascent.value, dtype=torch.bool)
    for number in range(1, steps + 1):
        if stop() or not len(active):
            break
        if number > 1:
            yield reached
        moving |= ascent.step() > tolerance * ascent.value.abs().clamp(max=1)
        if number % WINDOW == 0:
            staying = moving.view(-1, starts).any(1)
            if not staying.all():
                write_back()
                active = active[staying]
                ascent.keep(staying.repeat_interleave(starts).nonzero()[:, 0])
            moving = torch.zeros_like(ascent.value, dtype=torch.bool)
    yield reached
