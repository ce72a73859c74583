"""The kernels choose their multipliers more cheaply than PyTorch does, so their bounds may be looser."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import sample

from irsbench.exact.arc import Arc
from irsbench.exact.ball import ball_maximum
from irsbench.exact.beam import Beam
from irsbench.exact.kernels import ball
from irsbench.exact.problem import Problem


def descend(kind, bits, levels):
    """Both paths' bounds on the same cells, down the most promising branches."""
    problem = Problem(sample(20, 3, 2).with_bits(bits), torch.zeros(2, 20, dtype=torch.float64), 1e-5)
    problem.polish(torch.arange(2))
    batched, fused = (kind(problem.reduce(3), bits, fused) for fused in (False, True))
    instance, cells = batched.roots()
    for _ in range(levels):
        target = problem.target()[instance]
        ours, theirs = (engine.bound(instance, cells, target, 1.0) for engine in (batched, fused))
        yield ours, theirs, target
        kept = ours.upper.argsort(descending=True)[:100]
        parent, cells = batched.split(instance[kept], cells[kept], ours.notes[kept])
        instance = instance[kept][parent]


@pytest.mark.parametrize("bits", [None, 1, 2])
def test_the_beam_kernel_follows_pytorch(bits):
    ours, theirs, target = zip(*descend(Beam, bits, 40), strict=True)
    ours, theirs = ([torch.cat(part) for part in zip(*side, strict=True)] for side in (ours, theirs))
    bounded, target = ours[0].isfinite(), torch.cat(target)
    assert torch.equal(bounded, theirs[0].isfinite())
    assert torch.allclose(ours[1][bounded], theirs[1][bounded], rtol=1e-12)
    assert (theirs[0] >= ours[0] - 1e-10).all()
    assert ((ours[0] <= target) == (theirs[0] <= target)).double().mean() > 0.99


@pytest.mark.parametrize("bits", [None, 1, 2])
def test_the_arc_kernel_discards_the_same_cells(bits):
    same = [(a.upper <= target) == (b.upper <= target) for a, b, target in descend(Arc, bits, 10)]
    assert torch.cat(same).double().mean() > 0.98


@given(st.integers(0, 10**6), st.integers(1, 8), st.sampled_from([0.0, 1e-6, 1.0]))
def test_the_ball_bound_is_attained_and_the_kernel_is_above_it(seed, order, slope):
    generator = torch.Generator().manual_seed(seed)
    g, H, x = (torch.randn(n, order, generator=generator, dtype=torch.float64) for n in (1, order, 200))
    g, H = slope * g, H + H.T
    for _ in range(400):
        x = x + (g + x @ H) / H.norm()
        x = x / x.norm(dim=1, keepdim=True).clamp(min=1)
    reached, bound = ((g + x @ H / 2) * x).sum(1).max().item(), ball_maximum(g, H[None]).item()
    assert reached - 1e-12 <= bound <= reached + 1e-3
    scratch = H.clone().numpy(), g[0].clone().numpy()
    assert ball.ball_maximum(g[0].numpy(), H.numpy(), -1.0, 1.0, 5, *scratch) >= reached - 1e-12
