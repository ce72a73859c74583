"""What the report's figures share: the methods' looks, and an axis of gaps."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes

from irsbench.leaderboard.report.drawing import log_axis, styles
from irsbench.leaderboard.report.tables import all_proved, timed_alike, under_a_ceiling
from irsbench.leaderboard.report.view import MOST_CURVES, View
from irsbench.leaderboard.statistics import counted

Canvas: TypeAlias = Callable[[str, str, str, str], AbstractContextManager[Axes]]
"""From a file's stem, a title and the two axes' labels, to the axes to draw on."""


class GapAxes:
    """Draws a view on a canvas. `captions` then holds each figure's file stem and what it shows."""

    def __init__(self, canvas: Canvas, view: View) -> None:
        results = view.results
        methods = view.methods(MOST_CURVES, spread=True)
        self._canvas = canvas
        self._view = view
        self._tol = view.measure.tol
        self._results = counted(results)
        self._points = view.points
        self._measure = view.measure
        self._ceiling = under_a_ceiling(results)
        self._proved = all_proved(results) and not self._ceiling
        self._gap = "optimality gap" if self._proved else "gap to the best known"
        if self._ceiling:
            self._gap = "loss to the ceiling"
        looks = styles(name for name in results["method"].unique() if name in methods)
        self._styles = {name: looks[name] for name in methods}
        self.captions: dict[str, str] = {}

    def _timed_alike(self) -> list[str]:
        """The methods whose times compare with those of the user's own, or else of the best."""
        own = [name for name in self._view.own if name in self._styles]
        return timed_alike(self._results, [*own, *(name for name in self._styles if name not in own)])

    def _figure(self, stem: str, caption: str, title: str, xlabel: str, ylabel: str) -> Any:
        self.captions[stem] = caption
        return self._canvas(stem, title, xlabel, ylabel)

    def _percent(self, gaps: Any) -> Any:
        return 100 * np.maximum(gaps, self._tol)

    def _gap_axis(self, axes: Axes, which: str) -> None:
        """Gaps within the tolerance sit on the lowest tick, which says so."""
        if self._ceiling:  # losses are large, and none is expected to vanish
            axes.set(**{f"{which}lim": (0, None)})
            (axes.xaxis if which == "x" else axes.yaxis).set_major_formatter("{x:g}%")
            return
        floor = 100 * self._tol
        ticks = [floor, *(10.0**k for k in range(math.ceil(math.log10(3 * floor)), 3))]
        log_axis(axes, which, ticks)
        labels = ["optimal" if self._proved else "none", *(f"{tick:g}%" for tick in ticks[1:])]
        axes.set(**{f"{which}lim": (floor / 1.6, 160), f"{which}ticklabels": labels})
