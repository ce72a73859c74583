"""What the sections of `speed.py` share."""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TypeVar

import irsbench as ib

ROOT = Path(__file__).parents[1]
# No suite uses this seed, and nothing was tuned on it.
SEED = 2026
TOL = 1e-5
Result = TypeVar("Result")
Rows = Iterator[Mapping[str, object]]

sample = partial(ib.get_scenario("yu2020").sample, seed=SEED)
certify = partial(ib.certify, progress=False)


def timed(work: Callable[..., Result], *arguments: object, **options: object) -> tuple[Result, float]:
    """The result, and the seconds it took."""
    began = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - began


def batch_row(channels: ib.Channels) -> dict[str, object]:
    """One batch through `auto`."""
    best, seconds = timed(certify, channels)
    size = {"M": channels.M, "Nt": channels.Nt} | ({"bits": channels.bits} if channels.bits else {})
    return size | {
        "certified": f"{best.certified.sum()} of {len(channels)}",
        "nodes each": f"{best.nodes.double().mean():,.0f}",
        "seconds each": f"{seconds / len(channels):.3g}",
    }


def one_by_one(channels: ib.Channels, seconds: float, tol: float | None = None) -> dict[str, object]:
    """Each instance by itself, for that long at most."""
    runs = [timed(certify, instance, tol, time_limit=seconds) for instance in channels]
    gaps = [float(best.upper / best.lower - 1) for best, _ in runs]
    times = [spent for _, spent in runs]
    return {
        "limit, s": seconds,
        "certified": f"{sum(int(best.certified) for best, _ in runs)} of {len(runs)}",
        "median seconds": f"{statistics.median(times):.3g}",
        "longest": f"{max(times):.3g}",
        "median interval": f"{statistics.median(gaps):.3%}",
        "widest": f"{max(gaps):.3%}",
    }
