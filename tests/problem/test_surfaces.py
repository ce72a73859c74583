from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import enumerated, gaussian, random_links, sample

import irsbench as ib
from irsbench.files.readings.surface_tables import get_surface
from irsbench.methods.standing import baselines_for
from irsbench.suites.catalogue import load_suite

pytestmark = pytest.mark.usefixtures("no_report")
PAIR = [10 ** (-5.2 / 20), 10 ** (-4.8 / 20) * np.exp(1j * np.radians(92))]
SURFACES = [
    ib.Surface.coupled(),
    ib.Surface.coupled().with_bits(2),
    ib.Surface(PAIR),
    ib.Surface([0, 1, 0.5j]),
]


def reasons(method, surface):
    channels = sample(3, 1, 2, surface=surface)
    return ib.benchmark({"it": method}, channels, baselines=False).results


def test_the_coupled_model_is_differentiable():
    links, theta = random_links(0, 2, 3, 2), torch.rand(2, 3, dtype=torch.float64, requires_grad=True)
    channels = ib.Channels(*links, surface=ib.Surface.coupled(0.3, 2, 1))
    beta = 0.7 * ((theta.detach() - 1).sin() / 2 + 0.5).numpy() ** 2 + 0.3
    assert torch.allclose(
        ib.value(channels, theta), ib.gain(ib.Channels(links[0], beta * links[1], links[2]), theta)
    )
    assert torch.autograd.gradcheck(lambda x: ib.value(channels, x), theta)


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_align_is_exact_for_any_states(seed, count):
    states = gaussian(np.random.default_rng(seed), count) / 9
    channels = ib.Channels(*random_links(seed, 3, 5, 1), surface=ib.Surface(states))
    assert np.allclose(ib.gain(channels, ib.align(channels, np.ones(1))), enumerated(channels, states))


@pytest.mark.parametrize(
    ("surface", "answer", "reason"),
    [
        (ib.Surface(PAIR), np.array(PAIR)[[0, 1, 1]], ""),
        (ib.Surface(PAIR), np.radians([0, 92, 452]), ""),
        (ib.Surface(PAIR), np.radians([0, 90, 92]), "belongs to no state"),
        (ib.Surface(PAIR), np.exp(1j * np.radians([0, 92, 92])), "off the surface"),
        (ib.Surface([0, 1]), np.array([0, 1, 1]), ""),
        (ib.Surface([0.5, 1, -1]), np.array([0, np.pi, 0]), "several states"),
        (ib.Surface.coupled(), np.array([0.1, 2, 3]), ""),
        (ib.Surface.coupled(), np.exp([0.1j, 2j, 3j]), "off the surface"),
        (ib.Surface.coupled().with_bits(1), np.array([0.1, 2, 3]), "off the grid"),
    ],
)
def test_an_answer_is_checked_against_the_surface(surface, answer, reason):
    found = reasons(lambda G, h_r, h: answer, surface)["reason"]
    assert found.str.contains(reason).all() if reason else not found.any()


def test_a_function_gets_the_states():
    assert not reasons(lambda G, h_r, h, states: states[[1, 0, 1]], ib.Surface(PAIR))["reason"].any()


@pytest.mark.slow
@pytest.mark.parametrize("surface", SURFACES)
def test_the_baselines_respect_the_surface(surface):
    for name in baselines_for(ib.Gain(), [surface]):
        method = ib.get_method(name, **({} if name.endswith(("random", "eigen")) else {"iterations": 5}))
        ib.check_method(method, deterministic=name != "random", surface=surface)
    board = ib.benchmark(suite=sample(12, 2, 12, surface=surface))
    gaps = board.summary().set_index("method")["mean_gap"]
    assert gaps["multistart"] < 2e-3 < gaps["rounded:multistart"] < gaps["random"]
    assert gaps["multistart"] <= min(gaps["bcd"], gaps["alternating"])
    assert np.allclose(
        board.results["optimum_continuous"][:12], ib.certify(sample(12, 2, 12)).value, rtol=1e-5
    )
    assert "(ideal surface)" in repr(board)


