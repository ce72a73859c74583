"""The estimates of the loss that no method avoids."""

import dataclasses

import pytest
import torch
from bayes_decision import bayes_values
from genie import genie_values
from unavoidable_loss import SUITES

import irsbench as ib
from irsbench.suites.catalogue import PUBLISHED, load_suite, make_suite
from irsbench.suites.unavoidable import unavoidable_losses


def test_exactly_the_suites_that_withhold_the_channels_have_estimates():
    suites = {name: load_suite(name) for name in PUBLISHED}
    withholding = {name for name, suite in suites.items() if not suite.points[0].csi.perfect}
    assert {name for name, suite in suites.items() if unavoidable_losses(suite)} == withholding == set(SUITES)


@pytest.mark.parametrize("change", [{"count": 3}, {"seed": 1}, {"csi": "probes(power_dbm=3)"}])
def test_a_changed_suite_has_none(change):
    assert unavoidable_losses(load_suite("probes", **change)) is None


def test_the_report_calls_it_an_estimate_and_says_what_can_be_won(tmp_path):
    suite = load_suite("probes")
    suite = dataclasses.replace(suite, points=suite.points[3:4])
    board = ib.benchmark("random", suite, baselines=False, out=tmp_path)
    unavoidable = unavoidable_losses(suite)[0]["loss"]
    room = 100 * (board.results["gap"].mean() - unavoidable)
    page = (tmp_path / "report.md").read_text("utf-8")
    assert f"about {unavoidable:.1%} here. That is an estimate, and not a bound" in page
    assert f"up to about {room:.1f} points can be won" in page
    assert "Unavoidable (estimate)" in page


def test_the_genie_loses_nothing_without_noise():
    point = make_suite(
        {"scenario": "rayleigh", "M": 6, "Nt": 1, "bits": 1, "count": 2, "csi": "probes(power_dbm=90)"}
    ).points[0]
    torch.testing.assert_close(genie_values(point), ib.certify(point.channels()).value)


@pytest.mark.slow
@pytest.mark.parametrize("csi", ["pilots(length=40, power_dbm=60)", "noisy(nmse_db=-50)"])
def test_the_bayes_decision_is_near_the_optimum_with_clean_measurements(csi):
    point = make_suite({"scenario": "jiang2021", "M": 9, "Nt": 2, "K": 2, "count": 2, "csi": csi}).points[0]
    assert (bayes_values(point) > 0.995 * ib.certify(point.channels(), time_limit=1).value).all()
