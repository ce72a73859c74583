"""Beyond-diagonal surfaces: their answers, their values and their baselines."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import torch
from hypothesis import given
from hypothesis import strategies as st
from my_objective import Multicast
from support import capacity, gaussian, random_links, user_links

import irsbench as ib

pytestmark = pytest.mark.usefixtures("no_report")
SUITE = {"scenario": "rayleigh", "M": 4, "Nt": 2, "count": 3, "time_limit": 0, "baselines": False}


def blocks_on(surface, n, M, seed=0):
    return surface.project(torch.tensor(gaussian(np.random.default_rng(seed), n, *surface.shape(M))))


def whole(blocks):
    return np.stack([scipy.linalg.block_diag(*own) for own in blocks.numpy()])


@given(st.integers(0, 10**6), st.sampled_from([2, 3, None]), st.booleans())
def test_a_projection_is_on_the_surface_and_its_value_is_the_papers(seed, group, symmetric):
    surface, (G, h_r, h) = ib.Surface.connected(group, symmetric), user_links(seed, 2, 6, 3, 2)
    channels, blocks = (
        ib.Channels(G, h_r, h, objective=ib.Capacity(0), surface=surface),
        blocks_on(surface, 2, 6, seed),
    )
    Theta = whole(blocks)
    assert np.allclose(Theta @ Theta.conj().mT, np.eye(6))
    assert np.allclose(Theta, Theta.mT) == symmetric
    assert np.allclose(surface.project(torch.tensor(Theta)), blocks)
    for answer in (blocks, Theta):
        assert np.allclose(ib.value(channels, answer), capacity(h_r.conj() @ Theta @ G + h.conj()))


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_value_of_a_projection_is_differentiable(symmetric):
    surface = ib.Surface.connected(2, symmetric)
    channels = ib.Channels(*random_links(0, 1, 4, 2), surface=surface)
    free = torch.tensor(gaussian(np.random.default_rng(1), 1, 2, 2, 2), requires_grad=True)
    assert torch.autograd.gradcheck(lambda X: ib.value(channels, surface.project(X)), free)


def test_groups_of_one_are_the_ideal_surface():
    assert ib.Surface.connected(1) == ib.Surface()


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"M": 5}, "do not divide M=5"), ({"bits": 1}, "connected"), ({"csi": ib.Pilots(4)}, "cascaded|pilots")],
)
def test_what_makes_no_sense_is_refused(changes, message):
    with pytest.raises(ib.InputError, match=message):
        ib.benchmark("random", surface=ib.Surface.connected(2), **SUITE | changes)


def test_an_answer_off_the_surface_fails_with_the_amount():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    answers = {
        "phases": np.zeros(4),
        "matrix": np.eye(4, dtype=complex),
        "short": 0.5j * np.eye(4),
        "skew": 1j * np.stack([turn, turn]),
        "wired": 1j * np.eye(4)[::-1],
    }
    methods = {name: lambda G, h_r, h, answer=answer: answer for name, answer in answers.items()}
    rows = (
        ib.benchmark(methods, surface=ib.Surface.connected(2, True), **SUITE)
        .results.groupby("method")
        .first()
    )
    assert rows.loc["phases", "value"] == pytest.approx(rows.loc["matrix", "value"])
    assert "unitary by 0.75" in rows.loc["short", "reason"]
    assert "symmetric by 1.6" in rows.loc["skew", "reason"]
    assert "outside its blocks by 1" in rows.loc["wired", "reason"]


def test_matrices_and_blocks_are_read_from_matlab():
    surface = ib.Surface.connected(2)
    blocks, channels = blocks_on(surface, 3, 4), ib.get_scenario("rayleigh").sample(4, 2, 3, surface=surface)
    layouts = {"blocks": blocks.numpy(), "matrices": whole(blocks), "last": whole(blocks).transpose(1, 2, 0)}
    layouts["pages"] = blocks.numpy().transpose(2, 3, 1, 0)
    for name, array in layouts.items():
        scipy.io.savemat(f"{name}.mat", {"Theta": array})
    board = ib.score([f"{name}.mat" for name in layouts], None, surface=surface, **SUITE)
    assert np.allclose(board.results["value"], np.tile(ib.value(channels, blocks), 4))


@pytest.mark.slow
def test_a_sweep_of_the_group_shows_what_the_wiring_gains():
    options = SUITE | {"time_limit": 5, "tol": 1e-3, "sweep": {"group": [1, 2, 4]}}
    board = ib.benchmark(["geodesic", "diagonal:bcd"], surface=ib.Surface.connected(2), **options)
    optima = board.results.groupby("point")["optimum"].mean()
    assert optima.is_monotonic_increasing and optima.nunique() == 3
    assert "At M=4, the best known value gains over an ideal diagonal surface" in repr(board)
    assert board.results.query("method == 'diagonal:bcd'").groupby("point")["value"].mean().std() < 1e-6


@pytest.mark.slow
def test_an_objective_of_ones_own_gains_from_the_wiring():
    channels = ib.Channels(*user_links(0, 1, 4, 2, 2), objective=Multicast())
    wired = ib.certify(channels.posed(surface=ib.Surface.connected(None)), time_limit=2)
    assert wired.lower > ib.certify(channels, time_limit=2).lower and wired.upper.isinf()


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("name", ["closed-form", "geodesic", "projection", "multistart"])
def test_the_baselines_reach_the_closed_form_at_one_antenna(name, symmetric):
    G, h_r, h = random_links(0, 3, 6, 1)
    channels = ib.Channels(G, h_r, h, surface=ib.Surface.connected(3, symmetric))
    norms = [np.linalg.norm(link.reshape(3, 2, 3), axis=2) for link in (G, h_r)]
    answer = ib.get_method(name)(channels)
    gains = ib.value(channels, answer[0] if isinstance(answer, tuple) else answer)
    optimum = (abs(h[:, 0]) + (norms[0] * norms[1]).sum(1)) ** 2
    assert np.allclose(gains, optimum, rtol=0.2 if name == "projection" and symmetric else 1e-5)


@pytest.mark.parametrize(("group", "published"), [(4, 32.121), (None, 34.038)])
def test_the_rates_of_zhao_et_al(group, published):
    channels = ib.get_scenario("zhao2024", power_dbm=10).sample(
        128, 4, 8, K=4, surface=ib.Surface.connected(group)
    )
    rates = ib.value(channels, ib.get_method("multistart", starts=1, iterations=60)(channels))
    assert abs(rates.mean() - published) < 3 * rates.std() / 8**0.5


def test_a_cascaded_file_is_refused_also_after_it_was_loaded():
    channels, surface = ib.Channels(*random_links(0, 2, 4, 3)), ib.Surface.connected(2)
    np.savez("links.npz", **channels.links())
    np.savez("products.npz", B=channels.cascaded())
    assert ib.load_channels("links.npz").posed(surface=surface).surface == surface
    reading = {"cascaded": "B:smt", "direct": "last"}
    with pytest.raises(ib.InputError, match="only their products"):
        ib.load_channels("products.npz", surface=surface, **reading)
    loaded = ib.load_channels("products.npz", **reading)[:1].clone()
    with pytest.raises(ib.InputError, match="only their products"):
        loaded.posed(surface=surface)
