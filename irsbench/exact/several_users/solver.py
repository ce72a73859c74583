"""Several rows: a bound from each user's own gain, a local search, and then the tree for what stays open."""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor

from irsbench.exact.common.kernels import COMPILE_SECONDS
from irsbench.exact.common.rounding import check_tolerance
from irsbench.exact.criteria.criterion import Criterion
from irsbench.exact.criteria.max_min import MaxMinCriterion
from irsbench.exact.criteria.min_power import PowerCriterion
from irsbench.exact.criteria.sum_rate import RateCriterion
from irsbench.exact.criteria.supplied_cuts import SuppliedCriterion
from irsbench.exact.search.limits import Limits
from irsbench.exact.several_users import root, tree
from irsbench.exact.single_user import cost_model
from irsbench.exact.solver import Solver
from irsbench.problem.channels import Channels
from irsbench.problem.surfaces.accepts import CONTINUOUS_IDEAL
from irsbench.support.errors import InputError, positive_number

LEAST_TOL = 1e-7
ENTRIES_AT_ONCE = 400_000  # of the channels
# Shares of the time that is left.
LOCAL_SHARE = 0.4
ROOT_SHARE = 0.5
GAIN_SHARE = 0.8
SMALL = 40  # elements times rows, up to which the tree alone is quickest
LARGE_M = 48  # from which `lifted` narrows an interval faster than the tree does


class UsersSolver(Solver):
    """It chooses the order of the work. With no limit it sets one, since most large instances stay open."""

    criterion: ClassVar[Any]
    """The subclass of `Criterion`."""
    check_tolerance = staticmethod(check_tolerance)
    small = SMALL

    @staticmethod
    def expected_seconds(channels: Channels) -> float:
        return float(2 ** min(channels.M * channels.K / 5 - 8, 100)) if channels.K > 1 else 0.0

    def check(self) -> None:
        if self._engine not in ("auto", "arc"):
            raise InputError(f"several users have only the engine arc, or auto, not {self._engine!r}")
        check_least_tolerance(self._best.tol, "several users")

    def solve(self) -> None:
        best = self._best
        channels = self._best.channels
        criterion = self.criterion_for(channels)
        compile_seconds = self._limits.seconds_left()
        if self._limits.endless:
            self._compile(criterion)
            self._set_own_time_limit()
        size = 1 + ENTRIES_AT_ONCE // (channels.K * (channels.M + 1) * channels.Nt)
        self._bound_by_gains(criterion, size)
        self._race(LOCAL_SHARE)
        for index, limits in self._turns(min(64, size), 1.0, cut_seconds(channels)):
            best.settle_beams(index, self._limits.deadline)
            boxes = None
            if channels.K > 1 and channels.K * channels.M > SMALL:
                families = [root.diagonal_rows(channels[index])[:, :, None, None]]
                self._bound_by_cut(index, families, limits)
                if root.has_power_boxes(criterion, channels.K):
                    boxes = root.power_boxes(best, index, families, criterion)
            batch = tree.UsersBatch(best, index, self._limits if self._heuristics else None)
            engine = tree.make_engine(best, index, criterion, compile_seconds)
            if boxes:
                tree.search_in_turns(boxes, (batch, engine), limits)
            else:
                tree.search_tree(batch, engine, limits)

    @classmethod
    def criterion_for(cls, channels: Channels) -> Criterion:
        """The criterion that its tree uses."""
        criterion: Criterion = cls.criterion(channels.objective, channels.K, channels.device)
        return criterion

    def _bound_by_gains(self, criterion: Criterion, size: int) -> None:
        """With one user that settles everything. With more, a user's own gain gets no search."""
        best = self._best
        one_user = self._best.channels.K == 1
        limits = self._limits if one_user else self._limits.without_tree()
        for index in best.everything.split(size):
            if not best.searched:
                best.offer(index, best.coefficients[index], quick=True)
            alone = tree.bound_by_gains(
                best, index, criterion, self._heuristics and one_user, limits, best.coefficients[index]
            )
            if one_user:
                best.offer(index, alone.coefficients)

    def _bound_by_cut(self, index: Tensor, families: list[Tensor], limits: Limits) -> None:
        """The objective's own `cut` weighs both sides of H, and needs no box of powers."""
        best = self._best
        channels = self._best.channels[index]
        criterion = SuppliedCriterion(channels)
        found = root.bound_by_relaxation(best, index, families, criterion, limits.share(ROOT_SHARE))
        if channels.surface in CONTINUOUS_IDEAL and channels.M >= LARGE_M and limits.deadline < math.inf:
            rank = torch.tensor([min(channels.M + 1, channels.K * channels.Nt)], device="cpu")
            node = cost_model.lifted(channels.M, rank, 0.0 * rank, len(index)).node_seconds
            if len(index) * float(node) < limits.seconds_left():
                root.bound_by_gain(best, index, found, limits.share(GAIN_SHARE))

    def _compile(self, criterion: Criterion) -> None:
        """Load the kernels before a time limit of our own begins."""
        engine = tree.make_engine(self._best, self._best.everything[:1], criterion, COMPILE_SECONDS)
        engine.bound(*engine.roots(), self._best.value.new_full((1,), math.inf), math.inf)


class RateSolver(UsersSolver):
    """The weighted sum rate."""

    criterion = RateCriterion


class PowerSolver(UsersSolver):
    """The least power."""

    criterion = PowerCriterion


class MaxMinSolver(UsersSolver):
    """Max-min fairness."""

    criterion = MaxMinCriterion


class CutSolver(UsersSolver):
    """Any objective that has a `cut` of its own."""

    @classmethod
    def criterion_for(cls, channels: Channels) -> Criterion:
        return SuppliedCriterion(channels)


def cut_seconds(channels: Channels) -> float:
    """Roughly the time of one bound through a cut, which factorises matrices of the order K·Nt."""
    return (channels.K * channels.Nt / 600) ** 3


def check_least_tolerance(tol: float, subject: str) -> None:
    """Refuse what the cuts' allowances for rounding would never let close."""
    if positive_number("tol", tol) < LEAST_TOL:
        raise InputError(
            f"tol={tol:g} is below what float64 can prove for {subject}; use {LEAST_TOL:g} or more"
        )
