"""The outcome of a run."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from irsbench.errors import InputError
from irsbench.files.storage import FORMAT, FORMAT_KEY, NumpyArray, load_arrays, save_arrays
from irsbench.leaderboard import results_folder
from irsbench.leaderboard.comparison import Comparison, compare
from irsbench.leaderboard.records import RECORDS
from irsbench.leaderboard.report.markup import as_text
from irsbench.leaderboard.report.tables import ranking, remarks
from irsbench.leaderboard.results import read_csv, write_csv
from irsbench.leaderboard.statistics import summarise, summarise_points
from irsbench.leaderboard.traces import TARGET, load_traces, no_traces, save_traces, seconds_to, timelines


class Leaderboard:
    """`results` has one row per method and instance; `record` names the suite, versions and machine."""

    def __init__(
        self, results: pd.DataFrame, record: dict[str, Any], traces: pd.DataFrame | None = None
    ) -> None:
        self.traces = no_traces() if traces is None else traces
        """The iteration, seconds and value of answers that were yielded, by method, point and instance."""
        self.results, self.record = results, record
        self.records: dict[str, NumpyArray] = {}
        """Answers that beat a best known value, as `save` writes them to records.npz."""

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Leaderboard:
        """What `save` wrote."""
        record = results_folder.read_record(Path(path))
        if "results" not in record:
            raise InputError(f"the run in {path} has not finished; give the same command again to resume it")
        board = cls(
            read_csv(Path(path) / "results.csv", **record["results"]), record, load_traces(Path(path))
        )
        board.records = load_arrays(Path(path) / RECORDS) or {}
        return board

    def summary(self, by_point: bool = False) -> pd.DataFrame:
        """One row per method, ranked by mean gap; with `by_point`, such a ranking for each size."""
        tol = self.record["suite"]["tol"]
        reached = seconds_to(self.results, timelines(self.results, self.traces, tol), TARGET)
        return (summarise_points if by_point else summarise)(
            self.results.assign(seconds_to_target=reached), tol
        )

    def compare(self, first: str, second: str) -> Comparison:
        """The paired difference of two methods' gaps, with its interval, a p-value, and wins, ties and
        losses."""
        return compare(self.results, self.record["suite"]["tol"], first, second)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results, and the report in HTML, Markdown and LaTeX with its figures."""
        from irsbench.leaderboard.report.pages import write_report

        out = Path(path)
        table = {"columns": list(self.results.columns), "rows": len(self.results)}
        record = self.record | {
            FORMAT_KEY: FORMAT,
            "methods": list(self.results["method"].unique()),
            "results": table,
        }
        with results_folder.reserve(out, self.record):
            earlier = results_folder.read_record(out).get("methods", [])
            if dropped := [name for name in earlier if name not in record["methods"]]:
                warnings.warn(f"{out} no longer shows {dropped}; name them again to keep them", stacklevel=2)
            write_csv(self.results, out / "results.csv")
            save_traces(out, self.traces)
            if self.records:
                save_arrays(out / RECORDS, self.records)
            results_folder.write_record(out, record)
            write_report(out, self.results, self.traces, self.summary(), self.summary(by_point=True), record)

    def __repr__(self) -> str:
        table = as_text(ranking(self.summary(), self.results, self.record["suite"]["tol"], brief=True))
        tracebacks = [f"\n{name}: {text}" for name, text in self.record.get("tracebacks", {}).items()]
        return "\n".join([table, *remarks(self.results, self.record), *tracebacks])
