"""Real proofs pass the checker, and no change to one makes a false claim pass."""

import hashlib
import shutil
import subprocess
import sys
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, optima, paper_gain, random_links, sample, user_links

import irsbench as ib
from irsbench import check_proof

CASES = {
    "root": (sample(6, 2, 1), "auto"),
    "arc": (optima("m8_nt4", [0])[0], "arc"),
    "arc, 1 bit": (sample(24, 3, 1).with_bits(1), "arc"),
    "arc, 2 bits": (sample(8, 3, 1).with_bits(2), "arc"),
    "beam": (sample(40, 3, 1), "beam"),
    "beam, 1 bit": (sample(12, 2, 1).with_bits(1), "beam"),
    "beam, 3 bits": (sample(12, 2, 1).with_bits(3), "beam"),
    "lifted": (sample(300, 3, 1, seed=5), "lifted"),
}
TREES = list(CASES)[1:]


@cache
def proof(name):
    channels, engine = CASES[name]
    best = ib.certify(channels, engine=engine, proof="proof.npz")
    arrays = dict(np.load("proof.npz"))
    assert check_proof.KINDS[arrays["kind"][0]] == name.partition(",")[0]
    assert best.certified.item()
    assert (arrays["lower"], arrays["upper"]) == (best.lower.item(), best.upper.item())
    return arrays


def status(arrays, **changes):
    np.savez("changed.npz", **arrays | changes)
    return check_proof.main("changed.npz")


def lowered(arrays):
    """A claim that is false, since the phases themselves exceed it."""
    return arrays | {"lower": arrays["lower"] * (1 - 2e-4), "upper": arrays["lower"] * (1 - 1e-4)}


@pytest.mark.parametrize("name", CASES)
def test_a_true_claim_passes_and_a_false_one_does_not(name, capsys):
    arrays = proof(name)
    assert status(arrays) == 0
    assert capsys.readouterr().out.startswith("proved: at M=")
    assert status(lowered(arrays)) == 1
    assert "exceeds the claim" in capsys.readouterr().out
    assert status(arrays, lower=arrays["lower"] * (1 + 1e-9)) == 1
    assert status(arrays, phases=arrays["phases"] + 0.1) == 1
    assert status(arrays, G=arrays["G"] * 1.001) == 1
    assert status(arrays, h_r=arrays["h_r"][:, ::-1]) == 1
    assert not arrays["bits"] or status(arrays, bits=0) == 1


@pytest.mark.parametrize("name", TREES)
def test_a_tree_with_a_part_missing_fails(name, capsys):
    arrays = proof(name)
    flags = arrays["split_0"]
    assert flags.any()
    assert status(arrays, split_0=flags[:-1]) == 1
    assert "do not cover" in capsys.readouterr().out
    assert status(arrays, split_0=np.append(flags, False)) == 1
    assert status(arrays, split_0=flags & False) == 1
    assert status(arrays, axes_0=arrays["axes_0"][:-1]) == 1
    for key in {"multipliers_0", "contacts_0", "weights_0"} & set(arrays):
        assert status(arrays, **{key: arrays[key][:-1]}) == 1
        assert status(arrays, **{key: 1.5 * arrays[key]}) == 1


def changes(array, rng):
    yield array[None]
    yield array.astype(str)
    if array.size and array.ndim:
        yield from (array[1:], array[::-1], array[:0], 0 * array, -1.0 * array, 1e-170 * array, 1e160 * array)
        yield array * rng.uniform(0.9, 1.1, array.shape)
        for junk in (np.nan, np.inf, -np.inf, 0, 1, -1, 1e300):
            yield np.where(
                np.arange(array.size).reshape(array.shape) == rng.integers(array.size), junk, array
            )
    else:
        yield from map(np.array, (-1, 0, 1, 2, 4, 0.5, np.nan, 1e300))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_no_change_to_any_part_rescues_a_false_claim(name):
    arrays, rng = lowered(proof(name)), np.random.default_rng(0)
    for key in [key for key in arrays if key.endswith("_0")]:
        assert all(status(arrays, **{key: changed}) for changed in changes(arrays[key], rng)), key
    assert all(status(arrays, kind=np.array([kind])) for kind in range(-1, 7))


