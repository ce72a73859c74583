"""Proved optima. This checks the request, and hands it to the solver of the channels' objective."""

import contextlib
import math
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from irsbench.exact.best_known import search_thoroughly
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.certificate import ENOUGH, UNCOUNTED, Certificate
from irsbench.exact.proofs.proof import Proof
from irsbench.exact.search.limits import Limits
from irsbench.exact.solver import Solver
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import per_instance, value
from irsbench.problem.limits import check_sizes
from irsbench.problem.noise import warn_of_default_noise
from irsbench.problem.tensors import Array, require_finite
from irsbench.support.devices import float64_device, resolve_device, returned_to
from irsbench.support.errors import InputError, positive_number, whole_number
from irsbench.support.memory import room_on

MEMORY_GB = 2.0
SEARCH_SHARE = 0.75e9  # bytes of each GB; the rest holds the instances being searched


@torch.no_grad()
def certify(
    channels: Channels,
    tol: float | None = None,
    engine: str = "auto",
    time_limit: float | None = None,
    *,
    bits: int | None = None,
    start: Array | None = None,
    heuristics: bool = True,
    node_limit: int | None = None,
    memory_gb: float = MEMORY_GB,
    history: bool = False,
    progress: bool = True,
    stop: Callable[[], bool] | None = None,
    proof: str | os.PathLike[str] | None = None,
    effort: int | None = None,
) -> Certificate:
    """Find the best phases of each instance, and prove how good they are.

    Args:
        channels: the instances. The search runs in float64 on their device.
        tol: an instance is certified once upper ≤ lower · (1 + tol). By default it is 1e-5 for one
            user's gain, and 1e-3 for several users.
        engine: `auto`, `arc`, `beam`, `lifted`, `conic` or `paper`.
        time_limit: seconds for the whole call. The bounds are valid however the search ends. With no
            limit, several users get 10 s an instance and 10 minutes at most.
        bits: restrict the phases to 2**bits levels; by default `channels.bits`.
        start: (n, M) radians or coefficients to begin from.
        heuristics: with False no local search runs, and the tree alone has to find the optimum.
        node_limit: an instance gets no further batch of nodes once it has had this many.
        memory_gb: the working memory, beside the channels and the result.
        history: record both bounds after every round, in `Certificate.history`.
        progress: show the closing gap on standard error, once the call has taken two seconds.
        stop: polled between batches; the search ends with its bounds so far when it returns True.
        proof: write a proof of the bounds to this `.npz` file, for `irsbench check`.
        effort: give each instance that stays open at least so many further races of starts, and count the
            starts that agree. By default it is 1, as far as the time allows, unless there is a `node_limit`.

    Returns:
        A `Certificate`, whose bounds hold even for the instances that are not certified.

    Raises:
        InputError: for a tolerance that cannot be reached, or an engine that does not suit the problem.
        CertificateError: if the search meets a point beyond its own bound.

    Example:
        >>> best = ib.certify(ib.get_scenario("rayleigh").sample(M=8, Nt=2, count=3))
        >>> best.phases.shape, best.certified.tolist()
        (torch.Size([3, 8]), [True, True, True])
    """
    if not isinstance(channels, Channels):
        raise InputError(f"certify needs Channels(G, h_r, h), not {type(channels).__name__}")
    check_sizes(channels.M, channels.Nt, channels.K, channels.objective, channels.surface)
    limits = Limits(
        time.monotonic()
        + (math.inf if time_limit is None else positive_number("time_limit", time_limit, zero=True)),
        math.inf if node_limit is None else whole_number("node_limit", node_limit, least=0),
        _search_bytes(positive_number("memory_gb", memory_gb), channels),
        stop or Limits.interrupted,
    )
    channels = channels if bits is None else channels.with_bits(bits)
    tol = channels.goal.tol if tol is None else positive_number("tol", tol)
    warn_of_default_noise(channels)
    with contextlib.closing(_begin(channels, start, tol, engine, proof)) as best:
        best.watch(history, progress)
        best.effort = 1 if effort is None else whole_number("effort", effort)
        Solver.of(channels)(best, engine, heuristics, limits if effort is None else limits.share(0.5)).solve()
        has_time = heuristics and node_limit is None and not limits.reached()
        if not best.searched and (effort is not None or has_time):
            search_thoroughly(best, limits.reached)
        found = _conclude(best, limits.deadline)
    if doubtful := int((~found.certified & (found.agreeing != UNCOUNTED) & (found.agreeing < ENOUGH)).sum()):
        warnings.warn(
            f"on {doubtful} of {len(channels)} instances, fewer than {ENOUGH} independent starts reached the "
            "best value, so it may be poor; a higher effort buys more search",
            stacklevel=3,
        )
    return found


