"""Degrees, state numbers, hexadecimal and reactances, in answers and in pilot patterns."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import irsbench as ib
from irsbench.files.readings.knowledge_names import get_knowledge
from irsbench.files.readings.notations import Notation

pytestmark = pytest.mark.usefixtures("no_report")
DATA = ROOT / "tests/data"
SIGNS = scipy.linalg.hadamard(8)[:, 1:]
IDEAL = ib.Surface()
ONE_BIT = IDEAL.with_bits(1)


def pilot_patterns(text, surface):
    patterns = np.array(get_knowledge(f"pilots(length=8, patterns={text})", surface, 7).patterns)
    return patterns if np.iscomplexobj(patterns) or (abs(patterns) == 1).all() else np.exp(1j * patterns)


@given(st.sampled_from(["radians", "degrees", "coefficients", "reactances", "0/5/7"]), st.integers(0, 99))
def test_a_notation_reads_what_it_writes(text, seed):
    surface = ib.Surface.multiport(np.zeros((2, 2)), reference=75)
    coefficients = np.exp(2j * np.pi * np.random.default_rng(seed).integers(3, size=5) / 3)
    notation = Notation.parse(text)
    found = notation.read("x", notation.written(coefficients, surface), surface)
    assert np.allclose(found if np.iscomplexobj(found) else np.exp(1j * found), coefficients)


@pytest.mark.parametrize("name", ["a.csv", "my-own.csv", "data/a.csv", "./a.csv", "8x7.csv", "'./a.csv'"])
def test_a_file_of_pilot_patterns_needs_no_quotes(name):
    Path("data").mkdir()
    np.savetxt(name.strip("'"), SIGNS, fmt="%d", delimiter=",")
    assert np.allclose(pilot_patterns(name, IDEAL), SIGNS)


@pytest.mark.parametrize("rows", [90 * (1 - SIGNS), (1 - SIGNS) // 2])
def test_pilots_in_degrees_or_states_are_asked_about_unless_the_surface_settles_it(rows):
    np.savetxt("a.csv", rows, fmt="%d", delimiter=",")
    assert np.allclose(pilot_patterns("a.csv", ONE_BIT), SIGNS)
    with pytest.raises(ib.InputError, match="say what they are") as question:
        pilot_patterns("a.csv", IDEAL)
    first_offer = str(question.value).splitlines()[1].strip().removeprefix("patterns=")
    assert np.allclose(pilot_patterns(first_offer, IDEAL), SIGNS)


@pytest.mark.parametrize("write", [lambda bits: f"0x{int(bits, 2):X}", str])
def test_pilots_may_be_strings(write):
    Path("a.txt").write_text("\n".join(write("".join(map(str, (1 - row) // 2))) for row in SIGNS))
    assert np.allclose(pilot_patterns("a.txt", ONE_BIT), SIGNS)


def test_reactances_are_asked_about_and_then_read():
    folder = DATA / "field-solvers"
    channels = ib.load_channels(folder / "links4.npz", surface=ib.load_surface(folder / "array.s4p"))
    with pytest.raises(ib.InputError, match="may not be radians.*\n  --notation=reactances"):
        ib.score(folder / "reactances.mat", channels, baselines=False)
    board = ib.score(folder / "reactances.mat", channels, notation="reactances", baselines=False)
    assert board.results["gain"].item() == pytest.approx(5.4167, abs=1e-4)


def test_unwrapped_phases_can_be_confirmed():
    channels = ib.get_scenario("rayleigh").sample(4, 1)
    np.save("far.npy", [300.5, 2.5, -80.0, 1.0])
    with pytest.raises(ib.InputError, match="--notation=degrees\n  --notation=radians"):
        ib.score("far.npy", channels, baselines=False)
    board = ib.score("far.npy", channels, notation="radians", baselines=False)
    assert board.results["gain"].item() == pytest.approx(ib.gain(channels, np.load("far.npy")).item())


@pytest.mark.parametrize(
    ("notation", "cause"),
    [
        ("gradians", "unknown notation"),
        ("0/0", "unknown notation"),
        ("0/1/2", "names 3 states"),
        ("reactances", "mutual coupling"),
        ("0/2", "and has 1"),
    ],
)
def test_a_notation_that_does_not_fit_is_refused(notation, cause):
    np.save("a.npy", [0, 1, 1, 0])
    with pytest.raises(ib.InputError, match=cause):
        ib.score("a.npy", ib.get_scenario("rayleigh").sample(4, 1).with_bits(1), notation=notation)
