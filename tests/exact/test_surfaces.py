"""Real surfaces, against enumeration and dense grids in NumPy."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_agrees, enumerated, gaussian, random_links, user_links

import irsbench as ib
from irsbench.exact.beam_boxes.disc_kernel import ARCTAN_ERROR, arctan
from irsbench.exact.beam_boxes.discs import disc_table
from irsbench.exact.beam_boxes.engine import DiscEngine
from irsbench.exact.common.circle_form import cover

FOUR = [0.9, 0.7 * np.exp(1.3j), 0.5 * np.exp(3j), 0.8 * np.exp(4.9j)]
STATES = {
    "skewed pair": [0.55, 0.575 * np.exp(1.6j)],
    "on and off": [0, 1],
    "collinear": [0.1 + 0.1j, 0.5 + 0.5j, 0.25 + 0.25j, 0.5 + 0.5j],
    "shifted square": 0.2 + 0.5j ** np.ones(4) * 1j ** np.arange(4),
    "four": FOUR,
    "interior, zero and repeated": [0, 0.1j, *FOUR[:3], FOUR[0]],
    "far from zero": [0.9, 0.95, 0.9 + 0.04j],
}
CURVES = [(0.2, 1.6, 0.43 * np.pi), (0, 0.3, 1), (0.9, 8, -2), (0.5, 0, 0)]
seeds = st.integers(0, 10**6)


def curve(theta, beta_min, alpha, phi):
    return ((1 - beta_min) * ((np.sin(theta - phi) + 1) / 2) ** alpha + beta_min) * np.exp(1j * theta)


def exactly(optimum):
    return {"lower": optimum * (1 - 1e-12), "upper": optimum}


@pytest.mark.parametrize("name", STATES)
@pytest.mark.parametrize("Nt", [1, 2])
def test_enumeration_agrees(name, Nt, monkeypatch):
    G, h_r, h = random_links(Nt, 4, 6, Nt)
    h[0], h_r[1, ::2] = 0, 0
    channels = ib.Channels(G, h_r, h, surface=ib.Surface(STATES[name]))
    optimum = exactly(enumerated(channels, np.array(STATES[name])))
    best = ib.certify(channels)
    assert_agrees(best, optimum)
    assert np.isin(best.coefficients.numpy(), STATES[name]).all()
    assert (ib.relax(channels).upper >= best.value).all()
    for fused in "10":
        monkeypatch.setenv("IRSBENCH_KERNELS", fused)
        assert_agrees(ib.certify(channels, engine="beam", heuristics=False), optimum)


@settings(max_examples=4)
@given(seeds, st.sampled_from([3, 7, 40, 256]))
def test_random_states_agree_with_enumeration(seed, count):
    states = gaussian(np.random.default_rng(seed), count)
    states /= abs(states).max()
    channels = ib.Channels(*random_links(seed, 2, int(14 / math.log(count)), 3), surface=ib.Surface(states))
    assert_agrees(ib.certify(channels), exactly(enumerated(channels, states)))


@pytest.mark.slow
@pytest.mark.parametrize("model", CURVES)
def test_a_dense_grid_of_the_curve_agrees(model):
    channels = ib.Channels(*random_links(0, 4, 2, 2), surface=ib.Surface.coupled(*model))
    grid, best = enumerated(channels, curve(np.linspace(0, 2 * np.pi, 2000), *model)), ib.certify(channels)
    assert best.certified.all()
    assert (grid <= best.upper.numpy()).all()
    assert np.allclose(best.value, grid, rtol=2e-5, atol=0)
    assert np.allclose(best.coefficients, curve(best.phases.numpy(), *model))
    levels = curve(np.arange(4) * np.pi / 2, *model)
    assert_agrees(ib.certify(channels, bits=2), exactly(enumerated(channels, levels)))


@pytest.mark.parametrize("model", CURVES)
@pytest.mark.parametrize("count", [8, 64, 4096])
def test_the_cover_holds_between_its_samples(model, count):
    points, distance = ib.Surface.coupled(*model).curve.cover(count)
    directions = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (100, 1)))
    reached = (directions * curve(np.linspace(0, 2 * np.pi, 100_001), *model)).real.max(1)
    assert (reached <= (directions * points.numpy()).real.max(1) + distance).all()


@pytest.mark.parametrize("surface", [ib.Surface(FOUR), ib.Surface.coupled()])
def test_every_disc_covers_its_window(surface):
    rng, points = (
        np.random.default_rng(0),
        cover(surface)[0].numpy()[:: 1 if surface.states is not None else 7],
    )
    angle, reach = rng.uniform(-np.pi, np.pi, 3000), np.geomspace(1e-6, np.pi, 3000)
    centres, radii = (
        part.numpy() for part in disc_table(surface).look_up(torch.tensor(angle), torch.tensor(reach))
    )
    for side in (-1, 1, rng.uniform(-1, 1, 3000)):
        z = np.exp(1j * (angle + side * reach))
        excess = (centres * z).real + radii - (z[:, None] * points).real.max(1)
        assert excess.min() >= 0
    assert np.median(excess[:500]) < 1e-6


def test_the_kernels_arctangent():
    angles = np.linspace(0, np.pi / 2, 20001)
    assert max(abs(arctan(math.sin(angle), math.cos(angle)) - angle) for angle in angles) < ARCTAN_ERROR


@pytest.mark.parametrize("fused", "10")
@pytest.mark.parametrize("states", [FOUR, None])
def test_no_beam_of_a_cell_exceeds_its_bound_and_one_too_tight_is_noticed(states, fused, monkeypatch):
    monkeypatch.setenv("IRSBENCH_KERNELS", fused)
    rng, rows = np.random.default_rng(0), random_links(3, 1, 12, 2)[0] / 24
    engine = DiscEngine(torch.tensor(rows), ib.Surface(states) if states else ib.Surface.coupled(), math.inf)
    points = np.array(states) if states else curve(np.linspace(0, 2 * np.pi, 500), *CURVES[0])
    (instance, cells), slack, best, peak = engine.roots(), [], 0.0, 1.0
    beams = rng.normal(size=(200, 4))
    beams /= abs(beams).max(1, keepdims=True)
    assert (abs(beams[:, None] - cells[:, 1:5].numpy()) <= cells[:, 5:].numpy()).all(2).any(1).all()
    for _ in range(30):
        found = engine.bound(instance, cells, torch.full((len(cells),), best).double(), 1.0)
        best = max(best, found.lower.max().item())
        centre, half = np.split(cells[:, None, 1:].numpy(), 2, axis=2)
        beams = centre + half * rng.uniform(-2, 2, (len(cells), 30, 4)).clip(-1, 1)
        beams[:, 0] = peak  # which climbs to the optimum
        z = beams.view(complex) @ rows[0].T
        chosen = points[(z[..., :-1, None] * points).real.argmax(3)]
        channels = (chosen @ rows[0, :-1] + rows[0, -1]).conj().view(float)
        peak = channels.reshape(-1, 4)[np.linalg.norm(channels, axis=2).argmax()]
        beams = channels / abs(channels).max(2, keepdims=True)  # a cell holds the channels that point into it
        reached = (np.linalg.norm(channels, axis=2) * (abs(beams - centre) <= half).all(2)).max(1)
        assert (reached <= found.upper.numpy().clip(0) + 1e-13).all()
        slack.append((found.upper.numpy().clip(0.01) / reached.clip(1e-9)).min())
        kept = torch.cat(
            [found.lower.argsort(stable=True)[-100:], torch.tensor(rng.integers(len(cells), size=8))]
        )
        cells = engine.split(instance[kept], cells[kept], cells[kept])[1]
        instance = instance[:1].expand(len(cells))
    assert min(slack) * math.sqrt(0.999) < 1


@pytest.mark.parametrize("name", ["skewed pair", "on and off", "collinear", "four"])
@pytest.mark.parametrize("objective", [ib.SumRate(0), ib.MinPower(3)])
def test_several_users_get_a_valid_bound(name, objective):
    channels = ib.Channels(*user_links(0, 1, 4, 2, 2), objective=objective, surface=ib.Surface(STATES[name]))
    grid = np.array(list(itertools.product(STATES[name], repeat=4))) + 0j
    values = ib.value(channels[[0] * len(grid)], grid)
    optimum, best = (
        values.max() if objective.maximised else values.min(),
        ib.certify(channels, node_limit=2000),
    )
    assert best.value.item() == pytest.approx(optimum.item(), rel=1e-3)
    assert best.lower * (1 - 1e-9) <= optimum <= best.upper * (1 + 1e-9)
    assert best.certified.item() or len(set(STATES[name])) > 2


def test_several_users_on_the_curve():
    channels = ib.Channels(*user_links(0, 1, 2, 2, 2), objective=ib.SumRate(0), surface=ib.Surface.coupled())
    grid = np.array(list(itertools.product(np.linspace(0, 2 * np.pi, 50), repeat=2)))
    best = ib.certify(channels, node_limit=2000)
    assert ib.value(channels[[0] * len(grid)], grid).max() <= best.value <= best.upper < 1.3 * best.value


@pytest.mark.parametrize("surface", [ib.Surface(FOUR), ib.Surface.coupled(), ib.Surface([0, 1])])
def test_no_tensor_is_made_on_the_default_device(surface, monkeypatch):
    monkeypatch.setenv("IRSBENCH_KERNELS", "0")
    channels = ib.Channels(*random_links(0, 1, 6, 2), surface=surface)
    with torch.device("meta"):
        assert ib.certify(channels).certified.item()


@pytest.mark.slow
@pytest.mark.parametrize("model", [(0.2, 0.05), (0, 0.1), (0, 1e-4), (0, 20)])
def test_a_cusp_or_a_narrow_peak_closes(model):
    channels = ib.Channels(*random_links(0, 1, 8, 2)[:2], surface=ib.Surface.coupled(*model))
    assert ib.certify(channels, node_limit=200_000).certified.all()


def test_a_tolerance_that_the_cover_cannot_reach_is_refused():
    class Coarse(ib.Curve):
        def amplitude(self, phases):
            return torch.ones_like(phases)

        def cover(self, count):
            return ib.Surface().cover(64)

    channels = ib.Channels(*random_links(0, 1, 8, 2), surface=Coarse())
    with pytest.raises(ib.InputError, match="use 3.8e-03 or more"):
        ib.certify(channels)
    best = ib.certify(channels, tol=3.8e-3)
    assert best.certified.all() and best.upper >= ib.certify(channels.posed(surface=ib.Surface())).lower
