"""One element at a time, and WMMSE for the beams, in turn.

With continuous phases, an element minimises the weighted sum of mean square errors while the beams stay
fixed. That is the element-wise method of the overview by Pan et al. (2022).

With discrete states it is the successive refinement of Wu and Zhang, arXiv:1906.03165, applied to the sum
rate. An element tries every state, and the MMSE beams follow each trial. With fixed beams, a whole step of
one element would add so much interference at a high SNR that none could ever move.
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import normalize

from ..conjugate_gradient import FLOOR
from ..declaration import solves
from ..element_pass import element_pass
from ..iteration import ITERATIONS, SLOW_TOLERANCE, Iterates, State
from ..real_surfaces import to_state
from .downlink import Downlink, progress

BEAM_STEPS = 2


@solves("sum-rate", surfaces="diagonal")
def elementwise(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = SLOW_TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
    warm_up: int = 0,
) -> Iterates:
    """Element-wise updates and WMMSE in turn (Pan et al., 2022).

    Args:
        iterations: the most passes over the elements.
        warm_up: the steps of WMMSE before the phases first move.

    Returns:
        (n, M) phase shifts in radians, and the (n, Nt, K) precoder in √mW.
    """
    link = Downlink(channels)
    one_pass = _lower_errors if channels.surface.states is None else _refine_states

    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        coefficients, beams = one_pass(link, rows, *state[:2])
        H = link.combine(rows, coefficients)
        beams = link.wmmse(H, beams, BEAM_STEPS)
        after = link.sum_rate(H.bmm(beams))
        return (coefficients, beams, after), progress(state[2], after)

    coefficients = channels.elements.mapped(link.start(start, seed))
    beams = link.first_beams(link.combine(link.rows, coefficients), warm_up)
    state = coefficients, beams, link.numbers.new_zeros(len(channels))
    yield from link.iterate("elementwise", step, state, iterations, tolerance)


def _lower_errors(link: Downlink, rows: Tensor, coefficients: Tensor, beams: Tensor) -> State:
    """Up to a constant, the sum of errors is ‖diag(√curvature) H W − diag(wanted / √curvature)‖²."""
    fixed = link.through(rows, beams)
    received = link.combine(fixed, coefficients)
    curvature, wanted = link.surrogate(received)
    roots = curvature.sqrt()
    errors = roots[:, :, None] * received - torch.diag_embed(wanted / roots.clamp(min=FLOOR**0.5))
    columns = (fixed * roots.repeat_interleave(link.K, 1)[:, None]).mT
    u = element_pass(link.elements, columns, to_state(coefficients).resolve_conj(), errors.flatten(1), -1)[0]
    return u[:, :-1].conj_physical(), beams


def _refine_states(link: Downlink, rows: Tensor, coefficients: Tensor, beams: Tensor) -> State:
    """A trial's rate is that of the dual uplink, with the powers that the present beams imply."""
    assert link.elements.states is not None
    states = link.elements.states.to(rows.device)
    coefficients = coefficients.clone()
    H = link.combine(rows, coefficients)
    roots = normalize(link.surrogate(H.bmm(beams))[0].sqrt())
    every = torch.arange(len(rows), device=rows.device)
    for element in range(coefficients.shape[1]):
        jumps = states - coefficients[:, element, None]
        trials = H[:, None] + (jumps[:, :, None] * rows[:, None, element]).unflatten(2, (link.K, -1))
        X = roots[:, None, :, None] * trials
        errors = torch.linalg.inv_ex(link.identity + X @ X.mH)[0].diagonal(dim1=2, dim2=3).real
        best = (errors.log() @ link.numbers).nan_to_num(nan=torch.inf).argmin(1)
        H = trials[every, best]
        coefficients[:, element] = states[best]
    return coefficients, link.dual_beams(H, roots**2)
