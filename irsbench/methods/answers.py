"""Reading what a method returned. The benchmark scores these phases, and never a method's own claim."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irsbench.circle import quantize
from irsbench.errors import InputError
from irsbench.problem.channels import Channels
from irsbench.problem.tensors import as_tensor

SLACK = 1e-4  # room for single precision, or a text file of five digits; the phases are then made exact


class Answer(NamedTuple):
    """(n, M) float64 radians, NaN for a failed instance, and each instance's reason for failing or ''."""

    angles: Tensor
    reasons: list[str]


def read_answer(output: Any, channels: Channels) -> Answer:
    """Check radians or complex coefficients e^{jθ}. An answer that is unusable as a whole raises."""
    if isinstance(output, list | tuple) and all(isinstance(row, Tensor) for row in output):
        output = [row.numpy(force=True) for row in output]
    values = as_tensor("the answer", output, channels.device).detach()
    shape = (len(channels), channels.M)
    if values.shape != shape and not (len(channels) == 1 and values.shape == shape[1:]):
        raise InputError(f"wrong shape: the answer has shape {tuple(values.shape)}, not (n, M) = {shape}")
    values = values.reshape(shape).to(torch.complex128 if values.is_complex() else torch.float64)
    problems = {"the answer holds NaN or infinity": ~values.isfinite()}
    if values.is_complex():
        problems["a coefficient is off the unit circle"] = (values.abs() - 1).abs() > SLACK
    angles = values.angle() if values.is_complex() else values
    if channels.bits is not None:
        angles = angles.remainder(math.tau)
        reason = (
            f"a phase is off the grid of {2**channels.bits} levels; wrap a continuous method in `rounded`"
        )
        problems[reason] = (angles - quantize(angles, channels.bits)).abs() > SLACK
    reasons = [""] * len(channels)
    angles = quantize(angles, channels.bits).clone()
    for reason, found in reversed(problems.items()):
        angles[found.any(1)] = math.nan
        for index in found.any(1).nonzero()[:, 0].tolist():
            reasons[index] = reason
    return Answer(angles, reasons)
