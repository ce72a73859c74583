import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
from support import COMMAND, needs_signals, wait_for

import irsbench as ib
from irsbench.suites.catalogue import make_suite

pytestmark = pytest.mark.usefixtures("no_report")

SIZES = ["--M", "3", "4", "5", "6", "--Nt", "2", "--count", "4", "--no-baselines"]
METHODS = """
import os, pathlib, time, torch, helper

def note(name, channels):
    with open({log!r}, "a") as log:
        print(name, channels.M, len(channels), os.getpid(), file=log)

def first(channels):
    note("first", channels)
    while channels.M == 5 and os.path.exists({pause!r}):
        time.sleep(0.05)
    return helper.SCALE * torch.rand(len(channels), channels.M)

def second(channels):
    note("second", channels)
    assert not os.path.exists({pause!r})
    return channels.h_r.angle() + 0.5
"""


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Writes mine.py. Returns the (method, M, process) of the timed calls since it was last asked."""
    (folder := tmp_path / "code").mkdir()
    log = tmp_path / "calls"
    (folder / "mine.py").write_text(METHODS.format(log=str(log), pause=str(tmp_path / "pause")))
    (folder / "helper.py").write_text("SCALE = 1")
    seen = []

    def since():
        lines = [line.split() for line in log.read_text().splitlines()] if log.exists() else []
        fresh, seen[:] = lines[len(seen) :], lines
        return [(name, int(M), int(process)) for name, M, count, process in fresh if count == "4"]

    return since


def gains(directory):
    return pd.read_csv(f"{directory}/results.csv")["gain"].tolist()


@pytest.mark.slow
def test_only_new_edited_or_failed_work_is_run(calls):
    suite, source = make_suite({"M": [3, 4], "Nt": 2, "count": 4}), Path("code/mine.py")

    def ran(*names):
        ib.benchmark([f"{source}:{name}" for name in names], suite, baselines=False, out="out")
        return {name for name, _, _ in calls()}

    assert ran("first") == {"first"}
    Path("pause").touch()
    assert ran("first", "second") == {"second"}
    Path("pause").unlink()
    assert ran("first", "second") == {"second"}
    assert ran("first", "second") == set()
    source.write_text(source.read_text().replace("0.5", "0.25"))
    assert ran("first") == {"first"}
    Path("code/helper.py").write_text("SCALE = 2")
    assert ran("first") == {"first"}
    for shard in Path("out/shards").rglob("*.npz"):
        shard.write_bytes(shard.read_bytes()[:100])
    assert ran("first") == {"first"}


@pytest.mark.slow
@pytest.mark.parametrize("how", ["kill", pytest.param("ctrl-c", marks=needs_signals)])
def test_a_killed_run_resumes_with_the_same_results(how, calls, cli):
    arguments = ["run", *SIZES, "--method", "code/mine.py:first"]
    Path("pause").touch()
    with subprocess.Popen(
        [*COMMAND, *arguments, "--out", "out"], stderr=subprocess.PIPE, text=True
    ) as process:
        wait_for(lambda: any(M == 5 for _, M, _ in calls()))
        assert "another run is using" in cli(*arguments, "--out", "out", status=2).err
        if how == "kill":
            process.kill()
        else:
            process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()  # this also waits for the method's process to end
    assert "has not finished" in cli("report", "out", status=2).err
    Path("pause").unlink()
    cli(*arguments, "--out", "out")
    assert [M for _, M, _ in calls()] == [5, 6]
    cli(*arguments, "--out", "whole")
    assert gains("out") == gains("whole")


def test_a_directory_of_another_suite_is_left_alone(cli):
    cli("run", *SIZES, "--method", "eigen", "--out", "out")
    before = Path("out/results.csv").read_bytes()
    assert (
        "different suite"
        in cli("run", *SIZES, "--seed", 1, "--method", "eigen", "--out", "out", status=2).err
    )
    Path("out/run.json").unlink()
    assert "did not write" in cli("run", *SIZES, "--method", "eigen", "--out", "out", status=2).err
    assert Path("out/results.csv").read_bytes() == before


def test_dropping_a_method_is_not_silent(cli):
    cli("run", *SIZES, "--method", "eigen", "--out", "out")
    assert "no longer shows ['eigen']" in cli("run", *SIZES, "--method", "random", "--out", "out").err


@pytest.mark.slow
def test_a_dask_cluster_survives_losing_a_worker(calls, cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    arguments = ["run", *SIZES, "--method", "code/mine.py:first"]
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    Path("pause").touch()
    with distributed.LocalCluster(**options) as cluster:
        address = cluster.scheduler_address
        start = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        start += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(start, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            with subprocess.Popen([*COMMAND, *arguments, "--scheduler", address, "--out", "spread"]) as run:
                stuck = []
                wait_for(lambda: stuck.extend(process for _, M, process in calls() if M == 5) or stuck)
                busy = psutil.Process(stuck[0]).parent()
                assert busy.pid in [worker.pid for worker in workers]
                busy.kill()
                wait_for(lambda: len(cluster.scheduler.workers) == 1)
                Path("pause").unlink()
            assert run.returncode == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    cli(*arguments, "--out", "local")
    assert gains("spread") == gains("local")


@pytest.mark.slow
def test_local_workers_give_the_same_gains(cli):
    pytest.importorskip("distributed")
    cli("run", *SIZES, "--method", "bcd", "--workers", 2, "--out", "spread")
    cli("run", *SIZES, "--method", "bcd", "--out", "local")
    assert gains("spread") == gains("local")
