"""Every setting of a few loads."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.constants import EPSILON
from irsbench.support.errors import InputError

ENTRIES_AT_ONCE = 2**18


def best_of_all(network: Tensor, free: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
    """The largest amplitude of one user's (M+1, M+Nt) blocks over the states of the (M,) `free` loads.

    Also returns (M,) coefficients, of which the free ones reach it. A setting takes only a few operations,
    but the rounding is known to be small only where S has some loss.
    """
    M = len(free)
    ports = free.nonzero()[:, 0]
    rest = torch.arange(M, network.shape[1], device=network.device)
    # The settings run along the last axis. Fixing the first load is a rank-one update that drops its port.
    blocks = network[torch.cat([ports, rest[:1]])][:, torch.cat([ports, rest]), None]
    for _ in range(len(ports)):
        factors = states[:, None] / (1 - states[:, None] * blocks[0, 0])
        columns = blocks[1:, :1, None] * factors
        blocks = blocks[1:, 1:, None].addcmul(columns, blocks[:1, 1:, None]).flatten(2)
    gain, setting = squared(blocks).sum((0, 1)).max(0)
    digits = setting // len(states) ** torch.arange(len(ports), device=network.device) % len(states)
    return gain.sqrt(), network.new_zeros(M).index_copy(0, ports, states[digits])


def best_by_solving(network: Tensor, states: Tensor, stop: Callable[[], bool]) -> tuple[float, Tensor]:
    """A bound on the amplitude of those blocks over all the settings, and the best setting, for any S.

    Each setting is solved by itself, and pays for its own rounding. The bound is infinite after a `stop`.
    """
    M = len(network) - 1
    S = network[:M, :M]
    G = network[:M, M:]
    leaving = network[M:, :M]
    direct = network[M:, M:]
    identity = torch.eye(M, dtype=S.dtype, device=S.device)
    places = len(states) ** torch.arange(M, device=S.device)
    share = 16 * (M + 16) * EPSILON
    hops = leaving.norm() * G.norm() * states.abs().max()

    bound = 0.0
    best = states[:1].repeat(M)
    best_amplitude = -math.inf
    for numbers in torch.arange(len(states) ** M, device=S.device).split(1 + ENTRIES_AT_ONCE // M**2):
        if stop():
            return math.inf, best
        digits = numbers[:, None] // places % len(states)
        settings = states[digits]
        inverse = torch.linalg.inv_ex(identity - settings[:, :, None] * S)[0]
        growth = inverse.norm(dim=(1, 2))
        if (singular := ~(share * growth < 0.25)).any():
            raise InputError(
                "S is lossless, and I − ΘS is singular where the loads have the states "
                f"{digits[singular][0].tolist()}, counted from 0; add some loss to S or to the loads"
            )
        amplitudes = ((leaving @ inverse * settings[:, None]) @ G + direct).norm(dim=(1, 2))
        allowances = share * (2 * hops * growth.square() + direct.norm())
        bound = max(bound, float((amplitudes + allowances).max()))
        if amplitudes.max() > best_amplitude:
            best_amplitude = float(amplitudes.max())
            best = settings[amplitudes.argmax()]
    return bound, best
