"""The sections of `speed.py` on proofs of one user's gain."""

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import peers
from timing import TOL, Rows, batch_row, certify, one_by_one, sample, timed

import irsbench as ib
from irsbench import check_proof


def exact() -> Rows:
    """`auto` on one batch of each size, proved to 1e-5."""
    work = [
        (10, 4, 1000),
        (64, 4, 100),
        (256, 4, 30),
        (1024, 4, 10),
        (4096, 2, 50),
        (128, 5, 10),
        (4096, 4, 3),
    ]
    for M, Nt, count in work:
        yield batch_row(sample(M, Nt, count))


def antennas() -> Rows:
    """`auto` with many antennas, one instance at a time. An interval is upper / lower − 1."""
    work = [
        (32, 8, 30, 60),
        (32, 16, 30, 60),
        (64, 8, 20, 60),
        (256, 8, 9, 10),
        (256, 8, 9, 60),
        (1024, 8, 5, 30),
    ]
    for M, Nt, count, seconds in work:
        yield {"M": M, "Nt": Nt} | one_by_one(sample(M, Nt, count), seconds)


def narrowing() -> Rows:
    """One instance's interval under growing time limits."""
    for M, Nt, limits in ((4096, 4, (1, 3, 10)), (1024, 8, (1, 3, 10)), (256, 16, (1, 3, 10, 60))):
        row: dict[str, object] = {"M": M, "Nt": Nt}
        for limit in limits:
            best = certify(sample(M, Nt, 1), time_limit=limit)
            row[f"{limit} s"] = f"{float(best.upper / best.lower - 1):.2%}"
        yield row


def discrete() -> Rows:
    """`auto` on one batch of each size, with discrete phases."""
    for M, Nt, count in ((4096, 1, 100), (256, 2, 100), (64, 4, 10)):
        for bits in (1, 2, 3):
            yield batch_row(sample(M, Nt, count).with_bits(bits))


def surfaces() -> Rows:
    """`auto` on one batch with a practical surface, beside an ideal one with as many levels as it has states.
    The four states are 0.9∠0°, 0.7∠74°, 0.5∠172° and 0.8∠281°.
    """
    pair = [0.55, 0.575 * np.exp(1.6j)]
    four = [0.9, 0.7 * np.exp(1.3j), 0.5 * np.exp(3j), 0.8 * np.exp(4.9j)]
    for name, surface, bits in (("two states", ib.Surface(pair), 1), ("four states", ib.Surface(four), 2)):
        for M, Nt, count in ((256, 2, 100), (64, 4, 10)):
            certify(sample(8, 2, 1, surface=surface))
            ideal = {"ideal, with bits": batch_row(sample(M, Nt, count).with_bits(bits))["seconds each"]}
            yield {"surface": name} | batch_row(sample(M, Nt, count, surface=surface)) | ideal
    certify(sample(8, 2, 1, surface=ib.Surface.coupled()))
    for M, Nt, count in ((256, 2, 20), (64, 3, 10), (64, 4, 5)):
        yield {"surface": "coupled"} | batch_row(sample(M, Nt, count, surface=ib.Surface.coupled()))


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


def proofs() -> Rows:
    """The worst of three instances, each by itself: the time to solve with a proof over that without, and the
    check."""
    for M, Nt, engine in (
        (64, 4, "auto"),
        (256, 4, "auto"),
        (256, 4, "beam"),
        (32, 8, "auto"),
        (128, 8, "auto"),
    ):
        figures = []
        with tempfile.TemporaryDirectory() as folder:
            for one in sample(M, Nt, 3):
                path = Path(folder, "proof.npz")
                plain = timed(certify, one, engine=engine)[1]
                ratio = timed(certify, one, engine=engine, proof=path)[1] / plain
                figures.append([ratio, path.stat().st_size / 1000, timed(check_proof.check, str(path))[1]])
        ratio, size, seconds = np.max(figures, axis=0)
        row: dict[str, object] = {
            "M": M,
            "Nt": Nt,
            "engine": engine,
            "time with a proof": f"{ratio:.2f} times",
        }
        yield row | {"kB": f"{size:.0f}", "seconds to check": f"{seconds:.2f}"}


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
        mean = statistics.mean(seconds)
        over = "" if all(finished) else "over "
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
