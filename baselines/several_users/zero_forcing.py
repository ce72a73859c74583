"""Zero forcing with water-filling, and the phases by conjugate gradient on the rate that it gives.

It follows the scheme of Huang, Zappone, Alexandropoulos, Debbah and Yuen, arXiv:1810.06934, with the sum
rate in place of their energy efficiency. With more users than antennas, Nt of them are chosen greedily at
the start.
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import normalize, squared

from ..conjugate_gradient import Slope, advance, begin, by_autograd, gained
from ..declaration import solves
from ..iteration import ITERATIONS, SLOW_TOLERANCE, Iterates, State, iterate
from .downlink import Downlink, stopping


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

    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        after = advance(slope(rows, state[-1]), state[:-1])
        return (*after, state[-1]), gained(state, after)

    def answer(phases: Tensor) -> tuple[Tensor, Tensor]:
        return link.answer(phases, _serve(link, link.effective(link.rows, phases), served)[1])

    phases = link.start(start, seed)
    H = link.effective(link.rows, phases)
    served = link.numbers.new_zeros(len(phases), link.K)
    for _ in range(min(int((link.numbers > 0).sum()), channels.Nt)):
        rates = torch.stack(
            [_serve(link, H, torch.maximum(served, user))[0] for user in link.identity], dim=1
        )
        served = served + link.identity[rates.masked_fill((served > 0) | (link.numbers == 0), -1).argmax(1)]
    state = (*begin(slope(link.rows, served), phases), served)
    yield from iterate(step, link.rows, state, stopping(iterations, tolerance), answer)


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
