"""Damped Newton steps for one user's gain on a nearly lossless multiport, whose ridges make L-BFGS crawl."""

from collections.abc import Callable

import torch
from torch import Tensor

from irsbench.circle import phasor, squared
from irsbench.local.circuit import Circuit
from irsbench.local.landscape import Landscape
from irsbench.numerics.ascent import Climbed
from irsbench.numerics.spectra import eigh
from irsbench.problem.elements.circle import Circle
from irsbench.problem.physics.network import Network
from irsbench.problem.surfaces.accepts import Accepts
from irsbench.problem.surfaces.related import easier

COST = 3  # of a step, in steps of L-BFGS
LEAST_GAIN = 1e-9
CONTINUOUS_LOADS = Accepts((Circle,), (Network,), lambda physics: physics.elements.bits is None)


def suits_newton(landscape: Landscape) -> bool:
    """Whether the problem is of that kind."""
    channels = landscape.channels
    if channels.surface not in CONTINUOUS_LOADS or not channels.goal.grows_with_gain:
        return False
    return bool(easier(channels.surface, channels.M))


def newton_climb(
    landscape: Landscape, phases: Tensor, steps: int, tolerance: float, stop: Callable[[], bool]
) -> Climbed:
    """As `climb`, from (n, S, M) phases, for about as long as so many of its steps."""
    scores, gradient, hessian = _derivatives(landscape, phases)
    damping = torch.ones_like(scores)
    moving = torch.ones_like(scores, dtype=torch.bool)
    for _ in range(steps // COST):
        if stop() or not moving.any():
            break
        # Each curvature counts by its size, so that a step also climbs where the score is convex.
        curvatures, axes = eigh(hessian.nan_to_num(0, 0, 0))
        along_axes = axes.mT @ gradient[..., None] / (curvatures.abs() + damping[..., None])[..., None]
        move = (axes @ along_axes)[..., 0]
        moving &= (move * gradient).sum(2) > max(tolerance, LEAST_GAIN)
        trial = _derivatives(landscape, phases + move)
        better = moving & (trial[0] > scores)
        phases = (phases + move).where(better[..., None], phases)
        scores = trial[0].where(better, scores)
        gradient = trial[1].where(better[..., None], gradient)
        hessian = trial[2].where(better[..., None, None], hessian)
        damping = torch.where(better, damping / 3, 4 * damping).clamp(1e-9, 1e30)
    return Climbed(phases, scores, ~moving.any(1))


def _derivatives(landscape: Landscape, phases: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The logarithm of the gain (n, S), with its gradient and its Hessian in the phases."""
    circuit = Circuit(landscape.channels, phasor(phases))
    gain = squared(circuit.H).sum((1, 2))
    turning = 1j * circuit.coefficients
    leaving = turning * circuit.leaving[:, :, 0] / gain[:, None]
    along_H = (circuit.arriving @ circuit.H.mH)[:, :, 0]
    gradient = 2 * (leaving * along_H).real
    jacobian = leaving[:, :, None] * circuit.arriving
    # A change of one load also changes the waves at the others.
    crossed = leaving[:, :, None] * circuit.transfers * (turning * along_H)[:, None]
    second = crossed + crossed.mT + torch.diag_embed(1j * leaving * along_H)
    hessian = (
        2 * (second + gain[:, None, None] * jacobian @ jacobian.mH).real
        - gradient[:, :, None] * gradient[:, None]
    )
    return (
        gain.log().view(phases.shape[:2]),
        gradient.view(phases.shape),
        hessian.unflatten(0, phases.shape[:2]),
    )
