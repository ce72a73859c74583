"""One network gives one optimum, in whichever legal form a file holds it."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from support import gaussian, random_links, user_links

import irsbench as ib

inv = np.linalg.inv


def impedances(ports):
    """Of a passive network that is not reciprocal, so that a lost transpose shows."""
    S = gaussian(np.random.default_rng(ports), ports, ports)
    S *= 0.6 / np.linalg.norm(S, 2)
    return 50 * (np.eye(ports) + S) @ inv(np.eye(ports) - S)


def scattering(Z, references):
    """By Kurokawa's power waves."""
    references = np.resize(references, len(Z))
    roots = np.sqrt(references.real)
    return (Z - np.diag(references.conj())) @ inv(Z + np.diag(references)) * roots / roots[:, None]


def hybrid(Z):
    return np.array([[np.linalg.det(Z), Z[0, 1]], [-Z[1, 0], 1]]) / Z[1, 1]


def numbers(entries):
    return " ".join(f"{entry.real:.17g} {entry.imag:.17g}" for entry in np.ravel(entries))


def version_1(options, matrix, tail=""):
    entries = matrix.T if len(matrix) == 2 else matrix
    return len(matrix), f"# {options}\n28 {numbers(entries)}\n{tail}\n"


def version_2(options, entries, ports, *keywords):
    head = ["[Version] 2.0", f"# {options}", f"[Number of Ports] {ports}", *keywords]
    return ports, "\n".join([*head, "[Network Data]", f"28 {numbers(entries)}", "[End]"])


def read(file, options=""):
    ports, text = file
    Path(f"net.s{ports}p").write_text(text)
    return ib.load_surface(f"net.s{ports}p{options}").scattering(ports).numpy()


Z4 = impedances(4)
Z2 = impedances(2)
UNEQUAL = [25, 50, 75, 100]
COMPLEX = np.array([30 + 10j, 50 - 20j, 75, 60 + 5j])
BY_ROWS = "[Two-Port Data Order] 12_21"
POWER_WAVES = "! S-parameter uses the power definition\n"
COMPLEX_FILE = version_1("GHz S RI", scattering(Z4, COMPLEX), f"! Port Impedance {numbers(COMPLEX)}")
FORMS = {
    "S": version_1("GHz S RI R 50", scattering(Z4, 50)),
    "options in another order": version_1("R 50 RI GHz Z", Z4 / 50),
    "S at 75 ohms": version_1("GHz S RI R 75", scattering(Z4, 75)),
    "Y over R": version_1("GHz Y RI R 50", inv(Z4) * 50),
    "Z in ohms": version_1("GHz Z RI R 1", Z4),
    "ports of 377 ohms": version_1("GHz S RI", scattering(Z4, 377), "! Port Impedance" + " 377 0" * 4),
    "complex ports": (4, POWER_WAVES + COMPLEX_FILE[1]),
    "unequal references": version_2("GHz S RI", scattering(Z4, UNEQUAL), 4, "[Reference] 25 50 75 100"),
    "Y in siemens": version_2("GHz Y RI R 75", inv(Z4), 4),
    "Z with unequal references": version_2("GHz Z RI", Z4, 4, "[Reference] 25 50 75 100"),
    "a two-port": version_1("GHz S RI R 50", scattering(Z2, 50)),
    "H over R": version_1("GHz H RI R 75", hybrid(Z2 / 75)),
    "G over R": version_1("GHz G RI R 75", inv(hybrid(Z2 / 75))),
    "H in its units": version_2("GHz H RI", hybrid(Z2), 2, BY_ROWS, "[Reference] 25 75"),
    "G in its units": version_2("GHz G RI", inv(hybrid(Z2)), 2, BY_ROWS),
}


@pytest.mark.parametrize("file", FORMS.values(), ids=FORMS)
def test_every_form_gives_one_network_at_a_stated_reference(file):
    with warnings.catch_warnings(action="error"):
        assert np.allclose(read(file, ":reference=50"), scattering(impedances(file[0]), 50), atol=1e-12)


@pytest.mark.parametrize("waves", ["pseudo", "traveling"])
def test_the_other_definitions_of_complex_references(waves):
    from skrf.network import z2s

    S = z2s(Z4[None], COMPLEX, s_def=waves)[0]
    text = version_1("GHz S RI", S, f"! Port Impedance {numbers(COMPLEX)}")[1]
    assert np.allclose(read((4, POWER_WAVES.replace("power", waves) + text)), scattering(Z4, 50))


