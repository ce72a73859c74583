"""Whatever `export` and `solve` write is read back right, above all when the sizes are equal."""

import itertools
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st

import irsbench as ib
from irsbench.cli import main
from irsbench.running.answer_files import Where
from irsbench.running.submitted_files import score_files
from irsbench.suites.catalogue import choose_suite

OBJECTIVES = ["gain", "sum-rate", "min-power", "capacity", "max-min"]
SURFACES = [
    ib.Surface(),
    ib.Surface().with_bits(1),
    ib.Surface.coupled(),
    ib.Surface([1, 0.5j, -0.8]),
    ib.Surface.connected(2),
    ib.Surface.connected(2, symmetric=True),
    ib.Surface.connected(None),
]
sizes = st.sampled_from([1, 2, 2, 4, 4])
problems = st.tuples(st.sampled_from(OBJECTIVES), st.sampled_from(SURFACES), sizes, sizes, sizes, sizes)


def draw(objective, surface, M, Nt, K, count):
    scenario = ib.get_scenario("rayleigh")
    K = 1 if objective == "gain" else K
    M = max(M, getattr(surface, "group", 1) or 1)
    stated = {"sinr_db": -10} if objective == "min-power" else {}
    objective = scenario.objective(K, objective, **stated)
    return scenario.sample(M, Nt, count, K=K, objective=objective, surface=surface)


def scored(path, channels):
    return score_files(path, choose_suite(channels, {}), Where())[Path(path).stem][0]


def round_trip(problem):
    channels = draw(*problem)
    with tempfile.TemporaryDirectory(dir=os.getcwd()) as folder:
        for suffix in (".mat", ".npz"):
            ib.export(export := f"{folder}/export{suffix}", channels)
            read = ib.load_channels(export)
            assert (read.objective, read.surface) == (channels.objective, channels.surface)
            assert all(read.links()[name].equal(link) for name, link in channels.links().items())
        for suffix in (".npz", ".mat", ".json"):
            answer = f"{folder}/best{suffix}"
            assert main(["solve", export, "--time-limit", "0", "--out", answer]) == 0
            scores = scored(answer, channels)
            assert not any(scores.reasons), (suffix, scores.reasons)
            assert np.allclose(scores.values, np.load(f"{folder}/best.npz")["value"], rtol=1e-7, atol=0), (
                suffix
            )


@pytest.fixture
def random_solutions(monkeypatch):
    """With no time, `solve` would write its flat starting point, which most misreadings leave as it is."""

    def certify(channels, *_, **__):
        start = channels.elements.random(len(channels), channels.M, torch.Generator().manual_seed(0))
        return ib.certify(channels, time_limit=0, start=start, heuristics=False)

    monkeypatch.setattr("irsbench.cli.solve.certify", certify)


@pytest.mark.slow
@pytest.mark.usefixtures("random_solutions")
@settings(max_examples=40)
@given(problems)
@example(("gain", ib.Surface.connected(4), 16, 2, 1, 3))
@example(("capacity", ib.Surface.connected(2), 4, 2, 2, 2))
@example(("sum-rate", ib.Surface.connected(None), 2, 2, 2, 2))
@example(("gain", ib.Surface().with_bits(1), 2, 2, 1, 2))
def test_exports_and_solutions_are_read_back(problem):
    round_trip(problem)


@pytest.mark.slow
@pytest.mark.usefixtures("random_solutions")
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("surface", SURFACES, ids=str)
def test_so_they_are_for_every_problem_with_equal_sizes(objective, surface):
    for M, others in itertools.product([1, 2, 4], [(1, 1, 1), (2, 2, 1), (2, 2, 2), (4, 4, 4)]):
        round_trip((objective, surface, M, *others))


@pytest.mark.parametrize(("M", "group", "count"), [(4, 2, 1), (4, 2, 2), (16, 4, 3), (16, 4, 4)])
def test_a_users_own_blocks_are_still_pages_in_matlab(M, group, count):
    channels = draw("gain", ib.Surface.connected(group), M, 2, 1, count)
    blocks = channels.elements.random(count, M, torch.Generator().manual_seed(0))
    scipy.io.savemat("mine.mat", {"phases": blocks.permute(2, 3, 1, 0).numpy()})
    assert np.allclose(scored("mine.mat", channels).values, ib.value(channels, blocks))
