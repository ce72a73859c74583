"""Counts of methods as students write them, against counts by hand."""

import math

import numpy as np
import pytest
import scipy.linalg
import torch
from numpy import exp, zeros

import irsbench as ib

M = 32
NT = 4
CHANNELS = ib.get_scenario("rayleigh").sample(M, NT, 1).to(dtype=torch.complex128)
DFT = np.fft.fft(np.eye(M))
ROUNDS = 5


def with_diag(G, h_r, h):
    theta = np.zeros(M)
    for _ in range(ROUNDS):
        H = h_r.conj() @ np.diag(np.exp(1j * theta)) @ G + h.conj()
        w = H.conj() / np.linalg.norm(H)
        theta = np.angle(h.conj() @ w) - np.angle(h_r.conj() * (G @ w))
    return theta


def with_diag_in_torch(channels):
    G, h_r, h = channels.G[0], channels.h_r[0], channels.h[0]
    theta = torch.zeros(M, dtype=torch.float64)
    for _ in range(ROUNDS):
        H = h_r.conj() @ torch.diag(torch.exp(1j * theta)) @ G + h.conj()
        w = H.conj() / torch.linalg.norm(H)
        theta = torch.angle(h.conj() @ w) - torch.angle(h_r.conj() * (G @ w))
    return theta[None]


# The phasors, the two products, the sum, the beam, and the alignment.
WITH_DIAG = ROUNDS * (7 * M + 8 * M * M + 8 * M * NT + 2 * NT + 6 * NT + (8 * NT + 1) + 8 * M * NT + 8 * M)


def element_by_element(G, h_r, h):
    theta = zeros(M)
    for m in range(M):
        total = 0
        for t in range(NT):
            total += G[m, t] * h[t]
        theta[m] = -np.angle(total * np.conj(h_r[m]))
    return theta


def with_einsum(G, h_r, h):
    B = np.einsum("m,mt->mt", h_r.conj(), G)
    return np.angle(np.einsum("mt,nt->mn", B, B.conj())[0])


def with_inverse(G, h_r, h):
    return np.angle(np.linalg.inv(G @ G.conj().T + np.eye(M)) @ h_r)


def with_eig(G, h_r, h):
    values, vectors = np.linalg.eig(G.dot(G.conj().T))
    return np.angle(vectors[:, values.real.argmax()])


def with_scipy(G, h_r, h):
    return np.angle(scipy.linalg.eigh(G @ G.conj().T)[1][:, -1])


def with_fft(G, h_r, h):
    best = np.argmax(np.abs(np.fft.fft(h_r * G[:, 0], 256)))
    return 2 * np.pi * best / 256 * np.arange(M)


def with_a_stored_codebook(G, h_r, h):
    return np.angle(DFT[np.argmax(np.abs(DFT.conj() @ G).sum(axis=1))])


class NetworkInNumpy:
    def __init__(self):
        self.layers = [{"weights": np.ones((M, M))}, {"weights": np.eye(M)}]

    def __call__(self, G, h_r, h):
        first, second = (layer["weights"] for layer in self.layers)
        return np.tanh((first @ second).dot(h_r.view(np.ndarray).real))


def with_integers(G, h_r, h):
    levels = (100 * h_r.real).astype(int)
    return (np.ones((M, M), dtype=int) * levels).sum(1) * 1.0


def with_an_optimiser(channels):
    theta = torch.zeros(1, 1000, requires_grad=True)
    optimiser = torch.optim.SGD([theta], lr=0.1)
    theta.sum().backward()
    optimiser.step()
    return theta.detach()[:, :M]


def with_random_draws(G, h_r, h):
    import numpy

    trials = exp(1j * numpy.random.default_rng(0).uniform(0, 6, (100, M)))
    return np.angle(trials[np.argmax(np.linalg.norm(trials @ G, axis=1))])


def with_autograd(channels):
    theta = torch.zeros(M, dtype=torch.float64, requires_grad=True)
    A = torch.ones(500, M, dtype=torch.float64)
    (A @ theta).sum().backward()
    return theta.grad[None]


class Convolutions(torch.nn.Module):
    def __init__(self):
        super().__init__()
        layers = torch.nn.Conv2d(2, 16, 3, padding=1), torch.nn.BatchNorm2d(16), torch.nn.ReLU()
        self.layers = torch.nn.Sequential(*layers, torch.nn.Conv2d(16, 1, (1, NT)))

    def forward(self, G, h_r, h):
        return self.layers(torch.stack([G.real, G.imag], dim=1))[:, 0, :, 0]


