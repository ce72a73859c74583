import numpy as np
import pandas as pd
import pytest
import scipy.stats

import irsbench as ib
from irsbench.leaderboard.measure import Measure, facts_of
from irsbench.leaderboard.report.tables import percent
from irsbench.leaderboard.statistics import summarise


def summary(**gaps):
    common = {"certified": True, "rate_optimum": 10.0, "seconds": 0.1, "stopped": "", "draws": "all"}
    tables = [
        pd.DataFrame({"method": name, "gap": g, "gap_upper": g + 1e-5, "rate": 10 + np.log2(1 - g)} | common)
        for name, g in gaps.items()
    ]
    table = pd.concat(tables).rename_axis("instance").reset_index()
    return summarise(
        table.assign(
            estimate_nmse_db=np.nan,
            probes=np.nan,
            reason="",
            repeat=0,
            point=0,
            status=np.where(table["gap"].isna(), "failed", "ok"),
        ),
        Measure(**facts_of(ib.Gain()), tol=1e-5),
    ).set_index("method")


def test_figures_by_hand():
    row = summary(a=np.array([0, 5e-6, 0.5, np.nan])).loc["a"]
    assert row[["mean_gap", "worst_gap", "optimal_share", "failures"]].tolist() == [0.375, 1, 0.5, 1]
    assert row["p95_gap"] == pytest.approx(0.925)
    assert row[["loss_db", "loss_rate", "rate", "seconds"]].isna().all()  # they would leave an instance out
    row = summary(a=np.array([0, 5e-6, 0.5])).loc["a"]
    assert row[["loss_db", "loss_rate"]].tolist() == pytest.approx([10 * np.log10(2) / 3, 1 / 3])


def test_the_interval_agrees_with_scipys_bootstrap():
    gaps = np.random.default_rng(0).exponential(0.01, 400)
    expected = scipy.stats.bootstrap(
        (gaps,), np.mean, method="percentile", random_state=1
    ).confidence_interval
    assert summary(a=gaps).loc["a", ["ci_low", "ci_high"]].tolist() == pytest.approx(expected, rel=0.02)


def test_ties_are_paired():
    rng = np.random.default_rng(0)
    gaps = rng.uniform(0.01, 0.3, 200)
    table = summary(a=gaps, slightly_worse=gaps + 1e-3, shuffled=rng.permutation(gaps) + 2e-3)
    assert table["tied_with"].tolist() == [(3,), (3,), (1, 2)]


@pytest.mark.parametrize(
    ("gap", "text"),
    [(0, "optimal"), (3e-6, "<0.001%"), (4.321e-5, "0.004%"), (0.0012345, "0.123%"), (1, "100%")],
)
def test_no_digits_below_the_tolerance(gap, text):
    assert percent(gap, 1e-5) == text


def test_intervals_ties_and_p_values_belong_to_their_own_methods():
    board = ib.benchmark(["eigen", "random", "bcd"], M=[4, 6], Nt=2, count=30, baselines=False)
    table = board.summary().set_index("method")
    for name, rows in board.results.groupby("method"):
        gaps = rows["gap"].where(rows["gap"] > 1e-5, 0).to_numpy()
        means = np.random.default_rng(1).choice(gaps, (4000, len(gaps))).mean(1)
        expected = np.quantile(means, [0.025, 0.975])
        assert np.allclose(table.loc[name, ["ci_low", "ci_high"]].tolist(), expected, atol=0.5 * means.std())
    assert table.loc["random", "tied_with"] == ()
    comparison = board.compare("eigen", "random")
    assert (comparison.wins, comparison.p_value) == (60, 1e-4)
