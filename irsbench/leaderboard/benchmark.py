"""Methods in, leaderboard out."""

import contextlib
import math
import os
from collections.abc import Mapping
from pathlib import Path

import torch

from irsbench.devices import resolve_device
from irsbench.errors import InputError, positive_number
from irsbench.leaderboard import results_folder
from irsbench.leaderboard.board import Leaderboard
from irsbench.leaderboard.results import tabulate
from irsbench.problem.channels import Channels
from irsbench.running.participants import Methods, baseline_participants, own_participants
from irsbench.running.shards import run_participants
from irsbench.running.trial import Scores
from irsbench.suites.catalogue import load_suite, suite_of
from irsbench.suites.definition import Suite
from irsbench.suites.references import find_references
from irsbench.workers import Workers


def benchmark(
    methods: Methods = None,
    suite: str | os.PathLike[str] | Channels | Suite = "quick",
    *,
    baselines: bool = True,
    device: str | torch.device = "auto",
    out: str | os.PathLike[str] | None = None,
    method_timeout: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Leaderboard:
    """Score methods against the proved optima of a suite.

    Args:
        methods: {name: method}, or a list of methods. A method is a function, a module, or a name as
            `get_method` takes it.
        suite: the name of a published suite, a TOML file, or your own `Channels`.
        baselines: whether the standard methods take part.
        device: `auto`, `cpu` or `cuda`.
        out: a directory for the report. Work is saved there as it is done, and a second call resumes it.
        method_timeout: seconds for one call of a method. With it, even `math.inf`, your methods run in a
            child process, so that a hang or a crash fails their rows only.
        workers: run the shards on this many local Dask workers.
        scheduler: run them on the Dask scheduler at this address.
        progress: show progress on standard error.
    """
    if isinstance(suite, Channels):
        suite = suite_of("channels", [(range(len(suite)), suite)])
    elif isinstance(suite, str | os.PathLike):
        suite = load_suite(suite)
    elif not isinstance(suite, Suite):
        raise InputError(f"suite must be a name, a TOML file or Channels, not {type(suite).__name__}")
    return compete(
        suite, methods, {}, baselines, str(device), out, method_timeout, Workers(workers, scheduler, progress)
    )


def compete(
    suite: Suite,
    methods: Methods,
    submitted: Mapping[str, list[Scores]],
    baselines: bool,
    device: str,
    out: str | os.PathLike[str] | None,
    timeout: float | None,
    workers: Workers,
) -> Leaderboard:
    """`benchmark`, together with scores of phases that were computed elsewhere."""
    if timeout is not None and timeout != math.inf:
        positive_number("method_timeout", timeout)
    participants = own_participants(methods)
    if clash := set(submitted) & {participant.name for participant in participants}:
        raise InputError(f"two methods have the name {clash.pop()}")
    participants += baseline_participants(suite.discrete, participants, submitted) if baselines else []
    if not participants and not submitted:
        raise InputError("there is nothing to run: give a method, or keep the baselines")
    if not workers.remote:  # a cluster's GPUs need not be on this machine
        device = str(resolve_device(device))
    record, folder = results_folder.describe(suite, device, workers), None if out is None else Path(out)
    with results_folder.reserve(folder, record) if folder else contextlib.nullcontext(), workers:
        found = find_references(suite, device, workers)
        scores = run_participants(participants, suite, device, timeout, workers, folder)
        board = Leaderboard(tabulate(suite, found, {**submitted, **scores}), record)
        if folder:
            board.save(folder)
    return board
