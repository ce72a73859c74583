"""Methods in, leaderboard out."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from irsbench.devices import resolve_device
from irsbench.errors import InputError, unknown
from irsbench.leaderboard import results_folder
from irsbench.leaderboard.board import Leaderboard
from irsbench.leaderboard.records import find_records
from irsbench.leaderboard.results import tabulate
from irsbench.leaderboard.traces import collect_traces
from irsbench.methods.slips import hint
from irsbench.problem.channels import Channels
from irsbench.running.participants import Methods, baseline_participants, own_participants
from irsbench.running.shards import RunOptions, load_methods, run_methods
from irsbench.running.trial import Scores
from irsbench.scenarios import Scenario
from irsbench.suites.catalogue import POINT_KEYS, choose_suite, suite_of, with_sweeps
from irsbench.suites.definition import Suite
from irsbench.suites.references import find_references, references_of, version_of
from irsbench.terminal import escaped_output
from irsbench.workers import Workers


def benchmark(
    methods: Methods = None,
    suite: str | os.PathLike[str] | Channels | Sequence[Channels] | Suite | Scenario | None = None,
    *,
    baselines: bool = True,
    device: str | torch.device = "auto",
    out: str | os.PathLike[str] | None = None,
    method_timeout: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    fresh: bool = False,
    in_process: bool = False,
    budget_ms: float | None = None,
    sweep: Mapping[str, Iterable[float]] | None = None,
    **changes: Any,
) -> Leaderboard:
    """Score methods against the proved optima of a suite, or its best known values where they are open.

    Args:
        methods: {name: method}, or a list of methods. A method is a function, a module, or a name as
            `get_method` takes it.
        suite: the name of a published suite, a TOML file, a scenario, or your own `Channels` or a list of
        them.
            By default it is `quick`, unless sizes are given.
        baselines: whether the standard methods take part.
        device: `auto`, `cpu` or `cuda`.
        out: a directory for the report. The work of methods that are given by name is saved there as
            it is done, and a second call resumes it. A live function or module is always run again.
        method_timeout: seconds for one call of a method. With it, even `math.inf`, live methods run in a
            child process too, so that a hang or a crash fails the rows of that call only.
        workers: run the shards on this many local Dask workers.
        scheduler: run them on the Dask scheduler at this address.
        progress: show progress on standard error.
        fresh: reuse no saved work of any method.
        in_process: run methods that are named by their file in this process too, as a debugger needs.
        budget_ms: rank what each method has after that many milliseconds an instance.
        sweep: values for parameters of the scenario or the objective, as in {"power_dbm": [0, 10, 20]}.
        changes: keys of a suite's file, such as `M=[16, 64]`, `Nt`, `K`, `count`, `scenario`, `objective`,
            `surface` and `bits`. A scenario may be a function, and the objective and the surface objects.
    """
    options = RunOptions(
        Workers(workers, scheduler, progress), str(device), method_timeout, in_process, fresh, budget_ms
    )
    return compete(
        _suite(suite, changes, sweep or {}),
        methods,
        {},
        baselines,
        None if out is None else Path(out),
        options,
    )


def _suite(given: Any, changes: dict[str, Any], sweep: Mapping[str, Any]) -> Suite:
    for key in changes.keys() - {*POINT_KEYS, "tol", "time_limit"}:
        raise unknown("argument", key, [*POINT_KEYS, "tol", "time_limit"])
    if not isinstance(sweep, Mapping):
        raise InputError(f'sweep must be a dict, as in {{"power_dbm": [0, 10, 20]}}, not {sweep!r}')
    if isinstance(given, Suite) and not (changes or sweep):
        return given
    if isinstance(given, Scenario) or callable(given):
        return choose_suite(None, {"M": 32} | with_sweeps({"scenario": given} | changes, sweep))
    if given is None or isinstance(given, str | os.PathLike):
        return choose_suite(given, with_sweeps(changes, sweep))
    batches = [given] if isinstance(given, Channels) else given
    if not isinstance(batches, list | tuple) or not all(isinstance(batch, Channels) for batch in batches):
        raise InputError(
            f"suite must be a name, a TOML file, a scenario or Channels, not {type(given).__name__}"
        )
    for key in changes.keys() - {"tol", "time_limit"}:
        raise InputError(f"{key} does not apply to given channels")
    return suite_of("channels", [(range(len(batch)), batch) for batch in batches], sweep, **changes)


def compete(
    suite: Suite,
    methods: Methods,
    submitted: Mapping[str, list[Scores]],
    baselines: bool,
    out: Path | None,
    options: RunOptions,
) -> Leaderboard:
    """`benchmark`, together with scores of phases that were computed elsewhere."""
    participants, workers = own_participants(methods), options.workers
    if clash := set(submitted) & {participant.name for participant in participants}:
        raise InputError(f"two methods have the name {clash.pop()}")
    participants += baseline_participants(suite, participants, submitted) if baselines else []
    if not participants and not submitted:
        raise InputError("there is nothing to run: give a method, or keep the baselines")
    if not workers.remote:  # a cluster's GPUs need not be on this machine
        options = dataclasses.replace(options, device=str(resolve_device(options.device)))
    record = results_folder.describe(suite, options.device, workers) | {"budget_ms": options.budget_ms}
    with escaped_output(), contextlib.ExitStack() as exits:
        loaded = load_methods(participants, suite, options, exits)
        if out:
            exits.enter_context(results_folder.reserve(out, record))
        exits.enter_context(workers)
        found = find_references(suite, options.device, workers)
        proved = [references_of(point, suite, found).certified(suite.tol).all() for point in suite.points]
        scores = {
            **submitted,
            **run_methods(loaded, suite, out, {k for k, done in enumerate(proved) if not done}),
        }
        results = tabulate(suite, found, scores)
        board = Leaderboard(
            results,
            record | {"references": version_of(found)} | _diagnoses(scores),
            collect_traces(suite, scores),
        )
        board.records = find_records(suite, results, scores)
        if out:
            board.save(out)
    return board


def _diagnoses(scores: Mapping[str, list[Scores]]) -> dict[str, dict[str, str]]:
    """By method, any likely slip and the first traceback."""
    hints, tracebacks = {}, {}
    for name, points in scores.items():
        if slip := hint(torch.from_numpy(np.concatenate([rows.slips for rows in points]))):
            hints[name] = f"{name}: {slip}. It was scored as given."
            warnings.warn(hints[name], stacklevel=4)
        if traceback := next((text for rows in points for text in rows.tracebacks if text), ""):
            tracebacks[name] = traceback
    return {"hints": hints, "tracebacks": tracebacks}
