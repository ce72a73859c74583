"""Tight cases from −150 to 150 dB, where an allowance with the wrong sign or a cancellation shows."""

import math

import numpy as np
import pytest
import torch
from secrecy import Secrecy
from support import gaussian

import irsbench as ib
from irsbench.exact.connected.solver import _criteria
from irsbench.exact.criteria.bound import Box

LEVELS = [-150, -120, -75, -30, 0, 30, 75, 100, 140, 150]
KINDS = ["sum-rate", "min-power", "max-min", "capacity"]
SURFACES = {
    "ideal": ib.Surface(),
    "one bit": ib.Surface().with_bits(1),
    "connected": ib.Surface.connected(2),
}


def posed(kind, K, snr_db):
    """An objective, and its optimum for K orthogonal users of unit gain. Each gets that SNR."""
    snr, power_dbm = 10 ** (snr_db / 10), snr_db + 10 * math.log10(K)
    rate = math.log1p(snr) / math.log(2)
    if kind == "min-power":
        return ib.MinPower(snr_db), K * snr
    if kind == "max-min":
        return ib.MaxMin(power_dbm), rate
    return (ib.SumRate if kind == "sum-rate" else ib.Capacity)(power_dbm), K * rate


def orthogonal_users(K, objective, surface):
    """Each user has two elements and one beam to itself, so the best H is unitary on every surface."""
    rng = np.random.default_rng(K)
    own = np.kron(np.eye(K), np.ones(2))
    G = own.T @ np.linalg.qr(gaussian(rng, K, K))[0]
    h_r = own * rng.choice([-0.5, 0.5], 2 * K)
    return ib.Channels(G[None], h_r[None], objective=objective, surface=surface)


def assert_contains(best, optimum):
    assert best.lower.item() <= optimum * (1 + 1e-12)
    assert best.upper.item() >= optimum * (1 - 1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("K", [1, 2, pytest.param(5, marks=pytest.mark.slow)])
def test_the_first_bounds_hold_and_are_tight(kind, surface, K):
    for snr_db in LEVELS:
        objective, optimum = posed(kind, K, snr_db)
        best = ib.certify(orthogonal_users(K, objective, SURFACES[surface]), heuristics=False, time_limit=0)
        assert_contains(best, optimum)
        bound = best.upper if best.maximised else best.lower
        assert bound.item() == pytest.approx(optimum, rel=2e-3) or (kind == "capacity" and K > 1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize(
    "levels", [LEVELS[::9], pytest.param(LEVELS[1:-1], marks=pytest.mark.slow)], ids=["ends", "between"]
)
def test_a_search_reaches_the_optimum_and_its_bounds_hold(kind, surface, levels):
    for snr_db in levels:
        objective, optimum = posed(kind, 2, snr_db)
        best = ib.certify(orthogonal_users(2, objective, SURFACES[surface]), tol=1e-7, node_limit=6)
        assert_contains(best, optimum)
        assert best.value.item() == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("K", [1, 2, 4])
def test_every_cut_holds_at_the_very_channels_that_it_was_chosen_for(kind, K):
    H = torch.tensor(np.linalg.qr(gaussian(np.random.default_rng(0), 1, K, K))[0])
    for snr_db in LEVELS:
        objective, optimum = posed(kind, K, snr_db)
        merit = 1 / optimum if kind == "min-power" else optimum
        for criterion in _criteria(orthogonal_users(K, objective, ib.Surface())):
            scaled, box = criterion.scale * H, criterion.root_box(1)
            powers = box.high / K
            box = Box(powers, powers) if criterion.rates else box
            cut = criterion.choose_cut(scaled, box, powers)[0].valid()
            vector = scaled.flatten(1)[:, None]
            c = (cut.times(vector).norm() + cut.rounding(vector)) ** 2
            assert criterion.ceiling(cut, box).at(c).item() >= merit * (1 - 1e-12)
            gains = torch.full((1, K), criterion.scale**2, dtype=torch.float64)
            assert criterion.bound_from_gains(gains, K).item() >= merit * (1 - 1e-12)


@pytest.mark.parametrize("snr_db", LEVELS)
def test_max_min_with_more_users_than_antennas(snr_db):
    """Three users with one channel share one stream. Each gets a third of the power, and hears the rest."""
    channels = ib.Channels([[[1.0]]], [[[1.0]] * 3], objective=ib.MaxMin(snr_db))
    third = 10 ** (snr_db / 10) / 3
    optimum = math.log1p(third / (1 + 2 * third)) / math.log(2)
    best = ib.certify(channels, heuristics=False, time_limit=0)
    assert optimum <= best.upper.item() <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("surface", [ib.Surface(), ib.Surface.connected(4)], ids=str)
@pytest.mark.parametrize("power_dbm", [40, 50, 110])
def test_max_min_for_one_user_is_the_rate_of_the_best_gain(surface, power_dbm):
    scenario = ib.get_scenario("rayleigh")
    channels = scenario.sample(64, 1, 3, K=1, objective=ib.MaxMin(power_dbm), surface=surface)
    G, h_r = (link.reshape(3, -1, getattr(surface, "group", 1)) for link in (channels.G, channels.h_r))
    amplitude = (G.norm(dim=2) * h_r.norm(dim=2)).sum(1) + channels.h.abs().flatten()
    optima = (1 + 10 ** (power_dbm / 10) * amplitude**2).log2()
    best = ib.certify(channels, node_limit=1)
    assert best.certified.all() and (best.upper >= optima).all()


@pytest.mark.parametrize("bits", [None, 1])
@pytest.mark.parametrize("gain_db", LEVELS)
def test_one_users_gain(gain_db, bits):
    scale = 10 ** (gain_db / 20)
    G = scale * np.kron(np.eye(2), np.ones((3, 1)))
    best = ib.certify(ib.Channels(G, [1, -1, 1, 1, -1, -1], bits=bits, objective=ib.Gain(0, -300)))
    assert_contains(best, 18 * scale**2)
    assert best.certified.all()


@pytest.mark.parametrize("snr_db", [-170, *LEVELS])
@pytest.mark.parametrize("overheard", [0, 0.5])
def test_the_examples_secrecy_rate(snr_db, overheard):
    links = [[[1.0]]], [[[1.0], [0.0]]], [[[1.0], [overheard]]]
    snr = 10 ** (snr_db / 10)
    optimum = (math.log1p(4 * snr) - math.log1p(overheard**2 * snr)) / math.log(2)
    best = ib.certify(ib.Channels(*links, objective=Secrecy(snr_db)), node_limit=50)
    assert_contains(best, optimum)
    assert best.certified.all() or (overheard and snr_db > 0)


def test_high_targets_for_as_many_users_as_antennas_are_not_called_infeasible():
    H = torch.eye(300, dtype=torch.complex128)[None]
    assert ib.MinPower(150).value(H).item() == pytest.approx(300e15)
