"""The kernels choose their multipliers more cheaply than PyTorch does, so their bounds may be looser."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import random_links, sample

from irsbench.exact.beam_boxes.engine import BeamEngine
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.common import ball_kernel, kernels
from irsbench.exact.common.ball import ball_maximum
from irsbench.exact.phase_arcs import bound, bound_kernel
from irsbench.exact.phase_arcs.ascent_engine import ArcEngine
from irsbench.exact.phase_arcs.cells import Arcs
from irsbench.exact.search.limits import Limits
from irsbench.exact.single_user.scaled_batch import ScaledBatch


def descend(kind, bits, levels):
    """Both paths' bounds on the same cells, down the most promising branches."""
    best = BestSoFar(sample(20, 3, 2).with_bits(bits), torch.ones(2, 20, dtype=torch.complex128), 1e-5)
    batch = ScaledBatch(best, best.everything, Limits())
    batch.polish(torch.arange(2))
    rows, margin = batch.leading_axes(3)
    with pytest.MonkeyPatch.context() as monkeypatch:
        fused = kind(rows, bits, math.inf)
        monkeypatch.setenv("IRSBENCH_KERNELS", "0")
        batched = kind(rows, bits, math.inf)
    instance, cells = batched.roots()
    for _ in range(levels):
        target = margin.target(batch.goal())[instance]
        ours, theirs = (engine.bound(instance, cells, target, 1.0) for engine in (batched, fused))
        yield ours, theirs, target
        kept = ours.upper.argsort(descending=True)[:100]
        parent, cells = batched.split(instance[kept], cells[kept], ours.notes[kept])
        instance = instance[kept][parent]


@pytest.mark.parametrize("bits", [None, 1, 2])
def test_the_beam_kernel_follows_pytorch(bits):
    ours, theirs, target = zip(*descend(BeamEngine, bits, 40), strict=True)
    ours, theirs = (
        [torch.cat(part) for part in list(zip(*side, strict=True))[:2]] for side in (ours, theirs)
    )
    bounded, target = ours[0].isfinite(), torch.cat(target)
    assert torch.equal(bounded, theirs[0].isfinite())
    assert torch.allclose(ours[1][bounded], theirs[1][bounded], rtol=1e-12)
    assert (theirs[0] >= ours[0] - 1e-10).all()
    assert ((ours[0] <= target) == (theirs[0] <= target)).double().mean() > 0.99


@pytest.mark.parametrize("bits", [None, 1, 2])
def test_the_arc_kernel_discards_the_same_cells(bits):
    same = [(a.upper <= target) == (b.upper <= target) for a, b, target in descend(ArcEngine, bits, 10)]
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
    assert ball_kernel.ball_maximum(g[0].numpy(), H.numpy(), -1.0, 1.0, 5, *scratch) >= reached - 1e-12


@given(st.integers(0, 10**6), st.sampled_from([-0.0, 0.0, -1.0, 1e-300, 0.3]))
def test_any_multipliers_give_a_true_arc_bound(seed, junk):
    rng, rows = np.random.default_rng(seed), torch.tensor(random_links(seed, 1, 4, 2)[0])
    cell = torch.tensor([[*rng.uniform(0, 6, 4), 0, 0.5, 2, math.pi]])
    weights = rng.uniform(0.1, 1, (3, 1, 4))
    weights[rng.random((3, 1, 4)) < 0.5] = junk
    reached = ((-1j * cell[:, :4]).exp() @ rows[0]).norm().item()
    assert bound.arc_bound(rows, Arcs.of(cell, 4), bound.Multipliers(*torch.tensor(weights))) >= reached
    arcs, multipliers = (
        bound_kernel.read_arcs(cell[0].numpy(), 4),
        bound_kernel.CellMultipliers(*weights[:, 0]),
    )
    assert bound_kernel.arc_bound(kernels.planes(rows)[0].numpy(), arcs, multipliers, 0.0, 1.0) >= reached


def test_a_strided_output_is_written():
    table = torch.zeros(40, 2)
    kernels.run(lambda k, x, y: np.multiply(k, x, out=y), (3,), (torch.ones(40),), (table[:, 1],))
    assert table.tolist() == [[0, 3]] * 40
