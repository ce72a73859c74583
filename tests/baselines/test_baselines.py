import numpy as np
import peers
import pytest
import torch
from support import optima, random_links, sample

import irsbench as ib
from irsbench.methods.standing import baselines_for

LOCAL = ["manifold-cg", "bcd", "alternating", "sca"]


def leaves(*arrays):
    return [torch.tensor(array, requires_grad=True) for array in arrays]


@pytest.mark.parametrize("name", [*baselines_for(ib.Gain()), "mm"])
def test_conformance(name, device):
    ib.check_method(ib.get_method(name), deterministic=name != "random", device=device)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [1, 3])
@pytest.mark.parametrize("name", baselines_for(ib.Gain(), [ib.Surface().with_bits(1)]))
def test_discrete_conformance(name, bits, device):
    ib.check_method(ib.get_method(name), deterministic=name != "random", bits=bits, device=device)


@pytest.mark.parametrize("name", [*LOCAL, "multistart", "sdr", "eigen"])
def test_one_antenna_is_solved(name, device):
    channels = sample(12, 1, 20, device=device)
    optimum = channels.cascaded().abs().sum((1, 2)) ** 2
    assert torch.allclose(ib.gain(channels, ib.get_method(name)(channels)), optimum, rtol=1e-5, atol=0)


@pytest.mark.parametrize("name", LOCAL)
def test_local_methods_climb_to_a_stationary_point(name):
    channels, method = sample(20, 4, 30), ib.get_method(name)
    gains = torch.stack([ib.gain(channels, method(channels, iterations=steps)) for steps in range(12)])
    assert torch.equal(gains[0], ib.gain(channels, torch.zeros(30, 20)))
    assert (gains[1:] >= gains[:-1] * (1 - 1e-12)).all()
    phases = method(channels).requires_grad_()
    (slope,) = torch.autograd.grad(ib.gain(channels, phases).log().sum(), phases)
    assert slope.abs().max() < 1e-3


def test_multistart_reaches_the_optimum_on_loose_instances():
    for name in ("m16_nt8", "m32_nt4", "m32_nt8"):
        channels, stored = optima(name)
        assert np.allclose(ib.gain(channels, ib.get_method("multistart")(channels)), stored["lower"], 1e-5, 0)


def test_manifold_cg_matches_pymanopt():
    channels = sample(16, 4, 60)
    theirs = ib.gain(channels, [peers.pymanopt_cg(rows) for rows in channels.cascaded().numpy()])
    ratio = ib.gain(channels, ib.get_method("manifold-cg")(channels)) / theirs
    assert ((ratio - 1).abs() < 1e-5).double().mean() > 0.85


def test_mm_is_the_fixed_point_iteration():
    channels = sample(9, 3, 4)
    rows, u = channels.cascaded(), torch.ones(4, 10, 1, dtype=torch.complex128)
    for _ in range(5):
        u = (rows @ rows.mH @ u).sgn()
    expected = (rows.mH @ u).norm(dim=(1, 2)) ** 2
    assert torch.allclose(ib.gain(channels, ib.get_method("mm", iterations=5)(channels)), expected)


def test_eigen_rounds_the_principal_eigenvector():
    channels = sample(9, 3, 20)
    rows = channels.cascaded()
    u = torch.linalg.eigh(rows @ rows.mH)[1][:, :, -1:].sgn()
    assert torch.allclose(
        ib.gain(channels, ib.get_method("eigen")(channels)), (rows.mH @ u).norm(dim=(1, 2)) ** 2
    )


@pytest.mark.parametrize("bits", [None, 1, 2])
def test_the_bcd_kernel_equals_the_pytorch_pass(bits):
    links, method = random_links(1, 5, 9, 3), ib.get_method("bcd", iterations=3, tolerance=0)
    fused, batched = method(ib.Channels(*links, bits=bits)), method(ib.Channels(*leaves(*links), bits=bits))
    assert torch.allclose((1j * fused).exp(), (1j * batched).exp())


@pytest.mark.slow
@pytest.mark.parametrize("name", [*LOCAL, "eigen"])
def test_unrolled_gradients(name):
    method = ib.get_method(name, **({} if name == "eigen" else {"iterations": 4, "tolerance": 0}))
    assert torch.autograd.gradcheck(
        lambda *links: method(ib.Channels(*links)), leaves(*random_links(2, 2, 3, 2))
    )


@pytest.mark.parametrize("name", [*LOCAL, "eigen", "multistart"])
def test_zeros_give_no_nan_backward(name):
    G, h_r, h = random_links(3, 3, 5, 2)
    G[0], h[0], h_r[1, ::2], h[2] = 0, 0, 0, 0
    links = leaves(G, h_r, h)
    channels = ib.Channels(*links)
    for options in ({}, {"iterations": 20, "tolerance": 0}) if name in LOCAL else ({},):
        phases = ib.get_method(name, **options)(channels)
        gradients = torch.autograd.grad(phases.sum() + ib.gain(channels, phases).sum(), links)
        assert all(part.isfinite().all() for part in (phases, *gradients))
