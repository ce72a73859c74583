"""Every setting of a few loads, at a few operations each."""

import torch
from torch import Tensor

from irsbench.circle import squared


def best_of_all(network: Tensor, free: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
    """The largest amplitude of one user's (M+1, M+Nt) blocks over the states of the (M,) `free` loads.

    Also returns (M,) coefficients, of which the free ones reach it.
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
