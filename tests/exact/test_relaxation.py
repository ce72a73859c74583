import numpy as np
import peers
import pytest
import torch
from support import SMALL_OPTIMA, optima, random_links

import irsbench as ib
from irsbench.exact.relaxation import layer as layer_module


@pytest.mark.parametrize("name", SMALL_OPTIMA)
def test_the_low_rank_bound_is_the_relaxations_value(name, device):
    channels, stored = optima(name)
    upper, factor = (part.cpu() for part in ib.relax(channels.to(device)))
    assert np.allclose(upper, stored["sdr"], rtol=1e-4, atol=0)
    assert torch.allclose(factor.norm(dim=2), torch.tensor(1.0, dtype=torch.float64))
    assert torch.allclose((channels.cascaded().mH @ factor).norm(dim=(1, 2)) ** 2, upper, rtol=1e-4, atol=0)


def test_the_layer_agrees_with_the_low_rank_solver_and_cvxpy():
    channels = optima("m8_nt4", [0, 7])[0]
    value, V = ib.relaxation_layer(channels)
    upper, factor = ib.relax(channels, tol=1e-10)
    assert torch.allclose(value, upper, rtol=1e-7, atol=0)
    assert torch.allclose(V, factor @ factor.mH, atol=1e-4)
    assert value[0].item() == pytest.approx(peers.cvxpy_relaxation(channels.cascaded()[0].numpy()), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("loose", [False, True])
def test_the_layers_gradients(loose):
    stored = optima("m8_nt4", [0])[1]
    links = [5 * stored[name] for name in ("G", "h_r", "h")] if loose else random_links(0, 2, 2, 2)
    links = [torch.tensor(link, requires_grad=True) for link in links]

    def layer(*links):
        return ib.relaxation_layer(ib.Channels(*links), accuracy=1e-11)

    assert torch.autograd.gradcheck(layer, links, eps=1e-5, fast_mode=loose)


def test_the_values_gradient_needs_no_dense_derivative_and_keeps_to_the_threads(monkeypatch):
    layer, settings = layer_module._layer(3), []

    def watched(*gram, solver_args):
        settings.append(solver_args)
        return layer(*gram, solver_args=solver_args)

    monkeypatch.setattr(layer_module, "_layer", lambda size: watched)
    links = [torch.tensor(link, requires_grad=True) for link in random_links(0, 4, 2, 2)]
    ib.relaxation_layer(ib.Channels(*links))[0].sum().backward()
    assert [(given.get("mode"), given["n_jobs_forward"]) for given in settings] == [(None, 1)]
