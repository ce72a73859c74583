"""A score is right, whatever a method or a user's class does with what it is handed."""

import copy
import dataclasses
import multiprocessing
import operator
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch

import irsbench as ib
from irsbench.leaderboard.results import CLAIMED

pytestmark = pytest.mark.usefixtures("no_report")
SMALL = {"scenario": "rayleigh", "M": 4, "Nt": 2, "count": 2, "baselines": False, "time_limit": 0}


def flat(channels):
    return torch.zeros(len(channels), channels.M)


@dataclasses.dataclass(frozen=True)
class PerAntenna(ib.Gain):
    """10 mW in all, and at most 5 mW an antenna."""

    def constraints(self, H, beams):
        return {"the limit of antenna": 1 - beams.abs().square().sum(2) / 5}


def with_beam(*entries):
    return lambda channels: (flat(channels), torch.tensor(entries).view(1, -1, 1))


def test_the_value_and_the_constraints_of_a_gain_see_one_precoder():
    channels = ib.Channels([[1.0, 0.1]], [1.0], objective=PerAntenna(noise_dbm=0))
    methods = {"short": with_beam(1.0, 0.1), "lopsided": with_beam(3.0, 0.3), "phases": flat}
    rows = ib.benchmark(methods, channels, baselines=False, time_limit=0).results.set_index("method")
    assert rows["optimum"].tolist() == pytest.approx([1.1**2 / 2] * 3, rel=1e-3)
    assert rows.loc["phases", "rate"] == pytest.approx(np.log2(1 + 5 * 1.1**2), rel=1e-3)
    assert rows.loc["short", "value"] == pytest.approx(1.01**2 / 10)
    assert "misses the limit of antenna 0" in rows.loc["lopsided", "reason"]


@pytest.mark.parametrize("length", [1e-200, 1.0, 1e200])
def test_the_quantities_of_a_gain_see_the_beam_that_its_rate_is_for(length):
    class Reporting(ib.Gain):
        def quantities(self, H, beams):
            return {"received": (H @ beams).abs().square().sum((1, 2))}

    def method(channels):
        return flat(channels), np.full((1, 2, 1), length)

    channels = ib.Channels([[1.0, 1.0]], [1.0], objective=Reporting(noise_dbm=0))
    row = ib.benchmark(method, channels, baselines=False).results.iloc[0]
    assert (row["value"], row["received"]) == pytest.approx((2, 20))


def four_probes(channels):
    channels.probe(torch.zeros(4, channels.M))
    return flat(channels)


def probing(method):
    return ib.benchmark({"mine": method}, csi=ib.Probes(budget=4), **SMALL).results


COPIES = {
    "shallow": copy.copy,
    "deep": copy.deepcopy,
    "pickled": lambda channels: pickle.loads(pickle.dumps(channels)),
    "cloned": lambda channels: channels.clone(),
    "for scoring": lambda channels: channels.for_scoring(),
}


@pytest.mark.parametrize("copied", COPIES.values(), ids=COPIES)
def test_the_probes_of_a_copy_are_counted(copied):
    assert probing(lambda channels: four_probes(copied(channels)))["probes"].tolist() == [4, 4]


@pytest.mark.parametrize("copied", COPIES.values(), ids=COPIES)
def test_copies_cannot_pass_the_budget_together(copied):
    def twice(channels):
        first = copied(channels)
        second = copied(channels)
        four_probes(first)
        return four_probes(second)

    assert probing(twice)["reason"].str.contains("8 probes exceed the budget of 4").all()


def test_threads_share_the_budget():
    def threaded(channels):
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: channels.probe(torch.zeros(1, 4)), range(4)))
        return flat(channels)

    assert probing(threaded)["probes"].tolist() == [4, 4]


def test_a_copy_that_outlives_its_call_cannot_probe():
    kept = []

    def keeper(channels):
        kept.append(pickle.dumps(channels))
        return flat(channels)

    probing(keeper)
    with pytest.raises(ib.InputError, match="its call has ended"):
        four_probes(pickle.loads(kept[-1]))


needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")


@needs_fork
def test_a_pool_of_processes_shares_the_budget():
    def pooled(channels):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            pool.map(operator.methodcaller("probe", np.zeros((1, 4))), list(channels))
        return flat(channels)

    assert probing(pooled)["probes"].tolist() == [1, 1]


