"""A stored pool of users as a scenario."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import gaussian

import irsbench as ib
from irsbench.files.pools import UserLinks, Users, save_pool
from irsbench.scenarios.pool import Pool
from irsbench.support.randomness import PRIOR_SEED

pytestmark = pytest.mark.usefixtures("no_report")
RNG = np.random.default_rng(0)
LINKS = UserLinks(gaussian(RNG, 6, 2), gaussian(RNG, 20, 6), gaussian(RNG, 20, 2))
TAPS = UserLinks(gaussian(RNG, 3, 6, 2), gaussian(RNG, 20, 3, 6), gaussian(RNG, 20, 3, 2))
USERS = Users("street", LINKS, TAPS, 5.0, 0.0)
POOL = Pool.of(USERS)


@pytest.fixture
def stored(tmp_path):
    save_pool(tmp_path / "street.npz", USERS, positions=np.zeros((20, 3)))
    return "street.npz"


def who(channels):
    """The place in the pool of each user of each instance."""
    return abs(channels.h_r.numpy()[..., :1] - LINKS.h_r[:, 0]).argmin(-1)


@given(K=st.integers(1, 10), seed=st.integers(0, 1000))
def test_an_instance_has_different_users_of_the_pool_whatever_the_count_and_the_size(K, seed):
    channels = POOL.sample(6, 2, 12, seed, K=K, objective=ib.SumRate())
    users = who(channels)
    assert all(len(set(row)) == K for row in users)
    assert np.array_equal(channels.h_r, LINKS.h_r[users]) and np.array_equal(channels.h, LINKS.h[users])
    assert np.array_equal(channels.G[5], LINKS.G)
    assert np.array_equal(who(POOL.sample(3, 1, 4, seed, K=K, objective=ib.SumRate())), users[:4])


def test_no_user_comes_twice_before_all_have_come():
    assert len(set(who(POOL.sample(6, 2, 10)))) == 10


def test_training_and_statistics_never_see_a_test_user():
    tested = set(np.ravel([who(POOL.sample(6, 2, 50, seed, K=3)) for seed in range(5)]))
    trained = set(who(next(ib.training_batches(POOL, 6, 2, K=3, size=100)).truth).ravel())
    assert len(tested) == len(trained) == 10 and not tested & trained
    assert set(who(POOL.sample(6, 2, 100, PRIOR_SEED, K=3)).ravel()) == trained


def test_the_taps_are_those_of_the_two_hops_in_a_row():
    channels = POOL.sample(6, 2, 1, objective=ib.Wideband(8))
    user = who(POOL.sample(6, 2, 1))[0]
    G = np.fft.fft(TAPS.G, 8, axis=0)
    h_r, h = (np.fft.fft(link[user].conj(), 8, axis=0) for link in TAPS[1:])
    expected = np.concatenate([h_r[:, :, None] * G, h[:, None]], axis=1)
    assert np.allclose(np.fft.fft(channels.cascaded()[0], 8, axis=0), expected)


def test_a_stored_pool_keeps_its_levels_and_is_also_a_file_of_channels(stored):
    scenario = ib.get_scenario(stored)
    assert (scenario.power_dbm, scenario.noise_dbm) == (5, 0)
    assert torch.equal(scenario.sample(6, 2, 3, K=2).rows(), POOL.sample(6, 2, 3, K=2).rows())
    assert np.array_equal(ib.load_channels(stored).h_r, LINKS.h_r)


@pytest.mark.parametrize(
    "options",
    [
        ["--K", 2, "--sweep", "power_dbm=0,10", "--time-limit", 0.05],
        ["--csi", "pilots(length=4)"],
        ["--csi", "probes(budget=8)"],
        ["--objective", "wideband", "--subcarriers", 8, "--time-limit", 0.05],
    ],
    ids=lambda options: str(options[1]),
)
def test_a_pool_serves_every_kind_of_run(cli, stored, options):
    cli(
        "run",
        "--scenario",
        stored,
        "--count",
        2,
        "--method",
        "random",
        "--no-baselines",
        "--out",
        "out",
        *options,
    )
    results = pd.read_csv("out/results.csv")
    assert (results["status"] == "ok").all()
    assert results["scenario"].str.startswith("street").all()
    assert set(results["M"]) == {6} and set(results["Nt"]) == {2}


def test_any_file_with_a_fixed_G_is_a_pool(cli):
    scipy.io.savemat("deep.mat", {"Ht": LINKS.G, "Hr": LINKS.h_r.T})
    reading = ["--ap-irs", "Ht:mt", "--irs-user", "Hr:mu", "--direct", "none", "--convention", "plain"]
    cli("export", "--channels", "deep.mat", *reading, "--pool", "--K", 3, "--count", 4, "--out", "drawn.npz")
    drawn = np.load("drawn.npz")["h_r_0"]
    assert drawn.shape == (4, 3, 6) and np.isin(drawn, LINKS.h_r.conj()).all()


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: POOL.sample(7, 2, 1), "has M=6"),
        (lambda: POOL.sample(6, 2, 1, K=11), "10 users for tests"),
        (lambda: ib.get_scenario(POOL, test_share=0), "test_share"),
        (lambda: ib.get_scenario(ib.get_scenario("rayleigh").sample(4, 2, 3)), "one G for all"),
        (lambda: Pool.of(USERS._replace(taps=None)).sample(6, 2, 1, objective=ib.Wideband(8)), "draw taps"),
    ],
)
def test_what_a_pool_cannot_give_is_refused(attempt, cause):
    with pytest.raises(ib.InputError, match=cause):
        attempt()


@pytest.mark.parametrize(
    "damage",
    [
        {"h": LINKS.h[:3]},
        {"taps_h": TAPS.h[:, :2]},
        {"h_r": np.nan * LINKS.h_r},
        {"G": np.array([[["x"]]])},
        {"G": np.zeros((1, 6, 0))},
    ],
)
def test_a_damaged_pool_is_refused(stored, damage):
    np.savez("damaged.npz", **dict(np.load(stored)) | damage)
    with pytest.raises(ib.InputError, match="damaged.npz"):
        ib.get_scenario("damaged.npz")
