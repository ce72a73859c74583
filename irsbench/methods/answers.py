"""The one reader of answers, whether a method returned them or a file holds them.

The benchmark scores what is read here, and never a method's own claim.
"""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import best_beams
from irsbench.problem.outcome import Outcome
from irsbench.problem.physics.base import RESONANCE
from irsbench.problem.tensors import as_tensor
from irsbench.support.errors import InputError


class Given(NamedTuple):
    """An answer as `Surface.arrange` shapes it, and any (n, Nt, K) beams."""

    phases: Tensor
    beams: Tensor | None = None
    converged: Tensor | None = None
    """(n,) bool, if the method said why it stopped."""
    estimate: Tensor | None = None
    """(n, K, M+1, Nt), if the method gave one."""

    def clone(self) -> "Given":
        """A copy, which the method cannot go on to change."""
        return Given._make(None if part is None else part.clone() for part in self)


class Answer(NamedTuple):
    """(n, ...) allowed coefficients and (n,) values, NaN where an instance failed; and the reasons, or ''.

    An infinite value is no failure of the answer's form: no beams meet the targets with those phases.
    """

    coefficients: Tensor
    values: Tensor
    reasons: list[str]
    beams: Tensor | None = None
    """Those that the values are for, if they were given or asked for."""
    quantities: Mapping[str, Tensor] = MappingProxyType({})


def arrange(output: Any, channels: Channels) -> Given:
    """Bring an answer into the standard shape. One that has no such reading raises."""
    n = len(channels)
    if isinstance(output, Outcome):
        return arrange(output.answer, channels)._replace(
            converged=None if output.converged is None else _flags(output.converged, channels),
            estimate=None if output.estimate is None else arrange_estimate(output.estimate, channels),
        )
    if not _is_pair(output, channels):
        return Given(_setting("the answer", output, channels))
    beams = _numbers("the beams", output[1], channels)
    shape = n, channels.Nt, channels.goal.beam_count(channels.K)
    count = beams.numel() // (n * channels.Nt)
    if not 0 < count <= shape[2] or beams.squeeze().shape != tuple(
        size for size in (*shape[:2], count) if size > 1
    ):
        raise InputError(f"wrong shape: the beams have shape {tuple(beams.shape)}, not (n, Nt, K) = {shape}")
    beams = torch.nn.functional.pad(beams.reshape(n, channels.Nt, count) + 0j, (0, shape[2] - count))
    return Given(_setting("the phases", output[0], channels), beams)


def arrange_estimate(output: Any, channels: Channels) -> Tensor:
    """(n, K, M+1, Nt), from cascaded rows whose axes of size 1 may be missing, or from `Channels`."""
    rows = output.rows() if isinstance(output, Channels) else as_tensor("the estimate", output)
    shape = len(channels), channels.K, channels.M + 1, channels.Nt
    if rows.squeeze().shape != tuple(size for size in shape if size > 1):
        raise InputError(
            f"wrong shape: the estimate has shape {tuple(rows.shape)}, not (n, K, M+1, Nt) = {shape}; "
            "its last row is the direct link"
        )
    return rows.detach().to(channels.device).to(torch.complex128).reshape(shape)


def estimate_error_db(estimate: Tensor, truth: Channels) -> Tensor:
    """(n,) the NMSE of the cascaded channels, over all the users and with the direct link."""
    rows = truth.rows()
    return 10 * (squared(estimate - rows).sum((1, 2, 3)) / squared(rows).sum((1, 2, 3))).log10()


