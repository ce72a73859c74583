"""Whatever was released keeps working. Add to the interface freely, but never edit the stored copies."""

import json
import shutil
import warnings

import interface
import numpy as np
import pandas as pd
import pytest
from support import ROOT, sample

import irsbench as ib

FORMAT_2 = ROOT / "tests/data/format-2"
FORMAT_3 = ROOT / "tests/data/format-3"
FORMAT_4 = ROOT / "tests/data/format-4"
RELEASES = [json.loads((ROOT / f"tests/data/format-{k}/interface.json").read_text()) for k in (1, 2, 3, 4)]
TODAY = interface.describe()
RELEASES[0]["flags"]["report ARGUMENT"][1] = "+"
RELEASES[0]["flags"]["solve --tol"][2] = "None"
DEFAULTS_THAT_CHANGED = {
    "certify": ["tol"],  # by the objective; `test_attributes_of_instances` finds it as it was
    "benchmark": ["suite"],  # still `quick`, unless sizes are given
    "rate": ["power_dbm", "noise_dbm"],  # those of the channels, which by default are as they were
    "method sca": ["tolerance"],  # it follows M
    "method bcd": ["tolerance"],
}
LIMITS_THAT_WERE_RAISED = {"method genetic": ["iterations", "patience"], "method star-wmmse": ["iterations"]}


def without_changed_defaults(release, name, parameters):
    """Limits of iterations were raised where they held a baseline back: after format 2, all of them."""
    changed = LIMITS_THAT_WERE_RAISED.get(name, [])
    if release < 2:
        changed = changed + DEFAULTS_THAT_CHANGED.get(name, []) + ["iterations"] * name.startswith("method ")
    return [[p[0], p[1], "some" if p[0] in changed and p[2] else p[2]] for p in parameters]


