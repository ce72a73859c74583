"""The baseline `ep`, part by part."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from irsbench_baselines.probing.propagation import choice
from irsbench_baselines.probing.propagation.plane import Symmetric, as_complexes, as_reals, readings_of
from irsbench_baselines.probing.propagation.posterior import Posterior, Start
from irsbench_baselines.probing.propagation.prior import Prior

import irsbench as ib
from irsbench.methods.standing import baselines_for

STATES = torch.tensor([1, 1j, -1, -1j], dtype=torch.complex128)
RAYLEIGH = ib.get_scenario("rayleigh", direct_link=4)


def normal(generator, *shape, dtype=torch.float64):
    return torch.randn(*shape, generator=generator, dtype=dtype)


def losses(name, scenario, M, bits, probes, count):
    truth = scenario.sample(M, 1, count, seed=31).with_bits(bits)
    answer = ib.get_method(name)(probes.observe(truth, scenario=scenario))
    return 1 - ib.value(truth, answer) / ib.certify(truth).value


def after_some_probes(seed, M=6, count=8):
    generator = torch.Generator().manual_seed(seed)
    posterior = Posterior(Prior.vague(M).start(M), 0.1, 2 * M)
    patterns = STATES[torch.randint(4, (count, M + 1), generator=generator)]
    patterns[:, -1] = 1
    posterior.add(patterns, (patterns @ posterior.draws(1, generator)[0]).abs() ** 2)
    posterior.sweep()
    return posterior


@given(st.integers(0, 1000))
def test_the_symmetric_matrices_agree_with_linear_algebra(seed):
    generator = torch.Generator().manual_seed(seed)
    matrix = normal(generator, 2, 2)
    matrix = matrix + matrix.T
    vector = normal(generator, 2)
    ours = Symmetric.of(matrix)
    values, vectors = torch.linalg.eigh(matrix)
    torch.testing.assert_close(as_reals(ours @ as_complexes(vector)), matrix @ vector)
    torch.testing.assert_close(ours.inverse().matrix(), matrix.inverse())
    torch.testing.assert_close(ours.at_least(0.3).matrix(), vectors * values.clamp(min=0.3) @ vectors.T)


def test_one_probe_gives_the_posterior_mean_of_importance_sampling():
    generator = torch.Generator().manual_seed(0)
    root = normal(generator, 4, 4) / 3 + torch.eye(4)
    mean = torch.tensor([2.0, 1.0, 0.5, -1.0], dtype=torch.float64)
    precision = (root @ root.T).inverse()
    posterior = Posterior(Start(precision @ mean, precision, None), 0.5, 1000)
    pattern = torch.tensor([[1j, 1]], dtype=torch.complex128)
    posterior.add(pattern, mean.new_tensor([9.0]))
    posterior.sweep()

    draws = mean + normal(generator, 400_000, 4) @ root.T
    amplitudes = (as_complexes(draws) @ pattern[0]).abs()
    rice = torch.special.i0e(2 * 3 * amplitudes / 0.5) * (-((amplitudes - 3) ** 2) / 0.5).exp()
    torch.testing.assert_close(posterior.mean, rice @ draws / rice.sum(), atol=0.02, rtol=0)


def test_the_expected_lesson_of_a_probe_is_that_of_a_regression_on_its_power():
    posterior = after_some_probes(1)
    generator = torch.Generator().manual_seed(2)
    pattern = STATES[torch.tensor([0, 1, 3, 2, 1, 1, 0])]
    draws = posterior.draws(400_000, generator)
    powers = (draws @ pattern + 0.1**0.5 * normal(generator, len(draws), dtype=draws.dtype)).abs() ** 2
    joint = torch.cat([as_reals(draws), powers[:, None]], dim=1).T.cov()
    left = posterior.covariance - joint[:-1, -1:] @ joint[-1:, :-1] / joint[-1, -1]

    spreads = torch.stack([posterior.covariance, posterior.covariance @ posterior.covariance])
    choice._expect(pattern, posterior.mean, spreads, 0.1)
    torch.testing.assert_close(spreads[0], left, atol=0.01, rtol=0)
    torch.testing.assert_close(spreads[1], spreads[0] @ spreads[0])


def test_no_single_change_of_a_chosen_probe_tells_more():
    posterior = after_some_probes(3)
    C = posterior.covariance

    def merit(pattern):
        R = readings_of(pattern)
        h = R @ posterior.mean
        V = R @ C @ R.T + 0.05 * torch.eye(2)
        return (C @ R.T @ h).square().sum() / (h @ V @ h + (V @ V).trace() / 2)

    pattern = torch.ones(7, dtype=torch.complex128)
    mean = as_complexes(posterior.mean)
    choice._climb(pattern, mean, torch.stack([C, C @ C]), STATES, 0.1, choice.SameWork())
    neighbours = [pattern.index_fill(0, torch.tensor(i), state) for i in range(6) for state in STATES]
    assert max(map(merit, neighbours)) <= (1 + 2 * choice.LEAST_RISE) * merit(pattern)


def test_the_kernel_chooses_the_probes_of_its_definition(monkeypatch):
    def chosen():
        return choice.choose_probes(after_some_probes(4), 5, STATES, 0.1, torch.Generator().manual_seed(0))

    compiled = chosen()
    monkeypatch.setenv("IRSBENCH_KERNELS", "0")
    assert torch.equal(chosen(), compiled)


def test_enough_clean_probes_find_the_optimum_with_no_scenario():
    truth = RAYLEIGH.sample(8, 1, 2).with_bits(2)
    answer = ib.get_method("ep", rounds=12)(ib.Probes(96, 40).observe(truth))
    assert (ib.value(truth, answer) > 0.995 * ib.certify(truth).value).all()


def test_an_answer_does_not_depend_on_the_batch():
    truth = RAYLEIGH.sample(8, 1, 2).with_bits(1)
    method = ib.get_method("ep", rounds=4)
    together = method(ib.Probes(12, 0).observe(truth))
    assert torch.equal(method(ib.Probes(12, 0).observe(truth)[1]), together[1:])


@pytest.mark.parametrize(("Nt", "measure"), [(2, "power"), (1, "channel")])
def test_it_refuses_what_is_no_single_power(Nt, measure):
    probes = ib.Probes(8, measure=measure)
    assert "ep" not in baselines_for(ib.Gain(), knowledge=[probes], antennas=[Nt])
    with pytest.raises(ib.InputError, match="power at Nt=1"):
        ib.get_method("ep")(probes.observe(RAYLEIGH.sample(4, Nt)))


@pytest.mark.slow
@pytest.mark.parametrize("sight", [False, True])
def test_it_beats_thompson_with_two_bits_and_few_probes(sight):
    scenario = RAYLEIGH
    if sight:
        scenario = ib.get_scenario("rician", k_factor_db=10, exponent=0, noise_dbm=0, direct_link=4)
    setting = scenario, 36, 2, ib.Probes(36 if sight else 54, 20 - 10 * math.log10(52)), 10
    assert losses("ep", *setting).mean() < 0.8 * losses("thompson", *setting).mean()
