"""The reference of a point: shipped with the package, cached on disk, or proved now.

A reference is the best point known and a proved bound. For one user and ideal elements the point is stored
as its beam, since the best phases for a beam are closed-form; otherwise as its coefficients.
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
import torch
from torch import Tensor

from irsbench import check_proof
from irsbench.exact.bounds_table import solver_for
from irsbench.exact.certificate import SAME, UNCOUNTED
from irsbench.exact.certify import certify, find_reference, proving_device
from irsbench.exact.solver import Solver
from irsbench.files.storage import NumpyArray, load_arrays, save_arrays
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import align, mrt, value
from irsbench.problem.objectives.max_min import MaxMin
from irsbench.problem.part import is_built_in
from irsbench.suites.catalogue import DATA, PUBLISHED, PUBLISHED_SEEDS, load_suite
from irsbench.suites.definition import Point, Suite
from irsbench.support.devices import batch_factor
from irsbench.support.errors import CertificateError, InputError
from irsbench.support.fingerprint import digest
from irsbench.support.terminal import say
from irsbench.support.workers import Workers

PROOF_ENTRIES = 8192  # of G in a shard, so that an interruption loses little
REVISION = 1  # of the code behind a cached entry
AGREEMENT = 1e-9  # channels that are drawn again on another machine differ in their last digits


class References(NamedTuple):
    """(n, ...) stored points, the (n,) values that they reach, and the (n,) bounds that no value passes."""

    points: NumpyArray
    value: NumpyArray
    bound: NumpyArray
    agreeing: NumpyArray | int = UNCOUNTED
    """(n,) how many independent starts reached each value."""

    @staticmethod
    def of(channels: Channels, coefficients: Tensor, bound: Tensor) -> "References":
        """The values are those of the points as they are stored."""
        if _stored_as_beams(channels):
            points = mrt(channels, coefficients.angle())
        else:
            points = coefficients.flatten(1).to(torch.complex64).to(torch.complex128)
        values = _value(channels, points)
        return References(points.numpy(force=True), values.numpy(force=True), bound.numpy(force=True))

    @staticmethod
    def from_table(table: NumpyArray) -> "References":
        """The inverse of `table`."""
        agreeing = table[:, -2].imag.round().astype(int) + UNCOUNTED
        return References(table[:, :-2], table[:, -2].real, table[:, -1].real, agreeing)

    def table(self) -> NumpyArray:
        """The points, values and bounds side by side. A value's imaginary part is its count plus 1.

        So a table of an earlier format, in which that part is 0, has no count.
        """
        table = np.column_stack([self.points, self.value, self.bound]).astype(complex)
        table.imag[:, -2] = self.agreeing - UNCOUNTED
        return table

    def interval(self) -> tuple[NumpyArray, NumpyArray]:
        """(n,) each: the optimum lies between them."""
        return np.minimum(self.value, self.bound), np.maximum(self.value, self.bound)

    def certified(self, tol: float) -> NumpyArray:
        """(n,) bool."""
        lower, upper = self.interval()
        return np.less_equal(upper, lower * (1 + tol))


def shards_of(suite: Suite) -> dict[str, Point]:
    """All that needs a proof, by key. A point with another surface is also proved with its counterpart."""
    points = [*suite.points, *(point.ideal() for point in suite.points)]
    return {_key(shard, suite): shard for point in points for shard in point.shards(PROOF_ENTRIES)}


def find_references(suite: Suite, device: str, workers: Workers) -> dict[str, References]:
    """The references of `shards_of(suite)`. Each one that is read from disk must reproduce its value."""
    shards = shards_of(suite)
    found = {}
    missing = {}
    for key, shard in shards.items():
        shipped = _shipped_rows(key, shard, suite)
        if shipped.keys() == set(shard.indices):
            found[key] = _reproduced(shard, suite, shipped)
        elif (cached := _cached(key, shard, suite)) is not None:
            found[key] = cached
        else:
            missing[key] = shipped
    groups = _together({key: shards[key] for key in missing}, "cpu" if workers.remote else device)
    tasks = {}
    for keys in groups:
        rest = [index for key in keys for index in shards[key].indices if index not in missing[key]]
        point = (
            shards[keys[0]]
            if len(keys) == 1 and not missing[keys[0]]
            else replace(shards[keys[0]], indices=rest)
        )
        tasks[keys] = partial(
            prove, point, suite.tol, suite.time_limit, device, workers.shows_progress, None, suite.effort
        )
    _say_what_to_expect([shards[key] for key in missing], suite)
    for keys, proved in workers.run("proving optima", tasks):
        fresh = iter(proved.table())
        for key in keys:
            rows = [missing[key][i] if i in missing[key] else next(fresh) for i in shards[key].indices]
            found[key] = References.from_table(np.stack(rows))
            _cache(key, np.stack(rows), suite)
    return found


def _together(shards: dict[str, Point], device: str) -> list[tuple[str, ...]]:
    """The keys of the shards that are proved in one call. A GPU takes many of one scenario and size."""
    series: dict[str, list[str]] = {}
    for key, shard in shards.items():
        series.setdefault(key if isinstance(shard.source, Channels) else shard.series, []).append(key)
    groups = []
    for keys in series.values():
        first = shards[keys[0]]
        count = sum(len(shards[key]) for key in keys)
        size = batch_factor(proving_device(device, first.select(0, 1).channels(), count))
        groups += [tuple(keys[start : start + size]) for start in range(0, len(keys), size)]
    return groups


def references_of(point: Point, suite: Suite, found: dict[str, References]) -> References:
    """One point's references, joined from its shards."""
    parts = [found[_key(shard, suite)] for shard in point.shards(PROOF_ENTRIES)]
    return References.from_table(np.concatenate([part.table() for part in parts]))


