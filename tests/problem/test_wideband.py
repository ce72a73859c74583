"""One user over many subcarriers."""

import dataclasses
import itertools
import warnings

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, gaussian, shared

import irsbench as ib
from irsbench.problem.objectives.objective import goal_of

TAPS = ib.get_scenario("rayleigh-taps")
SMALL = {"objective": ib.Wideband(8), "M": 4, "Nt": 2, "K": 3, "count": 2, "time_limit": 0.05}


def rate(taps, N, power=1.0, water_filling=True):
    """(n,) by the definition, with a bisection on the water level."""
    dft = np.exp(-2j * np.pi * np.outer(np.arange(N), np.arange(taps.shape[1])) / N)
    gains = power * (abs(dft @ taps) ** 2).sum(2) + 1e-300
    floors = 1 / gains - (1 / gains).min(1, keepdims=True)
    low, high = np.zeros((len(taps), 1)), np.full((len(taps), 1), float(N))
    for _ in range(70):
        level = (low + high) / 2
        full = (level - floors).clip(min=0).mean(1, keepdims=True) > 1
        low, high = np.where(full, low, level), np.where(full, level, high)
    return np.log1p(gains * ((low - floors).clip(min=0) if water_filling else 1)).mean(1) / np.log(2)


def stored(name):
    arrays = np.load(ROOT / f"tests/data/more-problems/{name}.npz")
    objective = ib.Wideband(int(arrays["subcarriers"]), float(arrays["power_dbm"]))
    return ib.Channels.from_cascaded(
        arrays["B"], objective=objective, bits=1 if "1bit" in name else None
    ), arrays["value"]


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 9), st.booleans())
def test_the_value_and_the_gradient_are_those_of_the_definition(seed, L, N, water_filling):
    taps = gaussian(np.random.default_rng(seed), 3, L, 2)
    objective = ib.Wideband(N, 3, 6, water_filling)
    H = torch.tensor(taps, requires_grad=True)
    values = objective.value(H)
    assert np.allclose(values.detach(), rate(taps, N, 10**-0.3, water_filling))
    assert objective.best_beams(H).abs().square().sum().item() == pytest.approx(3 * N * 10**0.3)
    gradient = goal_of(objective).slope(H.detach(), torch.zeros(3, 0))[1] / np.log(2)
    assert torch.allclose(gradient, torch.autograd.grad(values.sum(), H)[0])
    by_subcarrier = dataclasses.replace(objective, subcarriers=None).value(objective.responses(H))
    assert torch.allclose(by_subcarrier, values)


@settings(max_examples=80)
@given(
    st.integers(0, 10**6),
    st.integers(1, 5),
    st.sampled_from([1, 4, 16, None]),
    st.booleans(),
    st.sampled_from([1e-6, 0.03, 0.3, 1, 3, 1e5]),
)
def test_the_cut_holds_far_from_and_near_where_it_was_chosen(seed, L, N, water_filling, scale):
    rng = np.random.default_rng(seed)
    mixture = scale * gaussian(rng, 20, 2, L, 2) * 10 ** rng.uniform(-2, 0.5, (20, 2, L, 1))
    cut = ib.Wideband(N, 0, 0, water_filling).cut(torch.tensor(mixture))
    for H in (mixture[:, 0], mixture.sum(1), 3 * mixture[::-1, 1], scale * np.ones((20, L, 2)) + 0j):
        heights = cut.intercept + (
            cut.matrix @ torch.tensor(H.copy()).flatten(1)[:, :, None]
        ).abs().square().sum((1, 2))
        expected = rate(H if N else np.fft.ifft(H, axis=1), N or L, 1, water_filling)
        assert (cut.ceiling(heights).numpy() >= expected * (1 - 1e-9)).all()


