"""Running every method on every shard that a directory does not hold yet."""

import pickle
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np

from irsbench.errors import InputError
from irsbench.files.storage import load_arrays, save_arrays
from irsbench.leaderboard.entries import Entry
from irsbench.leaderboard.fingerprint import fingerprint, own_modules
from irsbench.leaderboard.sandbox import SANDBOX, Lost
from irsbench.leaderboard.suite import Point, Suite, digest
from irsbench.leaderboard.trial import Scores, run_trial
from irsbench.leaderboard.workers import Workers
from irsbench.methods import get_method

TRIAL_ENTRIES = 2**18  # of G in one call of a method


def run_entries(
    entries: Sequence[Entry],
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
    for entry in entries:
        mark = fingerprint(entry.method)
        runner = _runner(entry, mark, None if entry.baseline else timeout, workers.local)
        for number, pieces in enumerate(shards):
            for position, shard in enumerate(pieces):
                key = entry.name, number, position
                paths[key] = out and out / "shards" / f"{digest(entry.name, mark, shard.key, device)}.npz"
                if (path := paths[key]) and (saved := load_arrays(path)):
                    scores[key] = Scores(
                        saved["gains"], saved["seconds"], np.full(len(shard), "", dtype=object)
                    )
                else:
                    tasks[key] = partial(runner, shard, device)

    def lost(key: tuple[str, int, int]) -> Scores:
        return Scores.failed(len(shards[key[1]][key[2]]), "the method crashed its Dask workers")

    try:
        for key, result in workers.run("running methods", tasks, lost):
            scores[key] = result
            if (path := paths[key]) and not any(result.reasons):
                save_arrays(path, {"gains": result.gains, "seconds": result.seconds})
    finally:
        SANDBOX.close()
    return {
        entry.name: [
            Scores.join([scores[entry.name, number, position] for position in range(len(pieces))])
            for number, pieces in enumerate(shards)
        ]
        for entry in entries
    }


def _runner(entry: Entry, mark: str, timeout: float | None, local: bool) -> Callable[[Point, str], Scores]:
    if local and timeout is None:
        return partial(run_trial, entry.method, mark)
    trial = partial(_unpack_and_run, _pack(entry, local), mark)
    return trial if timeout is None else partial(_in_sandbox, trial, timeout)


def _pack(entry: Entry, local: bool) -> bytes | str:
    """The method by value, so that a worker needs none of the user's files; failing that, its name."""
    modules = [] if local else own_modules(entry.method)
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(entry.method))
    except Exception as error:
        if entry.spec is None:
            raise InputError(f"{entry.name} cannot be sent to another process: {error}") from error
        return entry.spec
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
