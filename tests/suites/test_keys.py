"""Whatever changes a result is in its key. Each parameter of each built-in part is changed in turn."""

import dataclasses

import numpy as np
import pytest
import torch
from support import gaussian, random_links

import irsbench as ib
from irsbench.problem.part import parameter_names
from irsbench.scenarios import SCENARIOS
from irsbench.suites.catalogue import choose_suite

OTHER_VALUES = {  # where a slightly larger number will not do
    "weights": (1, 2),
    "min_rate": 0.1,
    "subcarriers": 3,
    "water_filling": False,
    "symmetric": True,
    "group": 4,
    "protocol": "switch",
    "behind": (1,),
    "beams": "true",
    "measure": "channel",
    "patterns": "dft",
    "length": 32,
    "columns": 2,
}


@dataclasses.dataclass(frozen=True)
class Noiseless(ib.Objective):
    """It leaves the noise of pilots and probes to the scenario."""

    def value(self, H, beams):
        return H.abs().square().sum((1, 2))


def changed(part, name):
    value = getattr(part, name)
    if name in OTHER_VALUES:
        other = OTHER_VALUES[name]
    elif isinstance(value, int):
        other = value + 1
    else:
        other = 1.1 * value + 0.01
    if isinstance(part, ib.scenarios.Scenario):
        return ib.get_scenario(part, **{name: other})
    return part.with_parameters(**{name: other})


def point_of(**problem):
    (point,) = choose_suite(None, {"scenario": "rayleigh", "M": 4, "Nt": 2, "count": 1} | problem).points
    return point


def optimum_depends_on(point):
    """The instances, and the values of one setting."""
    channels = point.channels()
    setting = channels.elements.random(1, point.M, torch.Generator().manual_seed(0))
    return [channels.rows(), ib.value(channels, setting)]


def result_depends_on(point):
    """Also the reported levels, and what a method sees."""
    rows, values = optimum_depends_on(point)
    shown = point.observed(point.channels())
    seen = shown.probe(torch.zeros(1, point.M)) if point.csi.blind else shown.rows()
    return [rows, values, point.goal.shown(values), seen, torch.tensor(point.csi.beams_from_estimate)]


def same(first, second):
    return all(a.shape == b.shape and a.equal(b) for a, b in zip(first, second, strict=True))


def assert_keys_follow(before, after):
    if before.key == after.key:
        assert same(optimum_depends_on(before), optimum_depends_on(after))
    if before.result_key == after.result_key:
        assert same(result_depends_on(before), result_depends_on(after))


def each_parameter(parts):
    return [
        pytest.param(part, problem, name, id=f"{type(part).__name__} {name} {number}")
        for number, (part, problem) in enumerate(parts)
        for name in parameter_names(part)
        if (type(part), name) != (ib.Probes, "beams")  # which has one value
    ]


POOL = ib.Channels(np.ones((1, 4, 2)), gaussian(np.random.default_rng(0), 1, 9, 4), objective=ib.SumRate())
SCENARIO_PARTS = [
    *((kind(), {}) for kind in SCENARIOS.values()),
    (ib.get_scenario(POOL), {}),
    (ib.get_scenario("rayleigh"), {"objective": Noiseless(), "csi": ib.Pilots(4)}),
    (ib.get_scenario("rayleigh"), {"objective": Noiseless(), "csi": ib.Probes()}),
]
TAPS = {"scenario": "rayleigh-taps", "K": 2}
OBJECTIVE_PARTS = [
    (objective, {"K": 2 if objective.several_users else None} | taps | {"csi": csi})
    for objective, taps in [
        *((kind(), {}) for kind in (ib.Gain, ib.SumRate, ib.MinPower, ib.MaxMin, ib.Capacity)),
        (ib.Wideband(4), TAPS),
    ]
    for csi in ([None, ib.Probes()] if objective.maximised else [None])
]
SURFACE_PARTS = [
    (ib.Surface.coupled(), {}),
    (ib.Surface.connected(2), {}),
    (ib.Surface.star(), {"K": 2}),
    (ib.Surface.dipoles(), {}),
]
KNOWLEDGE_PARTS = [(ib.NoisyCSI(), {}), (ib.Pilots(), {}), (ib.Probes(), {})]


@pytest.mark.parametrize(("scenario", "problem", "name"), each_parameter(SCENARIO_PARTS))
def test_a_parameter_of_a_scenario(scenario, problem, name):
    before = point_of(scenario=scenario, **problem)
    assert_keys_follow(before, point_of(scenario=changed(scenario, name), **problem))


@pytest.mark.parametrize(("objective", "problem", "name"), each_parameter(OBJECTIVE_PARTS))
def test_a_parameter_of_an_objective(objective, problem, name):
    before = point_of(objective=objective, **problem)
    assert_keys_follow(before, point_of(objective=changed(objective, name), **problem))


@pytest.mark.parametrize(("surface", "problem", "name"), each_parameter(SURFACE_PARTS))
def test_a_parameter_of_a_surface(surface, problem, name):
    assert point_of(surface=surface, **problem).key != point_of(surface=changed(surface, name), **problem).key


@pytest.mark.parametrize(("csi", "problem", "name"), each_parameter(KNOWLEDGE_PARTS))
def test_a_parameter_of_the_csi_changes_the_results_and_not_the_references(csi, problem, name):
    before = point_of(csi=csi)
    after = point_of(csi=changed(csi, name))
    assert before.result_key != after.result_key
    assert before.key == after.key


def test_states_loads_bits_and_networks_all_have_keys_of_their_own():
    S = np.full((4, 4), 0.2)
    surfaces = [
        *(ib.Surface().with_bits(bits) for bits in (None, 1, 2)),
        *(ib.Surface(states) for states in ([1, -0.5], [1, -0.6], [-0.5, 1])),
        *(ib.Surface.multiport(network) for network in (S, 0.9 * S)),
        ib.Surface.multiport(S, bits=1),
        ib.Surface.multiport(S, states=[1, -0.5]),
        ib.Surface.dipoles(states=[1, -0.5]),
        ib.Surface.dipoles(),
    ]
    assert len({point_of(surface=surface).key for surface in surfaces}) == len(surfaces)


def test_edited_quantities_of_a_gain_change_the_results_and_not_the_references():
    def reporting(factor):
        class Reporting(ib.Gain):
            def quantities(self, H, beams):
                return {"scaled": factor * H.real[:, 0, 0]}

        return point_of(objective=Reporting())

    assert reporting(1).result_key != reporting(2).result_key
    assert reporting(1).key == point_of().key


def test_fields_that_hold_one_object_twice_are_told_apart():
    @dataclasses.dataclass(frozen=True)
    class Fields(Noiseless):
        first: tuple
        second: tuple
        third: tuple

    low = (1,)
    high = (2,)
    assert point_of(objective=Fields(low, low, high)).key != point_of(objective=Fields(low, high, high)).key


def test_a_sweep_keeps_two_powers_that_share_an_snr():
    sweep = {"power_dbm": [0, 10], "noise_dbm": [0, 10]}
    assert len(choose_suite(None, {"M": 4, "scenario": "rayleigh"}, sweep).points) == 4


def test_given_channels_are_told_apart_by_their_extras():
    channels = ib.Channels(*random_links(0, 1, 4, 2))
    suites = [choose_suite(channels.with_extras({"target": [number]}), {}) for number in (1.0, 2.0)]
    assert suites[0].key != suites[1].key
