"""What can be checked without the tracer."""

import numpy as np
import pytest

from irsbench import InputError
from irsbench.suites.catalogue import DATA
from irsbench.tracing import llvm
from irsbench.tracing.layout import read_layout

MUNICH = DATA / "city/munich.toml"


def test_the_elements_lie_in_the_surface_half_a_wavelength_apart_row_by_row():
    layout = read_layout(MUNICH)
    grid = layout.elements().reshape(16, 16, 3)
    assert np.allclose(grid @ layout.normal, 0) and np.allclose(grid.mean((0, 1)), 0)
    assert np.allclose(np.diff(grid, axis=0), [0, 0, 0.3 / 7], atol=1e-4)
    assert np.allclose(np.linalg.norm(np.diff(grid, axis=1), axis=2), 0.3 / 7, atol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("rows = 16", "rowz = 16", "rowz"),
        ("rows = 16", "rows = 0", "rows"),
        ("rows = 16", "rows = 100000000", "numbers to store"),
        ('scene = "munich"', "", "needs scene"),
        ("[-31, 29, 6]", "[-31, 29]", "list of 3"),
        ("[-31, 29, 6]", "[-31, 29, nan]", "position"),
        ("[-0.85, -0.5, 0]", "[0, 0, 0]", "facing"),
        ('scene = "munich"', 'scene = "munich"\nfrequency_ghz = 3.5e9', "is in GHz"),
        ('scene = "munich"', 'scene = "munich"\nbandwidth_mhz = 20e6', "is in MHz"),
        ("[users]", '[users]\nfloor = "cellar"', "unknown floor"),
        ("[users]", "[users", "street.toml"),
    ],
)
def test_a_mistake_in_a_layout_is_named(cli, tmp_path, old, new, cause):
    (tmp_path / "street.toml").write_text(MUNICH.read_text("utf-8").replace(old, new))
    assert cause in cli("trace", "street.toml", status=2).err


def test_a_missing_or_old_llvm_gets_advice(monkeypatch):
    monkeypatch.setenv(llvm.VARIABLE, "")
    monkeypatch.setattr(llvm, "PLACES", ())
    with pytest.raises(InputError, match="none was found.*apt install libllvm19"):
        llvm.choose_llvm()
    monkeypatch.setenv(llvm.VARIABLE, "libLLVM-15.so")
    with pytest.raises(InputError, match="libLLVM-15.so is older.*apt install libllvm19"):
        llvm.choose_llvm()
