"""Changes of one load or of two, each of which is evaluated exactly by a low-rank update."""

import math

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import squared, unit
from irsbench.local import Circuit

from ..declaration import last, solves
from ..iteration import Iterates, State, Stopping, iterate
from ..several_users.downlink import progress
from .start import ignoring_the_coupling

PASSES = 2000
TOLERANCE = 1e-6
CANDIDATES = 512  # single changes, of which every pair is tried


@solves("gain", surfaces="multiport")
def port_by_port(channels: Channels, *, iterations: int = PASSES, tolerance: float = TOLERANCE) -> Iterates:
    """Exact element-wise updates, from the design that ignores coupling (as in Hassani et al., 2024).

    On discrete states they are greedy single flips.

    Returns:
        (n, M) radians; for a list of states, their coefficients.
    """
    channels = channels.to(dtype=torch.complex128).clone()
    elements = channels.elements

    def one_pass(some: Channels, state: State) -> tuple[State, Tensor]:
        circuit = Circuit(some, state[0][:, None])
        before = _gains(circuit.H)
        positions = torch.arange(channels.M, device=some.device)[:, None].expand(-1, len(some))
        for element, position in enumerate(positions):
            circuit.change(position, _best_load(circuit, element, some))
        return (circuit.coefficients,), progress(before, _gains(circuit.H))

    state = (ignoring_the_coupling(channels),)
    yield from iterate(one_pass, channels, state, Stopping(iterations, tolerance), elements.answer)


@solves("gain", surfaces="multiport")
def pair_flips(channels: Channels, *, iterations: int = PASSES) -> Iterates:
    """Make the best flip of one load or of two, for as long as one helps (irsbench's own).

    It starts where `port-by-port` ends. On a continuous surface, a flip is half a turn.

    Returns:
        (n, M) radians; for a list of states, their coefficients.
    """
    channels = channels.to(dtype=torch.complex128).clone()
    elements = channels.elements

    def flip(some: Channels, state: State) -> tuple[State, Tensor]:
        circuit = Circuit(some, state[0][:, None])
        elements, values = _single_changes(circuit, some)
        gains = _gains_of_pairs(circuit, elements, values)
        best, pair = gains.flatten(1).max(1)
        chosen = torch.stack([pair // gains.shape[1], pair % gains.shape[1]], dim=1)
        flipped = state[0].scatter(1, elements.gather(1, chosen), values.gather(1, chosen))
        gained = progress(_gains(circuit.H), best)
        return (flipped.where(gained[:, None] > 1e-12, state[0]),), gained

    start = elements.setting(last(vars(port_by_port)["iterates"](channels)).answer)
    yield from iterate(flip, channels, (start,), Stopping(iterations, 1e-12), elements.answer)


def _gains(H: Tensor) -> Tensor:
    return squared(H).sum((-2, -1))


def _best_load(circuit: Circuit, element: int, channels: Channels) -> Tensor:
    """(n,) the best coefficient of one load, while the others stay."""
    present = circuit.coefficients[:, element]
    # With this load matched, a coefficient θ adds c · path to H, where c = θ / (1 − θ · echo).
    matching = 1 / (1 + present * circuit.echoes[:, element])
    echo = circuit.echoes[:, element] * matching
    path = (circuit.leaving[:, element, 0] * matching)[:, None] * circuit.arriving[:, element]
    rest = circuit.H[:, 0] - present[:, None] * path
    path = path * matching[:, None]
    overlap = (rest * path.conj()).sum(1)
    strength = squared(path).sum(1)
    elements = channels.elements
    if elements.states is None:
        # As θ goes round, c goes round a circle. The gain is convex in c, and so largest along its slope.
        radius = 1 / (1 - squared(echo))
        centre = radius * echo.conj()
        c = centre + radius * unit(overlap + strength * centre)
        candidates = torch.stack([present, elements.snap(c / (1 + c * echo))[1]], dim=1)
    else:
        candidates = torch.cat(
            [present[:, None], elements.states.to(present).expand(len(present), -1)], dim=1
        )
    c = candidates / (1 - candidates * echo[:, None])
    added = 2 * (c * overlap.conj()[:, None]).real + squared(c) * strength[:, None]
    return candidates.gather(1, added.argmax(1, keepdim=True))[:, 0]


def _single_changes(circuit: Circuit, channels: Channels) -> tuple[Tensor, Tensor]:
    """(n, J) the elements and the new coefficients of the best changes."""
    elements = channels.elements
    present = circuit.coefficients[:, :, None]
    values = (
        elements.snap(-present)[1]
        if elements.states is None
        else elements.states.to(present).expand(*present.shape[:2], -1)
    )
    gains = _gains(circuit.trials(values)).masked_fill(squared(values - present) < 1e-20, -math.inf)
    chosen = gains.flatten(1).topk(min(CANDIDATES, channels.M * max(1, values.shape[2] - 1))).indices
    return chosen // values.shape[2], values.flatten(1).gather(1, chosen)


def _gains_of_pairs(circuit: Circuit, elements: Tensor, values: Tensor) -> Tensor:
    """(n, J, J) after two of the changes; on the diagonal, after one alone."""
    every = torch.arange(len(elements), device=elements.device)[:, None]
    changes = values - circuit.coefficients[every, elements]
    factors = changes / (1 - changes * circuit.echoes[every, elements])
    leaving = factors * circuit.leaving[every, elements, 0]
    arriving = circuit.arriving[every, elements]
    # A wave that the second load adds comes back to the first, and so on round the loop.
    transfers = (
        circuit.transfers[every[:, :, None], elements[:, :, None], elements[:, None]] * factors[:, None]
    )
    weights = (leaving[:, :, None] + leaving[:, None] * transfers.mT) / (1 - transfers * transfers.mT)
    first = weights[..., None] * arriving[:, :, None]
    pairs = squared(circuit.H[:, None] + first + first.transpose(1, 2)).sum(3)
    singles = squared(circuit.H + leaving[:, :, None] * arriving).sum(2)
    pairs = pairs.masked_fill(elements[:, :, None] == elements[:, None], -math.inf)
    return pairs.diagonal_scatter(singles, dim1=1, dim2=2)
