"""Compressed sensing of the cascaded channel, as a few plane waves on a grid of directions."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench import Channels, Outcome
from irsbench.circle import normalize, squared
from irsbench.local import design_for

from ..beamspace import grid_rows, plane_waves
from ..declaration import solves

MOST_PATHS = 16
MOST_ATOMS = 2**17  # which lowers the oversampling of a large surface
TUNING_DRAWS = 32
ENTRIES_AT_ONCE = 2**23


class Tuning(NamedTuple):
    """What the method's authors know of their scenario, or would tune for it."""

    rows: int
    direct: bool
    """Whether there is a direct link to estimate beside the paths."""
    paths: int


@solves(surfaces="any", csi=("pilots",), general=True)
def omp(channels: Channels, *, oversampling: int = 4) -> Outcome:
    """Orthogonal matching pursuit, and then `multistart` on its estimate (Wang, Fang, Duan and Li, 2020).

    An atom is a direction at the surface times one at the access point. The array's shape, the number of
    paths and the presence of a direct link are chosen on other draws. Without pilots, the estimate stays.

    Args:
        oversampling: the directions of the grid for each element of a row or of a column.

    Returns:
        The phase shifts and the precoder; the phase shifts alone where the CSI has `beams=true`.
    """
    if not hasattr(channels, "pilots"):
        return design_for(channels)
    while oversampling > 1 and oversampling**3 * channels.M * channels.Nt > MOST_ATOMS:
        oversampling -= 1
    usual = Tuning(grid_rows(channels.M, None), direct=True, paths=1)
    rows, direct, paths = channels.learn(_tune, oversampling=oversampling) or usual
    size = max(1, ENTRIES_AT_ONCE // (channels.K * oversampling**3 * channels.M * channels.Nt))
    pieces = (channels[start : start + size] for start in range(0, len(channels), size))
    estimates = [
        list(itertools.islice(_pursue(piece, rows, direct, oversampling), paths))[-1] for piece in pieces
    ]
    return design_for(channels.estimated(channels.csi, {"B": torch.cat(estimates)}))


def _tune(batches: Iterator[tuple[Channels, Channels]], oversampling: int) -> Tuning:
    """The least error of the reflected rows on other draws, each in the unit of its own power."""
    shown, truth = (channels[:TUNING_DRAWS] for channels in next(batches))
    reflected = truth.rows()[:, :, :-1]
    errors = {}
    direct = bool(truth.h.any())
    for rows in sorted({1, grid_rows(shown.M, None)}):
        for paths, estimate in enumerate(_pursue(shown, rows, direct, oversampling), 1):
            missed = squared(estimate[:, :, :-1] - reflected).sum((2, 3)) / squared(reflected).sum((2, 3))
            errors[Tuning(rows, direct, paths)] = float(missed.nan_to_num(0, 0).mean())
    return min(errors, key=errors.__getitem__)


def _pursue(channels: Channels, rows: int, direct: bool, oversampling: int) -> Iterator[Tensor]:
    """The (n, K, M+1, Nt) estimates with one path, two paths, and so on."""
    pilots = channels.pilots.flatten(0, 1)
    patterns = channels.patterns
    at_surface = plane_waves(channels.M, rows, oversampling).to(pilots)
    at_antennas = plane_waves(channels.Nt, 1, oversampling).to(pilots)
    # The direct link is the same under every pattern. So taking the means away removes it, by least squares.
    mean_pattern = direct * patterns.mean(0, keepdim=True)
    mean_pilot = direct * pilots.mean(1, keepdim=True)
    responses = at_surface @ (patterns - mean_pattern).T
    matched = normalize(responses).conj()
    target = (pilots - mean_pilot).flatten(1)[:, :, None]
    residual = target
    chosen = []
    for _ in range(min(MOST_PATHS, max(1, target.shape[1] // 2))):
        overlaps = matched @ (residual.view(pilots.shape) @ at_antennas.mH)
        chosen.append(squared(overlaps).flatten(1).argmax(1))
        numbers = torch.stack(chosen, dim=1)
        directions = numbers // len(at_antennas)
        departures = at_antennas[numbers % len(at_antennas)]
        atoms = (responses[directions][..., None] * departures[:, :, None]).flatten(2).mT
        gains = torch.linalg.pinv(atoms, rtol=1e-4) @ target
        residual = target - atoms @ gains
        reflected = (gains * at_surface[directions]).mT @ departures
        estimate = torch.cat([reflected, mean_pilot - mean_pattern @ reflected], dim=1)
        yield estimate.unflatten(0, (len(channels), -1))
