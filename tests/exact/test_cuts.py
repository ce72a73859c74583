"""As test_soundness.py, for the capacity, max-min fairness and a user's own cut."""

import dataclasses
import itertools

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from secrecy import Secrecy
from support import capacity, gaussian, more_problems, several_users, user_links
from trees import assert_children_cover, sampled, watch

import irsbench as ib
from irsbench.exact.blocks.ascent import rounds
from irsbench.exact.criteria.bound import Box, FilterCut
from irsbench.exact.criteria.max_min import MaxMinCriterion
from irsbench.exact.criteria.supplied_cuts import SuppliedCriterion
from irsbench.exact.several_users import root
from irsbench.problem.objectives.cuts.capacity import excess
from irsbench.problem.objectives.objective import goal_of

seeds, sizes = st.integers(0, 10**6), st.integers(1, 4)
OBJECTIVES = [ib.Capacity(10), ib.MaxMin(0), Secrecy(-5)]


def bounds(cut, H):
    """Those of each of a cut's alternatives, at (n, K, Nt) channels."""
    matrices = cut.matrix.reshape(len(H), -1, *cut.matrix.shape[-2:])
    heights = torch.as_tensor(cut.intercept) + (matrices @ H.flatten(1)[:, None, :, None]).abs().square().sum(
        (2, 3)
    )
    return torch.stack([(cut.ceiling or torch.clone)(height) for height in heights.T]).numpy()


def enumerated(channels):
    states = channels.surface.states.numpy()
    grid = np.array(list(itertools.product(states, repeat=channels.M)))
    return np.array([ib.value(one[[0] * len(grid)], grid).max() for one in channels])


