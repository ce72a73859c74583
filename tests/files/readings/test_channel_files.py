import io
import json
import shlex

import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import gaussian, shared

import irsbench as ib

RNG = np.random.default_rng(0)


def offered(error):
    return [shlex.split(line) for line in error.splitlines() if line.startswith("  --")]


@given(st.permutations("mts"), st.permutations("mus"), st.permutations("tus"), st.booleans())
def test_any_layout_of_distinct_sizes_is_inferred(first, second, third, plain):
    sizes = {"m": 6, "t": 3, "u": 4, "s": 5}
    G, Hr, Hd = (gaussian(RNG, *(sizes[letter] for letter in axes)) for axes in (first, second, third))
    np.savez("a.npz", H1=G, H2=Hr, Hd=Hd)
    channels, theta = (
        ib.load_channels("a.npz", convention="plain" if plain else "hermitian"),
        RNG.normal(size=6),
    )
    Hr, Hd = (Hr, Hd) if plain else (Hr.conj(), Hd.conj())
    total = np.einsum(f"{''.join(second)},m,{''.join(first)}->sut", Hr, np.exp(1j * theta), G)
    total += np.einsum(f"{''.join(third)}->sut", Hd)
    assert np.allclose(ib.gain(channels, theta), np.linalg.norm(total, axis=2).ravel() ** 2)


@pytest.mark.parametrize(
    ("shapes", "extra", "readings"),
    [
        ({"G": (6, 3), "Hr": (1, 6), "Hd": (1, 3)}, [], 1),
        ({"G": (4, 4), "Hr": (1, 4), "Hd": (1, 4)}, ["--convention", "plain"], 2),
        ({"G": (6, 3), "Hr": (6, 3), "Hd": (3, 3)}, ["--convention", "plain"], 2),
        ({"G": (6, 3), "Hr": (1, 6), "w": (3, 1)}, ["--convention", "plain"], 2),
    ],
)
def test_readings_that_differ_are_offered_ready_to_paste(shapes, extra, readings, cli):
    scipy.io.savemat("a.mat", {name: gaussian(RNG, *shape) for name, shape in shapes.items()})
    error = cli("solve", "a.mat", *extra, status=2).err
    assert f"G: {shapes['G'][0]} × {shapes['G'][1]}" in error
    pasted = [[*options, *["--convention", "plain"] * (not extra)] for options in offered(error)]
    assert (
        readings
        <= len({cli("solve", "a.mat", "--json", *options).out for options in pasted})
        <= len(pasted)
        <= 5
    )
    assert error.count("--convention uplink") == (not extra)


def test_real_channels_need_no_convention():
    scipy.io.savemat("a.mat", {"G": RNG.normal(size=(3, 6)), "hr": RNG.normal(size=(6, 1))})
    assert ib.load_channels("a.mat").G.shape == (1, 6, 3)


def test_g_may_be_the_users_link():
    H, G = gaussian(RNG, 6, 3), gaussian(RNG, 6, 2)
    np.savez("a.npz", H=H, G=G, hd=gaussian(RNG, 3, 2))
    with pytest.raises(ib.InputError, match="--ap-irs H:mt --irs-user G:mu --direct hd:tu"):
        ib.load_channels("a.npz", convention="hermitian")
    assert torch.equal(ib.load_channels("a.npz", irs_user="G", convention="hermitian").h_r, torch.tensor(G.T))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ap_irs": "F"}, "no variable 'F' for --ap-irs"),
        ({"ap_irs": "G:mx"}, "distinct letters"),
        ({"ap_irs": "G:m"}, "too many axes"),
        ({"ap_irs": "G:tm", "irs_user": "Hr:m"}, "Hr has 6 elements, G has 3"),
        ({"ap_irs": "G", "cascaded": "G"}, "cannot be combined"),
        ({"convention": "mine"}, "hermitian, plain"),
    ],
)
def test_wrong_options_are_named(options, message):
    np.savez("a.npz", G=gaussian(RNG, 6, 3), Hr=gaussian(RNG, 6))
    with pytest.raises(ib.InputError, match=message):
        ib.load_channels("a.npz", **options)


def published(cli, names, *options):
    paths = [shared(f"channel-files/{name}.mat") for name in names]
    rows = json.loads(cli("solve", *paths, "--json", *options).out)
    variables = {key: value for path in paths for key, value in scipy.io.loadmat(path).items()}
    return (
        variables,
        np.array([row["lower"] for row in rows]),
        np.exp(1j * np.array([row["phases"] for row in rows])),
    )


