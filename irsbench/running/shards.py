"""Running every method on every shard of a suite, and reusing the work that a directory holds."""

import contextlib
import itertools
import math
from collections.abc import Container
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from irsbench.methods import slips
from irsbench.methods.lookup import Spec
from irsbench.running.costs import Costs, measure
from irsbench.running.device_choice import quicker_device
from irsbench.running.file_watch import Stamps
from irsbench.running.participants import Participant
from irsbench.running.remote import Parcel, pickled, release_worker, run_on_worker
from irsbench.running.runners import ChildRunner, Recipe, Runner
from irsbench.running.saved_work import SavedWork
from irsbench.running.trial import Scores, Trial
from irsbench.suites.definition import Point, Suite
from irsbench.support.devices import batch_factor, resolve_device
from irsbench.support.errors import InputError, positive_number, whole_number
from irsbench.support.fingerprint import digest
from irsbench.support.memory import room_on
from irsbench.support.terminal import Progress, say
from irsbench.support.workers import Workers

TRIAL_ENTRIES = 2**18  # of G in one call of a method
ENTRY_BYTES = 512  # that a method may need for each of them
COST_SAMPLE = 5  # instances at each point
KEPT_LOADED = 3  # methods' processes that wait for their turn, instead of being started twice

Place: TypeAlias = tuple[int, int]
"""The number of a point, and of a shard within it."""


@dataclass(frozen=True)
class RunOptions:
    """As `benchmark` takes them."""

    workers: Workers
    device: str = "cpu"
    timeout: float | None = None
    in_process: bool = False
    fresh: bool = False
    budget_ms: float | None = None
    repeats: int = 1
    keep_answers: bool = False
    cost: bool | int = False
    deadline_ms: float | None = None
    target: float | None = None
    or_cpu: bool = False
    """Whether a method that is quicker on the CPU runs there, and not on the `device`."""

    def __post_init__(self) -> None:
        whole_number("repeats", self.repeats)
        if self.timeout is not None and self.timeout != math.inf:
            object.__setattr__(self, "timeout", positive_number("method_timeout", self.timeout))
        if self.budget_ms is not None:
            object.__setattr__(self, "budget_ms", positive_number("the budget", self.budget_ms))
        if self.deadline_ms is not None:
            object.__setattr__(self, "deadline_ms", positive_number("the deadline", self.deadline_ms))
        if self.cost is True:
            object.__setattr__(self, "cost", COST_SAMPLE)
        whole_number("cost", self.cost or 0, least=0)
        if self.budget_ms and self.deadline_ms:
            raise InputError("give a budget, which a batch shares, or a deadline for each instance; not both")
        if self.cost and self.limit_ms:
            raise InputError("cost measures whole runs, and a budget or a deadline cuts them short; give one")
        if self.in_process and (self.timeout is not None or not self.workers.local):
            raise InputError("a method that runs in this process can have neither a timeout nor workers")

    @property
    def limit_ms(self) -> float | None:
        """The budget or the deadline."""
        return self.budget_ms or self.deadline_ms


