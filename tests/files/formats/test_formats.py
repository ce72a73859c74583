import pickle
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from support import random_links

import irsbench as ib

G, H_R, H = random_links(0, 5, 6, 3)
LINKS = {"G": G, "h_r": H_R, "h": H}


def assert_same(channels, G=G, h_r=H_R, h=H):
    assert torch.allclose(channels.cascaded(), ib.Channels(G, h_r, h).cascaded(), rtol=1e-6)


def save_hdf5(path, links):
    with h5py.File(path, "w") as file:
        file.update(links)


def save_v73(path, links):
    """As MATLAB lays it out. A list of dicts is a struct array, whose fields hold references."""

    def put(group, name, array):
        parts = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
        return group.create_dataset(name, data=parts).ref

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in links.items():
            if not isinstance(value, list):
                put(file, name, value)
                continue
            for field in value[0]:
                references = [put(file, f"#refs#/{field}{k}", entry[field]) for k, entry in enumerate(value)]
                file.create_dataset(
                    f"{name}/{field}", data=np.array(references)[:, None], dtype=h5py.ref_dtype
                )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "a.npz": lambda path, links: np.savez_compressed(path, **links),
    "v5.mat": scipy.io.savemat,
    "v7.mat": lambda path, links: scipy.io.savemat(path, links, do_compression=True),
    "v73.mat": save_v73,
    "a.h5": save_hdf5,
    "a.pt": lambda path, links: torch.save({name: torch.tensor(link) for name, link in links.items()}, path),
}


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("convert", [np.asarray, np.complex64, np.real])
def test_each_format(name, convert, capsys):
    links = {key: convert(link) for key, link in LINKS.items()}
    WRITERS[name](name, links)
    assert_same(ib.load_channels(name), *(link.astype(complex) for link in links.values()))
    assert ")^2 with M=6, Nt=3, samples=5" in capsys.readouterr().err


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0, 0.05, 0.5, 0.97])
def test_a_truncated_file(name, share):
    WRITERS[name](name, LINKS)
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(ib.InputError, match="truncated|empty"):
        ib.load_channels(name)


def test_one_file_for_each_link_and_one_file_for_each_batch():
    for name, link in LINKS.items():
        np.save(name, link)
    assert_same(ib.load_channels("G.npy", "h_r.npy", "h.npy"))
    for name, part in (("a.npz", slice(2)), ("b.npz", slice(2, 5))):
        np.savez(name, **{key: link[part] for key, link in LINKS.items()})
    assert_same(ib.load_channels(["a.npz", "b.npz"]))


def test_real_and_imaginary_parts_apart():
    np.savez(
        "a.npz", G_real=G.real, G_imag=G.imag, h_r_re=H_R.real, h_r_im=H_R.imag, real_h=H.real, imag_h=H.imag
    )
    assert_same(ib.load_channels("a.npz"))
    np.savez("b.npz", **{name: np.stack([link.real, link.imag], -1) for name, link in LINKS.items()})
    assert_same(
        ib.load_channels("b.npz", ap_irs="G:smtc", irs_user="h_r:smc", direct="h:stc", convention="hermitian")
    )
    np.savez("c.npz", A=G.real, B=G.imag, Hr=H_R)
    assert_same(ib.load_channels("c.npz", ap_irs="A+B:smt", convention="hermitian"), h=None)


@pytest.mark.parametrize("layout", ["struct", "cells", "v7.3"])
def test_entries_that_differ_in_size(layout):
    sizes = [6, 4, 6, 4, 5]
    entries = [{"G": G[s, :M], "Hr": H_R[s, None, :M], "Hd": H[s, None]} for s, M in enumerate(sizes)]
    struct = np.array(
        [tuple(entry.values()) for entry in entries], dtype=[(key, object) for key in entries[0]]
    )
    if layout == "v7.3":
        save_v73("a.mat", {"ch": entries})
    else:
        scipy.io.savemat(
            "a.mat", {"ch": struct} if layout == "struct" else {key: struct[key] for key in entries[0]}
        )
    with pytest.raises(ib.InputError, match="by_size=True"):
        ib.load_channels("a.mat", convention="plain")
    batches = ib.load_channels("a.mat", convention="plain", by_size=True)
    assert [(len(batch), batch.M) for batch in batches] == [(2, 6), (2, 4), (1, 5)]
    assert_same(batches[1], G[1::2, :4], H_R[1::2, :4].conj(), H[1::2].conj())


