"""One method on one shard: call it, and score what it returns.

No score is computed in the method's process.
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from irsbench.files.storage import NumpyArray
from irsbench.methods import slips
from irsbench.methods.answers import Given, estimate_error_db, read_answer
from irsbench.problem.channels import Channels
from irsbench.running.calls import OVER_BUDGET, Reply, Request, Step
from irsbench.running.meters import LATENCY
from irsbench.running.runners import Runner
from irsbench.suites.definition import SHARD_INSTANCES, Point
from irsbench.support.devices import resolve_device

NO_SEARCH = slips.Budget()
CONVERGED = 1
LIMIT = 0
FAILED = -1
TRACED_ENTRIES = 2**16  # of G, in one evaluation of several steps
REPEATS = 5  # of a call on one instance, whose least time counts
MISSED = "no answer within the deadline"
SLOW_SECONDS = 5.0  # past which a call is not repeated for the sake of its timing


class Scores(NamedTuple):
    """A row for each of n instances."""

    values: NumpyArray
    """NaN where the instance failed."""
    seconds: NumpyArray
    reasons: NumpyArray
    """Why it failed, or ''."""
    tracebacks: NumpyArray
    own_beams: NumpyArray
    """Whether the answer had beams."""
    slips: NumpyArray
    """As from `slips.evidence`."""
    coefficients: NumpyArray
    """Flattened, where an answer could be a record, and else (n, 0), which keeps memory flat."""
    batch: NumpyArray
    """The number of instances in the call that was timed; 0 if none was."""
    converged: NumpyArray
    """Why the method stopped: CONVERGED, LIMIT, or FAILED after it had yielded. NaN if it did not say."""
    traces: NumpyArray
    """(n, steps, 5) the number, seconds, value, probes and `flops` of some yielded answers, and then NaN."""
    elsewhere: NumpyArray
    """Whether the seconds were measured by another program."""
    learning: NumpyArray
    """The seconds of fitting the method's models to other draws, which all instances of a point share."""
    quantities: NumpyArray
    """(n, q) the further numbers that the objective reports."""
    beams: NumpyArray
    """Flattened, if every answer is kept, and else (n, 0)."""
    nmse_db: NumpyArray
    """The error of the method's estimate; NaN if it gave none."""
    probes: NumpyArray
    """The number that it used."""
    flops: NumpyArray
    """The operations that a file states; NaN for any other method."""

    @staticmethod
    def failed(
        count: int, reason: str, traceback: str = "", kept: int = 0, quantities: int = 0, beams: int = 0
    ) -> "Scores":
        """Every instance failed for one reason."""
        return Scores(
            values=np.full(count, math.nan),
            seconds=np.full(count, math.nan),
            reasons=np.full(count, reason, dtype=object),
            tracebacks=np.full(count, traceback, dtype=object),
            own_beams=np.zeros(count, dtype=bool),
            slips=np.full((count, len(slips.SLIPS), 2), math.nan),
            coefficients=np.full((count, kept), math.nan, dtype=complex),
            batch=np.zeros(count, dtype=int),
            converged=np.full(count, math.nan),
            traces=np.empty((count, 0, 5)),
            elsewhere=np.zeros(count, dtype=bool),
            learning=np.zeros(count),
            quantities=np.full((count, quantities), math.nan),
            beams=np.full((count, beams), math.nan, dtype=complex),
            nmse_db=np.full(count, math.nan),
            probes=np.zeros(count, dtype=int),
            flops=np.full(count, math.nan),
        )

    @staticmethod
    def join(parts: Sequence["Scores"]) -> "Scores":
        """Concatenate the scores of consecutive instances."""
        longest = max(part.traces.shape[1] for part in parts)
        padding = (((0, 0), (0, longest - part.traces.shape[1]), (0, 0)) for part in parts)
        padded = (
            part._replace(traces=np.pad(part.traces, widths, constant_values=math.nan))
            for part, widths in zip(parts, padding, strict=True)
        )
        return Scores(*map(np.concatenate, zip(*padded, strict=True)))

    def fail(self, place: int, reason: str) -> None:
        """Take back all that one instance has scored."""
        answers = self.coefficients, self.beams
        for numbers in (self.values, self.converged, self.traces, self.quantities, self.nmse_db, *answers):
            numbers[place] = math.nan
        self.reasons[place] = reason

    def select(self, positions: slice) -> "Scores":
        """Some of the rows."""
        return Scores(*(part[positions] for part in self))

    def agrees_with(self, values: NumpyArray) -> bool:
        """Whether these are the same values, up to rounding."""
        return bool(np.allclose(self.values, values, rtol=1e-6, atol=0, equal_nan=True))


