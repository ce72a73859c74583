"""One timed call of a method, in whichever process holds it."""

import bdb
import contextlib
import math
import random
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from irsbench import user_code
from irsbench.devices import synchronize
from irsbench.methods.answers import Given, arrange
from irsbench.methods.forms import FORMS, Method, prepared
from irsbench.problem.channels import Channels


class Reply(NamedTuple):
    """An answer and the seconds it took; or else the reason for having none, and any traceback."""

    given: Given | None
    seconds: float = math.nan
    reason: str = ""
    traceback: str = ""


def call(method: Method, channels: Channels, seed: int) -> Reply:
    """The method gets its own copy of the channels, and the global generators seeded."""
    try:
        with _seeded(seed):
            work = prepared(method, channels.clone())
            synchronize(channels.device)
            began = time.perf_counter()
            output = work()
            synchronize(channels.device)
            seconds = time.perf_counter() - began
        return Reply(arrange(output, channels), seconds)
    except bdb.BdbQuit:
        raise KeyboardInterrupt from None
    except (Exception, SystemExit) as error:
        reason = user_code.summary(error)
        if isinstance(error, TypeError | AttributeError) and any(
            word in reason for word in ("Channels", "ndarray", "positional argument")
        ):
            reason += f"; {FORMS}"
        return Reply(None, reason=reason, traceback=user_code.trace(error))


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
