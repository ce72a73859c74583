"""An objective and a surface that a user writes, in a file that the package has never seen."""

import dataclasses
import itertools
import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from my_objective import EnergyEfficiency, Multicast
from support import ROOT, random_links, user_links

import irsbench as ib
from irsbench.leaderboard.report import pages
from irsbench.problem.objectives.names import find_objective
from irsbench.problem.objectives.objective import goal_of
from irsbench.suites.catalogue import choose_suite
from irsbench.support import user_code
from irsbench.support.fingerprint import fingerprint

SOURCE = """
import dataclasses, pathlib
import irsbench as ib
from irsbench.problem.objectives.names import find_objective
from irsbench.support import user_code

pathlib.Path("ran").touch()
OFFSET = 1.0

def heard(H, beams):
    return (H @ beams).abs().square().sum((1, 2))

@dataclasses.dataclass(frozen=True)
class Harvest(ib.Objective):
    power_dbm: float = 0.0
    efficiency: float = 0.5
    quantity = "Harvested power, mW"

    def value(self, H, beams):
        return self.efficiency * heard(H, beams) + OFFSET

@dataclasses.dataclass(frozen=True)
class Dented(ib.Curve):
    depth: float = 0.2

    def amplitude(self, phases):
        return 1 - self.depth * (1 + phases.cos())

def flat(channels):
    assert channels.objective.efficiency in (0.5, 1) and channels.surface.depth == 0.2
    return 0 * channels.G[:, :, 0].real
"""
OWN = {"objective": "own.py:Harvest", "surface": "own.py:Dented", "scenario": "rayleigh"}
SIZES = {"M": 3, "Nt": 2, "K": 2, "count": 2}


@pytest.fixture
def own():
    Path("own.py").write_text(SOURCE)
    return Path("own.py")


@pytest.mark.slow
def test_both_go_through_benchmark_save_and_load(own, cli, monkeypatch):
    write_report = pages.write_report
    monkeypatch.setattr(pages, "write_report", lambda *_: None)
    flags = [part for name, value in (OWN | SIZES).items() for part in (f"--{name}", value)]
    run = ["run", *flags, "--method", "own.py:flat", "--sweep", "efficiency=0.5,1", "--out", "out"]
    printed = cli(*run).out
    assert all(words in printed for words in ("No bound is known", "Harvested power, mW", "(best known)"))
    assert "proved" not in printed.lower() and "optimal" not in printed
    assert "flat: reused the saved results of 4 of 4" in cli(*run).err
    results = pd.read_csv("out/results.csv")
    assert {name.rpartition(":")[2] for name in results["method"]} == {
        "flat",
        "multistart",
        "joint-cg",
        "random",
    }
    assert (results["status"] == "ok").all() and not results["certified"].any()
    links = ib.get_scenario("rayleigh").sample(**SIZES)
    H = ib.effective_channels(links, torch.full((2, 3), 0.6 + 0j)).numpy()
    largest = 10 * np.linalg.norm(H, 2, axis=(1, 2)) ** 2  # with the scenario's power
    assert np.allclose(
        results.query("method == 'flat'")["value"], [*(largest / 2 + 1), *(largest + 1)], rtol=1e-6
    )
    own.unlink()
    Path("ran").unlink()
    assert repr(ib.Leaderboard.load("out")) in printed
    monkeypatch.setattr(pages, "write_report", write_report)
    cli("report", "out")
    assert not Path("ran").exists() and Path("out/figures/value-vs-efficiency.png").exists()