class Instances(NamedTuple):
    """Only `shown` ever reaches a method."""

    truth: Channels
    shown: Channels

    def at(self, index: slice | list[int]) -> "Instances":
        """Some of them."""
        truth = self.truth[index]
        return Instances(truth, truth if self.shown is self.truth else self.shown[index])


class Trial(NamedTuple):
    """How to run a method on a shard."""

    shard: Point
    device: str
    slip_search: slips.Budget = NO_SEARCH
    keep: bool = False
    """Whether to keep the coefficients."""
    budget: float = math.inf
    """Seconds for each instance."""
    repeat: int = 0
    """Each repeat of a method gets other seeds."""
    keep_beams: bool = False
    alone: bool = False
    """Whether the budget is a deadline, which each instance must meet by itself."""

    def failed(self, reason: str, traceback: str = "", count: int | None = None) -> Scores:
        """The scores of a failure, on the whole shard unless `count` says otherwise."""
        shard = self.shard
        kept = shard.coefficient_count if self.keep else 0
        beams = shard.Nt * shard.beam_count if self.keep_beams else 0
        return Scores.failed(count or len(shard), reason, traceback, kept, len(shard.quantities), beams)

    def seed(self, place: int) -> int:
        """For the call that begins at that instance of the shard."""
        return (int(self.shard.key[:8], 16) + place + SHARD_INSTANCES * self.repeat) % 2**32

    def instances(self) -> Instances:
        """The shard's true channels, and what a method is shown of them."""
        truth = self.shard.channels(resolve_device(self.device))
        return Instances(truth, self.shard.observed(truth))

    def score(self, given: Given, instances: Instances, seconds: float = math.nan, start: int = 0) -> Scores:
        """The scores of an answer to the instances from `start` on, which took `seconds` in all."""
        count = len(instances.truth)
        answer = read_answer(given, *instances, with_beams=self.keep_beams or bool(self.shard.quantities))
        scores = self.failed("", count=count)
        scores.values[:] = answer.values.numpy(force=True)
        scores.reasons[:] = answer.reasons
        scores.seconds[:] = seconds / count
        scores.own_beams[:] = given.beams is not None
        if given.converged is not None:
            scores.converged[:] = given.converged.numpy(force=True)
        if given.estimate is not None:
            scores.nmse_db[:] = estimate_error_db(given.estimate, instances.truth).numpy(force=True)
        if self.keep:
            scores.coefficients[:] = answer.coefficients.flatten(1).numpy(force=True)
        if self.keep_beams and answer.beams is not None:
            scores.beams[:] = answer.beams.flatten(1).numpy(force=True)
        for column, name in enumerate(self.shard.quantities):
            scores.quantities[:, column] = answer.quantities[name].numpy(force=True)
        if (tried := self.slip_search.instances - start) > 0:
            some = Given(given.phases[:tried], None if given.beams is None else given.beams[:tried])
            known = instances.truth if self.shard.csi.blind else instances.shown
            scores.slips[:tried] = slips.evidence(some, known[:tried], self.slip_search.few).numpy(force=True)
        return scores

    def run(self, runner: Runner, saved: Scores | None = None) -> Scores:
        """A batched method is called once, and any other for each instance that `saved` has no value for."""
        shard = self.shard
        instances = self.instances()
        size = 1 if runner.traits.loops_over_instances or self.alone else len(shard)
        call = _by_deadline if self.alone else _warmed_call
        parts = {}
        replies = {}
        for start in range(0, len(shard), size):
            place = slice(start, start + size)
            if saved and not np.isnan(saved.values[place]).any():
                parts[start] = saved.select(place)
                continue
            request = Request(self.seed(start), self.budget, self.repeat)
            reply = call(runner, instances.at(place).shown, request)
            if size == 1 and _is_plain(reply):
                replies[start] = reply
            else:
                parts[start] = self._read(reply, instances.at(place), start)

        # Scoring one instance takes as long as scoring many, so neighbours with like answers go together.
        runs: list[list[int]] = []
        for start, reply in replies.items():
            before = replies.get(start - 1)
            if before and _parts_of(before.steps[0].given) == _parts_of(reply.steps[0].given):
                runs[-1].append(start)
            else:
                runs.append([start])
        for starts in runs:
            some = instances.at(slice(starts[0], starts[-1] + 1))
            parts[starts[0]] = self._read_together([replies[start] for start in starts], some, starts[0])
        return Scores.join([parts[start] for start in sorted(parts)])

    def _read_together(self, replies: list[Reply], instances: Instances, start: int) -> Scores:
        steps = [reply.steps[0] for reply in replies]
        scores = self.score(_joined([step.given for step in steps]), instances, start=start)
        scores.seconds[:] = [step.seconds for step in steps]
        scores.batch[:] = 1
        scores.learning[:] = [reply.learning for reply in replies]
        scores.probes[:] = [step.probes[0] for step in steps]
        return scores

    def _read(self, reply: Reply, instances: Instances, start: int) -> Scores:
        count = len(instances.truth)
        if not reply.steps:
            return self.failed(reply.reason, reply.traceback, count)
        *earlier, last = reply.steps
        scores = self.score(last.given, instances, last.seconds, start)
        scores.batch[:] = count
        scores.learning[:] = reply.learning
        if reply.reason:
            scores.converged[:] = FAILED
            scores.tracebacks[:] = reply.traceback or reply.reason
        scores.probes[:] = last.probes
        if last.number:
            values = [*values_of(earlier, instances), scores.values]
            columns = [
                np.broadcast_arrays(step.number, step.seconds / count, reached, step.probes, math.nan)
                for step, reached in zip(reply.steps, values, strict=True)
            ]
            scores = scores._replace(traces=np.array(columns).transpose(2, 0, 1))
        for place, fault in enumerate(reply.faults):
            if fault:
                scores.fail(place, fault)
        return scores


