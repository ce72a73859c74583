"""L-BFGS on a batch of independent problems, with one evaluation an iteration and no synchronisation."""

from collections import deque
from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

Slope: TypeAlias = Callable[[Tensor], tuple[Tensor, Tensor]]
"""Points (N, d) to their values (N,) and gradients (N, d)."""

ARMIJO = 1e-4


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(1, keepdim=True)


class Ascent:
    """`point` and `value` are the best so far.

    A step that fails is tried shorter by the next call of `step`.
    """

    def __init__(self, slope: Slope, start: Tensor, first_step: float, memory: int = 6) -> None:
        self._slope, self.point = slope, start
        value, self._gradient = slope(start)
        self.value, self._gradient = (
            value.nan_to_num(nan=-torch.inf, neginf=-torch.inf),
            self._gradient.nan_to_num(),
        )
        self._scale = first_step / (self._gradient.abs().amax(1, keepdim=True) + 1e-30)
        self._length = torch.ones_like(self._scale)
        self._pairs: deque[tuple[Tensor, Tensor, Tensor]] = deque(maxlen=memory)

    def restate(self) -> None:
        """Evaluate the point again, after the function has changed a little."""
        self.value, self._gradient = self._slope(self.point)
        self._length = torch.ones_like(self._length)

    def keep(self, index: Tensor) -> None:
        """Go on with some of the problems. `restate` must follow."""
        self.point, self._scale, self._length = self.point[index], self._scale[index], self._length[index]
        pairs = [(move[index], change[index], inverse[index]) for move, change, inverse in self._pairs]
        self._pairs = deque(pairs, self._pairs.maxlen)

    def step(self) -> Tensor:
        """One iteration. Returns the (N,) gain that it expected."""
        move = self._length * self._direction()
        value, gradient = self._slope(self.point + move)
        promised, change = _dot(move, self._gradient), (self._gradient - gradient).nan_to_num(0, 0, 0)
        better = (value - self.value)[:, None] >= ARMIJO * promised
        curvature, size = _dot(move, change), _dot(change, change)
        curved = better & (curvature > 1e-6 * promised) & (size > 0)
        self._pairs.append((move, change, torch.where(curved, 1 / curvature, 0)))
        self._scale = torch.where(curved, curvature / size, torch.where(better, 2, 1) * self._scale).clamp(
            max=1e30
        )
        self._length = torch.where(better, (4 * self._length).clamp(max=1), self._length / 4)
        self.point, self._gradient = self.point + better * move, torch.where(better, gradient, self._gradient)
        self.value = torch.where(better[:, 0], value, self.value)
        return promised[:, 0]

    def _direction(self) -> Tensor:
        direction, shares = self._gradient, []
        for move, change, inverse in reversed(self._pairs):
            shares.append(inverse * _dot(move, direction))
            direction = direction.addcmul(shares[-1], change, value=-1)
        direction = self._scale * direction
        for (move, change, inverse), share in zip(self._pairs, reversed(shares), strict=True):
            direction = direction.addcmul(share - inverse * _dot(change, direction), move)
        return direction.nan_to_num(0, 0, 0)