def magnitudes(array, rng):
    """The whole array, one entry, and one slice of each axis, at sizes from 1e-308 to 1e308."""
    index = np.indices(array.shape)
    for exponent in (*range(-308, 309, 77), -160, -30, -14, 14, 30, 99):
        size = 10.0**exponent
        with np.errstate(all="ignore"):
            yield array * size
        spot = [axis == rng.integers(max(1, length)) for axis, length in zip(index, array.shape, strict=True)]
        for place in (np.all(spot, axis=0), *spot[1:2]):
            yield np.where(place, rng.choice([-1, 1, 1]) * size, array)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_no_magnitude_in_any_array_rescues_a_false_claim(name, monkeypatch):
    """Whatever passes must at least not be beaten by the honest phases, on the channels that it names."""
    honest, rng = proof(name), np.random.default_rng(0)
    for key in honest.keys() - {"irsbench_format"}:
        for changed in magnitudes(honest[key], rng):
            arrays = lowered(honest) | {key: changed}
            monkeypatch.setattr(check_proof, "load", lambda _, arrays=arrays: arrays)
            if check_proof.main("in memory") == 0:
                reached = paper_gain(arrays["G"][0], arrays["h_r"][0], arrays["h"][0], honest["phases"][0])
                assert not key.endswith("_0") and reached <= arrays["upper"][0], key


def forgery(**argument):
    """The claim that phases of 0 are optimal."""
    G, h_r, h = random_links(0, 1, 16, 4)
    poor = paper_gain(G[0], h_r[0], h[0], np.zeros(16))
    claim = {
        "G": G,
        "h_r": h_r,
        "h": h,
        "phases": np.zeros((1, 16)),
        "lower": [poor],
        "upper": [1.001 * poor],
    }
    return {"proof_version": 1, "bits": 0} | claim | argument


@pytest.mark.parametrize("ranged", [True, False])
def test_contacts_that_overflow_are_refused_by_their_range_and_by_the_arithmetic(ranged, monkeypatch, capsys):
    if not ranged:
        monkeypatch.setitem(check_proof.RANGES, "contacts", (0, np.inf))
    sphere, contacts = np.zeros((1, 1, 27)), np.ones((1, 2, 17))
    sphere[0, 0, 1:4], contacts[0, 0] = 1, 1e77
    tree = {"axes_0": np.eye(4), "split_0": [False], "cuts_0": np.zeros((0, 0)), "levels_0": [0.0]}
    leaf = {"L_0": np.zeros((1, 1, 40)), "N_0": np.zeros((1, 1, 1, 10))}
    assert status(forgery(kind=[4], conditions_0=sphere, contacts_0=contacts, **tree, **leaf)) == 1
    assert ("not between" if ranged else "overflow") in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("member", ["h_r.bak", "h_r.npy", "h_r", "./h_r.npy", "h_r.npy\0", "weights_1.npy"])
def test_a_file_holds_exactly_the_expected_members(member):
    arrays = proof("root")
    assert status(arrays) == 0
    with zipfile.ZipFile("changed.npz", "a") as archive, archive.open(member, "w") as file:
        np.save(file, arrays["h_r"])
    assert check_proof.main("changed.npz") == 2


def test_what_numpy_would_show_differently_is_refused():
    arrays = proof("root")
    assert status(arrays) == 0
    np.save("front.npy", arrays["h"])
    Path("both.npz").write_bytes(Path("front.npy").read_bytes() + Path("changed.npz").read_bytes())
    assert check_proof.main("both.npz") == 2
    if np.dtype(np.clongdouble).itemsize > 16:
        assert status(arrays, G=arrays["G"].astype(np.clongdouble)) == 2


