"""Networks and links as impedances, and a solver's export that is barely active."""

import json

import numpy as np
import pytest
import scipy.io
from support import ROOT, gaussian

import irsbench as ib

DATA = ROOT / "tests/data/field-solvers"
Z = scipy.io.loadmat(DATA / "impedances.mat")["Z"]
X = np.array([-310, 42, 880, -17.5])


def linked(names, surface, **options):
    links = (
        gaussian(np.random.default_rng(1), 4, 2),
        gaussian(np.random.default_rng(2), 1, 4),
        np.array([[0.02j, 0.01]]),
    )
    scipy.io.savemat("links.mat", dict(zip(names, links, strict=True)) | {"Z": Z})
    roles = dict(zip(("ap_irs", "irs_user", "direct"), names, strict=True))
    return links, ib.load_channels(
        "links.mat", **roles, convention="plain", surface=ib.load_surface(surface), **options
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("reference", [50, 377])
def test_links_of_impedances_give_the_published_formula_at_any_reference(reference):
    (z_t, z_r, z_d), channels = linked(("z_t", "z_r", "z_d"), f"links.mat:Z,reference={reference}")
    expected = z_d - z_r @ np.linalg.inv(Z + 1j * np.diag(X)) @ z_t
    loads = (1j * X - reference) / (1j * X + reference)
    assert np.allclose(ib.effective_channels(channels, loads[None]).numpy().ravel(), expected.ravel())


def test_other_names_beside_impedances_are_asked_about():
    with pytest.raises(ib.InputError, match="--links waves"):
        linked(("G", "hr", "hd"), "links.mat:Z")
    (G, _, _), channels = linked(("G", "hr", "hd"), "links.mat:Z", links="waves")
    assert np.allclose(channels.G[0], G)


def test_impedances_beside_the_links_are_never_left_out_in_silence(cli):
    options = "--ap-irs", "z_t", "--irs-user", "z_r", "--direct", "none", "--convention", "plain"
    assert "impedance matrix, add --surface" in cli("solve", DATA / "impedances.mat", *options, status=2).err


def test_an_export_that_is_active_by_rounding_is_made_passive(cli):
    printed = cli("solve", f"{DATA / 'solver.s6p'}:tx=1,rx=2", "--bits", 1, "--json")
    assert "S is active by 0.0002" in printed.err
    assert json.loads(printed.out)[0]["lower"] == pytest.approx(0.034809, abs=2e-6)


def test_a_matrix_that_is_more_active_is_refused_with_a_remedy():
    np.savez("net.npz", S=1.01 * np.eye(2))
    with pytest.raises(ib.InputError, match="more than rounding"):
        ib.load_surface("net.npz:S")