def assert_bounds_hold(channels, log, factor=1.0):
    """The best point that a random search finds in a cell is below its bound."""
    engine, rng = log["engine"], np.random.default_rng(0)
    ordered = sorted(log["bounded"], key=lambda node: node[1] / max(node[2], 1e-9))
    for cell, upper, _ in ordered[:3] + ordered[:: 1 + len(ordered) // 3]:
        best, around = -1, None
        for spread in np.geomspace(1.5, 0.003, 25):
            angles, powers = sampled(engine, cell, rng, around, spread)
            found = ib.value(channels[[0] * len(angles)], angles[:, -1:] - angles[:, :-1]).numpy()
            if found.max() > best:
                best, around = found.max(), (angles[found.argmax()], powers[0])
        assert 0 <= best <= factor * upper * (1 + 1e-9)


@pytest.mark.parametrize("y", [1e-3, 0.05, 0.16, 0.17, 0.3])
def test_the_excess_is_the_maximum_that_it_stands_for(y):
    p, gain = np.linspace(0, 2, 1500)[:, None], np.linspace(0, 2 / y, 1500)
    expected = (np.log1p(p * gain) - p - y * gain).max()
    assert expected <= excess(torch.tensor(y, dtype=torch.float64)) <= expected + 1e-5


@settings(max_examples=80)
@given(seeds, sizes, sizes, st.sampled_from([0.03, 0.3, 1, 3, 100]))
def test_the_capacitys_cuts_hold_far_from_and_near_where_they_were_chosen(seed, K, Nt, scale):
    rng = np.random.default_rng(seed)
    mixture = scale * gaussian(rng, 40, 2, K, Nt) * 10 ** rng.uniform(-2, 0.5, (40, 2, K, 1))
    cut = ib.Capacity(0).cut(torch.tensor(mixture))
    even = np.linalg.qr(gaussian(rng, 40, max(K, Nt), max(K, Nt)))[0][:, :K, :Nt]
    for H in (mixture[:, 0], mixture.sum(1), 3 * mixture[::-1, 1], scale * even):
        assert (bounds(cut, torch.tensor(H.copy())) >= capacity(H) * (1 - 1e-9)).all()


@pytest.mark.parametrize(("K", "Nt"), [(2, 2), (2, 4), (4, 2), (1, 3)])
def test_the_cut_touches_the_capacity_at_a_high_snr(K, Nt):
    H = 100 * gaussian(np.random.default_rng(0), 5, K, Nt)
    assert np.allclose(bounds(ib.Capacity(0).cut(torch.tensor(H)[:, None]), torch.tensor(H)), capacity(H))


@settings(max_examples=50)
@given(seeds, sizes, sizes, st.sampled_from([1e-2, 1, 30]))
def test_any_multipliers_bound_the_least_rate_and_the_best_ones_touch_it(seed, K, Nt, scale):
    rng, objective = np.random.default_rng(seed), ib.MaxMin(0)
    H, criterion = torch.tensor(scale * gaussian(rng, 1, K, Nt)), MaxMinCriterion(objective, K, "cpu")
    box, value = Box(*torch.zeros(2, 1, K).double()), objective.value(H)
    good = criterion.choose_cut(H, box, box.low)[0]
    for noise in (0, 0.01, 1, np.nan):
        cut = FilterCut(
            *(part * torch.tensor(1 + noise * rng.normal(size=part.shape)) for part in good)
        ).valid()
        bound = criterion.ceiling(cut, box).at(cut.times(H.flatten(1)[:, None]).norm()[None] ** 2)
        assert bound >= value * (1 - 1e-9) or not cut.prices.any()  # with no price, 0 / 0 proves nothing
        assert noise != 0 or bound < value * (1 + 1e-6)
    assert criterion.bound_from_gains(H.abs().square().sum(2), Nt) >= value * (1 - 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["capacity_1bit", "capacity_low_snr_1bit", "max_min_1bit"])
def test_the_tree_alone_finds_the_optima_of_independent_code(name, device):
    channels, optima = more_problems(name, slice(2))
    best = ib.certify(channels.to(device), heuristics=False, node_limit=10**4)
    assert best.certified.all()
    assert np.allclose(best.lower.cpu(), optima, rtol=1e-3, atol=0)
    assert (best.upper.cpu().numpy() >= optima * (1 - 1e-9)).all()
    for limits in ({"time_limit": 0}, {"node_limit": 1}):
        assert (ib.certify(channels, heuristics=False, **limits).upper.numpy() >= optima).all()


@pytest.mark.slow
def test_the_root_is_as_tight_as_an_independent_one():
    channels, found = more_problems("capacity")
    best = ib.certify(channels, node_limit=1)
    assert np.allclose(best.lower, found, rtol=1e-7, atol=0)
    assert (best.upper.numpy() < [16.33, 17.44, 17.31]).all()  # 0.1% above its bounds


@pytest.mark.parametrize("objective", OBJECTIVES, ids=lambda objective: objective.name)
def test_the_cells_are_sound_and_a_bound_too_tight_is_noticed(objective, monkeypatch):
    channels = ib.Channels(*user_links(3, 1, 5, 2, 2), objective=objective)
    _, log = watch(monkeypatch, channels, False, tol=1e-6, node_limit=40)
    assert_bounds_hold(channels, log)
    assert_children_cover(log)
    with pytest.raises(AssertionError):
        assert_bounds_hold(channels, log, 0.999)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=lambda objective: objective.name)
def test_an_ascent_that_is_cut_short_costs_only_tightness(objective, monkeypatch):
    """One step is what a cell gets once the time is up."""
    for name in ("FIRST_STEPS", "STEPS"):
        monkeypatch.setattr(f"irsbench.exact.several_users.engine.{name}", 1)
    channels = ib.Channels(*user_links(3, 1, 5, 2, 2), objective=objective)
    assert_bounds_hold(channels, watch(monkeypatch, channels, False, tol=1e-6, node_limit=20)[1])


@pytest.mark.parametrize("objective", OBJECTIVES, ids=lambda objective: objective.name)
@pytest.mark.parametrize(
    "surface",
    [ib.Surface().with_bits(2), ib.Surface([0.9, -0.3 + 0.5j]), ib.Surface([1, 0.5j, -0.7])],
    ids=str,
)
def test_enumeration_lies_in_the_interval(objective, surface):
    channels = ib.Channels(*user_links(1, 2, 3, 2, 2), objective=objective, surface=surface)
    best, optima = ib.certify(channels, node_limit=200), enumerated(channels)
    assert np.allclose(best.lower, optima, rtol=1e-3, atol=0)
    assert (best.upper.numpy() >= optima * (1 - 1e-12)).all()
    assert best.certified.all() or len(surface.states) == 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ib.Capacity, ib.MaxMin])
