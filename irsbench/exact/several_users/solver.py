"""Several users: a bound from each user's own gain, a local search, and then the tree for what stays open."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.errors import InputError
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.numerics.circle_form import circle_form
from irsbench.exact.numerics.kernels import COMPILE_SECONDS
from irsbench.exact.numerics.rounding import LEAST_TOL_OF_DISCS
from irsbench.exact.search.incumbents import Incumbents, Margin
from irsbench.exact.search.limits import Limits
from irsbench.exact.search.loop import Search
from irsbench.exact.several_users.criterion import Criterion
from irsbench.exact.several_users.engine import UsersEngine
from irsbench.exact.several_users.local_search import LocalSearch
from irsbench.exact.single_user.solver import GainSolver
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import best_beams, value
from irsbench.problem.surfaces.surface import Surface

SECONDS_EACH, MOST_SECONDS = 10.0, 600.0  # with no limit given
LEAST_TOL = 1e-7
ROUNDING = 1e-9  # relative, for the evaluation of a point
MOST_STARTS = 1024
ENTRIES_AT_ONCE = 400_000  # of all the starts' phases and matrices
LOCAL_SHARE = 0.4  # of the time


class UsersBatch(Incumbents):
    """Some instances of a `BestSoFar`.

    Points are conjugated coefficients with one more for the direct link.
    """

    def __init__(self, best: BestSoFar, index: Tensor, criterion: Criterion, limits: Limits | None) -> None:
        self._best, self._index, self._criterion, self._limits = best, index, criterion, limits
        self.channels = best.channels[index].to(dtype=torch.complex128)
        self.rows, self._merit = criterion.scale * self.channels.cascaded(), self.channels.objective.merit
        self.coefficients, self.nodes = best.coefficients[index], best.nodes[index]
        self.lower = self._merit(value(self.channels, self.coefficients))
        self.upper = self._merit(best.bound[index]) / (1 + ROUNDING)

    def goal(self) -> Tensor:
        return self.lower * (1 + 0.98 * self._best.tol)

    def offer(self, instance: Tensor, points: Tensor) -> None:
        before, surface = self.lower[instance], self.channels.surface
        self.keep_better(instance, surface.snap(circle_form(surface).coefficients(points))[1][:, None])
        instance = instance[self.lower[instance] > before * (1 + 0.01 * self._best.tol)]
        if len(instance) and self._limits:
            coefficients = self.coefficients[instance]
            used = squared(best_beams(self.channels[instance], coefficients)).sum(1).nan_to_num()
            amplitudes = normalize(used.sqrt() + 1e-30) + 0.02
            self.keep_better(
                instance,
                self._local(instance, self._limits).polish(coefficients[:, None], amplitudes[:, None]),
            )

    def keep_better(self, instance: Tensor, coefficients: Tensor) -> None:
        """Take the best of (N, S, M) candidates where it beats the incumbent."""
        repeated = self.channels[instance.repeat_interleave(coefficients.shape[1])]
        merit, best = (
            self._merit(value(repeated, coefficients.flatten(0, 1))).reshape(len(instance), -1).max(1)
        )
        better = merit > self.lower[instance]
        self.lower[instance[better]] = merit[better]
        self.coefficients[instance[better]] = coefficients.take_along_dim(best[:, None, None], dim=1)[
            better, 0
        ]

    def search_locally(self, starts: int, seed: int, limits: Limits) -> None:
        """Race that many random starts on each instance."""
        every = torch.arange(len(self.rows), device=self.rows.device)
        local = self._local(every, limits)
        self.keep_better(every, local.race(local.random_points(starts, seed)))

    def record(self) -> None:
        """Hand the points and bounds back."""
        self._best.record(
            self._index, self.coefficients, self._merit(self.upper * (1 + ROUNDING)), self.nodes
        )

    def report(self) -> None:
        """`record` during a search, as often as it is wanted."""
        if self._best.update_is_due:
            self.record()
            self._best.mark()

    def _local(self, instance: Tensor, limits: Limits) -> LocalSearch:
        return LocalSearch(self.rows[instance], self.channels.surface, self._criterion, limits)


class UsersSolver:
    """Fills in `best`. With no limit on time or nodes it sets one, since most large instances stay open."""

    def __init__(
        self,
        criterion: Callable[[Any, int, torch.device], Criterion],
        best: BestSoFar,
        engine: str,
        heuristics: bool,
        limits: Limits,
    ) -> None:
        channels = best.channels
        if engine not in ("auto", "arc"):
            raise InputError(f"several users have only the engine arc, or auto, not {engine!r}")
        if best.tol < LEAST_TOL:
            raise InputError(
                f"tol={best.tol:g} is below what float64 can prove for several users; use {LEAST_TOL:g} or "
                "more"
            )
        self._best, self._heuristics, self._limits = best, heuristics, limits
        self._criterion = criterion(channels.objective, channels.K, channels.device)
        self._compile_seconds = limits.seconds_left()

    def solve(self) -> None:
        """Work until every instance is certified, or a limit is reached."""
        best, channels = self._best, self._best.channels
        if min(self._limits.deadline, self._limits.nodes) == math.inf:
            self._compile()
            seconds = min(SECONDS_EACH * len(channels), MOST_SECONDS)
            self._limits = dataclasses.replace(self._limits, deadline=time.monotonic() + seconds)
        self._bound_by_gains()
        if self._heuristics:
            self.search_locally(min(MOST_STARTS, 2 * channels.K * channels.M), seed=0, share=LOCAL_SHARE)
        best.mark()
        entries, form = channels.K * (channels.M + 1) * channels.Nt, circle_form(channels.surface)
        for batch, limits in self._turns(min(64, 1 + ENTRIES_AT_ONCE // entries), 1.0):
            engine = UsersEngine(form.rows(batch.rows), form, self._criterion, self._compile_seconds)
            Search(batch, engine, Margin(0.0, torch.zeros_like(batch.lower)), limits, batch.nodes).run(
                batch.report
            )

    def search_locally(self, starts: int, seed: int, share: float) -> None:
        """Improve the open instances' points, in that share of the time left."""
        channels = self._best.channels
        fitting = max(16, ENTRIES_AT_ONCE // (channels.M + channels.K * (channels.K + channels.Nt)))
        starts = min(max(32, starts), fitting)
        for batch, limits in self._turns(fitting // starts, share):
            batch.search_locally(starts, seed, limits)

    def _turns(self, size: int, share: float) -> Iterator[tuple[UsersBatch, Limits]]:
        """The open instances in batches, each with its part of a share of the time left.

        Each is then recorded.
        """
        waiting, end = self._best.open(), time.monotonic() + share * self._limits.seconds_left()
        for number, index in enumerate(waiting.split(size) if len(waiting) else ()):
            if self._limits.seconds_left() <= 0:
                return
            seconds = (end - time.monotonic()) * len(index) / (len(waiting) - number * size)
            batch = UsersBatch(self._best, index, self._criterion, self._limits if self._heuristics else None)
            yield batch, dataclasses.replace(self._limits, deadline=time.monotonic() + seconds)
            batch.record()

    def _bound_by_gains(self) -> None:
        """Bound each user's gain as if it were alone. With one user that settles everything."""
        best, channels = self._best, self._best.channels
        count, K = len(channels), channels.K
        for index in torch.arange(count, device=channels.device).split(
            1 + ENTRIES_AT_ONCE // (K * channels.G[0].numel())
        ):
            some = channels[index]
            users = Channels(
                some.G.repeat_interleave(K, 0),
                some.h_r.flatten(0, 1),
                some.h.flatten(0, 1),
                surface=some.surface,
            )
            alone = BestSoFar(
                users,
                best.coefficients[index].repeat_interleave(K, 0),
                max(best.tol / 2, LEAST_TOL_OF_DISCS * (not some.surface.ideal)),
                False,
                False,
            )
            limits = self._limits if K == 1 else dataclasses.replace(self._limits, nodes=0)
            GainSolver(alone, "auto", self._heuristics, limits).solve()
            batch = UsersBatch(best, index, self._criterion, None)
            gains = self._criterion.scale**2 * alone.bound.reshape(-1, K)
            batch.upper = self._criterion.bound_from_gains(gains, channels.Nt)
            if self._heuristics and self._limits.seconds_left() > 0:
                batch.keep_better(index - index[0], alone.coefficients.unflatten(0, (-1, K)))
            batch.record()

    def _compile(self) -> None:
        """Load the kernels before a time limit of our own begins."""
        rows = self._best.channels[0].to(dtype=torch.complex128).cascaded()[:, :, -2:]
        engine = UsersEngine(
            self._criterion.scale * rows, circle_form(Surface()), self._criterion, COMPILE_SECONDS
        )
        engine.bound(*engine.roots(), rows.real.new_zeros(1), math.inf)
