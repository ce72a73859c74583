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

from .declaration import solves
from .iteration import (
    Iterates,
    State,
    effective,
    iterate,
    on_surface,
    patient_limits,
    power,
    starting_point,
    unit_columns,
)
from .real_surfaces import element_pass


@solves("gain")
def bcd(
    channels: Channels,
    *,
    iterations: int | None = None,
    tolerance: float | None = None,
    start: str | Tensor = "zeros",
    seed: int = 0,
) -> Iterates:
    """Give each element in turn its best phase, the others fixed, at O(Nt) each. An iteration is one pass."""

    def step(columns: Tensor, state: State) -> tuple[State, Tensor]:
        u, channel = state
        plain = columns.device.type == "cpu" and not (columns.requires_grad or u.requires_grad)
        if channels.surface.ideal:
            after = (_fused_pass if plain else _batched_pass)(columns, u, channel, channels.bits)
        else:
            after = element_pass(channels.surface, columns, u, channel)
        return after, 1 - power(channel) / power(after[1])

    columns, u = unit_columns(channels), starting_point(channels, start, seed)
    yield from iterate(
        step,
        columns,
        (u, effective(columns, u)),
        *patient_limits(channels.M, iterations, tolerance),
        on_surface(channels.surface),
    )


def _batched_pass(columns: Tensor, u: Tensor, channel: Tensor, bits: int | None) -> State:
    coefficients = list(u.conj().T.contiguous()[:, :, None])
    for element, row in enumerate(columns.permute(2, 0, 1)[:-1].contiguous()):
        others = channel - coefficients[element] * row
        coefficients[element] = nearest((others * row.conj()).sum(1, keepdim=True), bits)
        channel = others + coefficients[element] * row
    return torch.cat(coefficients, dim=1).conj_physical(), channel


def _fused_pass(columns: Tensor, u: Tensor, channel: Tensor, bits: int | None) -> State:
    from .bcd_kernel import update_elements

    u, channel = u.clone(), channel.clone()
    update_elements(
        columns.contiguous().numpy(force=True), u.numpy(), channel.numpy(), 2**bits if bits else 0
    )
    return u, channel