@needs_fork
def test_channels_that_a_fork_inherits_are_refused():
    def forking(channels):
        context = multiprocessing.get_context("fork")
        errors = context.SimpleQueue()

        def child():
            try:
                four_probes(channels)
                errors.put("no error")
            except ib.InputError as error:
                errors.put(str(error))

        process = context.Process(target=child)
        process.start()
        process.join()
        raise ib.InputError(errors.get())

    assert probing(forking)["reason"].str.contains("pass them as an argument").all()


@dataclasses.dataclass(frozen=True)
class Tapered(ib.Surface):
    taper: torch.Tensor

    def project(self, numbers):
        return self.taper * numbers / numbers.abs()


@dataclasses.dataclass(frozen=True)
class Weighted(ib.Objective):
    shares: np.ndarray

    def value(self, H, beams):
        return H.abs().square().sum(2) @ torch.from_numpy(self.shares)


def scattering(channels):
    return channels.surface.scattering(channels.M)


HANDED = {
    "the S of dipoles": ({"surface": ib.Surface.dipoles(0.25)}, scattering),
    "a given S": ({"surface": ib.Surface.multiport(np.full((4, 4), 0.2))}, scattering),
    "states": ({"surface": ib.Surface([1, 0.5j])}, lambda channels: channels.surface.states),
    "a surface's tensor": ({"surface": Tapered(torch.ones(4))}, lambda channels: channels.surface.taper),
    "an objective's array": ({"objective": Weighted(np.ones(1))}, lambda channels: channels.objective.shares),
    "a link": ({}, lambda channels: channels.G),
    "the patterns of pilots": ({"csi": ib.Pilots(4)}, lambda channels: channels.patterns),
    "an array under probes": (
        {"surface": Tapered(torch.ones(4)), "csi": ib.Probes(4)},
        lambda channels: channels.surface.taper,
    ),
}


@pytest.mark.parametrize(("problem", "array_of"), HANDED.values(), ids=HANDED)
def test_a_method_cannot_change_the_problem_for_others(problem, array_of):
    def careless(channels):
        array = array_of(channels)
        array *= 0.5
        return flat(channels)

    def watchful(channels):
        sums.append(complex(array_of(channels).sum()))
        return flat(channels)

    sums = []
    alone = ib.benchmark([watchful], **SMALL | problem).results
    together = ib.benchmark([careless, watchful], **SMALL | problem).results
    assert together["value"].tolist() == 2 * alone["value"].tolist()
    assert len(set(sums)) == 1


@dataclasses.dataclass(frozen=True)
class Noma(ib.Objective):
    """The least power of two users with one antenna. It needs no precoder."""

    maximised = False

    def value(self, H, beams):
        gains = H.abs().square().sum(2)
        return 12 / gains.amax(1) + 3 / gains.amin(1)


@dataclasses.dataclass(frozen=True)
class TotalGain(ib.Objective):
    def value(self, H, beams):
        return H.abs().square().sum((1, 2))


@pytest.mark.parametrize("objective", [Noma(), TotalGain()], ids=repr)
@pytest.mark.parametrize("bits", [None, 1])
def test_an_objective_need_not_use_the_beams(objective, bits):
    channels = ib.get_scenario("rayleigh").sample(2, 1, K=2, objective=objective).with_bits(bits)
    steps = torch.arange(2 if bits else 200) * (2 * np.pi / (2 if bits else 200))
    grid = torch.cartesian_prod(steps, steps)
    values = objective.value(ib.effective_channels(channels[[0] * len(grid)], grid), None)
    best = values.max() if objective.maximised else values.min()
    assert ib.certify(channels, time_limit=5).value.item() == pytest.approx(best.item(), rel=1e-3)


def test_an_objective_need_not_use_the_channel():
    @dataclasses.dataclass(frozen=True)
    class FirstAntenna(ib.Objective):
        power_dbm: float = 10.0

        def value(self, H, beams):
            return beams[:, 0].abs().square().sum(1)

    channels = ib.get_scenario("rayleigh").sample(2, 2, objective=FirstAntenna())
    assert ib.certify(channels, time_limit=5).value.item() == pytest.approx(10, rel=1e-4)


def test_a_value_that_hides_its_use_of_the_channel_is_refused():
    class Detached(ib.Objective):
        def value(self, H, beams):
            return (H.detach() @ beams).abs().sum((1, 2)).tanh()

    with pytest.raises(ib.InputError, match="not differentiable"):
        ib.certify(ib.get_scenario("rayleigh").sample(2, 2, objective=Detached()))


