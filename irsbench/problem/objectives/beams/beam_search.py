"""The best beams for any differentiable score, by a race of local searches.

Real variables v stand for the beams amplitude · sin‖v‖ · v / ‖v‖. So the limit on the power needs no
projection, and a search can also settle below it. With no limit, the variables are the beams themselves.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from irsbench.circle import normalize
from irsbench.numerics.ascent import climb
from irsbench.numerics.race import Stage, race
from irsbench.support.devices import float64_device
from irsbench.support.randomness import Draws

RANDOM_STARTS = 8
STAGES = (Stage(20, 4), Stage(40, 2), Stage(300, 1))
NEAR_FULL = 1.4  # a length of v just below π/2, where the power would have no gradient


def to_beams(variables: Tensor, Nt: int, amplitude: float | None) -> Tensor:
    """(N, Nt, K) complex from (N, 2·Nt·K) real."""
    if amplitude is not None:
        variables = variables * (amplitude * torch.sinc(variables.norm(dim=1, keepdim=True) / math.pi))
    real, imag = variables.reshape(len(variables), 2, Nt, -1).unbind(1)
    return torch.complex(real, imag)


def to_variables(beams: Tensor, amplitude: float | None) -> Tensor:
    """The inverse of `to_beams`, except that it stays a little below the full power."""
    variables = torch.cat([beams.real, beams.imag], dim=1).flatten(1)
    if amplitude is None:
        return variables
    length: Tensor = (variables.norm(dim=1, keepdim=True) / amplitude).clamp(max=math.sin(NEAR_FULL)).asin()
    return normalize(variables) * length


def matched(H: Tensor, amplitude: float | None, count: int | None = None) -> Tensor:
    """Maximum-ratio beams with equal powers: one for each row of H, or else `count` of them."""
    return _at_amplitude(_resized(normalize(H.conj()).mT, count or H.shape[-2]), amplitude)


def zero_forcing(H: Tensor, amplitude: float | None, count: int) -> Tensor:
    """`count` zero-forcing beams with equal powers."""
    return _at_amplitude(
        _resized(normalize(torch.linalg.pinv(H.nan_to_num(0, 0, 0)).mT).mT, count), amplitude
    )


def random_beams(draws: Draws, count: int, Nt: int, K: int, amplitude: float | None) -> Tensor:
    """(count, Nt, K). Each start favours a random set of users, since an optimum often serves only some."""
    chances = draws.uniform("users", count, K + 1)[0]
    shares = torch.where(chances[:, 1:] < 0.3 + chances[:, :1], 1.0, 0.02)
    return _at_amplitude(normalize(draws.normal("beams", count, K, Nt)[0]).mT * shares[:, None], amplitude)


def starting_beams(
    H: Tensor, count: int, amplitude: float | None, random_starts: int = RANDOM_STARTS
) -> Tensor:
    """(n, S, Nt, count): maximum ratio, zero forcing at a high and a low power, and random beams."""
    nulling = zero_forcing(H, amplitude, count)
    designed = torch.stack([matched(H, amplitude, count), nulling, 0.1 * nulling], dim=1)
    random = random_beams(Draws((0,), [0], H.device), random_starts, H.shape[2], count, amplitude)
    return torch.cat([designed, random.expand(len(H), -1, -1, -1)], dim=1)


def best_beams(H: Tensor, score: Callable[[Tensor, Tensor], Tensor], amplitude: float | None) -> Tensor:
    """The beams (n, Nt, K) with the highest `score(H, beams)` that the race finds. They have no gradient."""
    known = H.detach().to(float64_device(H.device)).to(torch.complex128).nan_to_num(0, 0, 0)
    count, K, Nt = H.shape
    starts = starting_beams(known, K, amplitude)

    def slope(instance: Tensor, population: Tensor) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            variables = population.flatten(0, 1).detach().requires_grad_()
            channels = known[instance].repeat_interleave(population.shape[1], 0)
            scores = score(channels, to_beams(variables, Nt, amplitude))
            gradient = torch.autograd.grad(scores.sum(), variables)[0]
        return scores.detach().view(population.shape[:2]), gradient.view(population.shape)

    population = to_variables(starts.flatten(0, 1), amplitude).unflatten(0, (count, -1))
    winners = race(
        population, lambda population, steps: climb(slope, population, steps, kinks=True)[:2], STAGES
    )[0]
    return to_beams(winners[:, 0], Nt, amplitude).to(H.dtype).to(H.device)


def _resized(beams: Tensor, count: int) -> Tensor:
    """Fewer beams are sums of neighbouring ones. Further ones are weak copies on shifted antennas."""
    K = beams.shape[-1]
    if count < K:
        return torch.stack([some.sum(-1) for some in beams.tensor_split(count, dim=-1)], dim=-1)
    copies = [0.1 * beams.roll(shift, -2) for shift in range(1, math.ceil(count / K))]
    return torch.cat([beams, *copies], dim=-1)[..., :count] if copies else beams


def _at_amplitude(beams: Tensor, amplitude: float | None) -> Tensor:
    return (amplitude or 1.0) * normalize(beams.flatten(-2)).view(beams.shape)
