import math
import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from support import optima, sample

import irsbench as ib
from irsbench.leaderboard import benchmark as benchmark_module
from irsbench.methods.standing import baselines_for
from irsbench.suites.catalogue import make_suite

pytestmark = pytest.mark.usefixtures("no_report")
SUITE = make_suite({"M": [4, 6], "Nt": 2, "count": 5})


def run(methods, suite=SUITE, **options):
    return ib.benchmark(methods, suite, **{"baselines": False, "progress": False} | options)


def flat(channels):
    return np.zeros((len(channels), channels.M))


def test_gaps_are_against_the_true_optimum():
    channels, stored = optima("m8_nt4")
    board = run({"best": lambda c: stored["phases"][: len(c)], "flat": flat}, channels, baselines=True)
    rows = board.results[board.results["method"] == "flat"]
    assert np.allclose(
        rows["gap"], 1 - ib.gain(channels, flat(channels)).numpy() / stored["lower"], atol=1e-5
    )
    assert np.allclose(rows["rate_no_irs"], np.log2(1 + 1e10 * np.linalg.norm(stored["h"], axis=1) ** 2))
    assert set(board.results["method"]) == {"best", "flat", *baselines_for(ib.Gain())}
    assert board.summary().iloc[0][["method", "mean_gap", "optimal_share"]].tolist() == ["best", 0, 1]


def test_every_form_of_answer_scores_alike_and_channels_cannot_be_tampered_with():
    eigen = ib.get_method("eigen")

    def vandal(channels):
        phases = eigen(channels)
        channels.G.mul_(10)
        return phases

    forms = {
        "vandal": vandal,
        "tensor": eigen,
        "array": lambda c: eigen(c).numpy(),
        "complex": lambda c: (1j * eigen(c)).exp().to(torch.complex64),
        "numpy": lambda G, h_r, h: eigen(ib.Channels(G, h_r, h))[0].numpy()[:, None],
    }
    gains = run(forms, sample(6, 2, 5)).results["gain"].to_numpy().reshape(len(forms), -1)
    assert np.allclose(gains, gains[0], rtol=1e-6, atol=0)


@pytest.mark.parametrize(
    ("method", "reason", "failures"),
    [
        (lambda c: 1 / 0, "ZeroDivisionError", 10),
        (lambda c: sys.exit(1), "SystemExit", 10),
        (lambda c: None, "array of numbers", 10),
        (lambda c: flat(c).T, "wrong shape", 10),
        (lambda c: flat(c) + 0.9j, "off the unit circle", 10),
        (lambda c: np.where(np.arange(len(c))[:, None] == 3, np.nan, flat(c)), "NaN", 2),
        (lambda G, h_r, h: 0 * h_r.real if len(G) == 4 else [][0], "IndexError", 5),
    ],
)
def test_failures_have_reasons_and_count_against_the_rank(method, reason, failures):
    board = run({"bad": method, "flat": flat})
    failed = board.results[board.results["status"] != "ok"]
    assert failed["method"].tolist() == ["bad"] * failures
    assert failed["reason"].str.contains(reason).all()
    assert board.summary()[["method", "failures"]].to_numpy().tolist() == [["flat", 0], ["bad", failures]]


def test_a_numpy_function_fails_only_where_it_raises():
    channels = sample(4, 2, 6)
    board = run(lambda G, h_r, h: [][0] if h[0] == channels.h[2, 0].item() else 0 * h_r.real, channels)
    assert board.results["status"].tolist() == ["ok", "ok", "failed", "ok", "ok", "ok"]


def test_zero_channels_have_gain_and_gap_zero():
    board = run(None, ib.Channels(np.zeros((2, 3, 2)), np.zeros((2, 3))), baselines=True)
    assert (board.results[["gain", "gap", "gap_upper"]] == 0).all(axis=None)


def test_an_uncertified_reference_gives_intervals():
    board = run("eigen", make_suite({"M": 128, "Nt": 16, "count": 2, "time_limit": 0.1}))
    assert (board.results["gap_upper"] > board.results["gap"] + 0.01).all()
    assert "Proved at most" in repr(board)


def test_beating_a_bound_stops_the_run(monkeypatch, cli):
    find = benchmark_module.find_references

    def lowered(*arguments):
        return {key: o._replace(value=o.value / 2, bound=o.bound / 2) for key, o in find(*arguments).items()}

    monkeypatch.setattr(benchmark_module, "find_references", lowered)
    assert "beats a proved upper bound" in cli("run", "--M", 4, "--count", 2, "--out", "out", status=3).err
    assert not Path("out/results.csv").exists()


@pytest.mark.slow
def test_discrete_suites_need_rounding_and_label_it():
    eigen = ib.get_method("manifold-cg")
    board = run(
        {"raw": eigen, "mine": ib.rounded(eigen)}, make_suite({"M": 6, "Nt": 2, "count": 5, "bits": 2})
    )
    reasons = board.results.groupby("method")["reason"].first()
    assert "off the grid of 4 levels" in reasons["raw"]
    assert reasons["rounded:mine"] == ""


def test_a_method_keeps_its_name_in_a_clash_with_a_baseline():
    assert {"bcd", "bcd (baseline)"} < set(run({"bcd": flat}, baselines=True).results["method"])


@pytest.mark.slow
def test_a_hang_or_a_crash_fails_only_its_rows(ticks):
    def hang(channels):
        ticks.write_text(ticks.read_text() + "xx")
        time.sleep(600)

    def fragile(channels):
        if channels.M == 4:
            os.abort()
        return np.zeros((len(channels), channels.M))

    methods = {"hang": hang, "crash": fragile, "eigen": "eigen"}
    results = run(methods, method_timeout=1).results.groupby(["method", "M"])["reason"].first()
    assert results["hang"].str.contains("timeout").all()
    assert "crashed" in results["crash", 4]
    assert results["crash", 6] == results["eigen", 4] == ""


@pytest.mark.slow
def test_random_methods_repeat_in_any_process_and_leave_the_generators_alone():
    def noise(channels):
        return torch.rand(len(channels), channels.M) + np.random.rand()

    state = torch.get_rng_state()
    first = run(noise).results["gain"]
    assert torch.equal(state, torch.get_rng_state())
    assert first.equals(run(noise, method_timeout=math.inf).results["gain"])


def test_an_unknown_suite_lists_the_known_ones():
    with pytest.raises(ib.InputError, match="unknown suite 'huge'.*quick, standard"):
        ib.benchmark(suite="huge")


def test_rates_on_ones_own_channels_are_at_their_own_levels():
    channels = ib.get_scenario("yu2020", power_dbm=-20, noise_dbm=-80).sample(4, 2, 3)
    assert np.allclose(run(flat, channels).results["rate"], ib.rate(channels, flat(channels), -20, -80))
