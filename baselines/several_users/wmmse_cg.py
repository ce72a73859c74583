"""WMMSE for the beams and manifold conjugate gradient for the phases, in turn.

This is the alternating optimisation of Guo, Liang, Chen and Larsson (2020), arXiv:1912.11999. Their code runs
each half to a tolerance; here each gets a fixed number of steps, so that a batch moves together.
"""

import torch
from torch import Tensor

from irsbench import Channels

from ..declaration import solves
from ..iteration import Iterates, State, iterate
from .conjugate_gradient import climb
from .downlink import ITERATIONS, TOLERANCE, Downlink, progress

BEAM_STEPS, PHASE_STEPS = 4, 4


@solves("sum-rate")
def wmmse_cg(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """Returns its own beams."""
    link = Downlink(channels)

    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        phases, beams, before = state
        fixed = link.through(rows, beams)
        phases = climb(lambda x: link.sum_rate(link.effective(fixed, x)), phases, PHASE_STEPS)[0]
        H = link.effective(rows, phases)
        beams = link.wmmse(H, beams, BEAM_STEPS)
        after = link.sum_rate(H @ beams)
        return (phases, beams, after), progress(before, after)

    phases = link.start(start, seed)
    state = phases, link.first_beams(link.effective(link.rows, phases)), torch.zeros_like(phases[:, 0])
    yield from iterate(step, link.rows, state, iterations, tolerance, link.answer, parts=2)
