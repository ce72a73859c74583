"""Constraints, kinks, what an objective may see, and what a board then says."""

import dataclasses
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from support import ROOT, gaussian

import irsbench as ib
from irsbench.numerics.softening import Softening

DATA = ROOT / "tests/data/more-problems"
QUIET = {"baselines": False, "time_limit": 0}
sample = ib.get_scenario("rayleigh").sample


@dataclasses.dataclass(frozen=True)
class Floor(ib.SumRate):
    floor: float = 2.5

    def constraints(self, H, beams):
        return (1 + ib.sinr(H, beams)).log2() / self.floor - 1


@dataclasses.dataclass(frozen=True)
class FloorByInfinity(ib.Objective):
    power_dbm: float = 0.0

    def value(self, H, beams):
        rates = (1 + ib.sinr(H, beams)).log2()
        return torch.where(rates.amin(1) >= 2.5, rates.sum(1), -torch.inf)


@dataclasses.dataclass(frozen=True)
class Multicast(ib.Objective):
    power_dbm: float = 0.0

    def value(self, H, beams):
        return (H @ beams[:, :, :1]).abs().square().amin((1, 2))


def flat(channels):
    return torch.zeros(len(channels), channels.M)


@pytest.mark.filterwarnings("ignore:.*infinite value")
@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("rate_floor", ib.SumRate(0, min_rate=2.5)),
        pytest.param("rate_floor", Floor(0), marks=pytest.mark.slow),
        pytest.param("rate_floor", FloorByInfinity(), marks=pytest.mark.slow),
        pytest.param("multicast", Multicast(), marks=pytest.mark.slow),
    ],
)
def test_the_search_meets_the_references(name, objective):
    data = np.load(DATA / f"{name}.npz")
    channels = ib.Channels(data["G"], data["h_r"], data["h"], objective=objective)
    phases = ib.get_method("multistart")(channels)
    beams = ib.best_beams(channels, phases)
    assert (ib.value(channels, phases, beams).numpy() >= 0.995 * data["value"]).all()
    assert (beams.norm(dim=(1, 2)) <= 1 + 1e-9).all()
    if name == "rate_floor":
        assert (1 + ib.sinr(ib.effective_channels(channels, phases), beams)).log2().min() > 2.5 * (1 - 1e-4)


@pytest.mark.slow
def test_a_floor_that_does_not_bind_is_proved_by_the_parents_bound():
    free = sample(3, 2, 2, K=2)
    best = ib.certify(free.posed(Floor(floor=0.1)))
    assert best.certified.all() and torch.allclose(best.lower, ib.certify(free).lower, rtol=1e-3)


@pytest.mark.slow
def test_infeasible_is_said_only_where_it_is_proved():
    problem = {"scenario": "rayleigh", "M": 3, "Nt": 2, "K": 2, "count": 1, "baselines": False}
    proved = ib.benchmark(flat, min_rate=20, **problem)
    assert proved.results["status"].item() == "infeasible" and "cannot be met" in repr(proved)
    unproved = ib.benchmark(flat, objective=Floor(floor=20), **problem)
    assert unproved.results["status"].item() == "none found"
    assert "No feasible point was found" in repr(unproved) and "cannot be met" not in repr(unproved)


@pytest.mark.slow
def test_an_answer_that_misses_a_constraint_fails_with_its_name_and_amount():
    channels = ib.Channels(
        np.zeros((1, 2)), np.ones((2, 1)), np.eye(2), objective=ib.SumRate(min_rate=[1, 2])
    )

    def with_rate(rate):
        return lambda c: (flat(c), torch.diag(torch.tensor([1.0, 2**rate - 1]).sqrt())[None])

    methods = {"short": with_rate(1.5), "within": with_rate(2 - 1e-4), "phases": flat}
    with pytest.warns(UserWarning, match="unused"):
        rows = ib.benchmark(methods, channels, **QUIET).results.set_index("method")
    assert rows["reason"].tolist() == ["the answer misses the minimum rate of user 1 by 0.25", "", ""]
    assert rows["value"]["phases"] == pytest.approx(2 * math.log2(6))


@pytest.mark.slow
@pytest.mark.parametrize("surface", [ib.Surface().with_bits(1), ib.Surface([1, -0.7j])], ids=str)
def test_the_search_follows_constraints_among_states(surface):
    channels = sample(5, 2, 3, K=2, objective=ib.SumRate(0, weights=[1, 4], min_rate=1.5), surface=surface)
    settings = torch.tensor(
        list(itertools.product(surface.states.tolist(), repeat=5)), dtype=torch.complex128
    )
    every = ib.value(channels[torch.arange(3).repeat_interleave(32)], settings.repeat(3, 1)).view(3, 32)
    found = ib.value(channels, ib.get_method("multistart")(channels))
    assert torch.allclose(found, every.amax(1), rtol=1e-3)


