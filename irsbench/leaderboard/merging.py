"""Several runs of one suite as one board."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from irsbench.leaderboard.board import Leaderboard
from irsbench.leaderboard.costs import with_costs
from irsbench.leaderboard.results import PLACE, with_gaps
from irsbench.leaderboard.traces import KEYS
from irsbench.support.errors import InputError
from irsbench.support.fingerprint import digest

ROW = [*KEYS, "repeat"]


def merge(*boards: Leaderboard | str | os.PathLike[str]) -> Leaderboard:
    """Join several runs of one suite into one board. They may differ in their methods or in their `indices`.

    A method with the same values in two runs is shown once, and two that only share a name are told apart.
    Each open instance takes the best of the runs' values, and the tightest of their bounds.

    Args:
        boards: the boards, or the directories that they were saved in.

    Returns:
        A new `Leaderboard`.

    Raises:
        InputError: if the runs are of different suites or budgets, or a method lacks some of the instances.

    Example:
        >>> runs = [ib.benchmark(name, M=4, count=3, baselines=False) for name in ("eigen", "random")]
        >>> ib.merge(*runs).summary()["method"].tolist()
        ['eigen', 'random']
    """
    if not boards:
        raise InputError("there is no board to merge")
    (title, merged), *others = (
        (f"run {number}", board) if isinstance(board, Leaderboard) else (str(board), Leaderboard.load(board))
        for number, board in enumerate(boards, 1)
    )
    for name, board in others:
        ours = merged.record
        theirs = board.record
        if ours["suite"]["key"] != theirs["suite"]["key"] and ours.get("series", 0) != theirs.get("series"):
            suites = f"{title} ({ours['suite']['name']}) and {name} ({theirs['suite']['name']})"
            raise InputError(f"{suites} hold different instances, so they cannot be merged")
        if any(ours.get(limit) != theirs.get(limit) for limit in ("budget_ms", "deadline_ms")):
            raise InputError(f"{title} and {name} were run under different budgets, so they cannot be merged")
        merged = _joined(merged, board, name)
    places = merged.results.drop_duplicates(["method", *PLACE]).groupby("method", sort=False).size()
    if places.min() < (count := len(merged.results.drop_duplicates(PLACE))):
        raise InputError(
            f"{places.idxmin()} ran on only {places.min()} of the {count} instances, so the runs cannot be "
            "merged; every method needs all of them"
        )
    return merged


def _joined(first: Leaderboard, second: Leaderboard, title: str) -> Leaderboard:
    ours, theirs = (board.results.set_index(ROW)["value"] for board in (first, second))
    shared = theirs.index.intersection(ours.index)
    same = pd.Series(np.isclose(ours[shared], theirs[shared], 1e-9, 0, True), shared, dtype=bool)
    differing = set(same[~same].index.get_level_values("method"))
    names = {name: f"{name} ({title})" if name in differing else name for name in second.results["method"]}

    def renamed(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(method=table["method"].astype(object).map(names))

    # The rows of a method that is shown once still bring their references.
    results = with_gaps(pd.concat([first.results, renamed(second.results)], ignore_index=True), first.measure)
    results["draws"] = results.groupby(PLACE)["draws"].transform("first")
    order = results["method"].factorize()[0]
    results = results.assign(order=order).drop_duplicates(ROW).sort_values(["point", "order"], kind="stable")
    new = ~pd.MultiIndex.from_frame(renamed(second.traces)[KEYS]).isin(ours.index.droplevel("repeat"))
    traces = pd.concat([first.traces, renamed(second.traces)[new]], ignore_index=True)
    results = results.drop(columns="order").astype({"method": str}).reset_index(drop=True)
    # A method keeps the costs of the first run that has any at an instance.
    theirs_costs = renamed(second.costs)
    known = pd.MultiIndex.from_frame(theirs_costs[KEYS]).isin(pd.MultiIndex.from_frame(first.costs[KEYS]))
    costs = pd.concat([first.costs.astype({"method": object}), theirs_costs[~known]], ignore_index=True)
    description = _joined_description(first.record, second.record, names)
    board = Leaderboard(with_costs(results, costs), description, traces)
    board.costs = costs
    board.records = _best_records(first, second)
    return board


def _joined_description(
    first: dict[str, Any], second: dict[str, Any], names: Mapping[str, str]
) -> dict[str, Any]:
    description = dict(first)
    if len(keys := {first["suite"]["key"], second["suite"]["key"]}) > 1:
        description["suite"] = first["suite"] | {"key": digest(sorted(keys))}
        description["unavoidable"] = None  # an estimate is for the instances of one suite
    for key in ("machine", "device", "references"):
        parts = (part for each in (first, second) for part in each.get(key, "").split("; ") if part)
        description[key] = "; ".join(dict.fromkeys(parts))
    for key in ("hints", "tracebacks", "options", "learning", "uncounted"):
        description[key] = first.get(key, {}) | {
            names[n]: text for n, text in second.get(key, {}).items() if n in names
        }
    if (description["machine"], description["device"]) != (first["machine"], first["device"]):
        description["notes"] = [
            "The runs come from different machines or devices, so their times cannot be compared."
        ]
        warnings.warn(description["notes"][0], stacklevel=2)
    return description


def _best_records(*boards: Leaderboard) -> dict[str, Any]:
    rows = pd.concat([board.results.assign(board=k) for k, board in enumerate(boards)], ignore_index=True)
    rows = rows[rows["record"] > 0].sort_values("value", ascending=boards[0].measure.maximised)
    places = {f"{row.point}_{row.instance}": boards[row.board].records for row in rows.itertuples()}
    found = {key: records[key] for key, records in places.items() if key in records}
    if not found:
        return {}
    return boards[0].records | boards[1].records | found