@pytest.mark.parametrize(
    ("release", "name"), [(k, name) for k, released in enumerate(RELEASES) for name in released["names"]]
)
def test_every_released_call_still_binds(release, name):
    released = RELEASES[release]["names"][name] or []
    today = TODAY["names"][name] or []
    released = without_changed_defaults(release, name, released)
    today = without_changed_defaults(release, name, today)
    positional = [parameter for parameter in released if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert [p[0] for p in today[: len(positional)]] == [p[0] for p in positional]
    loosened = [[name, kind, None] for name, kind, _ in today]  # what was required may have got a default
    assert [parameter for parameter in released if parameter not in today + loosened] == []
    added = [parameter for parameter in today if parameter not in released]
    assert all(default is not None or kind.startswith("VAR_") for _, kind, default in added)


@pytest.mark.parametrize("released", RELEASES)
def test_every_released_flag_is_parsed_as_it_was(released):
    assert {flag: TODAY["flags"].get(flag) for flag in released["flags"]} == released["flags"]


def test_attributes_of_instances():
    channels = sample(3, 2, 2).with_bits(1)
    assert (channels.G.shape, channels.h_r.shape, channels.h.shape) == ((2, 3, 2), (2, 3), (2, 2))
    assert channels.bits == 1
    channels.bits = None
    best = ib.certify(channels, history=True)
    assert best.lower.equal(ib.certify(sample(3, 2, 2)).lower)
    assert all(hasattr(best, name) for released in RELEASES for name in released["Certificate"])
    assert best.tol == 1e-5
    assert best.history._fields[:4] == ("seconds", "nodes", "lower", "upper")
    assert ib.relax(channels)._fields == ("upper", "factor")
    assert ib.rate(channels, best.phases).equal(ib.rate(channels, best.phases, 10, -90))


def test_attributes_of_surfaces():
    ideal, coupled, listed = ib.Surface(), ib.Surface.coupled(0.3).with_bits(2), ib.Surface(states=[1, 0.5j])
    assert all(isinstance(surface, ib.Surface) for surface in (ideal, coupled, listed))
    assert [surface.bits for surface in (ideal, coupled, listed)] == [None, 2, None]
    assert (ideal.curve.name, coupled.curve.beta_min, listed.curve) == ("ideal", 0.3, None)
    assert (repr(ideal), coupled.label) == ("Surface(ideal)", "coupled(0.3, 1.6, 1.35)")
    assert ib.Surface.described(listed.describe()) == listed != ideal


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prefix", "objective"), [("", ib.Gain()), ("", ib.SumRate()), ("min-power ", ib.MinPower())]
)
def test_released_columns_keep_their_places(prefix, objective):
    ib.benchmark(
        "random", ib.get_scenario("rayleigh").sample(2, 2, 2, objective=objective), baselines=False, out="out"
    )
    for name in ("results.csv", "summary.csv"):
        columns = list(pd.read_csv(f"out/{name}").columns)
        for released in (RELEASES[0][name], RELEASES[1][prefix + name]):
            assert columns[: len(released)] == released


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sum-rate", "min-power"])
def test_boards_of_format_2_open_whole_and_are_saved_again(name):
    board, stored = ib.Leaderboard.load(FORMAT_2 / name), pd.read_csv(FORMAT_2 / name / "results.csv")
    numbers = stored.select_dtypes("number").drop(columns="reason")
    assert np.allclose(board.results[numbers.columns], numbers, rtol=1e-14, equal_nan=True)
    assert (len(board.traces) > 0, board.measure.maximised) == (True, name == "sum-rate")
    assert ("Record: zf(iterations=8)" in repr(board)) == bool(board.records) == (name == "sum-rate")
    board.save("again")
    assert ib.Leaderboard.load("again").results.equals(board.results)


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("answer", ["optimum.mat", "optimum.npz", "optimum.json"])
@pytest.mark.parametrize("export", ["export.mat", "export.npz"])
def test_exports_and_optima_of_format_2_still_agree(export, answer):
    channels = ib.load_channels(FORMAT_2 / export)
    assert channels.objective == ib.SumRate(weights=[1, 0.5])
    assert (ib.score(FORMAT_2 / answer, channels, baselines=False).results["gap"] < 1e-3).all()


def test_surfaces_of_format_2_are_read():
    assert ib.load_channels(FORMAT_2 / "coupled.npz").surface == ib.Surface.coupled(0.3).with_bits(2)
    listed = ib.load_channels(FORMAT_2 / "states.mat")
    assert (len(listed.surface.states), listed.objective) == (2, ib.MinPower([3, 6]))


def test_a_cache_of_format_2_is_used_where_it_is_proved(monkeypatch):
    shutil.copytree(FORMAT_2 / "cache", "cache")
    monkeypatch.setenv("IRSBENCH_CACHE", "cache")
    monkeypatch.setattr("irsbench.suites.references.prove", lambda *_: pytest.fail("it was proved again"))
    board = ib.benchmark("random", scenario="rayleigh", M=3, Nt=2, K=2, count=2, sinr_db=5, baselines=False)
    assert board.record["suite"]["key"] == ib.Leaderboard.load(FORMAT_2 / "min-power").record["suite"]["key"]


SMALL = {"scenario": "rayleigh", "M": 4, "Nt": 2, "count": 2, "baselines": False}
STORED_BOARDS = {  # by the format and the folder, what made each
    (3, "gain"): {"methods": ["bcd(iterations=3)", "random"], "bits": 1, "repeats": 2},
    (3, "capacity"): {"methods": "projection", "Nr": 2, "surface": "connected(group=2)"},
    (3, "max-min"): {
        "methods": "random",
        "K": 2,
        "objective": "max-min",
        "surface": "coupled",
        "time_limit": 0,
    },
    (3, "pilots"): {"methods": "best-pilot", "K": 2, "csi": "pilots(length=4)", "time_limit": 0},
    (4, "star"): {"methods": "halves", "K": 2, "surface": "star(coupled)", "keep_answers": True},
    (4, "wideband"): {
        "methods": "strongest-tap",
        "scenario": "rayleigh-taps",
        "K": 2,
        "objective": "wideband(subcarriers=4)",
    },
    (4, "coupling"): {"methods": "unaware:multistart", "scenario": "nerini2025", "bits": 1},
    (4, "probes"): {"methods": "greedy", "bits": 1, "csi": "probes(budget=8)"},
    (4, "estimates"): {"methods": "ls", "csi": "pilots(length=6, patterns=dft)"},
    (4, "floor"): {"methods": "random", "K": 2, "min_rate": 1},
}


