"""Small steps of the loads' reactances, as in Qian and Di Renzo (2021), arXiv:2011.14373.

A Neumann series makes H linear in a change of the reactances, as long as that is small beside the inverse of
‖(Z + jX)⁻¹‖. Every element then changes by the same amount in the complex plane, of which only the reactive
part is kept. They fix the size of that step. Here it is as large as still gains, which needs no tuning.
"""

import torch
from torch import Tensor

from irsbench import Channels, gain
from irsbench.circle import normalize, phasor, squared, unit
from irsbench.local import Circuit
from irsbench.problem.surfaces.related import counterpart

from ..declaration import solves
from ..iteration import WINDOW, Iterates, State, Stopping, iterate
from ..several_users.downlink import progress
from .start import ignoring_the_coupling

LARGEST_SHARE = 0.5  # of the step at which the series stops converging


@solves("gain", surfaces="multiport")
def neumann(channels: Channels, *, iterations: int = 5000, tolerance: float = 1e-6) -> Iterates:
    """Neumann steps of the reactances, from the design that ignores coupling (Qian and Di Renzo, 2021).

    Returns:
        (n, M) radians. On a discrete surface, it takes the states nearest to its result for continuous
        phases.
    """
    elements = channels.elements
    lossless = channels.posed(surface=counterpart(channels.surface)).to(dtype=torch.complex128).clone()

    def step(some: Channels, state: State) -> tuple[State, Tensor]:
        phases, before, share, direction = state
        circuit = Circuit(some, phasor(phases)[:, None])
        # With x = cot(θ/2) for the reactance over the reference, a load reflects (jx − 1) / (jx + 1).
        gaps = 1 - circuit.coefficients
        slopes = 0.5j * gaps.square() * circuit.leaving[:, :, 0] * (circuit.arriving @ circuit.H.mH)[:, :, 0]
        # (Z + jX)⁻¹ over the reference admittance. One power step follows its norm.
        admittances = (torch.diag_embed(gaps) - gaps[:, :, None] * circuit.transfers * gaps[:, None]) / 2
        image = admittances @ direction
        size = share / squared(image).sum((1, 2)).sqrt().clamp(min=1e-9)
        moves = size[:, None] * unit(slopes).real
        trial = 2 * torch.atan2((phases / 2).sin(), (phases / 2).cos() + moves * (phases / 2).sin())
        after = gain(some, trial)
        better = after > before
        share = torch.where(better, (1.5 * share).clamp(max=LARGEST_SHARE), share / 2)
        direction = normalize((admittances.mH @ image).mT).mT
        state = trial.where(better[:, None], phases), after.maximum(before), share, direction
        return state, progress(before, after)

    def answer(phases: Tensor) -> Tensor:
        return elements.answer(elements.mapped(phases))

    start = ignoring_the_coupling(lossless)
    gains = gain(lossless, start)
    state = start.angle(), gains, torch.full_like(gains, 0.1), normalize(start)[:, :, None]
    yield from iterate(step, lossless, state, Stopping(iterations, tolerance, WINDOW), answer, same_work=True)
