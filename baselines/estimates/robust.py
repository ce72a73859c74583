"""The sample-average method: the best phases and beams for the mean over what the truth may be."""

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

from irsbench import Channels, Outcome, best_beams, effective_channels
from irsbench.circle import normalize, squared
from irsbench.local import search
from irsbench.problem.surfaces.related import phased

from ..conjugate_gradient import Slope, advance, begin, by_autograd
from ..declaration import last, solves
from ..iteration import ITERATIONS, WINDOW, Iterates, State, Stopping, iterate
from .posterior import Posterior

Plausible: TypeAlias = Callable[[Tensor], Tensor]
"""From (n, M) coefficients to (n, S, K, Nt) draws of the effective channels."""

STARTS = 16
ENTRIES_AT_ONCE = 2**23  # of all the draws of the cascaded channels
STIR = 0.1
NEARLY_FULL = 0.98  # a share of the largest norm, at which the power still has a gradient


@solves(surfaces="diagonal", wrappers=("unwired",), csi=("pilots", "noisy"))
def robust(
    channels: Channels,
    *,
    samples: int = 512,
    iterations: int = ITERATIONS,
    tolerance: float = 1e-5,
    seed: int = 0,
) -> Iterates:
    """Maximise the mean value over draws of the true channels, given the estimate (irsbench's own).

    The draws come from the posterior of `gmm`, or from `channels.plausible` where that has found no
    structure. It starts from the best design for the mean, and climbs by conjugate gradient on the phase
    shifts and the precoder together. On a discrete surface only the precoder moves.

    Args:
        samples: the number of draws.

    Returns:
        The phase shifts and the precoder; the phase shifts alone where the CSI has `beams=true`.
    """
    channels = channels.to(dtype=torch.complex128).clone()
    stopping = Stopping(iterations, tolerance, WINDOW)
    entries = channels.K * channels.M + 8 * channels.objective.beam_count(channels.K)
    size = max(1, ENTRIES_AT_ONCE // (samples * channels.Nt * entries))
    if len(channels) <= size:
        yield from _climb(channels, samples, stopping, seed)
        return
    # The draws of all the instances would not fit in memory, so pieces of the batch run one after another.
    pieces = (channels[start : start + size] for start in range(0, len(channels), size))
    outcomes = [last(_climb(piece, samples, stopping, seed)) for piece in pieces]
    answers = [outcome.answer for outcome in outcomes]
    joined = (
        torch.cat(answers)
        if isinstance(answers[0], Tensor)
        else tuple(map(torch.cat, zip(*answers, strict=True)))
    )
    yield Outcome(joined, torch.cat([outcome.converged for outcome in outcomes]))


class _Draws:
    """What the truth may be for some instances. `iterate` selects those that are still running."""

    def __init__(self, channels: Channels, samples: int, seed: int, rows: Tensor | None) -> None:
        """`rows` are (n, M+1, S·K·Nt) draws of the cascaded channels, or None for `channels.plausible`."""
        self._channels = channels
        self._samples = samples
        self._seed = seed
        self._rows = rows
        self.effective: Plausible = channels.plausible(samples, seed) if rows is None else self._from_rows

    def __len__(self) -> int:
        return len(self._channels)

    def __getitem__(self, index: Tensor) -> "_Draws":
        rows = None if self._rows is None else self._rows[index]
        return _Draws(self._channels[index], self._samples, self._seed, rows)

    def _from_rows(self, coefficients: Tensor) -> Tensor:
        assert self._rows is not None
        padded = torch.nn.functional.pad(coefficients, (0, 1), value=1.0).to(self._rows.dtype)
        H = (padded[:, None] @ self._rows).to(coefficients.dtype)
        return H.view(len(self), -1, self._channels.K, self._channels.Nt)


def _climb(channels: Channels, samples: int, stopping: Stopping, seed: int) -> Iterates:
    goal = channels.goal
    elements = phased(channels.surface)
    posterior = Posterior(channels)
    rows = posterior.draws(samples, seed) if posterior.has_structure else None
    draws = _Draws(channels, samples, seed, rows)

    def slope_on(some: _Draws) -> Slope:
        def mean_value(points: Tensor) -> Tensor:
            phases, beams = _parts(channels, points)
            H = some.effective(elements.mapped(phases))
            values = goal.value(H.flatten(0, 1), beams.repeat_interleave(H.shape[1], 0))
            return goal.merit(values).view(H.shape[:2]).mean(1).log()

        return by_autograd(mean_value)

    def step(some: _Draws, state: State) -> tuple[State, Tensor]:
        after = advance(slope_on(some), state)
        return after, (after[1] - state[1])[:, 0]

    def answer(points: Tensor) -> Tensor | tuple[Tensor, Tensor]:
        """The plain design stands wherever the climb has not passed it."""
        phases, beams = _parts(channels, points.where(slope(points)[0] > plain_scores, plain))
        settings = elements.answer(elements.mapped(phases))
        if not channels.csi.beams_from_estimate:
            return settings
        return settings, goal.check_beams(effective_channels(channels, elements.mapped(phases)), beams)[0]

    mean = posterior.mean()
    coefficients = search(mean, STARTS, seed)[0]
    phases = elements.variables(coefficients)
    beams = best_beams(mean, coefficients).nan_to_num()
    slope = slope_on(draws)
    plain = _point(channels, phases, beams, 1.0)
    plain_scores = slope(plain)[0]
    # A beam of 0 would have no gradient, and neither would the power at its limit.
    matched = normalize(effective_channels(mean, coefficients).conj()).mT
    matched = matched[:, :, torch.arange(beams.shape[2], device=beams.device) % channels.K]
    stirred = beams + STIR * squared(beams).sum((1, 2), keepdim=True).sqrt() * matched
    state = begin(slope, _point(channels, phases, stirred, NEARLY_FULL))
    yield from iterate(step, draws, state, stopping, answer)


def _point(channels: Channels, phases: Tensor, beams: Tensor, most: float) -> Tensor:
    """The inverse of `_parts`, with at `most` that share of the largest norm."""
    variables = torch.cat([beams.real, beams.imag], dim=1).flatten(1)
    if largest := channels.goal.norm_limit(channels.K):
        share = (variables.norm(dim=1, keepdim=True) / largest).clamp(max=most)
        variables = normalize(variables) * share.asin()
    return torch.cat([phases, channels.M**0.5 * variables], dim=1)


def _parts(channels: Channels, points: Tensor) -> tuple[Tensor, Tensor]:
    """The phases, and beams whose norm is the sine of their variables' length."""
    phases = points[:, : channels.M]
    variables = points[:, channels.M :] / channels.M**0.5
    if largest := channels.goal.norm_limit(channels.K):
        variables = largest * variables * torch.sinc(variables.norm(dim=1, keepdim=True) / torch.pi)
    return phases, torch.complex(*variables.reshape(len(points), 2, channels.Nt, -1).unbind(1))
