"""The script's parts work. No test looks at a time."""

from pathlib import Path

import pandas as pd
import speed
import timing
from reach_map import draw_reach


def test_a_row_of_the_table():
    row = timing.batch_row(timing.sample(6, 2, 3).with_bits(1))
    assert {"exact", "grams", "connected", "operations"} <= speed.SECTIONS.keys()
    assert (row["bits"], row["certified"]) == (1, "3 of 3")


def test_the_reach_map_is_drawn():
    table = pd.DataFrame(
        {"bits": ["", "", "1"], "Nt": ["1", "2", "1"], "M=16": ["0.002", "over 5", "1.5"], "M=32": ""}
    )
    assert len(draw_reach(table, Path())) == 2
    assert Path("reach-1-bit.png").exists()
