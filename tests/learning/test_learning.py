import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from support import gaussian

import irsbench as ib

PROBLEMS = [
    {"K": 2, "csi": ib.Pilots(4)},
    {"csi": "noisy(nmse_db=-5)", "surface": ib.Surface([1, 0.5j])},
    {"K": 2, "objective": ib.MinPower(0)},
]


def test_batches_do_not_depend_on_their_size():
    problem = {"K": 2, "csi": ib.Pilots(4), "seed": 9, "dtype": torch.complex128}
    batches = ib.training_batches("rayleigh", 5, 2, size=3, **problem)
    (first, _), (second, truth) = next(batches), next(batches)
    shown, whole = next(ib.training_batches("rayleigh", 5, 2, size=6, **problem))
    assert truth.G.equal(whole.G[3:]) and first.patterns.equal(second.patterns)
    assert torch.allclose(torch.cat([first.pilots, second.pilots]), shown.pilots)


def own_scenario(M, Nt, rng):
    return gaussian(rng, M, Nt), gaussian(rng, M), gaussian(rng, Nt)


def numbers_and_noise(shown, truth):
    """The entries of G, and the phases of their errors."""
    return np.concatenate([truth.G.real.numpy().ravel(), (shown.G - truth.G).angle().numpy().ravel()])


SEEDS = st.sampled_from([0, 1, 2, 113, 2**32, 2**33, 2**64])


@given(st.sampled_from(["rayleigh", own_scenario]), SEEDS, SEEDS)
@example("rayleigh", 0, 0)
@example(own_scenario, 0, 0)
def test_training_draws_no_instance_and_no_noise_of_a_benchmark(name, training_seed, seed):
    csi = ib.NoisyCSI()
    batches = ib.training_batches(name, 2, 2, csi=csi, size=8, seed=training_seed, dtype=torch.complex128)
    truth = ib.get_scenario(name).sample(2, 2, 8, seed)
    tested = numbers_and_noise(csi.observe(truth, seed), truth)
    assert abs(numbers_and_noise(*next(batches))[:, None] - tested).min() > 1e-10


@pytest.mark.parametrize("csi", [None, ib.NoisyCSI(), ib.Pilots(2)])
def test_what_is_shown_is_differentiable_and_device_neutral(csi):
    distance = torch.tensor(50.0, dtype=torch.float64, requires_grad=True)
    scenario = ib.get_scenario("yu2020", ap_irs_distance=distance)
    with torch.device("meta"):
        shown, truth = next(ib.training_batches(scenario, 3, 2, csi=csi, size=4))
    assert (shown.dtype, truth.device.type) == (torch.complex64, "cpu")
    assert torch.autograd.grad(shown.cascaded()[:, :-1].abs().sum(), distance)[0] < 0


@pytest.mark.filterwarnings("error", "ignore:.*not having a spec")
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_environment_passes_gymnasiums_checker(problem):
    checker = pytest.importorskip("gymnasium.utils.env_checker")
    env = ib.environment("rayleigh", 3, 2, steps=2, **problem)
    checker.check_env(env)
    env.reset(seed=0)
    assert [env.step(env.action_space.sample())[2] for _ in range(2)] == [False, True]


@pytest.mark.usefixtures("no_report")
def test_a_policy_earns_as_a_method_what_it_earns_in_the_environment():
    pytest.importorskip("gymnasium")

    def policy(observation):
        return np.tanh(observation[:3] + observation[-3:])

    env = ib.environment("rayleigh", 3, 2, steps=2, seed=4, **PROBLEMS[0])
    observation = env.reset(seed=1)[0]
    for _ in range(2):
        observation, reward, *_ = env.step(policy(observation))
    index = int(np.random.default_rng(1).integers(2**40))
    scenario = ib.get_scenario("rayleigh")
    truth = scenario.instances(3, 2, [index], 4, K=2, training=True)
    shown = ib.Pilots(4).observe(truth, 4, scenario=scenario, indices=[index], training=True)
    phases = env.method(policy)(shown)
    assert ib.value(truth, phases, ib.best_beams(shown, phases)).item() == pytest.approx(reward, rel=1e-5)
    sizes = {"M": 3, "Nt": 2, "count": 1, "time_limit": 0}
    board = ib.benchmark(env.method(policy), scenario="rayleigh", baselines=False, **sizes, **PROBLEMS[0])
    assert board.results["status"].item() == "ok"


def test_a_seed_repeats_the_episodes():
    def first(seed):
        return ib.environment("rayleigh", 4, 2, seed=seed).reset()[0].tolist()

    assert first(3) == first(3) != first(4)


class Stream(torch.utils.data.IterableDataset):
    def __iter__(self):
        return (batch.truth.G for batch in ib.training_batches("rayleigh", 4, 2, size=3))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded", "ignore:This DataLoader will create")
def test_the_workers_of_a_loader_give_the_one_stream():
    loader = torch.utils.data.DataLoader(Stream(), batch_size=None, num_workers=2)
    for _, shared, alone in zip(range(5), loader, Stream(), strict=False):
        assert shared.equal(alone)


def test_bits_reach_the_batches_and_the_actions():
    truth = next(ib.training_batches("rayleigh", 4, 2, bits=1, size=2)).truth
    phases = ib.environment("rayleigh", 4, 2, bits=1).method(lambda _: [0.1, 0.9, -0.2, 0.7])(truth)
    assert truth.bits == 1 and phases[0].cos().round().tolist() == [1, -1, 1, -1]


def test_an_agent_sets_the_blocks_of_a_connected_surface():
    surface = ib.Surface.connected(2)
    env = ib.environment("rayleigh", 4, 2, surface=surface)
    swap = torch.tensor([0, 1, 1, 0] * 2 + [0] * 8, dtype=torch.float32, requires_grad=True)
    env.reset()
    assert env.step(swap)[1] != env.step(np.array([1, 0, 0, 1] * 2 + [0] * 8))[1]
    blocks = env.method(lambda _: swap)(ib.get_scenario("rayleigh").sample(4, 2, 1, surface=surface))
    assert blocks.real.round().tolist() == [[[[0, 1], [1, 0]]] * 2]


def test_a_model_keeps_its_state_and_its_scaling():
    calls = []

    class Model:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.append((state, observation.min()))
            return np.zeros((len(observation), 4)), (state or 0) + 1

        def get_vec_normalize_env(self):
            return self

        def normalize_obs(self, observation):
            return np.full_like(observation, 7)

    ib.environment("rayleigh", 4, 2, steps=3).method(Model())(ib.get_scenario("rayleigh").sample(4, 2, 2))
    assert calls == [(None, 7), (1, 7), (2, 7)]