@pytest.mark.parametrize(("scale", "water_filling"), [(100, True), (0.1, False)])
def test_the_cut_touches_the_rate_and_has_the_size_of_the_taps(scale, water_filling):
    H = scale * gaussian(np.random.default_rng(0), 5, 3, 2)
    cut = ib.Wideband(256, 0, 0, water_filling).cut(torch.tensor(H)[:, None])
    heights = cut.intercept + (cut.matrix @ torch.tensor(H).flatten(1)[:, :, None]).abs().square().sum((1, 2))
    assert cut.matrix.shape == (5, 6, 6)
    assert np.allclose(cut.ceiling(heights), rate(H, 256, 1, water_filling), 1e-8, 0)


def test_the_references_of_independent_code(device):
    channels, values = stored("wideband")
    best = ib.certify(channels.to(device), node_limit=1)
    assert np.allclose(best.value.cpu(), values, 1e-5) and (best.upper < 1.05 * best.lower).all()


@pytest.mark.slow
def test_the_tree_alone_closes_small_discrete_instances():
    channels, optima = stored("wideband_1bit")
    best = ib.certify(channels, heuristics=False, node_limit=10**4)
    assert (
        best.certified.all()
        and np.allclose(best.value, optima, 1e-3)
        and (best.upper.numpy() >= optima).all()
    )


@pytest.mark.parametrize("power_dbm", [-20, 10])
@pytest.mark.parametrize(
    "surface", [ib.Surface().with_bits(1), ib.Surface([1, -0.5, 0.7j])], ids=["bit", "states"]
)
def test_the_bounds_hold_wherever_a_search_stops(power_dbm, surface):
    channels = TAPS.sample(4, 1, 2, K=3, objective=ib.Wideband(8, power_dbm), surface=surface)
    grid = np.array([[*states, 1] for states in itertools.product(surface.states.numpy(), repeat=4)])
    optima = [
        rate((grid @ rows).transpose(1, 0, 2), 8, 10 ** (power_dbm / 10)).max()
        for rows in channels.rows().numpy()
    ]
    for limits in ({"time_limit": 0}, {"node_limit": 1}, {"node_limit": 100}):
        assert (ib.certify(channels, heuristics=False, **limits).upper.numpy() >= optima).all()


def test_the_uniform_rates_of_the_signal_processing_cup():
    cup = np.load(shared("more-problems/sp_cup_2021.npz"))
    objective = ib.Wideband(int(cup["subcarriers"]), 0, 0, water_filling=False)
    channels = ib.Channels.from_cascaded(cup["B"], objective=objective, surface=ib.Surface(cup["states"]))
    megabits = 10 * 500 / 519 * ib.value(channels, np.full(64, cup["states"][0]))
    assert np.allclose(megabits, cup["uniform_mbit"], atol=1e-6)


@pytest.mark.parametrize(
    ("water_filling", "words"), [(True, ""), (False, "power of a subcarrier by 300.00%")]
)
def test_a_precoder_has_a_column_for_each_subcarrier(water_filling, words):
    def one_subcarrier(G, h_r, h, power, subcarriers):
        beams = np.zeros((2, subcarriers))
        beams[0, 1] = np.sqrt(subcarriers * power)
        return np.zeros(4), beams

    problem = SMALL | {
        "objective": ib.Wideband(4, water_filling=water_filling),
        "baselines": False,
        "count": 1,
    }
    reason = ib.benchmark(one_subcarrier, sweep={"flat_first_hop": [1]}, **problem).results["reason"][0]
    assert reason.endswith(words) and bool(reason) != water_filling


def test_the_strongest_tap_is_aligned():
    channels = TAPS.sample(6, 1, 4, K=3)
    H = ib.effective_channels(channels, ib.get_method("strongest-tap")(channels))
    assert torch.allclose(H.abs().amax((1, 2)), channels.rows().abs().sum((2, 3)).amax(1))