def version_of(found: dict[str, References]) -> str:
    """A short name that changes with any value or bound."""
    return digest(*(np.stack([found[key].value, found[key].bound]).tobytes() for key in sorted(found)))[:8]


def prove(
    point: Point,
    tol: float,
    time_limit: float,
    device: str,
    progress: bool,
    proof: Path | None = None,
    effort: int = 1,
) -> References:
    """A fixed amount of local search, and at most `time_limit` seconds an instance for the proof."""
    channels = point.channels(proving_device(device, point.select(0, 1).channels(), len(point)))
    best = find_reference(channels, tol, time_limit * len(point), progress, proof, effort)
    found = References.of(channels, best.coefficients, best.upper if best.maximised else best.lower)
    return found._replace(agreeing=best.agreeing.numpy(force=True))


def prove_again(
    suite: Suite, point: Point, positions: Iterable[int], device: str, proof: Path | None
) -> Iterator[References]:
    """Prove stored entries from scratch; the two intervals must overlap.

    An open one gets the suite's time. With `proof`, each is written there and must pass the checker.
    """
    stored = references_of(point, suite, find_references(replace(suite, points=(point,)), device, Workers()))
    lower, upper = stored.interval()
    certified = stored.certified(suite.tol)
    for at in positions:
        fresh = prove(
            point.select(at, at + 1),
            suite.tol,
            math.inf if certified[at] else suite.time_limit,
            device,
            True,
            proof,
        )
        low, high = fresh.interval()
        if max(low[0], lower[at]) > min(high[0], upper[at]) * (1 + AGREEMENT):
            raise CertificateError(
                f"instance {point.indices[at]} at M={point.M}, Nt={point.Nt} contradicts its entry"
            )
        try:
            if proof:
                check_proof.check(str(proof))
        except check_proof.Refuted as error:
            raise CertificateError(
                f"the checker refuses instance {point.indices[at]} at M={point.M}, Nt={point.Nt}: {error}"
            ) from None
        yield fresh


def improve(shard: Point, known: References, coefficients: Tensor) -> References:
    """The references with any of the (n, ...) coefficients that do better. They are evaluated here."""
    channels = shard.channels()
    coefficients = coefficients.reshape(len(shard), *shard.surface.shape(shard.M))
    fresh = References.of(channels, channels.elements.snap(coefficients)[1], torch.tensor(known.bound))
    return _best_of(shard, known, fresh)


def narrow(shard: Point, known: References, tol: float, time_limit: float) -> References:
    """The references after that many more seconds an instance, all of which go to the bounds."""
    channels = shard.channels()
    start = _setting(channels, torch.tensor(known.points))
    heuristics = Solver.of(channels).usually_closes
    best = certify(
        channels, tol, "auto", time_limit * len(shard), start=start, heuristics=heuristics, progress=False
    )
    return _best_of(
        shard, known, References.of(channels, best.coefficients, best.upper if best.maximised else best.lower)
    )


def _best_of(shard: Point, known: References, fresh: References) -> References:
    """For each instance, the better point and the tighter bound."""
    merit = shard.goal.merit
    tighter = np.minimum if shard.objective.maximised else np.maximum
    old, new = (merit(torch.tensor(each.value)).numpy() for each in (known, fresh))
    better = new > old
    # The starts that agreed on the old value say nothing for a clearly better one.
    agreeing = np.where(new * (1 - SAME) > old, np.minimum(known.agreeing, 0), known.agreeing)
    merged = References(
        np.where(better[:, None], fresh.points, known.points),
        np.where(better, fresh.value, known.value),
        tighter(known.bound, fresh.bound),
        np.where(old * (1 - SAME) > new, agreeing, np.maximum(agreeing, fresh.agreeing)),
    )
    if not _reproduces(shard, merged):
        raise CertificateError(
            f"a point beats a proved bound at M={shard.M}, Nt={shard.Nt}; please report this as a bug"
        )
    return merged


def pack(path: Path, suite: Suite, found: dict[str, References]) -> None:
    """Write a suite's references in the form that the package ships."""
    save_arrays(path, {key: found[key].table() for key in shards_of(suite)})


def _stored_as_beams(channels: Channels) -> bool:
    return channels.physics.ideal and channels.goal.grows_with_gain


def _value(channels: Channels, points: Tensor) -> Tensor:
    return value(channels, _setting(channels, points))