def test_published_separate_links(cli):
    file, lower, phi = published(cli, ["H_BI_ALL", "H_IU_ALL", "H_BU_ALL"], "--convention", "hermitian")
    assert np.allclose(lower, np.loadtxt(shared("channel-files/H_total_optima.txt")), rtol=1e-5, atol=0)
    for s, u in ((0, 0), (7, 2), (199, 3)):
        total = file["H_IU_ALL"][:, u, s].conj() @ np.diag(phi[4 * s + u]) @ file["H_BI_ALL"][:, :, s]
        assert np.linalg.norm(total + file["H_BU_ALL"][:, u, s].conj()) ** 2 / lower[
            4 * s + u
        ] == pytest.approx(1)


def test_published_cascade(cli):
    file, lower, phi = published(cli, ["H_total"], "--cascaded", "H_total:mtus", "--direct", "last")
    assert np.allclose(lower, np.loadtxt(shared("channel-files/H_total_optima.txt")), rtol=1e-5, atol=0)
    assert np.linalg.norm(np.append(phi[30], 1) @ file["H_total"][:, :, 2, 7]) ** 2 / lower[
        30
    ] == pytest.approx(1)


def test_published_rows_with_no_conjugate(cli):
    options = ["--ap-irs", "H_ai", "--irs-user", "h_ib", "--direct", "h_ab", "--convention"]
    file, lower, phi = published(cli, ["channels"], *options, "plain")
    assert lower[0] == pytest.approx(0.89981302, rel=1e-5)
    assert np.linalg.norm(file["h_ib"] @ np.diag(phi[0]) @ file["H_ai"] + file["h_ab"]) ** 2 == pytest.approx(
        lower[0]
    )
    assert published(cli, ["channels"], *options, "hermitian")[1][0] == pytest.approx(1.03798757, rel=1e-5)


@pytest.mark.parametrize(
    ("names", "first"),
    [
        (["H_total"], "--cascaded H_total:mtus --direct last"),
        (["channels"], "--ap-irs H_ai:mt --irs-user h_ib:m --direct h_ab:t"),
        (
            ["H_BI_ALL", "H_IU_ALL", "H_BU_ALL"],
            "--ap-irs H_BI_ALL:mts --irs-user H_IU_ALL:mus --direct H_BU_ALL:tus",
        ),
    ],
)
def test_the_right_reading_of_a_published_file_comes_first(names, first, cli):
    error = cli("solve", *(shared(f"channel-files/{name}.mat") for name in names), status=2).err
    assert offered(error)[0] == first.split()


def test_at_a_terminal_the_user_picks_by_number(cli, monkeypatch):
    H, h, d = gaussian(RNG, 6, 3), gaussian(RNG, 6), gaussian(RNG, 3)
    np.savez("a.npz", H=H, h=h, d=d)
    monkeypatch.setattr("sys.stdin", typed := io.StringIO("9\n1\n3\n"))
    monkeypatch.setattr(typed, "isatty", lambda: True)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    printed = cli("solve", "a.npz", "--json")
    assert "read as: --ap-irs H:mt --irs-user h:m --direct d:t --convention uplink" in printed.err
    (row,) = json.loads(printed.out)
    assert np.linalg.norm(H.conj().T @ (np.exp(1j * np.array(row["phases"])) * h) + d) ** 2 == pytest.approx(
        row["lower"]
    )
    assert "no reading was picked" in cli("solve", "a.npz", status=2).err


def test_an_array_that_fits_as_the_direct_link_is_named():
    np.savez("a.npz", G=gaussian(RNG, 4, 6, 3), h_r=gaussian(RNG, 4, 6), w=gaussian(RNG, 4, 3))
    with pytest.warns(UserWarning, match="w is left out; if it is the direct link, add .* --direct w:st"):
        assert not ib.load_channels("a.npz").h.any()


@pytest.mark.parametrize("axes", ["tc", "ct"])
def test_parts_may_share_an_axis(axes):
    G, h_r = gaussian(RNG, 6, 3), gaussian(RNG, 6)
    np.savez("a.npz", G=G.view(float) if axes == "tc" else np.hstack([G.real, G.imag]), h_r=h_r)
    assert np.array_equal(ib.load_channels("a.npz", ap_irs=f"G:m{axes}", convention="hermitian").G[0], G)
