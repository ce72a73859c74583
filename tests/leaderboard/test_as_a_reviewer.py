"""What a report must not draw or say."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import irsbench as ib
from irsbench.leaderboard.report.choices import some_of
from irsbench.leaderboard.report.drawing import styles
from irsbench.methods.standing import baselines_for


def test_a_figure_takes_the_curves_that_differ():
    gaps = {"best": -5, "a": -3, "b": -3.01, "c": -3.02, "d": -2.99, "apart": -1.5, "worst": 0, "mine": -3}
    curves = pd.DataFrame({name: [gap, gap] for name, gap in gaps.items()})
    assert some_of(list(gaps), ["mine"], 4, curves) == ["best", "apart", "worst", "mine"]
    assert some_of(list(gaps), ["mine"], 3, None) == ["best", "a", "mine"]


@pytest.mark.parametrize("objective", [ib.Gain(), ib.SumRate(), ib.Capacity()], ids=lambda kind: kind.name)
def test_no_two_baselines_of_a_figure_look_alike(objective):
    names = baselines_for(objective, [ib.Surface.coupled()], [ib.Pilots()])
    for chosen in (names[:8], names[-8:]):
        assert len({look["color"] for look in styles(chosen).values()}) == 8


@pytest.mark.slow
def test_a_board_of_one_point_with_a_method_that_always_fails():
    methods = {"broken": lambda channels: 1 / 0, "eigen": "eigen"}
    ib.benchmark(methods, M=4, Nt=2, count=3, baselines=False, out="out")
    figures = [path.name for path in Path("out/figures").iterdir()]
    assert figures and not [name for name in figures if "-vs-M" in name or "-vs-Nt" in name]
    assert "broken" not in Path("out/table.tex").read_text("utf-8")
    assert "broken" not in Path("out/report.md").read_text("utf-8").partition("at each point")[2]
    page = Path("out/report.html").read_text("utf-8")
    assert "<p>The objective is gain" in page and '<p class="warning">broken failed' in page
    assert "<p>The rates are high because the SNR is about" in page


@dataclasses.dataclass(frozen=True)
class Needle(ib.Objective):
    """No local search finds the bonus for a first entry of exactly -3."""

    def value(self, H, beams):
        return 1 + 1e-3 * H.abs().square().sum((1, 2)) + ((H[:, 0, 0] + 3).abs() < 1e-9)

    def best_beams(self, H):
        return torch.ones_like(H.mT)


def test_an_ideal_surface_gains_nothing_over_itself_and_no_gap_says_what_it_is_to():
    channels = ib.Channels([[[2.0, 1j], [1.0, 1.0]]], [[[1.0, 1.0]]], objective=Needle())
    board = ib.benchmark({"lucky": lambda c: np.full((1, 2), np.pi)}, channels, baselines=False)
    assert board.results["record"].item() > 0.5
    assert board.results["optimum_continuous"].equals(board.results["optimum"])
    assert "gains over" not in repr(board)
    assert repr(board).splitlines()[1].split()[1:4] == ["lucky", "best", "known"]
