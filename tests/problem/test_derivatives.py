"""Every objective and surface under every mode of PyTorch, against finite differences."""

import dataclasses

import pytest
import torch
from torch.autograd import forward_ad
from torch.func import grad, hessian, jacfwd, jacrev, jvp, vmap

import irsbench as ib
from irsbench.problem.surfaces.surface import parts_of

pytestmark = pytest.mark.filterwarnings("ignore:There is a performance drop", "ignore:`torch.jit.script`")


@dataclasses.dataclass(frozen=True)
class Total(ib.Objective):
    """Its beams come from the general search."""

    power_dbm: float = 0.0

    def value(self, H, beams):
        received = H @ beams
        return (received * received.conj()).real.sum((1, 2)).log1p()


OBJECTIVES = {
    "gain": (ib.Gain(), None),
    "sum-rate": (ib.SumRate(), 2),
    "max-min": (ib.MaxMin(), 2),
    "min-power": (ib.MinPower(), 2),
    "capacity": (ib.Capacity(), 2),
    "tall-capacity": (ib.Capacity(), 4),
    "own": (Total(), 2),
}
SURFACES = {
    "ideal": ib.Surface(),
    "coupled": ib.Surface.coupled(),
    "states": ib.Surface([1, -0.8, 0.5j]),
    "connected": ib.Surface.connected(2),
    "symmetric": ib.Surface.connected(2, symmetric=True),
}
STEP = 1e-5
CASES = [
    pytest.param(objective, surface, marks=[] if quick else [pytest.mark.slow])
    for objective in OBJECTIVES
    for surface in SURFACES
    for quick in [objective != "own" and (surface == "ideal" or objective == "gain")]
]


class Case:
    """The value as a function of real numbers that move the surface, G and any given precoder."""

    def __init__(self, objective, surface, given):
        self.objective, K = OBJECTIVES[objective]
        self.surface = SURFACES[surface]
        self.channels = ib.get_scenario("rayleigh").sample(4, 3, 2, K=K, objective=self.objective)
        generator = torch.Generator().manual_seed(1)
        self.x, self.direction = torch.randn(2, 2, 16, generator=generator, dtype=torch.float64)
        self.beams = torch.randn(2, 3, K or 1, generator=generator, dtype=torch.complex128) if given else None

    def __call__(self, x):
        numbers = torch.complex(*x.to(torch.promote_types(x.dtype, torch.float32)).chunk(2, dim=1))
        setting = self.surface.project(
            numbers[:, :4] if parts_of(self.surface).elements.diagonal else numbers.reshape(2, 2, 2, 2)
        )
        links = self.channels.to(dtype=numbers.dtype)
        G = links.G + 0.1 * numbers[:, 4:, None]
        channels = ib.Channels(G, links.h_r, links.h, objective=self.objective, surface=self.surface)
        if self.beams is None:
            return ib.value(channels, setting).sum()
        beams = self.beams.to(torch.complex64) + numbers[:, :3, None]
        sinr = ib.sinr(ib.effective_channels(channels, setting), beams)
        return ib.value(channels, setting, beams).sum() + sinr.sum()

    def along(self, t):
        return self(self.x + t * self.direction)


def reverse(function):
    def derivative(t):
        t = t if t.requires_grad else t.clone().requires_grad_()
        return torch.autograd.grad(function(t), t, create_graph=True)[0]

    return derivative


def dual(function):
    def derivative(t):
        with forward_ad.dual_level():
            return forward_ad.unpack_dual(function(forward_ad.make_dual(t, torch.ones_like(t)))).tangent

    return derivative


def forward(function):
    return lambda t: jvp(function, (t,), (torch.ones_like(t),))[1]


FIRST = [reverse, dual, grad, forward, jacrev, jacfwd]
SECOND = [
    (reverse, reverse),
    (grad, grad),
    (forward, grad),
    (grad, forward),
    (forward, forward),
    (jacfwd, jacfwd),
]
ZERO = torch.zeros((), dtype=torch.float64)


@pytest.mark.parametrize("given", [False, True], ids=["default", "given"])
@pytest.mark.parametrize(("objective", "surface"), CASES)
def test_a_derivative_is_right_or_refused(objective, surface, given):
    case = Case(objective, surface, given)
    f = case.along
    slope = (f(ZERO + STEP) - f(ZERO - STEP)) / (2 * STEP)
    for mode in FIRST:
        assert mode(f)(ZERO).item() == pytest.approx(slope.item(), rel=1e-5), mode

    bend = (grad(f)(ZERO + STEP) - grad(f)(ZERO - STEP)) / (2 * STEP)
    for second in [hessian(f), *(outer(inner(f)) for outer, inner in SECOND)]:
        if given or objective == "gain":
            assert second(ZERO).item() == pytest.approx(bend.item(), rel=1e-5)
        else:
            with pytest.raises(ib.InputError, match="pass the precoder"):
                second(ZERO)

    places = torch.tensor([0.0, 0.1], dtype=torch.float64)
    for function in (f, grad(f)):
        torch.testing.assert_close(
            vmap(function)(places), torch.stack([function(t) for t in places]), rtol=1e-5, atol=0
        )
    with torch.inference_mode():
        inferred = f(ZERO).item()
    assert inferred == pytest.approx(f(ZERO).item())
    half = case.x.bfloat16()
    with torch.autocast("cpu"):
        assert case(half).item() == pytest.approx(case(half.double()).item(), rel=1e-4)


@pytest.mark.parametrize("symmetric", [False, True])
def test_project_has_three_derivatives_where_singular_values_coincide(symmetric):
    generator = torch.Generator().manual_seed(0)
    direction, weights = torch.randn(2, 1, 1, 3, 3, generator=generator, dtype=torch.complex128)

    def f(t):
        return (weights * ib.Surface.connected(3, symmetric).project(torch.eye(3) + t * direction)).real.sum()

    for _ in range(3):
        assert grad(f)(ZERO).item() == pytest.approx(
            (f(ZERO + STEP) - f(ZERO - STEP)).item() / (2 * STEP), rel=1e-6
        )
        f = grad(f)


def test_a_check_still_holds_under_vmap():
    channels = ib.get_scenario("rayleigh").sample(4, 2, 1, surface=ib.Surface.connected(2))
    matrices = torch.stack([torch.eye(4), torch.ones(4, 4)])[:, None] + 0j
    assert vmap(lambda Theta: ib.value(channels, Theta))(matrices[:1]).shape == (1, 1)
    with pytest.raises(ib.InputError, match="outside its blocks"):
        vmap(lambda Theta: ib.value(channels, Theta))(matrices)