@pytest.mark.parametrize(("version", "name"), STORED_BOARDS)
def test_stored_boards_open_whole_and_give_their_summaries(version, name):
    folder = ROOT / f"tests/data/format-{version}" / name
    board = ib.Leaderboard.load(folder)
    for file, today in (("results.csv", board.results), ("summary.csv", board.summary(by_point=True))):
        stored = pd.read_csv(folder / file)
        assert list(today.columns[: stored.shape[1]]) == RELEASES[version - 1][f"{name} {file}"]
        numbers = [column for column in stored if today[column].dtype.kind in "if"]
        if "seconds_to_target" in numbers:  # it was a median, and is now the expected time
            numbers.remove("seconds_to_target")
        assert np.allclose(today[numbers], stored[numbers], rtol=1e-12, equal_nan=True)


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(("version", "name"), STORED_BOARDS)
def test_a_stored_run_is_repeated_into_its_folder_from_its_cache(version, name, monkeypatch):
    release = ROOT / f"tests/data/format-{version}"
    shutil.copytree(release / "cache", "cache")
    shutil.copytree(release / name, "out")
    monkeypatch.setenv("IRSBENCH_CACHE", "cache")
    monkeypatch.setattr("irsbench.suites.references.prove", lambda *_: pytest.fail("it was proved again"))
    stored = ib.Leaderboard.load("out").results
    arguments = SMALL | STORED_BOARDS[version, name]
    if version == 4:
        arguments["time_limit"] = 0
    today = ib.benchmark(out="out", **arguments).results
    assert list(today.columns[: stored.shape[1]]) == list(stored.columns)
    assert np.allclose(today[["value", "optimum", "bound"]], stored[["value", "optimum", "bound"]], rtol=1e-7)


def test_kept_answers_of_format_4_reach_their_values():
    board = ib.Leaderboard.load(FORMAT_4 / "star")
    channels = ib.get_scenario("rayleigh").sample(4, 2, 2, K=2, surface=ib.Surface.star("coupled"))
    assert np.allclose(ib.value(channels, *board.answers("halves")), board.results["value"], rtol=1e-12)


NEIGHBOURS = 0.2 * (np.eye(4, k=1) + np.eye(4, k=-1))
EXPORTS_OF_FORMAT_4 = {
    "multiport": (ib.Gain(noise_dbm=0), ib.Surface.multiport(NEIGHBOURS, states=[0.9, -0.8j])),
    "star": (ib.SumRate(), ib.Surface.star("switch")),
    "taps": (ib.Wideband(subcarriers=4), ib.Surface()),
}


@pytest.mark.parametrize(("export", "answer"), [("mat", "mat"), ("npz", "npz"), ("npz", "json")])
@pytest.mark.parametrize("name", EXPORTS_OF_FORMAT_4)
def test_exports_and_optima_of_format_4_still_agree(name, export, answer):
    channels = ib.load_channels(FORMAT_4 / f"{name}.{export}")
    assert (channels.objective, channels.surface) == EXPORTS_OF_FORMAT_4[name]
    board = ib.score(FORMAT_4 / f"{name}-optimum.{answer}", channels, baselines=False, time_limit=0)
    assert np.allclose(board.results["value"], np.load(FORMAT_4 / f"{name}-optimum.npz")["value"], rtol=1e-3)


