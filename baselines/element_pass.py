"""One pass over the elements, in which each takes its best coefficient while the others stay fixed.

The norm of `channel` = Σ conj(u_i) · column_i is raised, or with a `sign` of −1 lowered. On a surface that is
not ideal the step follows Abeywickrama, Zhang, Wu and Yuen, arXiv:2002.10112, with a list of trial phases in
place of their search in one dimension.
"""

import math

import torch
from torch import Tensor

from irsbench.circle import nearest, squared
from irsbench.counting.tally import is_counting
from irsbench.problem.elements.base import Elements
from irsbench.support.compiling import kernels_are_on

from .real_surfaces import to_state

TURNS = (0, math.pi, *(sign * 1.6 / 3**k for k in range(9) for sign in (1, -1)))


def element_pass(
    elements: Elements, columns: Tensor, u: Tensor, channel: Tensor, sign: int = 1
) -> tuple[Tensor, Tensor]:
    """The new u (n, M+1) and channel (n, width), for columns (n, width, M+1)."""
    if not elements.ideal:
        return _trial_pass(elements, columns, u, channel, sign)
    needs_gradient = columns.requires_grad or u.requires_grad
    if columns.device.type != "cpu" or needs_gradient or is_counting() or not kernels_are_on():
        return _closed_form_pass(elements.bits, columns, u, channel, sign)
    from .element_kernel import update_elements

    u = u.clone()
    channel = channel.clone()
    levels = 2**elements.bits if elements.bits else 0
    update_elements(columns.contiguous().numpy(force=True), u.numpy(), channel.numpy(), levels, sign)
    return u, channel


def _closed_form_pass(
    bits: int | None, columns: Tensor, u: Tensor, channel: Tensor, sign: int
) -> tuple[Tensor, Tensor]:
    coefficients = list(u.conj().T.contiguous()[:, :, None])
    for element, row in enumerate(columns.permute(2, 0, 1)[:-1].contiguous()):
        others = channel - coefficients[element] * row
        coefficients[element] = nearest(sign * (others * row.conj()).sum(1, keepdim=True), bits)
        channel = others + coefficients[element] * row
    return torch.cat(coefficients, dim=1).conj_physical(), channel


def _trial_pass(
    elements: Elements, columns: Tensor, u: Tensor, channel: Tensor, sign: int
) -> tuple[Tensor, Tensor]:
    """Each element tries every state, or on a curve some turns of its phase."""
    coefficients = u[:, :-1].conj_physical()
    if elements.states is None:
        options = elements.coefficients(coefficients.angle()[:, :, None] + u.real.new_tensor(TURNS))
    else:
        options = elements.states.to(u).expand(*coefficients.shape, -1)
    sizes = squared(options) * squared(columns).sum(1)[:, :-1, None]
    for element, row in enumerate(columns.permute(2, 0, 1)[:-1]):
        others = channel - coefficients[:, element, None] * row
        overlap = (row * others.conj()).sum(1, keepdim=True)
        norms = sizes[:, element] + 2 * (options[:, element] * overlap).real
        chosen = options[:, element].gather(1, (sign * norms).argmax(1, keepdim=True))
        coefficients[:, element] = chosen[:, 0]
        channel = others + chosen * row
    return to_state(coefficients), channel
