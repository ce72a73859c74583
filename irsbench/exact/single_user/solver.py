"""One user's gain: closed forms, then the root bound, then a tree for each instance that is still open."""

import dataclasses
import math
import time
import warnings

import torch
from torch import Tensor

from irsbench.cvxpy_support import check_conic
from irsbench.errors import InputError, unknown
from irsbench.exact.beam_boxes.engine import BeamEngine, DiscEngine
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.lifted.engine import LEAST_TOL, LiftedEngine, cell_bytes
from irsbench.exact.numerics.circle_form import circle_form
from irsbench.exact.numerics.rounding import check_tolerance, normalised_rows, rounding_allowance
from irsbench.exact.phase_arcs.ascent_engine import ArcEngine
from irsbench.exact.phase_arcs.conic_engine import ConicEngine
from irsbench.exact.phase_arcs.paper_engine import PaperEngine
from irsbench.exact.proofs.recorder import Recorder
from irsbench.exact.search.engine import Engine
from irsbench.exact.search.limits import Limits
from irsbench.exact.search.loop import Search
from irsbench.exact.single_user import cost_model, root
from irsbench.exact.single_user.scaled_batch import ScaledBatch
from irsbench.exact.single_user.schedule import Job, Schedule, chunks

ENGINES = ("auto", "arc", "beam", "lifted", "conic", "paper")
CONIC_ENGINES = {"conic": ConicEngine, "paper": PaperEngine}


class GainSolver:
    """Fills in `best`. It refuses a request that it cannot meet as it is made, before any work."""

    def __init__(self, best: BestSoFar, engine: str, heuristics: bool, limits: Limits) -> None:
        channels = best.channels
        if engine not in ENGINES:
            raise unknown("engine", engine, ENGINES)
        if engine in CONIC_ENGINES:
            check_conic(f"the {engine} engine", channels.M, "auto")
        if engine not in ("auto", "beam") and not circle_form(channels.surface).exact:
            raise InputError(
                f"the {engine} engine needs states on a line or a regular polygon; use auto or beam"
            )
        if engine == "lifted":
            _check_lifted(best, limits)
        check_tolerance(best.tol, channels.M, channels.Nt, channels.surface)
        self._best, self._engine, self._limits = best, engine, limits
        self._heuristics = heuristics and engine != "paper"

    def solve(self) -> None:
        """Work until every instance is certified, or a limit is reached."""
        jobs = self._settle_roots()
        self._warn_if_out_of_reach(jobs)
        while jobs and self._limits.nodes and self._limits.seconds_left() > 0:
            jobs = self._run_jobs(jobs)

    def _batch(self, index: Tensor) -> ScaledBatch:
        best, limits = self._best, self._limits if self._heuristics else None
        return ScaledBatch(
            best.channels[index], best.coefficients[index], best.bound[index], best.tol, limits
        )

    def _settle_roots(self) -> list[Job]:
        """Do all that needs no tree. Returns the searches that remain, the cheapest first."""
        best, channels, limits = self._best, self._best.channels, self._limits
        everything = torch.arange(len(channels), device=channels.device)
        ranks = torch.zeros_like(everything)
        for number, index in enumerate(chunks(channels, everything, limits.memory_bytes)):
            if number and limits.seconds_left() <= 0:  # only (Σ‖b_i‖)² is known
                allowance = rounding_allowance(channels.M, channels.Nt, channels.bits)
                bound = (normalised_rows(channels[index])[1] * (1 + allowance)) ** 2
                best.record(index, best.coefficients[index], bound)
                continue
            batch = self._batch(index)
            if self._engine == "auto" and not best.proof:
                root.solve_rank_one(batch)
            if self._heuristics:
                root.search_locally(batch)
            if self._engine not in CONIC_ENGINES:
                weights = root.bound_by_relaxation(batch, limits)
                if best.proof:
                    for place in weights[:, 0].nonzero()[:, 0].tolist():
                        best.proof.note(int(index[place]), "root", {"weights": weights[place]})
            best.record(index, batch.coefficients(), batch.gain_bound())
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
        waiting, unfinished, limits = sum(len(job.instances) for job in jobs), [], self._limits
        for job in jobs:
            if (seconds := limits.seconds_left()) <= 0 or not self._limits.nodes:
                break
            deadline = time.monotonic() + seconds * len(job.instances) / waiting
            waiting -= len(job.instances)
            patience = job.patience + float(self._best.nodes[job.instances].max())
            own = dataclasses.replace(limits, deadline=deadline, nodes=min(limits.nodes, patience))
            batch, nodes = self._search(job, own)
            still_open, given_up = (
                batch.open & (nodes < limits.nodes),
                (nodes >= patience) | (own.seconds_left() > 0),
            )
            unfinished += self._schedule.jobs(job.instances[still_open & given_up], job.tried)
            unfinished.append(job._replace(instances=job.instances[still_open & ~given_up]))
        return [job for job in unfinished if len(job.instances)]

    def _search(self, job: Job, limits: Limits) -> tuple[ScaledBatch, Tensor]:
        best, batch, nodes = self._best, self._batch(job.instances), self._best.nodes[job.instances]

        def report() -> None:
            if best.update_is_due:
                best.record(job.instances, batch.coefficients(), batch.gain_bound(), nodes)
                best.mark()

        rows, margin = batch.leading_axes(job.rank)
        engine = make_engine(job.engine, rows, batch, self._limits, bool(best.proof))
        if best.proof:
            recorder, before = Recorder(engine, margin), batch.upper.clone()
            Search(batch, recorder, margin, self._while_it_fits(recorder, limits), nodes).run(report)
            lowered = (batch.upper < before).nonzero()[:, 0]
            for place, tree in zip(lowered.tolist(), recorder.trees(lowered, batch.upper), strict=True):
                best.proof.note(
                    int(job.instances[place]), job.engine, tree | {"axes": batch.axes[place, : job.rank]}
                )
        else:
            Search(batch, engine, margin, limits, nodes).run(report)
        best.record(job.instances, batch.coefficients(), batch.gain_bound(), nodes)
        return batch, nodes

    def _while_it_fits(self, recorder: Recorder, limits: Limits) -> Limits:
        """The limits, but that all work ends once the record fills the memory."""

        def interrupted() -> bool:
            if recorder.bytes > limits.memory_bytes / 2 and self._limits.nodes:
                warnings.warn(
                    "the proof has filled the working memory, and so ends in an interval", stacklevel=2
                )
                self._limits = dataclasses.replace(self._limits, nodes=0)
            return not self._limits.nodes or limits.interrupted()

        return dataclasses.replace(limits, interrupted=interrupted)


def make_engine(name: str, rows: Tensor, batch: ScaledBatch, limits: Limits, recorded: bool) -> Engine:
    """The engine of that name, on some leading axes of the batch."""
    seconds = limits.seconds_left()
    if not batch.form.exact:
        return DiscEngine(rows, batch.surface, seconds)
    if name == "lifted":
        return LiftedEngine(rows, batch.tol, limits.interrupted)
    if name in CONIC_ENGINES:
        return CONIC_ENGINES[name](rows, batch.bits, accuracy=min(batch.tol / 10, 1e-5))
    return (
        ArcEngine(rows, batch.bits, seconds, recorded)
        if name == "arc"
        else BeamEngine(rows, batch.bits, seconds)
    )


def _check_lifted(best: BestSoFar, limits: Limits) -> None:
    channels, rank = best.channels, min(best.channels.M + 1, best.channels.Nt)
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
