"""Data that only the score sees."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
import two_timescales
from support import gaussian

import irsbench as ib
from irsbench.suites.catalogue import choose_suite


@dataclass(frozen=True)
class Towards(ib.Objective):
    """It is 1 plus the gain of the beam towards an extra, whatever the surface does."""

    power_dbm: float = 0.0

    def value(self, H, beams, channels):
        return 1 + (channels.extras["target"][:, None] @ beams).abs().square().sum((1, 2))


def channels(seen=(0.0, 1.0)):
    links = gaussian(np.random.default_rng(0), 1, 2, 2), np.ones((1, 1, 2))
    extras = {"target": np.array([[1, 0j]]), "place": [3.0]}
    shown = {"target": np.array([seen]) + 0j}
    return ib.Channels(*links, objective=Towards(), extras=extras, shown_extras=shown)


def flat(channels):
    return torch.zeros(len(channels), channels.M)


@pytest.fixture(scope="module")
def board():
    return ib.benchmark(flat, channels(), baselines=False)


@pytest.mark.parametrize("csi", ["perfect", "noisy", "probes"])
def test_a_method_gets_the_shown_extras_and_the_others_as_they_are(csi):
    truth = channels().posed(ib.SumRate())
    point = choose_suite(truth, {"csi": csi}).points[0]
    shown = point.observed(point.channels())
    assert {name: extra.tolist() for name, extra in shown.extras.items()} == {
        "target": [[0, 1]],
        "place": [3],
    }
    assert not shown.shown_extras


def test_phases_alone_get_the_beams_of_the_shown_extras(board):
    assert board.results["value"].item() == pytest.approx(1, abs=1e-3)
    assert board.results["optimum"].item() == pytest.approx(2, abs=1e-3)


def test_the_report_calls_the_reference_a_ceiling(board):
    assert "saw only the shown extras" in str(board)


def test_other_shown_extras_are_another_suite_with_the_same_references():
    first, second = (choose_suite(channels(seen), {}) for seen in ((0, 1), (1, 1)))
    assert first.key != second.key
    assert first.points[0].key == second.points[0].key


def test_an_export_holds_only_the_shown_extras():
    ib.export("suite.npz", channels())
    assert np.load("suite.npz")["extra_target_0"].tolist() == [[0, 1]]


def test_a_shown_extra_needs_one_to_replace():
    with pytest.raises(ib.InputError, match="nothing of that name"):
        channels().with_extras({}, {"target": [1.0]})


@pytest.mark.slow
def test_a_child_process_gets_only_the_shown_extras():
    Path("spy.py").write_text(
        "def method(channels):\n"
        "    assert channels.extras['target'].tolist() == [[0, 1]] and not channels.shown_extras\n"
        "    return channels.h_r[:, 0].angle()\n"
    )
    board = ib.benchmark("spy.py:method", channels().posed(ib.SumRate()), baselines=False)
    assert board.results["status"].item() == "ok"


@pytest.mark.slow
def test_without_a_line_of_sight_a_search_gains_nothing_on_fresh_draws():
    rows = two_timescales.main(count=10).results.query("point == 0")
    rates = rows.groupby("method")["value"].mean()
    assert rates["multistart"] == pytest.approx(rates["random"], rel=0.15)
    assert rows["optimum"].mean() > 1.3 * rates["multistart"]
