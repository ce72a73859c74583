import warnings

import numpy as np
import pytest
import torch
from support import sample

import irsbench as ib

CHANNELS = sample(8, 2, 24)


def ao(G, h_r, h):
    rows, theta = h_r.conj()[:, None] * G, np.zeros(len(h_r))
    for _ in range(20):
        beam = (np.exp(1j * theta) @ rows + h.conj()).conj()
        theta = np.angle(h.conj() @ beam) - np.angle(rows @ beam)
    return theta


def pair(G, h_r, h):
    theta = ao(G, h_r, h)
    return theta, 3 * ((h_r.conj() * np.exp(1j * theta)) @ G + h.conj()).conj()


def batched(G, h_r, h):
    return torch.tensor(
        np.stack([ao(*links) for links in zip(G.numpy(), h_r.numpy(), h.numpy(), strict=True)])
    )


class Three(torch.nn.Module):
    def forward(self, G, h_r, h):
        return batched(G, h_r, h)


class Inside(torch.nn.Module):
    def forward(self, c):
        theta = batched(c.G, c.h_r, c.h).requires_grad_()
        return theta + 0 * torch.autograd.grad(ib.gain(c, theta).sum(), theta)[0]


class Flat(torch.nn.Linear):
    pass


def board(method, channels=CHANNELS):
    return ib.benchmark({"it": method}, channels, baselines=False, progress=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "method",
    [
        pair,
        Three(),
        Inside(),
        lambda G, h_r, h: np.diag(np.exp(1j * ao(G, h_r, h))),
        lambda G, h_r, h: 1j * np.append(np.exp(1j * ao(G, h_r, h)), 1),
        lambda G, h_r, h: np.append(ao(G, h_r, h), 0)[:, None] + 2,
        lambda G, h_r, h=None: ao(G, h_r, h),
        lambda h_d, h_r, G: ao(G, h_r, h_d),
        lambda G, h_r, h, power, bits, noise=0: ao(G, h_r, h) * (power == 10 and bits is None) + noise,
        lambda c: (batched(c.G, c.h_r, c.h), ib.best_beams(c, batched(c.G, c.h_r, c.h))),
        lambda c: torch.diag_embed((1j * batched(c.G, c.h_r, c.h)).exp()),
        lambda c: tuple(batched(c.G, c.h_r, c.h)),
    ],
)
@pytest.mark.parametrize("count", [1, 2, 5])
def test_forms_that_mean_the_same(method, count):
    channels = CHANNELS[:count]
    expected = ib.gain(channels, batched(channels.G, channels.h_r, channels.h))
    assert np.allclose(board(method, channels).results["gain"], expected, rtol=1e-12)


def test_a_function_of_two_links():
    blocked = ib.get_scenario("blocked").sample(8, 1, 3)
    assert (
        board(lambda G, h_r: -np.angle(h_r.conj() * G[:, 0]), blocked).results["gap"].max(skipna=False) < 1e-5
    )


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda G, h_r, h, P: 0, "cannot fill the arguments (G, h_r, h, P): a method is f(channels)"),
        (lambda G, h_r, h: torch.angle(h_r), "one instance in NumPy"),
        (Flat(2, 2), "forward(G, h_r, h)"),
        (lambda G, h_r, h: None, "(phases, beams)"),
        (lambda G, h_r, h: np.ones((8, 8)), "diagonal matrix"),
        (lambda G, h_r, h, sinr: 0, "has no sinr"),
    ],
)
def test_other_forms_get_the_accepted_ones(method, words):
    assert words in repr(board(method))


def test_real_signs_are_coefficients():
    def signs(G, h_r, h):
        return np.where(np.cos(ao(G, h_r, h)) > 0, 1.0, -1.0)

    methods = signs, ib.rounded(signs), lambda G, h_r, h: signs(G, h_r, h) + 0j
    gains = [board(method, CHANNELS.with_bits(1)).results["gain"] for method in methods]
    assert np.allclose(gains, gains[2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda G, h_r, h: np.exp(-1j * ao(G, h_r, h)), "negated"),
        (lambda G, h_r, h: ao(G, h_r.conj(), h.conj()), "plain convention"),
        (lambda G, h_r, h: np.degrees(ao(G, h_r, h)), "like degrees"),
        (lambda G, h_r, h: ao(G, h_r, h) / (2 * np.pi) % 1, "like turns"),
        (lambda G, h_r, h: np.round(ao(G, h_r, h) / (np.pi / 4)) % 8, "level numbers"),
        (lambda G, h_r, h: (ao(G, h_r, h), pair(G, h_r, h)[1].conj()), "conjugated beams"),
    ],
)
def test_slips_are_named_and_scored_as_given(method, words):
    with pytest.warns(UserWarning, match=words):
        result = board(method)
    assert words in repr(result)
    assert result.results["gap"].mean(skipna=False) > 0.1
    with pytest.warns(UserWarning, match=words):
        ib.check_method(method)


def test_chance_raises_no_hint():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for seed in range(10):
            assert not board(ib.get_method("random", seed=seed)).record["hints"]


def test_without_a_conic_solver_the_message_says_what_to_do(monkeypatch):
    monkeypatch.setattr("irsbench.exact.common.cvxpy_support.find_spec", lambda name: None)
    for call in (ib.relaxation_layer, lambda channels: ib.certify(channels, engine="conic")):
        with pytest.raises(ib.InputError, match="Windows.*conic"):
            call(CHANNELS)


@pytest.mark.parametrize(
    ("argument", "gets_the_link"),
    [
        *((argument, True) for argument in ("h=None", "h_d=None", "hd=0", "direct=None", "H_BU=None")),
        *(
            (argument, False)
            for argument in ("damping=0.5", "device=None", "history=None", "h=1e-3", "args=()")
        ),
    ],
)
def test_a_third_argument_keeps_its_default_unless_it_is_the_direct_link(argument, gets_the_link):
    seen, name = [], argument.partition("=")[0]
    method = eval(f"lambda G, h_r, {argument}: seen.append({name}) or [0] * 4", {"seen": seen})
    ib.from_numpy(method)(ib.get_scenario("rayleigh").sample(4, 2))
    assert isinstance(seen[0], np.ndarray) == gets_the_link
