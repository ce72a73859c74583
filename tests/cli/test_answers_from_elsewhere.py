"""Files of answers: which channels they answer, their beams, their times and their iterates."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from support import ROOT

import irsbench as ib

pytestmark = pytest.mark.usefixtures("no_report")
DATA = ROOT / "tests/data/answers-and-tables"
SUITE = {"scenario": "rayleigh", "M": 6, "Nt": 2, "count": 3}


def scored(cli, name, *options, channels="users.npz", status=0):
    problem = ["--channels", DATA / channels, "--objective", "sum-rate", "--time-limit", 0]
    return cli("score", DATA / name, *problem, "--no-baselines", "--out", "out", *options, status=status)


def mean_value():
    return ib.Leaderboard.load("out").results["value"].mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "channels", "rate", "warning"),
    [
        ("beams_ok.mat", "users.npz", 12.766, None),
        ("beams_named_W.mat", "users.npz", 12.766, None),
        ("beams_squeezed.mat", "user1.npz", 8.562, None),
        ("beams_watts.mat", "users.npz", 0.446, "power unused"),
        ("beams_transposed.mat", "users.npz", 4.746, "transposed beams"),
    ],
)
def test_beams_are_scored_as_given_and_a_slip_is_named(name, channels, rate, warning, cli):
    printed = scored(cli, name, channels=channels)
    assert mean_value() == pytest.approx(rate, abs=6e-4)
    assert warning in printed.err if warning else "warning" not in printed.err


def test_an_option_names_the_beams_or_leaves_them_out(cli):
    stored = scipy.io.loadmat(DATA / "beams_named_W.mat")
    path = Path("odd.mat").resolve()
    scipy.io.savemat(path, {"theta": stored["theta"], "mine": stored["W"]})
    assert "add --beams mine" in scored(cli, path).err
    with_best_beams = mean_value()
    scored(cli, path, "--beams", "mine")
    assert mean_value() == pytest.approx(12.766, abs=6e-4)
    assert "warning" not in scored(cli, path, "--beams", "none").err
    assert mean_value() == with_best_beams > 14


def test_beams_for_some_instances_only_are_refused(cli):
    assert "beams for 1 of 3 instances" in scored(cli, "beams_last_only.mat", status=2).err


def test_one_poor_answer_gets_no_hint_by_chance(cli):
    printed = cli(
        "score", DATA / "one_phases.csv", "--channels", DATA / "ch.npz", "--no-baselines", "--out", "out"
    )
    assert mean_value() == pytest.approx(12.520579)
    assert "negated" not in printed.err + printed.out


def test_answers_saved_beside_an_export_are_tied_to_its_channels():
    ib.export("suite.npz", seed=7, **SUITE)
    np.savez("answer.npz", phases_0=np.zeros((3, 6)), **np.load("suite.npz"))
    assert len(ib.score("answer.npz", None, seed=7, baselines=False, **SUITE).results) == 3
    with pytest.raises(ib.InputError, match="answers other channels"):
        ib.score("answer.npz", None, baselines=False, **SUITE)


def test_times_and_iterates_from_elsewhere_make_a_curve():
    phases = np.random.default_rng(0).uniform(0, 6, (3, 4, 6))
    phases[0, 2:] = np.nan  # this instance stopped after two iterations
    seconds = np.tile([0.1, 0.2, 0.3, 0.4], (3, 1))
    np.savez("steps.npz", phases_0=phases, seconds_0=seconds)
    board = ib.score("steps.npz", None, baselines=False, **SUITE)
    channels = ib.get_scenario("rayleigh").sample(6, 2, 3)
    assert np.allclose(board.results["value"], ib.gain(channels, phases[[0, 1, 2], [1, 3, 3]]))
    assert board.results["seconds"].tolist() == [0.2, 0.4, 0.4]
    last = board.traces[board.traces["instance"] == 2]
    assert np.allclose(last["value"], ib.gain(channels[[2] * 4], phases[2]))
    assert np.allclose(last["seconds"], seconds[2])
    assert "measured elsewhere" in repr(board)


def test_the_documented_layout_is_not_ambiguous_when_it_is_square():
    phases = np.random.default_rng(0).uniform(0, 6, (6, 6))
    np.savez("square.npz", phases_0=phases)
    board = ib.score("square.npz", None, baselines=False, **SUITE | {"count": 6})
    assert np.allclose(board.results["value"], ib.gain(ib.get_scenario("rayleigh").sample(6, 2, 6), phases))


def test_clear_names_decide_the_first_reading(cli):
    offered = cli("solve", DATA / "copies.mat", status=2).err
    first = next(line for line in offered.splitlines() if line.startswith("  --ap-irs")).split()
    assert first == ["--ap-irs", "G_all:mts", "--irs-user", "hrc_all:ms", "--direct", "none"]
    assert "115.51047" in cli("solve", DATA / "copies.mat", *first, "--convention", "uplink").out
    assert "no channels here" in cli("solve", DATA / "no_channels.mat", status=2).err


@pytest.mark.parametrize("heading", ["PK phase", "MATLAB phases", "BZh", "PAR1"])
def test_text_that_starts_like_a_binary_format_is_text(heading):
    Path("phases.csv").write_text("\n".join([heading, *"012345"]))
    board = ib.score("phases.csv", None, baselines=False, **SUITE | {"count": 1})
    expected = ib.gain(ib.get_scenario("rayleigh").sample(6, 2, 1), np.arange(6.0)[None])
    assert np.allclose(board.results["value"], expected)
