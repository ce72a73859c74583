"""Own pilot patterns, and estimators as methods."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import torch

import irsbench as ib

RAYLEIGH = ib.get_scenario("rayleigh")
SMALL = {"scenario": "rayleigh", "M": 3, "Nt": 2, "count": 4}
RUN = SMALL | {"baselines": False, "progress": False}
DFT = ib.Pilots(length=4, power_dbm=10, patterns="dft")


def patterns_of(pilots, surface=None, M=3):
    return pilots.observe(RAYLEIGH.sample(M, 2, surface=surface), scenario=RAYLEIGH).patterns.numpy()


def least_squares(pilots, patterns):
    return np.linalg.pinv(np.column_stack([patterns, np.ones(len(patterns))])) @ pilots


def test_the_designs_are_the_usual_matrices():
    assert np.allclose(patterns_of(DFT), scipy.linalg.dft(4)[:, 1:])
    hadamard = ib.Pilots(length=8, patterns="hadamard")
    assert np.allclose(patterns_of(hadamard, ib.Surface().with_bits(1), 6), scipy.linalg.hadamard(8)[:, 1:7])
    assert set(patterns_of(hadamard, ib.Surface([0.9, -0.5j])).ravel()) == {0.9, -0.5j}


def test_own_patterns_come_from_an_array_or_a_file(cli):
    own = np.random.default_rng(0).uniform(0, 6, (4, 3))
    assert np.allclose(patterns_of(ib.Pilots(length=4, patterns=own)), np.exp(1j * own))
    assert ib.Pilots(patterns=own).label != ib.Pilots(patterns=own + 1).label
    Path("lab").mkdir()
    scipy.io.savemat("lab/own.mat", {"Phi": np.exp(1j * own)})
    cli(
        "export",
        "--M",
        3,
        "--count",
        2,
        "--csi",
        "pilots(length=4, patterns=lab/own.mat)",
        "--out",
        "suite.npz",
    )
    stored = np.load("suite.npz")
    assert np.allclose(stored["patterns_0"], np.exp(1j * own))
    assert np.allclose([stored["pilot_power"][0], stored["pilot_noise"][0]], [10**1.5, 10**-10.5], atol=0)


@pytest.mark.parametrize(
    ("patterns", "words"),
    [
        ("dft", "use hadamard"),
        (np.full((4, 3), 0.3), "pattern 0"),
        (np.ones((4, 5)), "M=3"),
        (np.ones((2, 3)), "set length"),
        ("walsh", "unknown pilot patterns"),
    ],
)
def test_patterns_are_checked(patterns, words):
    with pytest.raises(ib.InputError, match=words):
        ib.benchmark("random", bits=1, csi=ib.Pilots(length=4, patterns=patterns), **RUN)


def test_least_squares_has_the_error_of_its_closed_form():
    """With orthogonal patterns, each entry's error has the variance noise / (power · T)."""
    board = ib.benchmark(["ls", ib.from_estimator(least_squares)], csi=DFT, **RUN | {"count": 100})
    rows = board.results.set_index("method")
    powers = RAYLEIGH.sample(3, 2, 100).cascaded().abs().square().sum((1, 2)).numpy()
    assert (10 ** (rows.loc["ls", "estimate_nmse_db"] / 10) * powers).mean() == pytest.approx(
        8 * 0.1 / 4, rel=0.1
    )
    assert np.allclose(*(rows.loc[name, ["value", "estimate_nmse_db"]] for name in ("ls", "least_squares")))
    assert "NMSE, dB" in str(board)


def test_an_outcome_carries_an_estimate():
    truth = RAYLEIGH.sample(3, 2, 4)

    def shrunk(channels):
        return ib.Outcome(torch.zeros(len(channels), 3), estimate=0.9 * truth.cascaded()[: len(channels)])

    def misshapen(channels):
        return ib.Outcome(torch.zeros(len(channels), 3), estimate=channels.cascaded()[:, :-1])

    results = ib.benchmark([shrunk, misshapen, "random"], csi=DFT, **RUN).results.set_index("method")
    assert np.allclose(results.loc["shrunk", "estimate_nmse_db"], -20)
    assert results.loc["misshapen", "reason"].str.contains("last row is the direct link").all()
    assert results.loc["random", "estimate_nmse_db"].isna().all()


@pytest.mark.parametrize("K", [None, 2])
def test_an_estimate_from_matlab_ranks_as_the_function_does(K):
    problem = SMALL | {"csi": ib.Pilots(length=4 * (K or 1), patterns="dft"), "K": K, "time_limit": 0.1}
    ib.export("suite.mat", **problem)
    exported = scipy.io.loadmat("suite.mat")
    estimate = least_squares(np.moveaxis(exported["pilots"][0, 0], -1, 0), exported["patterns"][0, 0][..., 0])
    scipy.io.savemat(
        "mine.mat", {"estimate": np.moveaxis(estimate, 0, -1), "instance_ids": exported["instance_ids"]}
    )
    rows = ib.score("mine.mat", None, methods="ls", baselines=False, **problem).results.set_index("method")
    assert np.allclose(*(rows.loc[name, ["value", "estimate_nmse_db"]] for name in ("ls", "mine")))


@pytest.mark.slow
def test_compressed_sensing_wins_on_sparse_channels_and_the_figure_is_drawn():
    scenario = ib.get_scenario("mmwave", paths=1, direct_link=0)
    sizes = {"M": 16, "Nt": 2, "count": 20, "csi": "pilots", "sweep": {"length": [10, 12]}}
    board = ib.benchmark(["omp", "lmmse"], scenario, baselines=False, out="out", **sizes)
    errors = board.summary().set_index("method")["estimate_nmse_db"]
    assert errors["omp"] < errors["lmmse"] - 10
    assert Path("out/figures/nmse-vs-length.png").exists()
