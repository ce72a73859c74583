"""The fit, and the baselines that probe."""

import math

import numpy as np
import pytest
import scipy.special
import torch

import irsbench as ib
from irsbench.fitting.retrieval import _bessel_ratio
from irsbench.problem.elements.circle import Circle

RAYLEIGH = ib.get_scenario("rayleigh")


def losses(truth, name, probes, scenario=None, **options):
    answer = ib.get_method(name, **options)(probes.observe(truth, scenario=scenario))
    return 1 - ib.value(truth, answer) / ib.certify(truth).value


@pytest.mark.parametrize("order", [1, 2, 8])
def test_the_bessel_ratio(order):
    x = np.geomspace(1e-3, 1e4, 60)
    exact = scipy.special.ive(order, x) / scipy.special.ive(order - 1, x)
    assert np.allclose(_bessel_ratio(torch.tensor(x), order), exact, 4e-3, 0)


@pytest.mark.parametrize("Nt", [1, 2])
def test_a_fit_predicts_powers_that_it_has_not_seen(Nt, device):
    truth = ib.get_scenario("yu2020").sample(6, Nt, 1, device=device)
    patterns = Circle().random(120, 6, torch.Generator().manual_seed(1)).to(device)
    powers = ib.gain(truth[[0] * 120], patterns)
    model = ib.fit_channels(patterns[:100], powers[:100], antennas=Nt)
    assert torch.allclose(ib.gain(model[[0] * 20], patterns[100:]), powers[100:], 1e-2, 0)


def test_modelling_the_noise_removes_its_bias():
    truth = RAYLEIGH.sample(4, 1, 4)
    hidden = ib.Probes(2000, power_dbm=-7).observe(truth)
    patterns = Circle().random(2000, 4, torch.Generator().manual_seed(0))
    powers = hidden.probe(patterns)

    def error(noise):
        sizes = [
            c.cascaded().norm(dim=(1, 2)) for c in (ib.fit_channels(patterns, powers, noise=noise), truth)
        ]
        return (sizes[0] / sizes[1]).log().abs().mean()

    assert error(hidden.probe_noise) < 0.1 < 0.25 < error(0)


@pytest.mark.parametrize(
    ("patterns", "powers", "words"),
    [
        (np.eye(3), [1, 2, 3], "state numbers"),
        (np.ones((3, 2)), [-40, -41, -42], "dBm"),
        (np.ones((4, 2)), [1, 2, 3], r"must be \(T, M\)"),
        (np.ones((3, 2)), [1, math.nan, 3], "NaN"),
    ],
)
def test_a_fit_refuses_bad_input(patterns, powers, words):
    with pytest.raises(ib.InputError, match=words):
        ib.fit_channels(patterns, powers)


def test_greedy_flips_end_at_a_local_optimum():
    truth = RAYLEIGH.sample(8, 2, 5).with_bits(1)
    answer = ib.get_method("greedy", passes=6)(ib.Probes(96, 400).observe(truth))
    flipped = torch.stack([ib.gain(truth, answer + math.pi * step) for step in torch.eye(8).double()])
    assert (flipped <= ib.gain(truth, answer)).all()


def test_conditional_means_tend_to_the_projection_on_the_direct_link():
    truth = ib.get_scenario("rayleigh", direct_link=20).sample(6, 1, 5).with_bits(2)
    answer = ib.get_method("csm")(ib.Probes(20_000, 400).observe(truth))
    rows = truth.cascaded()[:, :, 0]
    projected = ib.circle.quantize((rows[:, -1:] / rows[:, :-1]).angle(), 2)
    assert torch.allclose(ib.gain(truth, answer), ib.gain(truth, projected), 1e-2)


def test_the_codebook_finds_a_plane_wave():
    scenario = ib.get_scenario("rician", k_factor_db=60, direct_link=0)
    assert losses(scenario.sample(16, 1, 6), "codebook", ib.Probes(400, 400)).max() < 0.1


@pytest.mark.parametrize("measure", ["power", "channel"])
@pytest.mark.parametrize("name", ["fit", "adaptive-fit", "thompson"])
def test_a_fit_of_enough_clean_probes_finds_the_optimum(name, measure):
    options = {} if name == "fit" else {"rounds": 2}
    assert (
        losses(RAYLEIGH.sample(8, 1, 3).with_bits(1), name, ib.Probes(96, 40, measure), **options).max()
        < 5e-3
    )


@pytest.mark.slow
def test_the_best_loses_under_five_percent_at_20_db():
    truth = ib.get_scenario("rayleigh", direct_link=8).sample(64, 1, 20).with_bits(1)
    assert losses(truth, "thompson", ib.Probes(256, 20 - 10 * math.log10(128))).mean() < 0.05
