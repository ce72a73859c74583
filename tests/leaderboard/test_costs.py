"""A board with operations and latencies, targets and deadlines."""

import time

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import irsbench as ib
from irsbench.leaderboard.report.labels import is_mathematical
from irsbench.leaderboard.report.markup import as_latex
from irsbench.leaderboard.results import read_csv

SMALL = {"scenario": "rayleigh", "Nt": 2, "count": 6, "baselines": False, "progress": False}
ONE = SMALL | {"M": 4, "Nt": 1}


def optimal(G, h_r, h):
    """For Nt=1. It takes 6 M for the products, M + 1 angles and M differences."""
    return np.angle(h.conj()) - np.angle(h_r.conj() * G[:, 0])


def wasteful(G, h_r, h):
    """The same after two products of M × M terms, each with a poor answer."""
    for _ in range(2):
        np.ones((len(G), len(G))) @ h_r.real
        yield optimal(G, h_r, h) + np.pi * (np.arange(len(G)) % 2)
    yield optimal(G, h_r, h)


def lucky(G, h_r, h):
    answer = optimal(G, h_r, h)
    return answer if h[0].real > 0 else -np.roll(answer, 1)


@pytest.fixture(scope="module")
def board():
    return ib.benchmark([optimal, wasteful, lucky, "random"], **ONE | {"M": [4, 16]}, cost=4)


def at_16(board):
    return board.summary(by_point=True).query("M == 16").set_index("method")


def test_only_the_sample_has_costs(board):
    rows = board.results.query("method == 'optimal' and M == 16")
    assert rows["flops"].tolist() == pytest.approx([8 * 16 + 1] * 4 + [np.nan] * 2, nan_ok=True)
    assert (rows["latency"] > 0).tolist() == [True] * 4 + [False] * 2


def test_a_generator_is_counted_after_each_answer(board):
    steps = board.costs.query("method == 'wasteful' and point == 1 and instance == 0")
    each = 2 * 16 * 16 + 129 + 2 * 16
    assert steps["flops"].tolist() == [each, 2 * each, 2 * each + 129]


def test_the_expected_cost_pays_for_the_runs_that_miss(board):
    rows = board.results.query("method == 'lucky' and M == 16").dropna(subset="flops")
    reached = (rows["gap"] < 1e-3).sum()
    assert 0 < reached < 4
    assert at_16(board).loc["lucky", "reached_share"] == reached / 4
    assert at_16(board).loc["lucky", "flops_to_target"] == pytest.approx(rows["flops"].sum() / reached)
    assert at_16(board).loc["random", "flops_to_target"] == np.inf


def test_a_looser_target_is_reached_sooner(board):
    strict, loose = (board.summary(target=gap).set_index("method") for gap in (None, 0.9999))
    assert loose.loc["wasteful", "flops_to_target"] < strict.loc["wasteful", "flops_to_target"] / 2


def test_the_ratio_of_costs_and_its_sentence(board):
    found = board.compare("wasteful", "optimal", "flops", M=16)
    assert [found.ratio, found.ci_low, found.ci_high] == pytest.approx([(2 * 673 + 129) / 129] * 3)
    assert "M = 16" in str(found)
    assert "11.4 times as many real operations" in str(found)
    assert "no ratio" in str(board.compare("optimal", "random", "flops", M=16))


def test_a_curve_against_the_operations_is_that_of_one_point(board):
    axes = board.plot("flops", methods=["optimal"], M=4, ax=Figure().subplots())
    assert axes.lines[0].get_xdata()[0] == pytest.approx(8 * 4 + 1)


def test_the_cdf_holds_the_rates_of_one_point(board):
    axes = board.plot("cdf", methods=["lucky"], M=4, ax=Figure().subplots())
    assert list(axes.lines[0].get_xdata()) == sorted(
        board.results.query("method == 'lucky' and M == 4")["rate"]
    )


def test_the_convergence_in_the_rate_ends_at_the_mean_rate(board):
    axes = board.plot("iteration", "value", methods=["wasteful"], ax=Figure().subplots())
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(at_16(board).loc["wasteful", "rate"])


def test_no_figure_mixes_throughput_with_latency(board):
    with pytest.warns(UserWarning, match="leaves out random"):
        axes = board.plot("M", "time", ax=Figure().subplots())
    assert {line.get_label() for line in axes.lines} == {"optimal", "wasteful", "lucky"}


@pytest.mark.slow
def test_a_saved_board_has_its_costs_and_their_growth(board, tmp_path):
    board.save(tmp_path)
    pd.testing.assert_frame_equal(ib.Leaderboard.load(tmp_path).summary(), board.summary())
    assert f"| {np.log(129 / 33) / np.log(4):.2f} |" in (tmp_path / "report.md").read_text()
    assert "kflop" in (tmp_path / "table.tex").read_text()
    assert "ms/instance" not in (tmp_path / "ranking.tex").read_text()


