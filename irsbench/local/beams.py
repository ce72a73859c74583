"""One user's gain: a race between beams, whose size does not depend on M.

Given a beam, each element's best coefficient is known, and given the coefficients, so is the best beam.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import torch
from torch import Tensor

from irsbench.circle import normalize
from irsbench.numerics.alternation import ascend, project
from irsbench.numerics.race import Climb, Stage, standings
from irsbench.problem.surfaces.accepts import CONTINUOUS_IDEAL
from irsbench.problem.surfaces.related import phased
from irsbench.problem.surfaces.surface import Surface

MOMENTUM = 0.7


def best_point(rows: Tensor, surface: Surface, beams: Tensor, stages: Sequence[Stage]) -> Tensor:
    """The best u (n, M+1) that a race finds on rows (n, M+1, r), from beams (n, S, r)."""
    *_, winner = leaders(rows, surface, beams, stages)
    return winner()


def leaders(
    rows: Tensor,
    surface: Surface,
    beams: Tensor,
    stages: Sequence[Stage],
    ideal_climb: Callable[[Tensor], Climb] | None = None,
) -> Iterator[Callable[[], Tensor]]:
    """As `best_point`, at the start and after each stage. Each u is made only on request.

    An `ideal_climb` takes the place of `quick_climb`.
    """
    rows = normalize(rows.flatten(1)).view(rows.shape)
    respond = phased(surface).best_response

    def climb(population: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        momentum = MOMENTUM if surface.states is None else 0.0
        population, amplitudes = ascend(rows, population[:, :, None], respond, steps, momentum)
        return population[:, :, 0], amplitudes

    steps = (ideal_climb or quick_climb)(rows) if surface in CONTINUOUS_IDEAL else climb

    def first_of(population: Tensor) -> Tensor:
        return respond(project(rows, population[:, :1].to(rows.dtype))[:, 0])

    yield partial(first_of, beams)
    for population, _ in standings(beams, steps, stages):
        yield partial(first_of, population)


def quick_climb(rows: Tensor) -> Climb:
    """The same steps for continuous ideal elements, as real products in single precision."""
    real = rows.real.mT.float()
    imag = rows.imag.mT.float()
    matrix = torch.stack([torch.cat([real, imag], 2), torch.cat([-imag, real], 2)], dim=2).flatten(1, 2)
    transposed = matrix.mT.contiguous()

    def climb(population: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        ahead = beams = torch.view_as_real(population).flatten(2).float()
        for step in range(steps):
            z = (ahead @ matrix).unflatten(2, (2, -1))
            z *= z[:, :, :1].square().addcmul_(z[:, :, 1:], z[:, :, 1:]).add_(1e-30).rsqrt_()
            pull = z.flatten(2) @ transposed
            amplitude = pull.norm(dim=2, keepdim=True)
            previous = beams
            beams = pull / (amplitude + 1e-30)
            ahead = beams + MOMENTUM * (beams - previous) if step else beams
        return torch.view_as_complex(beams.unflatten(2, (-1, 2))), amplitude[:, :, 0]

    return climb
