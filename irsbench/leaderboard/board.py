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
from irsbench.leaderboard.comparison import Comparison, compare
from irsbench.leaderboard.kept_answers import ANSWERS, answer_of
from irsbench.leaderboard.measure import FACTS, LATER_FACTS, Measure, facts_of
from irsbench.leaderboard.records import RECORDS
from irsbench.leaderboard.report.choices import Choices
from irsbench.leaderboard.report.markup import as_text
from irsbench.leaderboard.report.remarks import remarks
from irsbench.leaderboard.report.tables import ranking
from irsbench.leaderboard.results import read_csv, write_csv
from irsbench.leaderboard.statistics import summarise, summarise_points
from irsbench.leaderboard.traces import load_traces, no_traces, save_traces, timelines, with_seconds_to_target
from irsbench.problem.objectives.names import OBJECTIVES
from irsbench.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from irsbench.leaderboard.report.view import View


class Leaderboard:
    """The outcome of `benchmark`, `score` or `merge`. Printing it shows the ranking.

    Attributes:
        results: a pandas table with a row for each method and instance.
        traces: the iteration, the seconds and the value of the answers that were yielded.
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
            quantities=tuple(self.record.get("quantities", ())),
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

    def summary(self, by_point: bool = False) -> pd.DataFrame:
        """The ranking as a pandas table, with a row for each method. Gaps are shares, and not percentages.

        Args:
            by_point: give such a ranking for each point.
        """
        results = with_seconds_to_target(self.results, timelines(self.results, self.traces, self.measure))
        return (summarise_points if by_point else summarise)(results, self.measure)

    def compare(self, first: str, second: str) -> Comparison:
        """Compare two methods on the same channels.

        Args:
            first, second: their names.

        Returns:
            The difference of their mean gaps with its 95% interval, a p-value, and the wins, ties and losses.

        Raises:
            InputError: if the board does not have both methods.
        """
        return compare(self.results, self.measure.tol, first, second)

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
            x: a size or a parameter that was swept, such as `M` or `power_dbm`; or `iteration`, `time` or
                `probes`, for the convergence of the gap. By default it is the one with the most values.
            quantity: `value` (the default), beside the references; `gap`; `time`, in ms an instance;
                `estimate_nmse_db`; or one of the objective's `quantities`.
            methods: those to draw, in the legend's order. By default there are at most eight.
            labels: other names for the methods, as {name: label}.
            ax: your own Matplotlib axes; by default the current ones.
            at: the other settings, such as `Nt=4`, if the board has several runs along `x`.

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

        view = self._view(Choices(methods, labels, x, quantity))
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.gca()
        view.plots(lambda _, *names: own_axes(ax, *names)).draw_one(view.lines, x, quantity, at)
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
    ) -> None:
        """Write the results, and the report in HTML, Markdown and LaTeX with its figures.

        Args:
            path: a directory.
            methods, labels, x, quantity: what the report shows, as in `plot`. The results are saved whole.
            columns: those of `table.tex`: methods, and any of `optimum`, `bound`, `ideal` and `no-irs`.

        Raises:
            InputError: if the directory holds another suite, or another run is using it.
        """
        from irsbench.leaderboard.report.pages import write_report

        choices = Choices(methods, labels, x, quantity, columns)
        choices.check(self.results, self.measure.quantities)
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
            if self.records:
                save_arrays(out / RECORDS, self.records)
            if self.kept:
                save_arrays(out / ANSWERS, self.kept)
            results_folder.write_description(out, description)
            write_report(out, self._view(choices), description)

    def _view(self, choices: Choices) -> View:
        from irsbench.leaderboard.report.view import View

        return View(self.results, self.traces, self.measure, self.record, choices)

    def __repr__(self) -> str:
        table = as_text(ranking(self.summary(), self.results, self.measure, brief=True))
        tracebacks = [f"\n{name}: {text}" for name, text in self.record.get("tracebacks", {}).items()]
        sentences = [remark.text for remark in remarks(self.results, self.record)]
        return "\n".join([table, *sentences, *tracebacks])
