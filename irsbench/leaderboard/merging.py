"""Several runs of one suite as one board."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from irsbench.errors import InputError
from irsbench.leaderboard.board import Leaderboard
from irsbench.leaderboard.results import gap_columns, merits, objective_of

PLACE = ["point", "instance"]


def merge(boards: Mapping[str, Leaderboard]) -> Leaderboard:
    """The boards, by their folders' names. A method with the same values in two of them is shown once, and
    two that only share a name are told apart.
    """
    (title, merged), *others = boards.items()
    for name, board in others:
        ours, theirs = merged.record, board.record
        if ours["suite"]["key"] != theirs["suite"]["key"]:
            suites = f"{title} ({ours['suite']['name']}) and {name} ({theirs['suite']['name']})"
            raise InputError(f"{suites} hold different instances, so they cannot be merged")
        if ours.get("budget_ms") != theirs.get("budget_ms"):
            raise InputError(f"{title} and {name} were run under different budgets, so they cannot be merged")
        merged = _joined(merged, board, name)
    return merged


def _joined(first: Leaderboard, second: Leaderboard, title: str) -> Leaderboard:
    names, taken = {}, set(first.results["method"])
    for name, rows in second.results.groupby("method", sort=False):
        ours = first.results.loc[first.results["method"] == name, "value"]
        if name not in taken:
            names[name] = name
        elif not np.allclose(ours, rows["value"], rtol=1e-9, atol=0, equal_nan=True):
            names[name] = f"{name} ({title})"

    def added(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
        theirs = theirs[theirs["method"].isin(names)]
        return pd.concat([ours, theirs.assign(method=theirs["method"].map(names))], ignore_index=True)

    references = _best_references(first.results, second.results, first.record["suite"]["tol"])
    results = added(first.results, second.results).sort_values("point", kind="stable", ignore_index=True)
    results[references.columns] = results[PLACE].join(references, on=PLACE)[references.columns]
    numbers = (results[name].to_numpy() for name in ("value", "optimum", "bound", "certified"))
    results = results.assign(**gap_columns(objective_of(results), *numbers))
    results.loc[(results["status"] == "infeasible") & np.isfinite(results["optimum"]), "status"] = "failed"
    board = Leaderboard(
        results, _joined_record(first.record, second.record, names), added(first.traces, second.traces)
    )
    board.records = _best_records(first, second)
    return board


def _best_references(first: pd.DataFrame, second: pd.DataFrame, tol: float) -> pd.DataFrame:
    """For each instance, the better point and the tighter bound. They can differ where it is open."""
    kind = objective_of(first)
    ours, theirs = (table.drop_duplicates(PLACE).set_index(PLACE) for table in (first, second))
    columns = [ours[["draws"]]]
    for name, sign in (("optimum", 1), ("bound", -1)):
        better = sign * np.subtract(*merits(kind, theirs[name], ours[name])) > 0
        names = [name, f"{kind.column}_{name}"]
        columns.append(ours[names].mask(np.column_stack([better, better]), theirs[names]))
    table = pd.concat(columns, axis=1)
    lower, upper = table[["optimum", "bound"]].min(axis=1), table[["optimum", "bound"]].max(axis=1)
    return table.assign(optimum_upper=upper, certified=upper <= lower * (1 + tol))


def _joined_record(first: dict[str, Any], second: dict[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    record = dict(first)
    for key in ("machine", "device", "references"):
        parts = (part for each in (first, second) for part in each.get(key, "").split("; ") if part)
        record[key] = "; ".join(dict.fromkeys(parts))
    for key in ("hints", "tracebacks"):
        record[key] = first.get(key, {}) | {
            names[n]: text for n, text in second.get(key, {}).items() if n in names
        }
    if (record["machine"], record["device"]) != (first["machine"], first["device"]):
        record["notes"] = [
            "The runs come from different machines or devices, so their times cannot be compared."
        ]
        warnings.warn(record["notes"][0], stacklevel=2)
    return record


def _best_records(*boards: Leaderboard) -> dict[str, Any]:
    rows = pd.concat([board.results.assign(board=k) for k, board in enumerate(boards)], ignore_index=True)
    rows = rows[rows["gap"] < 0].sort_values("value", ascending=objective_of(rows).maximised)
    places = {f"{row.point}_{row.instance}": boards[row.board].records for row in rows.itertuples()}
    found = {key: records[key] for key, records in places.items() if key in records}
    return found and boards[0].records | boards[1].records | found
