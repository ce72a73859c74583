"""What `alternating`, `bcd` and `multistart` do on a surface that is not ideal. Their state is u =
[conj(s), 1].

The element-wise step follows Abeywickrama, Zhang, Wu and Yuen, arXiv:2002.10112, with a list of trial
phases in place of their search in one dimension.
"""

import math

import torch
from torch import Tensor

from irsbench import Surface
from irsbench.circle import squared

TURNS = (0, math.pi, *(sign * 1.6 / 3**k for k in range(9) for sign in (1, -1)))


def to_state(coefficients: Tensor) -> Tensor:
    """u from (..., M) coefficients."""
    return torch.nn.functional.pad(coefficients.conj(), (0, 1), value=1.0)


def to_answer(surface: Surface, u: Tensor) -> Tensor:
    """Radians on a curve, and the coefficients of a list of states."""
    phases, coefficients = surface.snap(u[:, :-1].conj())
    return phases if surface.curve else coefficients


def best_state(surface: Surface, responses: Tensor) -> Tensor:
    """The u that adds most along a fixed beam, from the rows' (..., M+1) responses to it."""
    return to_state(surface.hull.best(responses[..., :-1]))


def choices(surface: Surface, coefficients: Tensor, turns: int = len(TURNS)) -> Tensor:
    """(n, M, Q) what each element tries: every state, or on a curve the first few turns of its phase."""
    if surface.states is not None:
        return surface.states.to(coefficients).expand(*coefficients.shape, -1)
    return surface.coefficients(
        coefficients.angle()[:, :, None] + coefficients.real.new_tensor(TURNS[:turns])
    )


def element_pass(surface: Surface, columns: Tensor, u: Tensor, channel: Tensor) -> tuple[Tensor, Tensor]:
    """Give each element in turn its best choice, the others fixed."""
    coefficients = u[:, :-1].conj_physical()
    options, strengths = choices(surface, coefficients), squared(columns).sum(1)
    sizes = squared(options) * strengths[:, :-1, None]
    for element, row in enumerate(columns.permute(2, 0, 1)[:-1]):
        others = channel - coefficients[:, element, None] * row
        gains = (
            sizes[:, element] + 2 * (options[:, element] * (row * others.conj()).sum(1, keepdim=True)).real
        )
        chosen = options[:, element].gather(1, gains.argmax(1, keepdim=True))
        coefficients[:, element], channel = chosen[:, 0], others + chosen * row
    return to_state(coefficients), channel
