"""Sizes past the limits, and faults of the machine."""

import errno
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

import irsbench as ib
from irsbench.leaderboard.report.drawing import own_axes
from irsbench.problem.objectives.objective import goal_of
from irsbench.running import runners
from irsbench.support.compiling import compiled


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ({"csi": ib.Pilots(10**9)}, "pilots"),
        ({"M": 20_000, "surface": ib.Surface.connected(None)}, "elements in one group"),
        ({"K": 500}, "users"),
        ({"Nr": 1000}, "receive antennas"),
        ({"M": 10**7, "Nt": 1}, "elements"),
        ({"sweep": {"power_dbm": range(1000), "noise_dbm": range(1000)}}, "points in a sweep"),
    ],
)
def test_a_size_past_a_limit_is_refused(sizes, cause):
    with pytest.raises(ib.InputError, match=f"{cause} are past the limit"):
        ib.benchmark(scenario="rayleigh", count=1, **{"M": 8, "Nt": 2} | sizes)


def test_a_proof_has_the_same_limits():
    with pytest.raises(ib.InputError, match="2,000 users"):
        ib.certify(ib.get_scenario("rayleigh").sample(2, 1, 1, K=2000))


@pytest.mark.slow
def test_many_pilots_give_the_channels():
    shown, truth = next(ib.training_batches("rayleigh", 4, 2, csi=ib.Pilots(20_000), size=8))
    error = (shown.cascaded() - truth.cascaded()).abs().square().mean()
    assert error.item() == pytest.approx(shown.pilot_noise / 20_000, rel=0.4)


def test_the_capacity_of_many_receive_antennas_and_its_gradient():
    generator = torch.Generator().manual_seed(0)
    H = torch.randn(2, 9, 3, generator=generator, dtype=torch.complex128, requires_grad=True)
    objective = ib.Capacity()
    beams = objective.best_beams(H)
    nats = torch.logdet(torch.eye(9) + H @ beams @ beams.mH @ H.mH).real
    score, gradient, _ = goal_of(objective).slope(H.detach(), beams.norm(dim=1).sort().values)
    torch.testing.assert_close(objective.value(H) * np.log(2), nats)
    torch.testing.assert_close((score, gradient), (nats, torch.autograd.grad(nats.sum(), H)[0]))


@pytest.mark.slow
def test_a_method_that_ran_out_of_memory_gets_a_new_process():
    Path("leak.py").write_text(
        "held = []\ndef solve(c):\n    held.append(c.M)\n"
        "    if {2, 3} <= set(held):\n        raise MemoryError\n    return [[0.0] * c.M]\n"
    )
    board = ib.benchmark(["leak.py:solve"], M=[2, 3, 4], Nt=1, count=1, baselines=False)
    assert board.results["status"].tolist() == ["ok", "failed", "ok"]


@pytest.mark.slow
def test_the_timeout_covers_the_import(monkeypatch):
    monkeypatch.setattr(runners, "LEAST_IMPORT_SECONDS", 0)
    Path("slow.py").write_text("import time\ntime.sleep(600)\n")
    with pytest.raises(ib.InputError, match=r"timeout.* as it was loaded"):
        ib.benchmark(["slow.py:solve"], M=2, Nt=1, count=1, baselines=False, method_timeout=0.5)


@pytest.mark.slow
def test_a_full_disk_does_not_stop_a_kernel(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.core.caching.Cache.save_overload", full)

    def doubled(x):
        return 2 * x

    assert compiled(doubled)(2.0) == 4


@pytest.mark.slow
def test_a_run_says_that_it_waits_for_workers(monkeypatch):
    distributed = pytest.importorskip("distributed")
    from irsbench.support import workers

    said = []
    options = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster:
        monkeypatch.setattr(workers, "say", lambda message: (said.append(message), cluster.scale(1)))
        with workers.Workers(scheduler=cluster.scheduler_address) as pool:
            assert dict(pool.run("test", {"task": int})) == {"task": 0}
    assert "waiting" in said[0]


def test_a_heading_in_another_script_is_drawn():
    with own_axes(Figure().subplots(), "", "M", "速率") as axes:
        pass
    assert axes.get_ylabel().isascii() and axes.get_ylabel()
