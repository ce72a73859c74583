"""References for the tests, written in NumPy and sharing no code with the package."""

import sys
import time
from pathlib import Path

import numpy as np
import pytest

import irsbench as ib

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "irsbench"]
LARGE_OPTIMA = ["m64_nt4", "m256_nt4", "m1024_nt3", "m4096_nt2"]
SMALL_OPTIMA = sorted({path.stem for path in (ROOT / "tests/data/optima").glob("*.npz")} - set(LARGE_OPTIMA))
USERS = sorted(path.stem for path in (ROOT / "tests/data/several-users").glob("*.npz"))

needs_signals = pytest.mark.skipif(
    sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process"
)
sample = ib.get_scenario("yu2020").sample


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not in a folder `shared` beside the checkout")
    return SHARED / name


def optima_path(name):
    return ROOT / f"tests/data/optima/{name}.npz"


def optima(name, index=slice(None)):
    """Channels, and their optima from independent solvers."""
    stored = {key: value[index] for key, value in np.load(optima_path(name)).items()}
    return ib.Channels(stored["G"], stored["h_r"], stored["h"]), stored


def several_users(name, index=slice(None)):
    """Channels with their objective, and the best points that independent code found."""
    path = ROOT / f"tests/data/several-users/{name}.npz"
    stored = dict(np.load(path if path.exists() else shared(f"several-users/{name}.npz")))
    levels = {
        key: stored.pop(key) for key in ("power_dbm", "noise_dbm", "weights", "sinr_db") if key in stored
    }
    stored = {key: value[index] for key, value in stored.items()}
    options = {
        "objective": (ib.MinPower if "sinr_db" in levels else ib.SumRate)(**levels),
        "bits": 1 if "1bit" in name else None,
    }
    return ib.Channels(stored["G"], stored["h_r"], stored["h"], **options), stored


def more_problems(name, index=slice(None)):
    """Channels for the capacity or for max-min fairness, and their values from independent code."""
    stored = np.load(ROOT / f"tests/data/more-problems/{name}.npz")
    objective = (ib.MaxMin if "max_min" in name else ib.Capacity)(stored["power_dbm"], stored["noise_dbm"])
    links = (stored[key][index] for key in ("G", "h_r", "h"))
    return ib.Channels(*links, objective=objective, bits=1 if "1bit" in name else None), stored["value"][
        index
    ]


def capacity(H):
    """(S,) in bit/s/Hz with a power and a noise of 1, by bisection on the water level."""
    gains = np.linalg.svd(H, compute_uv=False) ** 2 + 1e-300
    floors = 1 / gains - 1 / gains[:, :1]
    low, high = np.zeros((len(H), 1)), np.ones((len(H), 1))
    for _ in range(60):
        level = (low + high) / 2
        full = (level - floors).clip(min=0).sum(1, keepdims=True) > 1
        low, high = np.where(full, low, level), np.where(full, level, high)
    return np.log1p((low - floors).clip(min=0) * gains).sum(1) / np.log(2)


def assert_agrees(best, stored):
    lower, upper = best.lower.cpu().numpy(), best.upper.cpu().numpy()
    assert best.certified.all()
    assert (lower >= stored["lower"] / (1 + best.tol)).all()
    assert (lower <= stored["upper"] * (1 + 1e-12)).all()
    assert (upper >= stored["lower"]).all()


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_links(seed, n, M, Nt):
    rng = np.random.default_rng(seed)
    return gaussian(rng, n, M, Nt), gaussian(rng, n, M), gaussian(rng, n, Nt)


def user_links(seed, n, M, Nt, K):
    rng = np.random.default_rng(seed)
    return gaussian(rng, n, M, Nt), gaussian(rng, n, K, M), gaussian(rng, n, K, Nt)


def downlink_sinr(H, beams):
    heard = abs(H @ beams) ** 2
    return np.diag(heard) / (1 + (heard * (1 - np.eye(len(H)))).sum(1))


def paper_gain(G, h_r, h, theta):
    return np.linalg.norm(h_r.conj() @ np.diag(np.exp(1j * theta)) @ G + h.conj()) ** 2


def enumerated(channels, levels):
    """The best gain of each instance over all settings of some levels or states, by meeting in the middle."""
    points = levels if np.ndim(levels) else np.exp(2j * np.pi * np.arange(levels) / levels)

    def sums(rows, start):
        for row in rows:
            start = (start[:, None] + points[:, None] * row).reshape(-1, len(row))
        return start

    best = []
    for G, h_r, h in zip(
        *(link.cpu().numpy() for link in (channels.G, channels.h_r, channels.h)), strict=True
    ):
        rows = h_r.conj()[:, None] * G
        left, right = sums(rows[0::2], h.conj()[None]), sums(rows[1::2], 0 * h[None])
        squares = [np.linalg.norm(side, axis=1) ** 2 for side in (left, right)]
        best.append((squares[0][:, None] + squares[1] + 2 * (left @ right.conj().T).real).max())
    return np.array(best)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
