"""Each link of a file may enter its authors' formula conjugated or not."""

import itertools
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
from support import ROOT, gaussian

import irsbench as ib

MIXED = ROOT / "tests/data/laboratories/mixed_convention.mat"
LINKS = ["--ap-irs", "A:mt", "--irs-user", "b:m", "--direct", "d:t"]
CONJUGATES = list(itertools.product([False, True], repeat=3))
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="GNU Octave is not installed")


def save_links():
    rng = np.random.default_rng(1)
    links = {"A": gaussian(rng, 5, 3), "b": gaussian(rng, 5, 1), "d": gaussian(rng, 3, 1)}
    scipy.io.savemat("links.mat", links)
    return links.values()


def formula(conjugates):
    A, b, d = conjugates
    marks = {True: "'", False: ".'"}
    return f"d{marks[d]} + b{marks[b]} * diag(exp(1j*theta)) * {'conj(A)' if A else 'A'}"


def octave(code):
    return subprocess.run(["octave", "--eval", code], capture_output=True, text=True, check=True).stdout


def test_a_direct_link_without_a_conjugate_beside_one_with(cli):
    links = ["--ap-irs", "G:mt", "--irs-user", "h_r:mu", "--direct", "h_d:ut"]
    printed = cli("solve", MIXED, *links, "--convention", "h_d + h_r' * Theta * G", "--json")
    rows = json.loads(printed.out)
    assert [row["lower"] for row in rows] == pytest.approx([46.286035, 33.797474])
    file = scipy.io.loadmat(MIXED)
    for u, row in enumerate(rows):
        H = file["h_d"][u] + (file["h_r"][:, u].conj() * np.exp(1j * np.array(row["phases"]))) @ file["G"]
        assert np.linalg.norm(H) ** 2 == pytest.approx(row["lower"])


@pytest.mark.parametrize("conjugates", CONJUGATES)
def test_every_combination_of_conjugates(conjugates):
    A, b, d = (link.conj() if yes else link for link, yes in zip(save_links(), conjugates, strict=True))
    channels = ib.load_channels(
        "links.mat", ap_irs="A:mt", irs_user="b:m", direct="d:t", convention=formula(conjugates)
    )
    theta = np.arange(5.0) + 0.5
    assert ib.gain(channels, theta[None]).item() == pytest.approx(
        np.linalg.norm(d.T + b.T @ np.diag(np.exp(1j * theta)) @ A) ** 2
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sideways", "unknown convention"),
        ("b' * Theta * A", "each of the links"),
        ("b' * Theta' * A + d", "conjugates Theta"),
        ("b' * A * Theta + d", "between the two hops"),
        ("b' * Theta * A - d", "cannot read"),
        ("__import__('os').getcwd() * Theta * A + d", "cannot read"),
    ],
)
def test_a_formula_that_is_not_one_is_refused(cli, text, cause):
    save_links()
    assert cause in cli("solve", "links.mat", *LINKS, "--convention", text, status=2).err


@pytest.mark.slow
@needs_octave
@pytest.mark.parametrize("convention", [*map(formula, CONJUGATES), "hermitian", "plain", "uplink"])
def test_the_printed_formula_gives_the_gain_in_octave(cli, convention):
    save_links()
    printed = cli("solve", "links.mat", *LINKS, "--convention", convention, "--out", "best.mat")
    code = re.search(r"gain = .*\^2", printed.err)[0]
    gain = octave(f"load links.mat; load best.mat; theta = phases(:); {code}; printf('%.12g', gain)")
    assert float(gain) == pytest.approx(scipy.io.loadmat("best.mat")["lower"].item())


@pytest.mark.slow
@needs_octave
@pytest.mark.parametrize("K", [None, 2])
def test_the_formula_of_an_export_gives_the_channel_in_octave(cli, K):
    problem = ["--scenario", "rayleigh", "--M", 4, "--Nt", 3, "--count", 2, *(["--K", K] if K else [])]
    code = re.search(r"instance i is (.*)", cli("export", *problem, "--out", "suite.mat").out)[1]
    octave(f"load suite.mat; k = 1; i = 2; u = 2; theta = (1:4)'; H = {code}; save -v7 H.mat H")
    rows = ib.get_scenario("rayleigh").sample(4, 3, 2, K=K).cascaded()[1].numpy()
    expected = np.append(np.exp(1j * np.arange(1, 5)), 1) @ (rows[1] if K else rows)
    assert np.allclose(scipy.io.loadmat("H.mat")["H"], expected)
