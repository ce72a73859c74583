"""A paper's section on complexity: the cost at one point, where it goes, and how it grows."""

import math
from collections.abc import Container, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from irsbench.counting.costs import KINDS
from irsbench.leaderboard.measure import Measure
from irsbench.leaderboard.report.remarks import Remark
from irsbench.leaderboard.report.sweeps import title_of
from irsbench.leaderboard.report.tables import expected_cost, milliseconds, percent, share, three_digits
from irsbench.leaderboard.statistics import summarise

NOISY_SPREAD = 0.25  # between the two quickest repeats, on the median instance
DIFFERENT = 3.0  # by which two methods' times for one operation differ before the report says so


class CostTables:
    """For results `with_targets`. The `lines` are the `timelines` of the costs."""

    def __init__(
        self,
        results: pd.DataFrame,
        lines: pd.DataFrame,
        measure: Measure,
        settings: pd.DataFrame,
        point: int,
        target: float,
        baselines: Container[str],
    ) -> None:
        self._results = results
        self._measure = measure
        self._settings = settings
        self._point = point
        self._target = target
        self._last = lines.drop_duplicates("row", keep="last").astype({"method": str})
        self._last["point"] = results.loc[self._last["row"], "point"].to_numpy()
        untimed = set(self._last["method"]) - set(self._last.dropna(subset="latency")["method"])
        self._stored = sorted(name for name in untimed if name in baselines)
        self._stated = sorted(untimed.difference(self._stored))
        self._here = self._last[self._last["point"] == point]
        self.exist = not self._here.empty
        self.title = title_of(settings.loc[point].to_dict())

    @cached_property
    def _summary(self) -> pd.DataFrame:
        """The methods that have costs at the point, the cheapest way to the target first."""
        summary = summarise(self._results[self._results["point"] == self._point], self._measure)
        summary = summary[summary["method"].isin(self._here["method"])]
        return summary.sort_values(["flops_to_target", "latency_to_target"], kind="stable")

    def at_point(self) -> pd.DataFrame:
        """A row for each method. The gap is that of all the point's instances, and not only of the sample."""
        goal = f"{100 * self._target:g}%"
        rows = []
        for row in self._summary.itertuples():
            stated = " (stated)" if row.method in self._stated else ""
            cells = {
                "Method": row.method,
                "Mean gap": percent(row.mean_gap, self._measure.tol, "0%"),
                "kflop": three_digits(row.flops / 1000) + stated,
                "Latency, ms": milliseconds(row.latency),
                "ns a flop": three_digits(1e9 * row.latency / row.flops) if row.flops else "",
                f"Reached {goal}": share(row.reached_share),
                f"kflop to {goal}": expected_cost(row.flops_to_target / 1000),
                f"ms to {goal}": expected_cost(1000 * row.latency_to_target),
            }
            rows.append(cells)
        return pd.DataFrame(rows)

    def complexity(self) -> pd.DataFrame:
        """Each kind's share of a method's operations at the point, and their exponents in the sizes."""
        means = self._here.groupby("method")[["flops", *KINDS]].mean().dropna(subset="flops")
        means = means.loc[[name for name in self._summary["method"] if name in means.index]]
        table = pd.DataFrame({"Method": means.index})
        for kind in KINDS:
            shares = means[kind] / means["flops"]
            table[kind.capitalize()] = ["" if math.isnan(part) else f"{part:.0%}" for part in shares]
        for size in self._settings.columns[:3]:
            places = self._run_along(size)
            if len(places) > 1:
                heading = f"Exponent in {size}, {places.min()} to {places.max()}"
                table[heading] = [self._exponent(name, places) for name in means.index]
        return table

    def _run_along(self, size: str) -> pd.Series:
        """That size at the points which differ from the chosen one in it alone."""
        others = self._settings.drop(columns=size).astype(str)
        return self._settings.loc[(others == others.loc[self._point]).all(axis=1), size]

    def _exponent(self, method: str, places: pd.Series) -> str:
        """The slope of a least-squares line, with both axes logarithmic."""
        own = self._last[self._last["method"] == method]
        flops = own.groupby("point")["flops"].mean().reindex(places.index)
        if not (flops > 0).all():
            return ""
        return f"{np.polyfit(np.log(places), np.log(flops), 1)[0] + 0.0:.2f}"

    def remarks(
        self, own: Sequence[str], expected: Sequence[str], uncounted: Mapping[str, str]
    ) -> list[Remark]:
        """What a reader of the costs must know."""
        found = []
        timed = self._last.dropna(subset="latency")
        if len(timed):
            count = timed.groupby(["method", "point"]).size().max()
            text = f"The costs are those of {count} instances at each point, each by itself."
            found.append(Remark(text, False))
        if self._stated:
            text = f"{', '.join(self._stated)}: the operations are stated by the file, and not counted."
            found.append(Remark(text, False))
        if self._stored:
            text = "The stored baselines have their published counts, and no latency on this machine."
            found.append(Remark(text, False))
        if self.exist:
            found += [Remark(text, False) for text in self._implementations(own, expected)]
        for name, reason in uncounted.items():
            if name in set(self._results["method"]):
                lacks = self._last[self._last["method"] == name].groupby("point")["flops"].count() == 0
                where = "" if lacks.all() else f" at {lacks.sum()} of {len(lacks)} points"
                found.append(Remark(f"{name} has no count of operations{where}: {reason}.", True))
        spreads = timed.dropna(subset="spread").groupby("method", sort=False)["spread"].median()
        if noisy := list(spreads.index[spreads > NOISY_SPREAD]):
            text = (
                f"The repeated latencies of {', '.join(noisy)} disagree by more than {NOISY_SPREAD:.0%}. "
                "Measure them again on a quiet machine, with --fresh."
            )
            found.append(Remark(text, True))
        return found

    def _implementations(self, own: Sequence[str], expected: Sequence[str]) -> list[str]:
        means = self._summary.set_index("method")
        sentences = []
        for name in (name for name in own if name in means.index):
            parts = []
            for other in (other for other in expected if other in means.index):
                with np.errstate(divide="ignore", invalid="ignore"):
                    counts = means.loc[name, "flops"] / means.loc[other, "flops"]
                    times = means.loc[name, "latency"] / means.loc[other, "latency"]
                if counts > 0 and max(counts / times, times / counts) > DIFFERENT:
                    parts.append(
                        f"{counts:.2g} times the operations of {other} in {times:.2g} times its latency"
                    )
            if parts:
                sentences.append(
                    f"{name} takes {'; '.join(parts)}. So the implementations differ in speed, and only the "
                    "counts compare the algorithms."
                )
        return sentences
