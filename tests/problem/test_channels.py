import numpy as np
import pytest
import torch
from support import random_links

import irsbench as ib

G, H_R, H = random_links(0, 3, 5, 2)


def spoiled(array, index, value):
    array = array.copy()
    array[index] = value
    return array


def test_one_instance_and_no_direct_link():
    channels = ib.Channels(G[0], H_R[0])
    assert (len(channels), channels.M, channels.Nt) == (1, 5, 2)
    assert not channels.h.any()


def test_indexing_gives_batches():
    channels = ib.Channels(G, H_R, H, bits=2)
    assert [len(channels[index]) for index in (0, slice(2), [0, 2, 1])] == [1, 2, 3]
    assert np.array_equal(channels[-1].G[0], G[2])
    assert channels[:1].bits == 2


def test_precision_follows_the_input():
    single = [link.astype(np.complex64) for link in (G, H_R, H)]
    assert ib.Channels(*single).G.dtype == torch.complex64
    assert ib.Channels(single[0], H_R.real).G.dtype == torch.complex128


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ((spoiled(G, (1, 2, 0), np.nan), H_R, H), r"G holds NaN at index \(1, 2, 0\)"),
        ((G, H_R, spoiled(H, (0, 1), np.inf)), "h holds an infinite value"),
        ((G, H_R[:, :4], H), "h_r has shape"),
        ((G, H_R, H[:2]), "h has shape"),
        ((G[:0], H_R[:0], H[:0]), "empty"),
        ((H_R[0], H_R[0]), "G must have shape"),
        (("text", H_R), "array of numbers"),
    ],
)
def test_bad_links_are_named(links, message):
    with pytest.raises(ib.InputError, match=message):
        ib.Channels(*links)
