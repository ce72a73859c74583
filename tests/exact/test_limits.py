import math
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import torch
from support import assert_agrees, needs_signals, optima, sample

import irsbench as ib
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.criteria.supplied_cuts import SuppliedCriterion
from irsbench.exact.search.pool import Pool
from irsbench.exact.single_user import cost_model, root, tree


@pytest.mark.parametrize(("engine", "M", "Nt"), [("auto", 256, 16), ("beam", 64, 8), ("paper", 16, 4)])
def test_a_time_limit_gives_a_valid_interval(engine, M, Nt):
    channels = optima("m16_nt4", [4])[0] if engine == "paper" else sample(M, Nt, 3)
    best = ib.certify(channels, engine=engine, time_limit=0.3)  # without the limit it would take hours
    assert not best.certified.any()
    assert torch.equal(best.lower, ib.gain(channels, best.phases))
    assert (ib.gain(channels, ib.get_method("multistart")(channels)) <= best.upper).all()


def test_no_time_at_all_still_gives_bounds():
    channels = sample(64, 4, 2000)
    best = ib.certify(channels, time_limit=0)
    assert (ib.gain(channels, ib.get_method("eigen")(channels)) <= best.upper).all()
    assert best.upper.isfinite().all()


def test_out_of_reach_warns_and_shows_the_gap(capsys, monkeypatch):
    monkeypatch.setattr("irsbench.support.terminal.QUIET_SECONDS", 0)
    with pytest.warns(UserWarning, match="beyond the measured reach") as warned:
        best = ib.certify(sample(256, 16), stop=lambda: len(warned) > 0)
    assert "widest gap" in capsys.readouterr().err
    assert best.lower < best.upper < 1.5 * best.lower


@pytest.mark.slow
def test_a_small_budget_bounds_the_pool_and_changes_no_result(monkeypatch):
    channels, stored = optima("m32_nt4", [0, 1, 2, 3])
    push, sizes = Pool.push, []
    monkeypatch.setattr(Pool, "push", lambda pool, nodes: (push(pool, nodes), sizes.append(len(pool))))
    assert_agrees(ib.certify(channels, engine="beam"), stored)
    unbounded = max(sizes)
    sizes.clear()
    assert_agrees(ib.certify(channels, engine="beam", memory_gb=0.001), stored)
    assert max(sizes) < unbounded / 2


@pytest.mark.slow
def test_the_process_stays_within_its_memory():
    script = """
import sys, psutil, irsbench as ib

def peak():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

channels = ib.get_scenario("yu2020").sample(32, 7, 4)
ib.certify(channels, engine="beam", node_limit=100, heuristics=False)
before = peak()
best = ib.certify(channels, engine="beam", node_limit=400_000, memory_gb=0.1, heuristics=False)
print(peak() - before, best.nodes.sum().item())
"""
    grown, nodes = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert nodes * 8 * 29 > 3e8  # what keeping them all would take
    assert grown < 1e8


def test_arc_hands_a_long_search_over_to_beam(monkeypatch):
    used = []
    make_engine = tree.make_engine
    monkeypatch.setattr(
        tree, "make_engine", lambda name, *rest: (used.append(name), make_engine(name, *rest))[1]
    )
    cheap = lambda M, rank, bits, gap: cost_model.Cost(0 * gap, 1.0 + rank)  # noqa: E731
    monkeypatch.setattr(cost_model, "arc", cheap)
    channels, stored = optima("m32_nt4", [0])
    assert_agrees(ib.certify(channels), stored)
    assert used == ["arc", "beam"]


@needs_signals
def test_ctrl_c_is_not_swallowed_by_the_conic_solver():
    channels = optima("m16_nt4", [4])[0]
    ib.certify(channels, engine="paper", node_limit=1)
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        ib.certify(channels, engine="paper")


def test_the_root_stops_when_time_is_up(monkeypatch):
    monkeypatch.setattr(root, "solve_relaxation", lambda *_: pytest.fail("there was no time for this"))
    channels = sample(64, 32, 2)
    best = ib.certify(channels, time_limit=0)
    assert (ib.gain(channels, ib.get_method("multistart")(channels)) <= best.upper).all()


@pytest.mark.parametrize("surface", [ib.Surface(), ib.Surface.connected(2)], ids=str)
def test_a_cut_that_takes_longer_than_the_time_limit_is_not_begun(surface, monkeypatch):
    monkeypatch.setattr(SuppliedCriterion, "choose_cut", lambda *_: pytest.fail("there was no time for this"))
    channels = ib.get_scenario("rayleigh").sample(8, 32, K=32, objective=ib.Capacity(), surface=surface)
    best = ib.certify(channels, time_limit=2, heuristics=False)
    assert best.lower < best.upper < math.inf


@pytest.mark.parametrize("K", [None, 2])
@pytest.mark.parametrize("surface", [ib.Surface(), ib.Surface.connected(2)], ids=str)
def test_no_solver_sets_a_bound(K, surface, monkeypatch):
    """The manual says that the files which choose the order of the work prove nothing themselves."""
    callers, tighten = set(), BestSoFar.tighten

    def watched(*arguments):
        callers.add(Path(sys._getframe(1).f_code.co_filename).stem)
        tighten(*arguments)

    monkeypatch.setattr(BestSoFar, "tighten", watched)
    ib.certify(
        ib.get_scenario("rayleigh").sample(24, 2, K=K, surface=surface), node_limit=1, heuristics=False
    )
    assert callers and not callers & {"solver", "schedule", "cost_model"}
