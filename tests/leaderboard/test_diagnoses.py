"""What a board says about a method that would otherwise be scored wrongly in silence."""

import warnings

import numpy as np
import pytest
import torch

import irsbench as ib
from irsbench.scenarios import SCENARIOS

USERS = {"scenario": "rayleigh", "M": 4, "Nt": 3, "K": 3, "count": 4, "time_limit": 0, "baselines": False}
ONE = {"scenario": "rayleigh", "M": 4, "Nt": 2, "count": 4, "baselines": False}


def with_beams(change):
    def method(channels):
        phases = torch.zeros(len(channels), channels.M)
        return phases, change(ib.best_beams(channels, phases))

    return method


def test_slips_in_the_beams_of_a_weak_method_are_named_and_right_beams_are_not():
    changes = {
        "right": lambda W: W,
        "rows": lambda W: W.mT,
        "conj": torch.conj,
        "watts": lambda W: W / 1000**0.5,
    }
    with pytest.warns(UserWarning) as caught:
        ib.benchmark({name: with_beams(change) for name, change in changes.items()}, **USERS)
    said = dict(str(warning.message).split(": ", 1) for warning in caught)
    assert said.keys() == {"rows", "conj", "watts"}
    assert "transposed" in said["rows"] and "conjugated" in said["conj"] and "sqrt(mW)" in said["watts"]


@pytest.mark.parametrize("count", [1, 3])
def test_chance_alone_raises_no_hint(count):
    def dice(G, h_r, h):
        return np.random.uniform(0, 2 * np.pi, len(G))

    with warnings.catch_warnings(action="error"):
        board = ib.benchmark({f"dice {k}": dice for k in range(12)}, **ONE | {"count": count})
    assert "far better" not in repr(board)


def test_a_default_that_is_replaced_is_named():
    def agent(G, h_r, h, noise=0.05):
        return np.zeros(len(G))

    with pytest.warns(UserWarning, match="its own default for noise"):
        ib.benchmark(agent, **USERS)


def test_a_method_that_never_sees_the_direct_link_is_told_unless_that_is_blocked():
    def blind(G, h_r):
        return np.zeros(len(G))

    with pytest.warns(UserWarning, match="direct link that it never saw"):
        ib.benchmark(blind, **ONE)
    assert "never saw" not in repr(ib.benchmark(blind, parameters={"direct_link": 0}, **ONE))


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_can_block_its_direct_link(name):
    whole, blocked = (
        ib.get_scenario(name, **options).sample(4, 2, 2) for options in ({}, {"direct_link": 0})
    )
    assert not blocked.rows()[..., -1, :].any()
    assert blocked.rows()[..., :-1, :].equal(whole.rows()[..., :-1, :])


def test_a_generator_that_fails_late_keeps_its_answer():
    def late(G, h_r, h):
        yield np.full(len(G), 0.5)
        raise RuntimeError("the solver failed")

    board = ib.benchmark(late, **ONE)
    channels = ib.get_scenario("rayleigh").sample(4, 2, 4)
    assert np.allclose(board.results["value"], ib.gain(channels, np.full((4, 4), 0.5)))
    assert "failed on 4 instances after it had yielded" in repr(board) and "the solver failed" in repr(board)


def test_repeats_differ_and_count_as_one_draw():
    def dice(G, h_r, h):
        return np.random.uniform(0, 2 * np.pi, len(G))

    board = ib.benchmark([dice, "random", "eigen"], repeats=3, **ONE)
    different = board.results.groupby("method")["value"].nunique()
    assert different.to_dict() == {"dice": 12, "random": 12, "eigen": 4}
    summary, once = board.summary().set_index("method"), ib.benchmark("eigen", **ONE).summary()
    assert (summary["instances"] == 4).all()
    assert np.allclose(
        summary.loc["eigen", ["ci_low", "ci_high"]].tolist(), once.loc[0, ["ci_low", "ci_high"]].tolist()
    )


def test_runs_on_disjoint_instances_merge_into_the_whole_run():
    def run(indices):
        return ib.benchmark(
            ["eigen", "bcd(iterations=1)"], scenario="rayleigh", M=4, Nt=2, indices=indices, baselines=False
        )

    merged, whole = ib.merge(run([0, 1]), run([2, 3])).summary(), run([0, 1, 2, 3]).summary()
    for column in ("instances", "mean_gap", "ci_low"):
        assert np.allclose(merged[column], whole[column])
