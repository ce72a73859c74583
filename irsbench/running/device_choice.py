"""Whether a method is quicker on the GPU or on the CPU. Many small steps are far slower on a GPU."""

import math

from irsbench.running.calls import Request
from irsbench.running.runners import Runner
from irsbench.running.trial import Trial
from irsbench.suites.definition import Point

TRIAL_SECONDS = 1.0  # on each device, after which a method that yields is stopped


def quicker_device(runner: Runner, shard: Point, gpu: str) -> str:
    """By the time of a step on that shard. A method that fails on one device gets the other."""
    if runner.traits.loops_over_instances:
        return "cpu"
    seconds = {device: _seconds_a_step(runner, Trial(shard, device)) for device in ("cpu", gpu)}
    return gpu if seconds[gpu] < seconds["cpu"] else "cpu"


def _seconds_a_step(runner: Runner, trial: Trial) -> float:
    channels = trial.instances().shown
    runner.call(
        channels[:2], Request(trial.seed(0), TRIAL_SECONDS / 2)
    )  # loading and compiling are not timed
    reply = runner.call(channels, Request(trial.seed(0), TRIAL_SECONDS / len(channels)))
    if reply.late and not reply.steps:  # even its first answer takes longer
        reply = runner.call(channels, Request(trial.seed(0)))
    if not reply.steps:
        return math.inf
    last = reply.steps[-1]
    return last.seconds / max(1, last.number)
