"""One method on one shard: call it, time it, and score what it returns."""

import contextlib
import math
import random
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from irsbench.devices import resolve_device, synchronize
from irsbench.errors import InputError
from irsbench.files.storage import NumpyArray
from irsbench.methods.answers import read_answer
from irsbench.methods.forms import Method, per_instance
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import value
from irsbench.suites.definition import Point

_warm: set[str] = set()


class Scores(NamedTuple):
    """(n,) values, NaN where the instance failed; (n,) seconds for each; (n,) reasons for failing, or ''."""

    values: NumpyArray
    seconds: NumpyArray
    reasons: NumpyArray

    @staticmethod
    def failed(count: int, reason: str) -> "Scores":
        """Every instance failed for one reason."""
        reason = " ".join(reason.split())[:300]
        return Scores(
            np.full(count, math.nan), np.full(count, math.nan), np.full(count, reason, dtype=object)
        )

    @staticmethod
    def join(parts: list["Scores"]) -> "Scores":
        """Concatenate the scores of consecutive shards."""
        return Scores(*map(np.concatenate, zip(*parts, strict=True)))


def score(output: Any, channels: Channels, seconds: float = math.nan) -> Scores:
    """The values of an answer that took `seconds` for the whole batch."""
    answer = read_answer(output, channels)
    values = value(channels, answer.angles).numpy(force=True)
    return Scores(values, np.full(len(values), seconds / len(values)), np.array(answer.reasons, dtype=object))


def run_trial(method: Method, fingerprint: str, shard: Point, device: str) -> Scores:
    """The first call of a method in a process is an untimed warm-up, on two instances."""
    channels = shard.channels(resolve_device(device))
    if fingerprint not in _warm:
        _warm.add(fingerprint)
        with _seeded(shard):
            _attempt(method, channels[:2])
    with _seeded(shard):
        return _attempt(method, channels)


def _attempt(method: Method, channels: Channels) -> Scores:
    try:
        given = channels.clone()
        synchronize(channels.device)
        began = time.perf_counter()
        output = method(given)
        synchronize(channels.device)
        return score(output, channels, time.perf_counter() - began)
    except (Exception, SystemExit) as error:
        if per_instance(method) and len(channels) > 1:  # only the instances at fault should fail
            return Scores.join([_attempt(method, instance) for instance in channels])
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Scores.failed(len(channels), reason)


@contextlib.contextmanager
def _seeded(shard: Point) -> Iterator[None]:
    """Seed the global generators by the shard, so that a result depends on neither order nor machine."""
    states, seed = (random.getstate(), np.random.get_state()), int(shard.key[:8], 16)
    with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        random.seed(seed)
        np.random.seed(seed)
        torch.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