def test_the_scenarios_have_their_stated_powers():
    assert ib.effective_channels(TAPS.sample(32, 1, 500), torch.zeros(32)).abs().square().sum(
        1
    ).mean() == pytest.approx(33 / 32, rel=0.05)
    channels = ib.get_scenario("bjornson2022").sample(4, 1, 60)
    assert (channels.K, channels.objective.subcarriers) == (17, 500)
    powers = channels.rows().abs().square().sum(1).mean((0, 2))
    hops = (np.pi / 4) ** 2 * 10 ** (-(2 * 30.18 + 26 * np.log10(np.hypot(40, 200) * 20)) / 10)
    assert powers[:4].mean().item() == pytest.approx(hops, rel=0.25)
    assert powers[4].item() == pytest.approx(
        10 ** (-(34.53 + 38 * np.log10(np.hypot(20, 200))) / 10), rel=0.25
    )


def test_a_file_holds_taps_or_subcarriers(cli):
    rng = np.random.default_rng(0)
    G, h_r, h = gaussian(rng, 3, 5, 2), gaussian(rng, 3, 5), gaussian(rng, 2)
    np.savez("taps.npz", G=G, hr=h_r, hd=h)
    spectra = [np.fft.fft(link, 8, axis=0) for link in (G, h_r, h[None])]
    np.savez("band.npz", **dict(zip(("G", "hr", "hd"), spectra, strict=True)))
    links = {"ap_irs": "G:umt", "irs_user": "hr:um", "convention": "plain"}
    taps = ib.load_channels("taps.npz", direct="hd:t", objective=ib.Wideband(8), **links)
    band = ib.load_channels("band.npz", direct="hd:ut", objective=ib.Wideband(None), **links)
    phases = rng.uniform(0, 6, 5)
    H = np.einsum("nm,m,nmt->nt", spectra[1], np.exp(1j * phases), spectra[0]) + spectra[2]
    for channels in (taps, band):
        assert ib.value(channels, phases).item() == pytest.approx(
            rate(np.fft.ifft(H, axis=0)[None], 8, 10)[0]
        )
    options = [
        "band.npz",
        "--ap-irs",
        "G:umt",
        "--irs-user",
        "hr:um",
        "--direct",
        "hd:ut",
        "--convention",
        "plain",
    ]
    assert "--subcarriers rows" in cli("solve", *options, "--objective", "wideband", status=2).err
    assert "taken as subcarriers" in cli("solve", *options, "--subcarriers", "rows", "--time-limit", 0.1).err
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert "no fewer than" in cli("solve", *options, "--subcarriers", 8, "--time-limit", 0).err


def test_an_export_is_read_again():
    ib.export("suite.mat", **SMALL)
    channels = ib.load_channels("suite.mat")
    assert channels.objective == ib.Wideband(8) and torch.allclose(
        channels.rows(), TAPS.sample(4, 2, 2, K=3).rows()
    )


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"scenario": "rayleigh"}, "needs taps"),
        ({"scenario": "rayleigh-taps", "objective": "sum-rate"}, "draws taps"),
        ({"scenario": "bjornson2022"}, "17 taps"),
        ({"surface": "star"}, "not wideband"),
        ({"surface": "connected(group=2)"}, "needs G and h_r"),
    ],
)
def test_what_makes_no_sense_is_refused(problem, words):
    with pytest.raises(ib.InputError, match=words):
        ib.benchmark(**SMALL | problem)


@dataclasses.dataclass(frozen=True)
class WithAMask(ib.Wideband):
    def constraints(self, H, beams):
        return 0.1 - beams[:, :, 0].abs().square().sum(1)


def own_taps(M, Nt, K, rng):
    return ib.Channels.from_cascaded(gaussian(rng, 1, K, M + 1, Nt), objective=ib.Wideband())


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        {"scenario": own_taps, "objective": ib.Wideband(None)},
        {"bits": 1},
        {"surface": "coupled"},
        {"surface": "connected(group=2)", "sweep": {"flat_first_hop": [1]}},
        {"csi": "pilots(length=15)", "objective": ib.Wideband(8, water_filling=False)},
        {"csi": "noisy"},
        {"csi": "probes(budget=12)"},
        {"csi": "probes(budget=6, measure=channel)"},
        {"objective": WithAMask(4, water_filling=False)},
    ],
)
def test_every_baseline_answers(problem):
    board = ib.benchmark(**SMALL | problem)
    assert (board.results["status"] == "ok").all(), board
