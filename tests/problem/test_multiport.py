"""Surfaces with mutual coupling."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, gaussian, random_links, user_links

import irsbench as ib
from irsbench.exact.multiport import engine
from irsbench.exact.multiport.barrier import Aim, Tuned, tune
from irsbench.exact.multiport.bound import Forms, multiport_bound
from irsbench.local import Circuit, Landscape, search
from irsbench.local.circuit import network_of
from irsbench.problem.surfaces.dipoles import impedances

NERINI = ib.get_scenario("nerini2025")
CLOSE = ib.Surface.dipoles(0.25, columns=3)
SMALL = {
    "scenario": "nerini2025",
    "surface": "dipoles(spacing=0.25)",
    "M": 4,
    "Nt": 2,
    "count": 2,
    "time_limit": 0.1,
}
LOADS = {
    "continuous": {},
    "one bit": {"bits": 1},
    "two bits": {"bits": 2},
    "two states": {"states": [0.9j, -0.6]},
}


def passive(seed, M, largest=0.9):
    """Not symmetric, so that a lost transpose shows."""
    S = gaussian(np.random.default_rng(seed), M, M)
    return largest * S / np.linalg.norm(S, 2)


def coupled(seed, n, M, Nt, **loads):
    return ib.Channels(*random_links(seed, n, M, Nt), surface=ib.Surface.multiport(passive(seed, M), **loads))


def by_definition(one, settings):
    """H (settings, Nt) of one instance."""
    G, h_r, h = (link[0].numpy() for link in (one.G, one.h_r, one.h))
    S = one.surface.scattering(one.M).numpy()
    return h_r.conj() @ np.linalg.inv(np.eye(one.M) / settings[:, None] - S) @ G + h.conj()


def every_setting(channels):
    return np.array(list(itertools.product(channels.surface.states.numpy(), repeat=channels.M)))


def optima(channels):
    return np.array([(abs(by_definition(one, every_setting(one))) ** 2).sum(1).max() for one in channels])


def test_the_value_is_that_of_the_definition_and_is_differentiable(device):
    channels = coupled(0, 1, 5, 2)
    phases = torch.tensor(np.random.default_rng(0).uniform(0, 6, (1, 5)), requires_grad=True)
    H = ib.effective_channels(channels.to(device), phases.detach()).cpu()
    assert np.allclose(H[0], by_definition(channels, np.exp(1j * phases.detach().numpy())))
    assert torch.autograd.gradcheck(lambda x: ib.value(channels, x), phases)


def test_the_search_has_the_true_gradient():
    channels = ib.Channels(
        *user_links(0, 2, 4, 2, 3), objective=ib.SumRate(), surface=ib.Surface.multiport(passive(0, 4))
    )
    landscape = Landscape(channels)
    points = landscape.random(2, 0)
    step = 1e-6 * torch.tensor(np.random.default_rng(0).normal(size=points.shape))
    change = landscape.slope(points + step)[0] - landscape.slope(points - step)[0]
    assert torch.allclose(change, 2 * (landscape.slope(points)[1] * step).sum(2), 1e-4, 1e-12)
    H = landscape.parametrisation.channels(points[:, :, :4])[0]
    assert torch.allclose(H[:, 0], ib.effective_channels(channels, points[:, 0, :4]))


@given(st.integers(0, 10**6), st.lists(st.integers(0, 3), min_size=1, max_size=6))
def test_a_flip_is_a_rank_one_update(seed, elements):
    channels = coupled(seed, 1, 4, 2)
    circuit = Circuit(channels, torch.ones(1, 1, 4) + 0j)
    for element in elements:
        values = (
            1j * torch.rand(1, 4, 1, generator=torch.Generator().manual_seed(seed + element)).double()
        ).exp()
        foreseen = circuit.trials(values)[:, element, 0]
        circuit.change(torch.tensor([element]), values[:, element, 0])
        assert torch.allclose(circuit.H, foreseen)
    assert np.allclose(circuit.H[0], by_definition(channels, circuit.coefficients.numpy()))


def test_the_impedances_and_the_model_of_nerini_et_al():
    for spacing, theirs in (
        (0.5, [-2.1044 - 5.6863j, 4.2643 - 0.7607j]),
        (0.25, [7.6010 - 6.7476j, 10.4730 + 37.9743j]),
    ):
        assert np.allclose(impedances(16, spacing, 8, 50)[0, [1, 8]], theirs, 0, 1e-4)
    Z = impedances(6, 0.25, 3, 50).numpy()
    assert np.allclose(ib.Surface.multiport(impedances=Z).scattering(6), CLOSE.scattering(6))
    raw = ib.get_scenario("rayleigh").sample(6, 2)
    reactances = np.linspace(-90, 70, 6)
    loads = (1j * reactances - 50) / (1j * reactances + 50)
    H = ib.effective_channels(NERINI.sample(6, 2, surface=CLOSE), loads)
    assert np.allclose(
        H[0], -raw.h_r.numpy() @ np.linalg.inv(Z + 1j * np.diag(reactances)) @ raw.G[0].numpy()
    )


@pytest.mark.parametrize(
    ("name", "width"), [("multiport", 0.01), ("multiport_antennas", 0.03), ("multiport_1bit", 1e-5)]
)
def test_the_references_of_independent_code(name, width, device):
    stored = np.load(ROOT / f"tests/data/more-problems/{name}.npz")
    surface = ib.Surface.multiport(stored["S"], bits=1 if "1bit" in name else None)
    best = ib.certify(
        ib.Channels(stored["G"], stored["h_r"], stored["h"], surface=surface)[:1].to(device), node_limit=30
    )
    assert best.value.item() == pytest.approx(stored["value"][0], rel=1e-6)
    assert stored["value"][0] <= best.upper.item() < (1 + width) * stored["value"][0]


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([0, 1, 1j]), st.sampled_from([0, 0.05, 1]))
def test_any_multipliers_bound_every_setting(seed, M, direction, noise):
    channels = coupled(seed, 1, M, 1, states=[0.9j, -0.6])
    forms = Forms.of(network_of(channels), (0.9j, -0.6), torch.tensor([direction], dtype=torch.complex128))
    start = Tuned(torch.full((1, M), 1e4 + 0j, dtype=torch.complex128), torch.zeros(1).double())
    aim = Aim(*torch.tensor([[-1e3], [1e-7]]).double(), slack=0, deadline=np.inf)
    w = tune(forms, start, torch.ones(1, M, dtype=torch.bool), False, aim).w
    H = by_definition(channels, every_setting(channels))[:, 0]
    reached = (H * np.conj(direction)).real if direction else abs(H) ** 2
    assert (
        multiport_bound(forms, w * (1 + noise * torch.tensor(gaussian(np.random.default_rng(seed), 1, M))))
        >= reached.max()
    )
    for broken in (np.nan, np.inf):  # a failed solve must discard no cell
        assert multiport_bound(forms, w * broken) == np.inf


@pytest.mark.parametrize("Nt", [1, 2])
def test_without_coupling_the_bound_meets_the_usual_optimum(Nt):
    plain = ib.Channels(*random_links(1, 2, 4, Nt))
    best = ib.certify(
        plain.posed(surface=ib.Surface.multiport(np.zeros((4, 4)))), heuristics=False, node_limit=50
    )
    assert best.certified.all() and torch.allclose(best.upper, ib.certify(plain).value, 2e-5)


@pytest.mark.parametrize("Nt", [1, 2])
@pytest.mark.parametrize("loads", ["one bit", "two bits", "two states"])
def test_the_tree_alone_finds_and_proves_the_optimum(monkeypatch, loads, Nt):
    """The cells that are enumerated are made small, so that sectors and loads are both split."""
    monkeypatch.setattr(engine, "ENUMERATED", 4)
    monkeypatch.setattr(engine, "WITHOUT_SECTORS", 4)
    channels = coupled(3, 2, 4 if loads == "two bits" else 7, Nt, **LOADS[loads])
    expected = optima(channels)
    for nodes in (0, 1, 20):
        assert (ib.certify(channels, heuristics=False, node_limit=nodes).upper.numpy() >= expected).all()
    best = ib.certify(channels, heuristics=False, node_limit=10**4)
    assert (
        best.certified.all()
        and np.allclose(best.value, expected, 1e-5)
        and (best.upper.numpy() >= expected).all()
    )


@pytest.mark.parametrize("scale", [0, 1e-30, 1e20])
def test_the_bound_at_extreme_scales(scale):
    G, h_r, h = random_links(0, 1, 3, 1)
    channels = ib.Channels(
        scale * G, h_r, (scale or 1) * h, surface=ib.Surface.multiport(passive(0, 3), bits=1)
    )
    best = ib.certify(channels)
    assert best.certified.all() and np.allclose(best.upper, optima(channels), 1e-5, 0)


@pytest.mark.parametrize(
    "objective", [ib.SumRate(), ib.MaxMin(), ib.MinPower(0), ib.Capacity()], ids=lambda each: each.name
)
def test_several_rows_get_the_best_states_and_a_bound(objective):
    surface = ib.Surface.multiport(passive(2, 5), bits=1)
    channels = ib.Channels(*user_links(2, 1, 5, 2, 2), objective=objective, surface=surface)
    values = ib.value(channels[[0] * 32], every_setting(channels))
    optimum = values.max() if objective.maximised else values.min()
    best = ib.certify(channels, time_limit=20)
    assert best.value.item() == pytest.approx(optimum.item()) and 0 < best.lower <= best.upper < np.inf


@pytest.mark.parametrize("loads", LOADS)
def test_element_wise_updates_end_where_no_single_change_helps(loads):
    channels = coupled(4, 1, 5, 2, **LOADS[loads])
    answer = channels.elements.setting(ib.get_method("port-by-port", tolerance=1e-12)(channels))[0].numpy()
    states = (
        np.exp(1j * np.linspace(0, 6.3, 60)) if loads == "continuous" else channels.surface.states.numpy()
    )
    changed = np.array([np.where(np.arange(5) == m, state, answer) for m in range(5) for state in states])
    gains = (abs(by_definition(channels, np.vstack([answer, changed]))) ** 2).sum(1)
    assert gains.max() <= gains[0] * (1 + 1e-8)


def test_pair_flips_end_where_no_two_changes_help():
    for one in coupled(5, 6, 8, 2, bits=1):
        answer = one.elements.setting(ib.get_method("pair-flips")(one)).numpy()
        near = every_setting(one)[(abs(every_setting(one) - answer) > 1).sum(1) <= 2]
        assert (abs(by_definition(one, near)) ** 2).sum(1).max() == pytest.approx(ib.gain(one, answer).item())


@pytest.mark.parametrize("name", ["neumann", "joint-cg"])
def test_small_steps_gain_over_ignoring_the_coupling(name):
    channels = NERINI.sample(9, 1, 3, surface=CLOSE)
    values = {
        each: ib.gain(channels, ib.get_method(each)(channels)).mean()
        for each in (name, "unaware:multistart", "multistart")
    }
    assert values["unaware:multistart"] < 0.93 * values["multistart"] < values[name]


def test_the_genetic_algorithm_and_the_tabu_search_find_a_small_optimum():
    channels = coupled(6, 2, 9, 2, bits=1)
    for answer in (ib.get_method("genetic")(channels), search(channels, 4)[0]):
        assert np.allclose(ib.gain(channels, answer), optima(channels))


@pytest.mark.slow
def test_the_search_follows_sharp_resonances():
    channels = NERINI.sample(32, 1, 2, surface=ib.Surface.dipoles(0.25, resistance=13.5))
    assert (
        ib.gain(channels, search(channels, iterations=500)[0])
        > 0.6 * ib.certify(channels, node_limit=17, heuristics=False).upper
    ).all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ib.Surface.multiport(passive(0, 3, 1.02)), "exceeds 1 by 0.02"),
        (lambda: ib.Surface.multiport(np.zeros((2, 3))), "M × M"),
        (lambda: ib.Surface.multiport(), "either S or impedances"),
        (lambda: ib.Surface.multiport(impedances=-20 * np.eye(2)), "not passive"),
        (
            lambda: ib.Channels(*random_links(0, 1, 4, 1), surface=ib.Surface.multiport(np.zeros((3, 3)))),
            "3 ports",
        ),
        (lambda: ib.Channels.from_cascaded(np.ones((1, 4, 1)), surface=CLOSE), "only their products"),
        (lambda: NERINI.sample(16, 1, surface=ib.Surface.dipoles(0.1)), "overlap"),
        (lambda: ib.benchmark(csi="pilots", **SMALL), "usual linear H"),
        (lambda: ib.get_method("neumann")(ib.Channels(*random_links(0, 1, 4, 1))), "for a multiport surface"),
    ],
)
def test_what_makes_no_sense_is_refused(make, words):
    with pytest.raises(ib.InputError, match=words):
        make()


def write_touchstone(name, matrices, gigahertz):
    lines = ["! made for a test", "# GHz S RI R 50"]
    for frequency, S in zip(gigahertz, matrices, strict=True):
        rows = [" ".join(f"{entry.real:.15g} {entry.imag:.15g}" for entry in row) for row in S]
        lines += [f"{frequency} {rows[0]}", *rows[1:]]
    Path(name).write_text("\n".join(lines))


def test_a_touchstone_file_gives_the_surface_and_the_links(cli):
    S = passive(1, 4)
    write_touchstone("net.s4p", [0.5 * S, S], [27, 28])
    assert np.allclose(ib.load_surface("net.s4p:28GHz").scattering(4), S)
    channels = ib.load_channels("net.s4p:28000MHz,tx=1,rx=4")
    loads = np.exp([1j, 2j])
    # A wave of 1 enters the first port, the last is matched, and the loads send back what leaves theirs.
    leaving = np.linalg.solve(np.eye(4) - S @ np.diag([0, *loads, 0]), S[:, 0])
    assert np.allclose(ib.effective_channels(channels, loads), leaving[3])
    Path("states.csv").write_text("amplitude_dB,phase_deg\n-1,10\n-2,170")
    for option in ("--loads", "--surface"):
        cli("solve", "net.s4p:28GHz,tx=1,rx=4", option, "states.csv", "--out", "best.npz")
        expected = optima(channels.posed(surface=channels.surface.with_loads(ib.load_surface("states.csv"))))
        assert np.allclose(np.load("best.npz")["lower"], expected)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("net.s4p", "several frequencies"),
        ("net.s4p:30GHz", "nearest is net.s4p:28GHz"),
        ("net.s4p:27GHz", "net.s4p: S is not passive"),
        ("net.s4p:28GHz,tx=9", "ports 1 to 4"),
        ("net.s4p:28GHz,tx=1-2,rx=2", "ports of their own"),
        ("pickled.s2p", "pickled.s2p"),
    ],
)
def test_a_touchstone_file_that_leaves_a_doubt(name, words):
    write_touchstone("net.s4p", [passive(1, 4, 1.1), passive(1, 4)], [27, 28])
    Path("pickled.s2p").write_bytes(pickle.dumps([1, 2], 0))
    with pytest.raises(ib.InputError, match=words):
        ib.load_surface(name)


@pytest.mark.parametrize(
    "surface", [ib.Surface.multiport(passive(0, 4), bits=1), ib.Surface.dipoles(0.3, states=[1, -0.5])]
)
def test_an_export_holds_the_network(surface):
    assert "inv(inv(Theta) - S)" in ib.export("suite.mat", **SMALL | {"surface": surface})
    assert np.allclose(scipy.io.loadmat("suite.mat")["S"][0, 0][..., 0], surface.scattering(4))
    assert ib.load_channels("suite.mat").surface == surface == pickle.loads(pickle.dumps(surface))


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        {"sweep": {"spacing": [0.25, 0.5]}, "bits": [None, 1]},
        {"surface": ib.Surface.dipoles(0.25, states=[1, -0.8, 0.5j])},
        {"K": 2, "objective": "max-min", "bits": 1},
        {"K": 2, "min_rate": 0.01, "count": 1, "time_limit": 0, "M": 2},
        {"scenario": "rayleigh-taps", "K": 2, "sweep": {"flat_first_hop": [1]}},
        {"csi": "noisy", "methods": "multistart", "baselines": False},
    ],
)
def test_every_baseline_answers(problem):
    board = ib.benchmark(**SMALL | problem)
    assert (board.results["status"] == "ok").all(), board
    assert "csi" in problem or "Ignoring the coupling costs" in str(board)


def test_links_from_plane_waves_have_the_correlation_of_the_radiation():
    """Side by side, short dipoles have the correlation 3/2 · (sin x / x + cos x / x² − sin x / x³)."""
    surface = ib.Surface.dipoles(0.25)
    channels = ib.get_scenario("nerini2025", plane_waves=1).sample(2, 1, 20_000, surface=surface)
    Z = impedances(2, 0.25, 8, 50.0) + 50 * torch.eye(2)
    voltages = (Z @ channels.G / 10)[:, :, 0]
    x = np.pi / 2
    expected = 1.5 * (np.sin(x) / x + np.cos(x) / x**2 - np.sin(x) / x**3)
    assert np.allclose(np.cov(voltages.T), [[1, expected], [expected, 1]], atol=0.03)
