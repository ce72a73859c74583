"""Element-wise search with the beams fixed, and WMMSE for the beams, in turn.

It is the successive refinement of Wu and Zhang, arXiv:1906.03165, applied to the sum rate. On a continuous
surface an element tries twelve turns of its phase, from a half turn down to 0.02 radians.
"""

import torch
from torch import Tensor

from irsbench import Channels

from ..declaration import solves
from ..iteration import Iterates, State, iterate
from ..real_surfaces import choices
from .downlink import TOLERANCE, Downlink, progress

TURNS = 12
PASSES, BEAM_STEPS = 30, 8


@solves("sum-rate")
def elementwise(
    channels: Channels,
    *,
    iterations: int = PASSES,
    tolerance: float = TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """An iteration is one pass over the elements. Returns its own beams."""
    link, surface = Downlink(channels), channels.surface

    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        coefficients, beams, before = state
        fixed = link.through(rows, beams)
        options = choices(surface, coefficients, TURNS)
        received, coefficients = link.combine(fixed, coefficients), coefficients.clone()
        every = torch.arange(len(rows), device=rows.device)
        for element in range(channels.M):
            jumps = options[:, element] - coefficients[:, element, None]
            trials = received[:, None] + (jumps[:, :, None] * fixed[:, None, element]).unflatten(
                2, (link.K, -1)
            )
            best = link.sum_rate(trials).argmax(1)
            received, coefficients[:, element] = trials[every, best], options[every, element, best]
        H = link.combine(rows, coefficients)
        beams = link.wmmse(H, beams, BEAM_STEPS)
        after = link.sum_rate(H @ beams)
        return (coefficients, beams, after), progress(before, after)

    coefficients = surface.mapped(link.start(start, seed))
    state = (
        coefficients,
        link.first_beams(link.combine(link.rows, coefficients)),
        link.numbers.new_zeros(len(channels)),
    )
    yield from iterate(step, link.rows, state, iterations, tolerance, link.answer, parts=2)
