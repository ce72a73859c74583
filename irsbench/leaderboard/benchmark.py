"""Methods in, leaderboard out."""

import contextlib
import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Container, Iterable, Mapping
from pathlib import Path
from typing import Any

import torch

from irsbench.leaderboard import results_folder, stored
from irsbench.leaderboard.board import Leaderboard
from irsbench.leaderboard.costs import collect_costs, with_costs
from irsbench.leaderboard.diagnoses import diagnoses
from irsbench.leaderboard.kept_answers import collect_answers
from irsbench.leaderboard.records import find_records
from irsbench.leaderboard.results import check_quantities, tabulate
from irsbench.leaderboard.targets import TARGET, checked_target
from irsbench.leaderboard.traces import collect_traces
from irsbench.methods.lookup import Spec
from irsbench.problem.noise import warn_of_default_noise
from irsbench.running.answer_files import Where
from irsbench.running.costs import Costs
from irsbench.running.participants import Methods, Participant, baseline_participants, own_participants
from irsbench.running.shards import LoadedMethod, RunOptions, load_methods, run_methods
from irsbench.running.submitted_files import score_files
from irsbench.running.trial import Scores
from irsbench.suites.catalogue import Instances, choose_suite
from irsbench.suites.definition import Suite
from irsbench.suites.references import find_references, references_of, version_of
from irsbench.support.devices import resolve_device
from irsbench.support.errors import InputError, unknown
from irsbench.support.terminal import escaped_output, say
from irsbench.support.workers import Workers

LONG_SECONDS = 30.0  # of the baselines, past which a run mentions their stored results


def benchmark(
    methods: Methods = None,
    suite: Instances = None,
    *,
    baselines: bool | str = True,
    device: str | torch.device = "auto",
    out: str | os.PathLike[str] | None = None,
    method_timeout: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    fresh: bool = False,
    in_process: bool = False,
    budget_ms: float | None = None,
    repeats: int = 1,
    keep_answers: bool = False,
    cost: bool | int = False,
    target: float = TARGET,
    deadline_ms: float | None = None,
    sweep: Mapping[str, Iterable[float]] | None = None,
    **changes: Any,
) -> Leaderboard:
    """Score methods against the proved optima of a suite, or its best known values where they are open.

    Args:
        methods: {name: method}, or a list of methods. A method is a function, a module, or a name as
            `get_method` takes it.
        suite: the name of a published suite, a TOML file, a scenario, or your own `Channels` or a list
            of them. By default it is `quick`, unless sizes are given.
        baselines: whether the standard methods take part. With `stored`, their published results on a
            published suite take the place of a run.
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
        repeats: run each of your methods under this many seeds. Their mean counts as one draw.
        keep_answers: keep every method's coefficients and beams, for `Leaderboard.answers`.
        cost: count the operations and measure the latency of each method, on the first 5 instances of each
            point, or on as many as you give.
        target: the gap that counts as reached, as a share.
        deadline_ms: rank what each method has within that time, on each instance by itself.
        sweep: values for parameters of the scenario or the objective, as in {"power_dbm": [0, 10, 20]}.
        changes: keys of a suite's file, such as `M=[16, 64]`, `Nt`, `K`, `count`, `scenario`, `objective`,
            `surface`, `bits` and `csi`. A scenario may be a function, and the other parts objects.
            `effort=N` buys N times the search for best known values.

    Returns:
        A `Leaderboard`. A method that raises an error fails its instances, and does not stop the run.

    Raises:
        InputError: for an unknown name, a size out of range, or a directory that holds another suite.
        CertificateError: if a method beats a proved bound.

    Example:
        >>> def mine(channels):
        ...     return ib.align(channels, channels.h)
        >>> ib.benchmark([mine, "bcd"], M=8, count=5, baselines=False).summary()["method"].tolist()
        ['bcd', 'mine']
    """
    options = RunOptions(
        Workers(workers, scheduler, progress),
        str(device),
        method_timeout,
        in_process,
        fresh,
        budget_ms,
        repeats,
        keep_answers,
        cost,
        deadline_ms,
        target,
    )
    return compete(choose_suite(suite, changes, sweep), methods, {}, baselines, out, options)


