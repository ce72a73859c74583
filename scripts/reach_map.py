"""The picture of the table that `speed.py reach` measures."""

from pathlib import Path

import pandas as pd
import seaborn as sns
from matplotlib.colors import LogNorm

from irsbench.leaderboard.report.drawing import figure


def draw_reach(table: pd.DataFrame, out: Path) -> list[str]:
    """One map for each phase resolution; returns their Markdown."""
    pictures = []
    for bits, rows in table.groupby("bits", sort=False):
        text = rows.drop(columns="bits").set_index("Nt").rename(columns=lambda name: name.removeprefix("M="))
        seconds = text.replace("over 5", "100").apply(pd.to_numeric, errors="coerce")
        name = f"{bits}-bit" if bits else "continuous"
        with figure(
            out / f"reach-{name}", f"Seconds to certify, {name} phases", "Elements M", "Antennas Nt"
        ) as axes:
            labels = seconds.map(
                lambda value: ">5" if value > 5 else "<0.01" if value < 0.01 else f"{value:.2g}"
            )
            look = {"cmap": "rocket_r", "norm": LogNorm(0.003, 100), "cbar": False, "linewidths": 0.5}
            sns.heatmap(seconds, ax=axes, annot=labels, fmt="", annot_kws={"size": 7}, **look)
            axes.tick_params(axis="y", rotation=0)
            axes.grid(False)
            axes.invert_yaxis()
        pictures.append(f"![Reach, {name}](reach-{name}.png)")
    return pictures
