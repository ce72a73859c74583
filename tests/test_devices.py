"""Other devices than the CPU: a simulated GPU, and mocks of what goes wrong with real ones."""

import subprocess
import sys
from pathlib import Path

import pytest
import torch
from support import ROOT, assert_agrees, optima, sample

import irsbench as ib
from irsbench.selftest import Case
from irsbench.support.devices import float64_device, resolve_device

SUITE = {"M": [3, 4], "Nt": 2, "count": 2, "baselines": False}


@pytest.mark.slow
def test_everything_on_a_simulated_gpu():
    code = "import sys, pytest; sys.exit(pytest.main())"
    arguments = ["-q", "-p", "no:cacheprovider", ROOT / "tests/on_a_simulated_gpu.py"]
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:]


@pytest.mark.parametrize("name", ["manifold-cg", "bcd", "alternating", "sca"])
def test_unrolled_methods_never_read_a_value(name):
    channels = sample(4, 2, 3).to("meta")
    phases = ib.get_method(name, iterations=2, tolerance=0)(channels)
    assert ib.gain(channels, phases).device.type == "meta"


def test_the_selftest_reports_a_difference(cli, monkeypatch):
    chosen = [Case("steady", lambda device: torch.ones(2)), Case("noisy", lambda device: torch.rand(2))]
    monkeypatch.setattr("irsbench.cli.selftest.cases", lambda size: chosen)
    printed = cli("selftest", "--device", "cpu", status=1).out
    assert "FAILED: the results differ" in printed and "1 of 2 cases agree" in printed


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_a_gpu_that_is_counted_but_cannot_start(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    assert (ib.benchmark("eigen", device="cpu", **SUITE).results["status"] == "ok").all()
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    with pytest.warns(UserWarning, match="cannot start"):
        assert resolve_device("auto").type == "cpu"


@pytest.mark.slow
def test_a_lasting_cuda_error_fails_one_call_and_the_child_starts_again():
    Path("fragile.py").write_text(
        "broken = []\n"
        "def method(channels):\n"
        "    broken.extend([True] * (channels.M == 3))\n"
        "    if broken: raise RuntimeError('CUDA error: an illegal memory access')\n"
        "    return channels.h_r.angle()\n"
    )
    results = ib.benchmark("fragile.py:method", **SUITE).results
    assert (results["status"] == "ok").tolist() == [False, False, True, True]


def test_local_workers_take_the_gpus_in_turn(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch, "empty", lambda *_, **__: None)
    monkeypatch.setenv("IRSBENCH_WORKER", "3")
    assert resolve_device("cuda") == torch.device("cuda", 1)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_cuda_without_a_gpu_is_refused(cli):
    assert "no such GPU" in cli("run", "--device", "cuda", status=2).err


def test_a_device_without_float64_gets_none(monkeypatch):
    """The CPU plays Apple's MPS."""
    channels = sample(4, 2, 2).to(dtype=torch.complex64)
    expected = ib.certify(channels).value.float()
    monkeypatch.setattr("irsbench.support.devices.SINGLE_PRECISION_DEVICES", ("cpu", "meta"))
    assert float64_device(torch.device("meta")).type == "cpu"
    assert torch.allclose(ib.optimal_gain(channels), expected)  # which also compares the dtypes
    assert [part.dtype for part in ib.relaxation_layer(channels)] == [torch.float32, torch.complex64]


def test_lifted_still_proves_when_single_precision_is_reduced():
    """On a CPU this setting may change nothing, but it takes the same path as TF32 does."""
    channels, stored = optima("m16_nt4", slice(2))
    torch.set_float32_matmul_precision("high")
    try:
        assert_agrees(ib.certify(channels, engine="lifted"), stored)
    finally:
        torch.set_float32_matmul_precision("highest")
