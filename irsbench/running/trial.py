"""One method on one shard: call it, and score what it returns.

The scoring never runs in the method's child.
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


class Scores(NamedTuple):
    """A row for each of n instances."""

    values: NumpyArray
    """NaN where the instance failed."""
    seconds: NumpyArray
    reasons: NumpyArray
    """Why it failed, or ''."""
    tracebacks: NumpyArray
    slips: NumpyArray
    """As from `slips.advantages`."""

    @staticmethod
    def failed(count: int, reason: str, traceback: str = "") -> "Scores":
        """Every instance failed for one reason."""
        unknown = np.full(count, math.nan)
        reasons, tracebacks = (np.full(count, text, dtype=object) for text in (reason, traceback))
        return Scores(
            unknown, unknown.copy(), reasons, tracebacks, np.full((count, len(slips.SLIPS)), math.nan)
        )

    @staticmethod
    def join(parts: list["Scores"]) -> "Scores":
        """Concatenate the scores of consecutive shards."""
        return Scores(*map(np.concatenate, zip(*parts, strict=True)))

    def assign(self, positions: slice, other: "Scores") -> None:
        """Replace some rows."""
        for ours, theirs in zip(self, other, strict=True):
            ours[positions] = theirs

    def agrees_with(self, values: NumpyArray) -> bool:
        """Whether these are the same values, up to rounding."""
        return bool(np.allclose(self.values, values, rtol=1e-6, atol=0, equal_nan=True))


def score(given: Given, channels: Channels, seconds: float = math.nan, slips_for: int = 0) -> Scores:
    """The scores of an answer that took `seconds` in all.

    Slips are tried on the first `slips_for` instances.
    """
    answer, scores = read_answer(given, channels), Scores.failed(len(channels), "")
    scores.values[:], scores.reasons[:] = answer.values.numpy(force=True), answer.reasons
    scores.seconds[:] = seconds / len(channels)
    if slips_for > 0:
        some = Given(*(None if part is None else part[:slips_for] for part in given))  # type: ignore[arg-type]
        table = slips.advantages(some, channels[:slips_for], answer.values[:slips_for])
        scores.slips[:slips_for] = table.numpy(force=True)
    return scores


def run_trial(
    runner: Runner, shard: Point, device: str, slips_for: int = 0, saved: Scores | None = None
) -> Scores:
    """A batched method is called once, and any other once for each instance that `saved` has no value for.

    The first call in a process is repeated, so that compiling and loading are not timed.
    """
    channels, size = shard.channels(resolve_device(device)), 1 if runner.per_instance else len(shard)
    scores = saved or Scores.failed(len(shard), "")
    for start in range(0, len(shard), size):
        place = slice(start, start + size)
        if np.isnan(scores.values[place]).any():
            some, seed = channels[place], (int(shard.key[:8], 16) + start) % 2**32
            reply = _warmed_call(runner, some, seed)
            if reply.given is None:
                scores.assign(place, Scores.failed(size, reply.reason, reply.traceback))
            else:
                scores.assign(place, score(reply.given, some, reply.seconds, slips_for - start))
    return scores


def _warmed_call(runner: Runner, channels: Channels, seed: int) -> Reply:
    if not runner.warm:
        first = runner.call(channels[:2], seed)
        if len(channels) <= 2 and (first.given is None or first.seconds > 5):  # too slow for it to matter
            return first
    return runner.call(channels, seed)