def test_merged_runs_keep_their_costs():
    runs = [ib.benchmark(method, **ONE, cost=2) for method in (optimal, wasteful)]
    assert ib.merge(*runs).results["flops"].count() == 4


def test_saved_costs_are_reused(no_report, tmp_path):
    first, second = (ib.benchmark("eigen", **ONE, cost=2, out=tmp_path).results for _ in range(2))
    assert first["latency"].count() == 2
    assert first["latency"].equals(second["latency"])


def test_a_method_with_no_count_still_has_a_latency():
    def hidden(G, h_r, h):
        return np.polyval(h_r.real, h_r.imag)

    with pytest.warns(UserWarning, match="polyval"):
        board = ib.benchmark(hidden, **ONE, cost=2)
    assert board.results[["flops", "latency"]].count().tolist() == [0, 2]
    assert "hidden has no count of operations" in str(board)


def test_waiting_counts_as_latency():
    def sleeper(G, h_r, h):
        time.sleep(0.01)
        return np.zeros(len(G))

    assert ib.benchmark(sleeper, **ONE, cost=1).results["latency"].min() >= 0.01


def test_a_file_may_state_its_counts(tmp_path):
    np.savez(tmp_path / "mine.npz", phases=np.zeros((6, 4)), flops=np.arange(6.0) + 100)
    board = ib.score(tmp_path / "mine.npz", None, **ONE)
    assert board.results["flops"].tolist() == [100, 101, 102, 103, 104, 105]
    assert "(stated)" in str(board)


def test_a_deadline_ranks_the_last_answer_in_time_and_forgives_a_hiccup():
    calls = []

    def late_at_last(G, h_r, h):
        yield optimal(G, h_r, h)
        time.sleep(0.06)
        yield np.zeros(len(G))

    def too_slow(G, h_r, h):
        time.sleep(0.06)
        return optimal(G, h_r, h)

    def hiccup(G, h_r, h):
        calls.append(None)
        time.sleep(0.1 * (len(calls) == 2))
        return optimal(G, h_r, h)

    board = ib.benchmark([late_at_last, too_slow, hiccup], **ONE | {"count": 2}, deadline_ms=50)
    summary = board.summary().set_index("method").loc[["late_at_last", "too_slow", "hiccup"]]
    assert summary["missed_share"].tolist() == [0, 1, 0]
    assert summary["mean_gap"].tolist() == [0, 1, 0]


def test_multistart_yields_as_it_goes():
    traces = ib.benchmark("multistart", **SMALL, M=8).traces.query("instance == 0")
    assert len(traces) > 3
    assert traces["value"].iloc[0] < traces["value"].iloc[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": True, "deadline_ms": 1}, "cuts them short"),
        ({"budget_ms": 1, "deadline_ms": 1}, "not both"),
        ({"cost": -1}, "cost"),
        ({"target": 1}, "such as 0.01 for 1%"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.benchmark(optimal, **ONE, **options)


def test_a_cost_needs_a_run_that_measured_it():
    with pytest.raises(ib.InputError, match="--cost"):
        ib.benchmark([optimal, lucky], **ONE).compare("optimal", "lucky", "flops")


@pytest.mark.parametrize("label", [r"Proposed, $N_t = 4$", r"$\alpha^{2}$ and $\mathbf{W}_k$"])
def test_simple_mathematics_stays_mathematics(label):
    assert label in as_latex(pd.DataFrame({"Method": [label]}))


@pytest.mark.parametrize(
    "label", [r"$\input{secret}$", "$5 or $6", "$x_$", "$a_b_c$", "${$", "$x$ \\y", "$%$"]
)
def test_any_other_label_stays_text(label):
    assert not is_mathematical(label)


def test_a_method_that_fails_in_the_sample_has_no_mean_cost():
    def fragile(G, h_r, h):
        return optimal(G, h_r, h) if h[0].real > 0 else None

    board = ib.benchmark(fragile, **ONE, cost=6)
    assert 0 < board.results["flops"].count() < 6
    assert board.summary()[["flops", "latency"]].isna().all(axis=None)
    assert "(stated)" not in str(board)


@pytest.mark.parametrize("name", ["latency", "physics"])
def test_a_board_of_format_4_keeps_a_quantity_with_the_name_of_a_newer_column(board, tmp_path, name):
    newer = ["physics", "counterpart", "knowledge", "flops", "latency"]
    stored = board.results.drop(columns=newer).assign(**{name: 7.0})
    stored.to_csv(tmp_path / "results.csv", index=False)
    results = read_csv(tmp_path / "results.csv", list(stored.columns), len(stored))
    opened = ib.Leaderboard(results, board.record | {"quantities": [name]})
    assert opened.summary()[f"own_{name}"].tolist() == [7] * 4
