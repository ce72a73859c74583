"""The bounds for connected surfaces, against a closed form, independent code and sampling."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, gaussian, more_problems, random_links, user_links

import irsbench as ib
from irsbench.exact.blocks.bound import Weights, block_bound
from irsbench.exact.connected.bound import families
from irsbench.exact.criteria.bound import FilterCut


def best_gain_over_beams(G, h_r, h, group):
    """At Nt=2: the largest (|h f| + Σ ‖h_r,g‖ ‖G_g f‖)² on a grid of beams f, refined around the best."""
    strengths, centre = np.linalg.norm(h_r.reshape(-1, group), axis=1), np.zeros(2)
    for width in (np.pi, 0.1, 0.003):
        grid = centre + np.stack(np.meshgrid(*[np.linspace(-width, width, 150)] * 2), 2).reshape(-1, 2)
        beams = np.stack([np.cos(grid[:, 0]), np.sin(grid[:, 0]) * np.exp(1j * grid[:, 1])])
        amplitudes = abs(h.conj() @ beams) + strengths @ np.linalg.norm(
            (G @ beams).reshape(-1, group, len(grid)), axis=1
        )
        centre = grid[amplitudes.argmax()]
    return amplitudes.max() ** 2


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("group", [2, 8])
def test_one_antenna_has_the_closed_form(group, symmetric, device):
    G, h_r, h = random_links(1, 3, 8, 1)
    best = ib.certify(ib.Channels(G, h_r, h, surface=ib.Surface.connected(group, symmetric)).to(device))
    norms = [np.linalg.norm(link.reshape(3, -1, group), axis=2) for link in (G, h_r)]
    optimum = (abs(h[:, 0]) + (norms[0] * norms[1]).sum(1)) ** 2
    assert best.certified.all() and best.coefficients.shape == (3, 8 // group, group, group)
    assert np.allclose(best.lower.cpu(), optimum, rtol=1e-5) and (best.upper.cpu().numpy() >= optimum).all()


@pytest.mark.parametrize("symmetric", [False, True])
def test_two_antennas_agree_with_a_grid_and_a_bound_too_tight_is_noticed(symmetric):
    links = random_links(2, 3, 8, 2)
    best = ib.certify(ib.Channels(*links, surface=ib.Surface.connected(4, symmetric)), tol=1e-4)
    optima = np.array([best_gain_over_beams(*one, 4) for one in zip(*links, strict=True)])
    assert np.allclose(best.lower, optima, rtol=1e-4)
    assert (best.upper.numpy() >= optima).all()
    assert (0.999 * best.upper.numpy() < optima).any()


@given(st.integers(0, 10**6), st.sampled_from([2, 3, 6]), st.booleans(), st.integers(1, 3), st.integers(1, 3))
def test_any_weights_bound_any_cut(seed, group, symmetric, K, Nt):
    rng, surface = np.random.default_rng(seed), ib.Surface.connected(group, symmetric)
    channels = ib.Channels(*user_links(seed, 1, 6, Nt, K), objective=ib.Capacity(), surface=surface)

    def factors(rows, axis):
        shape = (*rows.shape[:2], rows.shape[axis])
        unitary = np.linalg.qr(gaussian(rng, *shape, shape[2]))[0]
        return torch.tensor(unitary), torch.tensor(10 ** rng.uniform(-0.3, 0.3, shape))

    rows, mixing = families(channels), torch.tensor(gaussian(rng, 1, K, K))
    cut = FilterCut(mixing, torch.ones(1, K).double())
    bound = block_bound(rows, [Weights(*factors(part, 2), *factors(part, 3)) for part in rows], cut)
    free = torch.tensor(gaussian(rng, 1, *surface.shape(6)))
    for _ in range(15):  # a convex function rises at each projection of its gradient
        blocks = surface.project(free).requires_grad_()
        height = cut.times(ib.effective_channels(channels, blocks).flatten(1)[:, None]).abs().square().sum()
        free = torch.autograd.grad(height, blocks)[0] + 1e-3 * blocks.detach()
        assert height <= bound


@pytest.mark.slow
@pytest.mark.parametrize(("name", "group"), [("capacity_groups_of_4", 4), ("capacity_one_group", None)])
def test_the_capacity_agrees_with_independent_code(name, group):
    channels, found = more_problems(name, slice(1, 3))
    upper = np.load(ROOT / f"tests/data/more-problems/{name}.npz")["upper"][1:]
    best = ib.certify(channels.posed(surface=ib.Surface.connected(group)))
    assert best.certified.all()
    assert (best.lower.numpy() <= upper * (1 + 1e-9)).all() and (best.upper.numpy() >= found).all()
    assert (0.999 * best.upper.numpy() < found * (1 + 1e-5)).all()


@pytest.mark.parametrize("objective", [ib.SumRate(), ib.MinPower(), ib.MaxMin()], ids=lambda each: each.name)
def test_a_bound_for_several_users_holds_for_a_point_that_it_has_not_seen(objective):
    surface = ib.Surface.connected(2, True)
    channels = ib.Channels(*user_links(0, 2, 4, 2, 2), objective=objective, surface=surface)
    best = ib.certify(channels, heuristics=False, time_limit=2)
    found = ib.value(channels, ib.get_method("multistart", starts=4, seed=5)(channels))
    assert (
        (best.upper >= found * (1 - 1e-9)).all()
        if objective.maximised
        else (best.lower <= found * (1 + 1e-9)).all()
    )
    assert (best.upper < 2 * found).all() if objective.maximised else (best.lower > found / 2).all()
