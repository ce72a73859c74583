import itertools

import numpy as np
import pytest
import torch
from support import assert_agrees, enumerated, random_links, sample

import irsbench as ib


def family(M, Nt, bits, count):
    """With a direct link, without one, and with entries on the grid's own axes, which makes ties."""
    G, h_r, h = random_links(M + 100 * Nt, 3 * count, M, Nt)
    h[:count] = 0
    for link in (G, h_r, h):
        link[-count:] = np.round(link[-count:])
    return ib.Channels(G, h_r, h, bits=bits)


@pytest.mark.parametrize("Nt", [1, 2, 3])
@pytest.mark.parametrize(("bits", "M"), [(1, 1), (1, 7), (1, 20), (2, 3), (2, 10), (3, 6), (4, 5)])
def test_enumeration_agrees(bits, M, Nt, device):
    channels = family(M, Nt, bits, 6).to(device)
    optimum = enumerated(channels, 2**bits) * (1 - 1e-13)
    for engine, heuristics in (("auto", True), ("arc", False), ("beam", False)):
        best = ib.certify(channels, engine=engine, heuristics=heuristics)
        assert_agrees(best, {"lower": optimum, "upper": optimum})
        levels = best.phases * 2**bits / (2 * np.pi)
        assert torch.allclose(levels, levels.round())


@pytest.mark.parametrize(("M", "Nt"), [(500, 1), (60, 2), (16, 4)])
def test_the_optimum_rises_with_the_bits_to_the_continuous_one(M, Nt):
    channels = sample(M, Nt, 10)
    ladder = [ib.certify(channels, bits=bits) for bits in (1, 2, 3, None)]
    for coarse, fine in itertools.pairwise(ladder):
        assert coarse.certified.all()
        assert (coarse.lower <= fine.upper).all()


def test_one_antenna_needs_no_tree_and_meets_the_large_surface_limit():
    channels = sample(4096, 1, 4)
    for bits, limit in ((1, 3.92), (2, 0.91), (3, 0.22)):
        best = ib.certify(channels, bits=bits)
        assert not best.nodes.any()
        assert 10 * (ib.certify(channels).lower / best.lower).log10().mean() == pytest.approx(limit, rel=0.05)
