"""With ‖S‖ at or near 1, a value is right or refused."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import gaussian

import irsbench as ib
from irsbench.exact.multiport.norms import bound_by_norms
from irsbench.methods.answers import arrange, read_answer


def whole_network(seed, M, loss=0.0, **loads):
    """Reciprocal, with one antenna at each end."""
    U = np.linalg.qr(gaussian(np.random.default_rng(seed), M + 2, M + 2))[0]
    N = (1 - loss) * U @ U.T
    surface = ib.Surface.multiport(N[:M, :M], **loads)
    return ib.Channels(N[:M, M : M + 1], N[M + 1, :M].conj(), N[M + 1, M : M + 1].conj(), surface=surface)


def gains(channels, settings):
    S = channels.surface.scattering(channels.M).numpy()
    G, h_r, h = (link[0].numpy() for link in (channels.G, channels.h_r, channels.h))
    inner = np.linalg.inv(np.eye(channels.M) / settings[:, None] - S)
    return (abs(h_r.conj() @ inner @ G + h.conj()) ** 2).sum(1)


def one_port(S, **loads):
    return ib.Channels([[1.0]], [1.0], surface=ib.Surface.multiport([[S]], **loads))


@pytest.mark.parametrize(("S", "bits", "state"), [(1.0, 1, 0), (1j, 2, 3)])
def test_a_singular_setting_is_named(S, bits, state):
    with pytest.raises(ib.InputError, match=rf"singular where the loads have the states \[{state}\]"):
        ib.certify(one_port(S, bits=bits))


def test_a_gain_with_no_maximum_is_refused():
    with pytest.raises(ib.InputError, match="may have no maximum"):
        ib.certify(one_port(1j), time_limit=0.5)


def test_the_value_at_a_resonance_is_refused():
    with pytest.raises(ib.InputError, match="meets a resonance"):
        ib.gain(one_port(1j), [-np.pi / 2])


@pytest.mark.parametrize("loss", [1e-3, 1e-5, 1e-7])
def test_the_value_near_a_resonance_is_right(loss):
    assert ib.gain(one_port(1 - loss), [0.0]).item() == pytest.approx(loss**-2, rel=1e-7)


def test_an_answer_at_a_resonance_fails_alone():
    channels = one_port(1.0, bits=1)[[0, 0]]
    answer = read_answer(arrange(np.array([[0.0], [np.pi]]), channels), channels)
    assert "meets a resonance" in answer.reasons[0]
    assert answer.values[1].item() == pytest.approx(0.25)


@pytest.mark.parametrize("loss", [0, 1e-9, 1e-3])
@pytest.mark.parametrize("loads", [{"bits": 1}, {"bits": 2}, {"states": [1, 0.9j, -0.8]}], ids=str)
def test_few_settings_are_proved_however_lossless(loss, loads):
    channels = whole_network(0, 4, loss, **loads)
    settings = np.array(list(itertools.product(channels.surface.states.numpy(), repeat=4)))
    optimum = gains(channels, settings).max()
    best = ib.certify(channels, heuristics=False)
    assert best.lower.item() == pytest.approx(optimum, rel=1e-12)
    assert optimum <= best.upper.item() <= optimum * (1 + 1e-5)


def test_a_passive_network_has_the_bound_1():
    assert ib.certify(whole_network(0, 4), time_limit=1).upper.item() == pytest.approx(1, abs=1e-6)


@given(st.integers(0, 10**6), st.sampled_from([0, 1e-6, 0.01, 0.3]))
def test_no_setting_beats_the_bound_from_norms(seed, loss):
    channels = whole_network(seed, 1, loss)
    settings = np.exp(2j * np.pi * np.arange(20_000) / 20_000)[:, None]
    assert gains(channels, settings).max() <= bound_by_norms(channels).item()


def test_the_bound_from_norms_is_reached_by_a_reflection_without_coupling():
    channels = one_port(0.0)
    assert 1 <= bound_by_norms(channels).item() < 1 + 1e-8