class LoadedMethod:
    """A participant that is ready to be called. Loading it reports any mistake before the long work begins.

    A method that is named by its file gets a process of its own. A live function stays in this one, unless a
    timeout or workers need it elsewhere.
    """

    def __init__(self, participant: Participant, options: RunOptions) -> None:
        self.name = participant.name
        self.costs: list[Costs] = []
        """Those at each point, once it has been `run` with the option `cost`."""
        self.device = options.device
        method = participant.method
        self._options = options
        self._participant = participant
        timeout = options.timeout or math.inf
        if isinstance(method, Spec):
            self._recipe: Recipe | None = Recipe(method, timeout)
            trusted = method.built_in and (participant.baseline or options.timeout is None)
            self._in_child = not (trusted or options.in_process)
            self.runner = ChildRunner(Recipe(method, timeout)) if self._in_child else Runner(method.load())
        elif options.timeout is None and options.workers.local:
            self._recipe = None
            self._in_child = False
            self.runner = Runner(method)
        else:
            self._recipe = Recipe(pickled(self.name, method), timeout)
            self._in_child = True
            self.runner = ChildRunner(self._recipe)

    def run(self, suite: Suite, out: Path | None, open_points: Container[int] = ()) -> list[Scores]:
        """The scores on each point, and then again for each repeat.

        Answers are kept on `open_points`, where one could be a record.
        """
        if self._options.or_cpu:
            largest = max(suite.points, key=lambda point: point.M * point.Nt * point.K)
            self.device = quicker_device(self.runner, next(largest.shards(TRIAL_ENTRIES)), self.device)
            say(f"{self.name}: runs on {self.device}, where it is quicker")
        store = self._prepare(suite.points[0].select(0, 2), out)
        scores = []
        for repeat in range(1 if self._participant.baseline else self._options.repeats):
            scores += self._run(suite, self._trials(suite, open_points, repeat), store)
        if self._options.cost:
            self.costs = self._measure_costs(suite, store)
        return scores

    def _measure_costs(self, suite: Suite, store: SavedWork | None) -> list[Costs]:
        """They are measured on this machine, one after another, so that all the latencies compare."""
        options = self._options
        device = "cpu" if options.workers.remote else self.device
        found = []
        shown = options.workers.shows_progress
        with contextlib.closing(Progress(f"{self.name}, costs", len(suite.points), shown)) as progress:
            for point in suite.points:
                trial = Trial(point.select(0, options.cost), device)
                costs = store.load_costs(trial) if store else None
                if costs is None:
                    costs = measure(trial, self.runner)
                    if store and set(costs.table[:, 0]) == set(
                        trial.shard.indices
                    ):  # a failure is tried again
                        store.save_costs(trial, costs, self.runner.files)
                found.append(costs)
                progress.update(len(found))
        return found

    def _run(self, suite: Suite, trials: dict[Place, Trial], store: SavedWork | None) -> list[Scores]:
        saved = {key: store.load(trial) if store else None for key, trial in trials.items()}
        if reused := sum(int((~np.isnan(scores.values)).sum()) for scores in saved.values() if scores):
            total = sum(map(len, suite.points))
            say(
                f"{self.name}: reused the saved results of {reused} of {total} instances; --fresh runs them "
                "again"
            )
        done = {key: scores for key, scores in saved.items() if scores and not np.isnan(scores.values).any()}
        workers = self._options.workers
        work = self._run_here
        if self._recipe and not workers.local:
            work = partial(run_on_worker, Parcel.of(self._recipe, self._in_child, self.runner.files))

        waiting = [key for key in trials if key not in done]
        size = self._shards_at_once(trials[waiting[0]]) if len(waiting) > len(suite.points) else 1
        calls = {keys: _joined(suite, trials, keys) for keys in _runs(waiting, saved, size)}

        def lost(keys: tuple[Place, ...]) -> tuple[Scores, Stamps]:
            return calls[keys].failed("the method crashed its Dask workers"), {}

        tasks = {keys: partial(work, trial, saved[keys[0]]) for keys, trial in calls.items()}
        for keys, (scores, files) in workers.run(self.name, tasks, lost):
            edges = itertools.accumulate((len(trials[key].shard) for key in keys), initial=0)
            for key, (start, stop) in zip(keys, itertools.pairwise(edges), strict=True):
                done[key] = scores.select(slice(start, stop))
                if store:
                    store.save(trials[key], done[key], self.runner.files | files)
        workers.on_each(release_worker)
        return [Scores.join([done[key] for key in trials if key[0] == n]) for n in range(len(suite.points))]

    def _trials(self, suite: Suite, open_points: Container[int], repeat: int) -> dict[Place, Trial]:
        budget = self._options.limit_ms or math.inf
        own = self.runner.traits.options is None and not repeat
        return {
            (number, position): Trial(
                shard,
                self.device,
                slip_search(suite, position) if own else slips.Budget(),
                keep=number in open_points or self._options.keep_answers,
                keep_beams=self._options.keep_answers,
                budget=budget / 1000,
                repeat=repeat,
                alone=bool(self._options.deadline_ms),
            )
            for number, point in enumerate(suite.points)
            for position, shard in enumerate(point.shards(TRIAL_ENTRIES))
        }

    def _shards_at_once(self, trial: Trial) -> int:
        """A GPU takes many, unless the method's answer depends on its seed or on the rest of its batch."""
        if self._options.workers.remote or self.runner.traits.loops_over_instances or self._options.limit_ms:
            return 1
        device = resolve_device(trial.device)
        if batch_factor(device) == 1 or len(trial.shard) < 2:
            return 1
        both, second = (
            Trial(trial.shard.select(start, 2), trial.device, keep=True).run(self.runner) for start in (0, 1)
        )
        if any(both.reasons) or not np.allclose(both.coefficients[1], second.coefficients[0], 0, 1e-7):
            return 1
        return max(1, min(batch_factor(device), int(room_on(device) // (ENTRY_BYTES * TRIAL_ENTRIES))))

    def _run_here(self, trial: Trial, saved: Scores | None) -> tuple[Scores, Stamps]:
        return trial.run(self.runner, saved), {}

    def _prepare(self, first: Point, out: Path | None) -> SavedWork | None:
        """Check the method on the first instances where that is needed, and open its saved work if
        it has any.
        """
        method = self._participant.method
        options = self._options
        sample = None
        trial = Trial(first, "cpu" if options.workers.remote else self.device)
        if options.limit_ms:  # the answers then depend on the clock, and cannot be checked
            return None
        if self._in_child and (out or not options.workers.local or not isinstance(method, Spec)):
            sample = trial.run(self.runner)
        if not isinstance(method, Spec):
            if sample is not None and not any(sample.reasons):
                self._require_the_same_here(Runner(method), trial, sample)
            return None
        if out is None or not (self._in_child or method.built_in):
            return None
        folder = (
            out
            / "shards"
            / digest(method.label, str(method.file), str(method.file and Path.cwd()), self.device)
        )
        store = SavedWork(folder, None if method.built_in else sample, options.fresh)
        if store.outdated:
            say(f"{self.name}: running again, since {store.outdated}")
        return store

    def _require_the_same_here(self, here: Runner, trial: Trial, there: Scores) -> None:
        """A pickle can leave state behind. A method that does not even repeat itself cannot be checked."""
        ours = trial.run(here)
        if not there.agrees_with(ours.values) and trial.run(here).agrees_with(ours.values):
            raise InputError(
                f"{self.name} gives other values in another process, so some of its state cannot be sent "
                "there; "
                'name it as "FILE.py:NAME", or leave out method_timeout and workers'
            )


def slip_search(suite: Suite, position: int) -> slips.Budget:
    """Only a point's first shard is searched."""
    return slips.Budget(0 if position else slips.TRIED, sum(map(len, suite.points)) < slips.FEW)


def _runs(waiting: list[Place], saved: dict[Place, Scores | None], size: int) -> list[tuple[Place, ...]]:
    """Up to `size` consecutive shards of one point. One that is partly done stays by itself."""
    runs: list[tuple[Place, ...]] = []
    for number, position in waiting:
        follows = runs and runs[-1][-1] == (number, position - 1) and len(runs[-1]) < size
        if follows and not (saved[number, position] or saved[number, position - 1]):
            runs[-1] += ((number, position),)
        else:
            runs.append(((number, position),))
    return runs


def _joined(suite: Suite, trials: dict[Place, Trial], keys: tuple[Place, ...]) -> Trial:
    """One trial for a run of shards."""
    if len(keys) == 1:
        return trials[keys[0]]
    number, position = keys[0]
    start = position * len(trials[number, 0].shard)
    count = sum(len(trials[key].shard) for key in keys)
    return trials[keys[0]]._replace(shard=suite.points[number].select(start, start + count))


def load_methods(
    participants: list[Participant], suite: Suite, options: RunOptions, exits: contextlib.ExitStack
) -> list[LoadedMethod]:
    """Their processes end with `exits`."""
    loaded = []
    for participant in participants:
        loaded.append(method := LoadedMethod(participant, options))
        exits.callback(method.runner.close)
        if (solved := method.runner.traits.objectives) and suite.goal.problem not in solved:
            raise InputError(f"{method.name} solves {' and '.join(solved)}, not {suite.goal.problem}")
        if len(loaded) > KEPT_LOADED:
            method.runner.close()
    return loaded


def run_methods(
    loaded: list[LoadedMethod], suite: Suite, out: Path | None, open_points: Container[int] = ()
) -> dict[str, list[Scores]]:
    """Each method's scores on each point."""
    scores = {}
    for method in loaded:
        with contextlib.closing(method.runner):
            scores[method.name] = method.run(suite, out, open_points)
    return scores
