import numpy as np
import peers
import pytest
import torch
from support import several_users

import irsbench as ib
from irsbench.running.participants import STANDING

OBJECTIVES = {"sum-rate": ib.SumRate(0), "min-power": ib.MinPower(5)}
CASES = [
    (name, key, bits)
    for key in OBJECTIVES
    for bits, names in zip([None, 2], STANDING[key], strict=True)
    for name in names
]


def value(channels, name, **options):
    answer = ib.get_method(name, **options)(channels)
    return ib.value(channels, *answer) if isinstance(answer, tuple) else ib.value(channels, answer)


@pytest.mark.parametrize(("name", "objective", "bits"), CASES)
def test_conformance(name, objective, bits, device):
    method = ib.get_method(name, **({} if name == "random" else {"iterations": 3}))
    ib.check_method(
        method, deterministic=name != "random", bits=bits, objective=OBJECTIVES[objective], device=device
    )
    channels = (
        ib.get_scenario("rayleigh").sample(4, 2, 2, K=2, objective=OBJECTIVES[objective]).with_bits(bits)
    )
    with torch.device("meta"):
        assert method(channels)[0].device.type == "cpu"


@pytest.mark.parametrize(("name", "published"), [("wmmse-cg", 1.3409), ("fp", 1.3490)])
def test_the_methods_of_guo_et_al_reach_their_published_means(name, published):
    assert value(several_users("guo2020_fig4")[0], name).mean().item() == pytest.approx(published, rel=0.01)


def test_wmmse_cg_matches_a_version_on_pymanopt():
    channels = ib.get_scenario("guo2020").sample(16, 4, 8)
    settings = channels.objective.settings(4)
    rows = channels.cascaded().numpy() * np.sqrt(settings["power"] / settings["noise"])
    theirs = [peers.pymanopt_wmmse(each, settings["weights"]) for each in rows]
    assert np.median(value(channels, "wmmse-cg").numpy() / theirs) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("name", ["rate_k2", "rate_k4", "power_k2"])
def test_multistart_reaches_the_best_known(name):
    channels, stored = several_users(name)
    assert np.allclose(value(channels, "multistart"), stored["value"], rtol=1e-5)


@pytest.mark.parametrize("name", ["wmmse-cg", "fp", "zf", "elementwise", "joint-cg", "sdr-ao"])
def test_every_iteration_helps_and_beats_chance(name):
    channels = several_users("power_k2" if name == "sdr-ao" else "rate_k2")[0]
    merits = torch.stack(
        [channels.objective.merit(value(channels, name, iterations=n)) for n in (0, 1, 3, 10)]
    )
    assert (
        merits[1:] >= merits[:-1] * (1 - 1e-9)
    ).all() or name == "joint-cg"  # whose powers are not the best
    assert merits[-1].mean() > 1.1 * channels.objective.merit(value(channels, "random")).mean()


def test_zero_forcing_leaves_no_interference_with_more_users_than_antennas():
    channels = several_users("rate_k3_nt2_1bit")[0].with_bits(None)
    phases, beams = ib.get_method("zf")(channels)
    u = torch.nn.functional.pad((1j * phases).exp(), (0, 1), value=1.0)
    heard = (torch.einsum("ni,nkit->nkt", u, channels.cascaded()) @ beams).abs()
    served = beams.norm(dim=1) > 1e-9
    assert (served.sum(1) == 2).all()
    assert (heard * served[:, :, None] * (1 - torch.eye(3))).max() < 1e-6