@pytest.mark.parametrize("surface", [ib.Surface(), ib.Surface.coupled()], ids=str)
def test_one_row_is_the_single_user_problem(kind, surface):
    G, h_r, h = user_links(0, 2, 40, 2, 1)
    gain = ib.certify(ib.Channels(G, h_r[:, 0], h[:, 0], surface=surface)).value.numpy()
    best = ib.certify(ib.Channels(G, h_r, h, objective=kind(-40), surface=surface))
    assert best.certified.all()
    assert np.allclose(best.value, np.log2(1 + gain / 1e4), rtol=1e-3, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ib.Capacity, ib.MaxMin])
@pytest.mark.parametrize("power_dbm", [-100, 100])
def test_extreme_powers_and_a_dead_row_get_a_true_interval(kind, power_dbm):
    G, h_r, h = user_links(2, 2, 3, 2, 3)
    h_r[0, 0] = h[0, 0] = 0
    channels = ib.Channels(G, h_r, h, objective=kind(power_dbm), bits=1)
    assert (ib.certify(channels, node_limit=20).upper.numpy() >= enumerated(channels) * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda cut: cut._replace(matrix=0.9 * cut.matrix), "is not a bound: it allows"),
        (lambda cut: cut._replace(ceiling=lambda c: 99 + 1 / c), "must never fall"),
        (lambda cut: cut._replace(ceiling=torch.sum), "must map"),
        (lambda cut: cut._replace(intercept=torch.ones(2, 3, 4)), "intercept"),
        (lambda cut: cut.matrix, "must be an ib.Cut"),
        (lambda cut: 1 / 0, "fails: ZeroDivisionError"),
    ],
)
def test_a_wrong_cut_is_refused(spoil, message):
    class Spoilt(Secrecy):
        def cut(self, H):
            return spoil(super().cut(H))

    with pytest.raises(ib.InputError, match=message):
        ib.certify(ib.Channels(*user_links(0, 2, 4, 2, 2), objective=Spoilt()))


@pytest.mark.parametrize("parent", [ib.Capacity, Secrecy])
def test_a_cut_is_not_inherited_by_another_value(parent):
    @dataclasses.dataclass(frozen=True)
    class Doubled(parent):
        def value(self, H, beams):
            return 2 * super().value(H, beams)

    assert ib.certify(ib.Channels(*user_links(0, 1, 2, 2, 2), objective=Doubled())).upper.isinf().all()


def test_the_report_says_whose_bound_it_is():
    sizes = {"scenario": "rayleigh", "M": 2, "Nt": 2, "K": 2, "count": 2, "time_limit": 0}
    for objective, said in ((Secrecy, True), (ib.Capacity, False)):
        board = ib.benchmark(["random"], objective=objective, baselines=False, **sizes)
        assert ("the cut that the objective's author supplied" in str(board)) == said


@settings(max_examples=60)
@given(seeds, sizes, sizes, st.sampled_from([0.1, 1, 30]))
def test_the_cuts_for_several_users_hold_far_from_and_near_where_they_were_chosen(seed, K, Nt, scale):
    rng = np.random.default_rng(seed)
    mixture = torch.tensor(scale * gaussian(rng, 12, 2, K, Nt) * 10 ** rng.uniform(-2, 0.5, (12, 2, K, 1)))
    even = torch.tensor(np.linalg.qr(gaussian(rng, 12, 4, 4))[0][:, :K, :Nt])
    H = torch.cat([mixture[:, 0], mixture.sum(1), scale * even])
    objectives = (
        ib.SumRate(0, weights=rng.uniform(0, 2, K)),
        ib.MinPower(rng.uniform(0, 30, K), 3),
        ib.MaxMin(5),
    )
    for objective in objectives:
        cut = objective.cut(mixture.repeat(3, 1, 1, 1))
        assert (
            bounds(cut, H) >= objective.merit(goal_of(objective).best_value(H)).numpy() * (1 - 1e-7)
        ).all()


