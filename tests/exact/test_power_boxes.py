"""The two-sided cut, and the tree over uplink powers that uses it."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, gaussian, several_users

import irsbench as ib
from irsbench.exact.criteria.bound import Box, FilterCut, psi
from irsbench.exact.criteria.sum_rate import RateCriterion
from irsbench.exact.power_boxes.bound import BoxCut, GroupCut, box_excess, groups_of
from irsbench.exact.power_boxes.engine import PowerBoxEngine
from irsbench.problem.objectives.cuts.two_sided import Side, both_sides, matrix_of

seeds = st.integers(0, 10**6)
sizes = st.integers(1, 4)
LEVELS = [-150, -75, -30, 0, 30, 75, 150]


def random_side(rng, order, spread):
    values = np.sort(10 ** rng.uniform(-spread, 0, order))
    return Side(torch.tensor(values)[None], torch.tensor(np.linalg.qr(gaussian(rng, order, order))[0])[None])


def uplink_rates(H, powers, weights):
    """Those of MMSE receivers in nats, for (n, K, Nt) channels and (n, K) powers."""
    Y = np.sqrt(powers)[:, :, None] * H
    errors = np.linalg.inv(np.eye(H.shape[1]) + Y @ Y.conj().mT)
    return -np.log(errors.diagonal(0, 1, 2).real) @ weights


def one_point(H, weights):
    """An engine whose surface has the one channel H (K, Nt)."""
    H = torch.tensor(H)[None]
    criterion = RateCriterion(ib.SumRate(0, weights=weights), H.shape[1], H.device)
    return PowerBoxEngine([H.view(1, 1, 1, 1, -1)], criterion, H)


def bound_in(engine, low, high):
    """In nats, after the warm start has settled."""
    instance, cells = engine.roots()
    cell = engine.unpack(cells)
    cell.low[:] = torch.tensor(low)
    cell.high[:] = torch.tensor(high)
    for _ in range(3):
        found = engine.bound(instance, cells, torch.zeros(1), math.inf)
        cells = found.notes
    return found.upper.item() * math.log(2)


@settings(max_examples=60)
@given(seeds, sizes, sizes, st.sampled_from([1, 4, 16]))
def test_any_two_sides_bound_the_log_det_and_some_channel_reaches_the_bound(seed, K, Nt, spread):
    rng = np.random.default_rng(seed)
    left, right = random_side(rng, K, spread), random_side(rng, Nt, spread)
    m = min(K, Nt)
    products = (left.least(m) * right.least(m))[0]

    def excess(H):
        form = (matrix_of(left.root(), right.root())[0] @ H.flatten()).norm() ** 2
        return torch.linalg.svdvals(H).square().log1p().sum() - form

    amplitudes = (1 / products - 1).sqrt()
    worst = (left.vectors[0, :, :m] * amplitudes) @ right.vectors[0, :, :m].mH
    for noise in (0, 0.01, 1):
        H = worst * torch.tensor(1 + noise * gaussian(rng, K, Nt))
        assert excess(H) <= psi(products).sum() * (1 + 1e-9) + 1e-12
    if spread < 16:  # past which `worst` itself is lost in rounding
        assert excess(worst).item() == pytest.approx(psi(products).sum().item(), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(("K", "Nt"), [(3, 3), (2, 4), (4, 2)])
def test_the_chosen_sides_touch_the_log_det(K, Nt):
    H = torch.tensor(gaussian(np.random.default_rng(0), 5, 1, K, Nt))
    left, right = both_sides(H, lambda gains: 1 / (1 + gains))
    form = (matrix_of(left.root(), right.root()) @ H.flatten(2).mT).abs().square().sum((1, 2))
    bound = form + psi(left.least(min(K, Nt)) * right.least(min(K, Nt))).sum(1)
    assert torch.allclose(bound, torch.linalg.svdvals(H[:, 0]).square().log1p().sum(1), rtol=1e-9)


def test_each_weight_is_the_sum_of_its_groups_steps():
    assert groups_of([2, 0, 0.5, 2]) == [([0, 2, 3], 0.5), ([0, 3], 1.5)]


@settings(max_examples=60)
@given(seeds, st.integers(2, 4), sizes, st.sampled_from([0.0, 0.3, 1.0]))
def test_any_multipliers_bound_the_rate_in_a_box(seed, K, Nt, share):
    rng = np.random.default_rng(seed)
    weights = rng.choice([0.5, 1, 2], K)
    inside = rng.dirichlet(np.ones(K))
    low = inside * rng.choice([0, 0.1, 0.9], K)
    high = inside * rng.uniform(1, 4, K)
    filters = FilterCut(
        torch.tensor(0.3 * gaussian(rng, 1, K, K) * (low > 0)), torch.tensor(rng.random((1, K)) / 9)
    )
    groups = [
        GroupCut(group, random_side(rng, len(group.users), 1), random_side(rng, Nt, 1))
        for group in groups_of(weights.tolist())
    ]
    cut = BoxCut(
        filters.valid(), groups, torch.tensor([[share, 1 - share]]).double(), torch.tensor(inside)[None]
    )
    excess = box_excess(
        cut, Box(torch.tensor(low)[None], torch.tensor(high)[None]), torch.tensor(weights)
    ).item()

    # A random search for the channels and the powers that come closest to breaking it.
    H, powers = gaussian(rng, K, Nt), inside
    for spread in np.geomspace(2, 0.01, 30):
        channels = H + spread * gaussian(rng, 100, K, Nt)
        tried = (powers * np.exp(spread * rng.normal(size=(100, K)))).clip(low, high)
        tried = np.where(tried.sum(1, keepdims=True) <= 1, tried, powers)
        forms = cut.mixing().times(torch.tensor(channels).flatten(1)[None])[0].abs().square().sum(1).numpy()
        found = uplink_rates(channels, tried, weights) - forms
        H, powers = channels[found.argmax()], tried[found.argmax()]
        assert found.max() <= excess


def test_filters_that_listen_to_a_user_whose_power_may_be_0_prove_nothing():
    rng = np.random.default_rng(0)
    halves = torch.full((1, 2), 0.5, dtype=torch.float64)
    groups = [GroupCut(groups_of([1, 1])[0], random_side(rng, 2, 1), random_side(rng, 2, 1))]
    cut = BoxCut(FilterCut(torch.ones(1, 2, 2, dtype=torch.complex128), halves), groups, halves, halves)
    assert box_excess(cut, Box(0 * halves, halves), 2 * halves[0]).isinf().all()


@pytest.mark.parametrize("snr_db", LEVELS)
@pytest.mark.parametrize("weights", [(1, 1), (2, 1, 1)])
@pytest.mark.parametrize("weakest_db", [0, -100])
def test_a_box_meets_the_rate_of_orthogonal_users(snr_db, weights, weakest_db):
    K = len(weights)
    gains = 10 ** (snr_db / 10) * np.geomspace(1, 10 ** (weakest_db / 10), K)
    H = np.sqrt(gains)[:, None] * np.linalg.qr(gaussian(np.random.default_rng(0), K, K))[0]
    powers = np.full(K, 1 / K)
    rate = np.log1p(gains * powers) @ weights
    bound = bound_in(one_point(H, weights), powers * (1 - 1e-9), powers)
    assert bound >= rate
    if weakest_db == 0 and -30 <= snr_db <= 75:
        assert bound <= rate * (1 + 2e-4)


@pytest.mark.parametrize("low", [[0.2, 0.3, 0.1], [0, 0.3, 0.1], [0, 0, 0]])
def test_a_wide_box_holds_the_best_of_its_powers(low):
    H = 3 * gaussian(np.random.default_rng(1), 3, 2)
    weights = np.array([1, 2, 0.5])
    high = [0.6, 0.7, 0.4]
    grid = np.array(
        list(itertools.product(*(np.linspace(*side, 21) for side in zip(low, high, strict=True))))
    )
    grid = grid[grid.sum(1) <= 1]
    assert bound_in(one_point(H, weights), low, high) >= uplink_rates(H[None], grid, weights).max()


def test_a_relaxation_that_fails_proves_nothing(monkeypatch):
    monkeypatch.setattr("irsbench.exact.blocks.ascent.DAMPING", math.nan)
    H = gaussian(np.random.default_rng(0), 2, 2)
    assert not bound_in(one_point(H, (1, 1)), [0.5, 0.5], [0.5, 0.5]) < uplink_rates(
        H[None], np.full((1, 2), 0.5), [1, 1]
    )


def test_a_user_of_weight_0_is_left_out():
    H = gaussian(np.random.default_rng(0), 3, 2)
    with_it = bound_in(one_point(H, (1, 0, 1)), [0.4, 0, 0.4], [0.6, 0, 0.6])
    assert with_it == pytest.approx(
        bound_in(one_point(H[::2].copy(), (1, 1)), [0.4, 0.4], [0.6, 0.6]), rel=0.01
    )


@pytest.mark.slow
def test_the_tree_admits_the_optima_of_independent_code(monkeypatch):
    monkeypatch.setattr("irsbench.exact.several_users.solver.SMALL", 0)
    channels, stored = several_users("rate_k3_nt2_1bit")
    best = ib.certify(channels[:3], heuristics=False, node_limit=300)
    assert (best.upper.numpy() >= stored["value"][:3]).all()


@pytest.mark.slow
def test_it_admits_their_best_values_on_a_star_surface():
    stored = np.load(ROOT / "tests/data/more-problems/star_split.npz")
    links = (stored[name][:1] for name in ("G", "h_r", "h"))
    channels = ib.Channels(*links, objective=ib.SumRate(0), surface=ib.Surface.star())
    upper = ib.certify(channels, heuristics=False, node_limit=200).upper.item()
    assert stored["value"][0] <= upper < 1.3 * stored["value"][0]


@pytest.mark.slow
def test_it_narrows_the_interval_where_there_is_a_line_of_sight():
    channels = ib.get_scenario("jiang2021").sample(100, 8, 1, seed=1, K=3)
    root, boxes = (ib.certify(channels, node_limit=nodes) for nodes in (0, 300))
    assert boxes.upper - boxes.lower < 0.8 * (root.upper - root.lower)


@pytest.mark.slow
def test_an_open_instance_gets_the_search_of_a_board():
    channels = ib.get_scenario("rayleigh").sample(16, 3, 1, K=3)
    assert ib.certify(channels, time_limit=8).agreeing.item() >= 1
