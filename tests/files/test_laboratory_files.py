"""State numbers, grids, tables of states and unusual names, as other people's files have them."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import ROOT

import irsbench as ib

pytestmark = pytest.mark.usefixtures("no_report")
DATA = ROOT / "tests/data/laboratories"
CHANNELS = DATA / "channels.npz"
OPTIMA = [61.352784, 91.135392]  # with 1 bit, by brute force


def solved(cli, *arguments):
    return [row["lower"] for row in json.loads(cli("solve", *arguments, "--json").out)]


def score(cli, file, *options, status=0):
    return cli(
        "score", file, "--channels", CHANNELS, "--no-baselines", "--out", "out", *options, status=status
    )


def scored(cli, file, *options):
    score(cli, file, *options)
    return pd.read_csv("out/results.csv")["gain"].tolist()


@pytest.mark.parametrize("file", ["states_01.mat", "states_12.mat"])
def test_state_numbers_begin_at_0_or_at_1(cli, file):
    assert scored(cli, DATA / file, "--bits", 1) == pytest.approx(OPTIMA)


def test_state_numbers_that_could_begin_at_either_are_asked_about(cli):
    file = DATA / "states_12.mat"
    assert "--notation=0/1/2/3\n  --notation=1/2/3/4" in score(cli, file, "--bits", 2, status=2).err
    numbers = next(array for name, array in scipy.io.loadmat(file).items() if not name.startswith("_"))
    scipy.io.savemat("radians.mat", {"phases": (numbers - 1.0) * np.pi / 2})
    by_numbers = scored(cli, file, "--bits", 2, "--states", 1)
    assert by_numbers == pytest.approx(
        scored(cli, "radians.mat", "--bits", 2, "--out", "out", "--name", "states_12")
    )


def test_whole_numbers_on_a_continuous_surface_are_asked_about(cli):
    assert "--notation=1/2" in score(cli, DATA / "states_12.mat", status=2).err
    assert scored(cli, DATA / "states_12.mat", "--notation=1/2") == pytest.approx(OPTIMA)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--states", 1], "needs a discrete surface"),
        (["--bits", 1, "--states", 0], "state numbers 0/1, and has 2"),
        (["--bits", 1, "--states", 2], "number of the first state"),
        (["--bits", 1, "--states", 1, "--degrees"], "cannot both"),
        (["--bits", 1, "--grid", "spiral"], "order of a grid"),
    ],
)
def test_options_that_do_not_fit_are_refused(cli, options, cause):
    assert cause in score(cli, DATA / "states_12.mat", *options, status=2).err


def test_a_grid_needs_the_order_of_its_elements(cli):
    assert "--grid rows" in score(cli, DATA / "grid.mat", "--bits", 1, status=2).err
    assert scored(cli, DATA / "grid.mat", "--bits", 1, "--grid", "rows") == pytest.approx(OPTIMA)


def test_a_grid_may_be_numbered_by_columns(cli):
    grid = next(
        array for name, array in scipy.io.loadmat(DATA / "grid.mat").items() if not name.startswith("_")
    )
    np.savez("turned.npz", phases=grid.swapaxes(1, 2))
    assert scored(cli, "turned.npz", "--bits", 1, "--grid", "columns") == pytest.approx(OPTIMA)


@pytest.mark.parametrize(
    ("table", "gains"),
    [
        ("one_bit_hash.csv", OPTIMA),
        ("real_states.mat", OPTIMA),
        ("two_frequencies.csv:3.5GHz", OPTIMA),
        ("total_row.csv", [22.347231, 17.000972]),
    ],
)
def test_tables_of_states(cli, table, gains):
    assert solved(cli, CHANNELS, "--surface", DATA / table) == pytest.approx(gains)


def test_the_user_picks_among_the_frequencies_of_a_table(cli):
    assert "3.5" in cli("solve", CHANNELS, "--surface", DATA / "two_frequencies.csv", status=2).err


def test_a_row_without_a_frequency_is_not_dropped(cli, tmp_path):
    (tmp_path / "t.csv").write_text("freq_GHz,phase_deg\n3.5,0\n3.5,120\nNaN,240\n")
    assert "line 4: the frequency" in cli("solve", CHANNELS, "--surface", "t.csv:3.5GHz", status=2).err


def test_a_summary_is_named_in_any_column(tmp_path):
    (tmp_path / "t.csv").write_text("amplitude_dB,phase_deg,state\n0,0,off\n0,180,on\n0,90,Mean\n")
    assert len(ib.load_surface("t.csv").states) == 2


def test_a_last_row_that_is_the_sum_of_the_others_is_asked_about(cli, tmp_path):
    (tmp_path / "t.csv").write_text("state,amplitude,phase_deg\n0,0.4,10\n1,0.5,170\nall,0.9,180\n")
    assert "may be a summary" in cli("solve", CHANNELS, "--surface", "t.csv", status=2).err


def first_offer(cli, file):
    lines = cli("solve", file, status=2).err.splitlines()
    return next(line for line in lines if line.startswith("  --")).strip()


def test_names_in_camel_case(cli):
    options = first_offer(cli, DATA / "camel_case.mat")
    assert options == "--cascaded cascadedChannel:m --direct directChannel"
    assert solved(cli, DATA / "camel_case.mat", *options.split(), "--convention", "plain") == pytest.approx(
        [10.727969]
    )


def test_the_documented_layout_of_simris(cli):
    assert first_offer(cli, DATA / "simris.mat") == "--ap-irs H:mts --irs-user G:ums --direct D:uts"


@pytest.mark.parametrize(
    "names",
    [
        ("channel_bs_irs", "channel_irs_user", "channel_bs_user"),
        ("channelBsRis", "channelRisUe", "channelBsUe"),
        ("tx2ris", "ris2rx", "directLink"),
    ],
)
def test_names_that_spell_out_both_ends(cli, names):
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=(4, 4, 5)) + 1j * rng.normal(size=(4, 4, 5)) for _ in names]  # no shape tells
    scipy.io.savemat("ends.mat", dict(reversed(list(zip(names, arrays, strict=True)))))
    assert [word.partition(":")[0] for word in first_offer(cli, "ends.mat").split()[1::2]] == list(names)