@pytest.mark.slow
@pytest.mark.parametrize("surface", SURFACES[::2])
@pytest.mark.parametrize("objective", [ib.SumRate(0), ib.MinPower(0)])
def test_the_baselines_for_several_users_respect_it_too(surface, objective):
    channels = ib.get_scenario("rayleigh").sample(3, 2, 1, K=2, objective=objective, surface=surface)
    names = [f"{name}(iterations=3)" for name in set(baselines_for(objective, [surface])) - {"random"}]
    assert not ib.benchmark([*names, "random"], channels, baselines=False).results["reason"].any()


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("amplitude_dB,phase_deg\n-5.2,0\n-4.8,92\n", ""),
        ("Measured at 5.875 GHz\nState;Phase [°];|S11| (dB)\nOFF;0;-5,2\nON;92;-4,8\n", ""),
        ("bias\tloss\tangle\nV\tdB\tdegrees\n0\t5.2\t0\n3.3\t4.8\t92\n", ""),
        ("magnitude,phase\n-5.2,0\n-4.8,92\n", ":dB,deg"),
        ("-5.2 0\n-4.8 92\n", ":db,deg"),
        (f"re,im\n{PAIR[0]},0\n{PAIR[1].real},{PAIR[1].imag}\n", ""),
        (f"{PAIR[0]}\n{PAIR[1]}\n", ""),
    ],
)
def test_tables_as_engineers_write_them(text, units):
    Path("a.csv").write_text(text, encoding="utf-8")
    assert np.allclose(get_surface("a.csv" + units).states, PAIR)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("amplitude,phase_deg\n0.5,0\n0.4,92\n", "a.csv:dB or a.csv:linear"),
        ("amplitude_dB,phase\n-0.5,0\n-0.4,1\n", "a.csv:deg or a.csv:rad"),
        ("0.5,0\n0.4,92\n", "needs headings"),
        ("freq_GHz,mag_dB,phase_deg\n5.5,-1,0\n5.6,-1,9\n", "several frequencies"),
        ("mag_linear,phase_deg\n-5.2,0\n-4.8,92\n", "negative amplitude"),
        ("mag_dB,phase_deg\n-5.2,0\nx,92\n", "line 3, column 1"),
        ("mag_dB,phase_deg\n-5.2,0\n", "2 to 256 different states"),
    ],
)
def test_mistakes_in_a_table_are_named(text, message):
    Path("a.csv").write_text(text)
    with pytest.raises(ib.InputError, match=message):
        get_surface("a.csv")


def test_a_gain_above_one_gets_a_warning():
    with pytest.warns(UserWarning, match="units"):
        ib.Surface([5.2, 4.8j])


def test_a_suites_file_names_its_surfaces():
    Path("sub").mkdir()
    Path("sub/a.csv").write_text("mag_dB,phase_deg\n-5.2,0\n-4.8,92\n")
    surfaces = '["a.csv", "coupled(alpha=2)", {amplitude_db = [0, -6], phase_deg = [0, 180]}]'
    Path("sub/mine.toml").write_text(f"M = 4\nNt = 2\nsurface = {surfaces}")
    table, coupled, inline = (point.surface for point in load_suite("sub/mine.toml").points)
    assert np.allclose(table.states, PAIR)
    assert coupled == ib.Surface.coupled(alpha=2)
    assert np.allclose(inline.states, [1, -(10**-0.3)])


@pytest.mark.slow
@pytest.mark.parametrize("surface", [["a.csv"], ["coupled", "--bits", 2]])
@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_export_solve_and_score_carry_the_surface(surface, suffix, cli):
    Path("a.csv").write_text("re,im\n0,0\n1,0\n")
    sizes = ["--M", 4, 5, "--Nt", 2, "--count", 3, "--surface", *surface]
    cli("export", *sizes, "--out", f"suite.{suffix}")
    cli("solve", f"suite.{suffix}", "--out", f"best.{suffix}")
    for number, source in enumerate((sizes, ["--channels", f"suite.{suffix}"])):
        cli("score", f"best.{suffix}", *source, "--no-baselines", "--out", number)
        results = pd.read_csv(f"{number}/results.csv")
        assert (results["gap"] < 1e-5).all()
        assert (results["surface"] != "ideal").all()


@pytest.mark.parametrize("states", [[0.55, 0.58j], [1, 0.5j, -0.7 - 0.2j]])
def test_alternating_is_exact_for_one_antenna_on_any_states(states):
    channels = ib.Channels(*random_links(0, 20, 6, 1), surface=ib.Surface(states))
    found = ib.gain(channels, ib.get_method("alternating")(channels))
    assert np.allclose(found, enumerated(channels, np.array(states)))
