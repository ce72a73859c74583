"""What a method costs on one instance by itself: its operations, and its latency."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irsbench.counting.costs import KINDS
from irsbench.files.storage import NumpyArray
from irsbench.problem.channels import Channels
from irsbench.running.calls import Reply, Request
from irsbench.running.meters import FLOPS, LATENCY
from irsbench.running.runners import Runner
from irsbench.running.trial import REPEATS, Instances, Trial, values_of

GROWTH = 1.05  # so that every answer up to the 20th is kept, and a later cost is at most 5% too high
TIMING_SECONDS = 0.05  # of repeats on one instance, past which the third is the last
FEWEST_REPEATS = 3
LONG_SECONDS = 5.0  # past which it is timed once
SAME_VALUE = 1e-6
CHANGED = "its answer changes when it is counted"
COLUMNS = ("instance", "iteration", "value", "latency", "spread", *KINDS)


class Costs(NamedTuple):
    """For some instances of one point."""

    table: NumpyArray
    """A row of `COLUMNS` for each answer that was kept. The costs are those until that answer.

    The spread is by how much the second quickest repeat was slower than the quickest, as a share.
    """
    uncounted: str = ""
    """Why the method has no counts, or ''."""


def measure(trial: Trial, runner: Runner) -> Costs:
    """The trial's instances, one at a time. One on which the method fails has no cost."""
    instances = trial.instances()
    tables = [np.empty((0, len(COLUMNS)))]
    uncounted = ""
    for place, index in enumerate(trial.shard.indices):
        one = instances.at([place])
        request = Request(trial.seed(place), meter=LATENCY, growth=GROWTH)
        replies = _repeated(runner, one, request)
        steps = replies[0].steps
        if not steps or any(replies[0].faults):
            continue
        table = np.full((len(steps), len(COLUMNS)), math.nan)
        table[:, 0] = index
        table[:, 1] = [step.number for step in steps]
        table[:, 2] = np.concatenate(list(values_of(steps, one)))
        table[:, 3:5] = _latency_and_spread(replies)
        if not uncounted:
            counted = runner.call(one.shown, request._replace(meter=FLOPS))
            uncounted = _fault(counted, replies[0], one)
            if not uncounted:
                _fill_in_counts(table, counted)
        tables.append(table)
    table = np.concatenate(tables)
    if uncounted:  # the instances that could be counted may be the cheap ones
        table[:, 5:] = math.nan
    return Costs(table, uncounted)


def count(runner: Runner, one: Channels, seed: int) -> tuple[float, str]:
    """The flops on one instance; or NaN, and the reason."""
    usual = runner.call(one, Request(seed))
    if not usual.steps:
        return math.nan, f"the method fails: {usual.reason}"
    counted = runner.call(one, Request(seed, meter=FLOPS))
    if fault := _fault(counted, usual, Instances(one, one)):
        return math.nan, fault
    return float(counted.steps[-1].cost.sum()), ""


def _repeated(runner: Runner, one: Instances, request: Request) -> list[Reply]:
    """The least of several times is free of loading, compiling and hiccups."""
    replies = [runner.call(one.shown, request)]
    seconds = 0.0
    while replies[-1].steps and len(replies) < REPEATS:
        latest = replies[-1].steps[-1].seconds
        if len(replies) > 1:  # the first may have been slow for once
            seconds += latest
        if latest > LONG_SECONDS or (seconds > TIMING_SECONDS and len(replies) >= FEWEST_REPEATS):
            break
        replies.append(runner.call(one.shown, request))
    return replies


def _numbers(reply: Reply) -> list[int]:
    return [step.number for step in reply.steps]


def _latency_and_spread(replies: Sequence[Reply]) -> NumpyArray:
    """(steps, 2). A repeat that took another path, as a method that looks at the clock does, is left out."""
    alike = [reply for reply in replies if _numbers(reply) == _numbers(replies[0])]
    seconds = np.sort([[step.seconds for step in reply.steps] for reply in alike], axis=0)
    spread = seconds[1, -1] / seconds[0, -1] - 1 if len(alike) > 2 else math.nan
    return np.column_stack(np.broadcast_arrays(seconds[0], spread))


def _fault(counted: Reply, usual: Reply, one: Instances) -> str:
    """Why a count cannot be trusted, or ''."""
    if counted.uncounted:
        return counted.uncounted
    if counted.reason != usual.reason:
        return f"it fails when it is counted: {counted.reason}"
    # Under imperfect CSI the truth may not be at hand, but equal answers need no value.
    ours, theirs = (reply.steps[-1].given for reply in (counted, usual))
    if ours.phases.equal(theirs.phases):
        return ""
    first, second = (next(values_of(reply.steps[-1:], one)) for reply in (counted, usual))
    return "" if np.allclose(first, second, SAME_VALUE, 0, equal_nan=True) else CHANGED


def _fill_in_counts(table: NumpyArray, counted: Reply) -> None:
    """Compiled code may round otherwise than its definition, and so end a step sooner or later."""
    last = len(counted.steps) - 1
    places = np.searchsorted(_numbers(counted), table[:, 1]).clip(max=last)
    places[-1] = last
    table[:, 5:] = [counted.steps[place].cost for place in places]
