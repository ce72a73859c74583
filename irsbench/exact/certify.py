"""Proved optima: closed forms, then the root bound, then a tree for each instance that is still open."""

import dataclasses
import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from irsbench.channels import Array, Channels, require_finite
from irsbench.circle import quantize
from irsbench.errors import InputError, positive_number, unknown, whole_number
from irsbench.exact import kernels, reach, root
from irsbench.exact.arc import Arc
from irsbench.exact.beam import Beam
from irsbench.exact.certificate import Certificate
from irsbench.exact.conic import MAX_ELEMENTS, Conic
from irsbench.exact.engine import Engine
from irsbench.exact.ledger import Ledger
from irsbench.exact.paper import Paper
from irsbench.exact.plan import Job, chunks, plan
from irsbench.exact.problem import Problem, check_tolerance
from irsbench.exact.search import Limits, Search
from irsbench.link import as_phases, gain

ENGINES = ("auto", "arc", "beam", "conic", "paper")


@torch.no_grad()
def certify(
    channels: Channels,
    tol: float = 1e-5,
    engine: str = "auto",
    time_limit: float | None = None,
    *,
    bits: int | None = None,
    start: Array | None = None,
    heuristics: bool = True,
    node_limit: int | None = None,
    memory_gb: float = 2.0,
    history: bool = False,
    progress: bool = True,
    stop: Callable[[], bool] | None = None,
) -> Certificate:
    """Find the best phases of each instance, and prove how good they are.

    Args:
        channels: the instances. The search runs in float64 on their device.
        tol: an instance is certified once upper ≤ lower · (1 + tol).
        engine: `auto`, `arc`, `beam`, `conic` or `paper`.
        time_limit: seconds for the whole call. The bounds are valid however the search ends.
        bits: restrict the phases to 2**bits levels; by default `channels.bits`.
        start: (n, M) radians to begin from.
        heuristics: with False no local search runs, and the tree alone has to find the optimum.
        node_limit: an instance gets no further batch of nodes once it has had this many.
        memory_gb: the working memory, beside the channels and the result.
        history: record both bounds after every round, in `Certificate.history`.
        progress: show the closing gap on standard error, once the call has taken two seconds.
        stop: polled between batches; the search ends with its bounds so far when it returns True.
    """
    if not isinstance(channels, Channels):
        raise InputError(f"certify needs Channels(G, h_r, h), not {type(channels).__name__}")
    limits = Limits(
        time.monotonic()
        + (math.inf if time_limit is None else positive_number("time_limit", time_limit, zero=True)),
        math.inf if node_limit is None else whole_number("node_limit", node_limit, least=0),
        0.75e9 * positive_number("memory_gb", memory_gb),  # the rest holds the instances being searched
        stop or Limits.interrupted,
    )
    channels = channels if bits is None else channels.with_bits(bits)
    channels = channels.to("cpu") if channels.device.type == "mps" else channels  # MPS has no float64
    _check_request(channels, tol, engine)
    ledger = Ledger(channels, _first_phases(channels, start), tol, history, progress)
    try:
        heuristics = heuristics and engine != "paper"
        jobs = _settle_roots(ledger, engine, heuristics, limits)
        _warn_if_out_of_reach(channels, jobs, limits)
        while jobs and limits.seconds_left() > 0:
            jobs = _run_jobs(ledger, jobs, heuristics, limits)
    finally:
        certificate = ledger.close()
    return certificate


def optimal_gain(channels: Channels, **options: Any) -> Tensor:
    """The optimal gain (n,), differentiable in the channels. `options` go to `certify`.

    By the envelope theorem its gradient is that of the gain at the optimal phases, held fixed.
    """
    best = certify(channels, **options)
    if not best.certified.all():
        warnings.warn(
            "some instances are not certified; their value and gradient are the incumbent's", stacklevel=2
        )
    return gain(channels, best.phases)


