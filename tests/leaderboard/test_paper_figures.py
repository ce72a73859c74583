"""A figure on the user's own axes, and the table for a paper."""

import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import irsbench as ib


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IRSBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        sweep = {"power_dbm": [0, 10, 20]}
        return ib.benchmark(["bcd", "eigen", "random"], M=[4, 6], Nt=2, count=3, sweep=sweep, baselines=False)


def test_a_figure_shows_the_chosen_methods_means(board):
    axes = Figure().subplots()
    board.plot("power_dbm", methods=["random", "bcd"], labels={"bcd": "Proposed $x$"}, ax=axes, M=6)
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert [label.replace("\\", "") for label in legend] == ["random", "Proposed $x$", "optimum", "no IRS"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Transmit power, dBm", "Rate, bit/s/Hz")
    means = board.results.query("method == 'random' and M == 6").groupby("point")["rate"].mean()
    assert np.allclose(axes.lines[0].get_ydata(), means)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"x": "K"}, "axis of this board"),
        ({"methods": ["sdr"]}, "method on this board"),
        ({"M": 5}, "value of M"),
        ({"quantity": "speed"}, "quantity"),
    ],
)
def test_what_the_board_lacks_is_named(board, choices, message):
    with pytest.raises(ib.InputError, match=message):
        board.plot(ax=Figure().subplots(), **choices)


@pytest.mark.slow
def test_the_report_takes_the_same_choices_and_keeps_all_the_results(board, cli):
    board.save("saved", x="M", quantity="gap", methods=["eigen"])
    choices = "--methods bcd random --label bcd=Ours --x power_dbm --quantity value --columns Ours optimum"
    cli("report", "saved", "--out", "out", *choices.split())
    rows = [
        line.removesuffix(" \\\\").split(" & ") for line in Path("out/table.tex").read_text().splitlines()
    ]
    body = [row for row in rows if row[0].isdigit()]
    means = board.results.query("method == 'bcd'").groupby("point")["rate"].mean()
    assert {len(row) for row in body} == {4}
    assert sorted(row[2] for row in body) == sorted(f"{mean:.2f}" for mean in means)
    assert all(path.name.startswith("rate-vs-power_dbm") for path in Path("out/figures").iterdir())
    assert len(ib.Leaderboard.load("out").results) == len(board.results)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [{}, {"objective": "sum-rate", "K": 1, "time_limit": 0}])
def test_one_instance_of_one_element_with_one_method(problem):
    with warnings.catch_warnings(action="error"):
        board = ib.benchmark("joint-cg", M=1, Nt=1, count=1, baselines=False, out="out", **problem)
    assert board.summary()["ci_low"].isna().all()  # one draw has no interval
    assert Path("out/figures/gap-distribution.png").exists()


def test_a_weighted_rate_is_called_so():
    board = ib.benchmark("random", scenario="guo2020", M=2, Nt=2, K=2, count=1, time_limit=0, baselines=False)
    assert "Weighted sum rate" in repr(board)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_default_table_is_no_wider_than_an_ieee_column(board):
    labels = {name: f"Supercalifragilistic {name}" for name in ("bcd", "eigen", "random")}
    board.save("out", labels=labels, x="iteration")
    preamble = r"\documentclass{article}\usepackage{booktabs,times}\setlength{\textwidth}{252pt}"
    Path("a.tex").write_text(preamble + r"\begin{document}\noindent\input{out/table}\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "a"], stdin=subprocess.DEVNULL, check=True)
    assert "Overfull" not in Path("a.log").read_text("latin-1")
