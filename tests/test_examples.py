import active_surface
import letter
import mimo_users
import numpy as np
import place_surface
import pytest
import sensing
import train_pilots
import train_sum_rate
import train_unrolled
import two_surfaces

import irsbench as ib


@pytest.mark.slow
def test_training_beats_the_untrained_rounds():
    gaps = train_unrolled.main(steps=40).summary().set_index("method")["mean_gap"]
    assert gaps["learned"] < 0.7 * gaps["untrained"]


def test_the_ascent_ends_where_the_sweep_peaks():
    ascent, sweep = place_surface.main(count=4)
    assert ascent == pytest.approx(sweep, abs=1)


@pytest.mark.slow
def test_training_for_the_sum_rate_helps():
    gaps = train_sum_rate.main(steps=40, baselines=False).summary().set_index("method")["mean_gap"]
    assert gaps["learned"] < 0.8 * gaps["untrained"]


@pytest.mark.slow
def test_a_short_training_on_pilots_beats_estimating_and_then_optimising():
    model, untrained = (train_pilots.train(steps, lengths=(30,)) for steps in (30, 0))
    shown, truth = next(ib.training_batches(**train_pilots.PROBLEM, csi=ib.Pilots(30), size=200, seed=50))
    learned, before = (ib.value(truth, *network(shown)).mean() for network in (model, untrained))
    assert learned > before + 0.2 and learned > 1.2 * 3.698


@pytest.mark.slow
def test_a_better_radar_costs_the_users_rate():
    rows = sensing.main(count=1).results.query("method == 'multistart'")
    assert (rows["radar_snr_db"].to_numpy() > [-10.01, -5.01, -0.01, 4.99]).all()
    assert rows["value"].iloc[0] > rows["value"].iloc[-1] and (rows["value"] <= rows["bound"]).all()


@pytest.mark.slow
def test_an_active_surface_uses_its_whole_budget():
    rows = active_surface.main(count=1).results.query("method == 'multistart'")
    assert rows["surface_mw"].tolist() == pytest.approx([10, 10**1.5, 100], rel=1e-3)
    assert rows["value"].is_monotonic_increasing


@pytest.mark.slow
def test_one_user_with_several_antennas_has_the_capacity_and_more_streams_help():
    channels = ib.get_scenario("rayleigh").sample(4, 3, 2, K=2, objective=mimo_users.MimoUsers())
    capacity = ib.value(channels.posed(ib.Capacity()), [0.0] * 4)
    assert ib.value(channels, [0.0] * 4).tolist() == pytest.approx(capacity.tolist(), rel=1e-5)
    one, two = mimo_users.main(count=1).results.groupby("point")["optimum"].first()
    assert two > one


def test_two_surfaces_in_series_have_the_three_paths_and_the_direct_link():
    links = {"G": [[2.0], [3.0]], "h_r": [5.0, 7.0], "h": [1.0]}
    channels = ib.Channels(**links, surface=two_surfaces.TwoInSeries(0.5))
    assert ib.gain(channels, [0.0, np.pi]).item() == pytest.approx((2 * 5 - 3 * 7 - 2 * 0.5 * 7 + 1) ** 2)


def test_the_letter_s_heuristic_is_near_the_optimum_and_has_a_count():
    board = ib.benchmark(letter.proposed, M=16, count=20, baselines=False, cost=1, progress=False)
    assert board.summary()["mean_gap"][0] < 0.02
    assert 10_000 < board.summary()["flops"][0] < 30_000
