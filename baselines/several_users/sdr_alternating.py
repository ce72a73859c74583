"""The best beams, and the phases by semidefinite relaxation with the beams fixed, in turn.

This is the alternating optimisation for several users of Wu and Zhang, arXiv:1810.03961. With the beams
fixed it maximises the sum of the SINR residuals, none of which may be negative. That relaxation is solved in
low-rank form by an augmented Lagrangian. Of its Gaussian draws, the one whose worst residual is largest is
taken. Where the channels are nearly singular, the fixed beams are huge and allow almost no move. So a few
draws from round the present phases compete with it, by the power that they need.

For max-min fairness it is the alternating method of Xie, Xu and Liu (2020). There the relaxation
maximises the least SINR, and the draw with the largest least SINR is taken.
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import squared

from ..conjugate_gradient import begin, climb
from ..declaration import solves
from ..iteration import ITERATIONS, Iterates, State, Stopping, iterate
from ..random import gaussian
from .downlink import Downlink

# Fewer steps widen its gap at large M, and more hardly narrow it.
COLUMNS = 3
ROUNDS = 3
STEPS = 30
PENALTY = 30.0
SHARPNESS = 30.0
ESCAPES = 4  # draws from round the present phases


@solves("min-power", "max-min")
def sdr_alternating(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = 1e-4,
    samples: int = 100,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """The best precoder and semidefinite relaxation in turn (Wu and Zhang, 2019).

    Args:
        samples: the number of Gaussian draws in each iteration.

    Returns:
        (n, M) phase shifts in radians.
    """
    link = Downlink(channels)
    goal = channels.goal
    draws = gaussian(samples, COLUMNS, seed=seed, like=link.rows)
    stir = 0.1 * gaussian(channels.M + 1, COLUMNS, seed=seed + 1, like=link.rows)
    first = torch.arange(COLUMNS, device=channels.device) == 0

    aim = _LeastSinr(link) if goal.kind == "max-min" else _Residuals(link)

    def effective(rows: Tensor, phases: Tensor) -> Tensor:
        return link.noise_amplitude / link.amplitude * link.effective(rows, phases)

    def merit(rows: Tensor, phases: Tensor) -> Tensor:
        values = goal.best_value(effective(rows, phases).flatten(0, -3))
        return goal.merit(values).view(phases.shape[:-1])

    def drawn(factor: Tensor, count: int) -> Tensor:
        points = draws[:count] @ factor.mT
        return (points[:, :, :-1] * points[:, :, -1:].conj()).angle()

    @link.without_gradients
    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        phases, before = state
        beams = goal.best_beams(effective(rows, phases)) / link.amplitude
        fixed = link.through(rows, beams.nan_to_num())
        u = torch.nn.functional.pad(link.elements.coefficients(phases), (0, 1), value=1.0)
        stirred = u[:, :, None] * (first + stir)
        trials = drawn(_relax(aim, fixed, stirred), samples)
        worst = aim.margins(squared(link.effective(fixed, trials))).amin(2)
        winner = trials.take_along_dim(worst.argmax(1)[:, None, None], dim=1)
        candidates = torch.cat([phases[:, None], winner, drawn(stirred, ESCAPES)], dim=1)
        after, best = merit(rows, candidates).max(1)
        return (candidates.take_along_dim(best[:, None, None], dim=1)[:, 0], after), 1 - before / after

    phases = link.start(start, seed)
    state = phases, merit(link.rows, phases)
    yield from iterate(step, link.rows, state, Stopping(iterations, tolerance), lambda phases: phases)


class _Residuals:
    """The sum of the residuals, none of which may be negative. Received `powers` are (..., K, K)."""

    def __init__(self, link: Downlink) -> None:
        self.K = link.K
        others = 1 - link.identity
        self._targets = link.numbers / link.numbers.mean()
        self._effects = (link.identity - link.numbers[:, None] * others) / link.numbers.mean()

    def margins(self, powers: Tensor) -> Tensor:
        """(..., K) signal − target · (interference + noise), over the mean target."""
        return (powers * self._effects).sum(-1) - self._targets

    def lagrangian(self, powers: Tensor, prices: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Its value (n, 1), its derivative in the powers, and the next prices."""
        margins = self.margins(powers)
        pressure = (prices - PENALTY * margins).clamp(min=0)
        value = (margins - pressure**2 / (2 * PENALTY)).sum(1, keepdim=True)
        return value, (1 + pressure)[:, :, None] * self._effects, pressure


class _LeastSinr:
    """The least SINR, by the exponential method of multipliers. The prices are their logarithms."""

    def __init__(self, link: Downlink) -> None:
        self.K = link.K
        self._own = link.identity

    def margins(self, powers: Tensor) -> Tensor:
        """(..., K) the logarithms of the SINRs."""
        signal, noise = self._heard(powers)
        return (signal / noise).log()

    def lagrangian(self, powers: Tensor, prices: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """As for `_Residuals`."""
        signal, noise = self._heard(powers)
        exponents = prices - SHARPNESS * (signal / noise).log()
        total = exponents.logsumexp(1, keepdim=True)
        effects = self._own / signal[:, :, None] - (1 - self._own) / noise[:, :, None]
        return -total / SHARPNESS, (exponents - total).exp()[:, :, None] * effects, exponents - total

    def _heard(self, powers: Tensor) -> tuple[Tensor, Tensor]:
        return powers.diagonal(dim1=-2, dim2=-1) + 1e-300, 1 + (powers * (1 - self._own)).sum(-1)


def _relax(aim: _Residuals | _LeastSinr, fixed: Tensor, factor: Tensor) -> Tensor:
    """The relaxation's solution V = W Wᴴ as W (n, M+1, columns), from a start."""
    adjoint = fixed.mH.resolve_conj()

    def evaluate(points: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        parts = points.view(*factor.shape[:2], -1)
        shrink = (parts * parts).sum(2, keepdim=True).rsqrt()
        rows = parts * shrink
        received = torch.view_as_complex(rows.unflatten(2, (-1, 2))).mT.bmm(fixed)
        return rows, shrink, received, squared(received).sum(1).view(-1, aim.K, aim.K)

    def slope(points: Tensor) -> tuple[Tensor, Tensor]:
        """The augmented Lagrangian, and its gradient along the spheres of the rows."""
        rows, shrink, received, powers = evaluate(points)
        value, worth, _ = aim.lagrangian(powers, prices)
        pull = (2 * worth.flatten(1)[:, None] * received).bmm(adjoint)
        pull = torch.view_as_real(pull.mT.contiguous()).flatten(2)
        gradient = shrink * pull.addcmul(rows, (pull * rows).sum(2, keepdim=True), value=-1)
        return value, gradient.flatten(1)

    points = torch.view_as_real(factor).flatten(1)
    prices = fixed.real.new_zeros(len(fixed), aim.K)
    for _ in range(ROUNDS):
        points = climb(slope, begin(slope, points), STEPS)[0]
        prices = aim.lagrangian(evaluate(points)[3], prices)[2]
    return torch.view_as_complex(evaluate(points)[0].unflatten(2, (-1, 2)))
