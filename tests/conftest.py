import os
import signal
import sys

import pytest
import torch
from hypothesis import settings

from irsbench.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
os.environ["OMP_NUM_THREADS"] = "1"  # the tests run side by side
torch.set_num_threads(1)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with Ctrl-C ignored


def pytest_addoption(parser):
    parser.addoption("--device", default="cpu", help="where the tests that take a device run")


@pytest.fixture
def device(request):
    return request.config.getoption("--device")


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("IRSBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))  # loading a file of methods adds its folder


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes seconds, and most tests read only the results."""
    monkeypatch.setattr("irsbench.leaderboard.report.pages.write_report", lambda *_: None)


@pytest.fixture
def ticks(tmp_path, monkeypatch):
    """A file whose size is the clock for a method's timeout, so that a slow machine causes none."""
    (path := tmp_path / "ticks").touch()
    clock = type("Clock", (), {"monotonic": lambda: path.stat().st_size})
    monkeypatch.setattr("irsbench.running.child_process.time", clock)
    return path


@pytest.fixture
def cli(capsys):
    """Run a command in this process, check its exit status, and return what it printed."""

    def run(*arguments, status=0):
        try:
            returned = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            returned = stop.code
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run
