"""Tests that test_devices.py starts in a process of their own, since the simulator takes PyTorch's one spare
backend. Each compares the simulated GPU's results with the CPU's.
"""

import time

import numpy as np
import pytest
import simulated_gpu
import torch
from simulated_gpu import DEVICE, EIGH_BATCH, counts
from support import gaussian, sample

import irsbench as ib
from irsbench.numerics.spectra import eigh, largest_eigenvalue
from irsbench.running.calls import Request, call
from irsbench.selftest import Size, cases, compare
from irsbench.suites.catalogue import DATA

SUITE = {"M": [3, 4], "Nt": 2, "count": 3, "baselines": False, "in_process": True}


@pytest.mark.parametrize(
    "case", list(cases(Size(instances=2, M=4, iterations=2, nodes=1))), ids=lambda case: case.name
)
def test_every_case_of_the_selftest(case):
    assert compare(case, DEVICE).fault == ""


class Network(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.scale = torch.nn.Parameter(torch.tensor(0.5))

    def forward(self, channels):
        return self.scale * channels.h_r.angle()


def stepwise(channels):
    yield torch.zeros_like(channels.h_r.real)
    yield channels.h_r.angle()


def forms(device):
    return {
        "numpy": lambda G, h_r, h: np.angle(h_r),
        "batched": lambda channels: channels.h_r.angle(),
        "list": lambda channels: list(channels.h_r.angle()),
        "generator": stepwise,
        "module": Network().to(device),
        "seeded": "random",
    }


def test_every_form_of_method():
    here, there = (ib.benchmark(forms(device), device=device, **SUITE).results for device in ("cpu", DEVICE))
    assert (there["status"] == "ok").all()
    assert np.allclose(there["value"], here["value"])


def test_a_count_is_that_of_the_cpu():
    channels = ib.get_scenario("rayleigh").sample(8, 2, 1)
    counts = [ib.count_flops("eigen", each) for each in (channels, channels.to(DEVICE))]
    assert counts[0].equal(counts[1])


def test_training_data_is_drawn_there():
    for csi in (ib.NoisyCSI(), ib.Pilots(4), ib.Pilots(10, patterns="dft")):
        here, there = (
            next(ib.training_batches("rayleigh", 3, 2, K=2, csi=csi, size=2, device=device))[0]
            for device in ("cpu", DEVICE)
        )
        assert there.device.type == DEVICE.type and torch.allclose(there.rows().cpu(), here.rows())


def test_the_baselines_for_probes_of_the_power():
    suite = SUITE | {"M": 4, "baselines": True, "scenario": "rayleigh", "Nt": 1, "bits": 1}
    board = ib.benchmark(device=DEVICE, csi=ib.Probes(32, power_dbm=40), **suite)
    assert (board.results["status"] == "ok").all()
    assert board.summary().set_index("method").loc["fit", "mean_gap"] < 0.01


def test_a_pool_is_drawn_there():
    pool = ib.get_scenario(str(DATA / "city/munich.npz"))
    assert torch.equal(
        pool.sample(4, 2, 3, K=2, device=DEVICE).rows().cpu(), pool.sample(4, 2, 3, K=2).rows()
    )


def test_more_matrices_than_the_eigensolver_takes_at_once():
    assert (eigh(torch.eye(2).expand(EIGH_BATCH + 1, 2, 2).to(DEVICE))[0] == 1).all()


def test_an_eigenvalue_that_is_too_small_bounds_nothing(monkeypatch):
    rows = torch.tensor(gaussian(np.random.default_rng(0), 5, 3, 3))
    gram, right = rows @ rows.mH, torch.linalg.eigvalsh
    assert torch.allclose(largest_eigenvalue(gram.to(DEVICE)).cpu(), right(gram)[:, -1])
    monkeypatch.setattr(torch.linalg, "eigvalsh", lambda matrices: 0.999 * right(matrices))
    assert largest_eigenvalue(gram.to(DEVICE)).isinf().all()


@pytest.mark.parametrize("name", ["bcd", "alternating", "manifold-cg"])
def test_a_baseline_seldom_waits_for_the_device(name):
    channels, method = sample(16, 4, 2).to(DEVICE), ib.get_method(name, iterations=16, tolerance=1e-300)
    counts.clear()
    method(channels)
    assert counts["syncs"] <= 4


def test_timing_waits_only_for_the_answers_that_are_kept():
    method = ib.get_method("alternating", iterations=400, tolerance=0)
    channels = sample(4, 2, 2).to(DEVICE)
    counts.clear()
    steps = call(method, channels, Request(0)).steps
    assert counts["syncs"] < 100
    assert [step.number for step in steps] == [
        step.number for step in call(method, channels.to("cpu"), Request(0)).steps
    ]


def test_the_answer_before_an_error_is_kept_between_two_waits():
    def failing(channels):
        phases = torch.zeros_like(channels.h_r.real)
        for _ in range(100):
            yield phases.add_(1)
        phases.add_(1)
        raise ValueError

    last = call(failing, sample(4, 2, 2).to(DEVICE), Request(0)).steps[-1]
    assert (last.number, last.given.phases.max().item()) == (100, 100)


@pytest.mark.parametrize("objective", [ib.SumRate(), ib.MaxMin(), ib.MinPower(0), ib.Capacity()], ids=str)
@pytest.mark.parametrize("K", [2, 3])
def test_a_value_forms_no_q(objective, K):
    channels = ib.get_scenario("rayleigh").sample(4, 2, 5, K=K, objective=objective)
    counts.clear()
    there = ib.value(channels.to(DEVICE), torch.zeros(5, 4).to(DEVICE))
    assert counts["looped"] == 0
    torch.testing.assert_close(there.cpu(), ib.value(channels, torch.zeros(5, 4)))


def test_auto_keeps_the_quicker_device_for_each_method(monkeypatch, capsys):
    def slow_on(kind):
        def method(channels):
            time.sleep(0.2 * (channels.device.type == kind))
            return channels.h_r.angle()

        return method

    monkeypatch.setattr("irsbench.leaderboard.benchmark.resolve_device", lambda _: DEVICE)
    monkeypatch.setattr("irsbench.exact.certify.resolve_device", lambda _: torch.device("cpu"))
    board = ib.benchmark({"wide": slow_on("cpu"), "narrow": slow_on(DEVICE.type)}, **SUITE)
    assert board.record["device"].endswith("; on the CPU: narrow")
    assert board.results["seconds"].max() < 0.05
    assert "narrow: runs on cpu" in capsys.readouterr().err


@pytest.mark.parametrize(
    "problem",
    [
        {"bits": 2},
        {"surface": ib.Surface([1, -0.8, 0.5j])},
        {"surface": ib.Surface.coupled(), "bits": 1},
        {"K": 2, "csi": ib.Pilots(4)},
        {"K": 2, "surface": ib.Surface.star("coupled")},
        {"surface": ib.Surface.dipoles()},
        {"K": 2, "objective": ib.MaxMin(), "surface": ib.Surface.coupled()},
        {"K": 2, "objective": ib.MinPower(0), "surface": ib.Surface.connected(2)},
        {"K": 3, "objective": ib.Capacity(), "surface": ib.Surface.connected(2, symmetric=True)},
    ],
    ids=str,
)
def test_training_on_a_device_without_float64(problem, monkeypatch):
    wrapped = simulated_gpu._wrapped

    def single_only(value, written):
        if isinstance(value, torch.Tensor) and value.dtype in (torch.float64, torch.complex128):
            raise TypeError("this device has no float64")
        return wrapped(value, written)

    checked = simulated_gpu._check

    def without_solve(name, *rest):
        if name == "_linalg_solve_ex":
            raise TypeError("this device has no complex solve")
        checked(name, *rest)

    def value_and_gradient(device):
        truth = next(ib.training_batches("rayleigh", 4, 2, size=3, device=device, **problem)).truth
        surface = truth.surface
        shape = 3, *surface.shape(4)
        numbers = torch.randn(shape, generator=torch.Generator().manual_seed(0), dtype=torch.complex64)
        numbers = numbers.to(device).requires_grad_()
        values = ib.value(truth, surface.project(numbers) + 0.1 * numbers)
        return values.detach().cpu().float(), torch.autograd.grad(values.sum(), numbers)[0].cpu()

    expected = value_and_gradient("cpu")
    monkeypatch.setattr("irsbench.support.devices.SINGLE_PRECISION_DEVICES", (DEVICE.type,))
    monkeypatch.setattr(simulated_gpu, "_wrapped", single_only)
    monkeypatch.setattr(simulated_gpu, "_check", without_solve)
    torch.testing.assert_close(value_and_gradient(DEVICE), expected, rtol=1e-3, atol=1e-4)
