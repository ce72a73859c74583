"""The running count of one call, and the reason why it may not be trusted."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

from irsbench.counting.costs import KINDS, Cost

MOST_CALLS = 500_000  # of operators, in one counted call of a method; that many take about half a minute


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
