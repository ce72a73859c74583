"""Nobody can publish a win over a baseline that was held back, or over a reference that was."""

from pathlib import Path

import numpy as np
import pytest
import torch
from support import user_links

import irsbench as ib
from irsbench.leaderboard.report import point_plots

SMALL = {"scenario": "rayleigh(power_dbm=20)", "M": 6, "Nt": 2, "K": 2, "count": 3, "time_limit": 0}


def nothing(channels):
    return torch.zeros(len(channels), channels.M)


@pytest.mark.slow
def test_a_report_states_the_options_and_the_share_at_a_limit(monkeypatch):
    drawn, line = {}, point_plots.line

    def watched(axes, name, x, y, **look):
        if look.get("drawstyle") == "steps-post":
            drawn.setdefault(name, x)
        line(axes, name, x, y, **look)

    monkeypatch.setattr(point_plots, "line", watched)
    methods = {"cut": ib.get_method("fp(iterations=7, start=random)"), "whole": "zf", "mine": nothing}
    board = ib.benchmark(methods, baselines=False, out="out", **SMALL)
    assert board.results.groupby("method")["stopped"].first().to_dict() == {
        "cut": "limit",
        "whole": "converged",
        "mine": "",
    }
    assert board.summary().set_index("method")["limit_share"].dropna().to_dict() == {"cut": 1, "whole": 0}
    assert "before converging: cut on 3 instances" in repr(board)
    for page in ("report.md", "report.html"):
        text = Path("out", page).read_text(encoding="utf-8").replace("\\", "")
        assert "iterations=7, tolerance=1e-07, start=random, seed=0" in text
        assert "iterations=10000, tolerance=1e-07, start=zeros, seed=0" in text
        assert "power_dbm = 20; noise_dbm = 0" in text
    assert 7 <= drawn["cut"][-1] < 7.5 < drawn["whole"][-1]


@pytest.mark.usefixtures("no_report")
class TestWithoutFigures:
    def test_any_method_can_say_why_it_stopped(self):
        def batched(channels):
            return ib.Outcome(nothing(channels), [True, False, True])

        def each(G, h_r, h):
            yield ib.Outcome(np.zeros(len(G)), False)

        board = ib.benchmark([batched, each, "rounded:fp(iterations=2)"], baselines=False, bits=1, **SMALL)
        assert board.results["stopped"].tolist() == ["converged", "limit", "converged", *["limit"] * 6]

    def test_the_beams_of_phases_alone_take_time(self, monkeypatch):
        now, best_beams = [0.0], ib.best_beams

        def slow_beams(channels, phases):
            now[0] += 0.002 * len(channels)
            return best_beams(channels, phases)

        def yielding(channels):
            yield nothing(channels)

        def own_beams(channels):
            return nothing(channels), torch.ones(len(channels), 2, 2)

        monkeypatch.setattr(
            "irsbench.running.meters.time", type("Clock", (), {"perf_counter": lambda: now[0]})
        )
        monkeypatch.setattr("irsbench.running.calls.best_beams", slow_beams)
        methods = [nothing, yielding, own_beams]
        assert np.allclose(
            ib.benchmark(methods, baselines=False, **SMALL).results["seconds"], [0.002] * 6 + [0] * 3
        )
        late = ib.benchmark(methods, baselines=False, budget_ms=1, **SMALL).results
        assert late["status"].tolist() == ["failed"] * 6 + ["ok"] * 3

    @pytest.mark.slow
    def test_the_best_known_value_does_not_depend_on_the_clock(self):
        options = {
            "scenario": "rayleigh(power_dbm=-20)",
            "M": 40,
            "Nt": 8,
            "K": 4,
            "count": 2,
            "baselines": False,
        }
        hurried, patient = (ib.benchmark("random", time_limit=limit, **options).results for limit in (0, 0.5))
        assert np.allclose(hurried["optimum"], patient["optimum"], rtol=1e-7)
        board = ib.benchmark(["multistart", "joint-cg", "fp", "zf"], time_limit=0, **options)
        assert np.allclose(board.results["optimum"][:2], hurried["optimum"], rtol=1e-7)
        assert (board.results["gap"] >= 0).all() and not board.records

    def test_a_default_noise_that_cannot_be_meant_is_pointed_out(self, cli, recwarn):
        G, h_r, h = user_links(0, 2, 3, 2, 2)
        np.savez("far.npz", G=1e-3 * G, h_r=1e-3 * h_r, h=1e-6 * h)
        solve = ["solve", "far.npz", "--objective", "sum-rate"]
        assert all(words in cli(*solve).err for words in ("default noise of 0 dBm", "noise_dbm = 0"))
        printed = cli(*solve, "--noise-dbm", -110).err
        assert "default noise" not in printed and "power_dbm = 10; noise_dbm = -110" in printed
        with pytest.warns(UserWarning, match="default noise"):
            ib.benchmark(
                "random", ib.load_channels("far.npz", objective=ib.SumRate()), baselines=False, time_limit=0
            )


def test_the_rate_takes_the_levels_of_the_channels():
    channels = ib.get_scenario("rayleigh", power_dbm=3).sample(4, 2, 2)
    expected = (1 + 10**0.3 * ib.gain(channels, nothing(channels))).log2()
    assert torch.allclose(ib.rate(channels, nothing(channels)), expected)