def test_the_digest_names_the_channels(capsys):
    arrays = proof("root")
    links = b"".join(arrays[name].astype("<c16").tobytes() for name in ("G", "h_r", "h"))
    assert status(arrays) == 0
    assert hashlib.sha256(b"1 6 2" + links).hexdigest() in capsys.readouterr().out


@pytest.mark.parametrize("key", ["G", "h_r", "h", "phases", "lower", "upper"])
@pytest.mark.parametrize("junk", [np.nan, np.inf])
def test_a_claim_that_is_not_finite_fails(key, junk):
    arrays = proof("root")
    assert status(arrays, **{key: np.full_like(arrays[key], junk)}) == 1


def test_a_leaf_cannot_use_a_condition_of_another_cell(capsys):
    arrays = proof("lifted")
    assert arrays["conditions_0"][:, 1:, -9:].any(), "the tree should have a quadric"
    for place in (np.s_[:, 1:, 1], np.s_[:, 1:, -9:]):
        conditions = arrays["conditions_0"].copy()
        conditions[place] *= -1
        assert status(arrays, conditions_0=conditions) == 1
        assert "does not have" in capsys.readouterr().out


def test_a_frame_is_a_cap(capsys):
    arrays = proof("lifted")
    conditions = arrays["conditions_0"].copy()
    conditions[:, :2] = conditions[:, 1::-1]
    assert status(arrays, conditions_0=conditions) == 1
    assert "does not have" in capsys.readouterr().out


@pytest.mark.parametrize("fused", "10")
@pytest.mark.parametrize("name", TREES)
def test_a_search_that_is_cut_short_proves_its_interval(name, fused, monkeypatch):
    monkeypatch.setenv("IRSBENCH_KERNELS", fused)
    channels, engine = CASES[name]
    for limit in {"arc": (0, 1, 6, 40), "beam": (60, 900, 10**6), "lifted": (1, 3)}[engine]:
        best = ib.certify(channels, engine=engine, node_limit=limit, heuristics=False, proof="proof.npz")
        assert repr(best.upper.item()) in check_proof.check("proof.npz")


@pytest.mark.parametrize("bits", [None, 2])
@pytest.mark.parametrize("options", [{}, {"time_limit": 0}, {"tol": 1e-9}])
def test_a_batch_of_degenerate_channels(bits, options):
    G, h_r, h = random_links(0, 6, 9, 3)
    G[0], h[0], h_r[1, ::2], h[2] = 0, 0, 0, 0
    G[2], G[3, :, 2], h[3, 2] = G[2, :, :1], 1e-5 * G[3, :, 2], 0
    G[4], h[4] = 1e-90 * G[4], 1e-90 * h[4]
    best = ib.certify(ib.Channels(G, h_r, h, bits=bits), proof="proof.npz", **options)
    assert best.certified.all() or "time_limit" in options
    assert "all 6 optimal gains" in check_proof.check("proof.npz")


def test_a_proof_that_fills_the_memory_ends_in_an_interval():
    with pytest.warns(UserWarning, match="filled the working memory"):
        best = ib.certify(sample(64, 4, 1), engine="beam", memory_gb=0.001, proof="proof.npz")
    assert not best.certified.item()
    assert check_proof.main("proof.npz") == 0