def score(
    files: Mapping[str, str | os.PathLike[str]] | Iterable[str | os.PathLike[str]] | str | os.PathLike[str],
    suite: Instances,
    *,
    phases: str | None = None,
    beams: str | None = None,
    degrees: bool = False,
    estimate: str | None = None,
    states: int | None = None,
    grid: str | None = None,
    notation: str | None = None,
    methods: Methods = None,
    baselines: bool | str = True,
    cost: bool | int = False,
    target: float = TARGET,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    sweep: Mapping[str, Iterable[float]] | None = None,
    **changes: Any,
) -> Leaderboard:
    """Rank files of phases that were computed elsewhere, as `irsbench score` does.

    Args:
        files: one file for each method, as {name: path}; or paths, whose stems become the names.
        suite, sweep, changes: the instances that the files answer, as in `benchmark`.
        phases: `VARIABLE[:AXES]`, where it is not clear which array holds the phases. For a STAR surface
            it may be two such names, as `T,R`.
        beams: the variable that holds the beams, if it is not `beams`; or `none`, to get the best beams.
        degrees: whether the phases are in degrees, and not in radians.
        estimate: the variable that holds an estimate of the cascaded channels, if it is not `estimate`. A
            file that has no phases is ranked as `from_estimator` ranks a function.
        states: 0 or 1, the number of the first state, if the file's state numbers leave that open.
        grid: `rows` or `columns`, for answers that are grids: the order in which the channels number the
            elements.
        notation: `radians`, `degrees`, `coefficients` or `reactances`; or the numbers that stand for the
            states, in their order, as in `0/5`. It is needed only where the file leaves a doubt.
        methods: further methods to run beside the files.
        baselines, cost, target, out, progress: as in `benchmark`.

    Returns:
        A `Leaderboard`. An instance that a file does not answer counts as a failure.

    Raises:
        InputError: if a file cannot be read, fits in several ways, or answers other channels.

    Example:
        >>> np.savez("flat.npz", phases=np.zeros((3, 4)))
        >>> ib.score("flat.npz", None, M=4, count=3, baselines=False).summary()["method"].tolist()
        ['flat']
    """
    chosen = choose_suite(suite, changes, sweep)
    options = RunOptions(Workers(progress=progress), "auto", cost=cost, target=target)
    submitted = score_files(files, chosen, Where(phases, beams, degrees, estimate, states, grid, notation))
    return compete(chosen, methods, submitted, baselines, out, options)


def compete(
    suite: Suite,
    methods: Methods,
    submitted: Mapping[str, list[Scores]],
    baselines: bool | str,
    out: str | os.PathLike[str] | None,
    options: RunOptions,
    presentation: Mapping[str, Any] | None = None,
    show: Callable[[Leaderboard], None] = lambda _: None,
) -> Leaderboard:
    """`benchmark`, with scores of phases that were computed elsewhere, and with options for `save`.

    `show` gets the board before its report is drawn, which takes seconds.
    """
    participants = own_participants(methods)
    workers = options.workers
    if clash := set(submitted) & {participant.name for participant in participants}:
        raise InputError(f"two methods have the name {clash.pop()}")
    standing = baseline_participants(suite, participants, submitted) if baselines else []
    published = _published(baselines, standing, suite, options)
    participants += [each for each in standing if each.name not in published]
    if not (participants or submitted or published):
        raise InputError("there is nothing to run: give a method, or keep the baselines")
    asked_device = options.device
    if not workers.remote:  # a cluster's GPUs need not be on this machine
        device = str(resolve_device(asked_device))
        options = dataclasses.replace(
            options, device=device, or_cpu=asked_device == "auto" and device != "cpu"
        )
    description = results_folder.describe(suite, options.device, workers)
    description["budget_ms"] = options.budget_ms
    description["deadline_ms"] = options.deadline_ms
    description["target"] = TARGET if options.target is None else checked_target(options.target)
    description["quantities"] = check_quantities(suite)
    folder = None if out is None else Path(out)
    warn_of_default_noise(suite.points[0].select(0, 16).channels())
    with escaped_output(), contextlib.ExitStack() as exits:
        loaded = load_methods(participants, suite, options, exits)
        if folder:
            exits.enter_context(results_folder.reserve(folder, description))
        exits.enter_context(workers)
        found = find_references(suite, asked_device, workers)
        proved = [references_of(point, suite, found).certified(suite.tol).all() for point in suite.points]
        open_points = {number for number, done in enumerate(proved) if not done}
        scores = {**submitted, **run_methods(loaded, suite, folder, open_points)}
        scores |= {name: each.scores for name, each in published.items()}
        description |= {
            "references": version_of(found),
            "options": _options(loaded) | {name: each.options for name, each in published.items()},
            "learning": _learning(scores),
        }
        if on_cpu := [method.name for method in loaded if method.device != options.device]:
            description["device"] += f"; on the CPU: {', '.join(on_cpu)}"
        habits = {method.name: method.runner.traits.habits for method in loaded}
        description |= diagnoses(suite, scores, habits, options.device)
        results = tabulate(suite, found, scores, description["options"])
        measured = {method.name: method.costs for method in loaded}
        measured |= {name: each.costs for name, each in published.items()}
        costs = collect_costs(suite, measured, submitted)
        description["uncounted"] = _uncounted(measured, description["options"])
        board = Leaderboard(with_costs(results, costs), description, collect_traces(suite, scores))
        board.costs = costs
        board.records = find_records(suite, results, scores)
        board.kept = collect_answers(suite, scores) if options.keep_answers else {}
        try:
            show(board)
        finally:
            if folder:
                _save(board, folder, presentation or {})
    return board