@pytest.mark.parametrize("layout", ["Upper", "Lower"])
@pytest.mark.parametrize("order", ["12_21", "21_12"])
def test_a_triangular_two_port_is_symmetric(layout, order):
    keywords = f"[Two-Port Data Order] {order}", f"[Matrix Format] {layout}"
    assert read(version_2("GHz S RI", [0.1, 0.2j, 0.3], 2, *keywords)).tolist() == [[0.1, 0.2j], [0.2j, 0.3]]


def test_a_single_real_reference_stays_with_a_warning_that_can_be_pasted():
    with pytest.warns(UserWarning, match="is 75 ohms.* as in net.s4p:28GHz,reference=50$"):
        assert np.allclose(read(FORMS["S at 75 ohms"], ":28GHz"), scattering(Z4, 75))


def test_unequal_references_become_50_ohms_with_a_note(capsys):
    assert np.allclose(read(FORMS["unequal references"]), scattering(Z4, 50))
    assert "reference of 50 ohms, renormalised from unequal references" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "options", "words"),
    [
        (version_2("GHz S RI", Z4 / 1e3, 4, "[Mixed-Mode Order] D1,2 C1,2 S3 S4"), "", "single-ended"),
        (version_1("GHz H RI R 50", Z4), "", "H-parameters are for two"),
        (version_1("GHz Z RI R 25 50 75 100", Z4 / 50), "", "how its Z-parameters are normalised"),
        (version_1("GHz S RI R 0", Z4 / 1e3), "", "real part is not positive"),
        (version_1("GHz S RI 75", Z4 / 1e3), "", "option line has '75'"),
        (FORMS["S"], ":reference=-5", "must be a positive number"),
        (FORMS["S"], ":reference=matched", "must be a real impedance"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(file, options, words):
    with pytest.raises(ib.InputError, match=words):
        read(file, options)


S = scattering(Z4, 50)
LINKS = dict(zip(("G", "h_r", "h"), random_links(0, 1, 4, 2), strict=True))


def test_a_scattering_matrix_beside_the_links_is_asked_about(cli):
    np.savez("links.npz", S=S, **LINKS)
    question = cli("solve", "links.npz", "--bits", 1, status=2).err
    assert "add --surface links.npz:S; to leave it out, add --surface ideal" in question
    assert "S, which is 4 × 4. It is left out" in cli("solve", "links.npz", "--surface", "ideal").err


@pytest.mark.parametrize("save", [scipy.io.savemat, lambda name, arrays: np.savez(name, **arrays)])
def test_a_scattering_matrix_of_a_file_is_a_surface(save):
    name = "links.mat" if save is scipy.io.savemat else "links.npz"
    save(name, LINKS | {"S": S})
    with warnings.catch_warnings(action="error"):
        channels = ib.load_channels(name, surface=ib.load_surface(f"{name}:S"))
    assert channels.surface == ib.Surface.multiport(S)


def test_any_other_square_matrix_is_left_out_with_a_warning_that_works():
    np.savez("links.npz", coupling=S, **LINKS)
    with pytest.warns(UserWarning, match="--surface links.npz:coupling,scattering;"):
        ib.load_channels("links.npz")
    assert ib.load_surface("links.npz:coupling,scattering") == ib.Surface.multiport(S)


FORMULAS = {
    "ideal": (ib.Surface(), "diag(exp(1j*theta))"),
    "amplitudes": (ib.Surface.coupled(), "diag(c)"),
    "coupling": (ib.Surface.multiport(S), "inv(inv(Theta) - S)"),
    "connected": (ib.Surface.connected(2), "Theta"),
    "star": (ib.Surface.star(behind=[1]), "c is t for the users [1], counted from 0, and r for the others"),
}


@pytest.mark.parametrize(("surface", "words"), FORMULAS.values(), ids=FORMULAS)
def test_the_printed_formula_is_that_of_the_surface(surface, words, capsys):
    channels = ib.Channels(*user_links(0, 1, 4, 3, 2), objective=ib.SumRate(), surface=surface)
    assert words in ib.export("suite.mat", channels)
    ib.load_channels("suite.mat")
    assert words in capsys.readouterr().err


def test_the_formula_of_an_export_with_coupling_gives_the_channel():
    channels = ib.Channels(**LINKS, surface=ib.Surface.multiport(S))
    line = next(line for line in ib.export("suite.npz", channels).splitlines() if "channel of" in line)
    formula, _, definition = line.partition(" is ")[2].partition(", where ")
    scope = {f"{name}_k": link for name, link in LINKS.items()} | {"np": np, "S": S, "i": 0}
    scope["theta"] = np.arange(4.0)
    exec(definition, scope)
    assert np.allclose(eval(formula, scope), ib.effective_channels(channels, scope["theta"]))
