"""The report's figures."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from irsbench.leaderboard.report.drawing import (
    REFERENCE_LOOKS,
    curve,
    distinct_labels,
    line,
    log_axis,
    styles,
)
from irsbench.leaderboard.report.point_plots import COSTS, PROGRESS, TRIVIAL, PointPlots, mean_gaps
from irsbench.leaderboard.report.sweeps import CATEGORIES, Sweep, find_sweeps, runs_along
from irsbench.leaderboard.report.tables import limit_mark, one_method, reference_names
from irsbench.leaderboard.report.words import axis_name, scenario_name
from irsbench.leaderboard.statistics import NMSE, counted_gaps
from irsbench.support.errors import InputError, unknown

CDF = "cdf"
MOST_PROBE_FIGURES = 4
PROBES = "probes"
STEMS = {"rate": "rate", "needed_dbm": "power"}  # of the figures' files, by the column that they draw


class Plots(PointPlots):
    """All of them."""

    def draw(self, x: str | None = None, quantity: str | None = None) -> None:
        """Every figure that the suite has the points for; or only those against `x`, or of one quantity."""
        if self._results.empty or not self._styles:
            return
        if x in (*PROGRESS, CDF):
            self._at_one_point(x, quantity)
            return
        with_gaps = quantity in (None, "gap")
        if x is None and with_gaps:
            self._against_progress("flops")
        if x in (None, PROBES) and with_gaps:
            for point in self._probed_points()[:MOST_PROBE_FIGURES]:
                self._loss_against_probes(point)
            if x and self.captions:
                return
        sweeps = self.sweeps(x)
        if with_gaps:
            for sweep in sweeps:
                self._gap_against(sweep)
        if x is None and with_gaps:
            self._distribution()
            self._draw_progress()
        for sweep in sweeps:
            usual = sweep.name != "scenario" and (sweep.name != "Nt" or self._measure.several_users)
            if quantity == "value" or (quantity is None and (usual or x)):
                self._level_against(sweep)
            if quantity in ("time", *COSTS):
                self._cost_against(sweep, quantity)
            if quantity is None and sweep.name in ("M", "Nt") and self._results["flops"].notna().any():
                self._cost_against(sweep, "flops")
            for name in self._quantities:
                if quantity in (None, name):
                    self._quantity_against(sweep, name)
        if x or quantity:
            return
        if self._view.costs.exist:  # such a run is for a paper
            self._against_progress("iteration", "value")
            self._cdf("value")
        resolutions = set(self._results["bits"]) - {0}
        if (
            len(resolutions) > 1
            and (self._results["surface"] == "ideal").all()
            and self._measure.grows_with_gain
        ):
            self._loss_against_bits()

    def draw_one(self, x: str | None, quantity: str | None) -> None:
        """The figure at one point, or that of the longest run along `x`."""
        if x in (*PROGRESS, CDF):
            self._at_one_point(x, quantity)
        elif x == PROBES and (points := self._probed_points()):
            self._loss_against_probes(points[0])
        elif sweeps := self.sweeps(x) or self.sweeps("M"):
            longest = max(sweeps, key=lambda sweep: len(sweep.places))
            if quantity in self._quantities:
                self._quantity_against(longest, quantity)
            elif quantity in ("time", *COSTS):
                self._cost_against(longest, quantity)
            elif quantity == "gap":
                self._gap_against(longest)
            else:
                self._level_against(longest)
        if not self.captions:
            raise InputError(f"this board has nothing to draw against {x or 'a parameter'}")
        for caption in self.captions.values():
            if (left_out := caption.partition("It leaves out")[2]) != "":
                warnings.warn(f"the figure leaves out{left_out} Use cost=True to compare them", stacklevel=3)

    def sweeps(self, x: str | None) -> list[Sweep]:
        """The runs along `x`, or along anything."""
        sweeps = list(find_sweeps(self._view.settings, x))
        if x is not None and x not in (names := {sweep.name: 0 for sweep in sweeps}):
            raise unknown("axis of this board", x, [*names, *PROGRESS, CDF])
        return [sweep for sweep in sweeps if x in (None, sweep.name)]

    def _at_one_point(self, x: str, quantity: str | None) -> None:
        if quantity not in (None, "gap", "value"):
            raise InputError(f"with x={x}, a figure shows the gap or the value, and not {quantity}")
        if x == CDF:
            self._cdf(quantity)
        else:
            self._against_progress(x, quantity)

    @property
    def _quantities(self) -> list[str]:
        if NMSE in self._points:
            return [*self._measure.quantities, NMSE]
        return list(self._measure.quantities)

    def _probed_points(self) -> list[Sweep]:
        """Of the points that differ only in their budgets, those with the largest; long runs come first."""
        table = self._view.settings
        if not self._results["probes"].any() or "budget" not in table:
            return []
        return [run._replace(places=run.places.iloc[-1:]) for run in runs_along(table, "budget")]

    def _loss_against_probes(self, point: Sweep) -> None:
        """A method that only returns has one mark."""
        rows = self._results[
            (self._results["point"] == point.places.index[0]) & (self._results["repeat"] == 0)
        ]
        timelines = self._view.lines
        lines = timelines[timelines["row"].isin(rows.index) & (timelines["probes"] > 0)]
        caption = f"Mean loss of the latest answer against the probes used so far ({point.title})."
        with self._figure(
            f"loss-vs-probes{point.suffix}", caption, point.title, "Probes used", "Mean loss"
        ) as axes:
            for name, look in self._styles.items():
                own = lines[lines["method"] == name]
                count = (rows["method"] == name).sum()
                if len(own):
                    used = np.unique(own["probes"])
                    spaced = {"markevery": 0.12} if len(used) > 12 else {}
                    line(
                        axes,
                        name,
                        used,
                        self._percent(mean_gaps(used, own, "probes", count)),
                        **look | spaced,
                    )
            log_axis(axes, "x")
            self._gap_axis(axes, "y")

    def _sweep_axis(self, axes: Axes, sweep: Sweep, nudge: float = 0) -> Any:
        """Set the ticks, and give the places on the axis.

        `nudge`, within ±½, keeps the methods' marks apart.
        """
        places = sweep.places.to_numpy()
        if sweep.name in CATEGORIES:
            names = [scenario_name(place) or "default" for place in places]
            if len(names[0]) > 15:  # a variant of a long name shows only what it adds
                names[1:] = [name.replace(f"{names[0]}, ", "with ") for name in names[1:]]
            slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if len(places) > 2 else {}
            axes.set_xticks(range(len(places)), distinct_labels(names, 26), **slant)
            axes.set_xlim(-0.5, len(places) - 0.5)
            return np.arange(len(places)) + 0.7 * nudge
        if sweep.name in ("M", "Nt", "length", "group", "budget") and places.max() >= 8 * places.min():
            log_axis(axes, "x", places)
            return places * (places.max() / places.min()) ** (0.06 * nudge)
        if len(places) <= 8 and (np.diff(places) >= np.ptp(places) / 12).all():
            axes.set_xticks(places)
        return places + 0.06 * nudge * np.ptp(places)

    def _gap_against(self, sweep: Sweep) -> None:
        caption = f"Mean {self._gap} against {_in_words(sweep)}, with 95% confidence intervals."
        if stopped := [
            name for name in self._styles if limit_mark(self._along(sweep, name)["limit_share"].max())
        ]:
            caption += f" At some of these points, a limit of iterations stopped {', '.join(stopped)}."
        stem = f"gap-vs-{sweep.name}{sweep.suffix}"
        style = _joined(sweep)
        with self._figure(stem, caption, sweep.title, axis_name(sweep.name), f"Mean {self._gap}") as axes:
            for place, (name, look) in enumerate(self._styles.items()):
                rows = self._along(sweep, name)
                at = self._sweep_axis(axes, sweep, (place + 0.5) / len(self._styles) - 0.5)
                mean, low, high = (
                    self._percent(rows[column]) for column in ("mean_gap", "ci_low", "ci_high")
                )
                curve(axes, name, at, mean, linestyle=style, **look)
                axes.vlines(at, low, high, look["color"], linewidth=0.7, alpha=0.6)
            self._gap_axis(axes, "y")

    def _quantity_against(self, sweep: Sweep, column: str) -> None:
        label = axis_name("nmse_db") if column == NMSE else column
        caption = f"Mean {label.partition(',')[0]} against {_in_words(sweep)}."
        stem = f"{'nmse' if column == NMSE else f'mean-{column}'}-vs-{sweep.name}{sweep.suffix}"
        with self._figure(stem, caption, sweep.title, axis_name(sweep.name), label) as axes:
            at = self._sweep_axis(axes, sweep)
            for name, look in (self._estimator_styles() if column == NMSE else self._styles).items():
                curve(axes, name, at, self._along(sweep, name)[column], linestyle=_joined(sweep), **look)

    def _estimator_styles(self) -> dict[str, dict[str, Any]]:
        """Few methods have an estimate, so there is room even for those that the other figures leave out."""
        names = self._results.loc[self._results[NMSE].notna(), "method"].unique()
        looks = styles(dict.fromkeys([*self._styles, *names])) | self._styles
        return {name: looks[name] for name in names}

    def _cost_against(self, sweep: Sweep, quantity: str) -> None:
        axis = PROGRESS[quantity]
        words = {"flops": "operations", "latency": "latency", "time": "time"}[quantity]
        caption = f"Mean {words} per instance against {_in_words(sweep)}."
        names = [name for name in self._styles if name != TRIVIAL or self._view.choices.methods]
        if quantity == "time":
            names = self._timed_alike()
            caption += self._left_out()
        stem = f"{quantity}-vs-{sweep.name}{sweep.suffix}"
        with self._figure(stem, caption, sweep.title, axis_name(sweep.name), axis.label) as axes:
            at = self._sweep_axis(axes, sweep)
            for name in (name for name in self._styles if name in names):
                costs = axis.unit * self._along(sweep, name)[axis.column]
                curve(axes, name, at, costs.where(costs > 0), linestyle=_joined(sweep), **self._styles[name])
            log_axis(axes, "y", prefixes=quantity == "flops")

    def _along(self, sweep: Sweep, name: str) -> pd.DataFrame:
        return self._points[self._points["method"] == name].set_index("point").loc[sweep.places.index]

    def _distribution(self) -> None:
        caption = f"The share of instances on which a method's {self._gap} exceeds a given size."
        gaps = counted_gaps(self._results, self._tol)
        sizes = np.geomspace(self._tol, 1, 161)
        with self._figure(
            "gap-distribution", caption, "All points", self._gap.capitalize(), "Instances above it"
        ) as axes:
            for place, (name, look) in enumerate(self._styles.items()):
                ordered = np.sort(gaps[self._results["method"] == name])
                share = 100 * (1 - np.searchsorted(ordered, sizes * (1 - 1e-9), side="right") / len(ordered))
                line(axes, name, 100 * sizes, share, markevery=(3 * place % 24, 24), **look)
            self._gap_axis(axes, "x")
            axes.set_yscale("symlog", linthresh=1, linscale=0.6)
            axes.set_yticks([0, 1, 3, 10, 30, 100], [f"{share}%" for share in (0, 1, 3, 10, 30, 100)])
            axes.set_ylim(-0.15, 130)

    def _level_against(self, sweep: Sweep) -> None:
        """A mean is drawn only where it is over all of the point's instances."""
        rows = self._results[self._results["point"].isin(sweep.places.index)]
        column = self._measure.column
        if rows.empty:
            return

        def means(some: pd.DataFrame, name: str) -> pd.Series:
            return (
                some.groupby("point")[name]
                .agg(lambda levels: levels.mean(skipna=False))
                .reindex(sweep.places.index)
            )

        quantity = self._measure.quantity
        words = quantity.partition(",")[0].lower()
        stem = f"{STEMS.get(column, 'value')}-vs-{sweep.name}{sweep.suffix}"
        caption = f"Mean {words} against {_in_words(sweep)}, beside the references."
        with self._figure(stem, caption, sweep.title, axis_name(sweep.name), quantity) as axes:
            at = self._sweep_axis(axes, sweep)
            names = reference_names(rows)
            references = {suffix: means(one_method(rows), f"{column}_{suffix}") for suffix in names}
            if "bound" in references:
                axes.fill_between(at, references["optimum"], references["bound"], color="0.85", linewidth=0)
            for name, look in self._styles.items():
                curve(
                    axes,
                    name,
                    at,
                    means(rows[rows["method"] == name], column),
                    linestyle=_joined(sweep),
                    **look,
                )
            for suffix, name in names.items():
                curve(axes, name, at, references[suffix], marker="_", **REFERENCE_LOOKS[suffix])

    def _loss_against_bits(self) -> None:
        """As M grows at Nt=1, rounding errors become uniform, and the gain shrinks by sinc²(1 / levels)."""
        rows = one_method(self._results).query("optimum > 0 and bits > 0")
        loss = 10 * np.log10(rows["optimum_continuous"] / rows["optimum"])
        means = loss.groupby([rows["Nt"], rows["M"], rows["bits"]]).mean()
        caption = "What the discrete optimum loses to the continuous one, and the limit for large M at Nt=1."
        with self._figure(
            "loss-vs-bits", caption, "The optimum's loss", axis_name("bits"), "Loss, dB"
        ) as axes:
            bits = np.unique(rows["bits"])
            for ((Nt, M), size), marker in zip(means.groupby(level=[0, 1]), "os^vDPXh", strict=False):
                line(axes, f"M={M}, Nt={Nt}", size.index.get_level_values(2), size, marker=marker, mfc="none")
            line(
                axes,
                "limit, Nt=1",
                bits,
                -20 * np.log10(np.sinc(0.5**bits)),
                marker="_",
                **REFERENCE_LOOKS["optimum"],
            )
            axes.set(xticks=bits, ylim=(0, None))


def _joined(sweep: Sweep) -> str:
    """The style of a line. Categories have nothing between them."""
    return "" if sweep.name in CATEGORIES else "-"


def _in_words(sweep: Sweep) -> str:
    words = axis_name(sweep.name).partition(",")[0] or sweep.name
    start = words[:1].lower() if words[1:2].islower() else words[:1]
    return f"the {start}{words[1:]} ({sweep.title})"
