"""Running every method on every shard of a suite, and reusing the work that a directory holds."""

import contextlib
import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from irsbench.errors import InputError, positive_number
from irsbench.methods import slips
from irsbench.methods.lookup import Spec
from irsbench.running.file_watch import Stamps
from irsbench.running.participants import Participant
from irsbench.running.remote import Parcel, pickled, release_worker, run_on_worker
from irsbench.running.runners import ChildRunner, Recipe, Runner
from irsbench.running.saved_work import SavedWork
from irsbench.running.trial import Scores, run_trial
from irsbench.suites.definition import Point, Suite, digest
from irsbench.terminal import say
from irsbench.workers import Workers

TRIAL_ENTRIES = 2**18  # of G in one call of a method
KEPT_LOADED = 3  # methods' processes that wait for their turn, instead of being started twice


@dataclass(frozen=True)
class RunOptions:
    """As `benchmark` takes them."""

    workers: Workers
    device: str = "cpu"
    timeout: float | None = None
    in_process: bool = False
    fresh: bool = False

    def __post_init__(self) -> None:
        if self.timeout is not None and self.timeout != math.inf:
            object.__setattr__(self, "timeout", positive_number("method_timeout", self.timeout))
        if self.in_process and (self.timeout is not None or not self.workers.local):
            raise InputError("a method that runs in this process can have neither a timeout nor workers")


class LoadedMethod:
    """A participant that is ready to be called. Loading it reports any mistake before the long work begins.

    A method that is named by its file gets a process of its own. A live function stays in this one, unless a
    timeout or workers need it elsewhere.
    """

    def __init__(self, participant: Participant, options: RunOptions) -> None:
        self.name, method, self._options = participant.name, participant.method, options
        self._participant, timeout = participant, options.timeout or math.inf
        if isinstance(method, Spec):
            self._recipe: Recipe | None = Recipe(method, timeout)
            trusted = method.built_in and (participant.baseline or options.timeout is None)
            self._in_child = not (trusted or options.in_process)
            self.runner = ChildRunner(Recipe(method, timeout)) if self._in_child else Runner(method.load())
        elif options.timeout is None and options.workers.local:
            self._recipe, self._in_child, self.runner = None, False, Runner(method)
        else:
            self._recipe, self._in_child = Recipe(pickled(self.name, method), timeout), True
            self.runner = ChildRunner(self._recipe)

    def run(self, suite: Suite, out: Path | None) -> list[Scores]:
        """The scores on each point."""
        shards = {
            (number, position): shard
            for number, point in enumerate(suite.points)
            for position, shard in enumerate(point.shards(TRIAL_ENTRIES))
        }
        store = self._prepare(suite.points[0].select(0, 2), out)
        saved = {key: store.load(shard) if store else None for key, shard in shards.items()}
        if reused := sum(int((~np.isnan(scores.values)).sum()) for scores in saved.values() if scores):
            total = sum(map(len, suite.points))
            say(
                f"{self.name}: reused the saved results of {reused} of {total} instances; --fresh runs them "
                f"again"
            )
        done = {key: scores for key, scores in saved.items() if scores and not np.isnan(scores.values).any()}
        workers, trial = self._options.workers, self._trial_here
        if self._recipe and not workers.local:
            trial = partial(run_on_worker, Parcel.of(self._recipe, self._in_child, self.runner.files))
        tasks = {
            key: partial(trial, shard, self._options.device, self._slips_for(key[1]), saved[key])
            for key, shard in shards.items()
            if key not in done
        }

        def lost(key: tuple[int, int]) -> tuple[Scores, Stamps]:
            return Scores.failed(len(shards[key]), "the method crashed its Dask workers"), {}

        for key, (done[key], files) in workers.run(self.name, tasks, lost):
            if store:
                store.save(shards[key], done[key], self.runner.files | files)
        workers.on_each(release_worker)
        return [Scores.join([done[key] for key in shards if key[0] == n]) for n in range(len(suite.points))]

    def _trial_here(
        self, shard: Point, device: str, slips_for: int, saved: Scores | None
    ) -> tuple[Scores, Stamps]:
        return run_trial(self.runner, shard, device, slips_for, saved), {}

    def _slips_for(self, position: int) -> int:
        method = self._participant.method
        return 0 if position or (isinstance(method, Spec) and method.built_in) else slips.TRIED

    def _prepare(self, first: Point, out: Path | None) -> SavedWork | None:
        """Check the method on the first instances where that is needed, and open its saved work if
        it has any.
        """
        method, options, sample = self._participant.method, self._options, None
        device = "cpu" if options.workers.remote else options.device
        if self._in_child and (out or not options.workers.local or not isinstance(method, Spec)):
            sample = run_trial(self.runner, first, device)
        if not isinstance(method, Spec):
            if sample is not None and not any(sample.reasons):
                self._require_the_same_here(Runner(method), first, device, sample)
            return None
        if out is None or not (self._in_child or method.built_in):
            return None
        folder = (
            out
            / "shards"
            / digest(method.label, str(method.file), str(method.file and Path.cwd()), options.device)
        )
        store = SavedWork(folder, None if method.built_in else sample, options.fresh)
        if store.outdated:
            say(f"{self.name}: running again, since {store.outdated}")
        return store

    def _require_the_same_here(self, here: Runner, first: Point, device: str, there: Scores) -> None:
        """A pickle can leave state behind. A method that does not even repeat itself cannot be checked."""
        ours = run_trial(here, first, device)
        if not there.agrees_with(ours.values) and run_trial(here, first, device).agrees_with(ours.values):
            raise InputError(
                f"{self.name} gives other values in another process, so some of its state cannot be sent "
                f"there; "
                'name it as "FILE.py:NAME", or leave out method_timeout and workers'
            )


def load_methods(
    participants: list[Participant], options: RunOptions, exits: contextlib.ExitStack
) -> list[LoadedMethod]:
    """Their processes end with `exits`."""
    loaded = []
    for participant in participants:
        loaded.append(LoadedMethod(participant, options))
        exits.callback(loaded[-1].runner.close)
        if len(loaded) > KEPT_LOADED:
            loaded[-1].runner.close()
    return loaded


def run_methods(loaded: list[LoadedMethod], suite: Suite, out: Path | None) -> dict[str, list[Scores]]:
    """Each method's scores on each point."""
    scores = {}
    for method in loaded:
        with contextlib.closing(method.runner):
            scores[method.name] = method.run(suite, out)
    return scores