@pytest.mark.usefixtures("no_report")
class TestWithoutFigures:
    @pytest.mark.parametrize(
        ("old", "new"),
        [("OFFSET = 1.0", "OFFSET = 2.0"), (".square().sum", ".sum"), ("phases.cos", "phases.sin")],
    )
    def test_an_edit_never_reuses_old_references(self, own, old, new):
        def key():
            return choose_suite(None, OWN | SIZES).key

        before = key()
        own.write_text(SOURCE + "# a comment\n")
        assert key() == before
        own.write_text(SOURCE.replace(old, new))
        assert key() != before

    @pytest.mark.slow
    def test_workers_and_an_export(self, own):
        pytest.importorskip("distributed")
        here, there = (
            ib.benchmark(["own.py:flat"], baselines=False, workers=workers, seed=3, **OWN, **SIZES).results
            for workers in (1, None)
        )
        assert np.allclose(here[["value", "optimum"]], there[["value", "optimum"]])
        assert "efficiency" in ib.export("suite.npz", seed=3, **OWN, **SIZES)
        np.savez("flat.npz", phases_0=np.zeros((2, 3)))
        assert np.allclose(
            ib.score("flat.npz", None, baselines=False, seed=3, **OWN, **SIZES).results["value"],
            here["value"],
        )
        Path("ran").unlink()
        with pytest.raises(ib.InputError, match="own objective, and holds no code"):
            ib.load_channels("suite.npz")
        assert not Path("ran").exists()
        assert ib.load_channels("suite.npz", objective=Multicast(), surface=ib.Surface()).K == 2

    @pytest.mark.slow
    def test_a_subclass_of_a_built_in_objective_is_scored_as_it_is_written(self):
        @dataclasses.dataclass(frozen=True)
        class Tenfold(ib.SumRate):
            def value(self, H, beams=None):
                return 10 * super().value(H, beams)

        plain = ib.get_scenario("rayleigh").sample(**SIZES)
        channels = plain.posed(Tenfold())
        board = ib.benchmark(
            {"flat": lambda c: np.zeros((len(c), 3))}, channels, baselines=False, method_timeout=60
        )
        assert np.allclose(board.results["value"], 10 * ib.value(plain, np.zeros(3)))
        assert np.allclose(board.results["optimum"], 10 * ib.certify(plain).value)
        assert np.isinf(board.results["bound"]).all() and board.measure.name == "tenfold"

    def test_a_cost_with_its_own_beams_and_infeasible_points(self):
        @dataclasses.dataclass(frozen=True)
        class Delay(ib.Objective):
            least: float = 30.0
            maximised = False

            def value(self, H, beams):
                gain = (H @ beams).abs().square()[:, 0, 0]
                return torch.where(gain > self.least, 1 / gain, math.inf)

            def best_beams(self, H):
                return H.mH / H.norm(dim=(1, 2), keepdim=True)

        G, h_r, h = random_links(0, 3, 4, 2)
        G[0] /= 100
        board = ib.benchmark({"flat": lambda c: np.zeros((3, 4))}, ib.Channels(G, h_r, h, objective=Delay()))
        best = board.results.query("method == 'multistart'")
        assert best["status"].tolist() == ["none found", "ok", "ok"]
        assert np.allclose(1 / best["optimum"][1:], ib.certify(ib.Channels(G, h_r, h)).value[1:], rtol=1e-5)
        assert "No bound is known" in repr(board)


@pytest.mark.parametrize("parent", [ib.Curve, type(ib.Surface.coupled())])
def test_a_curve_without_fields_is_neither_ideal_nor_certified(parent):
    class Half(parent):
        def amplitude(self, phases):
            return torch.full_like(phases, 0.5)

    G, h_r, h = random_links(0, 2, 5, 2)
    best, halved = ib.certify(ib.Channels(G, h_r, h, surface=Half())), ib.certify(ib.Channels(G / 2, h_r, h))
    assert torch.allclose(best.value, halved.value, rtol=1e-5)
    assert best.upper.isinf().all() and Half() != ib.Surface() and Half().describe()
    levels = ib.certify(ib.Channels(G, h_r, h, surface=Half(), bits=2))
    assert levels.certified.all()
    assert torch.allclose(levels.value, ib.certify(ib.Channels(G / 2, h_r, h, bits=2)).value, rtol=1e-5)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 10**6), st.sampled_from([1e-5, 1, 1e3]))
def test_the_search_for_beams_meets_the_closed_form_of_multicast(seed, scale):
    H = scale * torch.tensor(user_links(seed, 4, 1, 3, 2)[2])
    (a, b), overlap = H.norm(dim=2).T ** 2, (H[:, 0] * H[:, 1].conj()).sum(1).abs()
    expected = torch.where(overlap > a.minimum(b), a.minimum(b), (a * b - overlap**2) / (a + b - 2 * overlap))
    assert torch.allclose(goal_of(Multicast()).best_value(H), 10 * expected, rtol=1e-5, atol=0)


@pytest.mark.slow
def test_energy_efficiency_leaves_power_unused():
    channels = ib.Channels(*user_links(0, 2, 6, 2, 1), objective=EnergyEfficiency(power_dbm=30, min_rate=0))
    gains, powers = (
        ib.certify(channels.posed(ib.Gain())).value[:, None],
        torch.logspace(-3, 3, 60001).double(),
    )
    best = ib.certify(channels)
    assert torch.allclose(
        best.value, ((1 + gains * powers).log2() / (powers + 5 + 6 * 0.1)).amax(1), rtol=1e-5
    )
    assert (best.beams.norm(dim=(1, 2)) ** 2 < 10).all()


