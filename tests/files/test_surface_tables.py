"""Tables of an element's states, as simulators and network analysers write them."""

import numpy as np
import pytest
from support import ROOT, enumerated

import irsbench as ib
from irsbench.files.readings.surface_tables import get_surface

DATA = ROOT / "tests/data/answers-and-tables"
PHASES = np.exp(1j * np.deg2rad([150, 40, -70, -160]))
STATES = 10 ** (np.array([-0.5, -4, -3, -1]) / 20) * PHASES


def states_of(text):
    return np.sort_complex(get_surface(text, DATA).states.numpy())


@pytest.mark.parametrize(
    "text",
    [
        "states_ok.csv",
        "states_pi.csv",
        "states_cst.txt",
        "states_hfss_mag.csv",
        "states.mat",
        "states.npy",
        "states_scan_angle.csv:amplitude=3,phase=4",
        "states_scan_angle2.csv:amplitude=3,phase=4",
        "states_nominal.csv:amplitude=2,phase=3",
        "states_std.csv:amplitude=mag_dB,phase=phase_deg",
    ],
)
def test_the_right_columns_are_read_and_named(text, capsys):
    assert np.allclose(states_of(text), np.sort_complex(STATES), atol=2e-4)
    assert "column" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["states_phase_only.csv", "states_size_phase.csv:phase=2,deg"])
def test_phases_alone_have_the_amplitude_one(text, capsys):
    assert np.allclose(states_of(text), np.sort_complex(PHASES))
    assert "the amplitude is taken as 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("states_scan_angle.csv", r"2 columns could be the phase. It has column 1 \(Theta \[deg\]\)"),
        ("states_scan_angle2.csv", "2 columns could be the phase"),
        ("states_nominal.csv", "2 columns could be the phase"),
        ("states_std.csv", "2 columns could be the amplitude"),
        ("states_sweep_THz.csv", "several frequencies"),
        ("states_size_phase.csv:linear,deg", "Name the columns by number"),
        ("states_ok.csv:phase=9", "do not name the columns"),
        ("states.s1p", "one state at several frequencies"),
    ],
)
def test_a_doubt_is_asked_about(text, message):
    with pytest.raises(ib.InputError, match=message):
        states_of(text)


@pytest.mark.parametrize(
    ("name", "states", "gain"),
    [("states_ok.csv", STATES, "38.498515"), ("states_phase_only.csv", PHASES, "49.344857")],
)
def test_the_optimum_on_a_table(name, states, gain, cli):
    assert gain in cli("solve", DATA / "ch.npz", "--surface", DATA / name).out
    assert enumerated(ib.load_channels(DATA / "ch.npz"), states) == pytest.approx(float(gain))
