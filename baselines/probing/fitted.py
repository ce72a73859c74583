"""Fit channels to the measurements, and solve the fitted problem. All use `ib.fit_channels`."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from irsbench import Channels, Gain, fit_channels
from irsbench.circle import squared
from irsbench.local import search
from irsbench.problem.surfaces.related import uncoupled

from ..beamspace import grid_rows, plane_waves
from ..declaration import solves
from .measuring import apart, portions, random_patterns

STARTS = 18
DRAWS = 8
FIRST_SWEEPS = 50
WARM_SWEEPS = 20
# The shares of the elements that `thompson` sets at random.
BOLD = 0.7
CAUTIOUS = 0.3
ENOUGH_SNR = 10.0
ENOUGH_PROBES = 3  # for each unknown
SPARSE_BEAMS = 8  # one in so many


class Record:
    """All that has been measured, and the fitted problem."""

    def __init__(self, channels: Channels, seed: int) -> None:
        self.channels = channels
        self._seed = seed
        self._generator = torch.Generator().manual_seed(seed)
        self._patterns: list[Tensor] = []
        self._measured: list[Tensor] = []
        self.phases_known = channels.csi.parameters()["measure"] == "channel"
        self._orthogonal = _orthogonal_patterns(channels) if self.phases_known else None

    def __len__(self) -> int:
        return len(self._patterns)

    def explore(self, count: int) -> None:
        """Probe whatever is known. Complex channels are best measured under orthogonal patterns."""
        if self._orthogonal is None:
            patterns = random_patterns(self.channels, count, self._generator)
        else:
            patterns = self._orthogonal[:count]
            self._orthogonal = self._orthogonal[count:]
        self._probe(patterns.expand(len(self.channels), -1, -1))

    def sweep(self, basis: Tensor) -> None:
        """Probe the beam that matches each column of a basis, under a common phase of its own."""
        turns = math.tau * torch.rand(
            len(basis), 1, generator=self._generator, dtype=torch.float64, device="cpu"
        )
        beams = self.channels.elements.mapped((turns - basis.T.angle()).to(self.channels.device))
        self._probe(beams.expand(len(self.channels), -1, -1))

    def vary(self, centres: Tensor, count: int, shares: Tensor | float) -> None:
        """Probe round (n, S, M) patterns in turn, with a share of their elements set at random."""
        chances = torch.rand(count, self.channels.M, generator=self._generator, device="cpu")
        chances = chances.to(centres.device)
        kept = centres[:, torch.arange(count, device=centres.device) % centres.shape[1]]
        self._probe(random_patterns(self.channels, count, self._generator).where(chances < shares, kept))

    def snr(self) -> Tensor:
        """(n,) that of the first probes, which must have been of the power."""
        return self._measured[0].mean((1, 2)) / (self.channels.Nt * self.channels.probe_noise) - 1

    def fit(self, rounds: int | None = None, **options: Any) -> Channels:
        """To the probes of the first so many rounds, in single precision."""
        channels = self.channels
        measured = torch.cat(self._measured[:rounds], dim=1)
        measured = measured.to(torch.complex64 if self.phases_known else torch.float32)
        known: dict[str, Any] = {"noise": channels.probe_noise, "antennas": channels.Nt}
        patterns = torch.cat(self._patterns[:rounds], dim=1)
        return fit_channels(patterns, measured, seed=self._seed + len(self), **known | options)

    def solve(self, model: Channels, pieces: int = 1, starts: int = STARTS) -> Tensor:
        """(n, pieces, M) the best coefficients for each of so many equal pieces of a model's antennas."""
        channels = self.channels
        rows = model.rows().unflatten(3, (pieces, -1)).movedim(3, 1).flatten(0, 1) * math.sqrt(pieces)
        rows = rows.to(torch.complex128)
        objective = channels.objective
        if not self.phases_known:  # the directions of the users' channels are then unknown
            rows = apart(rows.transpose(1, 2)).transpose(1, 2)
        if channels.goal.general:  # which may need the true links, or the true number of antennas
            objective = Gain()
            rows = rows.transpose(1, 2).flatten(2)
        problem: dict[str, Any] = {"objective": objective, "surface": uncoupled(channels.surface)}
        believed = Channels.from_cascaded(rows if objective.several_users else rows.flatten(0, -3), **problem)
        coefficients = search(believed, starts, self._seed)[0]
        return torch.unflatten(channels.elements.snap(coefficients)[1], 0, (-1, pieces))

    def answer(self, model: Channels) -> Tensor:
        """What a method returns for a model."""
        return self.channels.elements.answer(self.solve(model)[:, 0])

    def answer_after(self, rounds: int) -> Tensor:
        """The same for a fit to the first so many rounds."""
        return self.answer(self.fit(rounds))

    def _probe(self, patterns: Tensor) -> None:
        self._patterns.append(patterns)
        self._measured.append(self.channels.probe(patterns))