@pytest.mark.slow
@pytest.mark.parametrize("surface", [ib.Surface().with_bits(1), ib.Surface([1, 0.7j, -0.4])])
def test_discrete_surfaces_agree_with_enumeration(surface):
    channels = ib.Channels(*user_links(3, 1, 4, 2, 2), objective=Multicast(), surface=surface)
    grid = torch.tensor(list(itertools.product(surface.states.tolist(), repeat=4)))
    assert torch.allclose(ib.certify(channels).value, ib.value(channels[[0] * len(grid)], grid).max())


@pytest.mark.slow
def test_the_value_is_differentiable_and_joint_cg_gets_past_edges():
    channels = ib.Channels(*user_links(3, 3, 6, 2, 2), objective=Multicast())
    phases = torch.zeros(3, 6, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.grad(ib.value(channels, phases).sum(), phases)[0].abs().sum(1).min() > 0
    assert (
        ib.value(channels, ib.get_method("joint-cg")(channels)).mean()
        > 0.9 * ib.certify(channels).value.mean()
    )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda heard: torch.tensor(heard.detach().numpy().sum((1, 2))), "not differentiable"),
        (lambda heard: heard.numpy().sum((1, 2)), "fails: RuntimeError.*test_own_problems.py"),
        (lambda heard: heard.sum(1), r"shape \(n,\)"),
        (lambda heard: heard.sum((1, 2)) + 0j, "real tensor"),
        (lambda heard: -heard.sum((1, 2)), "negative"),
        (lambda heard: (-heard.sum((1, 2))).sqrt(), "NaN"),
    ],
)
def test_a_value_that_breaks_its_contract_gets_a_clear_line(function, message):
    @dataclasses.dataclass(frozen=True)
    class Broken(ib.Objective):
        power_dbm: float = 0.0

        def value(self, H, beams):
            return function((H @ beams).abs())

    with pytest.raises(ib.InputError, match=f"the value of broken .*{message}"):
        ib.certify(ib.Channels(*user_links(0, 1, 2, 2, 2), objective=Broken()))


def test_a_live_class_is_told_apart_by_what_it_closes_over():
    def make(factor):
        class Scaled(Multicast):
            def value(self, H, beams):
                return factor * super().value(H, beams)

        return Scaled()

    assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("absent.py:X", "does not exist"),
        (f"{ROOT}/examples/my_method.py:damped", "derive from ib.Objective"),
        (f"{ROOT}/examples/my_objective.py:Multicast(size=3)", "size does not apply to multicast"),
    ],
)
def test_mistakes_are_named(text, message, cli):
    assert message in cli("run", "--objective", text, "--M", 2, status=2).err


CALLS = []


@dataclasses.dataclass(frozen=True)
class Counted(ib.Objective):
    power_dbm: float = 0.0

    def value(self, H, beams):
        CALLS.append(len(H))
        return (H @ beams).abs().square().sum((1, 2))


def test_an_objective_may_change_its_own_data_during_a_run():
    board = ib.benchmark(
        "random", scenario="rayleigh", objective=Counted(), M=2, Nt=1, count=1, baselines=False
    )
    assert CALLS and board.results["status"].tolist() == ["ok"]


@dataclasses.dataclass(frozen=True)
class Squared(ib.Curve):
    def amplitude(self, phases):
        return torch.ones_like(phases)

    def effective(self, channels, coefficients):
        return super().effective(channels, coefficients + 0.3 * coefficients.roll(1, -1) * coefficients)


def test_a_surface_with_its_own_physics_gets_no_bound():
    channels = ib.get_scenario("rayleigh").sample(4, 2, 3, surface=Squared().with_bits(1))
    assert ib.certify(channels).upper.isinf().all()


@pytest.mark.slow
def test_a_class_from_a_file_can_be_pickled_by_several_threads_at_once(tmp_path):
    (tmp_path / "own.py").write_text(SOURCE)
    objective = find_objective(OWN["objective"])[0]()
    with ThreadPoolExecutor(4) as pool:
        pickles = list(pool.map(user_code.pickled, [[objective, type(objective)]] * 40))
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.delitem(sys.modules, type(objective).__module__)  # as in another process
        assert {pickle.loads(data)[0].name for data in pickles} == {objective.name}
