"""Choosing the probes that tell most about the decision.

An error in an element costs nothing unless it changes that element's best state. So the weight W of an error
is the posterior's density on the boundaries between states. A probe with the power y takes
Cov(b, y)ᵀ W Cov(b, y) / Var(y) off the weighted error. Single changes raise that merit.
"""

import math
from functools import partial

import torch
from torch import Tensor

from irsbench.circle import phasor, squared
from irsbench.counting.tally import SameWork, unwatched
from irsbench.support.compiling import kernels_are_on

from .plane import Symmetric, as_complexes, blocks_of, readings_of
from .posterior import Posterior

DRAWS = 16
TURNS = 32  # common phases, among which the best pattern for a channel is sought
EVERYWHERE = 0.005  # the weight of any error, over that of a typical element on its boundaries
RANDOM_SHARE = 0.3  # of the elements, in the pattern from which a probe starts
LEAST_RISE = 1e-3  # of the merit, relatively, for which a change is worth making


def choose_probes(
    posterior: Posterior, count: int, states: Tensor, noise: float, generator: torch.Generator
) -> Tensor:
    """(count, M+1) patterns, whose last entry is the direct link's 1."""
    mean = as_complexes(posterior.mean)
    good, channels = best_patterns(posterior.draws(DRAWS, generator), states)
    covariance = posterior.covariance
    weights = _weights(posterior, channels.sgn(), states).matrix()
    weighted = (weights @ torch.unflatten(covariance[:-2], 0, (-1, 2))).flatten(0, 1)
    # Cov(b, y) is C times a vector, so the merit needs C W C beside C.
    spreads = torch.stack([covariance, covariance[:, :-2] @ weighted])

    # A strong pattern lifts the signal out of the noise, and makes its power nearly linear in the errors.
    shape = count, good.shape[1]
    starts = good[torch.randint(DRAWS, (count,), generator=generator, device="cpu")]
    others = states[torch.randint(len(states), shape, generator=generator, device="cpu")]
    starts = others.where(torch.rand(shape, generator=generator, device="cpu") < RANDOM_SHARE, starts)
    patterns = torch.nn.functional.pad(starts, (0, 1), value=1.0)
    work = SameWork()
    for number, pattern in enumerate(patterns):
        if number:
            _expect(patterns[number - 1], posterior.mean, spreads, noise)
        _climb(pattern, mean, spreads, states, noise, work)
    return patterns


def matching(b: Tensor, states: Tensor) -> Tensor:
    """For each entry, the state that turns it furthest along the real axis."""
    along = torch.view_as_real(b.resolve_conj()) @ torch.stack([states.real, -states.imag])
    return states[along.argmax(-1)]


def best_patterns(b: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
    """The best (S, M) patterns for (S, M+1) cascaded channels, and their (S,) effective channels."""
    turns = phasor(math.tau / TURNS * torch.arange(TURNS, dtype=torch.float64, device="cpu"))
    patterns = matching(b[:, None, :-1] * turns[:, None], states)
    channels = (patterns @ b[:, :-1, None])[:, :, 0] + b[:, -1:]
    best = torch.arange(len(b), device="cpu"), squared(channels).argmax(1)
    return patterns[best], channels[best]


def _weights(posterior: Posterior, directions: Tensor, states: Tensor) -> Symmetric:
    """(M,) W. The boundaries turn with the effective channel, which has one of those `directions`."""
    ordered = states[(states - states.mean()).angle().argsort()]
    edges = ordered - ordered.roll(1)
    normals = (directions[:, None] * edges.conj()).flatten()[:, None]
    mean, covariance = posterior.elements()
    variances = covariance.form(normals) + 1e-300
    densities = (-((normals.conj() * mean).real ** 2) / (2 * variances)).exp() / variances.sqrt()
    weights = (Symmetric.outer(normals) * densities).total()
    return weights.plus(EVERYWHERE * 2 * weights.size.mean())


def _climb(
    pattern: Tensor, mean: Tensor, spreads: Tensor, states: Tensor, noise: float, work: SameWork
) -> None:
    """Change the pattern, until no single change pays."""
    pulls = readings_of(pattern) @ spreads
    pulls = torch.complex(pulls[:, 0], pulls[:, 1])
    fixed = mean, spreads, states, noise
    if not kernels_are_on():
        while best_change(pattern, pulls, *fixed):
            pass
        return
    work.rehearse(partial(best_change, pattern.clone(), pulls.clone(), *fixed))
    with unwatched():
        from .choice_kernel import climb

        arrays = [tensor.numpy() for tensor in (pattern, pulls, mean, spreads, states)]
        steps = climb(*arrays, noise, LEAST_RISE)  # type: ignore[call-arg, arg-type]
    work.repeat(steps)


def best_change(
    pattern: Tensor, pulls: Tensor, mean: Tensor, spreads: Tensor, states: Tensor, noise: float
) -> bool:
    """One step, in place, and whether it paid. `pulls` (2, 2(M+1)) is Cov(b, h) under each spread."""
    plain = pulls[:, 0::2] + 1j * pulls[:, 1::2]
    conjugated = pulls[:, 0::2] - 1j * pulls[:, 1::2]
    size = (conjugated @ pattern.conj()).real / 2
    skew = plain @ pattern / 2
    h = pattern @ mean

    # The mean and the spreads of h after each of the (Q, M) changes.
    changes = states[:, None] - pattern[:-1]
    own = Symmetric.of(blocks_of(spreads)[:, None])
    sizes = (
        size[:, None, None] + (changes.conj() * conjugated[:, None, :-1]).real + squared(changes) * own.size
    )
    skews = skew[:, None, None] + changes * (plain[:, None, :-1] + changes * own.skew)
    merits = _merit(h + changes * mean[:-1], sizes, skews, noise)

    state, element = divmod(int(merits.argmax()), len(pattern) - 1)
    pays = bool(merits[state, element] > (1 + LEAST_RISE) * _merit(h, size, skew, noise))
    rows = torch.complex(spreads[:, 2 * element], spreads[:, 2 * element + 1])
    pulls += pays * changes[state, element] * rows
    if pays:
        pattern[element] = states[state]
    return pays


def _merit(h: Tensor, sizes: Tensor, skews: Tensor, noise: float) -> Tensor:
    received = Symmetric(sizes[0], skews[0]).plus(noise / 2)
    return Symmetric(sizes[1], skews[1]).form(h) / _quarter_variance(h, received)


def _quarter_variance(h: Tensor, received: Symmetric) -> Tensor:
    """Var(y) / 4, for the power y of a Gaussian with that mean and covariance."""
    return received.form(h) + received.size**2 + squared(received.skew)


def _expect(pattern: Tensor, mean: Tensor, spreads: Tensor, noise: float) -> None:
    """Take off the spreads what this probe should tell, so that the next one asks for something else."""
    readings = readings_of(pattern)
    pulls = readings @ spreads
    h = readings @ mean
    received = Symmetric.of(pulls[0] @ readings.T).plus(noise / 2)
    slope = h / _quarter_variance(torch.complex(h[0], h[1]), received).sqrt()
    told, weighted = slope @ pulls
    # C loses t tᵀ, so C W C loses t wᵀ + w tᵀ − (tᵀ W t) t tᵀ.
    weighted = weighted - told * (slope @ readings @ weighted) / 2
    spreads[0].addmm_(told[:, None], told[None], alpha=-1)
    spreads[1].addmm_(torch.stack([told, weighted], dim=1), torch.stack([weighted, told]), alpha=-1)