def _check_request(channels: Channels, tol: float, engine: str) -> None:
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    if engine in ("conic", "paper") and channels.M > MAX_ELEMENTS:
        raise InputError(
            f"the {engine} engine stops at M={MAX_ELEMENTS}, and these have M={channels.M}; use auto"
        )
    check_tolerance(tol, channels.M, channels.Nt, channels.bits)


def _first_phases(channels: Channels, start: Array | None) -> Tensor:
    if start is None:
        return torch.zeros(len(channels), channels.M, dtype=torch.float64, device=channels.device)
    phases = as_phases("start", start, channels).double().clone()
    require_finite("start", phases)
    return quantize(phases, channels.bits)


def _settle_roots(ledger: Ledger, engine: str, local_search: bool, limits: Limits) -> list[Job]:
    """Do all that needs no tree. Returns the searches that remain, the cheapest first."""
    channels = ledger.channels
    everything = torch.arange(len(channels), device=channels.device)
    ranks = torch.zeros_like(everything)
    for number, index in enumerate(chunks(channels, everything, limits.memory_bytes)):
        if number and limits.seconds_left() <= 0:
            ledger.record_trivial(index)
            continue
        problem = ledger.problem(index)
        if engine == "auto":
            root.solve_rank_one(problem)
        if local_search:
            root.search_locally(problem)
        if engine not in ("conic", "paper"):
            root.bound_by_relaxation(problem)
        ledger.record(index, problem)
        ranks[index] = problem.ranks() * problem.open  # 0 where nothing is left to do
    ledger.mark()
    gap = (1 - ledger.lower / ledger.upper).nan_to_num() if local_search else None
    return plan(channels, engine, ranks, gap, limits.memory_bytes)


def _warn_if_out_of_reach(channels: Channels, jobs: list[Job], limits: Limits) -> None:
    if jobs and jobs[-1].seconds > reach.PATIENCE_SECONDS and min(limits.deadline, limits.nodes) == math.inf:
        warnings.warn(
            f"M={channels.M} at rank {jobs[-1].rank} is beyond the measured reach of {jobs[-1].engine}, "
            "and the search may never finish; give a time limit to get a proved interval instead",
            stacklevel=4,
        )


def _run_jobs(ledger: Ledger, jobs: list[Job], polish: bool, limits: Limits) -> list[Job]:
    """Give each job its share of the time that is left. Returns jobs for the instances that stay open."""
    waiting, unfinished = sum(len(job.instances) for job in jobs), []
    for job in jobs:
        if (seconds := limits.seconds_left()) <= 0:
            break
        deadline = time.monotonic() + seconds * len(job.instances) / waiting
        waiting -= len(job.instances)
        problem, nodes = ledger.problem(job.instances), ledger.nodes[job.instances]
        own = dataclasses.replace(limits, deadline=deadline, nodes=min(limits.nodes, job.patience))
        search = Search(problem, make_engine(job.engine, problem, job.rank, seconds), own, polish, nodes)
        search.run(partial(ledger.report, job.instances, problem, nodes))
        ledger.record(job.instances, problem, nodes)
        still_open = problem.open & (nodes < limits.nodes)
        tired = nodes >= job.patience
        unfinished.append(Job(job.seconds, "beam", job.rank, job.instances[still_open & tired]))
        if own.seconds_left() <= 0:
            unfinished.append(job._replace(instances=job.instances[still_open & ~tired]))
    return [job for job in unfinished if len(job.instances)]


def make_engine(name: str, problem: Problem, rank: int, seconds: float = math.inf) -> Engine:
    """The engine of that name, on the problem's first `rank` axes."""
    rows = problem.reduce(rank)
    if name in ("conic", "paper"):
        return (Conic if name == "conic" else Paper)(rows, problem.bits, accuracy=min(problem.tol / 10, 1e-5))
    return (Arc if name == "arc" else Beam)(rows, problem.bits, kernels.usable(name, rows.device, seconds))
