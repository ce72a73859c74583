"""As test_soundness.py, for the sum rate and the least power."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import USERS, gaussian, several_users, user_links
from trees import assert_children_cover, sampled, watch

import irsbench as ib
from irsbench.exact.criteria.bound import Box, FilterCut
from irsbench.exact.criteria.min_power import PowerCriterion
from irsbench.exact.criteria.sum_rate import RateCriterion

CASES = list(itertools.product(["rate_k2", "power_k2", "rate_k3_nt2_1bit", "power_k3_1bit"], [True, False]))
seeds = st.integers(0, 10**6)


def uplink_sinr(H, powers):
    """(S, K) from (S, K, Nt) channels and (S, K) powers."""
    each = powers[:, :, None, None] * H.conj()[..., None] * H[:, :, None]
    others = np.eye(H.shape[2]) + each.sum(1, keepdims=True) - each
    return powers * (H[:, :, None] @ np.linalg.solve(others, H.conj()[..., None]))[:, :, 0, 0].real


def scores(criterion, H, powers):
    """In NumPy: the rate at those powers, or 1 / the least power by the plain fixed point."""
    numbers = criterion.numbers.numpy()
    if criterion.rates:
        return np.log2(1 + uplink_sinr(H, powers)) @ numbers
    powers = np.ones_like(powers)
    for _ in range(25):
        powers = powers * numbers / uplink_sinr(H, powers)
    return 1 / powers.sum(1)


def assert_bounds_hold(log, factor=1.0):
    engine, rng = log["engine"], np.random.default_rng(0)
    ordered = sorted(log["bounded"], key=lambda node: node[1] / max(node[2], 1e-9))
    for cell, upper, _ in ordered[:4] + ordered[:: 1 + len(ordered) // 6]:
        best, around = -1, None
        for spread in np.geomspace(1.5, 0.003, 40 if factor < 1 else 12):
            angles, powers = sampled(engine, cell, rng, around, spread)
            found = scores(
                engine._criterion,
                np.einsum("si,kit->skt", np.exp(-1j * angles), engine.rows[0].numpy()),
                powers,
            )
            if found.max() > best:
                best, around = found.max(), (angles[found.argmax()], powers[found.argmax()])
        assert 0 <= best <= factor * upper * (1 + 1e-9)


def assert_contains(best, values):
    assert (best.lower.cpu().numpy() <= values * (1 + 1e-9)).all() or best.maximised
    assert (best.upper.cpu().numpy() >= values * (1 - 1e-9)).all() or not best.maximised


def assert_agrees(best, values):
    assert best.certified.all()
    assert_contains(best, values)
    assert np.allclose(best.value.cpu(), values, rtol=best.tol, atol=0)


@pytest.mark.parametrize("name", USERS)
def test_the_reference_agrees_with_independent_code(name, device):
    channels, stored = several_users(name, slice(2) if name == "rate_k4" else slice(None))
    best = ib.certify(channels.to(device), node_limit=300 if name == "rate_k4" else 10**5)
    assert np.allclose(best.value.cpu(), stored["value"], rtol=1e-7, atol=0)
    assert torch.allclose(ib.value(channels.to(device), best.phases, best.beams), best.value)
    (assert_contains if name == "rate_k4" else assert_agrees)(best, stored["value"])


@pytest.mark.parametrize(("name", "fused"), CASES)
def test_the_tree_alone_is_sound_and_a_bound_too_tight_is_noticed(name, fused, monkeypatch):
    channels, stored = several_users(name, [2 if "k3" in name or "power" in name else 1])
    best, log = watch(monkeypatch, channels, fused, tol=2e-5)
    assert_agrees(best, stored["value"])
    assert_bounds_hold(log)
    assert_children_cover(log)
    with pytest.raises(AssertionError):
        assert_bounds_hold(log, 0.999)
    if channels.bits is None:  # on a grid, the optimum is met before its cell is discarded
        with pytest.raises((AssertionError, ib.CertificateError)):
            assert_agrees(watch(monkeypatch, channels, fused, 0.999, tol=2e-5)[0], stored["value"])


@pytest.mark.parametrize("name", ["rate_k2", "power_k2", "rate_k3_nt2_1bit"])
def test_the_bound_holds_wherever_the_search_stops(name):
    channels, stored = several_users(name)
    for limits in ({"time_limit": 0}, *({"node_limit": nodes} for nodes in (0, 1, 5, 30))):
        assert_contains(ib.certify(channels, heuristics=False, **limits), stored["value"])


@settings(max_examples=60)
@given(seeds, st.integers(1, 4), st.integers(1, 3), st.sampled_from([1e-2, 1, 30]), st.booleans())
def test_any_multipliers_give_a_true_bound(seed, K, Nt, scale, rate):
    rng, cpu = np.random.default_rng(seed), torch.device("cpu")
    H, powers = scale * gaussian(rng, 1, K, Nt + K * (not rate)), rng.dirichlet(np.ones(K), 1)
    criterion = (
        RateCriterion(ib.SumRate(0, 0, rng.random(K) + 0.1), K, cpu)
        if rate
        else PowerCriterion(ib.MinPower(-3), K, cpu)
    )
    box = Box(*map(torch.tensor, (powers * rng.choice([0, 0.5, 1], K), powers * rng.choice([1, 1.1, 3], K))))
    good = criterion.choose_cut(torch.tensor(H), box, torch.tensor(powers))[0]
    for noise in (0, 0.01, 1, math.nan):
        filters, prices = (part * torch.tensor(1 + noise * rng.normal(size=part.shape)) for part in good)
        cut = FilterCut(filters, prices).valid()
        bound = criterion.ceiling(cut, box).at(cut.times(torch.tensor(H).flatten(1)[:, None]).norm() ** 2)
        assert bound >= scores(criterion, H, powers)[0] * (1 - 1e-7) or not cut.prices.any()
    gains = torch.tensor(np.linalg.norm(H, axis=2) ** 2)
    assert criterion.bound_from_gains(gains, H.shape[2]) >= scores(criterion, H, powers)[0] * (1 - 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "K", "Nt"),
    [(ib.SumRate(level), K, 2) for level in (-30, 10, 100) for K in (1, 2, 3)]
    + [
        (ib.SumRate(weights=[1, 0, 2]), 3, 2),
        (ib.MinPower(100), 2, 2),
        (ib.MinPower(-30), 3, 2),
        (ib.MinPower(1), 3, 2),
    ],
)
@pytest.mark.parametrize("bits", [1, 2])
def test_enumeration_agrees(objective, K, Nt, bits):
    M, links = 6 // bits, user_links(K, 2, 6 // bits, Nt, K)
    if objective.maximised:
        links[1][0, 0] = links[2][0, 0] = 0  # a user with no channel
    channels = ib.Channels(*links, objective=objective, bits=bits)
    grid = np.array(list(itertools.product(np.arange(2**bits) * 2 * np.pi / 2**bits, repeat=M)))
    values = torch.stack([ib.value(channels[[k] * len(grid)], grid) for k in range(2)])
    optimum = (values.amax(1) if objective.maximised else values.amin(1)).numpy()
    slow = (
        Nt < K and objective.maximised and objective.power_dbm != 10
    )  # boxes close slowly at either extreme
    best = ib.certify(channels, node_limit=1000 if slow else 10**5)
    assert np.allclose(best.value, optimum, rtol=1e-3)
    (assert_contains if slow else assert_agrees)(best, optimum)


def test_one_user_is_the_single_user_problem():
    G, h_r, h = user_links(0, 3, 100, 2, 1)
    gain = ib.certify(ib.Channels(G, h_r[:, 0], h[:, 0])).value.numpy()
    assert_agrees(ib.certify(ib.Channels(G, h_r, h, objective=ib.SumRate(-40))), np.log2(1 + gain / 1e4))
    assert_agrees(ib.certify(ib.Channels(G, h_r, h, objective=ib.MinPower(0))), 1 / gain)


def test_infeasible_targets_are_proved_or_left_open():
    G, h_r, h = user_links(0, 3, 4, 2, 2)
    h_r[0, 0] = h[0, 0] = 0
    h_r[1, 0], h[1, 0] = h_r[1, 1], h[1, 1]  # twins, which no search can tell from very close users
    best = ib.certify(ib.Channels(G, h_r, h, objective=ib.MinPower(10)), node_limit=1000)
    assert best.value.isinf().tolist() == [True, True, False]
    assert best.certified.tolist() == [True, False, True]
    assert ib.certify(ib.Channels(*user_links(0, 2, 4, 2, 3), objective=ib.MinPower(10))).lower.isinf().all()


def test_with_no_limit_it_still_ends(monkeypatch):
    monkeypatch.setattr("irsbench.exact.solver.SECONDS_EACH", 0.5)
    best = ib.certify(ib.get_scenario("guo2020").sample(100, 4))
    assert best.value < best.upper < math.inf


@pytest.mark.parametrize("name", ["rate_k2", "power_k3_1bit"])
def test_no_tensor_is_made_on_the_default_device(name, monkeypatch):
    monkeypatch.setenv("IRSBENCH_KERNELS", "0")
    channels = several_users(name, [2])[0]
    expected = ib.certify(channels, node_limit=4)
    with torch.device("meta"):
        assert torch.equal(ib.certify(channels, node_limit=4).upper, expected.upper)


@pytest.mark.parametrize(("weight", "scale"), [(1e-45, 1), (1e45, 1), (1, 1e-45)])
def test_extreme_weights_and_rates_get_a_true_interval(weight, scale):
    G, h_r, h = user_links(1, 1, 3, 2, 2)
    channels = ib.Channels(
        scale * G, scale * h_r, scale**2 * h, bits=1, objective=ib.SumRate(10, 1, [weight] * 2)
    )
    grid = np.array(list(itertools.product([0, np.pi], repeat=3)))
    assert_contains(ib.certify(channels, node_limit=20), ib.value(channels[[0] * 8], grid).max().item())


def test_weights_beyond_float64_are_refused():
    with pytest.raises(ib.InputError, match="rescale the weights"):
        ib.certify(ib.Channels(*user_links(1, 1, 3, 2, 2), objective=ib.SumRate(weights=[1e-200] * 2)))


def test_past_the_time_limit_no_beams_are_searched_for(monkeypatch):
    monkeypatch.setattr("irsbench.exact.best_so_far.LATE_SECONDS", 0)
    monkeypatch.setattr(ib.SumRate, "best_beams", lambda *_: pytest.fail("there was no time for this"))
    channels = ib.Channels(*user_links(0, 30, 4, 8, 8), objective=ib.SumRate())
    best = ib.certify(channels, time_limit=0)
    assert torch.allclose(ib.value(channels, best.phases, best.beams), best.value)
    assert torch.allclose(best.beams.norm(dim=(1, 2)) ** 2, torch.tensor(10.0).double())
