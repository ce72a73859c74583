"""The mixture estimator, the method that averages over its posterior, and learning from other draws."""

import math

import numpy as np
import pytest
import torch
from irsbench_baselines.estimates import posterior
from irsbench_baselines.estimates.mixture import Mixture, cluster
from support import gaussian

import irsbench as ib

SIGHT = ib.get_scenario("geometric", user_radius=4, irs_user_rician=20, ap_irs_rician=20, blockage_db=20)


@pytest.fixture
def few_draws(monkeypatch):
    monkeypatch.setattr(posterior, "MOST_DRAWS", 2000)


def single(array):
    return torch.tensor(array).to(torch.complex64)


def two_groups(rng, count):
    """(count, 1, 3, 2) matrices about two means, with independent entries of two variances."""
    means, sizes = gaussian(np.random.default_rng(1), 2, 3, 2), np.array([0.3, 0.8])
    labels = (rng.random(count) < 0.25).astype(int)
    return (
        (means[labels] + sizes[labels, None, None] * gaussian(rng, count, 3, 2))[:, None],
        labels,
        means,
        sizes,
    )


def test_the_estimate_and_the_draws_follow_bayes_rule():
    rng, noise = np.random.default_rng(0), 2.0
    X, labels, means, sizes = two_groups(rng, 40_000)
    design, Y = gaussian(rng, 2, 3) / 2, gaussian(rng, 2, 2)
    weights, estimates = [], []
    for share, mean, size in zip([0.75, 0.25], means, sizes, strict=True):
        covariance = 2 * size**2 * design @ design.conj().T + noise * np.eye(2)
        whitened = np.linalg.solve(covariance, Y - design @ mean)
        likelihood = np.exp(-np.vdot(Y - design @ mean, whitened).real) / np.linalg.det(covariance).real ** 2
        weights.append(share * likelihood)
        estimates.append(mean + 2 * size**2 * design.conj().T @ whitened)
    expected = np.average(estimates, axis=0, weights=weights)
    mixture = Mixture.fit(single(X), single(design), torch.tensor(labels)[:, None])
    seen = single(Y)[None, None], torch.full((1, 1), noise)
    assert np.allclose(mixture.estimate(*seen)[0, 0], expected, atol=0.03)
    members = torch.stack([single(X[labels == group][:4000, 0]) for group in (0, 1)]) @ mixture.turn
    assert np.allclose(
        mixture._replace(members=members).sample(*seen, 4000, 0).mean(1)[0, 0], expected, atol=0.08
    )


def test_clusters_ignore_the_phase():
    rng = np.random.default_rng(0)
    labels = np.arange(90) % 3
    points = (np.eye(3)[labels] + 0.05 * gaussian(rng, 90, 3)) * np.exp(2j * np.pi * rng.random((90, 1)))
    assert cluster(single(points), 3).tolist() == labels.tolist()


@pytest.mark.usefixtures("few_draws")
def test_without_structure_the_given_estimate_stays():
    scenario = ib.get_scenario("rayleigh")
    shown = ib.Pilots(4).observe(scenario.sample(6, 2, 5, K=2), scenario=scenario)
    assert posterior.Posterior(shown).mean() is shown


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("csi", [ib.Pilots(4, 30), ib.NoisyCSI(0)], ids=lambda csi: csi.name)
@pytest.mark.parametrize("method", ["gmm", "robust(samples=32, iterations=20)"])
def test_a_line_of_sight_is_learned(csi, method):
    truth = SIGHT.sample(16, 2, 40, K=1, objective=ib.SumRate(20, -80))
    shown = csi.observe(truth, scenario=SIGHT)
    plain = ib.get_method("multistart")(shown)
    gains = ib.value(truth, *ib.get_method(method)(shown)) - ib.value(
        truth, plain, ib.best_beams(shown, plain)
    )
    assert gains.mean() > 3 * gains.std() / 40**0.5


@pytest.mark.slow
@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize(
    "problem",
    [
        {"csi": "pilots(length=4)", "bits": 1},
        {"csi": "pilots(length=4, beams=true)", "K": 2},
        {"csi": "noisy", "surface": "connected(group=2)", "Nr": 2},
        {"csi": "noisy", "surface": "coupled", "parameters": {"direct_link": 0}, "method_timeout": math.inf},
    ],
)
def test_they_answer_every_problem(problem):
    sizes = {"M": 4, "Nt": 2, "count": 2, "time_limit": 0, "baselines": False}
    board = ib.benchmark(["gmm", "robust(samples=8, iterations=5)"], scenario=SIGHT, **sizes, **problem)
    assert (board.results["status"] == "ok").all()


def test_pieces_of_a_batch_give_the_same_answers(monkeypatch):
    shown = ib.NoisyCSI().observe(ib.get_scenario("rayleigh").sample(4, 2, 3, K=2))
    robust = ib.get_method("robust", samples=8, iterations=5)
    whole = robust(shown)
    monkeypatch.setattr("irsbench_baselines.estimates.robust.ENTRIES_AT_ONCE", 1)
    assert all(map(torch.allclose, robust(shown), whole))


@pytest.mark.slow
def test_it_reaches_the_published_network_of_jiang_et_al():
    scenario = ib.get_scenario("jiang2021")
    truth = scenario.sample(100, 8, 300, seed=5)
    shown = ib.Pilots(30).observe(truth, 5, scenario=scenario)
    assert ib.value(truth, *ib.get_method("gmm", starts=8)(shown)).mean() > 5.25


def test_a_model_is_fitted_once_a_point_on_other_draws_and_off_the_clock(monkeypatch):
    now, fitted = [0.0], []
    clock = type("Clock", (), {"perf_counter": lambda: now[0]})
    for module in ("running.meters", "problem.knowledge.prior"):
        monkeypatch.setattr(f"irsbench.{module}.time", clock)

    def fit(batches):
        now[0] += 7
        fitted.append(next(batches))
        return fitted[-1].shown.M

    def learner(channels):
        now[0] += 0.003
        return np.zeros((len(channels), channels.learn(fit)))

    board = ib.benchmark(learner, scenario="rayleigh", M=[2, 3], Nt=1, count=3, csi="noisy", baselines=False)
    assert [(truth.M, shown.csi) for shown, truth in fitted] == [(2, ib.NoisyCSI()), (3, ib.NoisyCSI())]
    assert (fitted[0].truth.G[:, None] - ib.get_scenario("rayleigh").sample(2, 1, 3).G).abs().min() > 1e-5
    assert np.allclose(board.results["seconds"], 0.001)
    assert "learner for up to 7.0 s" in repr(board)
    assert ib.get_scenario("rayleigh").sample(2, 1).learn(fit) is None
