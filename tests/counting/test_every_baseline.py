"""Each baseline has a count, or a known reason for having none."""

import pytest
import torch

import irsbench as ib
from irsbench.methods.forms import options_of
from irsbench.methods.lookup import registered
from irsbench.methods.standing import ALIASES, baselines_for

RAYLEIGH = ib.get_scenario("rayleigh")
SHORT = {"iterations": 2, "starts": 2}


def problems():
    yield RAYLEIGH.sample(4, 2)
    yield RAYLEIGH.sample(4, 2, surface=ib.Surface.dipoles().with_bits(1))
    yield RAYLEIGH.sample(4, 2, surface=ib.Surface.connected(2))
    yield RAYLEIGH.sample(4, 2, K=2, surface=ib.Surface.star())
    for objective in (ib.SumRate(), ib.MinPower(), ib.Capacity()):
        yield RAYLEIGH.sample(4, 2, K=2, objective=objective)
    yield ib.get_scenario("rayleigh-taps").sample(4, 1, K=2)
    for csi in (ib.Pilots(length=4), ib.Probes(budget=12)):
        yield csi.observe(RAYLEIGH.sample(4, 1), scenario=RAYLEIGH)


CASES = {}
for channels in problems():
    for name in baselines_for(channels.objective, [channels.surface], [channels.csi]):
        CASES.setdefault(name, channels.to(dtype=torch.complex128))


def test_the_problems_reach_every_baseline():
    assert set(registered()) - set(ALIASES) <= set(CASES)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(CASES))
def test_a_baseline_is_counted(name):
    options = {key: value for key, value in SHORT.items() if key in options_of(ib.get_method(name))}
    assert ib.count_flops(ib.get_method(name, **options), CASES[name]).item() >= 0
