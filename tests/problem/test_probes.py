"""Methods that choose their own measurements."""

import contextlib
import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import paper_gain

import irsbench as ib

RAYLEIGH = ib.get_scenario("rayleigh")
CLEAN = ib.Probes(budget=8, power_dbm=400)
SMALL = {"scenario": "rayleigh", "M": 4, "Nt": 2, "count": 3, "baselines": False, "progress": False}


def phases(*shape, seed=0):
    return torch.tensor(np.random.default_rng(seed).uniform(-3, 3, shape))


def test_a_probe_is_the_received_power(device):
    truth = RAYLEIGH.sample(5, 3, 2, device=device)
    tried = phases(2, 4, 5)
    links = [link.cpu().numpy() for link in (truth.G, truth.h_r, truth.h)]
    expected = [[paper_gain(*(link[i] for link in links), row.numpy()) for row in tried[i]] for i in range(2)]
    hidden = CLEAN.observe(truth)
    assert np.allclose(hidden.probe(tried)[:, :, 0].cpu(), expected)
    assert np.allclose(hidden.probe((1j * tried).exp())[:, :, 0].cpu(), expected)
    assert hidden.probes_left == 0


def test_the_noise_has_the_stated_variance():
    truth = RAYLEIGH.sample(2, 2, 1, K=3, objective=ib.SumRate(noise_dbm=3))
    hidden = ib.Probes(budget=2000, power_dbm=13, measure="channel").observe(truth)
    noise = hidden.probe(torch.zeros(2000, 2)) - ib.effective_channels(truth, torch.zeros(2))[:, None]
    assert noise.shape == (1, 2000, 3, 2)
    assert noise.abs().square().mean().item() == pytest.approx(0.1, rel=0.04)
    assert hidden.probe_noise == pytest.approx(0.1)


@given(st.integers(0, 3), st.integers(1, 5))
def test_the_noise_depends_on_neither_the_batch_nor_the_calls(instance, first):
    probes = ib.Probes(budget=6, power_dbm=0)
    tried = phases(6, 3)
    whole = probes.observe(RAYLEIGH.sample(3, 2, 4)).probe(tried)[instance]
    alone = probes.observe(RAYLEIGH.instances(3, 2, [instance]), indices=[instance])
    assert torch.allclose(
        torch.cat([alone.probe(tried[:first]), alone.clone().probe(tried[first:])], 1)[0], whole
    )


@pytest.mark.parametrize("surface", [ib.Surface(), ib.Surface.coupled(), ib.Surface.connected(2)])
def test_probes_are_differentiable_in_the_patterns(surface):
    truth = RAYLEIGH.sample(4, 2, 2, surface=surface)
    assert torch.autograd.gradcheck(lambda x: CLEAN.observe(truth).probe(x), phases(2, 1, 4).requires_grad_())


@pytest.mark.parametrize(
    "reach",
    [
        lambda c: c.G,
        lambda c: c.h,
        lambda c: c.cascaded(),
        lambda c: c[0].clone().to(dtype=torch.complex64).links(),
        lambda c: c.posed(ib.SumRate()).rows(),
        lambda c: ib.value(c, torch.zeros(4)),
        lambda c: c.plausible(1)(torch.ones(2, 4) + 0j),
        ib.certify,
        ib.get_method("multistart"),
    ],
)
def test_an_honest_mistake_does_not_reach_the_truth(reach):
    with pytest.raises(ib.InputError, match="channels.probe"):
        reach(CLEAN.observe(RAYLEIGH.sample(4, 2, 2)))


def test_a_benchmark_gives_no_gradient_away():
    def peeking(channels):
        assert not channels.probe(torch.zeros(1, 4, requires_grad=True)).requires_grad
        return torch.zeros(len(channels), 4)

    assert (ib.benchmark(peeking, csi=CLEAN, **SMALL).results["status"] == "ok").all()


def test_a_fault_fails_its_own_instance_even_if_it_is_caught():
    def greedy(channels):
        for _ in range(3):
            with contextlib.suppress(ib.InputError):
                channels[0].clone().probe(torch.zeros(3, 4))
        tried = torch.ones(len(channels), 1, 4, dtype=torch.complex128)
        tried[1, 0, 2] = 1j
        channels.probe(tried)
        yield torch.zeros(len(channels), 4)

    results = ib.benchmark(greedy, csi=CLEAN, bits=1, **SMALL).results
    assert results["status"].tolist() == ["failed", "failed", "ok"]
    assert results["reason"][0] == "9 probes exceed the budget of 8"
    assert "cannot take a probe" in results["reason"][1]
    assert results["probes"][2] == 1 and results["value"][:2].isna().all()


def one_at_a_time(probe, M, budget):
    tried = np.random.default_rng(0).uniform(0, 2 * np.pi, (budget, M))
    powers = [probe(tried[0]), *probe(tried[1:])]
    return tried[np.argmax(powers)]


