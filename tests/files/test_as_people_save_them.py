"""Small files in the forms that researchers use. The gains come from an alternating ascent in NumPy."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import ROOT, random_links

import irsbench as ib

pytestmark = pytest.mark.usefixtures("no_report")
DATA = ROOT / "tests/data/files"
ONE, BATCH, NARROW = [207.276968], [238.328746, 291.903262], [181.029129]
B = "--channels batch.npz"
U = "--channels two_users.mat --ap-irs G:smt --irs-user Hr:sum --direct Hd:sut --convention hermitian"
SHARED_ROWS = [125.079, 33.142, 312.202, 26.511, 143.603, 43.835, 243.395, 64.758]


def words(text):
    return [
        path for word in shlex.split(text) for path in ("." in word and sorted(DATA.glob(word))) or [word]
    ]


def solved(cli, text):
    printed = cli("solve", *words(text), "--json")
    return [row["lower"] for row in json.loads(printed.out)], printed.err


def scored(cli, text):
    printed = cli("score", *words(text), "--no-baselines", "--out", "out")
    return pd.read_csv("out/results.csv")["gain"].dropna().tolist(), printed.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "gains"),
    [
        *(
            (name, ONE)
            for name in ("v73_sparse_direct.mat", "v73_sparse_G.mat", "v4.mat", "pd_noindex/*.csv")
        ),
        *((name, ONE) for name in ("printf_comma/*.csv", "julia/*.txt", "savetxt_wide/*.csv")),
        *(
            (name, NARROW)
            for name in ("re_im_columns/*.csv", "space_before_sign/*.txt", "index_no_heading/*.csv")
        ),
        *((name, BATCH) for name in ("groups.h5", "numpy_in_torch.pt", "ReIm.h5")),
        ("octave_square.h5", [63.977879]),
        ("one_column_heading/*.csv", [131.954913]),
        ("sparse_logical.mat", [47.014720]),
        ("h_empty.mat", [181.904409]),
        ("h_none.pt", [203.569590, 265.941229]),
    ],
)
def test_channels_that_need_no_options(files, gains, cli):
    assert solved(cli, files)[0][:2] == pytest.approx(gains, rel=1e-5)


@pytest.mark.parametrize(
    ("file", "convention", "gains"),
    [
        ("direct_other_name.npz", "hermitian", BATCH),
        ("h_is_irs_user.mat", "hermitian", [71.079413, 99.630992]),
        ("same_formula.mat", "plain", [246.799004, 197.723764]),
        ("buried.mat", "hermitian", [125.079170, 67.987912]),
        ("uplink_form.mat", "uplink", ONE),
        ("links_in_cell.mat", "plain", ONE),
        ("links_in_tuple.pt", "hermitian", BATCH),
    ],
)
def test_the_first_reading_offered_is_right(file, convention, gains, cli):
    offers = re.findall(r"^  (--.*)", cli("solve", DATA / file, status=2).err, re.MULTILINE)
    assert len(set(offers)) == len(offers) <= 5
    assert solved(cli, f"{file} {offers[0]} --convention {convention}")[0][:2] == pytest.approx(
        gains, rel=1e-5
    )


@pytest.mark.parametrize(
    ("files", "gains"), [("re_im_bare/*.csv", NARROW), ("samples_last.mat", [340.704967, 155.629403])]
)
def test_a_warning_gives_the_options_of_another_layout(files, gains, cli):
    (options,) = re.findall(r"warning: .* add (--.*)", solved(cli, files)[1])
    found, printed = solved(cli, f"{files} {options}")
    assert found[:2] == pytest.approx(gains, rel=1e-5)
    assert "warning" not in printed


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve object_direct.mat", "h is a MATLAB object"),
        ("solve results_only.mat", "no name looks like a link"),
        ("solve protocol4.pt", "pickle protocol 4"),
        ("solve dict.npy", "pickled objects.*numpy.savez"),
        (f"score phases_per_sample.mat {U} --first 4", "whole sample, add --phases phases:sm"),
    ],
)
def test_the_first_line_names_the_cause(command, cause, cli):
    assert re.search(f"irsbench: error: .*{cause}", cli(*words(command), status=2).err)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "gains"),
    [
        (f"phases_per_sample.mat {U}", SHARED_ROWS),
        (f"phases_per_sample.mat {U} --first 3", SHARED_ROWS[:3]),
        (f"phases_per_sample.mat {U} --first 4 --phases phases:sm", SHARED_ROWS[:4]),
        (f"phases_per_sample.mat {U} --first 4 --phases phases:um", [125.079, 25.934, 152.975, 57.247]),
        *(
            (f"{name} {B} --first 2", BATCH)
            for name in ("best.json", "phases.csv", "ph_label.csv", "title_matlab.csv")
        ),
        *(
            (f"{name} {B}", BATCH[:1])
            for name in ("ph_series.csv", "re_im_units.csv", "one_column_phases.csv")
        ),
        ("v73_sparse_theta.mat --channels one.mat --phases Theta", ONE),
    ],
)
def test_phases_reach_the_right_instances(options, gains, cli):
    assert scored(cli, options)[0] == pytest.approx(gains, abs=1e-3)


@pytest.mark.parametrize(
    ("bits", "words"), [("--notation radians", "level numbers"), ("--bits 2", "the numbers 0/1/2/3")]
)
def test_level_numbers_get_a_hint_or_are_read_as_such(bits, words, cli):
    assert words in scored(cli, f"levels.csv {B} {bits}")[1]


def test_bare_columns_of_real_and_imaginary_parts(cli):
    np.savetxt("bare.txt", np.loadtxt(DATA / "re_im_units.csv", delimiter=",", skiprows=2))
    assert scored(cli, f"bare.txt {B}")[0] == pytest.approx(BATCH[:1])


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["json", "mat", "npz"])
@pytest.mark.parametrize(
    "problem",
    ["", "--surface coupled --bits 2", "--K 2 --power-dbm 0", U.removeprefix("--channels two_users.mat")],
)
def test_what_solve_writes_is_read_with_no_options(suffix, problem, cli):
    G, h_r, h = random_links(0, 4, 4, 2)  # as many instances as elements
    links = {"G": G, "h_r": h_r, "h": h}
    if "--K" in problem or "Hr" in problem:
        links = {"G": G[:2], "Hr": h_r.reshape(2, 2, 4), "Hd": h.reshape(2, 2, 2)}
        problem += U.removeprefix("--channels two_users.mat") * ("Hr" not in problem)
    scipy.io.savemat("mine.mat", links)
    cli("solve", "mine.mat", *problem.split(), "--out", f"optimum.{suffix}")
    scored(cli, f"optimum.{suffix} --channels mine.mat {problem}")
    assert (pd.read_csv("out/results.csv")["gap"] < 2e-3).all()


def test_the_uplink_form_takes_the_phases_as_they_are(cli):
    file = scipy.io.loadmat(DATA / "uplink_form.mat")
    links = "--ap-irs H_bs --irs-user h_ue --direct d_ue --convention uplink"
    cli("solve", DATA / "uplink_form.mat", *links.split(), "--out", "optimum.npz")
    best = np.load("optimum.npz")
    received = file["H_bs"].conj().T @ np.diag(np.exp(1j * best["phases"][0])) @ file["h_ue"] + file["d_ue"]
    assert abs(best["beamformers"][0] @ received) ** 2 == pytest.approx(ONE)


def test_a_heading_of_0_above_real_channels_is_pointed_out(cli):
    for name in ("G", "h_r"):
        pd.Series([0.5, -1.25, 2.0]).to_csv(f"{name}.csv", index=False)
    assert "heading from pandas" in cli("solve", "G.csv", "h_r.csv").err


DEEPMIMO = {
    "ap_irs": "dataset{1}.basestation{2}.channel:mtu",
    "irs_user": "dataset{2}.user.channel:mu",
    "direct": "dataset{1}.user.channel:tu",
}


def test_four_axes_are_first_offered_with_subcarriers_in_every_link(cli):
    question = cli("solve", DATA / "four_axes.npz", "--subcarriers", "rows", status=2).err
    first = next(line for line in question.splitlines() if line.startswith("  --ap-irs"))
    assert first == "  --ap-irs H_bs_ris:mtu --irs-user H_ris_ue:smu --direct H_bs_ue:stu"


def test_nested_cells_hold_the_same_channels_as_four_axes():
    problem = {"convention": "plain", "objective": ib.Wideband(subcarriers=None)}
    nested = ib.load_channels(DATA / "nested_cells.mat", **DEEPMIMO, **problem)
    plain = {"ap_irs": "H_bs_ris:mtu", "irs_user": "H_ris_ue:smu", "direct": "H_bs_ue:stu"}
    assert np.allclose(
        nested.cascaded(), ib.load_channels(DATA / "four_axes.npz", **plain, **problem).cascaded()
    )


def test_a_question_lists_the_names_within_nested_cells(cli):
    question = cli("solve", DATA / "nested_cells.mat", "--subcarriers", "rows", status=2).err
    assert all(f"  {text.partition(':')[0]}: " in question for text in DEEPMIMO.values())


@pytest.mark.parametrize("phases", [None, "theta_t,theta_r"])
def test_a_star_answer_may_be_in_two_variables(phases):
    channels = ib.load_channels(
        DATA / "star_links.npz", objective=ib.SumRate(), surface=ib.Surface.star("coupled")
    )
    stored = scipy.io.loadmat(DATA / "star_answer.mat")
    board = ib.score(DATA / "star_answer.mat", channels, phases=phases, baselines=False, time_limit=0)
    expected = ib.value(channels, np.hstack([stored["theta_t"], stored["theta_r"]])[None])
    assert board.results["value"].item() == pytest.approx(expected.item(), 1e-6)


def test_an_export_for_a_star_surface_asks_for_no_radians():
    text = ib.export("s.mat", scenario="rayleigh", surface="star", M=3, Nt=2, K=2, count=2)
    assert "phases{k} is M x 2 x n" in text
    assert "radians" not in text


def test_taps_padded_with_zeros_get_no_wrong_advice(cli):
    file = DATA / "padded_taps.mat"
    reading = "--cascaded", "V:mu", "--direct", "hd:u", "--convention", "plain", "--subcarriers", 16
    quickly = "--time-limit", 0, "--no-baselines"
    assert (
        "warning" not in cli("score", file, "--phases", "config", "--channels", file, *reading, *quickly).err
    )
