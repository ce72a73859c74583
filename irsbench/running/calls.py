"""One timed call of a method, in whichever process holds it."""

import bdb
import contextlib
import functools
import inspect
import itertools
import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from irsbench.methods.answers import Given, arrange
from irsbench.methods.forms import FORMS, Method, options_of, prepared
from irsbench.methods.iterates import answers, made
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import best_beams
from irsbench.problem.knowledge.prior import learning_clock
from irsbench.support import user_code
from irsbench.support.devices import gpus_in_use, synchronize
from irsbench.support.errors import InputError

OVER_BUDGET = "no answer within the budget"
GROWTH = 1.2  # in the number of steps, from one answer that is kept to the next


class Request(NamedTuple):
    """How to call a method."""

    seed: int
    budget: float = math.inf
    """Seconds for each instance. What comes later does not count."""
    repeat: int = 0
    """The `seed` option of a baseline that has one."""


class Step(NamedTuple):
    """An answer, its number among those yielded or else 0, and the method's seconds and probes until then."""

    given: Given
    number: int
    seconds: float
    probes: Sequence[int]


class Reply(NamedTuple):
    """Some of a method's answers, ending with its last. If it then failed: the reason and traceback."""

    steps: Sequence[Step] = ()
    reason: str = ""
    traceback: str = ""
    learning: float = 0.0
    """The seconds that it took to fit the models which the method got from `channels.learn`."""
    faults: Sequence[str] = ()
    """For each instance, how it broke the rules of probing, or ''."""


def call(method: Method, channels: Channels, request: Request) -> Reply:
    """The method gets its own copy of the channels, and the global generators seeded."""
    own = channels.for_scoring()
    with learning_clock() as clock:
        reply = _call(method, channels, own, request)
    return reply._replace(learning=sum(clock.used.values()), faults=own.spending()[1])


def _call(method: Method, channels: Channels, own: Channels, request: Request) -> Reply:
    budget = request.budget * len(channels)
    charge = _BeamCharge(channels)
    steps: list[Step] = []
    if request.repeat and (options_of(method) or {}).get("seed") == 0:
        method = functools.partial(method, seed=request.repeat)
    try:
        with _seeded(request.seed):
            output, seconds = _timed(prepared(method, own))
            if inspect.isgenerator(output):
                with contextlib.closing(output):
                    _follow(answers(output), own, charge, seconds, budget, steps)
            else:
                given = arrange(output, channels)
                seconds += charge.seconds(given)
                if seconds <= budget:
                    steps.append(Step(given, 0, seconds, own.spending()[0]))
        return Reply(steps, "" if steps else OVER_BUDGET)
    except bdb.BdbQuit:
        raise KeyboardInterrupt from None
    except (Exception, SystemExit) as error:
        reason = user_code.summary(error)
        if isinstance(error, TypeError | AttributeError) and any(
            word in reason for word in ("Channels", "ndarray", "positional argument")
        ):
            reason += f"; {FORMS}"
        return Reply(steps, reason, user_code.trace(error))


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    synchronize()
    began = time.perf_counter()
    with learning_clock() as clock:
        output = work()
    synchronize()
    return output, time.perf_counter() - began - clock.spent


class _BeamCharge:
    """Phases alone are scored with the best beams, so the time for finding those counts as the method's."""

    def __init__(self, channels: Channels) -> None:
        self.channels = channels
        self._seconds: float | None = 0.0 if channels.goal.grows_with_gain or channels.csi.blind else None

    def seconds(self, given: Given) -> float:
        """It is measured once, on the first answer that needs it."""
        if given.beams is not None:
            return 0.0
        if self._seconds is None:
            channels = self.channels
            coefficients = channels.elements.read(given.phases, channels.M)[0].nan_to_num(1, 1, 1)
            self._seconds = _timed(lambda: best_beams(channels, coefficients))[1]
        return self._seconds


def _follow(
    yielded: Iterator[Any],
    own: Channels,
    charge: _BeamCharge,
    seconds: float,
    budget: float,
    steps: list[Step],
) -> None:
    """Fill in the `steps`, even if the generator ends in an error. The clock runs only inside it.

    Answers are copied, since it may go on to change them.
    """
    channels = charge.channels
    end = object()

    def copied(answer: Any) -> Given:
        return arrange(made(answer), channels).clone()

    kept: list[Step] = []
    last: Step | None = None
    extra = 0.0

    def finish() -> None:
        if last is not None:
            final = last._replace(given=copied(last.given)) if callable(last.given) else last
            steps.extend([*(step for step in kept if step.number < final.number), final])

    for number in itertools.count(1):
        try:
            answer, spent = _timed(lambda: next(yielded, end))
        except (Exception, SystemExit):
            finish()
            raise
        seconds += spent
        if answer is end:
            if last is None:
                raise InputError("the method yielded no answer")
            if seconds + extra <= budget:  # work after the last answer counts too
                last = last._replace(seconds=seconds + extra, probes=own.spending()[0])
            break
        due = not kept or number >= GROWTH * kept[-1].number
        if due or budget < math.inf or not callable(answer):
            answer = copied(answer)
            extra = charge.seconds(answer)
        if seconds + extra > budget:
            break
        last = Step(answer, number, seconds + extra, own.spending()[0])
        if due:
            kept.append(last)
    finish()


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """So that a result depends on neither the order of the calls nor the process."""
    states = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=gpus_in_use()):
        random.seed(seed)
        np.random.seed(seed)
        (torch.manual_seed if torch.cuda.is_available() else torch.default_generator.manual_seed)(seed)
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
