"""The long table: one row per method and instance, and its CSV file."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from irsbench.circle import squared
from irsbench.errors import CertificateError, InputError
from irsbench.files.storage import NumpyArray, atomically
from irsbench.running.shards import TRIAL_ENTRIES
from irsbench.running.trial import Scores
from irsbench.suites.definition import Point, Suite
from irsbench.suites.references import AGREEMENT, References, references_of

TEXT = ("method", "scenario", "status", "reason")
WHOLE = ("M", "Nt", "bits", "point", "instance")
_FORMULA = re.compile(r"^(?=\s*[=+\-@']|[\t\r])")  # what a spreadsheet would evaluate


def tabulate(suite: Suite, found: dict[str, References], scores: Mapping[str, list[Scores]]) -> pd.DataFrame:
    """Join the scores with the optima. A gain above a proved bound stops everything."""
    tables = []
    for number, point in enumerate(suite.points):
        optima = references_of(point, suite, found)
        direct = np.concatenate([squared(s.channels().h).sum(1).numpy() for s in point.shards(TRIAL_ENTRIES)])
        continuous = references_of(point.continuous(), suite, found).lower
        for name, per_point in scores.items():
            gains, seconds, reasons, *_ = per_point[number]
            _check_bound(name, point, gains, optima.upper)
            gap = _gap(gains, optima.lower)
            columns = {
                "method": name,
                "scenario": point.label,
                "M": point.M,
                "Nt": point.Nt,
                "bits": point.bits or 0,
                "point": number,
                "instance": np.asarray(point.indices),
                "status": np.where(reasons == "", "ok", "failed"),
                "gain": gains,
                "gap": gap,
                "gap_upper": _gap(gains, optima.upper),
                "certified": optima.certified(suite.tol),
                "optimum": optima.lower,
                "optimum_upper": optima.upper,
                "optimum_continuous": continuous,
                "rate": _rate(gains, point),
                "rate_optimum": _rate(optima.lower, point),
                "rate_no_irs": _rate(direct, point),
                "seconds": seconds,
                "reason": reasons.astype(str) if any(reasons) else "",
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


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
        return pd.DataFrame({name: _parsed(name, table[name]) for name in columns})
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not as irsbench wrote it: {error}") from None


def _parsed(name: str, column: pd.Series) -> pd.Series:
    if name in TEXT:
        return column.str.removeprefix("'")
    if name == "certified":
        return column == "True"
    return column.map(int if name in WHOLE else lambda text: float(text or "nan"))


def _gap(gains: NumpyArray, best: NumpyArray) -> NumpyArray:
    """Zero where the optimum is zero, and NaN where the gain is."""
    return np.maximum((best - gains) / np.where(best > 0, best, 1), 0)


def _rate(gains: NumpyArray, point: Point) -> NumpyArray:
    return point.objective.rate(torch.tensor(gains, device="cpu")).numpy()


def _check_bound(name: str, point: Point, gains: NumpyArray, upper: NumpyArray) -> None:
    for at in np.flatnonzero(gains > upper * (1 + AGREEMENT))[:1]:
        raise CertificateError(
            f"{name} beats a proved upper bound: gain {gains[at]:.17g} > {upper[at]:.17g} "
            f"on instance {point.indices[at]} of {point.label} at M={point.M}, Nt={point.Nt}. "
            "The certificate is wrong; please report this as a bug"
        )
