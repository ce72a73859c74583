"""The baselines' results on the published suites, which the package ships so that they need not run."""

import json
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from irsbench.counting.costs import KINDS
from irsbench.files.storage import NumpyArray, load_arrays, save_arrays
from irsbench.leaderboard.board import Leaderboard
from irsbench.leaderboard.results import STOPS
from irsbench.leaderboard.statistics import NMSE
from irsbench.leaderboard.traces import KEYS
from irsbench.running import costs
from irsbench.running.shards import RunOptions
from irsbench.running.trial import Scores
from irsbench.suites.catalogue import DATA, MODIFIED, PUBLISHED
from irsbench.suites.definition import Point, Suite
from irsbench.support.errors import InputError
from irsbench.support.fingerprint import digest

FOLDER = DATA / "baselines"
BY_METHOD = ("options", "learning", "uncounted")  # the parts of a run's description that are kept
TABLES = ("results", "traces", "costs")
# An earlier answer is kept as its distance from the last one, relative to that, in few bits.
DISTANCE_BITS = 6
LEAST_DISTANCE = 1e-7


class Stored(NamedTuple):
    """What one baseline has published for the points of a suite."""

    scores: list[Scores]
    costs: list[costs.Costs]
    options: str


def pack(board: Leaderboard, suite: Suite, path: Path) -> None:
    """Write the baselines' part of a board of that suite."""
    names = list(board.record["options"])

    def numbered(table: pd.DataFrame) -> pd.DataFrame:
        rows = table[table["method"].isin(names)]
        rows = rows.assign(method=rows["method"].astype(str).map(names.index))
        return rows.astype(dict.fromkeys(KEYS, "int16"))

    results = numbered(board.results)
    final = results[[*KEYS, "value"]].rename(columns={"value": "final"})
    # In this order the instances of a batch follow each other, and their equal numbers compress well.
    order = ["method", "point", "iteration", "instance"]
    traces = numbered(board.traces).merge(final, on=KEYS).sort_values(order)
    counts = numbered(board.costs).merge(final, on=KEYS)
    reasons, texts = pd.factorize(results["reason"])
    tables = {
        "results": results[KEYS].assign(
            value=_single_and_no_better(results["value"].to_numpy(), board.measure.maximised),
            seconds=results["seconds"].astype("float32"),
            batch=results["batch"].astype("int16"),
            converged=results["stopped"].map({word: code for code, word in STOPS.items()}).astype("float16"),
            own_beams=results["beams"] == "own",
            nmse_db=results[NMSE].astype("float32"),
            probes=results["probes"].astype("int32"),
            reason=reasons.astype("int16"),
        ),
        "traces": traces[[*KEYS, "iteration", "probes"]].assign(
            seconds=traces["seconds"].astype("float32"), distance=_distances(traces)
        ),
        "costs": counts[[*KEYS, "iteration"]].assign(
            distance=_distances(counts), **{kind: counts[kind].astype("float32") for kind in KINDS}
        ),
    }
    description = {part: board.record[part] for part in BY_METHOD}
    description |= {"methods": names, "reasons": list(texts), "points": list(map(_key, suite.points))}
    description["sample"] = int(max(counts.groupby("point")["instance"].nunique(), default=0))
    arrays = {
        f"{name} {column}": table[column].to_numpy() for name, table in tables.items() for column in table
    }
    save_arrays(path, arrays | {"description": np.array(json.dumps(description).encode())})


def seconds_of(suite: Suite) -> float:
    """About how long the baselines took on the suite's instances; 0 if not all of its points are stored."""
    arrays = _arrays(suite)
    if arrays is None:
        return 0.0
    keys = json.loads(arrays["description"].item())["points"]
    seconds = 0.0
    for point in suite.points:
        if _key(point) not in keys:
            return 0.0
        rows = arrays["results point"] == keys.index(_key(point))
        rows &= np.isin(arrays["results instance"], point.indices)
        seconds += np.nansum(arrays["results seconds"][rows])
    return seconds


