"""The report's figures."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from irsbench.leaderboard.report.drawing import NO_IRS, OPTIMUM, figure, line, log_axis, shorten, styles
from irsbench.leaderboard.statistics import counted_gaps

DIMENSIONS = ["scenario", "M", "Nt", "bits"]
AXIS_NAMES = {"M": "Reflecting elements M", "Nt": "Antennas Nt", "scenario": "", "bits": "Bits per element"}
GAP = "Mean optimality gap"
MOST_SWEEPS = 3


class Plots:
    """Draws into `folder`. `captions` then holds each figure's file stem and what it shows."""

    def __init__(
        self, folder: Path, results: pd.DataFrame, summary: pd.DataFrame, points: pd.DataFrame, tol: float
    ) -> None:
        self._folder, self._tol = folder, tol
        self._results, self._summary, self._points = results, summary, points
        self._styles = styles(results["method"].unique())
        self._styles = {name: self._styles[name] for name in summary["method"]}
        self.captions: dict[str, str] = {}

    def draw(self) -> None:
        """Every figure that the suite has the points for."""
        for x in ("M", "Nt", "scenario"):
            for suffix, title, points in self._sweeps(x):
                self._gap_against(x, suffix, title, points)
        self._distribution()
        self._gap_against_time()
        for suffix, title, points in self._sweeps("M"):
            self._rate_against_size(suffix, title, points)
        if self._results["bits"].any():
            self._loss_against_bits()

    def _figure(self, stem: str, caption: str, title: str, xlabel: str, ylabel: str) -> Any:
        self.captions[stem] = caption
        return figure(self._folder / stem, title, xlabel, ylabel)

    def _sweeps(self, x: str) -> Iterator[tuple[str, str, pd.DataFrame]]:
        """The longest runs of points that differ in `x` alone. A size that is not swept gets one point."""
        others = [name for name in DIMENSIONS if name != x]
        groups = sorted(self._points.groupby(others, sort=False), key=lambda group: -group[1][x].nunique())
        swept = [group for group in groups if group[1][x].nunique() > 1][:MOST_SWEEPS]
        if not swept and x != "scenario" and self._points["scenario"].nunique() == 1:
            swept = groups[:1]
        for number, (values, points) in enumerate(swept, 1):
            fixed = (f"{k}={v}".removeprefix("scenario=") for k, v in zip(others, values, strict=True) if v)
            yield f"-{number}" if number > 1 else "", ", ".join(fixed), points

    def _percent(self, gaps: Any) -> Any:
        return 100 * np.maximum(gaps, self._tol)

    def _gap_axis(self, axes: Axes, which: str) -> None:
        """Gaps within the tolerance sit on the lowest tick, which reads `optimal`."""
        floor = 100 * self._tol
        ticks = [floor, *(10.0**k for k in range(math.ceil(math.log10(3 * floor)), 3))]
        log_axis(axes, which, ticks)
        labels = ["optimal", *(f"{tick:g}%" for tick in ticks[1:])]
        axes.set(**{f"{which}lim": (floor / 1.6, 160), f"{which}ticklabels": labels})

    def _gap_against(self, x: str, suffix: str, title: str, points: pd.DataFrame) -> None:
        stem, sized = f"gap-vs-{x}{suffix}", x != "scenario"
        caption = f"Mean gap against {x} ({title}), with 95% confidence intervals."
        spread = (points[x].max() / points[x].min()) ** 0.06 if sized else 1
        with self._figure(stem, caption, title, AXIS_NAMES[x], GAP) as axes:
            for place, (name, look) in enumerate(self._styles.items()):
                rows = points[points["method"] == name].sort_values(x if sized else "point")
                nudge = (place + 0.5) / len(self._styles) - 0.5  # keeps the intervals apart
                at = rows[x] * spread**nudge if sized else np.arange(len(rows)) + 0.7 * nudge
                widened = rows["ci_high"] + rows["mean_gap_upper"] - rows["mean_gap"]
                mean, low, high = map(self._percent, (rows["mean_gap"], rows["ci_low"], widened))
                line(axes, name, at, mean, linestyle="-" if sized else "", **look)
                axes.vlines(at, low, high, look["color"], linewidth=0.7, alpha=0.6)
            if sized:
                log_axis(axes, "x", points[x])
            else:
                axes.set_xticks(range(len(rows)), [shorten(s, 18) for s in rows[x]], rotation=25, ha="right")
            self._gap_axis(axes, "y")

    def _distribution(self) -> None:
        caption = "The share of instances on which a method's gap exceeds a given size."
        gaps = counted_gaps(self._results, self._tol).groupby(self._results["method"])
        sizes = np.geomspace(self._tol, 1, 161)
        with self._figure(
            "gap-distribution", caption, "All points", "Optimality gap", "Instances with a larger gap"
        ) as axes:
            for place, (name, look) in enumerate(self._styles.items()):
                ordered = np.sort(gaps.get_group(name))
                share = 100 * (1 - np.searchsorted(ordered, sizes * (1 - 1e-9), side="right") / len(ordered))
                line(axes, name, 100 * sizes, share, markevery=(3 * place % 24, 24), **look)
            self._gap_axis(axes, "x")
            axes.set_yscale("symlog", linthresh=1, linscale=0.6)
            axes.set_yticks([0, 1, 3, 10, 30, 100], [f"{share}%" for share in (0, 1, 3, 10, 30, 100)])
            axes.set_ylim(-0.15, 130)

    def _gap_against_time(self) -> None:
        timed = self._summary[self._summary["seconds"] > 0]
        if timed.empty:
            return
        caption = "Mean gap against mean time per instance. Lower and further left is better."
        with self._figure("gap-vs-time", caption, "All points", "Time per instance, ms", GAP) as axes:
            for row in timed.itertuples():
                look = self._styles[row.method] | {"markersize": 7, "linestyle": ""}
                line(axes, row.method, 1000 * row.seconds, self._percent(row.mean_gap), **look)
            log_axis(axes, "x")
            decades = np.log10(1000 * timed["seconds"])
            axes.set_xlim(10 ** np.floor(decades.min() - 0.1), 10 ** np.ceil(decades.max() + 0.1))
            self._gap_axis(axes, "y")

    def _rate_against_size(self, suffix: str, title: str, points: pd.DataFrame) -> None:
        rows = self._results[self._results["point"].isin(points["point"])]
        caption = f"Mean rate against M ({title}), between the optimum and no surface."
        with self._figure(f"rate-vs-M{suffix}", caption, title, AXIS_NAMES["M"], "Rate, bit/s/Hz") as axes:
            means = rows.groupby("M")[["rate_optimum", "rate_no_irs"]].mean()
            line(axes, "optimum", means.index, means["rate_optimum"], marker="_", **OPTIMUM)
            for name, look in self._styles.items():
                rates = (
                    rows[rows["method"] == name]
                    .groupby("M")["rate"]
                    .agg(lambda rates: rates.mean(skipna=False))
                )
                line(axes, name, rates.index, rates, **look)
            line(axes, "no IRS", means.index, means["rate_no_irs"], marker="_", **NO_IRS)
            log_axis(axes, "x", means.index)

    def _loss_against_bits(self) -> None:
        """As M grows at Nt=1, rounding errors become uniform, and the gain shrinks by sinc²(1 / levels)."""
        rows = self._results[
            (self._results["method"] == self._summary["method"][0]) & (self._results["optimum"] > 0)
        ]
        loss = 10 * np.log10(rows["optimum_continuous"] / rows["optimum"])
        means = loss.groupby([rows["Nt"], rows["M"], rows["bits"]]).mean()
        caption = "What the discrete optimum loses to the continuous one, and the limit for large M at Nt=1."
        with self._figure(
            "loss-vs-bits", caption, "The optimum's loss", AXIS_NAMES["bits"], "Loss, dB"
        ) as axes:
            bits = np.unique(rows["bits"])
            for ((Nt, M), size), marker in zip(means.groupby(level=[0, 1]), "os^vDPXh", strict=False):
                line(axes, f"M={M}, Nt={Nt}", size.index.get_level_values(2), size, marker=marker, mfc="none")
            line(axes, "limit, Nt=1", bits, -20 * np.log10(np.sinc(0.5**bits)), marker="_", **OPTIMUM)
            axes.set(xticks=bits, ylim=(0, None))
