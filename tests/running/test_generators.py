"""Methods that yield. A made-up clock stands in for time."""

import functools
import math

import numpy as np
import pytest
import torch
from support import sample

import irsbench as ib

pytestmark = pytest.mark.usefixtures("no_report")
CHANNELS = sample(8, 2, 5)


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("irsbench.running.meters.time", type("Clock", (), {"perf_counter": lambda: now[0]}))
    return now


def rounds(channels, count=40):
    phases = torch.zeros(len(channels), channels.M, dtype=torch.float64)
    for _ in range(count):
        phases.copy_(ib.align(channels, ib.mrt(channels, phases)))
        yield phases
    phases.zero_()


def after(count):
    return ib.gain(CHANNELS, ib.get_method("alternating", iterations=count, tolerance=0)(CHANNELS)).numpy()


def run(method, **options):
    return ib.benchmark({"it": method}, CHANNELS, baselines=False, **options)


def per_instance(G, h_r, h):
    for phases in rounds(ib.Channels(G, h_r, h)):
        yield phases[0].numpy()


class Unrolled(torch.nn.Module):
    def forward(self, channels):
        assert not self.training
        yield from rounds(channels)


@pytest.mark.parametrize(
    "method", [rounds, per_instance, Unrolled(), "alternating(iterations=40, tolerance=0)"]
)
def test_each_answer_is_scored_as_it_was_yielded_and_the_last_is_ranked(method):
    board = run(method)
    assert np.allclose(board.results["gain"], after(40))
    steps = board.traces.groupby("iteration")["value"]
    assert {1, 2, 3, 40} <= set(steps.groups) and len(steps) < 20
    assert all(np.allclose(values, after(int(count))) for count, values in steps)
    assert (board.results["batch"] == (1 if method is per_instance else 5)).all()


@pytest.mark.slow
def test_generators_can_be_checked_rounded_and_run_in_another_process():
    ib.check_method(rounds)
    ib.check_method(per_instance)
    assert np.allclose(ib.gain(CHANNELS, ib.rounded(rounds)(CHANNELS)), after(40))
    assert np.allclose(run(rounds, method_timeout=math.inf).traces["value"], run(rounds).traces["value"])


def test_the_clock_stops_while_an_answer_is_read(clock, monkeypatch):
    def ticking(channels):
        for phases in rounds(channels, 3):
            clock[0] += 0.005
            yield lambda phases=phases: (clock.append(clock.pop() + 100), phases)[1]
        clock[0] += 0.005

    board = run(ticking)
    assert np.allclose(board.traces["seconds"], [0.001, 0.002, 0.004] * 5)
    assert np.allclose(board.results["seconds"], 0.004)


def test_a_budget_ranks_what_each_method_has_by_then(clock):
    def endless(channels):
        for phases in rounds(channels, 10**9):
            clock[0] += 0.001 * len(channels)
            yield phases

    def slow(channels):
        clock[0] += 1
        return ib.align(channels, channels.h)

    board = ib.benchmark([endless, slow], CHANNELS, baselines=False, budget_ms=7.5)
    assert np.allclose(board.results["gain"][:5], after(7))
    assert (board.results["reason"][5:] == "no answer within the budget").all()
    assert "after 7.5 ms an instance" in repr(board)
    gaps = 1 - np.stack([after(count) for count in range(1, 8)]) / ib.certify(CHANNELS).value.numpy()
    needed = np.where((gaps <= 1e-3).any(0), 0.001 * (1 + (gaps <= 1e-3).argmax(0)), math.inf)
    expected = np.minimum(needed, 0.007).sum() / np.isfinite(needed).sum()
    assert board.summary()["seconds_to_target"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("answers", "reason"),
    [([], "yielded no answer"), ([np.zeros((5, 8)), "best"], "must be numbers|an answer is")],
)
def test_a_bad_generator_fails_with_its_cause(answers, reason):
    assert run(lambda channels: (answer for answer in answers)).results["reason"].str.contains(reason).all()


def test_a_wrapper_of_a_baseline_is_scored_on_its_own_code():
    baseline = ib.get_method("alternating")
    assert np.allclose(run(functools.wraps(baseline)(lambda c: 0 * baseline(c))).results["gain"], after(0))


def test_traces_are_saved_and_resumed(capsys):
    first, again = (ib.benchmark("bcd", CHANNELS, baselines=False, out="out") for _ in range(2))
    assert "reused the saved results" in capsys.readouterr().err
    assert len(first.traces) > 5
    assert first.traces.equals(again.traces) and first.traces.equals(ib.Leaderboard.load("out").traces)