def test_dipoles_of_format_4_are_read():
    assert ib.load_channels(FORMAT_4 / "dipoles.npz").surface == ib.Surface.dipoles(0.25).with_bits(2)


@pytest.mark.parametrize("name", ["extras.mat", "extras.npz"])
def test_extras_and_minimum_rates_of_format_4_are_read(name):
    channels = ib.load_channels(FORMAT_4 / name)
    assert channels.extras["target"].tolist() == [[0, 1, 2], [3, 4, 5]]
    assert channels.objective == ib.SumRate(min_rate=[1, 0.5])


def test_a_pool_of_format_4_is_a_scenario_with_taps():
    pool = ib.get_scenario(str(FORMAT_4 / "pool.npz"))
    assert (pool.power_dbm, pool.noise_dbm) == (30, -92)
    assert pool.sample(4, 2, objective=ib.Wideband(8)).K == 3


@pytest.mark.parametrize("answer", ["optimum.mat", "optimum.npz", "optimum.json"])
@pytest.mark.parametrize("export", ["export.mat", "export.npz"])
def test_exports_and_optima_of_format_3_still_agree(export, answer):
    channels = ib.load_channels(FORMAT_3 / export)
    assert (channels.objective, channels.surface) == (ib.Capacity(), ib.Surface.connected(2, symmetric=True))
    board = ib.score(FORMAT_3 / answer, channels, baselines=False, time_limit=0)
    assert np.allclose(board.results["value"], np.load(FORMAT_3 / "optimum.npz")["value"], rtol=1e-9)


def test_surfaces_and_estimates_of_format_3_are_read():
    coupled = ib.load_channels(FORMAT_3 / "coupled.npz")
    assert (coupled.surface, coupled.objective) == (ib.Surface.coupled(alpha=2), ib.MaxMin())
    scenario = ib.get_scenario("rayleigh")
    shown = ib.Pilots(4).observe(scenario.sample(4, 2, 2, K=2), scenario=scenario)
    for name in ("pilots.mat", "pilots.npz"):
        with pytest.warns(UserWarning, match="holds estimates"):
            assert np.allclose(ib.load_channels(FORMAT_3 / name).cascaded(), shown.cascaded(), rtol=1e-9)


OLD_LIBRARIES = FORMAT_3 / "old-libraries"  # written with NumPy 2.0 and pandas 2.2


def test_files_with_the_stray_member_of_numpy_2_0_are_read(cli):
    assert "proved" in cli("check", OLD_LIBRARIES / "proof.npz").out
    channels = ib.load_channels(OLD_LIBRARIES / "export.npz")
    assert ib.score(OLD_LIBRARIES / "optimum.npz", channels, baselines=False).results["gap"].item() < 1e-5


@pytest.mark.slow
def test_a_report_that_pandas_2_spoilt_is_pointed_out_and_mended(cli):
    def intervals_hold():
        table = pd.read_csv("results/old/summary.csv")
        return table["mean_gap"].between(table["ci_low"], table["ci_high"]).all()

    shutil.copytree(OLD_LIBRARIES / "board", "results/old")
    results = pd.read_csv("results/old/results.csv", dtype=str)
    assert not intervals_hold()
    with pytest.warns(UserWarning, match="irsbench report results.old"):
        ib.Leaderboard.load("results/old")
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr("irsbench.leaderboard.report.pages.write_report", lambda *_: None)
        assert "pandas 2" in cli("run", "--M", 2, "--count", 1, "--method", "random", "--no-baselines").err
    assert "pandas 2" not in cli("report", "results/old").err
    assert intervals_hold() and pd.read_csv("results/old/results.csv", dtype=str)[results.columns].equals(
        results
    )
    with warnings.catch_warnings(action="error"):
        ib.Leaderboard.load("results/old")