@pytest.mark.slow
def test_a_connected_surface_does_no_worse_under_constraints():
    channels = sample(4, 2, 2, K=2, objective=ib.SumRate(0, weights=[1, 9], min_rate=2))
    diagonal, connected = (
        ib.certify(channels.posed(surface=surface), time_limit=20, node_limit=50).lower
        for surface in (ib.Surface(), ib.Surface.connected(4))
    )
    assert connected.isfinite().all() and (connected >= diagonal).all()


@pytest.mark.slow
def test_the_least_power_with_a_limit_for_each_antenna():
    class Limited(ib.MinPower):
        def constraints(self, H, beams):
            return 1 - beams.abs().square().sum(2) / 2

    # Alone, the stronger antenna would send 2.4 mW. It may send 2, so the other makes up the amplitude.
    channels = ib.Channels([[0.0, 0.0]], [[1.0]], [[2.0, 1.0]], objective=Limited(10 * math.log10(15)))
    assert ib.value(channels, [0.0]).item() == pytest.approx(2 + (15**0.5 - 8**0.5) ** 2, rel=1e-3)


def test_constraints_are_refused_where_they_make_no_sense():
    channels = sample(3, 2, 1, K=2, objective=Floor(floor=0.1))
    with pytest.raises(ib.InputError, match="from an estimate"):
        ib.NoisyCSI().observe(channels)
    with pytest.raises(ib.InputError, match="pass the precoder"):
        ib.value(channels, torch.zeros(3, requires_grad=True)).backward()
    with pytest.raises(ib.InputError, match="3 entries"):
        channels.posed(ib.SumRate(min_rate=[1, 2, 3]))


def test_an_infinite_value_points_to_constraints():
    with pytest.warns(UserWarning, match=r"constraints\(self, H, beams\)"):
        ib.value(sample(2, 2, 1, K=2, objective=FloorByInfinity()), [0, 0], torch.zeros(2, 2))


@pytest.mark.slow
def test_minimum_rates_are_swept_on_the_command_line(cli):
    sizes = "--scenario", "rayleigh", "--M", 4, "--Nt", 2, "--K", 2, "--count", 1, "--time-limit", 0
    cli("run", *sizes, "--weights", "1,9", "--sweep", "min_rate=0,3", "--out", "swept")
    cli("run", *sizes, "--weights", "1,9", "--min-rate", 3, "--effort", 2, "--keep-answers", "--out", "set")
    free, held = ib.Leaderboard.load("swept").results.groupby("point")["optimum"].first()
    board = ib.Leaderboard.load("set")
    assert free > held == pytest.approx(board.results["optimum"].iloc[0], rel=1e-3)
    assert board.answers("multistart")[1].shape == (1, 2, 2)


KINKED = [
    lambda x: x.amin(1),
    lambda x: torch.amax(x, dim=1, keepdim=True),
    lambda x: x.min(1).values,
    lambda x: torch.max(x[:, 0], x[:, 1]),
    lambda x: torch.minimum(x, x.flip(1)),
    lambda x: x.clamp(min=0),
    lambda x: x.clamp(x.flip(1).detach() - 1, x.flip(1).detach() + 1),
    lambda x: torch.relu(-x),
]


@given(st.sampled_from(KINKED), st.integers(0, 99), st.sampled_from([1e-12, 1.0, 1e6]), st.booleans())
def test_a_softened_function_tends_to_the_true_one_in_any_unit(function, seed, unit, positive):
    x = unit * torch.randn(3, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))
    x = (x.abs() if positive else x).requires_grad_()
    softening = Softening()
    softening.sharpness = 1e5
    with softening:
        soft = function(x)
    assert softening.kinks == 1
    torch.testing.assert_close(
        soft, function(x), rtol=0, atol=1e-3 * max(unit, 1e-1 * (function is KINKED[6]))
    )


def test_a_soft_minimum_gives_every_entry_a_gradient():
    x = torch.tensor([[1.0, 2.0, 4.0]], requires_grad=True)
    softening = Softening()
    softening.sharpness = 1
    with softening:
        least = x.amin(1)
    assert (torch.autograd.grad(least.sum(), x)[0] > 0).all() and 1 < least < x.mean()


@pytest.mark.parametrize(
    "test",
    [
        lambda x, v: torch.where((x[:, 0] >= 2) & (x[:, 1] < 4), v, -torch.inf),
        lambda x, v: v.masked_fill((x[:, 0] < 2) | (x[:, 1] > 4), -math.inf),
        lambda x, v: v.where(~(x[:, :1] < 2).any(1) & (4 > x[:, 1:]).all(1), -math.inf),  # noqa: SIM300
    ],
)
def test_a_test_for_infinity_becomes_constraints(test):
    x = torch.tensor([[1.0, 3.0]], requires_grad=True)
    with Softening() as softening:
        assert test(x, x.sum(1)).item() == 4
    assert torch.cat(softening.margins, 1)[0].tolist() == pytest.approx([-0.5, 0.25], abs=1e-4)


