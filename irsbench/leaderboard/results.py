"""The long table: one row per method and instance, and its CSV file."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from irsbench.errors import CertificateError, InputError
from irsbench.files.storage import NumpyArray, atomically
from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.names import OBJECTIVES
from irsbench.running.shards import TRIAL_ENTRIES
from irsbench.running.trial import Scores
from irsbench.suites.definition import Point, Suite
from irsbench.suites.references import AGREEMENT, References, references_of

RELEASED = (  # the columns of format 1, which stay first
    *("method", "scenario", "M", "Nt", "bits", "point", "instance", "status", "gain", "gap", "gap_upper"),
    *("certified", "optimum", "optimum_upper", "optimum_continuous", "rate", "rate_optimum", "rate_no_irs"),
    *("seconds", "reason"),
)
TEXT = ("method", "scenario", "status", "reason", "objective", "surface", "parameters", "draws", "beams")
WHOLE = ("M", "Nt", "K", "bits", "point", "instance", "batch")
RECORD_MARGIN = 1e-6  # by which a value must beat the best known, so that rounding sets no record
_FORMULA = re.compile(r"^(?=\s*[=+\-@']|[\t\r])")  # what a spreadsheet would evaluate


def objective_of(results: pd.DataFrame) -> type[Objective]:
    """The kind of objective that all the rows share."""
    kind: type[Objective] = OBJECTIVES[results["objective"].iloc[0]]
    return kind


def tabulate(suite: Suite, found: dict[str, References], scores: Mapping[str, list[Scores]]) -> pd.DataFrame:
    """Join the scores with the references. A value past a proved bound stops everything."""
    tables = []
    for number, point in enumerate(suite.points):
        known = references_of(point, suite, found)
        shared = _reference_columns(point, known, references_of(point.ideal(), suite, found).value)
        shared |= {"point": number, "certified": known.certified(suite.tol)}
        for name, per_point in scores.items():
            own = _score_columns(name, point, per_point[number], known, shared["certified"])
            tables.append(pd.DataFrame(shared | own))
    table = pd.concat(tables, ignore_index=True)
    return table.reindex(columns=[*RELEASED, *(name for name in table if name not in RELEASED)])


def _shown(objective: Objective, **values: NumpyArray) -> dict[str, NumpyArray]:
    """The columns of the objective's own quantity; a key is a column's suffix."""
    shown = {key: objective.shown(torch.tensor(array, device="cpu")).numpy() for key, array in values.items()}
    return {f"{objective.column}_{key}".removesuffix("_own"): array for key, array in shown.items()}


def _reference_columns(point: Point, known: References, ideal: NumpyArray) -> dict[str, Any]:
    direct = (
        shard.channels().h.conj().reshape(len(shard), -1, point.Nt) for shard in point.shards(TRIAL_ENTRIES)
    )
    no_irs = np.concatenate([point.objective.value(H).numpy() for H in direct])
    return {
        "scenario": point.label,
        "M": point.M,
        "Nt": point.Nt,
        "bits": point.bits or 0,
        "instance": np.asarray(point.indices),
        "objective": point.objective.name,
        "K": point.K,
        "surface": point.surface.label,
        "parameters": json.dumps(dict(point.parameters)),
        "draws": point.draws,
        "optimum": known.value,
        "optimum_upper": known.interval()[1],
        "optimum_continuous": ideal,
        "bound": known.bound,
    } | _shown(point.objective, optimum=known.value, no_irs=no_irs, bound=known.bound, continuous=ideal)


def _score_columns(
    name: str, point: Point, scores: Scores, known: References, certified: NumpyArray
) -> dict[str, Any]:
    """An instance with no feasible point known is `infeasible` for all methods, and counts for none."""
    values = np.where(np.isinf(scores.values), np.nan, scores.values)
    reasons = np.where(np.isinf(scores.values), "no beams meet the targets with these phases", scores.reasons)
    merit, bound = merits(type(point.objective), values, known.bound)
    for at in np.flatnonzero(merit > bound * (1 + AGREEMENT))[:1]:
        raise CertificateError(
            f"{name} beats a proved {'upper' if point.objective.maximised else 'lower'} bound: "
            f"{values[at]:.17g} against {known.bound[at]:.17g} on instance {point.indices[at]} of "
            f"{point.label} at M={point.M}, Nt={point.Nt}. The certificate is wrong; please report this as "
            "a bug"
        )
    return {
        "method": name,
        "status": np.where(np.isinf(known.value), "infeasible", np.where(reasons == "", "ok", "failed")),
        "gain": np.nan if point.objective.several_users else values,
        "value": values,
        **gap_columns(type(point.objective), values, known.value, known.bound, certified),
        "seconds": scores.seconds,
        "batch": scores.batch,
        "reason": reasons.astype(str) if any(reasons) else "",
        "beams": np.where(scores.own_beams, "own", "best"),
    } | _shown(point.objective, own=values)


def gap_columns(
    kind: type[Objective], values: Any, best: Any, bound: Any, certified: Any
) -> dict[str, NumpyArray]:
    """`gap`, which is negative only for a record, and `gap_upper`."""
    merit, best, bound = merits(kind, values, best, bound)
    gap = relative_gap(merit, best)
    return {
        "gap": np.where(~certified & (gap < -RECORD_MARGIN), gap, np.maximum(gap, 0)),
        "gap_upper": np.maximum(relative_gap(merit, bound), 0),
    }


def merits(kind: type[Objective], *values: Any) -> list[NumpyArray]:
    """Each array of values as `Objective.merit` gives it."""
    return [kind.merit(torch.tensor(np.asarray(part, dtype=float), device="cpu")).numpy() for part in values]


def relative_gap(merit: NumpyArray, best: NumpyArray) -> NumpyArray:
    """Zero where both are zero, and NaN where the method failed."""
    return np.asarray((best - merit) / np.where(best > 0, best, np.where(merit > 0, merit, 1)))


def upgrade(table: pd.DataFrame) -> pd.DataFrame:
    """A table of format 1, with the columns that were added since."""
    stated = table["scenario"].map(
        lambda label: {k: float(v) for k, v in re.findall(r"(\w+)=([-+.e\d]+)[,)]", label)}
    )
    snr = np.expm1(np.log(2) * table["rate_optimum"]) / table["optimum"]
    return table.assign(
        objective="gain",
        K=1,
        surface="ideal",
        parameters=stated.map(json.dumps),
        draws=table["M"].astype(str) + "x" + table["Nt"].astype(str),
        bound=table["optimum_upper"],
        rate_bound=np.log2(1 + snr * table["optimum_upper"]).fillna(0.0),
        rate_continuous=np.log2(1 + snr * table["optimum_continuous"]).fillna(0.0),
        value=table["gain"],
        beams="best",
        batch=0,
    )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = {name: table[name].str.replace(_FORMULA, "'", regex=True) for name in TEXT if name in table}
    with atomically(path) as temporary:
        table.assign(**text).to_csv(temporary, index=False, lineterminator="\n", errors="replace")


def read_csv(path: Path, columns: list[str], rows: int) -> pd.DataFrame:
    """What `write_csv` wrote, to the last bit."""
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        if list(table.columns) != columns or len(table) != rows:
            raise ValueError(f"it had {rows} rows of {', '.join(columns)}")
        table = pd.DataFrame({name: _parsed(name, table[name]) for name in columns})
        return table if "objective" in table else upgrade(table)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not as irsbench wrote it: {error}") from None


def _parsed(name: str, column: pd.Series) -> pd.Series:
    if name in TEXT:
        return column.str.removeprefix("'")
    if name == "certified":
        return column == "True"
    return column.map(int if name in WHOLE else lambda text: float(text or "nan"))
