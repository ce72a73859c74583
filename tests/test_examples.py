import re
from pathlib import Path

import place_surface
import pytest
import train_sum_rate
import train_unrolled
from support import ROOT


def test_training_beats_the_untrained_rounds():
    gaps = train_unrolled.main(steps=40).summary().set_index("method")["mean_gap"]
    assert gaps["learned"] < 0.7 * gaps["untrained"]


def test_the_ascent_ends_where_the_sweep_peaks():
    ascent, sweep = place_surface.main(count=4)
    assert ascent == pytest.approx(sweep, abs=1)


def test_the_readmes_example_runs():
    scope = {"__name__": "readme"}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], scope)
    assert (scope["board"].results["status"] == "ok").all()
    assert Path("results/mine/report.html").exists()


def test_training_for_the_sum_rate_helps():
    gaps = train_sum_rate.main(steps=40, baselines=False).summary().set_index("method")["mean_gap"]
    assert gaps["learned"] < 0.8 * gaps["untrained"]


def test_every_link_in_the_manual_leads_somewhere():
    for page in [ROOT / "README.md", ROOT / "leaderboards/README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r'(?:\]\(|src=")([^)"#]+)', page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