@dataclasses.dataclass(frozen=True)
class Aimed(ib.Objective):
    """The power that reaches a target, for each element."""

    power_dbm: float = 0.0

    def beam_count(self, K):
        return 1

    def best_beams(self, H):
        return torch.ones_like(H[:, :1])

    def value(self, H, beams, channels, coefficients):
        path = (channels.extras["target"] * coefficients)[:, None] @ channels.G
        return (path @ beams).abs().square().sum((1, 2)) / channels.M

    def quantities(self, H, beams, channels):
        return {"height": channels.extras["height"][:, 0]}


def site(M, Nt, K, rng):
    extras = {"target": gaussian(rng, M), "height": np.array([float(M)])}
    return gaussian(rng, M, Nt), gaussian(rng, K, M), gaussian(rng, K, Nt), extras


SITE = {"scenario": site, "objective": Aimed(), "Nt": 1, "K": 2, "count": 3}


@pytest.mark.slow
def test_an_objective_sees_the_channels_and_reports_more():
    def aligned(G, h_r, h, extras):
        return -np.angle(extras["target"] * G[:, 0])

    ib.benchmark(aligned, M=[2, 5], keep_answers=True, out="out", **SITE)
    board = ib.Leaderboard.load("out")
    rows = board.results.query("method == 'aligned'")
    assert (
        (rows["gap"] < 1e-6).all()
        and (rows["agreeing"] >= 3).all()
        and rows["height"].equals(rows["M"] + 0.0)
    )
    assert set(board.results["method"]) == {"aligned", "multistart", "joint-cg", "random"}
    assert (board.summary().set_index("method")["mean_gap"]["multistart"]) == 0
    axes = board.plot("M", "height", methods=["aligned"], ax=Figure().subplots())
    assert axes.lines[0].get_ydata().tolist() == [2, 5] and Path("out/figures/mean-height-vs-M.png").exists()
    channels = ib.get_scenario(site).sample(5, 1, 3, K=2, objective=Aimed())
    assert np.allclose(ib.value(channels, *board.answers("aligned", point=1)), rows["value"][rows["M"] == 5])


@pytest.mark.parametrize("name", ["suite.mat", "suite.npz"])
def test_extras_survive_an_export(name):
    ib.export(name, M=[2, 5], **SITE)
    for loaded in ib.load_channels(name, by_size=True, objective=Aimed()):
        drawn = ib.get_scenario(site).sample(loaded.M, 1, 3, K=2, objective=Aimed())
        torch.testing.assert_close(loaded.extras, drawn.extras)


def test_extras_are_read_from_a_users_file_and_are_part_of_the_key():
    rng = np.random.default_rng(0)
    target = gaussian(rng, 5, 8)
    np.savez("own.npz", G=gaussian(rng, 5, 8, 3), h_r=gaussian(rng, 5, 8), extra_target=target)
    channels = ib.load_channels("own.npz")
    assert np.array_equal(channels[1:].extras["target"], target[1:])
    assert channels.to(dtype=torch.complex64).extras["target"].dtype == torch.complex64
    others = channels, channels.with_extras({"target": 2 * target}), channels.with_extras({})
    assert len({ib.benchmark(flat, each, **QUIET).record["suite"]["key"] for each in others}) == 3
    with pytest.raises(ib.InputError, match=r"target must have the shape \(n=5"):
        channels.with_extras({"target": target[:2]})


@pytest.mark.filterwarnings("ignore:.*unused")
def test_a_precoder_with_fewer_columns_is_padded():
    channels = sample(4, 3, 5, K=2, objective=ib.Capacity())
    beam = ib.best_beams(channels, flat(channels))[:, :, :1]
    expected = ib.value(channels, flat(channels), torch.cat([beam, 0 * beam], dim=2))
    assert ib.value(channels, flat(channels), beam).equal(expected)
    np.savez("answer.npz", phases=flat(channels).numpy(), beams=beam.resolve_conj().numpy())
    board = ib.score("answer.npz", channels, methods={"live": lambda c: (flat(c), beam[: len(c)])}, **QUIET)
    assert np.allclose(board.results["value"], expected.repeat(2))


@dataclasses.dataclass(frozen=True)
class Rugged(ib.Objective):
    """It has thousands of local optima."""

    def best_beams(self, H):
        return torch.ones_like(H.mT)

    def value(self, H, beams):
        return (H.abs().square().sum((1, 2)) / 100 + (8 * H.real).cos().sum((1, 2))).exp()


@pytest.mark.slow
def test_doubt_is_shown_and_effort_buys_more_search():
    channels = sample(12, 6, 2, K=2, objective=Rugged())
    board = ib.benchmark(flat, channels, baselines=False)
    assert (board.results["agreeing"] < 3).all() and "fewer than 3 independent starts" in repr(board)
    again = ib.benchmark(flat, channels, baselines=False)
    assert again.results["agreeing"].equals(board.results["agreeing"])
    harder = ib.benchmark(flat, channels, baselines=False, effort=4).results["optimum"]
    assert (harder >= board.results["optimum"] * (1 - 1e-6)).all() and harder.sum() > board.results[
        "optimum"
    ].sum()
    with pytest.warns(UserWarning, match="may be poor"):
        ib.certify(channels)
