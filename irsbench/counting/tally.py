"""The running count of one call, and the reason why it may not be trusted."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeVar

from torch.utils._python_dispatch import _disable_current_modes

from irsbench.counting.costs import ENTRYWISE, KINDS, Cost

MOST_CALLS = 300_000  # of operators, in one counted call of a method; so many take up to a minute

Result = TypeVar("Result")


class Uncountable(BaseException):
    """Ends a call that can have no count. It is no `Exception`, so that a method does not swallow it."""


class Tally:
    """It counts while it is `running`."""

    def __init__(self) -> None:
        self.flops = dict.fromkeys(KINDS, 0.0)
        self.calls = 0
        self.refusal = ""
        """The first work that could not be counted."""
        self.paused = False
        self.python_flops = 0.0
        """An upper estimate of the arithmetic on Python's own numbers. It is among the `flops`."""
        self.python_weight = 0
        """The flops of one such operation: 0 until a number leaves an array, and 6 if it was complex."""

    def add(self, *costs: Cost) -> None:
        """One call of an operator."""
        self.calls += 1
        if self.calls > MOST_CALLS:
            self.refuse(f"one instance takes more than {MOST_CALLS:,} calls of operators")
        for kind, flops in costs:
            self.flops[kind] += flops

    def add_python(self, flops: float) -> None:
        """An estimate for some arithmetic on Python's own numbers."""
        self.python_flops += flops
        self.flops[ENTRYWISE] += flops

    def refuse(self, reason: str) -> None:
        """There is no use in going on."""
        self.refusal = self.refusal or reason
        self.paused = True
        raise Uncountable(self.refusal)

    def leak(self, is_complex: bool) -> None:
        """A number has become one of Python's, whose arithmetic only the lines of the code show."""
        self.python_weight = max(self.python_weight, 6 if is_complex else 1)


_current: ContextVar[Tally | None] = ContextVar("tally", default=None)


def running() -> Tally | None:
    """The tally that work counts for at this moment."""
    tally = _current.get()
    if tally is None or tally.paused:
        return None
    return tally


def is_counting() -> bool:
    """Whether compiled code must give way to its definition in PyTorch."""
    return running() is not None


@contextlib.contextmanager
def counting_for(tally: Tally) -> Iterator[None]:
    """Make it the one that is `running`."""
    token = _current.set(tally)
    try:
        yield
    finally:
        _current.reset(token)


@contextlib.contextmanager
def uncounted() -> Iterator[None]:
    """For work that is not the method's, such as the physics behind a probe."""
    tally = running()
    if tally is None:
        yield
        return
    tally.paused = True
    try:
        yield
    finally:
        tally.paused = bool(tally.refusal)


@contextlib.contextmanager
def refunded() -> Iterator[None]:
    """As `uncounted`, but the arrays that are made in the block count what is done with them later."""
    tally = running()
    assert tally is not None
    before = dict(tally.flops)
    yield
    tally.flops = before


class untraced:
    """A block in which Python's hooks are off. It is a class, since a generator would itself be traced."""

    def __enter__(self) -> None:
        self._trace = sys.gettrace()
        self._profile = sys.getprofile()
        sys.settrace(None)
        sys.setprofile(None)

    def __exit__(self, *_: object) -> None:
        sys.settrace(self._trace)
        sys.setprofile(self._profile)


@contextlib.contextmanager
def unwatched() -> Iterator[None]:
    """As `uncounted`, and at full speed, since nothing looks at the work."""
    if not is_counting():
        yield
        return
    with untraced(), uncounted(), _disable_current_modes():
        yield


class SameWork:
    """For a step whose operations depend only on its shapes. It is counted once, and then runs unwatched."""

    def __init__(self) -> None:
        self._flops: dict[str, float] | None = None

    def __call__(self, step: Callable[[], Result]) -> Result:
        tally = running()
        if tally is None:
            return step()
        if self._flops is None:
            before = dict(tally.flops)
            result = step()
            self._flops = {kind: tally.flops[kind] - before[kind] for kind in KINDS}
            return result
        self.repeat(1)
        with unwatched():
            return step()

    def rehearse(self, step: Callable[[], object]) -> None:
        """Learn what the step costs, if there is a count. Compiled code then does the real steps."""
        if is_counting():
            with refunded():
                self(step)

    def repeat(self, times: int) -> None:
        """Charge so many steps."""
        if (tally := running()) and self._flops is not None:
            for kind in KINDS:
                tally.flops[kind] += times * self._flops[kind]
