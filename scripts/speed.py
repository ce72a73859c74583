"""Time the engines and the baselines beside their peers. It needs the [peers] extra, and an idle machine.

python scripts/speed.py [SECTION ...] [--out leaderboards/speed]

Each section writes one Markdown table, so a run can be done in parts.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import peers
import psutil
import torch
from reach_map import draw_reach

import irsbench as ib
from irsbench.leaderboard.report.markup import as_markdown
from irsbench.leaderboard.results_folder import machine
from irsbench.suites.catalogue import make_suite
from irsbench.suites.references import find_references, references_of
from irsbench.workers import Workers

SEED, TOL = 2026, 1e-5  # no suite uses this seed, and nothing was tuned on it
Result = TypeVar("Result")
Rows = Iterator[Mapping[str, object]]

sample = partial(ib.get_scenario("yu2020").sample, seed=SEED)
certify = partial(ib.certify, tol=TOL, progress=False)


def timed(work: Callable[..., Result], *arguments: object, **options: object) -> tuple[Result, float]:
    """The result, and the seconds it took."""
    began = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - began


def batch_row(channels: ib.Channels, target: str) -> dict[str, object]:
    """One batch through `auto`."""
    best, seconds = timed(certify, channels)
    size = {"M": channels.M, "Nt": channels.Nt} | ({"bits": channels.bits} if channels.bits else {})
    return size | {
        "certified": f"{best.certified.sum()} of {len(channels)}",
        "nodes each": f"{best.nodes.double().mean():,.0f}",
        "seconds each": f"{seconds / len(channels):.3g}",
        "target": target,
    }


def exact() -> Rows:
    """`auto` on one batch of each size."""
    work = [
        (10, 4, 1000, 0.015),
        (64, 4, 100, 0.15),
        (256, 4, 30, 1.5),
        (1024, 4, 10, 20),
        (4096, 2, 50, 0.1),
    ]
    for M, Nt, count, target in work:
        yield batch_row(sample(M, Nt, count), f"{target:g}")


def antennas() -> Rows:
    """`auto` with many antennas, one instance at a time and for at most 60 s each."""
    for M, Nt, count in ((32, 8, 50), (32, 16, 50), (64, 8, 20)):
        runs = [timed(certify, instance, time_limit=60) for instance in sample(M, Nt, count)]
        yield {
            "M": M,
            "Nt": Nt,
            "certified": f"{sum(int(best.certified) for best, _ in runs)} of {count}",
            "median seconds": f"{statistics.median(seconds for _, seconds in runs):.3g}",
            "longest": f"{max(seconds for _, seconds in runs):.3g}",
            "target": "median 0.3, all certified" if M == 32 else "9 in 10 certified",
        }


def discrete() -> Rows:
    """`auto` on one batch of each size, with discrete phases."""
    for M, Nt, count, target in ((4096, 1, 100, 0.01), (256, 2, 100, 1), (64, 4, 10, 10)):
        for bits in (1, 2, 3):
            yield batch_row(sample(M, Nt, count).with_bits(bits), f"{target:g}" if bits < 3 else "")


def engines() -> Rows:
    """Seconds an instance for each engine by itself, over a batch of 5 with 20 s in all."""
    for M, Nt, bits in ((32, 4, None), (128, 4, None), (64, 4, 1), (256, 2, 1), (32, 4, 2), (64, 4, 2)):
        row: dict[str, object] = {"M": M, "Nt": Nt, "bits": bits or ""}
        for engine in ("arc", "beam", "auto"):
            best, seconds = timed(certify, sample(M, Nt, 5), engine=engine, bits=bits, time_limit=20)
            row[engine] = f"{'' if best.certified.all() else 'over '}{seconds / 5:.3g}"
        yield row


def loose() -> Rows:
    """The first draws at M=8, Nt=4 whose relaxation is loose by over 0.01%. Slow solvers get 120 s each."""
    drawn = sample(8, 4, 4000)
    channels = drawn[ib.relax(drawn, TOL / 10).upper > certify(drawn).lower * (1 + 1e-4)][:100]
    auto = timed(certify, channels)[1] / len(channels)

    def by_engine(name: str) -> Callable[[ib.Channels], bool]:
        return lambda one: bool(certify(one, engine=name, time_limit=120).certified)

    solvers = {name: by_engine(name) for name in ("auto", "conic", "paper")}
    solvers["SCIP"] = lambda one: peers.scip(one.cascaded()[0].numpy(), TOL, 120).finished
    yield {
        "solver": "auto, in one batch",
        "finished": len(channels),
        "seconds each": f"{auto:.3g}",
        "ratio": 1,
    }
    for name, solve in solvers.items():
        finished, seconds = zip(*(timed(solve, one) for one in channels[:3]), strict=True)
        mean, over = statistics.mean(seconds), "" if all(finished) else "over "
        figures = {"seconds each": f"{over}{mean:.3g}", "ratio": f"{over}{mean / auto:,.0f}"}
        yield {"solver": f"{name}, one at a time", "finished": f"{sum(finished)} of 3"} | figures


def heuristics() -> Rows:
    """1000 instances at Nt=4. The local methods start at θ = 0. Gaps are means ± their standard errors."""
    suite = make_suite({"M": [16, 64, 256], "Nt": 4, "count": 1000, "seed": SEED})
    found = find_references(suite, "cpu", Workers(progress=True))
    methods: dict[str, Callable[[ib.Channels], Any]] = {
        "Pymanopt": lambda channels: [peers.pymanopt_cg(rows) for rows in channels.cascaded().numpy()]
    }
    methods |= {name: ib.get_method(name) for name in ("manifold-cg", "multistart")}
    threads = torch.get_num_threads()
    for point in suite.points:
        channels, optimum, peer = (
            point.channels(),
            torch.tensor(references_of(point, suite, found).value),
            0.0,
        )
        for name, method in methods.items():
            method(channels[:2])
            phases, seconds = timed(method, channels)
            torch.set_num_threads(1)
            alone = timed(method, channels)[1]
            torch.set_num_threads(threads)
            gaps, peer = 1 - ib.gain(channels, phases) / optimum, peer or min(seconds, alone)
            yield {
                "M": point.M,
                "Method": name,
                "ms each": f"{seconds:.3g}",
                "speed-up": f"{peer / seconds:.1f}",
                "speed-up on one thread": f"{peer / alone:.1f}",
                "gap": f"{gaps.mean().abs():.3%} ± {gaps.std() / len(gaps) ** 0.5:.3%}",
                "within 1e-5": f"{(gaps <= TOL).double().mean():.1%}",
            }


def relaxation() -> Rows:
    """At M=64, Nt=4: `sdr` on 1000 instances, randomisation included, and CVXPY with SCS on the first 5."""
    channels = sample(64, 4, 1000)
    ours = timed(ib.get_method("sdr"), channels)[1] / len(channels)
    runs = [timed(peers.cvxpy_relaxation, rows) for rows in channels[:5].cascaded().numpy()]
    theirs = statistics.mean(seconds for _, seconds in runs)
    difference = (ib.relax(channels[:5]).upper / torch.tensor([value for value, _ in runs]) - 1).abs().max()
    times = {
        "sdr, ms": f"{1000 * ours:.3g}",
        "CVXPY, ms": f"{1000 * theirs:.0f}",
        "speed-up": f"{theirs / ours:,.0f}",
    }
    yield {**times, "largest difference in the bound": f"{difference:.1e}"}


def scaling() -> Rows:
    """100 instances at Nt=4, 30 iterations: nanoseconds an iteration, and peak bytes, both per element."""
    for name in ("manifold-cg", "bcd", "alternating", "sca", "sdr", "multistart"):
        method = ib.get_method(name, iterations=30, tolerance=1e-300 if name == "sdr" else 0)
        row: dict[str, object] = {"Method": name}
        method(sample(8, 4, 2))
        for M in (100, 1000, 10_000):
            channels, elements = sample(M, 4, 100), 100 * M
            seconds = timed(method, channels)[1]
            with torch.profiler.profile(profile_memory=True) as profile:
                method(channels)
            events = sorted(profile.events() or [], key=lambda event: event.time_range.start)
            peak = pd.Series([event.self_cpu_memory_usage for event in events]).cumsum().max()
            row[f"M={M:,}"] = f"{seconds / 30 / elements * 1e9:.0f} ns, {peak / elements:.0f} B"
        yield row


def reach() -> Rows:
    """Seconds an instance for `auto`, over a batch of 3 with 30 s in all. A row ends at its first failure."""
    for bits in (None, 1, 2):
        sizes = [16, 32, 64, 128, 256, 1024, 4096]
        for Nt in (1, 2, 3, 4, 5, 8, 16):
            row: dict[str, object] = {"bits": bits or "", "Nt": Nt}
            for M in sizes:
                best, seconds = timed(certify, sample(M, Nt, 3), bits=bits, time_limit=30)
                row[f"M={M}"] = f"{seconds / 3:.2g}" if best.certified.all() else "over 10"
                if not best.certified.all():
                    break
            yield row


def commands() -> Rows:
    """Whole commands, with a user's method beside all the baselines. The last two prove their optima too."""
    run = ["run", "--method", f"{Path(__file__).parents[1]}/examples/my_method.py:follow_direct"]
    work = {"--help": "1 s", "--suite quick": "20 s", "--suite standard": "60 s"}
    work |= {f"--M 256 --Nt 2 --count {count}": "flat memory" for count in (1000, 10_000)}
    for options, target in work.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "irsbench", *run * (options != "--help"), *options.split()]
            quiet = subprocess.DEVNULL
            process = subprocess.Popen(
                command, cwd=folder, env=os.environ | {"IRSBENCH_CACHE": folder}, stdout=quiet, stderr=quiet
            )
            # Polled, since a child's own record of its peak begins at the size of this process.
            began, peak = time.perf_counter(), 0
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    peak = max(peak, psutil.Process(process.pid).memory_info().rss)
                time.sleep(0.02)
            seconds = time.perf_counter() - began
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        yield {"options": options, "seconds": f"{seconds:.1f}", "peak MB": peak >> 20, "target": target}


SECTIONS = {
    f.__name__: f
    for f in (exact, antennas, discrete, engines, loose, heuristics, relaxation, scaling, reach, commands)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--out", type=Path, default=Path("leaderboards/speed"))
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    options.out.mkdir(parents=True, exist_ok=True)
    for engine in ("arc", "beam", "conic"):  # compiling is paid once, and is not timed
        certify(sample(8, 3, 1), engine=engine, bits=1, node_limit=2)
    for name in options.sections or SECTIONS:
        table = pd.DataFrame(SECTIONS[name]()).fillna("").astype(str)
        setting = (
            f"Made by `python scripts/speed.py {name}` on {machine()}, {torch.get_num_threads()} threads."
        )
        pictures = draw_reach(table, options.out) if name == "reach" else []
        for vector in options.out.glob("*.pdf"):
            vector.unlink()
        parts = [f"# Speed: {name}", str(SECTIONS[name].__doc__), setting, as_markdown(table), *pictures]
        (options.out / f"{name}.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
        print(*parts, sep="\n\n", flush=True)
