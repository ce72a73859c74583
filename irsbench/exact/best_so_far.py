"""The results of one call of `certify` so far, and their display while it runs."""

import dataclasses
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.exact.bounds_table import solver_for
from irsbench.exact.certificate import SAME, UNCOUNTED, Certificate, History
from irsbench.exact.proofs.proof import Proof
from irsbench.problem.channels import Channels
from irsbench.support.errors import CertificateError, InputError
from irsbench.support.terminal import Progress

DISPLAY_SECONDS = 0.5
LATE_SECONDS = 0.25  # past a deadline, for which a point still gets its best beams
ENTRIES_AT_ONCE = 2**20  # of the channels, in one evaluation
SEARCHED_AT_ONCE = 2**13  # instances times K³, between two looks at the clock


class Candidate(NamedTuple):
    """A setting of each of n instances, with its beams and the value that they reach."""

    phases: Tensor
    coefficients: Tensor
    beams: Tensor
    value: Tensor


class BestSoFar:
    """For each instance: a point with its `beams`, the `value` that they reach, and a proved `bound`."""

    def __init__(self, channels: Channels, start: Tensor, tol: float) -> None:
        self.channels = channels
        self.tol = tol
        self._goal = channels.goal
        self.phases, self.coefficients = channels.elements.snap(start)
        self.beams = start.new_zeros(len(channels), channels.Nt, self._goal.beam_count(channels.K))
        self.value = torch.full_like(self.beams[:, 0, 0].real, self._goal.worst)
        self.bound = torch.full_like(self.value, math.inf if self._goal.maximised else 0.0)
        self.nodes = torch.zeros_like(self.value, dtype=torch.int64)
        self.proof: Proof | None = None
        self.effort = 1
        """A factor on the races of a thorough search."""
        self.searched = False
        """Whether the open instances have had a race of starts already."""
        self._has_best_beams = torch.zeros_like(self.value, dtype=torch.bool)
        self._finalists = self.value.new_empty(len(channels), 0)  # their merits, and NaN for none
        self._rounds: list[tuple[Tensor, ...]] | None = None
        self._began = self._shown = time.monotonic()
        self._progress = Progress("certified", len(channels), False)

    def watch(self, history: bool, progress: bool) -> None:
        """Keep the bounds of every round, and show the closing gap."""
        self._rounds = [] if history else None
        self._progress = Progress("certified", len(self.channels), progress)

    @property
    def everything(self) -> Tensor:
        """The positions of all the instances."""
        return torch.arange(len(self.value), device=self.value.device)

    @property
    def update_is_due(self) -> bool:
        """Whether the history or the display wants news from a search that is still running."""
        return self._rounds is not None or time.monotonic() - self._shown > DISPLAY_SECONDS

    def offer(self, index: Tensor, coefficients: Tensor, quick: bool = False) -> None:
        """Keep the points that beat the incumbents. A value is computed here, and never taken on trust.

        With `quick`, a point is rated with beams that need no search.
        """
        for some, given in zip(index.split(self._at_once), coefficients.split(self._at_once), strict=True):
            self._keep(some, self._rated(some, given, quick), quick)
        self._check(index)

    def offer_finalists(self, index: Tensor, coefficients: Tensor) -> None:
        """As `offer`, for (n, F, ...) points from independent starts. `agreeing` counts them."""
        count = coefficients.shape[1]
        merits = self.value.new_full((len(self.value), count), math.nan)
        size = 1 + self._at_once // count
        for some, given in zip(index.split(size), coefficients.split(size), strict=True):
            rated = self._rated(some.repeat_interleave(count), given.flatten(0, 1), False)
            merits[some] = self._goal.merit(rated.value).view(-1, count).nan_to_num()
            winners = count * torch.arange(len(some), device=some.device) + merits[some].argmax(1)
            self._keep(some, Candidate(*(part[winners] for part in rated)), False)
        self._finalists = torch.cat([self._finalists, merits], dim=1)
        self._check(index)

    def take_finalists(self, other: "BestSoFar") -> None:
        """Count those of a search on the same problem in another form."""
        self._finalists = torch.cat([self._finalists, other._finalists], dim=1)
        self.searched |= other.searched

    def agreeing(self) -> Tensor:
        """(n,) how many finalists reached the best value."""
        least = self._goal.merit(self.value)[:, None] * (1 - max(SAME, self.tol))
        reached = (self._finalists >= least) & self.value.isfinite()[:, None]
        return reached.sum(1).masked_fill(self._finalists.isnan().all(1), UNCOUNTED)

    def settle_beams(self, index: Tensor, deadline: float = math.inf) -> None:
        """Give the incumbents their best beams, for as long as the deadline allows."""
        for some in self._pieces(index[~self._has_best_beams[index]]):
            self.offer(some, self.coefficients[some], quick=time.monotonic() > deadline + LATE_SECONDS)

    def tighten(self, index: Tensor, bound: Tensor, nodes: Tensor | None = None) -> None:
        """Take over proved bounds, and the numbers of nodes so far."""
        tighter = torch.fmin if self._goal.maximised else torch.fmax
        self.bound[index] = tighter(self.bound[index], bound)
        if nodes is not None:
            self.nodes[index] = nodes
        self._check(index)

    def open(self) -> Tensor:
        """The positions of the instances that are not certified yet."""
        return (~self._certificate().certified).nonzero()[:, 0]

    def mark(self) -> None:
        """Add the present bounds to the history, if one is kept."""
        if self._rounds is not None:
            now = self._certificate()
            seconds = self.value.new_tensor(time.monotonic() - self._began)
            self._rounds.append((seconds, self.nodes.clone(), now.lower.clone(), now.upper.clone()))

    def close(self) -> None:
        """End the display."""
        self._progress.close()

    def certificate(self, deadline: float = math.inf) -> Certificate:
        """The final bounds, with their history and the beams."""
        self.settle_beams(self.everything, deadline)
        if self.proof:
            self.bound = self.bound * (1 + min(1e-9, self.tol / 200))  # room for the checker's own rounding
        self.mark()
        history = History(*map(torch.stack, zip(*self._rounds, strict=True))) if self._rounds else None
        return dataclasses.replace(
            self._certificate(),
            history=history,
            coefficients=self.coefficients,
            beams=self.beams,
            agreeing=self.agreeing(),
        )

    @property
    def _at_once(self) -> int:
        return 1 + ENTRIES_AT_ONCE // (self.channels.K * self.channels.M * self.channels.Nt)

    def _rated(self, index: Tensor, given: Tensor, quick: bool) -> Candidate:
        phases, coefficients = self.channels.elements.snap(given)
        rating = self.channels[index].rating(coefficients)
        beams = rating.best_beams(quick)
        return Candidate(phases, coefficients, beams, rating.best_value(beams))

    def _keep(self, index: Tensor, point: Candidate, quick: bool) -> None:
        better = self._goal.merit(point.value) >= self._goal.merit(self.value[index])
        same = (point.coefficients == self.coefficients[index]).flatten(1).all(1)
        self._has_best_beams[index] = self._has_best_beams[index].masked_fill(better | same, not quick)
        for kept, found in zip((self.phases, self.coefficients, self.beams, self.value), point, strict=True):
            kept[index] = found.where(better.view(-1, *[1] * (found.ndim - 1)), kept[index])

    def _pieces(self, index: Tensor) -> Iterator[Tensor]:
        size = 1 + SEARCHED_AT_ONCE // self.channels.K**3
        return iter(index.split(size) if len(index) else ())

    def _check(self, index: Tensor) -> None:
        now = self._certificate()
        if not (now.lower[index] <= now.upper[index]).all():
            if self._goal.declared.users_cut:
                raise InputError(f"the cut of {self._goal.name} is not a bound: a point beats it")
            raise CertificateError(
                "a feasible point beats a proved bound; please report these channels as a bug"
            )
        self._shown = time.monotonic()
        if self._progress.shown:
            gap = ((now.upper - now.lower) / now.lower).nan_to_num(nan=0.0, posinf=0.0)
            note = f"widest gap {gap.max():.3%}, {self.nodes.sum():,} nodes" if gap.any() else ""
            # With no note, a first bound is about to come, unless none is known.
            if note or not solver_for(self.channels.objective, self.channels.surface):
                self._progress.update(int(now.certified.sum()), note)

    def _certificate(self) -> Certificate:
        maximised = self._goal.maximised
        lower, upper = (self.value, self.bound) if maximised else (self.bound, self.value)
        return Certificate(self.phases, lower, upper, self.nodes, self.tol, maximised=maximised)
