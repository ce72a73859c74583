"""What every allowed pair of elements and physics must do. A new kind gets a line in `SURFACES`."""

import itertools

import pytest
import torch

import irsbench as ib
from irsbench.local import Landscape
from irsbench.problem.elements.base import Elements
from irsbench.problem.elements.parametrisation import FastParametrisation
from irsbench.problem.physics.base import Physics
from irsbench.problem.surfaces.surface import parts_of

M = 4
STATES = [0.9, 0.6j, -0.7 - 0.2j]


class Disc(ib.Surface):
    def project(self, numbers):
        return numbers / numbers.abs().clamp(min=1)


class Bent(ib.Curve):
    def effective(self, channels, coefficients):
        return super().effective(channels, coefficients + 0.3 * coefficients.roll(1, -1) * coefficients)


class Pairs(ib.Surface):
    def shape(self, M):
        return M, 2

    def project(self, numbers):
        return numbers / numbers.norm(dim=2, keepdim=True)

    def effective(self, channels, coefficients):
        return super().effective(channels, coefficients.prod(2))


PHASED = [ib.Surface(), ib.Surface().with_bits(1), ib.Surface.coupled(), ib.Surface.coupled().with_bits(2)]
PHASED.append(ib.Surface(STATES))
SURFACES = [
    *PHASED,
    *(ib.Surface.dipoles(0.25).with_loads(loads) for loads in PHASED),
    *(ib.Surface.connected(2, symmetric) for symmetric in (False, True)),
    *map(ib.Surface.star, ("split", "coupled", "switch", "halves")),
    Disc(),
    Bent(),
    Bent().with_bits(1),
    Pairs(),
]
each_surface = pytest.mark.parametrize("surface", SURFACES, ids=repr)


def two_users(surface):
    return ib.get_scenario("rayleigh").sample(M, 2, 2, K=2, surface=surface).to(dtype=torch.complex128)


def concrete_kinds(base):
    kinds = set()
    for kind in base.__subclasses__():
        kinds |= concrete_kinds(kind)
        if not kind.__abstractmethods__:
            kinds.add(kind)
    return kinds


def test_every_kind_is_under_the_contract():
    tested = {type(part) for surface in SURFACES for part in parts_of(surface)}
    assert tested == concrete_kinds(Elements) | concrete_kinds(Physics)


@each_surface
def test_every_path_to_H_is_that_of_effective(surface):
    channels = two_users(surface)
    landscape = Landscape(channels)
    variables = landscape.split(landscape.random(3, seed=0))[0]
    coefficients = landscape.parametrisation.smooth(variables)
    expected = torch.stack(
        [surface.effective(channels, setting) for setting in coefficients.unbind(1)], dim=1
    )
    paths = [landscape.effective(coefficients)]
    if isinstance(landscape.parametrisation, FastParametrisation):
        paths.append(landscape.parametrisation.channels(variables)[0])
    for H in paths:
        assert (H - expected).norm() < 1e-12 * expected.norm()


@each_surface
def test_the_gradient_is_that_of_central_differences(surface):
    landscape = Landscape(two_users(surface))
    field = landscape.random(2, seed=1).clone()
    direction = torch.randn(field.shape, generator=torch.Generator().manual_seed(0), dtype=field.dtype)
    ahead, behind = (landscape.slope(field + step * direction)[0] for step in (1e-6, -1e-6))
    slope = (landscape.slope(field)[1] * direction).sum(2)
    assert torch.allclose(slope, (ahead - behind) / 2e-6, rtol=1e-4, atol=1e-6)


@each_surface
def test_snapping_leaves_an_allowed_setting_alone(surface):
    elements = parts_of(surface).elements
    allowed = elements.setting(elements.random(5, M, torch.Generator().manual_seed(0)))
    assert torch.allclose(elements.snap(allowed)[1], allowed)


@each_surface
def test_no_setting_beats_the_bound(surface):
    one = two_users(surface)[0]
    if surface.states is None:
        settings = one.elements.setting(one.elements.random(100, M, torch.Generator().manual_seed(0)))
    else:
        settings = torch.tensor(list(itertools.product(surface.states.tolist(), repeat=M)), dtype=one.dtype)
    reached = ib.value(one[[0] * len(settings)], settings).max()
    assert reached <= ib.certify(one, time_limit=0.2, progress=False).upper * (1 + 1e-9)