@pytest.mark.parametrize("objective", [ib.SumRate(50), ib.MinPower(50), ib.MaxMin(50)], ids=str)
def test_those_cuts_touch_the_value_for_orthogonal_users_at_a_high_snr(objective):
    H = torch.tensor(np.linalg.qr(gaussian(np.random.default_rng(0), 3, 3, 3))[0][:, :2])
    merits = objective.merit(goal_of(objective).best_value(H))
    assert np.allclose(bounds(objective.cut(H[:, None]), H), merits, rtol=1e-4, atol=0)


@pytest.mark.parametrize("kind", [ib.SumRate, ib.MinPower, ib.MaxMin, ib.Capacity])
def test_the_bound_without_a_tree_meets_a_closed_form_so_that_one_too_tight_is_noticed(kind):
    """Each user has three elements and one beam to itself. The optimum is H = 3 U, for a unitary U."""
    rng = np.random.default_rng(0)
    halves, turns = np.kron(np.eye(2), np.ones(3)), np.exp(2j * np.pi * rng.random((2, 6)))
    U = np.linalg.qr(gaussian(rng, 2, 2))[0]
    channels = ib.Channels((halves.T @ U)[None], (halves * turns)[None], objective=kind(50))
    rate = np.log2(1 + 9e5 / 2)
    optimum = {ib.MinPower: 9 / 2e5, ib.MaxMin: rate}.get(kind, 2 * rate)
    criterion, rows = SuppliedCriterion(channels), root.diagonal_rows(channels)[:, :, None, None]
    start = criterion.scale * torch.tensor(gaussian(rng, 1, 2, 2))
    found = itertools.islice(rounds([criterion.scale * rows], criterion, start), 15)
    bound = min(each.ceiling.at(each.c).item() for each in found)
    assert optimum <= bound < optimum * (1 + 5e-4)


@pytest.mark.parametrize("name", ["rate_k3_nt2_1bit", "power_k3_1bit"])
def test_the_cut_without_a_tree_admits_the_optima_of_independent_code(name, monkeypatch):
    monkeypatch.setattr("irsbench.exact.several_users.solver.SMALL", 0)
    channels, stored = several_users(name)
    best = ib.certify(channels, node_limit=0)
    assert (best.lower.numpy() <= stored["value"] * (1 + 1e-9)).all()
    assert (best.upper.numpy() >= stored["value"] * (1 - 1e-9)).all()


def test_more_users_than_antennas_get_a_narrow_interval_without_a_tree():
    best = ib.certify(ib.get_scenario("rayleigh").sample(32, 2, 2, K=5), node_limit=0)
    assert (best.upper < 1.1 * best.lower).all()


def test_the_exact_gain_narrows_the_root_and_admits_the_best_point(monkeypatch):
    monkeypatch.setattr("irsbench.exact.several_users.tree.search_tree", lambda *_: None)
    channels = ib.get_scenario("rayleigh").sample(48, 2, 1, seed=2, K=2, objective=ib.Capacity())
    relaxed, exact = ib.certify(channels, node_limit=0), ib.certify(channels, time_limit=600)
    assert relaxed.lower * (1 - 1e-9) <= exact.upper < relaxed.upper * (1 - 1e-4)


@dataclasses.dataclass(frozen=True)
class InPhase(ib.Objective):
    """Its value sees a common turn of H, which no cut does."""

    exact_beams = True

    def value(self, H, beams):
        return (1 + H.sum((1, 2))).abs().square()

    def best_beams(self, H):
        return torch.ones_like(H.mT)

    def cut(self, H):
        matrix = torch.ones(len(H), 1, H[0, 0].numel(), dtype=H.dtype)
        return ib.Cut(matrix, ceiling=lambda c: (1 + c.sqrt()) ** 2)


@pytest.mark.parametrize("heuristics", [True, False])
def test_a_leaf_is_scored_at_the_setting_that_it_stands_for(heuristics):
    scenario = ib.get_scenario("rayleigh", direct_link=0.3)
    channels = scenario.sample(4, 2, 15, K=2, objective=InPhase()).with_bits(1)
    points = torch.tensor(list(itertools.product([1, -1], repeat=4))) + 0j
    optima = torch.stack([ib.value(one[[0] * 16], points).max() for one in channels])
    best = ib.certify(channels, heuristics=heuristics, node_limit=1000)
    assert (best.upper >= optima).all() and best.certified.all()
