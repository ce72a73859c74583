import numpy as np
import peers
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    LARGE_OPTIMA,
    SMALL_OPTIMA,
    assert_agrees,
    enumerated,
    gaussian,
    optima,
    random_links,
    sample,
)

import irsbench as ib

ENGINES = ["auto", "arc", "beam", "conic"]
seeds = st.integers(0, 10**6)


def assert_overlap(first, second, factor=1.0):
    assert first.certified.all()
    assert second.certified.all()
    assert (first.lower * factor <= second.upper).all()
    assert (second.lower <= first.upper * factor).all()


@pytest.mark.parametrize("name", SMALL_OPTIMA + LARGE_OPTIMA)
def test_auto_agrees_with_independent_optima(name, device):
    channels, stored = optima(name)
    assert_agrees(ib.certify(channels.to(device)), stored)


@pytest.mark.parametrize("engine", ["arc", "beam", "conic"])
@pytest.mark.parametrize("name", SMALL_OPTIMA)
def test_each_engine_agrees_within_its_reach(name, engine):
    channels, stored = optima(name, slice(1 if engine == "conic" else None))  # the first is the loosest
    if (engine == "conic" and channels.M > 10) or (engine == "beam" and min(channels.M, channels.Nt) > 4):
        best = ib.certify(channels, engine=engine, node_limit=1)  # beyond it, the bounds must still hold
        assert (best.upper.numpy() >= stored["lower"]).all()
    else:
        assert_agrees(ib.certify(channels, engine=engine), stored)


@pytest.mark.slow
def test_scip_agrees():
    channels = sample(4, 2, 4, seed=1)
    theirs = [peers.scip(rows, 1e-5, 120) for rows in channels.cascaded().numpy()]
    assert all(bounds.finished for bounds in theirs)
    for engine in ENGINES:
        best = ib.certify(channels, engine=engine, heuristics=engine == "auto")
        assert best.certified.all()
        for bounds, lower, upper in zip(theirs, best.lower, best.upper, strict=True):
            assert bounds.lower <= upper * (1 + 1e-5)  # SCIP's points may be off the circle by 1e-6
            assert lower <= bounds.upper * (1 + 1e-7)


@pytest.mark.parametrize("engine", [*ENGINES, "paper"])
@pytest.mark.parametrize("M", [1, 2, 3])
def test_a_dense_grid_agrees(M, engine):
    channels = ib.Channels(*random_links(M, 4, M, 3))
    grid, best = enumerated(channels, 120), ib.certify(channels, engine=engine)
    assert best.certified.all()
    assert (grid <= best.upper.numpy()).all()
    assert np.allclose(best.lower, grid, rtol=2e-3, atol=0)


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=5)
@given(seed=seeds, M=st.integers(1, 8))
def test_one_antenna_has_a_closed_form(engine, seed, M):
    G, h_r, h = random_links(seed, 2, M, 1)
    best = ib.certify(ib.Channels(G, h_r, h), engine=engine, heuristics=False)
    expected = (abs(h_r * G[:, :, 0]).sum(1) + abs(h[:, 0])) ** 2
    assert_agrees(best, {"lower": expected, "upper": expected})


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=4)
@given(seed=seeds, exponent=st.sampled_from([-9, -3, 4, 9]))
def test_scaling_permuting_and_mixing_change_nothing(engine, seed, exponent):
    channels, stored = optima("m8_nt4", [2])
    rng, scale = np.random.default_rng(seed), 10.0**exponent
    order, mix = rng.permutation(8), np.linalg.qr(gaussian(rng, 4, 4))[0]
    G, h_r, h = scale * stored["G"][:, order] @ mix, stored["h_r"][:, order], scale * stored["h"] @ mix.conj()
    assert_overlap(ib.certify(channels), ib.certify(ib.Channels(G, h_r, h), engine=engine), scale**2)


def test_lower_is_what_the_signal_model_receives():
    channels, stored = optima("m16_nt4")
    best = ib.certify(channels)
    beams = ib.mrt(channels, best.phases).numpy()
    for i, theta in enumerate(best.phases.numpy()):
        channel = (
            stored["h_r"][i].conj() @ np.diag(np.exp(1j * theta)) @ stored["G"][i] + stored["h"][i].conj()
        )
        assert abs(channel @ beams[i]) ** 2 == pytest.approx(best.lower[i].item(), rel=1e-12)