@torch.no_grad()
def find_reference(
    channels: Channels, tol: float, seconds: float, progress: bool, proof: Path | None = None, effort: int = 1
) -> Certificate:
    """As `certify`, but only the proof is on the clock, and the local search is a fixed amount of work."""
    solver = Solver.of(channels)
    with contextlib.closing(_begin(channels, None, tol, "auto", proof)) as best:
        best.watch(False, progress)
        best.effort = effort
        if not solver.usually_closes:
            search_thoroughly(best)
        limits = Limits(time.monotonic() + seconds, memory_bytes=_search_bytes(MEMORY_GB, channels))
        solver(best, "auto", True, limits).solve()
        if solver.usually_closes:
            search_thoroughly(best)
        return _conclude(best, math.inf)


def proving_device(asked: str, channels: Channels, count: int) -> torch.device:
    """Where to prove `count` instances like these. `auto` keeps the CPU's kernels, unless a GPU would win."""
    device = resolve_device(asked)
    if asked == "auto" and device.type != "cpu" and not Solver.of(channels).fills_a_gpu(channels, count):
        return torch.device("cpu")
    return device


def _search_bytes(memory_gb: float, channels: Channels) -> float:
    return SEARCH_SHARE * min(memory_gb, room_on(channels.device) / 1e9)


def _begin(
    channels: Channels, start: Array | None, tol: float, engine: str, proof: str | os.PathLike[str] | None
) -> BestSoFar:
    channels = channels.to(float64_device(channels.device))
    best = BestSoFar(channels, _first_point(channels, start), tol)
    best.proof = None if proof is None else Proof(Path(proof), channels, engine)
    return best


def _conclude(best: BestSoFar, deadline: float) -> Certificate:
    certificate = best.certificate(deadline)
    if best.proof:
        best.proof.save(certificate)
    return certificate


def optimal_gain(channels: Channels, **options: Any) -> Tensor:
    """The optimal value of the objective, differentiable in the channels.

    By the envelope theorem, its gradient is that of the value with the optimal phase shifts held fixed.
    It warns if an instance is not certified.

    Args:
        channels: n instances.
        options: as in `certify`.

    Returns:
        (n,) real, in the objective's unit.

    Raises:
        InputError: as `certify` does.

    Example:
        >>> G = torch.tensor([[1.0], [2.0]], requires_grad=True)
        >>> ib.optimal_gain(ib.Channels(G, h_r=[1.0, 1.0], h=[4.0])).sum().backward()
        >>> G.grad.round().tolist()
        [[14.0], [14.0]]
    """
    best = certify(channels, **options)
    if not best.certified.all():
        warnings.warn(
            "some instances are not certified; their value and gradient are the incumbent's", stacklevel=2
        )
    return value(channels, returned_to(channels.device, best.coefficients))


def _first_point(channels: Channels, start: Array | None) -> Tensor:
    elements = channels.elements
    if start is None:
        start = torch.ones(channels.M, dtype=torch.complex128, device=channels.device)
    point = per_instance("start", start, channels, *elements.shapes(channels.M))
    require_finite("start", point)
    if point.ndim == 2 and not point.is_complex():
        return elements.mapped(point.double())
    return elements.setting(point.to(torch.complex128))
