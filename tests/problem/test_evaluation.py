import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import paper_gain, random_links

import irsbench as ib


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 5))
def test_gain_rate_beam_and_matrix_follow_the_paper(seed, M, Nt):
    G, h_r, h = (link[0] for link in random_links(seed, 1, M, Nt))
    theta = np.random.default_rng(seed).uniform(-7, 7, M)
    channels, expected = ib.Channels(G, h_r, h), paper_gain(G, h_r, h, theta)
    beam, v = ib.mrt(channels, theta)[0].numpy(), np.append(np.exp(-1j * theta), 1)
    received = (h_r.conj() @ np.diag(np.exp(1j * theta)) @ G + h.conj()) @ beam
    assert ib.gain(channels, theta).item() == pytest.approx(expected)
    assert (np.linalg.norm(beam), abs(received) ** 2) == pytest.approx((1, expected))
    assert ib.rate(channels, theta, 3, -7).item() == pytest.approx(np.log2(1 + 10 * expected))
    assert np.linalg.norm(h) ** 2 - v.conj() @ ib.paper_matrix(channels)[0].numpy() @ v == pytest.approx(
        expected
    )


def test_aligned_phases_add_every_path_in_phase():
    channels = ib.Channels(*random_links(1, 4, 6, 1))
    expected = channels.cascaded().abs().sum((1, 2)) ** 2
    assert torch.allclose(ib.gain(channels, ib.align(channels, np.ones((4, 1)))), expected)


@pytest.mark.parametrize("function", [ib.gain, ib.rate])
def test_gradients(function):
    inputs = [torch.tensor(a, requires_grad=True) for a in (*random_links(2, 2, 3, 2), np.eye(2, 3))]
    assert torch.autograd.gradcheck(lambda G, h_r, h, theta: function(ib.Channels(G, h_r, h), theta), inputs)


def test_wrong_phases_are_refused():
    channels = ib.Channels(*random_links(3, 2, 3, 2))
    with pytest.raises(ib.InputError, match="shape"):
        ib.gain(channels, np.zeros((3, 2)))
    with pytest.raises(ib.InputError, match="radians"):
        ib.gain(channels, np.ones((2, 3), complex))


@given(st.integers(0, 10**6))
def test_the_value_of_one_user_is_the_gain(seed):
    channels = ib.Channels(*random_links(seed, 2, 4, 3), objective=ib.Gain(np.float32(3), -7))
    theta = np.random.default_rng(seed).uniform(-7, 7, (2, 4))
    beams, expected = ib.best_beams(channels, theta), ib.gain(channels, theta)
    assert beams.norm(dim=1)[:, 0].tolist() == pytest.approx([10**0.15] * 2, rel=1e-14)
    for answer in ((theta,), (np.exp(1j * theta),), (theta, beams)):
        assert torch.allclose(ib.value(channels, *answer), expected)
