"""One method on one shard: call it, and score what it returns.

No score is computed in the method's process.
"""

import math
from typing import NamedTuple

import numpy as np

from irsbench.devices import resolve_device
from irsbench.files.storage import NumpyArray
from irsbench.methods import slips
from irsbench.methods.answers import Given, read_answer
from irsbench.problem.channels import Channels
from irsbench.running.calls import Reply
from irsbench.running.runners import Runner
from irsbench.suites.definition import Point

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
    """As from `slips.advantages`."""
    coefficients: NumpyArray
    """(n, M) where an answer could be a record, and else (n, 0), which keeps memory flat."""

    @staticmethod
    def failed(count: int, reason: str, traceback: str = "", kept: int = 0) -> "Scores":
        """Every instance failed for one reason."""
        values, seconds = np.full((2, count), math.nan)
        reasons, tracebacks = (np.full(count, text, dtype=object) for text in (reason, traceback))
        unknown, nothing = (
            np.full((count, len(slips.SLIPS)), math.nan),
            np.zeros((count, kept), dtype=complex),
        )
        return Scores(values, seconds, reasons, tracebacks, np.zeros(count, dtype=bool), unknown, nothing)

    @staticmethod
    def join(parts: list["Scores"]) -> "Scores":
        """Concatenate the scores of consecutive shards of a point."""
        return Scores(*map(np.concatenate, zip(*parts, strict=True)))

    def assign(self, positions: slice, other: "Scores") -> None:
        """Replace some rows."""
        for ours, theirs in zip(self, other, strict=True):
            ours[positions] = theirs

    def agrees_with(self, values: NumpyArray) -> bool:
        """Whether these are the same values, up to rounding."""
        return bool(np.allclose(self.values, values, rtol=1e-6, atol=0, equal_nan=True))


class Trial(NamedTuple):
    """A shard, on how many of its first instances to try slips, and whether to keep the coefficients."""

    shard: Point
    device: str
    slips_for: int = 0
    keep: bool = False

    def failed(self, reason: str, traceback: str = "", count: int | None = None) -> Scores:
        """The scores of a failure, on the whole shard unless `count` says otherwise."""
        return Scores.failed(count or len(self.shard), reason, traceback, self.keep * self.shard.M)

    def score(self, given: Given, channels: Channels, seconds: float = math.nan, start: int = 0) -> Scores:
        """The scores of an answer to the instances from `start` on, which took `seconds` in all."""
        answer, scores = read_answer(given, channels), self.failed("", count=len(channels))
        scores.values[:], scores.reasons[:] = answer.values.numpy(force=True), answer.reasons
        scores.seconds[:], scores.own_beams[:] = seconds / len(channels), given.beams is not None
        if self.keep:
            scores.coefficients[:] = answer.coefficients.numpy(force=True)
        if (tried := self.slips_for - start) > 0:
            some = Given(given.phases[:tried], None if given.beams is None else given.beams[:tried])
            scores.slips[:tried] = slips.advantages(some, channels[:tried], answer.values[:tried]).numpy(
                force=True
            )
        return scores

    def run(self, runner: Runner, saved: Scores | None = None) -> Scores:
        """A batched method is called once, and any other once for each instance that `saved` has
        no value for.
        """
        shard, scores = self.shard, saved or self.failed("")
        channels, size = (
            shard.channels(resolve_device(self.device)),
            1 if runner.traits.per_instance else len(shard),
        )
        for start in range(0, len(shard), size):
            place = slice(start, start + size)
            if np.isnan(scores.values[place]).any():
                reply = _warmed_call(runner, channels[place], (int(shard.key[:8], 16) + start) % 2**32)
                if reply.given is None:
                    scores.assign(place, self.failed(reply.reason, reply.traceback, size))
                else:
                    scores.assign(place, self.score(reply.given, channels[place], reply.seconds, start))
        return scores


def _warmed_call(runner: Runner, channels: Channels, seed: int) -> Reply:
    """The first call in a process is repeated, so that compiling and loading are not timed."""
    if not runner.warm:
        first = runner.call(channels[:2], seed)
        if len(channels) <= 2 and (first.given is None or first.seconds > SLOW_SECONDS):
            return first
    return runner.call(channels, seed)