def hard_shapes():
    G, h_r, h = random_links(5, 12, 12, 3)
    steering = np.exp(2j * np.pi * np.outer(np.arange(12), np.arange(3)) / 12)
    twice = np.arange(12) // 2
    return {
        "no direct link": (G, h_r, None),
        "strong direct link": (G, h_r, 1e3 * h),
        "weak direct link": (G, h_r, 1e-3 * h),
        "dead elements": (G, h_r * (np.arange(12) % 3 > 0), h),
        "duplicate elements": (G[:, twice], h_r[:, twice], h),
        "nearly rank one": (G[:, :, :1] * h[:, None] + 1e-4 * G, h_r, None),
        "more antennas than elements": random_links(6, 12, 2, 9),
        "single precision": [link.astype(np.complex64) for link in (G, h_r, h)],
        "many equal optima": (steering, np.ones(12), None),
        "every phase optimal": (np.eye(3), np.ones(3), None),
        "zeros": (0 * G, 0 * h_r, 0 * h),
        "only a direct link": (0 * G, h_r, h),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", hard_shapes())
def test_hard_shapes_end_and_agree(name):
    channels = ib.Channels(*hard_shapes()[name])
    auto = ib.certify(channels)
    exact = channels.to(dtype=torch.complex128)
    assert (ib.gain(exact, ib.get_method("multistart")(exact)) <= auto.upper).all()
    for engine in ("arc", "beam"):
        assert_overlap(auto, ib.certify(channels, engine=engine))
        assert_overlap(auto, ib.certify(channels, engine=engine, heuristics=False))


def test_history_closes_monotonically():
    channels, stored = optima("m8_nt4", [0, 1])
    best = ib.certify(channels, engine="arc", heuristics=False, history=True)
    assert len(best.history.seconds) > 3
    assert (best.history.upper.diff(dim=0) <= 0).all()
    assert (best.history.lower.diff(dim=0) >= -1e-15).all()
    assert torch.equal(best.history.upper[-1], best.upper)
    assert_agrees(best, stored)


@pytest.mark.slow
def test_the_optimal_gain_has_the_envelope_gradient():
    links = [torch.tensor(link, requires_grad=True) for link in random_links(7, 2, 3, 2)]
    assert torch.autograd.gradcheck(
        lambda *x: ib.optimal_gain(ib.Channels(*x), tol=1e-9), links, eps=1e-4, atol=1e-3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 1e-14}, "below what float64 can prove"),
        ({"tol": float("nan")}, "tol must be a positive number"),
        ({"engine": "magic"}, "unknown engine 'magic'.*beam"),
        ({"time_limit": -1}, "time_limit"),
        ({"bits": 0}, "bits"),
        ({"start": np.zeros(3)}, "start must have shape"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.certify(sample(4, 2), **options)


@pytest.mark.parametrize("tol", [np.float32(7e-8), np.float32(1e-8), torch.tensor(1e-8)])
def test_single_precision_options_do_not_round_the_proof(tol):
    limits = {"time_limit": np.float32(100), "memory_gb": np.float16(2), "node_limit": np.int32(10**6)}
    best = ib.certify(optima("m8_nt4")[0], tol, **limits)
    assert type(best.tol) is float
    assert (best.upper <= best.lower * (1 + float(tol))).all()


@pytest.mark.parametrize("scales", [(1e300, 1e-320), (1e-320, 1e300)])
def test_a_subnormal_hop_beside_a_huge_one(scales):
    G, h_r, _ = random_links(0, 8, 5, 1)
    G, h_r = G * scales[0], h_r * scales[1]
    expected = abs(h_r.conj() * G[:, :, 0]).sum(1) ** 2
    assert_agrees(ib.certify(ib.Channels(G, h_r)), {"lower": expected, "upper": expected})


def test_the_certificate_holds_the_point_in_every_form():
    channels = ib.Channels(*random_links(0, 3, 5, 2), objective=ib.Gain(power_dbm=20))
    best = ib.certify(channels)
    assert best.value is best.lower
    assert torch.allclose(best.coefficients, (1j * best.phases).exp())
    assert torch.allclose(best.beams, 10 * ib.mrt(channels, best.phases)[:, :, None])
    assert torch.allclose(ib.value(channels, best.coefficients, best.beams), best.value)