@solves(surfaces="probed", csi=("probes",), general=True)
def fit(channels: Channels, *, seed: int = 0) -> Iterator[Any]:
    """Fit channels to the powers of random patterns, and solve for them (close to BORN, arXiv, 2025).

    The fit is the mode of the posterior. With `measure=channel` the patterns are orthogonal.

    Returns:
        The best pattern for the fitted channels.
    """
    record = Record(channels, seed)
    for count in portions(channels.probes_left):
        record.explore(count)
        if channels.probes_left:  # only a report needs these answers, so they are made off the clock
            yield functools.partial(record.answer_after, len(record))
    yield record.answer_after(len(record))


@solves(surfaces="probed", csi=("probes",), general=True)
def adaptive_fit(
    channels: Channels, *, rounds: int = 8, share: float = 0.4, seed: int = 0
) -> Iterator[Tensor]:
    """As `fit`, in rounds that probe near the best pattern so far (irsbench's own).

    Args:
        rounds: the number of fits.
        share: the share of the elements that a probe sets at random.

    Returns:
        The best pattern for the last fit.
    """
    record = Record(channels, seed)
    best = None
    for count in _even_portions(channels.probes_left, rounds):
        if best is None:
            record.explore(count)
        else:
            record.vary(best, count, share)
        best = record.solve(record.fit(sweeps=FIRST_SWEEPS if channels.probes_left else None))
        yield channels.elements.answer(best[:, 0])


@solves(surfaces="probed", csi=("probes",), general=True)
def thompson(
    channels: Channels, *, rounds: int = 16, rows: int | None = None, seed: int = 0
) -> Iterator[Any]:
    """Thompson sampling: probe near the best patterns for draws of the posterior (irsbench's own).

    A strong pattern lifts the signal out of the noise, and so many elements are set at random only where
    probes are plentiful and clean. If other draws of the scenario are a few plane waves, the prior says so,
    and a sweep of those waves comes first.

    Args:
        rounds: the number of times that the draws are renewed.
        rows: the number of rows in which the elements stand; by default that of the squarest rectangle.

    Returns:
        The pattern with the highest mean gain under the posterior, or the best value for such gains.
    """
    record = Record(channels, seed)
    basis = channels.learn(_sparse_basis, rows=grid_rows(channels.M, rows))
    plentiful = channels.probes_left >= ENOUGH_PROBES * channels.M * channels.Nt and basis is None
    posterior = None
    if basis is not None and channels.probes_left >= 2 * channels.M:
        record.sweep(basis)
    for count in _even_portions(channels.probes_left, rounds):
        if posterior is None or record.phases_known:
            record.explore(count)
        else:
            shares = torch.where((record.snr() > ENOUGH_SNR) & plentiful, BOLD, CAUTIOUS)
            record.vary(record.solve(posterior, DRAWS, starts=2), count, shares[:, None, None])
        if basis is None and (len(record).bit_count() == 1 or not channels.probes_left):
            posterior = None  # chains that settled on half of these probes may be stuck
        few = FIRST_SWEEPS if posterior is None else WARM_SWEEPS
        sweeps = few if channels.probes_left else None  # the last fit gets the usual number
        posterior = record.fit(draws=DRAWS, basis=basis, start=posterior, sweeps=sweeps)
        model = _mean(posterior) if record.phases_known else posterior
        yield functools.partial(record.answer, model) if channels.probes_left else record.answer(model)


def _even_portions(budget: int, rounds: int) -> list[int]:
    return [count for k in range(rounds) if (count := (budget + k) // rounds)]


def _mean(posterior: Channels) -> Channels:
    rows = posterior.cascaded().unflatten(-1, (DRAWS, -1)).sum(-2) / math.sqrt(DRAWS)
    return Channels.from_cascaded(rows, objective=posterior.objective)


def _orthogonal_patterns(channels: Channels) -> Tensor:
    """One for each probe: the rows of a Hadamard matrix for a surface of states, and else of a DFT."""
    M = channels.M
    budget = channels.probes_left
    if channels.surface.states is None:
        phases = plane_waves(M + 1, 1).angle()[:, 1:]
    else:
        # One column lies along the direct link's, so the negated rows follow to tell the two apart.
        signs = torch.ones(1, 1, dtype=torch.float64, device="cpu")
        while len(signs) < M:  # Sylvester's construction
            signs = torch.cat([torch.cat([signs, signs], 1), torch.cat([signs, -signs], 1)])
        signs = signs[:, :M]
        phases = math.pi / 2 * (1 - torch.cat([signs, -signs]))
    # Without a turn of each element, the first pattern would be flat and the others a few plane waves.
    flips = torch.randint(2, (M,), generator=torch.Generator().manual_seed(0), device="cpu")
    phases = (phases + math.pi * flips.double()).repeat(math.ceil(budget / len(phases)), 1)[:budget]
    return channels.elements.mapped(phases.to(channels.device))


def _sparse_basis(batches: Iterator[tuple[Channels, Channels]], rows: int) -> Tensor | None:
    """The plane waves, if a few of them hold most of the power of the scenario's cascaded channels."""
    truth = next(batches)[1]
    basis = plane_waves(truth.M, rows).T / math.sqrt(truth.M)
    powers = squared(basis.mH @ truth.rows()[:, :, :-1].to(basis)).sum(3)
    strongest = powers.topk(math.ceil(truth.M / SPARSE_BEAMS)).values
    return basis if (strongest.sum(2) / powers.sum(2)).nanmean() > 0.6 else None