def _published(
    baselines: bool | str, standing: list[Participant], suite: Suite, options: RunOptions
) -> dict[str, stored.Stored]:
    """The stored results that were asked for, under the baselines' names on this board."""
    if isinstance(baselines, str) and baselines not in ("run", "stored"):
        raise unknown("choice of baselines", baselines, ["run", "stored"])
    if baselines == "stored":
        found = stored.load(suite, options)
        labels = {each.name: each.method.label for each in standing if isinstance(each.method, Spec)}
        return {name: found[label] for name, label in labels.items() if label in found}
    could_be_stored = standing and not (options.limit_ms or options.keep_answers)
    if could_be_stored and options.workers.shows_progress:
        _mention_the_stored(suite)
    return {}


def _mention_the_stored(suite: Suite) -> None:
    seconds = stored.seconds_of(suite)
    if seconds > LONG_SECONDS:
        say(
            f"The baselines take about {math.ceil(seconds / 60)} min, unless their work is saved. "
            "--baselines stored takes their published results, and runs only your methods."
        )


def _save(board: Leaderboard, folder: Path, presentation: Mapping[str, Any]) -> None:
    try:
        board.save(folder, **presentation)
    except InputError:  # a mistaken label or setting must not lose the run
        board.save(folder)
        raise
    for earlier in folder.parent.glob(f"*/{results_folder.DESCRIPTION}"):
        results_folder.warn_of_wrong_statistics(earlier.parent)


def _options(loaded: list[LoadedMethod]) -> dict[str, str]:
    """For each of irsbench's own methods, the options that it ran with."""

    def shown(value: object) -> object:
        if value is None:
            return "by M"
        return "given" if hasattr(value, "shape") else value

    return {
        method.name: ", ".join(f"{name}={shown(value)}" for name, value in options.items())
        for method in loaded
        if (options := method.runner.traits.options) is not None
    }


def _uncounted(measured: Mapping[str, list[Costs]], baselines: Container[str]) -> dict[str, str]:
    """For each method that has no count at some point, the first reason. The user's own get a warning."""
    reasons = {}
    for name, of_points in measured.items():
        if reason := next((costs.uncounted for costs in of_points if costs.uncounted), ""):
            reasons[name] = reason
            if name not in baselines:
                warnings.warn(f"the operations of {name} are not counted: {reason}", stacklevel=4)
    return reasons


def _learning(scores: Mapping[str, list[Scores]]) -> dict[str, float]:
    """For each method that learned from other draws, the most seconds that this took at a point."""
    longest = {name: max(float(own.learning.max()) for own in points) for name, points in scores.items()}
    return {name: seconds for name, seconds in longest.items() if seconds}
