import place_surface
import pytest
import train_pilots
import train_sum_rate
import train_unrolled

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
