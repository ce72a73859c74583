"""The sections of `speed.py` on the baselines, and on whole commands."""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import pandas as pd
import peers
import psutil
import torch
from timing import ROOT, SEED, TOL, Rows, sample, timed

import irsbench as ib
from irsbench.suites.catalogue import make_suite
from irsbench.suites.references import find_references, references_of
from irsbench.support.workers import Workers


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
        channels = point.channels()
        optimum = torch.tensor(references_of(point, suite, found).value)
        peer = 0.0
        for name, method in methods.items():
            method(channels[:2])
            phases, seconds = timed(method, channels)
            torch.set_num_threads(1)
            alone = timed(method, channels)[1]
            torch.set_num_threads(threads)
            gaps = 1 - ib.gain(channels, phases) / optimum
            peer = peer or min(seconds, alone)
            yield {
                "M": point.M,
                "Method": name,
                "ms/instance": f"{seconds:.3g}",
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
    """Nt=4, 30 iterations: nanoseconds an iteration, and peak bytes, both per element. One user has 100
    instances, and four users have 10. A time is the shortest of three runs.
    """
    work: list[tuple[str, ib.Gain | ib.SumRate | ib.MinPower]]
    work = [(name, ib.Gain()) for name in ("manifold-cg", "bcd", "alternating", "sca", "sdr", "multistart")]
    work += [(name, ib.SumRate()) for name in ("wmmse-cg", "fp", "zf")]
    for name, objective in [*work, ("joint-cg", ib.MinPower())]:
        method = ib.get_method(name, iterations=30, tolerance=1e-300 if name == "sdr" else 0)
        row: dict[str, object] = {"Method": name}
        K, count = (4, 10) if objective.several_users else (1, 100)
        method(sample(8, 4, 2, K=K, objective=objective))
        for M in (100, 1000, 10_000):
            channels = sample(M, 4, count, K=K, objective=objective)
            elements = count * M
            seconds = min(timed(method, channels)[1] for _ in range(3))
            with torch.profiler.profile(profile_memory=True) as profile:
                method(channels)
            events = sorted(profile.events() or [], key=lambda event: event.time_range.start)
            peak = pd.Series([event.self_cpu_memory_usage for event in events]).cumsum().max()
            row[f"M={M:,}"] = f"{seconds / 30 / elements * 1e9:.0f} ns, {peak / elements:.0f} B"
        yield row


def commands() -> Rows:
    """Whole commands, with a user's method beside all the baselines. The last two prove their optima too.
    The memory is that of the main process.
    """
    run = ["run", "--method", f"{ROOT}/examples/my_method.py:follow_direct"]
    work = ["--help", "--suite quick", "--suite standard", "--suite users-quick"]
    for options in [*work, *(f"--M 256 --Nt 2 --count {count}" for count in (1000, 10_000))]:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "irsbench", *run * (options != "--help"), *options.split()]
            quiet = subprocess.DEVNULL
            process = subprocess.Popen(
                command, cwd=folder, env=os.environ | {"IRSBENCH_CACHE": folder}, stdout=quiet, stderr=quiet
            )
            # Polled, since a child's own record of its peak begins at the size of this process.
            began = time.perf_counter()
            peak = 0
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    peak = max(peak, psutil.Process(process.pid).memory_info().rss)
                time.sleep(0.02)
            seconds = time.perf_counter() - began
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        yield {"options": options, "seconds": f"{seconds:.1f}", "peak MB": peak >> 20}


def operations() -> Rows:
    """What the path of a GPU asks of the device, counted on a simulated one, at M=32 and Nt=4 with K=2 rows.
    A baseline's counts are for one iteration on 8 instances, and an engine's for one batch of cells. A wait
    is an operation whose result the host needs, such as a test for convergence or an eigendecomposition.
    """
    command = [sys.executable, str(ROOT / "scripts/count_operations.py")]
    yield from json.loads(
        subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(ROOT / "tests")})
    )
