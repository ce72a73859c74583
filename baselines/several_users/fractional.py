"""Fractional programming, with a prox-linear step for the beams and a gradient step for the phases.

This is Algorithm 2 of Guo, Liang, Chen and Larsson (2020), arXiv:1912.11999. As there, a step of the
phases is judged by the rate after the beams have followed it. An iteration tries three lengths at once, in
place of their backtracking from a fixed length.
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import squared

from ..declaration import solves
from ..iteration import Iterates, State, iterate
from .conjugate_gradient import slope
from .downlink import ITERATIONS, TOLERANCE, Downlink, progress

LENGTHS = (2.0, 1.0, 0.3, 0.0)  # times the last one; with 0 only the beams move
ARMIJO = 0.4


@solves("sum-rate")
def fractional(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """Returns its own beams."""
    link = Downlink(channels)
    factors = link.numbers.new_tensor(LENGTHS)

    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        phases, beams, previous, momentum, length = state
        fixed = link.through(rows, beams)
        before, gradient = slope(lambda x: link.sum_rate(link.effective(fixed, x)), phases)
        lengths = factors * length / (gradient.abs().amax(1, keepdim=True) + 1e-300)
        trials = phases[:, None] + lengths[:, :, None] * gradient[:, None]
        H, faster = link.effective(rows, trials), (1 + (1 + 4 * momentum**2).sqrt()) / 2
        ahead = beams + ((momentum - 1) / faster)[:, :, None] * (beams - previous)
        moved = _prox_linear(link, H, beams[:, None], ahead[:, None])
        rates = link.sum_rate(H @ moved)
        enough = rates - before >= ARMIJO * lengths * gradient.square().sum(1, keepdim=True)
        found, first = enough.any(1), enough.int().argmax(1)
        pick = torch.arange(len(rows), device=rows.device), first
        phases = torch.where(found[:, None], trials[pick], phases)
        fresh = torch.where(found[:, None, None], moved[pick], beams)
        length = (length * torch.where(found, factors[first], 0).clamp(min=0.1)[:, None]).clamp(1e-9, 1)
        gained = torch.where(found, progress(before[:, 0], rates[pick]), momentum[:, 0] - 1)
        return (phases, fresh, beams, torch.where(found[:, None], faster, 1), length), gained

    phases = link.start(start, seed)
    beams, ones = link.first_beams(link.effective(link.rows, phases)), torch.ones_like(phases[:, :1])
    yield from iterate(
        step, link.rows, (phases, beams, beams, ones, ones / 2), iterations, tolerance, link.answer, 2
    )


def _prox_linear(link: Downlink, H: Tensor, beams: Tensor, ahead: Tensor) -> Tensor:
    """A projected gradient step from `ahead`, on the quadratic transform with its auxiliaries set
    at `beams`.
    """
    signal, noise = link.signal_and_noise(H @ beams)
    curvature = link.numbers * squared(signal) / (noise * (noise + squared(signal)))
    gram = H.mH @ (curvature[..., None] * H)
    gradient = H.mH * (link.numbers * signal / noise)[..., None, :] - gram @ ahead
    moved = ahead + gradient / (squared(gram).sum((-2, -1), keepdim=True).sqrt() + 1e-300)
    return moved / squared(moved).sum((-2, -1), keepdim=True).sqrt().clamp(min=1)
