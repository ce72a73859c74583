"""Running every method on every shard that a directory does not hold yet."""

import pickle
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np

from irsbench.errors import InputError
from irsbench.files.storage import load_arrays, save_arrays
from irsbench.methods.lookup import get_method
from irsbench.running.child_process import SANDBOX, Lost
from irsbench.running.fingerprint import fingerprint, own_modules
from irsbench.running.participants import Participant
from irsbench.running.trial import Scores, run_trial
from irsbench.suites.definition import Point, Suite, digest
from irsbench.workers import Workers

TRIAL_ENTRIES = 2**18  # of G in one call of a method


def run_participants(
    participants: Sequence[Participant],
    suite: Suite,
    device: str,
    timeout: float | None,
    workers: Workers,
    out: Path | None,
) -> dict[str, list[Scores]]:
    """Each method's scores on each point. With a `timeout`, the user's methods run in a child process."""
    shards = [list(point.shards(TRIAL_ENTRIES)) for point in suite.points]
    scores: dict[tuple[str, int, int], Scores] = {}
    tasks, paths = {}, {}
    for participant in participants:
        mark = fingerprint(participant.method)
        runner = _runner(participant, mark, None if participant.baseline else timeout, workers.local)
        for number, pieces in enumerate(shards):
            for position, shard in enumerate(pieces):
                key = participant.name, number, position
                paths[key] = (
                    out and out / "shards" / f"{digest(participant.name, mark, shard.key, device)}.npz"
                )
                if (path := paths[key]) and (saved := load_arrays(path)):
                    scores[key] = Scores(
                        saved["values"], saved["seconds"], np.full(len(shard), "", dtype=object)
                    )
                else:
                    tasks[key] = partial(runner, shard, device)

    def lost(key: tuple[str, int, int]) -> Scores:
        return Scores.failed(len(shards[key[1]][key[2]]), "the method crashed its Dask workers")

    try:
        for key, result in workers.run("running methods", tasks, lost):
            scores[key] = result
            if (path := paths[key]) and not any(result.reasons):
                save_arrays(path, {"values": result.values, "seconds": result.seconds})
    finally:
        SANDBOX.close()
    return {
        participant.name: [
            Scores.join([scores[participant.name, number, position] for position in range(len(pieces))])
            for number, pieces in enumerate(shards)
        ]
        for participant in participants
    }


def _runner(
    participant: Participant, mark: str, timeout: float | None, local: bool
) -> Callable[[Point, str], Scores]:
    if local and timeout is None:
        return partial(run_trial, participant.method, mark)
    trial = partial(_unpack_and_run, _pack(participant, local), mark)
    return trial if timeout is None else partial(_in_sandbox, trial, timeout)


def _pack(participant: Participant, local: bool) -> bytes | str:
    """The method by value, so that a worker needs none of the user's files; failing that, its name."""
    modules = [] if local else own_modules(participant.method)
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(participant.method))
    except Exception as error:
        if participant.spec is None:
            raise InputError(f"{participant.name} cannot be sent to another process: {error}") from error
        return participant.spec
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


_unpacked: dict[str, Callable[..., object]] = {}


def _unpack_and_run(packed: bytes | str, mark: str, shard: Point, device: str) -> Scores:
    if mark not in _unpacked:
        try:
            _unpacked[mark] = get_method(packed) if isinstance(packed, str) else pickle.loads(packed)
        except Exception as error:
            return Scores.failed(len(shard), f"the method cannot be loaded by its worker: {error!r}")
    return run_trial(_unpacked[mark], mark, shard, device)


def _in_sandbox(trial: Callable[[Point, str], Scores], timeout: float, shard: Point, device: str) -> Scores:
    try:
        return SANDBOX.call(partial(trial, shard, device), timeout)
    except Lost as loss:
        return Scores.failed(len(shard), str(loss))