def load(suite: Suite, options: RunOptions) -> dict[str, Stored]:
    """By the baselines' names. The suite may have fewer points or instances than the published one."""
    if options.limit_ms:
        raise InputError("a budget or a deadline needs this machine's times, and stored baselines have none")
    if options.keep_answers:
        raise InputError("stored baselines have no answers to keep; run them, or leave them out")
    name = suite.name.removesuffix(MODIFIED)
    arrays = _arrays(suite)
    if arrays is None:
        raise InputError(f"the baselines are stored only for the published suites, and not for {suite.name}")
    description = json.loads(arrays.pop("description").item())
    if options.cost > description["sample"]:
        raise InputError(
            f"the stored baselines of {name} have counts on {description['sample']} instances a point, and "
            f"not on {options.cost}; run the baselines to get more"
        )
    results, traces, counts = (
        pd.DataFrame({key.split()[1]: array for key, array in arrays.items() if key.split()[0] == table})
        for table in TABLES
    )
    results["reason"] = np.array(description["reasons"], dtype=object)[results["reason"]]
    final = results[[*KEYS, "value"]].astype({"value": float})
    traces, counts = (_with_values(table, final) for table in (traces, counts))

    found = {}
    for method, label in enumerate(description["methods"]):
        found[label] = Stored([], [], description["options"][label])
        learning = description["learning"].get(label, 0.0)
        uncounted = description["uncounted"].get(label, "") if options.cost else ""
        own = [table[table["method"] == method] for table in (results, traces, counts)]
        for point in suite.points:
            number = description["points"].index(_key(point)) if _key(point) in description["points"] else -1
            rows, steps, counted = (_at(table, number, point) for table in own)
            if len(rows) < len(point):
                raise InputError(
                    f"the published {name} does not have these instances of {point.label} at M={point.M}, "
                    f"Nt={point.Nt}, so no baselines are stored for them"
                )
            found[label].scores.append(_scores(rows, steps, learning))
            sample = counted[counted["place"] < options.cost].reindex(columns=list(costs.COLUMNS))
            found[label].costs.append(costs.Costs(sample.to_numpy(dtype=float), uncounted))
    return found


def _arrays(suite: Suite) -> dict[str, NumpyArray] | None:
    name = suite.name.removesuffix(MODIFIED)
    return load_arrays(FOLDER / f"{name}.npz") if name in PUBLISHED else None


def _key(point: Point) -> str:
    """Equal for points that differ at most in which instances they take."""
    return digest(point.series, *point.result_key[1:])


def _single_and_no_better(values: NumpyArray, maximised: bool) -> NumpyArray:
    """A value that was rounded the other way could pass a bound."""
    single = values.astype(np.float32)
    is_better = single > values if maximised else single < values
    return np.where(is_better, np.nextafter(single, np.float32(-math.inf if maximised else math.inf)), single)


def _distances(steps: pd.DataFrame) -> NumpyArray:
    """Each is rounded away from 0."""
    exact = (steps["value"] / steps["final"] - 1).mask(steps["value"] == steps["final"], 0).to_numpy()
    fraction, exponent = np.frexp(np.where(np.abs(exact) < LEAST_DISTANCE, 0, exact))
    coarse = np.sign(fraction) * np.ceil(np.abs(fraction) * 2**DISTANCE_BITS) / 2**DISTANCE_BITS
    with np.errstate(over="ignore"):
        return np.asarray(np.ldexp(coarse, exponent), dtype=np.float16)


def _with_values(steps: pd.DataFrame, final: pd.DataFrame) -> pd.DataFrame:
    table = steps.merge(final, on=KEYS)
    return table.assign(value=table["value"] * (1 + table["distance"].astype(float)))


def _at(table: pd.DataFrame, number: int, point: Point) -> pd.DataFrame:
    """The rows of the point's instances, in their order, each with its `place` among them."""
    rows = table[table["point"] == number]
    rows = rows.assign(place=pd.Index(point.indices).get_indexer(rows["instance"]))
    return rows[rows["place"] >= 0].sort_values("place", kind="stable")


def _scores(rows: pd.DataFrame, steps: pd.DataFrame, learning: float) -> Scores:
    scores = Scores.failed(len(rows), "")
    scores.values[:] = rows["value"]
    scores.reasons[:] = rows["reason"]
    for name in ("seconds", "batch", "converged", "own_beams", "nmse_db", "probes"):
        getattr(scores, name)[:] = rows[name]
    scores.elsewhere[:] = True
    scores.learning[:] = learning
    order = steps.groupby("place").cumcount().to_numpy()
    traces = np.full((len(rows), order.max(initial=-1) + 1, scores.traces.shape[2]), math.nan)
    traces[steps["place"], order, :4] = steps[["iteration", "seconds", "value", "probes"]]
    return scores._replace(traces=traces)
