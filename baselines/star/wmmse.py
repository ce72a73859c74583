"""WMMSE for the beams, and conjugate gradient for t and r, in turn."""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.local import Landscape

from ..conjugate_gradient import FIRST_REACH, begin, climb
from ..declaration import solves
from ..iteration import SLOW_TOLERANCE, Iterates, State, iterate
from ..several_users.downlink import Downlink, progress, stopping
from ..several_users.wmmse_cg import BEAM_STEPS, PHASE_STEPS

ITERATIONS = 50_000  # at a high SNR it still gains after 10,000


@solves("sum-rate", surfaces="star")
def star_wmmse(
    channels: Channels, *, iterations: int = ITERATIONS, tolerance: float = SLOW_TOLERANCE
) -> Iterates:
    """WMMSE and conjugate gradient in turn, from an even split (after Guo, Liang, Chen and Larsson, 2020).

    From phases of zero one side would have no signal, and WMMSE would never serve it again. Mode switching
    has no even split, so there it starts from the two halves.

    Returns:
        (n, M, 2) coefficients, and the (n, Nt, K) precoder in √mW.
    """
    link = Downlink(channels)
    landscape = Landscape(channels)
    scale = link.amplitude / link.noise_amplitude

    @link.without_gradients
    def step(some: Landscape, state: State) -> tuple[State, Tensor]:
        variables, beams, before, reach = state
        scaled_beams = scale * beams

        def slope(points: Tensor) -> tuple[Tensor, Tensor]:
            H, pull_back = some.parametrisation.channels(points[:, None])  # type: ignore[attr-defined]
            rate, pull = link.rate_and_pull(H[:, 0] @ scaled_beams)
            return rate, pull_back(2 * (pull @ scaled_beams.mT).conj()[:, None])[:, 0]

        variables, *_, reach = climb(slope, begin(slope, variables, reach), PHASE_STEPS)
        H = scale * some.effective(some.parametrisation.smooth(variables[:, None]))[:, 0]
        beams = link.wmmse(H, beams, BEAM_STEPS)
        after = link.sum_rate(H.bmm(beams))
        return (variables, beams, after, (4 * reach).clamp(1e-9, FIRST_REACH)), progress(before, after)

    def answer(variables: Tensor, beams: Tensor) -> tuple[Tensor, Tensor]:
        return link.answer(landscape.parametrisation.coefficients(variables[:, None])[:, 0], beams)

    even = channels.elements.mapped(link.start("zeros", 0))[:, None]
    beams = link.first_beams(scale * landscape.effective(even)[:, 0], 0)
    zeros = torch.zeros_like(beams[:, 0, 0].real)
    state = landscape.parametrisation.variables(even)[:, 0], beams, zeros, zeros[:, None] + FIRST_REACH
    yield from iterate(
        step, landscape, state, stopping(iterations, tolerance), answer, parts=2, same_work=True
    )
