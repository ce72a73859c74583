"""The sections of `speed.py` on proofs of one user's gain."""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import peers
import torch
from timing import ROOT, SEED, TOL, Rows, batch_row, certify, one_by_one, sample, timed
from torch.utils._python_dispatch import TorchDispatchMode

import irsbench as ib
from irsbench import check_proof
from irsbench.exact.search.loop import Search

RELEASE = "3a37011"
SYNCHRONISING = ("_local_scalar_dense", "nonzero", "unique", "bincount", "eigh", "eigvalsh", "svd", "equal")
PROBE = """
import json, sys, time, irsbench as ib
M, Nt, count, seed, limit = json.loads(sys.argv[1])
sample = ib.get_scenario("yu2020").sample
for engine in ("arc", "beam"):
    ib.certify(sample(8, 3, 1), engine=engine, bits=1, node_limit=2)
channels, began = sample(M, Nt, count, seed), time.perf_counter()
best = ib.certify(channels, time_limit=limit, progress=False)
print((time.perf_counter() - began) / count, (best.upper / best.lower - 1).mean().item())
"""


@cache
def _released_sources() -> tempfile.TemporaryDirectory[str]:
    folder, archive = (
        tempfile.TemporaryDirectory(),
        subprocess.check_output(["git", "archive", RELEASE, "irsbench"], cwd=ROOT),
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as sources:
        sources.extractall(folder.name, filter="data")
    return folder


def _released(M: int, Nt: int, count: int, limit: float | None = None) -> tuple[float, float]:
    """The seconds an instance and the mean interval, with the code of the release."""
    command = [sys.executable, "-c", PROBE, json.dumps([M, Nt, count, SEED, limit])]
    seconds, interval = map(float, subprocess.check_output(command, cwd=_released_sources().name).split())
    return seconds, interval


def exact() -> Rows:
    """`auto` on one batch of each size, proved to 1e-5; and beside it the same batch at commit 3a37011."""
    work = [
        (10, 4, 1000, "0.015 s"),
        (64, 4, 100, "2 times"),
        (256, 4, 30, "3 times"),
        (1024, 4, 10, "5 times"),
    ]
    for M, Nt, count, target in [*work, (4096, 2, 50, "0.1 s"), (128, 5, 10, "5 s")]:
        row, before = batch_row(sample(M, Nt, count), target), _released(M, Nt, count)[0]
        yield row | {
            "at 3a37011": f"{before:.3g}",
            "ratio": f"{before / float(str(row['seconds each'])):.1f}",
        }
    yield batch_row(sample(4096, 4, 3), "60 s")


def antennas() -> Rows:
    """`auto` with many antennas, one instance at a time. An interval is upper / lower − 1."""
    work = [
        (32, 8, 30, 60, "median 0.3 s"),
        (32, 16, 30, 60, "median 0.3 s"),
        (64, 8, 20, 60, "9 in 10 proved"),
    ]
    work += [(256, 8, 9, 10, "median 0.2%"), (256, 8, 9, 60, "proved"), (1024, 8, 5, 30, "1%")]
    for M, Nt, count, seconds, target in work:
        yield {"M": M, "Nt": Nt} | one_by_one(sample(M, Nt, count), seconds) | {"target": target}


def narrowing() -> Rows:
    """One instance's interval under growing time limits; and that of commit 3a37011 under the longest."""
    for M, Nt, limits in ((4096, 4, (1, 3, 10)), (1024, 8, (1, 3, 10)), (256, 16, (1, 3, 10, 60))):
        runs = {limit: certify(sample(M, Nt, 1), time_limit=limit) for limit in limits}
        row: dict[str, object] = {"M": M, "Nt": Nt, "at 3a37011": f"{_released(M, Nt, 1, limits[-1])[1]:.2%}"}
        yield row | {
            f"{limit} s": f"{float(best.upper / best.lower - 1):.2%}" for limit, best in runs.items()
        }


def discrete() -> Rows:
    """`auto` on one batch of each size, with discrete phases."""
    for M, Nt, count, target in ((4096, 1, 100, 0.01), (256, 2, 100, 1), (64, 4, 10, 10)):
        for bits in (1, 2, 3):
            yield batch_row(sample(M, Nt, count).with_bits(bits), f"{target:g}" if bits < 3 else "")


def surfaces() -> Rows:
    """`auto` on one batch with a real surface. The four states are 0.9∠0°, 0.7∠74°, 0.5∠172° and 0.8∠281°."""
    pair, four = [0.55, 0.575 * np.exp(1.6j)], [0.9, 0.7 * np.exp(1.3j), 0.5 * np.exp(3j), 0.8 * np.exp(4.9j)]
    work = [
        ("two states", ib.Surface(pair), 1, "as 1 bit"),
        ("four states", ib.Surface(four), 2, "3 times 2 bits"),
    ]
    for name, surface, bits, target in work:
        for M, Nt, count in ((256, 2, 100), (64, 4, 10)):
            certify(sample(8, 2, 1, surface=surface))
            ideal = batch_row(sample(M, Nt, count).with_bits(bits), "")["seconds each"]
            yield (
                {"surface": name}
                | batch_row(sample(M, Nt, count, surface=surface), target)
                | {"ideal, with bits": ideal}
            )
    certify(sample(8, 2, 1, surface=ib.Surface.coupled()))
    for M, Nt, count, target in ((256, 2, 20, "1"), (64, 3, 10, "10"), (64, 4, 5, "60")):
        yield {"surface": "coupled"} | batch_row(sample(M, Nt, count, surface=ib.Surface.coupled()), target)


def engines() -> Rows:
    """Seconds an instance for each engine by itself, over a batch of 10 with 10 s in all."""
    work = [(32, 4, 0), (48, 4, 0), (128, 4, 0), (256, 3, 0), (32, 8, 0), (64, 6, 0)]
    for M, Nt, bits in [*work, (64, 4, 1), (256, 2, 1), (32, 4, 2)]:
        row: dict[str, object] = {"M": M, "Nt": Nt, "bits": bits or ""}
        certify(sample(M, Nt, 10), bits=bits or None, node_limit=1)
        for engine in ("auto", "arc", "beam", "lifted")[: 3 if bits else 4]:
            best, seconds = timed(certify, sample(M, Nt, 10), engine=engine, bits=bits or None, time_limit=10)
            row[engine] = f"{seconds / 10:.3g}" if best.certified.all() else "over 1"
        yield row


class _Counter(TorchDispatchMode):
    operations = synchronisations = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        masked = func.__name__.startswith("index") and isinstance(args[1], list | tuple)
        masked = masked and any(index is not None and index.dtype == torch.bool for index in args[1])
        self.operations += not func.is_view
        self.synchronisations += masked or any(word in func.__name__ for word in SYNCHRONISING)
        return func(*args, **(kwargs or {}))


def operations() -> Rows:
    """What the path of a GPU does for one batch of cells, on average: its operations other than views, and
    those that would wait for the device. Counted on the CPU, on 20 instances at M=32, Nt=4.
    """
    os.environ["IRSBENCH_KERNELS"] = "0"
    for engine in ("arc", "beam", "lifted"):
        counts = []
        for limit in (0, None):
            with (
                mock.patch.object(Search, "_expand", autospec=True, side_effect=Search._expand) as expand,
                _Counter() as counter,
            ):
                certify(sample(32, 4, 20), engine=engine, node_limit=limit)
            counts.append(np.array([counter.operations, counter.synchronisations]))
        each = (counts[1] - counts[0]) / expand.call_count
        yield {
            "engine": engine,
            "batches": expand.call_count,
            "operations": f"{each[0]:,.0f}",
            "synchronisations": f"{each[1]:.0f}",
        }
    del os.environ["IRSBENCH_KERNELS"]


def proofs() -> Rows:
    """The worst of three instances, each by itself: the time to solve with a proof over that without, and the
    check."""
    for M, Nt, engine, target in (
        (64, 4, "auto", "3 s, 1 MB"),
        (256, 4, "auto", "30 s"),
        (256, 4, "beam", "30 s"),
        (32, 8, "auto", ""),
        (128, 8, "auto", ""),
    ):
        figures = []
        with tempfile.TemporaryDirectory() as folder:
            for one in sample(M, Nt, 3):
                path, plain = Path(folder, "proof.npz"), timed(certify, one, engine=engine)[1]
                ratio = timed(certify, one, engine=engine, proof=path)[1] / plain
                figures.append([ratio, path.stat().st_size / 1000, timed(check_proof.check, str(path))[1]])
        ratio, size, seconds = np.max(figures, axis=0)
        row: dict[str, object] = {
            "M": M,
            "Nt": Nt,
            "engine": engine,
            "time with a proof": f"{ratio:.2f} times",
        }
        yield row | {"kB": f"{size:.0f}", "seconds to check": f"{seconds:.2f}", "target": target}


def loose() -> Rows:
    """The first draws at M=8, Nt=4 whose relaxation is loose by over 0.01%. Slow solvers get 20 s each."""
    drawn = sample(8, 4, 4000)
    channels = drawn[ib.relax(drawn, TOL / 10).upper > certify(drawn).lower * (1 + 1e-4)][:100]
    auto = timed(certify, channels)[1] / len(channels)

    def by_engine(name: str) -> Callable[[ib.Channels], bool]:
        return lambda one: bool(certify(one, engine=name, time_limit=20).certified)

    solvers = {name: by_engine(name) for name in ("auto", "conic", "paper")}
    solvers["SCIP"] = lambda one: peers.scip(one.cascaded()[0].numpy(), TOL, 20).finished
    yield {
        "solver": "auto, in one batch",
        "finished": len(channels),
        "seconds each": f"{auto:.3g}",
        "ratio": 1,
    }
    for name, solve in solvers.items():
        finished, seconds = zip(
            *(timed(solve, one) for one in channels[: 30 if name == "auto" else 3]), strict=True
        )
        mean, over = statistics.mean(seconds), "" if all(finished) else "over "
        figures = {"seconds each": f"{over}{mean:.3g}", "ratio": f"{over}{mean / auto:,.0f}"}
        yield {
            "solver": f"{name}, one at a time",
            "finished": f"{sum(finished)} of {len(finished)}",
        } | figures


def reach() -> Rows:
    """Seconds an instance for `auto`, over a batch of 3 with 15 s in all. A row ends at its first failure."""
    for bits in (None, 1, 2):
        sizes = [16, 32, 64, 128, 256, 1024, 4096]
        for Nt in (1, 2, 3, 4, 5, 8, 16):
            row: dict[str, object] = {"bits": bits or "", "Nt": Nt}
            for M in sizes:
                best, seconds = timed(certify, sample(M, Nt, 3), bits=bits, time_limit=15)
                row[f"M={M}"] = f"{seconds / 3:.2g}" if best.certified.all() else "over 5"
                if not best.certified.all():
                    break
            yield row