CACHED_SURFACE = """
import dataclasses, functools, torch
import irsbench as ib

@functools.cache
def taper(M):
    return torch.full((M,), 0.5, dtype=torch.float64)

@dataclasses.dataclass(frozen=True)
class Cached(ib.Surface):
    @functools.cached_property
    def loss(self):
        return 0.5

    @functools.lru_cache(maxsize=2)
    def factor(self, M):
        return self.loss * taper(M)

    def project(self, numbers):
        return numbers / numbers.abs()

    def effective(self, channels, coefficients):
        return (channels.h_r.conj() * coefficients * self.factor(channels.M))[:, None] @ channels.G
"""


@pytest.mark.slow
def test_a_surface_may_cache_its_helpers():
    Path("cached.py").write_text(CACHED_SURFACE)
    Path("method.py").write_text("def zeros(G, h_r, h):\n    return 0 * h_r.real")
    board = ib.benchmark("method.py:zeros", surface="cached.py:Cached", **SMALL | {"baselines": True})
    blocked = ib.get_scenario("rayleigh", direct_link=0).sample(4, 2, 2)
    assert (board.results["status"] == "ok").all()
    assert board.results["value"][:2].tolist() == pytest.approx(ib.gain(blocked, flat(blocked)) / 16)


class Circle(ib.Surface):
    def project(self, numbers):
        return numbers / numbers.abs()


class Disc(ib.Surface):
    def project(self, numbers):
        return 3 * numbers / numbers.abs().clamp(min=3)


@pytest.mark.parametrize("surface", [Circle(), Disc()], ids=repr)
@pytest.mark.parametrize("phase", [0.0, 0.5])
def test_small_phases_are_phases_on_an_own_surface(surface, phase):
    board = ib.benchmark({"mine": lambda channels: flat(channels) + phase}, surface=surface, **SMALL)
    expected = ib.gain(ib.get_scenario("rayleigh").sample(4, 2, 2), torch.full((4,), phase))
    assert board.results["value"].tolist() == pytest.approx(expected)


def test_an_estimator_in_numpy_gets_the_noise_of_the_pilots():
    seen = []

    def estimator(pilots, patterns, pilot_noise):
        seen.append(pilot_noise)
        return np.ones((5, 2))

    ib.benchmark({"mine": ib.from_estimator(estimator)}, csi=ib.Pilots(4, power_dbm=10), **SMALL)
    assert seen[-1] == pytest.approx(0.1)


def test_no_quantity_can_take_the_name_of_a_column():
    board = ib.benchmark("ls", csi=ib.Pilots(6), **SMALL)
    for name in {*board.results.columns, *board.summary(by_point=True).columns}:

        class Clashing(ib.Gain):
            def quantities(self, H, beams, name=name):
                return {name: H.real[:, 0, 0]}

        if name in CLAIMED:  # released programs may use these
            summary = ib.benchmark("random", objective=Clashing(), **SMALL).summary()
            assert summary[f"own_{name}"].notna().all()
            continue
        with pytest.raises(ib.InputError, match=f"a column {name} already"):
            ib.benchmark("random", objective=Clashing(), **SMALL)


def test_beams_whose_power_overflows_fail():
    def huge(channels):
        return flat(channels), 1e160 * ib.best_beams(channels, flat(channels))

    results = ib.benchmark(huge, objective="min-power", K=2, **SMALL).results
    assert results["reason"].tolist() == ["the power of the beams overflows"] * 2


def test_a_prober_that_fails_keeps_no_part_of_its_answer():
    def greedy(channels):
        while True:
            channels.probe(torch.zeros(1, 4))
            yield flat(channels)

    board = ib.benchmark(greedy, csi=ib.Probes(budget=2), keep_answers=True, **SMALL)
    assert [bool(part.isnan().all()) for part in board.answers("greedy")] == [True, True]


def test_own_physics_on_taps_is_refused_with_both_names():
    class Own(Circle):
        def effective(self, channels, coefficients):
            return (channels.h_r.conj() * coefficients[:, None]) @ channels.G

    with pytest.raises(ib.InputError, match="surface own needs G and h_r, and rayleigh-taps draws only"):
        ib.benchmark("random", surface=Own(), **SMALL | {"scenario": "rayleigh-taps"})


def test_the_capacity_on_a_pool_is_refused_without_advice_on_taps():
    pool = ib.Channels(torch.ones(1, 4, 2), torch.ones(1, 9, 4), objective=ib.SumRate())
    with pytest.raises(ib.InputError, match="capacity needs antennas$"):
        ib.benchmark("random", objective="capacity", **SMALL | {"scenario": pool})
