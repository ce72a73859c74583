"""Conjugate gradient along the geodesics of the unitary group.

It follows Zhao, Li, Franceschetti and Clerckx, "MIMO Channel Shaping and Rate Maximization Using
Beyond-Diagonal RIS" (2024). A step multiplies each block by exp(Ω), for a skew-Hermitian Ω. They update one
group at a time, and alternate with the beams. Here all the groups and the beams' powers move together. A
symmetric block is multiplied by exp(Ω) on the left and by its transpose on the right, and so stays symmetric.
"""

import torch
from torch import Tensor

from irsbench import Channels, Surface
from irsbench.circle import normalize

from ..conjugate_gradient import Slope, advance, begin, gained
from ..declaration import solves
from ..iteration import ITERATIONS, SLOW_TOLERANCE, WINDOW, Iterates, State, Stopping, iterate
from .groups import Groups


@solves(surfaces="connected")
def geodesic(
    channels: Channels, *, iterations: int = ITERATIONS, tolerance: float = SLOW_TOLERANCE
) -> Iterates:
    """Riemannian conjugate gradient on the unitary blocks, from Θ = I (Zhao et al., 2024).

    Returns:
        The (n, M/group, group, group) unitary blocks.
    """
    goal = channels.goal
    scale = channels.M**0.5
    symmetric = getattr(channels.surface, "symmetric", False)
    # From Θ = I every gradient lies in the span of the links. So a large block moves only within that span.
    groups = Groups.of(channels)
    basis = groups.real_span()
    groups = groups.within(basis)
    start = groups.identity()
    size = start[0].numel()  # a point holds Ω, and then the objective's variables

    def turned(blocks: Tensor, points: Tensor) -> Tensor:
        packed = points[:, :size].reshape(blocks.shape)
        turn = torch.linalg.matrix_exp(torch.complex(packed - packed.mT, packed + packed.mT) / 2)
        moved: Tensor = turn @ blocks @ turn.mT if symmetric else turn @ blocks
        return moved

    def slope_at(some: Groups, blocks: Tensor) -> Slope:
        def slope(points: Tensor) -> tuple[Tensor, Tensor]:
            moved = turned(blocks, points)
            scores, in_channels, in_variables = goal.slope(some.effective(moved), points[:, size:] / scale)
            in_blocks = some.pulled_back(in_channels)
            pull = (in_blocks + in_blocks.mT if symmetric else in_blocks) @ moved.mH
            skew = (pull - pull.mH) / 2
            gradient = torch.cat([(skew.real + skew.imag).flatten(1), in_variables / scale], dim=1)
            return scores[:, None], gradient.nan_to_num(0, 0, 0)

        return slope

    def step(some: Groups, state: State) -> tuple[State, Tensor]:
        blocks = state[0]
        before = state[1:]
        points, *rest = after = advance(slope_at(some, blocks), before)
        centred = torch.nn.functional.pad(points[:, size:], (size, 0))
        return (turned(blocks, points), centred, *rest), gained(before, after)

    def answer(blocks: Tensor) -> Tensor:
        exact = Surface.connected(blocks.shape[3], symmetric).project(blocks)
        identity = torch.eye(basis.shape[2], device=basis.device)
        return identity + basis @ (exact - start) @ basis.mT

    # Every stream starts with the same power, since one that starts with none would stay off.
    matched = normalize(groups.effective(start).conj()).mT / channels.K**0.5
    variables = goal.variables((goal.norm_limit(channels.K) or 1.0) * matched)
    state = start, *begin(slope_at(groups, start), torch.nn.functional.pad(scale * variables, (size, 0)))
    yield from iterate(step, groups, state, Stopping(iterations, tolerance, WINDOW), answer)