@pytest.mark.parametrize(
    ("channels", "options", "message"),
    [
        (ib.Channels(*user_links(0, 1, 3, 2, 2), objective=ib.SumRate()), {}, "one user's gain"),
        (sample(3, 2, 1, surface=ib.Surface.coupled()), {}, "ideal elements"),
        (sample(3, 2, 1), {"engine": "paper"}, "cannot write a proof"),
        (sample(3, 2, 1), {"proof": "proof.mat"}, "must end in .npz"),
    ],
)
def test_what_cannot_be_recorded_is_refused(channels, options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.certify(channels, **{"proof": "proof.npz"} | options)
    assert not list(Path().iterdir())


def test_damaged_bytes_never_crash_the_reader_nor_pass_a_false_claim():
    np.savez("whole.npz", **lowered(proof("arc")))
    whole, rng = np.fromfile("whole.npz", np.uint8), np.random.default_rng(0)
    for _ in range(300):
        damaged = whole[: rng.integers(1, len(whole))].copy() if rng.random() < 0.2 else whole.copy()
        damaged[rng.integers(len(damaged), size=rng.integers(1, 4))] = rng.integers(256)
        damaged.tofile("damaged.npz")
        assert check_proof.main("damaged.npz") in (1, 2)


class Trap:
    def __reduce__(self):
        return open, ("ran", "w")


def test_other_files_exit_with_2_and_run_no_code(capsys, monkeypatch):
    arrays = proof("root")
    assert status(arrays, G=np.array([Trap()])) == 2
    assert not Path("ran").exists()
    assert status(arrays, proof_version=2) == 2
    assert status({"G": arrays["G"]}) == 2
    assert check_proof.main("absent.npz") == 2
    with zipfile.ZipFile("huge.npz", "w") as archive, archive.open("G.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**14,)}
        )
    assert check_proof.main("huge.npz") == 2
    monkeypatch.setattr(check_proof, "MAX_BYTES", 100)
    assert status(arrays) == 2
    assert "oversized" in capsys.readouterr().err


def test_the_checker_stands_alone():
    shutil.copy(check_proof.__file__, ".")
    np.savez("proof.npz", **proof("beam"))
    assert subprocess.run([sys.executable, "check_proof.py", "proof.npz"]).returncode == 0
    script = (
        "import sys; before = set(sys.modules); import check_proof; check_proof.check('proof.npz'); "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {name for name in loaded if name[0] != "_"} == {"check_proof", "numpy"}


@pytest.mark.parametrize(("M", "bits"), [(64, 0), (400, 4)])
@pytest.mark.parametrize(("excess", "holds"), [(0, True), (1e-10, False)])
def test_no_allowance_is_spent_in_favour_of_the_lower_end(M, bits, excess, holds, capsys):
    """With B = [I; 0], every setting has the gain M."""
    links = {"G": np.eye(M)[None], "h_r": np.ones((1, M)), "h": np.zeros((1, M)), "phases": np.zeros((1, M))}
    claim = {"lower": [M * (1 + excess)], "upper": [M * 1.001], "weights_0": np.append(np.ones(M), 1e-100)}
    np.savez("proof.npz", proof_version=1, bits=bits, kind=[1], **links, **claim)
    assert (check_proof.main("proof.npz") == 0) == holds
    if holds:
        printed = float(capsys.readouterr().out.partition("[")[2].partition(",")[0])
        assert M * (1 - 1e-10) < printed < M


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/data/proofs").glob("*.npz")), ids=lambda path: path.stem
)
def test_stored_proofs_of_version_1_still_pass(path):
    assert check_proof.main(str(path)) == 0


def test_the_commands(cli):
    np.savez("channels.npz", **dict(zip(("G", "h_r", "h"), random_links(0, 4, 12, 3), strict=True)))
    solved = cli("solve", "channels.npz", "--bits", 2, "--proof", "proof.npz").err
    claim, digest = cli("check", "proof.npz").out.splitlines()
    assert "irsbench check proof.npz" in solved and digest in solved
    assert "2-bit phases, all 4" in claim
    assert "not a proof" in cli("check", "channels.npz", status=2).err
    assert "input files" in cli("solve", "channels.npz", "--proof", "channels.npz", status=2).err
    assert (
        "proof is checked" in cli("verify", "--suite", "quick", "--point", 1, "--instance", 3, "--check").out
    )