def test_unrelated_variables_do_no_harm():
    np.savez("a.npz", **LINKS, settings=np.array([Trap()]), label="text", junk=np.full(3, np.nan))
    scipy.io.savemat("a.mat", LINKS | {"label": "text", "settings": {"name": "x", "empty": []}})
    with open("a.mat", "ab") as file:
        file.write(struct.pack("<II", 15, 8) + b"not zlib")
    assert_same(ib.load_channels("a.npz"))
    assert_same(ib.load_channels("a.mat"))
    assert not Path("sprung").exists()


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.pkl", lambda p: Path(p).write_bytes(pickle.dumps(Trap())), "pickle"),
        ("a.npz", lambda p: np.savez(p, G=np.array([Trap()]), h_r=H_R), "G holds pickled objects"),
        ("a.pt", lambda p: torch.save({"G": Trap()}, p), "pickled objects"),
        (
            "a.mat",
            lambda p: Path(p).write_text("version https://git-lfs.github.com/spec/v1\n"),
            "Git LFS pointer",
        ),
        ("a.mat", lambda p: Path(p).write_text("# Created by Octave 7.3.0\n# name: G\n"), "save -v7"),
        ("a.npz", lambda p: np.savez(p, G=G, h=H), "h_r.* is missing"),
        (
            "a.npz",
            lambda p: np.savez(p, G=G, h_r=np.where(H_R[2, 4] == H_R, np.nan, H_R)),
            r"h_r holds NaN at index \(2, 4\)",
        ),
        ("a.npz", lambda p: np.savez(p, G=G, h_r=H_R[:, :4], h=H), "no reading fits"),
        ("absent.mat", lambda p: None, "No such file"),
    ],
)
def test_bad_files_are_named(name, write, message):
    write(name)
    with pytest.raises(ib.InputError, match=message):
        ib.load_channels(name)
    assert not Path("sprung").exists()


def test_a_huge_array_is_refused_from_its_header():
    shape = (5, 6, 2**30)
    np.savez("a.npz", h_r=H_R)
    with zipfile.ZipFile("a.npz", "a") as archive, archive.open("G.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<c16", "fortran_order": False, "shape": shape}
        )
    with h5py.File("a.h5", "w") as file:
        file["h_r"] = H_R
        file.create_dataset("G", shape, complex, chunks=(1, 1, 8))
    scipy.io.savemat("a.mat", {"G": G})
    data = Path("a.mat").read_bytes()
    packed = zlib.compress(data[128:].replace(struct.pack("<3i", *G.shape), struct.pack("<3i", *shape)))
    scipy.io.savemat("a.mat", {"h_r": H_R})
    Path("a.mat").write_bytes(Path("a.mat").read_bytes() + struct.pack("<II", 15, len(packed)) + packed)
    for name in ("a.npz", "a.h5", "a.mat"):
        with pytest.raises(ib.InputError, match="G is too large"):
            ib.load_channels(name)


def test_links_are_followed_inside_an_hdf5_file_and_never_out_of_it():
    save_hdf5("other.h5", {"data/h": H})
    save_hdf5("a.h5", {"G": G, "h_r": H_R, "#kept/direct": H, "h": h5py.SoftLink("/#kept/direct")})
    assert_same(ib.load_channels("a.h5"))
    out = h5py.ExternalLink("other.h5", "/data")
    for links in ({"h": out}, {"#door": out, "h": h5py.SoftLink("#door/h")}, {"h": h5py.SoftLink("h")}):
        save_hdf5("a.h5", {"G": G, "h_r": H_R} | links)
        with pytest.raises(ib.InputError, match="h (lies in another file|is a link that leads in a circle)"):
            ib.load_channels("a.h5")
        assert_same(ib.load_channels("a.h5", direct="none"), h=None)


def test_groups_are_samples_in_the_order_of_their_numbers():
    save_hdf5("a.h5", {f"run/s{5 * k}/{name}": link[k] for name, link in LINKS.items() for k in range(5)})
    assert_same(ib.load_channels("a.h5", convention="hermitian"))
    assert_same(
        ib.load_channels(
            "a.h5", ap_irs="run.s10.G", irs_user="run.s10.h_r", direct="none", convention="hermitian"
        ),
        G[2],
        H_R[2],
        None,
    )


def test_a_sparse_matrix_with_rows_out_of_range_is_refused():
    with h5py.File("a.h5", "w") as file:
        file.update({"G/data": [1.0], "G/ir": [10**6], "G/jc": [0, 1, 1], "h_r": H_R[0]})
        file["G"].attrs["MATLAB_sparse"] = 6
    with pytest.raises(ib.InputError, match="G cannot be read"):
        ib.load_channels("a.h5")


def test_numpy_values_in_a_pt_file_build_no_objects():
    extras = {"snr": np.float32(3), "none": np.empty(0), "words": np.array(["a"]), "objects": np.array([{}])}
    torch.save({"G": np.asfortranarray(G), "h_r": H_R.astype(">c16"), "h": H.tolist()} | extras, "a.pt")
    assert_same(ib.load_channels("a.pt"))
    torch.save({"G": np.array([Trap()]), "h_r": H_R}, "a.pt")
    with pytest.raises(ib.InputError, match="pickled objects"):
        ib.load_channels("a.pt")
    assert not Path("sprung").exists()


def test_a_list_of_tuples_holds_a_sample_in_each():
    torch.save([tuple(torch.tensor(link[k]) for link in LINKS.values()) for k in range(5)], "a.pt")
    with pytest.raises(ib.InputError, match=r"1\. AP-IRS a\{1\}\(m,t\), IRS-user a\{2\}\(m\), direct a\{3\}"):
        ib.load_channels("a.pt")
    assert_same(
        ib.load_channels("a.pt", ap_irs="a{1}", irs_user="a{2}", direct="a{3}", convention="hermitian")
    )


@pytest.mark.parametrize("blank", [0, np.empty((0, 0))])
def test_a_direct_link_of_nothing(blank):
    scipy.io.savemat("a.mat", LINKS | {"h": blank})
    assert_same(ib.load_channels("a.mat"), h=None)
    assert_same(ib.load_channels("a.mat", direct="h"), h=None)
