"""The reference of a point: shipped with the package, cached on disk, or proved now.

An optimum is stored as its beam, since the best phases for a beam are closed-form.
"""

import math
import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import platformdirs

from irsbench.devices import resolve_device
from irsbench.errors import CertificateError, InputError
from irsbench.exact.certify import certify
from irsbench.exact.single_user.cost_model import expected_seconds
from irsbench.files.storage import NumpyArray, load_arrays, save_arrays
from irsbench.problem.evaluation import align, gain, mrt
from irsbench.suites.catalogue import DATA
from irsbench.suites.definition import Point, Suite, digest
from irsbench.terminal import say
from irsbench.workers import Workers

PROOF_ENTRIES = 8192  # of G in a shard, so that an interruption loses little
AGREEMENT = 1e-9  # channels that are drawn again on another machine differ in their last digits


class References(NamedTuple):
    """(n, Nt) beams, the (n,) gains that they reach, and the (n,) proved bounds."""

    beams: NumpyArray
    lower: NumpyArray
    upper: NumpyArray

    def certified(self, tol: float) -> NumpyArray:
        """(n,) bool."""
        return np.less_equal(self.upper, self.lower * (1 + tol))


def shards_of(suite: Suite) -> dict[str, Point]:
    """All that needs a proof, by key. Discrete points are also proved with continuous phases."""
    points = [*suite.points, *(point.continuous() for point in suite.points if suite.discrete)]
    return {_key(shard, suite): shard for point in points for shard in point.shards(PROOF_ENTRIES)}


def find_references(suite: Suite, device: str, workers: Workers) -> dict[str, References]:
    """The optima of `shards_of(suite)`. Each one that is read from disk must reproduce its gain."""
    shards, found = shards_of(suite), {}
    for key, shard in shards.items():
        if key in _shipped():
            found[key] = _shipped()[key]
            if not _reproduces(shard, found[key]):
                raise CertificateError(
                    f"a stored optimum of {suite.name} does not reproduce its gain; reinstall"
                )
        elif (cached := _cached(key, shard, suite)) is not None:
            found[key] = cached
    tasks = {
        key: partial(prove, shard, suite.tol, suite.time_limit, device, workers.shows_progress)
        for key, shard in shards.items()
        if key not in found
    }
    _say_what_to_expect([shards[key] for key in tasks], suite)
    for key, optima in workers.run("proving optima", tasks):
        found[key] = optima
        try:
            save_arrays(_cache_path(key), {**optima._asdict(), "time_limit": suite.time_limit})
        except InputError as error:
            warnings.warn(f"the optima are not cached: {error}", stacklevel=2)
    return found


def references_of(point: Point, suite: Suite, found: dict[str, References]) -> References:
    """One point's optima, joined from its shards."""
    parts = [found[_key(shard, suite)] for shard in point.shards(PROOF_ENTRIES)]
    return References(*map(np.concatenate, zip(*parts, strict=True)))


def prove(point: Point, tol: float, time_limit: float, device: str, progress: bool) -> References:
    """Search for at most `time_limit` seconds an instance."""
    channels, seconds = point.channels(resolve_device(device)), time_limit * len(point)
    best = certify(channels, tol, time_limit=seconds if seconds < math.inf else None, progress=progress)
    beams = mrt(channels, best.phases)
    lower = gain(channels, align(channels, beams))
    return References(*(part.numpy(force=True) for part in (beams, lower, best.upper)))


def prove_again(suite: Suite, point: Point, positions: Iterable[int], device: str) -> Iterator[References]:
    """Prove stored entries from scratch; the two intervals must overlap."""
    stored = references_of(point, suite, find_references(replace(suite, points=(point,)), device, Workers()))
    for at in positions:
        fresh = prove(point.select(at, at + 1), suite.tol, math.inf, device, progress=True)
        if max(fresh.lower[0], stored.lower[at]) > min(fresh.upper[0], stored.upper[at]) * (1 + AGREEMENT):
            raise CertificateError(
                f"instance {point.indices[at]} at M={point.M}, Nt={point.Nt} contradicts its entry"
            )
        yield fresh


def pack(path: Path, suite: Suite, found: dict[str, References]) -> None:
    """Write a suite's optima in the form that the package ships."""
    if not all(optima.certified(suite.tol).all() for optima in found.values()):
        raise InputError(f"some optima of {suite.name} are not certified; raise its time_limit")
    save_arrays(path, {key: np.column_stack(found[key]) for key in shards_of(suite)})


def _say_what_to_expect(shards: list[Point], suite: Suite) -> None:
    sizes: dict[tuple[int, int, int | None], list[Point]] = {}
    for shard in shards:
        sizes.setdefault((shard.M, shard.Nt, shard.bits), []).append(shard)
    for (M, Nt, _), some in sizes.items():
        if expected_seconds(some[0].select(0, 1).channels()) > 3 * max(suite.time_limit, 1):
            minutes = suite.time_limit * sum(map(len, some)) / 60
            say(
                f"M={M}, Nt={Nt} is beyond the reach of a proof in {suite.time_limit:g} s an instance. "
                f"Expect gaps "
                f"as intervals, after about {math.ceil(minutes)} minutes; --time-limit and --count shorten "
                f"that."
            )


def _key(shard: Point, suite: Suite) -> str:
    return digest(shard.key, suite.tol)


@cache
def _shipped() -> dict[str, References]:
    tables = {key: table for path in DATA.glob("*.npz") for key, table in (load_arrays(path) or {}).items()}
    return {
        key: References(table[:, :-2], table[:, -2].real, table[:, -1].real) for key, table in tables.items()
    }


def _cache_path(key: str) -> Path:
    folder = os.environ.get("IRSBENCH_CACHE") or platformdirs.user_cache_dir("irsbench")
    return Path(folder) / "optima" / f"{key}.npz"


def _cached(key: str, shard: Point, suite: Suite) -> References | None:
    """An entry counts if it is intact, and either certified or the fruit of at least as much time."""
    arrays = load_arrays(_cache_path(key))
    if arrays is None:
        return None
    optima = References(*(arrays[field] for field in References._fields))
    final = optima.certified(suite.tol).all() or arrays["time_limit"] >= suite.time_limit
    return optima if final and _reproduces(shard, optima) else None


def _reproduces(shard: Point, optima: References) -> bool:
    channels = shard.channels()
    reached = gain(channels, align(channels, optima.beams)).numpy()
    return bool(np.allclose(reached, optima.lower, AGREEMENT, 0) and (optima.lower <= optima.upper).all())
