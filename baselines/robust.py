"""The sample-average method: the best phases and beams for the mean over what the truth may be."""

import torch
from torch import Tensor

from irsbench import Channels, best_beams, effective_channels
from irsbench.circle import normalize, squared
from irsbench.local import search

from .conjugate_gradient import Slope, advance, begin, by_autograd
from .declaration import solves
from .iteration import ITERATIONS, WINDOW, Iterates, State, Stopping, iterate

STARTS = 16


@solves()
def robust(
    channels: Channels,
    *,
    samples: int = 512,
    iterations: int = ITERATIONS,
    tolerance: float = 1e-5,
    seed: int = 0,
) -> Iterates:
    """Maximise the mean value over draws of the true channels, given the estimate (irsbench's own).

    It starts from the best design for the estimate itself, and climbs by conjugate gradient on the phase
    shifts and the precoder together. On a discrete surface only the precoder moves.

    Args:
        channels: n instances.
        samples: the number of draws.
        iterations: the most iterations.
        tolerance: an instance has converged once its iterations gain less than this, relatively.
        seed: for the random numbers.

    Returns:
        The phase shifts and the precoder; the phase shifts alone where the CSI has `beams=true`.
    """
    channels = channels.to(dtype=torch.complex128).clone()
    objective, surface, scale = channels.objective, channels.surface, channels.M**0.5
    largest = objective.largest_norm

    def point(phases: Tensor, beams: Tensor, most: float) -> Tensor:
        """The inverse of `parts`, with at `most` that share of the largest norm."""
        variables = torch.cat([beams.real, beams.imag], dim=1).flatten(1)
        if largest:
            variables = (
                normalize(variables) * (variables.norm(dim=1, keepdim=True) / largest).clamp(max=most).asin()
            )
        return torch.cat([phases, scale * variables], dim=1)

    def parts(points: Tensor) -> tuple[Tensor, Tensor]:
        """The phases, and beams whose norm is the sine of their variables' length."""
        phases, variables = points[:, : channels.M], points[:, channels.M :] / scale
        if largest:
            variables = largest * variables * torch.sinc(variables.norm(dim=1, keepdim=True) / torch.pi)
        return phases, torch.complex(*variables.reshape(len(points), 2, channels.Nt, -1).unbind(1))

    def slope_on(some: Channels) -> Slope:
        plausible = some.plausible(samples, seed)

        def mean_value(points: Tensor) -> Tensor:
            phases, beams = parts(points)
            H = plausible(surface.mapped(phases))
            values = objective.value(H.flatten(0, 1), beams.repeat_interleave(H.shape[1], 0))
            return objective.merit(values).view(H.shape[:2]).mean(1).log()

        return by_autograd(mean_value)

    slopes = {len(channels): slope_on(channels)}

    def step(some: Channels, state: State) -> tuple[State, Tensor]:
        if len(some) not in slopes:
            slopes.clear()
            slopes[len(some)] = slope_on(some)
        after = advance(slopes[len(some)], state)
        return after, (after[1] - state[1])[:, 0]

    def answer(points: Tensor) -> Tensor | tuple[Tensor, Tensor]:
        """The plain design stands wherever the climb has not passed it."""
        phases, beams = parts(points.where(whole(points)[0] > plain_scores, plain))
        settings = surface.answer(surface.mapped(phases))
        return (settings, beams) if channels.csi.beams_from_estimate else settings

    coefficients = search(channels, STARTS, seed)[0]
    beams, phases = best_beams(channels, coefficients).nan_to_num(), surface.variables(coefficients)
    plain, whole = point(phases, beams, 1.0), slopes[len(channels)]
    plain_scores = whole(plain)[0]
    # A beam of 0 would have no gradient, and neither would the power at its limit.
    matched = normalize(effective_channels(channels, coefficients).conj()).mT
    stirred = beams + 0.1 * squared(beams).sum((1, 2), keepdim=True).sqrt() * matched
    state = begin(whole, point(phases, stirred, 0.98))
    yield from iterate(step, channels, state, Stopping(iterations, tolerance, WINDOW), answer)
