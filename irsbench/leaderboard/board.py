"""The outcome of a run."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import torch
from torch import Tensor

from irsbench.files.storage import FORMAT, FORMAT_KEY, NumpyArray, load_arrays, save_arrays
from irsbench.leaderboard import results_folder
from irsbench.leaderboard.comparison import Comparison, CostRatio
from irsbench.leaderboard.costs import load_costs, no_costs, save_costs
from irsbench.leaderboard.kept_answers import ANSWERS, answer_of
from irsbench.leaderboard.measure import FACTS, LATER_FACTS, Measure, facts_of
from irsbench.leaderboard.records import RECORDS
from irsbench.leaderboard.report.choices import Choices
from irsbench.leaderboard.report.view import View
from irsbench.leaderboard.results import column_of, read_csv, write_csv
from irsbench.leaderboard.traces import load_traces, no_traces, save_traces
from irsbench.problem.objectives.names import OBJECTIVES
from irsbench.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Leaderboard:
    """The outcome of `benchmark`, `score` or `merge`. Printing it shows the ranking.

    Attributes:
        results: a pandas table with a row for each method and instance.
        traces: the iteration, the seconds and the value of the answers that were yielded.
        costs: the operations and the latency until each answer, if the run had `cost`.
        record: the suite, the objective, the versions and the machine.

    Example:
        >>> board = ib.benchmark(["bcd", "random"], M=[4, 8], count=5, baselines=False)
        >>> board.summary()["method"].tolist()
        ['bcd', 'random']
    """

    def __init__(
        self, results: pd.DataFrame, record: dict[str, Any], traces: pd.DataFrame | None = None
    ) -> None:
        self.traces = no_traces() if traces is None else traces
        self.costs = no_costs()
        self.results = results
        self.record = record
        self.records: dict[str, NumpyArray] = {}
        """Answers that beat a best known value, as `save` writes them to records.npz."""
        self.kept: dict[str, NumpyArray] = {}
        """Every answer if the run kept them, as `save` writes them to answers.npz."""

    @property
    def measure(self) -> Measure:
        """The objective's name, unit and direction, and the tolerance. Formats 1 and 2 kept only a name."""
        known = OBJECTIVES.get(self.results["objective"].iloc[0])
        facts = (facts_of(known()) if known else {}) | self.record.get("objective", {})
        return Measure(
            **{name: facts[name] for name in (*FACTS, *LATER_FACTS) if name in facts},
            tol=self.record["suite"]["tol"],
            quantities=tuple(map(column_of, self.record.get("quantities", ()))),
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Leaderboard:
        """Read what `save` wrote. It runs no code, and does not need the objective's class.

        Args:
            path: the directory.

        Raises:
            InputError: if it holds no finished run.
        """
        folder = Path(path)
        description = results_folder.read_description(folder)
        if "results" not in description:
            raise InputError(f"the run in {path} has not finished; give the same command again to resume it")
        results_folder.warn_of_wrong_statistics(folder)
        board = cls(
            read_csv(folder / "results.csv", **description["results"]), description, load_traces(folder)
        )
        board.costs = load_costs(folder)
        board.records = load_arrays(folder / RECORDS) or {}
        board.kept = (load_arrays(folder / ANSWERS) if description.get("answers") else None) or {}
        return board

    def answers(self, method: str, point: int = 0, repeat: int = 0) -> tuple[Tensor, Tensor]:
        """A method's coefficients (n, M) and beams (n, Nt, K), as `ib.value` takes them.

        They are NaN where it failed. Phase shifts alone come with the beams that they were scored with.

        Args:
            method: its name.
            point, repeat: as in the columns of `results`.

        Raises:
            InputError: if the run did not have `keep_answers=True`.
        """
        coefficients, beams = map(torch.tensor, answer_of(self.kept, method, point, repeat))
        return coefficients, beams

    def summary(self, by_point: bool = False, target: float | None = None) -> pd.DataFrame:
        """The ranking as a pandas table, with a row for each method. Gaps are shares, and not percentages.

        Args:
            by_point: give such a ranking for each point.
            target: the gap that counts as reached, if it is not that of the run.
        """
        view = self._view(Choices(target=target))
        return view.points if by_point else view.summary

    def compare(
        self, first: str, second: str, quantity: str = "gap", *, target: float | None = None, **at: Any
    ) -> Comparison | CostRatio:
        """Compare two methods on the same channels.

        Args:
            first, second: their names.
            quantity: `gap`; or `flops` or `latency`, for the expected cost of reaching the target.
            target: the gap that counts as reached, if it is not that of the run.
            at: settings such as `M=64`. By default all the points count.

        Returns:
            For the gap, the difference of the means with its 95% interval, a p-value, and the wins, ties and
            losses. For a cost, the `ratio` of the first's to the second's, with `ci_low` and `ci_high`.
            Printing either gives a sentence.

        Raises:
            InputError: if the board does not have both methods, or that cost of them.
        """
        return self._view(Choices(target=target, at=at)).compare(first, second, quantity)

    def plot(
        self,
        x: str | None = None,
        quantity: str | None = None,
        *,
        methods: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
        **at: Any,
    ) -> Axes:
        """Draw one figure with seaborn.

        Args:
            x: a size or a parameter that was swept, such as `M` or `power_dbm`. By default it is the one with
                the most values. At one point it may also be `flops`, `latency`, `time`, `iteration` or
                `probes`, for the convergence; or `cdf`, for the distribution.
            quantity: `value`, beside the references; `gap`; `flops`; `latency`; `time`, in ms an instance;
                `estimate_nmse_db`; or one of the objective's `quantities`. The default is the gap for the
                convergence, and else the value.
            methods: those to draw, in the legend's order. By default there are at most eight.
            labels: other names for the methods, as {name: label}.
            ax: your own Matplotlib axes; by default the current ones.
            at: the other settings, such as `Nt=4`. By default a figure takes the longest run along `x`, or
                the largest point.

        Returns:
            The axes.

        Raises:
            InputError: for a method, an axis or a setting that the board does not have.

        Example:
            >>> from matplotlib.figure import Figure
            >>> board = ib.benchmark(["bcd"], M=[4, 8], count=5, baselines=False)
            >>> board.plot("M", labels={"bcd": "Proposed"}, ax=Figure().subplots()).get_ylabel()
            'Rate, bit/s/Hz'
        """
        from irsbench.leaderboard.report.drawing import own_axes
        from irsbench.leaderboard.report.plots import Plots

        view = self._view(Choices(methods, labels, x, quantity, at=at))
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.gca()
        Plots(lambda _, *names: own_axes(ax, *names), view).draw_one(x, quantity)
        return ax

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        methods: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        x: str | None = None,
        quantity: str | None = None,
        columns: Sequence[str] | None = None,
        target: float | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the results, and the report in HTML, Markdown and LaTeX with its figures.

        Args:
            path: a directory.
            methods, labels, x, quantity: what the report shows, as in `plot`. The results are saved whole.
            columns: those of `table.tex`: methods, and any of `optimum`, `bound`, `ideal` and `no-irs`.
            target: the gap that counts as reached, if it is not that of the run.
            at: settings such as {"M": 64}, to which the figures keep.

        Raises:
            InputError: if the directory holds another suite, or another run is using it.
        """
        from irsbench.leaderboard.report.pages import write_report

        view = self._view(Choices(methods, labels, x, quantity, columns, target, at))
        out = Path(path)
        description = self.record | {
            FORMAT_KEY: FORMAT,
            "reported_with": results_folder.versions(),
            "answers": bool(self.kept),
            "methods": list(self.results["method"].unique()),
            "results": {"columns": list(self.results.columns), "rows": len(self.results)},
        }
        with results_folder.reserve(out, self.record):
            earlier = results_folder.read_description(out).get("methods", [])
            if dropped := [name for name in earlier if name not in description["methods"]]:
                warnings.warn(f"{out} no longer shows {dropped}; name them again to keep them", stacklevel=2)
            write_csv(self.results, out / "results.csv")
            save_traces(out, self.traces)
            save_costs(out, self.costs)
            if self.records:
                save_arrays(out / RECORDS, self.records)
            if self.kept:
                save_arrays(out / ANSWERS, self.kept)
            results_folder.write_description(out, description)
            write_report(out, view, description)

    def _view(self, choices: Choices) -> View:
        return View(self.results, self.traces, self.costs, self.measure, self.record, choices)

    def __repr__(self) -> str:
        return self._view(Choices()).as_text()
