"""Surfaces that transmit and reflect at once."""

import itertools

import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, gaussian, user_links

import irsbench as ib
from irsbench.local import Landscape, search

PROTOCOLS = ["split", "coupled", "switch", "halves"]
RAYLEIGH = ib.get_scenario("rayleigh", power_dbm=0)
SMALL = {"scenario": "rayleigh", "M": 4, "Nt": 2, "K": 2, "count": 2, "time_limit": 0.05}


def random_answers(protocol, *shape, seed=0):
    return ib.Surface.star(protocol).project(torch.tensor(gaussian(np.random.default_rng(seed), *shape, 2)))


@pytest.mark.parametrize(("behind", "sides"), [(None, [0, 1, 1]), ([1, 2], [1, 0, 0])])
def test_each_user_sees_its_own_side(behind, sides):
    G, h_r, h = user_links(0, 1, 4, 2, 3)
    answer = random_answers("split", 1, 4)
    channels = ib.Channels(G, h_r, h, objective=ib.SumRate(), surface=ib.Surface.star(behind=behind))
    rows = [
        h_r[0, k].conj() @ np.diag(answer[0, :, side].numpy()) @ G[0] + h[0, k].conj()
        for k, side in enumerate(sides)
    ]
    assert np.allclose(ib.effective_channels(channels, answer)[0], rows)


@given(st.sampled_from(PROTOCOLS), st.integers(0, 10**6))
def test_project_gives_the_nearest_allowed_setting(protocol, seed):
    numbers = torch.tensor(gaussian(np.random.default_rng(seed), 1, 3, 2))
    nearest = ib.Surface.star(protocol).project(numbers)
    t, r = nearest.unbind(2)
    assert np.allclose(t.abs() ** 2 + r.abs() ** 2, 1)
    assert protocol == "split" or np.allclose((t * r.conj()).real, 0)
    assert protocol in ("split", "coupled") or np.allclose(t * r, 0)
    others = random_answers(protocol, 200, 3, seed=seed + 1)
    assert ((others - numbers).norm(dim=2) >= (nearest - numbers).norm(dim=2) - 1e-12).all()


@pytest.mark.parametrize("protocol", PROTOCOLS[:3])
def test_the_search_has_the_true_gradient(protocol):
    landscape = Landscape(RAYLEIGH.sample(3, 2, 2, K=3, surface=ib.Surface.star(protocol)))
    points = landscape.random(2, 0)
    step = 1e-6 * torch.tensor(np.random.default_rng(0).normal(size=points.shape))
    change = landscape.slope(points + step)[0] - landscape.slope(points - step)[0]
    assert torch.allclose(change, 2 * (landscape.slope(points)[1] * step).sum(2), 1e-4, 1e-12)


@pytest.mark.parametrize(
    ("protocol", "answer", "words"),
    [
        ("split", [1, 0.5], "|t|² + |r|² = 1 by 0.25"),
        ("coupled", [0.6, 0.8], "Re(t r*) = 0 by 0.48"),
        ("switch", [0.6j, 0.8], "t r = 0 by 0.48"),
        ("halves", [1, 0], "two halves by 1"),
        ("split", 0.0, "t, and then r"),
    ],
)
def test_an_answer_that_breaks_the_protocol_fails_with_the_amount(protocol, answer, words):
    problem = SMALL | {"surface": f"star({protocol})", "baselines": False, "count": 1, "time_limit": 0}
    board = ib.benchmark(lambda G, h_r, h: np.array([answer] * 4), **problem)
    assert words in board.results["reason"][0]


@pytest.mark.parametrize("protocol", ["split", "coupled"])
def test_the_references_of_independent_code(protocol, device):
    stored = np.load(ROOT / f"tests/data/more-problems/star_{protocol}.npz")
    links = (stored[name] for name in ("G", "h_r", "h"))
    channels = ib.Channels(*links, objective=ib.SumRate(0), surface=ib.Surface.star(protocol)).to(device)
    best = ib.certify(channels, node_limit=1)
    assert best.coefficients.shape == (3, 16, 2) and best.phases.shape == (3, 0)
    assert np.allclose(best.value.cpu(), stored["value"], 1e-4)
    assert (stored["value"] <= best.upper.cpu().numpy()).all() and (best.upper < 1.08 * best.lower).all()


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    "objective", [ib.SumRate(20), ib.MaxMin(10), ib.MinPower(5)], ids=lambda each: each.name
)
def test_no_point_beats_a_bound_that_was_made_without_a_search(protocol, objective):
    channels = RAYLEIGH.sample(3, 2, 2, K=2, objective=objective, surface=ib.Surface.star(protocol))
    bounds = ib.certify(channels, heuristics=False, node_limit=20)
    found = ib.value(channels, search(channels, 12)[0])
    assert (found <= bounds.upper).all() if objective.maximised else (found >= bounds.lower).all()


