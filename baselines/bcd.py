"""Element-wise block coordinate descent.

It follows Yu, Xu and Schober, "Enabling Secure Wireless Communications via Intelligent Reflecting
Surfaces" (2019), without the eavesdropper. On a discrete surface it is the successive refinement of Wu
and Zhang, "Beamforming Optimization for Wireless Network Aided by Intelligent Reflecting Surface with
Discrete Phase Shifts" (2020).
"""

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import nearest
from irsbench_baselines.iteration import (
    ITERATIONS,
    TOLERANCE,
    State,
    effective,
    iterate,
    power,
    starting_point,
    unit_columns,
)


def bcd(
    channels: Channels,
    *,
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Tensor:
    """Give each element in turn its best phase, the others fixed, at O(Nt) each. An iteration is one pass."""

    def step(columns: Tensor, state: State) -> tuple[State, Tensor]:
        channel = before = effective(columns, state[0])
        coefficients = list(state[0].conj().T.contiguous()[:, :, None])
        for element, row in enumerate(columns.permute(2, 0, 1)[:-1].contiguous()):
            others = channel - coefficients[element] * row
            coefficients[element] = nearest((others * row.conj()).sum(1, keepdim=True), channels.bits)
            channel = others + coefficients[element] * row
        return (torch.cat(coefficients, dim=1).conj_physical(),), 1 - power(before) / power(channel)

    state = (starting_point(channels, start, seed),)
    return iterate(step, unit_columns(channels), state, iterations, tolerance, channels.bits)