def _setting(channels: Channels, points: Tensor) -> Tensor:
    if _stored_as_beams(channels):
        return align(channels, points)
    return channels.elements.snap(points.reshape(len(points), *channels.surface.shape(channels.M)))[1]


def _say_what_to_expect(shards: list[Point], suite: Suite) -> None:
    sizes: dict[tuple[int, int, int | None], list[Point]] = {}
    for shard in shards:
        sizes.setdefault((shard.M, shard.Nt, shard.bits), []).append(shard)
    for (M, Nt, _), some in sizes.items():
        first = some[0].select(0, 1).channels()
        if Solver.of(first).expected_seconds(first) > 3 * max(suite.time_limit, 1):
            minutes = math.ceil(suite.time_limit * sum(map(len, some)) / 60)
            say(
                f"M={M}, Nt={Nt} is beyond the reach of a proof in {suite.time_limit:g} s an instance. "
                f"Expect gaps to the best known values. The proofs alone take about {minutes} min, which "
                "--time-limit and --count shorten. The searches and the methods come on top, and their time "
                "grows quickly with the number of users."
            )


def _key(shard: Point, suite: Suite) -> str:
    return digest(shard.key, suite.tol)


@cache
def _shipped() -> dict[str, NumpyArray]:
    """The tables of the published shards, by key."""
    return {key: table for path in DATA.glob("*.npz") for key, table in (load_arrays(path) or {}).items()}


@cache
def _shipped_series() -> dict[tuple[str, float], dict[int, NumpyArray]]:
    """Their rows, by the series and the tolerance, and then by the instance's index."""
    rows: dict[tuple[str, float], dict[int, NumpyArray]] = {}
    for suite in map(load_suite, PUBLISHED):
        for key, shard in shards_of(suite).items():
            if key in _shipped():
                rows.setdefault((shard.series, suite.tol), {}).update(
                    zip(shard.indices, _shipped()[key], strict=True)
                )
    return rows


def _shipped_rows(key: str, shard: Point, suite: Suite) -> dict[int, NumpyArray]:
    """Those of a shard's instances that a published suite has, even if it has more or fewer of them."""
    if key in _shipped():
        return dict(zip(shard.indices, _shipped()[key], strict=True))
    known = _shipped_series().get((shard.series, suite.tol), {}) if shard.seed in PUBLISHED_SEEDS else {}
    return {index: known[index] for index in shard.indices if index in known}


def _reproduced(shard: Point, suite: Suite, rows: dict[int, NumpyArray]) -> References:
    known = References.from_table(np.stack([rows[index] for index in shard.indices]))
    if not _reproduces(shard, known):
        raise CertificateError(f"a stored optimum of {suite.name} does not reproduce its value; reinstall")
    return known


def _cache_path(key: str) -> Path:
    folder = os.environ.get("IRSBENCH_CACHE") or platformdirs.user_cache_dir("irsbench")
    return Path(folder) / "optima" / f"{key}.npz"


def _cache(key: str, table: NumpyArray, suite: Suite) -> None:
    try:
        facts = {
            "time_limit": suite.time_limit,
            "searched": True,
            "effort": suite.effort,
            "revision": REVISION,
        }
        save_arrays(_cache_path(key), {"table": table} | facts)
    except InputError as error:
        warnings.warn(f"the optima are not cached: {error}", stacklevel=3)


def _cached(key: str, shard: Point, suite: Suite) -> References | None:
    """An entry counts if it is intact, and either certified or found with the full search and time."""
    arrays = load_arrays(_cache_path(key))
    if arrays is None:
        return None
    if "table" not in arrays:  # format 1
        arrays["table"] = np.column_stack([arrays[name] for name in ("beams", "lower", "upper")])
    cached = References.from_table(arrays["table"])
    if "revision" not in arrays and _may_be_unsound(shard, cached):
        return None
    has_bound = np.isfinite(cached.bound) & (cached.bound > 0)
    if has_bound.any() and not solver_for(shard.objective, shard.surface):
        return None  # irsbench 0.4.0 could take a user's class for a built-in one
    final = cached.certified(suite.tol).all() or (
        "searched" in arrays
        and arrays["time_limit"] >= suite.time_limit
        and arrays.get("effort", 1) >= suite.effort
    )
    return cached if final and _reproduces(shard, cached) else None


def _may_be_unsound(shard: Point, cached: References) -> bool:
    """Whether irsbench 0.2.0, whose entries have no revision, could have cached a wrong bound for a shard.

    It could for a user's own class, and for max-min fairness from an SINR of 60 dB on.
    """
    own_class = not (is_built_in(type(shard.objective)) and is_built_in(type(shard.surface)))
    return own_class or (isinstance(shard.objective, MaxMin) and cached.bound.max() > math.log2(1e6))


def _reproduces(shard: Point, known: References) -> bool:
    reached = _value(shard.channels(), torch.tensor(known.points, device="cpu")).numpy()
    ordered = known.value <= known.bound if shard.objective.maximised else known.value >= known.bound
    return bool(np.allclose(reached, known.value, AGREEMENT, 0) and ordered.all())
