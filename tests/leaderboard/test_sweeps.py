from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from my_scenario import street
from support import ROOT, random_links, sample

import irsbench as ib
from irsbench.suites import references

POWERS = {"power_dbm": [-20, 0, 20]}


def direct(channels):
    return ib.align(channels, channels.h)


@pytest.mark.slow
def test_a_sweep_draws_the_rate_and_the_gap_under_the_parameters_name(cli):
    cli(
        "run",
        "--M",
        4,
        "--Nt",
        2,
        "--count",
        3,
        "--sweep",
        "power_dbm=-20,0,20",
        "--method",
        "bcd",
        "--no-baselines",
        "--out",
        "out",
    )
    drawn = {path.stem for path in Path("out/figures").glob("*.png")}
    assert {"rate-vs-power_dbm", "gap-vs-power_dbm", "convergence-by-time", "within-0_1-percent"} <= drawn
    rows = pd.read_csv("out/results.csv")
    assert np.allclose(rows["rate"], np.log2(1 + rows["gain"] * 10 ** np.repeat([7, 9, 11], 3)))


@pytest.mark.usefixtures("no_report")
class TestWithoutFigures:
    def test_a_sweep_of_the_power_proves_once_and_runs_each_method_at_every_level(self, monkeypatch):
        calls, prove = [], references.prove
        monkeypatch.setattr(references, "prove", lambda *rest: (calls.append("proof"), prove(*rest))[1])

        def blind(channels):
            calls.append("blind")
            return direct(channels)

        def batched(channels):
            return direct(channels) * (channels.objective.power_dbm > 10)

        def asking(G, h_r, h, power):
            return np.full(len(h_r), power)

        board = ib.benchmark([blind, batched, asking], M=4, Nt=2, count=5, sweep=POWERS, baselines=False)
        assert calls == ["proof", *["blind"] * 4]  # its first call warms it up
        assert board.results.groupby("method")["gain"].nunique().to_dict() == {
            "blind": 5,
            "batched": 10,
            "asking": 15,
        }

    def test_channels_that_recur_count_once(self):
        once, thrice = (
            ib.benchmark([direct, "bcd"], M=6, Nt=2, count=9, baselines=False, sweep=s)
            for s in (None, POWERS)
        )
        assert np.allclose(once.summary()[["ci_low", "ci_high"]], thrice.summary()[["ci_low", "ci_high"]])
        assert once.compare("bcd", "direct")[2:] == pytest.approx(thrice.compare("bcd", "direct")[2:])

    def test_sizes_a_scenario_and_a_list_of_channels_are_the_same_instances(self):
        scenario = ib.get_scenario("rician", k_factor_db=9)
        boards = [
            ib.benchmark(direct, scenario, M=[4, 6], Nt=2, count=3, baselines=False),
            ib.benchmark(
                direct,
                scenario="rician(k_factor_db=9)",
                sweep={"M": np.array([4, 6])},
                Nt=2,
                count=3,
                baselines=False,
            ),
            ib.benchmark(direct, [scenario.sample(M, 2, 3) for M in (4, 6)], baselines=False),
        ]
        assert all(board.results["gain"].equals(boards[0].results["gain"]) for board in boards)

    def test_an_objectives_parameter_is_swept_on_given_channels(self, cli):
        np.savez("a.npz", **dict(zip(("G", "h_r", "h"), random_links(0, 2, 3, 2), strict=True)))
        options = ["--objective", "min-power", "--method", "random", "--no-baselines", "--out", "out"]
        cli("run", "--channels", "a.npz", "--sweep", "sinr_db=0,10", *options)
        optima = pd.read_csv("out/results.csv")["optimum"].to_numpy()
        assert np.allclose(optima[2:], 10 * optima[:2], rtol=1e-3)

    def test_a_function_is_a_scenario_in_python_in_a_suite_and_on_the_command_line(self, cli):
        Path("sub").mkdir()
        Path("sub/geo.py").write_text((ROOT / "examples/my_scenario.py").read_text())
        Path("sub/a.toml").write_text(
            'M = 4\nNt = 2\ncount = 3\nscenario = "geo.py:street"\nparameters = {distance = [20, 50]}'
        )
        options = ["--method", "eigen", "--no-baselines", "--out", "out"]
        cli(
            "run",
            "--scenario",
            "sub/geo.py:street",
            "--M",
            4,
            "--Nt",
            2,
            "--count",
            3,
            "--sweep",
            "distance=20,50",
            *options,
        )
        board = ib.benchmark(
            "eigen", street, M=4, Nt=2, count=3, sweep={"distance": [20, 50]}, baselines=False
        )
        for other in (ib.Leaderboard.load("out"), ib.benchmark("eigen", "sub/a.toml", baselines=False)):
            assert np.array_equal(other.results["rate"], board.results["rate"])
        G, h_r, h = street(4, 2, np.random.default_rng([4, 2, 0, 2]), distance=50)
        optimum = ib.certify(ib.Channels(G, h_r[0], h[0])).value.item()
        assert board.results["rate_optimum"].iloc[-1] == pytest.approx(np.log2(1 + 1e9 * optimum))
        assert board.results["draws"].nunique() == 1
        assert ib.get_scenario(street).sample(4, 2, 3, K=2).h.shape == (3, 2, 2)

    def test_an_edited_scenario_gives_other_instances(self):
        gains = []
        for factor in (1, 3):
            Path("geo.py").write_text(
                f"def flat(M, Nt, rng):\n    return rng.random((M, Nt)), [{factor}] * M"
            )
            gains.append(
                ib.benchmark("bcd", scenario="geo.py:flat", M=3, count=2, baselines=False).results["optimum"]
            )
        assert np.allclose(gains[1], 9 * gains[0])

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"sweep": {"powr": [1]}}, "unknown yu2020 parameter 'powr'"),
            ({"sweep": {"power_dbm": []}}, "empty list"),
            ({"sweep": {"M": [2]}, "M": 3}, "both swept and set"),
            ({"MM": 3}, "unknown argument 'MM'"),
            ({"suite": sample(2, 2), "sweep": {"exponent": [2]}}, "exponent does not apply"),
            ({"suite": sample(2, 2), "M": 4}, "does not apply to given channels"),
            ({"scenario": lambda M: 0}, "lacks an argument"),
            ({"scenario": lambda M, Nt, rng: 1 / 0}, r"ZeroDivisionError.*test_sweeps.py, line"),
            (
                {"scenario": lambda M, Nt, rng: (np.ones((2, 2)), np.ones(2))},
                r"gave \(M, Nt, K\) = \(2, 2, 1\)",
            ),
            ({"scenario": lambda M, Nt, rng: 0, "K": 2}, "draws one user"),
            ({"scenario": street, "sweep": {"height": [1]}}, "unknown parameter of the scenario 'height'"),
            ({"scenario": "absent.py:f"}, "does not exist"),
            ({"budget_ms": -1}, "budget must be a positive"),
        ],
    )
    def test_mistakes_are_named(self, options, message):
        with pytest.raises(ib.InputError, match=message):
            ib.benchmark(direct, **options)
