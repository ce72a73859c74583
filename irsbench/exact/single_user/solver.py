"""One user's gain: closed forms, then the root bound, then a tree for each instance that is still open."""

import dataclasses
import math
import time
import warnings
from functools import partial

import torch
from torch import Tensor

from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.common.circle_form import circle_form
from irsbench.exact.common.cvxpy_support import check_conic
from irsbench.exact.common.rounding import check_tolerance
from irsbench.exact.lifted.engine import LEAST_TOL, cell_bytes
from irsbench.exact.proofs.recorder import Recorder
from irsbench.exact.search.limits import Limits
from irsbench.exact.single_user import cost_model, root
from irsbench.exact.single_user.scaled_batch import ScaledBatch
from irsbench.exact.single_user.schedule import Job, Schedule, chunks
from irsbench.exact.single_user.tree import CONIC_ENGINES, search_tree
from irsbench.exact.solver import Solver
from irsbench.problem.channels import Channels
from irsbench.support.errors import InputError, unknown

ENGINES = ("auto", "arc", "beam", "lifted", "conic", "paper")


class GainSolver(Solver):
    """It chooses the order of the work. The bounds are those of `root` and `tree`."""

    usually_closes = True
    expected_seconds = staticmethod(cost_model.expected_seconds)
    check_tolerance = staticmethod(check_tolerance)

    @staticmethod
    def fills_a_gpu(channels: Channels, count: int) -> bool:
        return count * cost_model.expected_seconds(channels) > cost_model.GPU_SECONDS

    def check(self) -> None:
        best = self._best
        channels = self._best.channels
        engine = self._engine
        if engine not in ENGINES:
            raise unknown("engine", engine, ENGINES)
        if engine in CONIC_ENGINES:
            check_conic(f"the {engine} engine", channels.M, "auto")
        if engine not in ("auto", "beam") and not circle_form(channels.surface).exact:
            raise InputError(
                f"the {engine} engine needs states on a line or a regular polygon; use auto or beam"
            )
        if engine == "lifted":
            _check_lifted(best, self._limits)
        check_tolerance(best.tol, channels.M, channels.Nt, channels.surface)
        self._heuristics = self._heuristics and engine != "paper"

    def solve(self) -> None:
        jobs = self._settle_roots()
        self._warn_if_out_of_reach(jobs)
        while jobs and self._limits.nodes and self._limits.seconds_left() > 0:
            jobs = self._run_jobs(jobs)

    def _batch(self, index: Tensor) -> ScaledBatch:
        return ScaledBatch(self._best, index, self._limits if self._heuristics else None)

    def _settle_roots(self) -> list[Job]:
        """Do all that needs no tree. Returns the searches that remain, the cheapest first."""
        best = self._best
        channels = self._best.channels
        limits = self._limits
        ranks = torch.zeros_like(best.everything)
        for number, index in enumerate(chunks(channels, best.everything, limits.memory_bytes)):
            if number and limits.reached():
                best.offer(index, best.coefficients[index])
                root.bound_by_norms(best, index)
                continue
            batch = self._batch(index)
            if self._engine == "auto" and not best.proof:
                root.solve_rank_one(batch)
            if self._heuristics:
                batch.search_locally()
            if self._engine not in CONIC_ENGINES:
                weights = root.bound_by_relaxation(batch, limits)
                if best.proof:
                    for place in weights[:, 0].nonzero()[:, 0].tolist():
                        best.proof.note(int(index[place]), "root", {"weights": weights[place]})
            batch.hand_back()
            ranks[index] = batch.ranks() * batch.open  # 0 where nothing is left to do
        best.mark()
        gap = (1 - best.value / best.bound).nan_to_num() if self._heuristics else None
        self._schedule = Schedule(channels, self._engine, ranks, gap, best.tol, limits)
        return self._schedule.jobs(ranks.nonzero()[:, 0])

    def _warn_if_out_of_reach(self, jobs: list[Job]) -> None:
        unlimited = min(self._limits.deadline, self._limits.nodes) == math.inf
        if jobs and jobs[-1].seconds > cost_model.PATIENCE_SECONDS and unlimited:
            warnings.warn(
                f"M={self._best.channels.M} at rank {jobs[-1].rank} is beyond the measured reach of "
                f"{jobs[-1].engine}, and the search may never finish; give a time limit to get a proved "
                "interval instead",
                stacklevel=5,
            )

    def _run_jobs(self, jobs: list[Job]) -> list[Job]:
        """Give each job its share of the time that is left. Returns jobs for the instances that stay open."""
        waiting = sum(len(job.instances) for job in jobs)
        unfinished = []
        limits = self._limits
        for job in jobs:
            if (seconds := limits.seconds_left()) <= 0 or not self._limits.nodes:
                break
            deadline = time.monotonic() + seconds * len(job.instances) / waiting
            waiting -= len(job.instances)
            patience = job.patience + float(self._best.nodes[job.instances].max())
            own = dataclasses.replace(limits, deadline=deadline, nodes=min(limits.nodes, patience))
            batch = self._batch(job.instances)
            search_tree(self._best, batch, job, self._limits, partial(self._while_it_fits, own))
            nodes = self._best.nodes[job.instances]
            still_open = batch.open & (nodes < limits.nodes)
            given_up = (nodes >= patience) | (not own.reached())
            unfinished += self._schedule.jobs(job.instances[still_open & given_up], job.tried)
            unfinished.append(job._replace(instances=job.instances[still_open & ~given_up]))
        return [job for job in unfinished if len(job.instances)]

    def _while_it_fits(self, limits: Limits, recorder: Recorder | None) -> Limits:
        """The limits, but that all work ends once the proof fills the memory."""
        if recorder is None:
            return limits

        def interrupted() -> bool:
            if recorder.bytes > limits.memory_bytes / 2 and self._limits.nodes:
                warnings.warn(
                    "the proof has filled the working memory, and so ends in an interval", stacklevel=2
                )
                self._limits = dataclasses.replace(self._limits, nodes=0)
            return not self._limits.nodes or limits.interrupted()

        return dataclasses.replace(limits, interrupted=interrupted)


def _check_lifted(best: BestSoFar, limits: Limits) -> None:
    channels = best.channels
    rank = min(best.channels.M + 1, best.channels.Nt)
    if circle_form(channels.surface).bits:
        raise InputError("the lifted engine needs continuous phases; use auto, arc or beam")
    if best.tol < LEAST_TOL:
        raise InputError(
            f"tol={best.tol:g} is below what the lifted engine can prove; use {LEAST_TOL:g} or more"
        )
    if (needed := cell_bytes(channels.M + 1, rank)) > limits.memory_bytes / 2:
        raise InputError(
            f"the lifted engine needs memory_gb={math.ceil(needed / 0.375e8) / 10:g} at rank {rank}"
        )