def read_answer(
    given: Given, channels: Channels, shown: Channels | None = None, *, with_beams: bool = False
) -> Answer:
    """Check an answer against the surface and the objective's constraints, and compute its value.

    `shown` is what the method saw of the true `channels`. Phases alone get their beams from there, unless its
    knowledge says otherwise. With `with_beams`, the result has the beams and the objective's quantities.
    """
    coefficients, problems = channels.elements.read(given.phases, channels.M)
    beams = given.beams
    if given.estimate is not None:
        not_finite = ~given.estimate.isfinite().flatten(1).all(1)
        problems = {"the estimate holds NaN or infinity": not_finite} | problems
    if beams is not None:
        problems["the beams hold NaN or infinity"] = ~beams.isfinite().flatten(1).all(1)
        if not channels.goal.grows_with_gain:  # where only their direction would count
            problems["the power of the beams overflows"] = squared(beams).sum((1, 2)).isinf()
        beams = beams.nan_to_num(0, 0, 0)
    reasons = [""] * len(channels)
    for reason, found in reversed(problems.items()):
        for index in found.nonzero()[:, 0].tolist():
            reasons[index] = reason
    finite = coefficients.nan_to_num(1, 1, 1)
    rating = channels.rating(finite)
    if channels.physics.resonates(channels.M):
        for index in rating.H.isnan().any((1, 2)).nonzero()[:, 0].tolist():
            reasons[index] = reasons[index] or RESONANCE
    if beams is not None:
        beams, faults = rating.check_beams(beams)
        reasons = [reason or fault for reason, fault in zip(reasons, faults, strict=True)]
        values = rating.value(beams)
    elif shown is not None and (shown.csi.beams_from_estimate or channels.shown_extras):
        beams = best_beams(shown, finite)
        values = rating.value(beams)
    else:
        beams = rating.best_beams() if with_beams else None
        values = rating.best_value(beams)
    for index in values.isnan().nonzero()[:, 0].tolist():
        reasons[index] = reasons[index] or "the value of the answer is NaN; do its numbers overflow?"
    failed = torch.tensor([bool(reason) for reason in reasons], device=channels.device)
    answer = Answer(blanked(coefficients, failed), values.masked_fill(failed, math.nan), reasons, beams)
    if not with_beams or beams is None:
        return answer
    unscored = ~answer.values.isfinite()
    quantities = rating.quantities(beams.nan_to_num(1, 1, 1))
    return answer._replace(
        beams=blanked(beams, unscored),
        quantities={name: numbers.masked_fill(unscored, math.nan) for name, numbers in quantities.items()},
    )


def blanked(answers: Tensor, failed: Tensor) -> Tensor:
    """(n, ...) answers, with NaN for the instances that `failed`."""
    return answers.flatten(1).masked_fill(failed[:, None], math.nan).view(answers.shape)


def _flags(converged: Any, channels: Channels) -> Tensor:
    flags = as_tensor("converged", converged, channels.device).bool().flatten()
    if len(flags) not in (1, len(channels)):
        raise InputError(f"converged must have one flag, or one for each of the {len(channels)} instances")
    return flags.expand(len(channels)).clone()


def _is_pair(output: Any, channels: Channels) -> bool:
    """Two items are (phases, beams), unless they are the phases of two instances or of two elements."""
    if not isinstance(output, tuple | list) or len(output) != 2:
        return False
    shapes = [tuple(as_tensor("the answer", part).shape) for part in output]
    if shapes[0] != shapes[1]:
        return True
    n = len(channels)
    M = channels.M
    size = math.prod(shapes[0])
    sizes = M, M * M, math.prod(channels.surface.shape(M))
    rows = n == 2 and (shapes[0] in ((M,), (M + 1,)) or (isinstance(output, list) and size in sizes))
    blocks = n == 1 and (2, *shapes[0]) == channels.surface.shape(M) and isinstance(output, list)
    return not (rows or blocks or (n == 1 and size == 1 and (M == 2 or not shapes[0])))


def _numbers(name: str, output: Any, channels: Channels) -> Tensor:
    try:
        values = as_tensor(name, output, channels.device).detach()
    except InputError as error:
        raise InputError(f"{error}; {_forms(channels)}") from None
    return values.to(torch.complex128 if values.is_complex() else torch.float64)


def _setting(name: str, output: Any, channels: Channels) -> Tensor:
    values = _numbers(name, output, channels)
    n = len(channels)
    elements = channels.elements
    if n == 1 or values.shape[:1] == (n,):
        each = values.reshape(n, *(size for size in values.shape[n > 1 :] if size != 1))
        if (arranged := elements.arrange(each, channels.M)) is not None:
            return arranged
    wanted = f"{'(n, M) = ' if elements.diagonal else ''}{(n, *elements.shape(channels.M))}"
    raise InputError(
        f"wrong shape: the answer has shape {tuple(values.shape)}, not {wanted}; {_forms(channels)}"
    )


def _forms(channels: Channels) -> str:
    return f"an answer is {channels.elements.answers}; or it is (phases, beams)"
