"""Surfaces that a user writes with `project` and `effective` alone."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest
import torch
from support import ROOT

import irsbench as ib
from irsbench.problem.part import BUILT_IN

DATA = ROOT / "tests/data/more-problems"


@dataclasses.dataclass(frozen=True)
class Mutual(ib.Surface):
    S: np.ndarray
    strength: float = 1.0
    binary: bool = False

    def project(self, numbers):
        return numbers.real.sign() if self.binary else numbers / numbers.abs()

    def effective(self, channels, coefficients):
        S = self.strength * torch.as_tensor(self.S).to(coefficients)
        leaving = channels.h_r.conj().reshape(len(channels), -1, channels.M)
        direct = channels.h.conj().reshape(len(channels), -1, channels.Nt)
        return leaving @ torch.linalg.solve(torch.diag_embed(1 / coefficients) - S, channels.G) + direct


class Star(ib.Surface):
    def shape(self, M):
        return M, 2

    def project(self, numbers):
        return numbers / numbers.norm(dim=2, keepdim=True)

    def effective(self, channels, coefficients):
        sides = coefficients.mT.repeat_interleave(channels.K // 2, dim=1)
        return (channels.h_r.conj() * sides) @ channels.G + channels.h.conj()


def small(**options):
    return Mutual(np.load(DATA / "multiport.npz")["S"][:4, :4], **options)


@pytest.mark.parametrize(
    "name",
    [
        "multiport",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("multiport_antennas", "multiport_1bit")),
    ],
)
def test_mutual_coupling_meets_the_references(name):
    data = np.load(DATA / f"{name}.npz")
    channels = ib.Channels(data["G"], data["h_r"], data["h"], surface=Mutual(data["S"], binary="bit" in name))
    best = ib.certify(channels)
    assert (best.lower.numpy() >= 0.995 * data["value"]).all() and best.upper.isinf().all()
    assert torch.allclose(ib.value(channels, best.coefficients), best.lower)


@pytest.mark.slow
def test_a_star_surface_meets_the_references():
    data = np.load(DATA / "star_split.npz")
    channels = ib.Channels(data["G"], data["h_r"], data["h"], objective=ib.SumRate(0), surface=Star())
    board = ib.benchmark({}, channels)
    assert (board.results["status"] == "ok").all()
    assert (board.results.groupby("instance")["optimum"].first() >= 0.995 * data["value"]).all()
    assert {"multistart", "joint-cg", "random", "unaware:fp"} <= set(board.results["method"])


def test_a_curve_with_bits_and_its_own_physics_reaches_brute_force():
    class Switched(ib.Curve):
        def effective(self, channels, coefficients):
            return small().effective(channels, coefficients)

    channels = ib.get_scenario("rayleigh").sample(4, 2, 5, surface=Switched(bits=2))
    settings = itertools.product([1, 1j, -1, -1j], repeat=4)
    best = torch.stack([ib.value(channels, np.array(setting) + 0j) for setting in settings]).amax(0)
    assert torch.allclose(ib.value(channels, ib.get_method("multistart")(channels)), best)


def test_an_amplitude_inside_the_edge_is_found():
    class Saturating(ib.Surface):
        def project(self, numbers):
            return numbers / numbers.abs().clamp(min=1)

        def effective(self, channels, coefficients):
            return super().effective(channels, coefficients * (1 - coefficients.abs().square()))

    channels = ib.get_scenario("rayleigh").sample(6, 1, 2, surface=Saturating())
    peak = 2 / 27**0.5  # of r · (1 − r²)
    rows = channels.cascaded().abs()[:, :, 0]
    assert torch.allclose(ib.certify(channels).lower, (peak * rows[:, :-1].sum(1) + rows[:, -1]) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("binary", [False, True])
def test_a_board_with_a_sweep_workers_and_files(binary):
    problem = {"scenario": "rayleigh", "M": 4, "Nt": 2, "count": 3, "surface": small(binary=binary)}
    board = ib.benchmark(sweep={"strength": [0.5, 1]}, workers=1, out="out", **problem)
    assert (board.results["status"] == "ok").all() and board.results["optimum"].nunique() == 6
    gaps = board.summary()["mean_gap"]
    assert gaps.min() < 1e-6 and "unaware:bcd" in set(board.results["method"])
    assert "No bound is known" in repr(board) and "usual linear H" in repr(board)
    assert ib.Leaderboard.load("out").results["value"].equals(board.results["value"])

    channels = ib.get_scenario("rayleigh").sample(4, 2, 3, surface=problem["surface"])
    np.save("best.npy", ib.certify(channels).coefficients.numpy())
    assert (ib.score(Path("best.npy"), channels, baselines=False).results["gap"] < 1e-6).all()


def test_an_answer_off_the_surface_fails():
    channels = ib.get_scenario("rayleigh").sample(4, 2, 1, K=2, surface=Star())
    board = ib.benchmark({"loud": lambda c: torch.ones(1, 4, 2)}, channels, baselines=False, time_limit=0)
    assert "off the surface" in board.results["reason"].item()


def test_noisy_estimates_are_drawn_through_the_surfaces_own_physics():
    shown = ib.NoisyCSI(-80).observe(ib.get_scenario("rayleigh").sample(4, 2, 2, surface=small()))
    ones = torch.ones(2, 4, dtype=torch.complex128)
    assert torch.allclose(shown.plausible(3)(ones), ib.effective_channels(shown, ones)[:, None], atol=1e-2)


class Empty(ib.Surface):
    pass


class Short(Mutual):
    def effective(self, channels, coefficients):
        return coefficients


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda c: ib.certify(c.posed(surface=Empty())), "must define project"),
        (lambda c: ib.certify(c.posed(surface=Short(None))), r"must return a tensor of shape \(\d+, 1, 2\)"),
        (lambda c: ib.certify(c.posed(surface=Mutual(np.eye(3)))), "effective of mutual fails"),
        (lambda c: ib.Pilots(4).observe(c), "pilots assumes the usual linear H"),
        (lambda c: ib.align(c, [1, 1]), "align assumes"),
        (lambda c: ib.get_method("bcd")(c), "unaware:bcd"),
        (lambda c: c.with_bits(1), "round there"),
    ],
)
def test_what_makes_no_sense_is_refused(use, message):
    with pytest.raises(ib.InputError, match=message):
        use(ib.get_scenario("rayleigh").sample(4, 2, 1, surface=small()))


def test_a_new_kind_without_parameters_has_its_own_key(monkeypatch):
    kind = type("Plain", (ib.Surface,), {})
    monkeypatch.setitem(BUILT_IN, "plain", kind)
    assert kind().describe() == {"kind": "plain"} and ib.Surface().describe() == {}
    assert type(ib.Surface.described({"kind": "plain"})) is kind
