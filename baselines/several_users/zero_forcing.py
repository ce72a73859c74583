"""Zero forcing with water-filling, and the phases by conjugate gradient on the rate that it gives.

It follows the scheme of Huang, Zappone, Alexandropoulos, Debbah and Yuen, arXiv:1810.06934, with the sum
rate in place of their energy efficiency. With more users than antennas, Nt of them are chosen greedily at
the start. Nulling a user costs power even if water-filling gives that user none. So whenever the rate has
nearly stopped rising, one user is dropped if that raises it.
"""

import itertools

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import normalize, squared

from ..conjugate_gradient import Slope, advance, begin, by_autograd, gained
from ..declaration import solves
from ..iteration import ITERATIONS, SLOW_TOLERANCE, WINDOW, Iterates, State, iterate
from .downlink import Downlink, stopping

STALLED = 1e-4  # the relative gain in a window of steps, below which a user may be dropped


@solves("sum-rate")
def zero_forcing(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = SLOW_TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """Zero forcing with water-filling, and optimised phase shifts (Huang et al., 2019).

    Returns:
        (n, M) phase shifts in radians, and the (n, Nt, K) precoder in √mW.
    """
    link = Downlink(channels)

    def slope(rows: Tensor, served: Tensor) -> Slope:
        return by_autograd(lambda phases: _serve(link, link.effective(rows, phases), served)[0])

    step_numbers = itertools.count(1)

    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        phases, served, earlier_rates, *search = state
        before = phases, *search
        after = advance(slope(rows, served), before)
        progress = gained(before, after)
        if next(step_numbers) % WINDOW == 0:
            rates = after[1][:, 0]
            fewer, their_rates = _without_one(link, link.effective(rows, after[0]), served)
            drops = (rates < earlier_rates * (1 + STALLED)) & (their_rates > rates * (1 + SLOW_TOLERANCE))
            served = fewer.where(drops[:, None], served)
            progress = progress.masked_fill(drops, 1)
            earlier_rates = rates
        return (after[0], served, earlier_rates, *after[1:]), progress

    def answer(phases: Tensor, served: Tensor) -> tuple[Tensor, Tensor]:
        return link.answer(phases, _serve(link, link.effective(link.rows, phases), served)[1])

    phases = link.start(start, seed)
    H = link.effective(link.rows, phases)
    served = link.numbers.new_zeros(len(phases), link.K)
    for _ in range(min(int((link.numbers > 0).sum()), channels.Nt)):
        rates = torch.stack(
            [_serve(link, H, torch.maximum(served, user))[0] for user in link.identity], dim=1
        )
        served = served + link.identity[rates.masked_fill((served > 0) | (link.numbers == 0), -1).argmax(1)]
    phases, rates, *search = begin(slope(link.rows, served), phases)
    state = phases, served, rates[:, 0], rates, *search
    yield from iterate(step, link.rows, state, stopping(iterations, tolerance), answer, parts=2)


def _without_one(link: Downlink, H: Tensor, served: Tensor) -> tuple[Tensor, Tensor]:
    """The best (n, K) choice of users that leaves out one more, and its (n,) rate."""
    choices = served[:, None] * (1 - link.identity)
    rates = _serve(link, H.repeat_interleave(link.K, 0), choices.flatten(0, 1))[0].view(-1, link.K)
    best_rates, best = rates.nan_to_num(0, 0, 0).max(1)
    return choices[torch.arange(len(best), device=best.device), best], best_rates


def _serve(link: Downlink, H: Tensor, served: Tensor) -> tuple[Tensor, Tensor]:
    """The rate in nats and the beams, for (n, K) ones and zeros that say who is served."""
    H = served[:, :, None] * H
    strength = squared(H).sum(2) + 1e-100
    units = H / strength.sqrt()[:, :, None]
    ridge = torch.diag_embed(torch.where(strength > 1e-99, 1e-13, 1.0))  # for users that cannot be told apart
    inverse = torch.linalg.inv_ex(units @ units.mH + ridge)[0]
    cost = inverse.diagonal(dim1=1, dim2=2).real.abs() / strength  # the power for an SINR of 1
    order = (link.numbers / cost).argsort(1, descending=True)
    level = ((1 + cost.gather(1, order).cumsum(1)) / link.numbers[order].cumsum(1)).amin(1, keepdim=True)
    powers = (link.numbers * level - cost).clamp(min=0)
    beams = normalize((inverse @ units).conj()).mT * normalize(powers.detach().sqrt())[:, None]
    return (powers / cost).log1p() @ link.numbers, beams
