"""Conjugate gradient with the beams eliminated by uplink-downlink duality, so that they never hold the
phases back.

For the power, the score is the least power itself. For the sum rate, the roots of the uplink powers are
variables beside the phases. It is irsbench's own, and returns only phases.
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import normalize

from ..declaration import solves
from ..iteration import Iterates, State, iterate
from .conjugate_gradient import Score, advance, begin
from .downlink import ITERATIONS, TOLERANCE, Downlink


@solves("sum-rate", "min-power")
def joint_cg(
    channels: Channels,
    *,
    iterations: int = 3 * ITERATIONS,
    tolerance: float = TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """It starts with equal uplink powers."""
    link = Downlink(channels)
    phases = link.start(start, seed)
    yield from finish(link, with_powers(phases, phases.new_ones(len(phases), link.K)), iterations, tolerance)


def with_powers(phases: Tensor, amplitudes: Tensor) -> Tensor:
    """Points (..., M+K). The roots of the powers are scaled so that they curve about as a phase does."""
    return torch.cat([phases, normalize(amplitudes) * phases.shape[-1] ** 0.5], dim=-1)


def finish(link: Downlink, points: Tensor, iterations: int, tolerance: float) -> Iterates:
    """Climb from (n, M+K) points."""

    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        return advance(joint_score(link, rows), state)

    state = begin(joint_score(link, link.rows), points)
    yield from iterate(step, link.rows, state, iterations, tolerance, lambda x: x[:, : -link.K])


def joint_score(link: Downlink, rows: Tensor) -> Score:
    """The sum rate in nats, or minus the logarithm of the power."""
    objective = link.channels.objective

    def score(points: Tensor) -> Tensor:
        H = link.effective(rows, points[..., : -link.K])
        if not objective.maximised:
            return -objective.value(link.noise_amplitude * H.flatten(0, -3)).log().reshape(points.shape[:-1])
        X = normalize(points[..., -link.K :])[..., None] * H
        errors: Tensor = torch.linalg.inv_ex(link.identity + X @ X.mH)[0]
        return -errors.diagonal(dim1=-2, dim2=-1).real.log() @ link.numbers

    return score