def _is_plain(reply: Reply) -> bool:
    """Whether the method has just returned an answer."""
    return len(reply.steps) == 1 and not (reply.steps[0].number or reply.reason or any(reply.faults))


def _parts_of(given: Given) -> list[object]:
    """Answers can be joined if this is equal."""
    return [None if part is None else (part.shape, part.dtype) for part in given]


def _joined(answers: Sequence[Given]) -> Given:
    parts: list[Any] = [None if each[0] is None else torch.cat(each) for each in zip(*answers, strict=True)]
    return Given(*parts)


def values_of(steps: Sequence[Step], instances: Instances) -> Iterator[NumpyArray]:
    """Each step's values. Like steps of a small batch are evaluated together, which is far quicker."""
    channels = instances.truth
    size = max(1, TRACED_ENTRIES // (len(channels) * channels.M * channels.Nt))
    for _, run in itertools.groupby(
        (Given(step.given.phases, step.given.beams) for step in steps), _parts_of
    ):
        alike = list(run)
        for some in (alike[start : start + size] for start in range(0, len(alike), size)):
            values = read_answer(_joined(some), *instances.at(list(range(len(channels))) * len(some))).values
            yield from values.numpy(force=True).reshape(len(some), -1)


def _warmed_call(runner: Runner, channels: Channels, request: Request) -> Reply:
    """The first call in a process is repeated, so that compiling and loading are not timed."""
    if not runner.warm:
        first = runner.call(channels[:2], request)
        # A baseline compiles nothing for a user's own objective.
        compiles = runner.traits.options is None or channels.goal.smooth
        slow = SLOW_SECONDS if compiles else SLOW_SECONDS / 50
        final = first.steps[-1].seconds > slow if first.steps else first.reason != OVER_BUDGET
        if len(channels) <= 2 and final:
            return first
    return runner.call(channels, request)


def _by_deadline(runner: Runner, one: Channels, request: Request) -> Reply:
    """The best of several tries, so that neither loading nor a hiccup of the machine fails anyone."""
    replies = []
    for attempt in range(1, REPEATS + 1):
        began = time.monotonic()
        replies.append(reply := runner.call(one, request._replace(meter=LATENCY)))
        hopeless = attempt > 1 and time.monotonic() - began > max(0.05, 10 * request.budget)
        if not reply.late or hopeless:
            break
    best = max(replies, key=lambda each: (not each.late, each.steps[-1].number if each.steps else -1))
    return best._replace(reason=MISSED) if best.reason == OVER_BUDGET else best
