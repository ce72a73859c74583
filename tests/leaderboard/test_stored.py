"""`baselines="stored"`: the published results in place of a run."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from publish import FURTHER
from support import ROOT

import irsbench as ib
from irsbench.leaderboard import stored
from irsbench.running import shards
from irsbench.suites.catalogue import PUBLISHED, load_suite

PART = {"M": 8, "Nt": 4, "count": 6}


def aligned(channels):
    return ib.align(channels, channels.h)


@pytest.fixture(scope="module")
def board():
    return ib.benchmark(aligned, "quick", baselines="stored", cost=2, **PART)


def test_only_the_users_method_runs(monkeypatch):
    ran = []
    usual = shards.LoadedMethod.run
    monkeypatch.setattr(
        shards.LoadedMethod, "run", lambda self, *rest: ran.append(self.name) or usual(self, *rest)
    )
    ib.benchmark(aligned, "quick", baselines="stored", **PART)
    assert ran == ["aligned"]


def test_stored_times_are_marked(board):
    timing = board.results.groupby("method")["timing"].first()
    assert set(timing.index[timing == ""]) == {"aligned"}


def test_stored_baselines_have_counts_and_no_latency(board):
    summary = board.summary().set_index("method")
    assert summary["flops"].notna().all()
    assert list(summary["latency"].dropna().index) == ["aligned"]
    assert "(stated)" not in str(board)


def test_a_comparison_is_that_of_a_real_run(board):
    run = ib.benchmark([aligned, "alternating"], "quick", baselines=False, cost=2, **PART)
    ours, theirs = (each.compare("aligned", "alternating") for each in (board, run))
    assert ours.difference == pytest.approx(theirs.difference, abs=1e-6)
    ours, theirs = (each.summary().set_index("method").loc["alternating"] for each in (board, run))
    assert ours["flops_to_target"] == pytest.approx(theirs["flops_to_target"], rel=0.01)


def test_the_earlier_answers_keep_their_distance_from_the_last_to_within_4_percent(board):
    run = ib.benchmark("sca", "quick", baselines=False, **PART)
    both = run.traces.merge(board.traces, on=["method", "instance", "iteration"])
    final = both.groupby("instance")["value_x"].transform("last")
    assert len(both) > 50
    assert np.allclose(both["value_y"] / final - 1, both["value_x"] / final - 1, rtol=0.04, atol=1e-6)


def test_a_users_method_keeps_the_name_of_a_baseline():
    board = ib.benchmark({"bcd": aligned}, "quick", baselines="stored", **PART)
    assert {"bcd", "bcd (baseline)"} <= set(board.results["method"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"suite": None, "M": 4}, "only for the published suites"),
        ({"count": 51}, "does not have these instances"),
        ({"seed": 1}, "does not have these instances"),
        ({"bits": 1}, "does not have these instances"),
        ({"deadline_ms": 1}, "this machine's times"),
        ({"keep_answers": True}, "no answers to keep"),
        ({"cost": 6}, "counts on 5 instances"),
        ({"baselines": "stores"}, "unknown choice of baselines"),
    ],
)
def test_what_is_not_stored_is_refused(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.benchmark(aligned, **{"suite": "quick", "baselines": "stored"} | options)


def test_a_long_run_mentions_the_option(monkeypatch, capsys):
    monkeypatch.setattr("irsbench.leaderboard.benchmark.LONG_SECONDS", 0)
    ib.benchmark(None, "quick", M=8, Nt=4, count=2)
    assert "--baselines stored" in capsys.readouterr().err


def test_the_stored_results_add_at_most_3_mb():
    assert sum(path.stat().st_size for path in stored.FOLDER.iterdir()) <= 3e6


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_a_board_shows_the_stored_results(name):
    found = ib.benchmark(None, name, baselines="stored").summary(by_point=True)
    shown = pd.read_csv(ROOT / f"leaderboards/{name}/summary.csv")
    both = found.merge(shown, on=["method", "point"])
    assert len(both) == len(found)
    assert np.allclose(both["mean_gap_x"], both["mean_gap_y"], atol=0.05 * load_suite(name).tol + 1e-6)


def quickest_points():
    """Each baseline with the suite and the point at which it was quickest."""
    quickest = {}
    for name in PUBLISHED:
        for row in (
            pd.read_csv(ROOT / f"leaderboards/{name}/summary.csv").dropna(subset="seconds").itertuples()
        ):
            quickest[row.method] = min((row.seconds, name, row.point), quickest.get(row.method, (np.inf,)))
    for other in ("example network", *FURTHER.values()):
        quickest.pop(other, None)
    return [(method, name, point) for method, (_, name, point) in quickest.items()]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "name", "number"), quickest_points())
def test_a_baseline_still_gives_its_stored_results(method, name, number):
    suite = load_suite(name)
    ours = ib.benchmark(method, replace(suite, points=(suite.points[number],)), baselines=False).results
    theirs = ib.benchmark(None, suite, baselines="stored").results.query(
        "method == @method and point == @number"
    )
    differences = ours["gap"].fillna(1).to_numpy() - theirs["gap"].fillna(1).to_numpy()
    # Some baselines turn another machine's rounding into another answer, which must be as good on average.
    standard_error = differences.std() / len(differences) ** 0.5
    assert abs(differences.mean()) <= 1e-4 + 4 * standard_error