@pytest.mark.parametrize("protocol", ["split", "coupled"])
def test_a_closed_form_is_met_by_the_bound(protocol):
    """Two orthogonal users who each hear one element of their own lose nothing to each other."""
    channels = ib.Channels(
        np.eye(2), np.eye(2) + 0j, objective=ib.SumRate(30), surface=ib.Surface.star(protocol)
    )
    best = ib.certify(channels, node_limit=50)
    assert best.lower.item() == pytest.approx(2 * np.log2(501)) and best.certified.all()


@pytest.mark.slow
def test_mode_switching_finds_the_best_of_all_the_assignments():
    channels = RAYLEIGH.sample(6, 3, 4, K=2, surface=ib.Surface.star("switch"))
    best = torch.zeros(4, dtype=torch.float64)
    for sides in itertools.product((0, 1), repeat=6):
        masked = channels.h_r * (torch.tensor(sides) == torch.arange(2)[:, None])
        fixed = ib.Channels(channels.G, masked, channels.h, objective=channels.objective)
        best = best.maximum(ib.value(fixed, search(fixed, 12)[0]))
    assert torch.allclose(ib.value(channels, search(channels)[0]), best, 1e-3)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"K": None}, "several users"),
        ({"K": None, "Nr": 2}, "not capacity"),
        ({"bits": 1}, "bits do not apply"),
        ({"surface": "star(behind=[2])"}, "counted from 0"),
        ({"surface": "star(hybrid)"}, "unknown STAR protocol"),
        ({"surface": "star(coupled)", "csi": "pilots"}, "same pattern on both sides"),
    ],
)
def test_what_makes_no_sense_is_refused(problem, words):
    arguments = {name: value for name, value in (SMALL | {"surface": "star"} | problem).items() if value}
    with pytest.raises(ib.InputError, match=words):
        ib.benchmark(**arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        {"surface": "star(coupled)", "sweep": {"power_dbm": [-10]}},
        {"surface": "star(switch)", "min_rate": 0.5, "count": 1, "baselines": False, "methods": "halves"},
        {"surface": "star(switch)", "objective": "max-min"},
        {"surface": "star", "objective": "min-power"},
        {"surface": "star(coupled)", "objective": "max-min", "csi": "noisy"},
        {"surface": "star", "objective": "max-min", "csi": "pilots(length=10)", "M": 2},
        {"surface": "star(switch)", "csi": "probes(budget=10)"},
    ],
)
def test_every_baseline_answers(problem):
    board = ib.benchmark(**SMALL | problem)
    assert (board.results["status"] == "ok").all(), board
    assert "gains over the half-and-half split" in str(board) and "(two halves)" in str(board)


@pytest.mark.slow
def test_the_penalty_method_converges_where_its_authors_rule_stops_early():
    channels = ib.get_scenario("wang2023", power_dbm=-10).sample(8, 4, 3)
    best = ib.value(channels, search(channels)[0])
    early = ib.value(
        channels, *ib.get_method("penalty", tolerance=1e-2, inner_steps=3, shrink=0.01)(channels)
    )
    for name in ("penalty", "star-wmmse"):
        assert early.mean() < 0.9 * best.mean() < ib.value(channels, *ib.get_method(name)(channels)).mean()


def test_the_round_trips_through_files(cli, no_report):
    options = [
        "--M",
        3,
        "--Nt",
        2,
        "--K",
        2,
        "--count",
        2,
        "--scenario",
        "rayleigh",
        "--surface",
        "star(coupled)",
    ]
    assert "[t r]" in cli("export", *options, "--out", "suite.mat").out
    cli("solve", "suite.mat", "--time-limit", 0.3, "--out", "best.mat")
    answer = scipy.io.loadmat("best.mat")["coefficients"]
    assert answer.shape == (3, 2, 2)
    scipy.io.savemat("mine.mat", {"phases": answer})
    cli("score", "best.mat", "mine.mat", *options, "--no-baselines", "--time-limit", 0, "--out", "out")
    assert ib.Leaderboard.load("out").results["gap"].max() < 1e-3


@pytest.mark.parametrize("csi", [ib.NoisyCSI(-20), ib.Pilots(length=16)], ids=["noisy", "pilots"])
def test_plausible_draws_lie_round_the_truth(csi):
    truth = RAYLEIGH.sample(4, 2, 40, K=2, surface=ib.Surface.star())
    answer = random_answers("split", 40, 4)
    draws = csi.observe(truth, scenario=RAYLEIGH).plausible(64)(answer)
    missed = (draws.mean(1) - ib.effective_channels(truth, answer)).abs().square().mean()
    assert missed.item() == pytest.approx(draws.var(1).mean().item(), rel=0.35)
