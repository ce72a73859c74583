"""What a surface or an objective is follows from what it defines, and never from a name or a module."""

import dataclasses
import itertools

import pytest
import torch
from support import sample

import irsbench as ib
from irsbench.methods.standing import baselines_for

SMALL = {"scenario": "rayleigh", "M": 4, "Nt": 2, "count": 2, "progress": False, "time_limit": 0.1}


def neighbours_coupled(self, channels, coefficients):
    ones = torch.ones(channels.M - 1, dtype=torch.float64)
    S = 0.4 * (ones.diag(1) + ones.diag(-1))
    reflected = torch.linalg.solve(torch.diag_embed(1 / coefficients) - S, channels.G)
    return channels.h_r.conj()[:, None] @ reflected + channels.h.conj()[:, None]


def own(name, parent, fields, module="__main__", **members):
    namespace = members | {"__module__": module}
    fields = [(field, type(default), default) for field, default in fields.items()]
    return dataclasses.make_dataclass(name, fields, bases=(parent,), namespace=namespace, frozen=True)()


@pytest.mark.parametrize(
    ("fields", "module"),
    [({"linear": True}, "__main__"), ({"ideal": True}, "__main__"), ({}, "irsbench.problem.surfaces.curves")],
)
def test_own_physics_gets_no_bound_of_another(fields, module):
    surface = own("Mine", ib.Curve, fields, module, effective=neighbours_coupled).with_bits(1)
    channels = sample(4, 2, 5).posed(surface=surface)
    settings = torch.tensor(list(itertools.product([1, -1], repeat=4)), dtype=torch.complex128)
    optima = torch.stack([ib.gain(one[[0] * 16], settings).max() for one in channels])
    best = ib.certify(channels, progress=False)
    assert best.upper.isinf().all()
    assert torch.allclose(best.lower, optima)


def test_a_field_keeps_its_default():
    def amplitude(self, phases):
        return torch.full_like(phases, 1.0 if self.lossless else 0.5)

    surface = own("Mine", ib.Curve, {"lossless": True}, amplitude=amplitude)
    assert surface.with_bits(1).states.real.tolist() == [1.0, -1.0]


def test_a_field_needs_no_default_for_sharing_a_name_with_a_released_member():
    kind = dataclasses.make_dataclass("Mine", [("tol", float)], bases=(ib.Gain,), frozen=True, kw_only=True)
    assert kind(tol=0.5).tol == 0.5
    with pytest.raises(TypeError, match="tol"):
        kind()


def test_a_curve_cannot_have_its_own_projection():
    surface = own("Half", ib.Curve, {}, amplitude=lambda self, x: 1 + 0 * x, project=lambda self, x: x)
    with pytest.raises(ib.InputError, match="cannot have its own project"):
        sample(4, 2, 1).posed(surface=surface)


def test_a_field_that_hides_a_hook_is_refused_by_its_name():
    with pytest.raises(ib.InputError, match="the field shape of Mine"):
        sample(4, 2, 1).posed(surface=own("Mine", ib.Surface, {"shape": 3}, project=lambda self, x: x.sgn()))


def test_an_objective_may_have_a_field_called_slope():
    def value(self, H, beams):
        return ib.sinr(H, beams).log1p().sum(1) / (1 + self.slope * beams.abs().square().sum((1, 2)))

    values = []
    for name in ("slope", "steepness"):
        fields = {"power_dbm": 10.0, name: 1.2}
        members = {"value": value} | ({} if name == "slope" else {"slope": 1.2})
        channels = ib.get_scenario("rayleigh").sample(
            4, 2, 1, K=2, objective=own("E", ib.Objective, fields, **members)
        )
        values.append(ib.certify(channels, progress=False).value)
    assert values[0].equal(values[1])


@pytest.mark.parametrize("name", ["Star", "Dipoles"])
def test_the_name_of_a_surface_changes_no_figure_and_no_sentence(name):
    def project(self, numbers):
        return self.level * numbers / numbers.abs()

    surfaces = [own(each, ib.Surface, {"level": 2.0}, project=project) for each in ("Panel", name)]
    usual, named = (ib.benchmark("random", surface=each, baselines=False, **SMALL) for each in surfaces)
    assert usual.results["optimum_continuous"].equals(named.results["optimum_continuous"])
    assert "(ideal surface)" in str(named)
    assert "gains over" not in str(named)


def test_the_name_of_an_objective_brings_no_baselines():
    def value(self, H, beams):
        return ib.sinr(H, beams).log1p().sum(1)

    mine, namesake = (
        own(name, ib.Objective, {"power_dbm": 10.0}, value=value) for name in ("Mine", "SumRate")
    )
    assert baselines_for(namesake) == baselines_for(mine) == ["multistart", "joint-cg", "random"]
