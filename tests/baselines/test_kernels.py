"""The compiled steps against their definition in PyTorch, and the quick count against the full one."""

import pytest
import torch
from support import sample

import irsbench as ib
from irsbench.counting.tally import SameWork
from irsbench.methods.iterates import made

COMPILED = ["alternating", "bcd", "manifold-cg", "momentum", "sca"]


def iterates(name, channels, **options):
    answers = (made(answer) for answer in ib.get_method(name).iterates(channels, **options))
    return [getattr(answer, "answer", answer) for answer in answers]


@pytest.mark.parametrize("name", COMPILED)
@pytest.mark.parametrize(("M", "Nt"), [(13, 3), (40, 8)])
def test_a_kernel_has_the_iterates_of_its_definition(name, M, Nt, monkeypatch):
    compiled = iterates(name, sample(M, Nt, 4), iterations=10, tolerance=0)
    monkeypatch.setenv("IRSBENCH_KERNELS", "0")
    defined = iterates(name, sample(M, Nt, 4), iterations=10, tolerance=0)
    assert torch.allclose((1j * torch.stack(compiled)).exp(), (1j * torch.stack(defined)).exp(), atol=1e-7)


@pytest.mark.parametrize("name", COMPILED)
def test_a_kernel_stops_where_its_definition_does(name, monkeypatch):
    channels = sample(12, 3, 5)
    compiled = iterates(name, channels)
    monkeypatch.setenv("IRSBENCH_KERNELS", "0")
    defined = iterates(name, channels)
    assert len(compiled) == len(defined)
    assert torch.allclose(ib.gain(channels, compiled[-1]), ib.gain(channels, defined[-1]), rtol=1e-9)


def test_the_compiled_race_has_the_leaders_of_its_definition(monkeypatch):
    compiled = iterates("multistart", sample(13, 3, 4), starts=1)
    monkeypatch.setenv("IRSBENCH_KERNELS", "0")
    defined = iterates("multistart", sample(13, 3, 4), starts=1)  # which is in single precision
    assert torch.allclose((1j * torch.stack(compiled)).exp(), (1j * torch.stack(defined)).exp(), atol=1e-3)


@pytest.mark.parametrize("name", ["wmmse-cg", "fp", "elementwise"])
@pytest.mark.parametrize(("K", "Nt", "power_dbm"), [(2, 3, 0), (3, 2, -10), (3, 3, 30), (1, 2, 0)])
def test_a_kernel_for_several_users_has_the_iterates_of_its_definition(name, K, Nt, power_dbm, monkeypatch):
    objective = ib.SumRate(power_dbm, weights=[1, 2, 0.5][:K])
    channels = ib.get_scenario("rayleigh").sample(7, Nt, 3, K=K, objective=objective)
    compiled = iterates(name, channels, iterations=4, tolerance=0)
    monkeypatch.setenv("IRSBENCH_KERNELS", "0")
    defined = iterates(name, channels, iterations=4, tolerance=0)
    torch.testing.assert_close(compiled, defined, rtol=1e-6, atol=1e-6)


def problems():
    scenario = ib.get_scenario("rayleigh")
    for name in [*COMPILED, "joint-cg", "multistart"]:
        yield name, scenario.sample(4, 2)
    for name in ("wmmse-cg", "fp", "elementwise", "joint-cg"):
        yield name, scenario.sample(4, 2, K=2)
    yield "pgm", scenario.sample(4, 2, K=2, objective=ib.Capacity())
    for name in ("penalty", "star-wmmse"):
        yield name, scenario.sample(4, 2, K=2, surface=ib.Surface.star())
    yield "elementwise", scenario.sample(4, 2, K=2).with_bits(1)
    yield "neumann", scenario.sample(4, 2, surface=ib.Surface.dipoles())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "channels"), list(problems()), ids=lambda each: each if isinstance(each, str) else ""
)
def test_counting_one_step_gives_the_count_of_watching_them_all(name, channels, monkeypatch):
    method = ib.get_method(name, iterations=10)
    quick = ib.count_flops(method, channels).item()
    monkeypatch.setenv("IRSBENCH_KERNELS", "0")
    monkeypatch.setattr(SameWork, "__call__", lambda _, step: step())
    assert quick == pytest.approx(ib.count_flops(method, channels).item(), rel=1e-3)