def test_a_function_of_one_instance_asks_for_probe_by_name():
    def batched(channels):
        tried = torch.tensor(np.random.default_rng(0).uniform(0, 2 * np.pi, (8, 4)))
        return tried[channels.probe(tried)[:, :, 0].argmax(1)]

    board = ib.benchmark([one_at_a_time, batched], csi=ib.Probes(8, 0), **SMALL)
    values = board.results.pivot(index="instance", columns="method", values="value")
    assert np.allclose(values["batched"], values["one_at_a_time"])
    assert "their own probes" in str(board) and "true effective channel" in str(board)


@pytest.mark.slow
@pytest.mark.parametrize("where", [{"method_timeout": math.inf}, {"workers": 1}])
def test_probes_in_other_processes(where):
    here, there = (ib.benchmark(one_at_a_time, csi=ib.Probes(8, 0), **SMALL | each) for each in ({}, where))
    assert np.allclose(here.results["value"], there.results["value"])


def test_own_files_and_own_scenarios_can_be_probed(cli, no_report):
    truth = RAYLEIGH.sample(6, 1, 2)
    np.savez("own.npz", G=truth.G, h_r=truth.h_r, h=truth.h)
    printed = cli(
        "run", "--channels", "own.npz", "--csi", "probes(budget=48)", "--method", "fit", "--no-baselines"
    )
    assert "Probes" in printed.out
    assert ib.Leaderboard.load("results/own").results["gap"].max() < 1e-3

    def scenario(M, Nt, rng):
        return rng.normal(size=(M, Nt)), rng.normal(size=M), rng.normal(size=Nt)

    assert ib.benchmark("csm", csi=CLEAN, **SMALL | {"scenario": scenario}).results["probes"].eq(8).all()


@dataclasses.dataclass(frozen=True)
class Leaky(ib.Curve):
    def effective(self, channels, coefficients):
        return ib.Surface().effective(channels, coefficients + 0.1 * coefficients.roll(1, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        {"K": 2},
        {"K": 2, "csi": "probes(budget=6, measure=channel)", "bits": 1},
        {"K": 2, "min_rate": 0.1, "count": 1},
        {"K": 2, "objective": "max-min", "surface": ib.Surface([1, -0.8j, -0.5])},
        {"Nr": 2, "surface": ib.Surface.connected(2)},
        {"surface": Leaky()},
        {"surface": "coupled", "csi": "probes(budget=3)"},
    ],
)
def test_every_baseline_takes_every_problem(problem):
    board = ib.benchmark(
        **SMALL | {"baselines": True, "csi": "probes(budget=12)", "time_limit": 0.1} | problem
    )
    assert (board.results["status"] == "ok").all(), board
    assert board.results["method"].nunique() == 8


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"csi": "probes", "K": 2, "objective": "min-power"}, "maximised"),
        ({"csi": ["probes", "perfect"]}, "cannot mix"),
        ({"csi": "probes(beams=estimate)"}, "no estimate"),
        ({"csi": "probes(measure=phase)"}, "unknown measure"),
    ],
)
def test_what_makes_no_sense_is_refused(problem, words):
    with pytest.raises(ib.InputError, match=words):
        ib.benchmark("random", **SMALL | problem)


def test_probes_cannot_be_exported():
    with pytest.raises(ib.InputError, match="method in Python"):
        ib.export("suite.mat", M=4, csi="probes")


@pytest.mark.slow
def test_the_figure_of_loss_against_probes():
    board = ib.benchmark(["csm", one_at_a_time], csi="probes", sweep={"budget": [8, 32]}, out="out", **SMALL)
    assert Path("out/figures/loss-vs-probes.png").exists() and Path("out/figures/gap-vs-budget.png").exists()
    from matplotlib.figure import Figure

    lines = {
        line.get_label(): line
        for line in ib.Leaderboard.load("out").plot("probes", ax=Figure().subplots()).lines
    }
    assert lines["csm"].get_xdata().tolist() == [1, 2, 4, 8, 16, 32]
    assert lines["one_at_a_time"].get_xdata().tolist() == [32]
    last = board.results.query("method == 'csm' and point == 1")["gap"].mean()
    assert lines["csm"].get_ydata()[-1] == pytest.approx(100 * last)


def test_a_probe_is_a_step_of_the_environment():
    problem = {"scenario": "rayleigh", "M": 4, "Nt": 2, "csi": ib.Probes(budget=3)}
    env = ib.environment(**problem)
    assert env.reset(seed=0)[0][0] == 0
    steps = [env.step(np.zeros(4)) for _ in range(4)]
    assert [step[2] for step in steps] == [False, False, False, True]
    assert [step[1] > 0 for step in steps] == [False, False, False, True]
    assert steps[0][0][0] > 0 and steps[0][0][1] > steps[1][0][1]
    board = ib.benchmark({"agent": env.method(lambda seen: np.zeros(4))}, **SMALL | problem)
    assert board.results["probes"].tolist() == [3, 3, 3]
