"""One timed call of a method, in whichever process holds it."""

import bdb
import contextlib
import inspect
import itertools
import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from irsbench import user_code
from irsbench.devices import synchronize
from irsbench.errors import InputError
from irsbench.methods.answers import Given, arrange
from irsbench.methods.forms import FORMS, Method, prepared
from irsbench.methods.iterates import answers, made
from irsbench.problem.channels import Channels
from irsbench.running.watched_gain import WatchedGain

OVER_BUDGET = "no answer within the budget"
GROWTH = 1.2  # in the number of steps, from one answer that is kept to the next


class Request(NamedTuple):
    """How to call a method."""

    seed: int
    budget: float = math.inf
    """Seconds for each instance. What comes later does not count."""
    watch_levels: bool = False
    """Whether to find out if it reads the power or the noise."""


class Step(NamedTuple):
    """An answer, its number among those yielded or else 0, and the method's own seconds until then."""

    given: Given
    number: int
    seconds: float


class Reply(NamedTuple):
    """Some of a method's answers, ending with its last; or else the reason for having none, and any
    traceback."""

    steps: Sequence[Step] = ()
    reason: str = ""
    traceback: str = ""
    read_levels: bool = True


def call(method: Method, channels: Channels, request: Request) -> Reply:
    """The method gets its own copy of the channels, and the global generators seeded."""
    own, budget = channels.clone(), request.budget * len(channels)
    if request.watch_levels:
        own.objective = watched = WatchedGain.of(channels.objective)
    try:
        with _seeded(request.seed):
            output, seconds = _timed(prepared(method, own), channels.device)
            if inspect.isgenerator(output):
                with contextlib.closing(output):
                    steps = _follow(answers(output), channels, seconds, budget)
            else:
                steps = [Step(arrange(output, channels), 0, seconds)] * (seconds <= budget)
        return Reply(
            steps, "" if steps else OVER_BUDGET, read_levels=not request.watch_levels or watched.was_read
        )
    except bdb.BdbQuit:
        raise KeyboardInterrupt from None
    except (Exception, SystemExit) as error:
        reason = user_code.summary(error)
        if isinstance(error, TypeError | AttributeError) and any(
            word in reason for word in ("Channels", "ndarray", "positional argument")
        ):
            reason += f"; {FORMS}"
        return Reply(reason=reason, traceback=user_code.trace(error))


def _timed(work: Callable[[], Any], device: torch.device) -> tuple[Any, float]:
    synchronize(device)
    began = time.perf_counter()
    output = work()
    synchronize(device)
    return output, time.perf_counter() - began


def _follow(yielded: Iterator[Any], channels: Channels, seconds: float, budget: float) -> list[Step]:
    """The clock runs only inside the generator. Answers are copied, since it may go on to change them."""

    def copied(answer: Any) -> Given:
        phases, beams = arrange(made(answer), channels)
        return Given(phases.clone(), None if beams is None else beams.clone())

    kept, end = list[Step](), object()
    last: Step | None = None
    for number in itertools.count(1):
        answer, spent = _timed(lambda: next(yielded, end), channels.device)
        if answer is end and last is None:
            raise InputError("the method yielded no answer")
        if (seconds := seconds + spent) > budget:
            break
        if last and answer is end:  # work after the last answer counts too
            last = last._replace(seconds=seconds)
            break
        due = not kept or number >= GROWTH * kept[-1].number
        last = Step(
            answer if callable(answer) and not due and budget == math.inf else copied(answer), number, seconds
        )
        kept += [last] * due
    if last is None:
        return []
    final = last._replace(given=copied(last.given)) if callable(last.given) else last
    return [*(step for step in kept if step.number < final.number), final]


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """So that a result depends on neither the order of the calls nor the process."""
    states = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        random.seed(seed)
        np.random.seed(seed)
        (torch.manual_seed if torch.cuda.is_available() else torch.default_generator.manual_seed)(seed)
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
