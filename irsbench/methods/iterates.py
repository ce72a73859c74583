"""A method may yield better and better answers. Its last one counts."""

import contextlib
import copy
import functools
import inspect
import math
from collections.abc import Callable, Generator, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

from torch import Tensor

from irsbench.problem.outcome import Outcome

growth: ContextVar[float] = ContextVar("growth", default=1.0)
"""The caller keeps an answer only once the iterations have grown by this factor since the last it kept."""


class Numbered(NamedTuple):
    """A function that makes an answer, from a generator that skips the iterations which nobody keeps."""

    number: int
    make: Callable[[], Any]

    def __call__(self) -> Any:
        return self.make()


@contextlib.contextmanager
def keeping(factor: float) -> Iterator[None]:
    """Set the `growth` for a block. With infinity, only the last answer is wanted."""
    token = growth.set(factor)
    try:
        yield
    finally:
        growth.reset(token)


def answers(generator: Generator[Any, Any, Any]) -> Iterator[Any]:
    """What it yields, and then anything that it returns."""
    if (returned := (yield from generator)) is not None:
        yield returned


def made(answer: Any) -> Any:
    """A yielded answer may be a function that makes it, which costs nothing unless it is looked at."""
    return answer() if callable(answer) else answer


def in_bursts(yielded: Iterator[Any], factor: float) -> Iterator[Numbered]:
    """Only the answers whose number has grown by that factor, and the last one, even before an error."""
    number = 0
    due = 1.0 if factor < math.inf else math.inf
    waiting = None
    try:
        for answer in yielded:
            number = answer.number if isinstance(answer, Numbered) else number + 1
            if not callable(answer):  # the method may go on to change it
                answer = functools.partial(made, copy.deepcopy(_detached(answer)))
            waiting = Numbered(number, answer)
            if number >= due:
                due = factor * number
                yield waiting
                waiting = None
    except (Exception, SystemExit):
        if waiting:
            yield waiting
        raise
    if waiting:
        yield waiting


def last_answer(output: Any) -> Any:
    """What a method returned, or the last thing that it yielded."""
    if not inspect.isgenerator(output):
        return output
    with keeping(math.inf):
        return made(next(in_bursts(answers(output), math.inf), None))


def stepwise(method: Callable[..., Any]) -> Callable[..., Any]:
    """The function behind a baseline, which also gives its steps and its `Outcome`; any other as it is."""
    if isinstance(method, functools.partial):
        return functools.partial(stepwise(method.func), *method.args, **method.keywords)
    wrapped: Callable[..., Any] = getattr(method, "__wrapped__", method)
    # `functools.wraps` copies that attribute to a user's wrapper, whose own code must run.
    return wrapped if getattr(method, "iterates", None) is wrapped else method


def _detached(answer: Any) -> Any:
    if isinstance(answer, Outcome):
        return Outcome(_detached(answer.answer), answer.converged, _detached(answer.estimate))
    if isinstance(answer, tuple | list):
        return type(answer)(map(_detached, answer)) if type(answer) in (tuple, list) else answer
    return answer.detach() if isinstance(answer, Tensor) else answer
