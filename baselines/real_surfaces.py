"""The state u = [conj(s), 1] of the methods that respect a surface which is not ideal."""

import torch
from torch import Tensor

from irsbench.circle import sweep
from irsbench.problem.elements.base import Elements


def to_state(coefficients: Tensor) -> Tensor:
    """u from (..., M) coefficients."""
    return torch.nn.functional.pad(coefficients.conj(), (0, 1), value=1.0)


def to_answer(elements: Elements, u: Tensor) -> Tensor:
    """Radians on a curve, and the coefficients of a list of states."""
    return elements.answer(elements.snap(u[:, :-1].conj())[1])


def best_state(elements: Elements, responses: Tensor) -> Tensor:
    """The u that adds most along a fixed beam, from the rows' (..., M+1) responses to it.

    The received signal may have any phase. With few states, the present one is often far from the best.
    """
    if elements.ideal:
        return sweep(responses, elements.bits)
    if elements.states is None:
        return to_state(elements.hull.best(responses[..., :-1]))
    return to_state(elements.hull.sweep(responses[..., :-1], responses[..., -1])).to(responses.dtype)