class Attention(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.embedding = torch.nn.Linear(2 * NT, 64)
        self.layer = torch.nn.TransformerEncoderLayer(64, 4, 128, batch_first=True)

    def forward(self, G, h_r, h):
        return self.layer(self.embedding(torch.view_as_real(G).flatten(2)))[:, :, 0]


class Graph(torch.nn.Module):
    """Each element sends a message to each other one."""

    def __init__(self):
        super().__init__()
        self.message = torch.nn.Linear(4 * NT, 16)

    def forward(self, G, h_r, h):
        nodes = torch.view_as_real(G[0]).flatten(1)
        source, target = torch.cartesian_prod(torch.arange(M), torch.arange(M)).T
        messages = self.message(torch.cat([nodes[source], nodes[target]], dim=1)).relu()
        return torch.zeros(M, 16).index_add(0, target, messages).mean(1)[None]


class Recurrent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.cell = torch.nn.LSTM(2 * NT, 64, batch_first=True)

    def forward(self, G, h_r, h):
        return self.cell(torch.view_as_real(G).flatten(2))[0][:, :, 0]


GRAM = 8 * M * M * NT
BY_HAND = {
    with_diag: WITH_DIAG,
    with_diag_in_torch: WITH_DIAG,
    element_by_element: M * (8 * NT + 7),
    with_einsum: 6 * M * NT + GRAM + M,
    with_inverse: GRAM + M * M + 4 * 2 * M**3 + 8 * M * M,
    with_eig: GRAM + 4 * 25 * M**3,
    with_scipy: GRAM + 4 * 9 * M**3,
    with_fft: 6 * M + 5 * 256 * math.log2(256) + 5 * 256 + M,
    with_a_stored_codebook: GRAM + 5 * M * NT,
    with_random_draws: 100 * (7 * M + 8 * M * NT + 4 * NT),
    NetworkInNumpy(): 2 * M**3 + 2 * M * M + M,
    with_integers: 2 * M * M + 2 * M,
    with_an_optimiser: 3 * 1000,
    with_autograd: 2 * (2 * 500 * M) + 500,
    Convolutions(): M * NT * 16 * (2 * 2 * 9 + 1 + 4 + 1 + 2),
    # The embedding, four projections, the MLP; then the scores, their use, and their softmax.
    Attention(): 2 * M * 64 * (2 * NT + 4 * 64 + 2 * 128) + 4 * M * M * 64 + 4 * M * M * 6,
    Graph(): M * M * 16 * (2 * 4 * NT + 3),
    Recurrent(): M * 64 * (4 * 2 * (2 * NT + 64) + 30),
}


@pytest.mark.parametrize(
    "method", BY_HAND, ids=lambda method: getattr(method, "__name__", type(method).__name__)
)
def test_a_count_is_within_5_percent_of_that_by_hand(method):
    assert ib.count_flops(method, CHANNELS).item() == pytest.approx(BY_HAND[method], rel=0.05)


def test_one_algorithm_has_one_count_in_both_libraries():
    assert ib.count_flops(with_diag, CHANNELS).equal(ib.count_flops(with_diag_in_torch, CHANNELS))


def test_irsbench_s_own_functions_are_counted():
    flops = ib.count_flops(lambda channels: ib.align(channels, channels.h), CHANNELS).item()
    assert 14 * M * NT < flops < 2 * 14 * M * NT


def test_a_pseudoinverse_has_one_count_in_both_libraries():
    in_numpy = ib.count_flops(lambda G, h_r, h: np.angle(h @ np.linalg.pinv(G)), CHANNELS)
    in_torch = ib.count_flops(
        lambda channels: (channels.h @ torch.linalg.pinv(channels.G[0])).angle(), CHANNELS
    )
    assert in_numpy.equal(in_torch)


def test_inference_mode_hides_nothing():
    assert ib.count_flops(torch.inference_mode()(with_diag_in_torch), CHANNELS).item() == WITH_DIAG


def test_a_method_that_moves_between_the_libraries_is_followed():
    def mixed(channels):
        G = channels.G[0].numpy()
        return torch.from_numpy(G @ G.conj().T)[:1].angle()

    assert ib.count_flops(mixed, CHANNELS).item() == GRAM + M


def test_the_search_for_a_missing_precoder_is_charged():
    channels = ib.get_scenario("rayleigh").sample(8, 2, 1, K=2)
    phases = torch.zeros(1, 8)
    beams = ib.best_beams(channels, phases)
    assert ib.count_flops(lambda _: (phases, beams), channels).item() == 0
    assert ib.count_flops(lambda _: phases, channels).item() > 1000


def test_learning_and_the_physics_of_a_probe_are_not_charged():
    def learner(channels):
        return channels.learn(lambda batches: next(batches).truth.h_r.angle()[:1] * 2)

    def prober(probe, M):
        return np.zeros(M) + probe(np.zeros((5, M))).sum()

    shown = next(ib.training_batches("rayleigh", M=8, Nt=2, csi=ib.NoisyCSI())).shown[:1]
    assert ib.count_flops(learner, shown).item() == 0
    assert ib.count_flops(prober, ib.Probes(budget=5).observe(CHANNELS)).item() == 5 + M


def test_a_method_finds_its_module_as_it_was():
    ib.count_flops(with_a_stored_codebook, CHANNELS)
    assert (type(DFT), exp, np.__name__) == (np.ndarray, np.exp, "numpy")
    assert type(torch.ones(1).numpy()) is np.ndarray
