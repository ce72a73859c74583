"""One measured call of a method, in whichever process holds it."""

import bdb
import contextlib
import functools
import inspect
import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from irsbench.counting.tally import Uncountable, refunded
from irsbench.files.storage import NumpyArray
from irsbench.methods.answers import Given, arrange
from irsbench.methods.forms import FORMS, Method, options_of, prepared
from irsbench.methods.iterates import Numbered, answers, in_bursts, keeping, made
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import best_beams
from irsbench.problem.knowledge.prior import learning_clock
from irsbench.running.meters import FLOPS, THROUGHPUT, Meter, meter_for
from irsbench.support import user_code
from irsbench.support.devices import gpus_in_use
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
    meter: str = THROUGHPUT
    growth: float = GROWTH


class Step(NamedTuple):
    """An answer, its number among those yielded or else 0, and the method's cost and probes until then."""

    given: Given
    number: int
    cost: NumpyArray
    """As from a `Meter`."""
    probes: Sequence[int]

    @property
    def seconds(self) -> float:
        """The cost, for a meter of time."""
        return float(self.cost.sum())


class Reply(NamedTuple):
    """Some of a method's answers, ending with its last. If it then failed: the reason and traceback."""

    steps: Sequence[Step] = ()
    reason: str = ""
    traceback: str = ""
    learning: float = 0.0
    """The seconds that it took to fit the models which the method got from `channels.learn`."""
    faults: Sequence[str] = ()
    """For each instance, how it broke the rules of probing, or ''."""
    late: bool = False
    """Whether the budget ended before the method did."""
    uncounted: str = ""
    """Why its operations could not be counted. It then has no steps."""


def call(method: Method, channels: Channels, request: Request) -> Reply:
    """The method gets its own copy of the channels, and the global generators seeded."""
    own = channels.for_scoring()
    with learning_clock() as clock:
        reply = _call(method, channels, own, request)
    return reply._replace(learning=sum(clock.used.values()), faults=own.spending()[1])


def _call(method: Method, channels: Channels, own: Channels, request: Request) -> Reply:
    steps: list[Step] = []
    if request.repeat and (options_of(method) or {}).get("seed") == 0:
        method = functools.partial(method, seed=request.repeat)
    try:
        with _seeded(request.seed), meter_for(request.meter, method) as meter:
            if request.meter == FLOPS:  # its arguments are then made as arrays that count
                output, cost = meter(lambda: _prepared_freely(method, own)())
            else:
                output, cost = meter(prepared(method, own))
            follower = _Follower(channels, own, request, meter, steps)
            if inspect.isgenerator(output):
                with contextlib.closing(output), keeping(request.growth):
                    follower.follow(answers(output), cost)
            else:
                follower.take(output, cost)
        return Reply(steps, "" if steps else OVER_BUDGET, late=follower.late)
    except Uncountable as refusal:
        return Reply(uncounted=str(refusal))
    except bdb.BdbQuit:
        raise KeyboardInterrupt from None
    except (Exception, SystemExit) as error:
        reason = user_code.summary(error)
        if isinstance(error, TypeError | AttributeError) and any(
            word in reason for word in ("Channels", "ndarray", "positional argument")
        ):
            reason += f"; {FORMS}"
        return Reply(steps, reason, user_code.trace(error))


def _prepared_freely(method: Method, channels: Channels) -> Callable[[], Any]:
    """Making the arguments is not the method's work, as it is not in its time."""
    with refunded():
        return prepared(method, channels)


class _Follower:
    """It fills in the `steps` of one call."""

    def __init__(
        self, channels: Channels, own: Channels, request: Request, meter: Meter, steps: list[Step]
    ) -> None:
        self._channels = channels
        self._own = own
        self._request = request
        self._budget = request.budget * len(channels)
        self._meter = meter
        self._steps = steps
        self._beam_cost: NumpyArray | None = None
        self.late = False

    def take(self, output: Any, cost: NumpyArray) -> None:
        """What a function has returned."""
        given = arrange(output, self._channels)
        cost = cost + self._for_beams(given)
        self.late = bool(cost.sum() > self._budget)
        if not self.late:
            self._steps.append(Step(given, 0, cost, self._probes()))

    def follow(self, yielded: Iterator[Any], cost: NumpyArray) -> None:
        """What a generator yields, even if it ends in an error. The meter runs only inside it."""
        if self._channels.device.type != "cpu" and self._budget == math.inf and self._request.meter != FLOPS:
            # A meter waits for the device, and so gets several steps at a time.
            yielded = in_bursts(yielded, self._request.growth)
        end = object()
        number = 0
        kept: list[Step] = []
        last: Step | None = None
        extra: Any = 0.0  # for the latest answer alone
        while True:
            try:
                answer, spent = self._meter(lambda: next(yielded, end))
            except (Exception, SystemExit):
                self._finish(kept, last)
                raise
            cost = cost + spent
            if answer is end:
                break
            number = answer.number if isinstance(answer, Numbered) else number + 1
            due = not kept or number >= self._request.growth * kept[-1].number
            if due or self._budget < math.inf or not callable(answer):
                answer, extra = self._copied(answer)
            if (cost + extra).sum() > self._budget:
                self.late = True
                self._finish(kept, last)
                return
            last = Step(answer, number, cost + extra, self._probes())
            if due:
                kept.append(last)

        if last is None:
            raise InputError("the method yielded no answer")
        if callable(last.given):
            given, extra = self._copied(last.given)
            last = last._replace(given=given)
        if (cost + extra).sum() <= self._budget:  # work after the last answer counts too
            last = last._replace(cost=cost + extra, probes=self._probes())
        self._finish(kept, last)

    def _finish(self, kept: list[Step], last: Step | None) -> None:
        if last is None:
            return
        if callable(last.given):
            last = last._replace(given=self._copied(last.given)[0])
        self._steps.extend([*(step for step in kept if step.number < last.number), last])

    def _copied(self, answer: Any) -> tuple[Given, Any]:
        """A copy, since the method may go on to change its answer; and what it cost to complete it."""
        cost: Any = 0.0
        if callable(answer) and self._request.meter != THROUGHPUT:
            answer, cost = self._meter(answer)
        given = arrange(made(answer), self._channels).clone()
        return given, cost + self._for_beams(given)

    def _for_beams(self, given: Given) -> Any:
        """Phases alone are scored with the best beams, so the search for those counts as the method's.

        It is measured once, on the first answer that needs it.
        """
        channels = self._channels
        if given.beams is not None or channels.goal.grows_with_gain or channels.csi.blind:
            return 0.0
        if self._beam_cost is None:
            coefficients = channels.elements.read(given.phases, channels.M)[0].nan_to_num(1, 1, 1)
            self._beam_cost = self._meter(lambda: best_beams(channels, coefficients))[1]
        return self._beam_cost

    def _probes(self) -> list[int]:
        return self._own.spending()[0]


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
