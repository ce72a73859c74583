"""Answers that beat the best known value of an open instance, and the small file that carries them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from irsbench.files.storage import NumpyArray, load_arrays
from irsbench.running.trial import Scores
from irsbench.suites.definition import Suite
from irsbench.suites.references import PROOF_ENTRIES, References, improve, shards_of
from irsbench.support.errors import InputError

RECORDS = "records.npz"


def find_records(
    suite: Suite, results: pd.DataFrame, scores: Mapping[str, list[Scores]]
) -> dict[str, NumpyArray]:
    """The best record on each instance: `suite`, its key; and `POINT_INSTANCE`, flattened coefficients."""
    rows = results[results["record"] > 0].sort_values("record")
    records = {
        f"{point}_{instance}": scores[method][point + repeat * len(suite.points)].coefficients[
            list(suite.points[point].indices).index(instance)
        ]
        for method, point, instance, repeat in rows[["method", "point", "instance", "repeat"]].to_numpy()
    }
    if records:
        records["suite"] = np.array(suite.key)
    return records


def merge_records(path: Path, suite: Suite, found: dict[str, References]) -> int:
    """Evaluate a file's records, and put those that hold into `found`. Returns how many did."""
    records = load_arrays(path)
    if not records or str(records.get("suite")) != suite.key:
        raise InputError(f"{path} holds no records of the suite {suite.name}")
    names = {
        shard.key: [f"{number}_{index}" for index in shard.indices]
        for number, point in enumerate(suite.points)
        for shard in point.shards(PROOF_ENTRIES)
    }
    merged = 0
    for key, shard in shards_of(suite).items():
        rows = [records.get(name, np.ones(shard.coefficient_count)) for name in names.get(shard.key, [])]
        if any(
            row.shape != (shard.coefficient_count,)
            or row.dtype.kind not in "fc"
            or not np.isfinite(row).all()
            for row in rows
        ):
            raise InputError(f"{path} has a record that is not {shard.coefficient_count} coefficients")
        if records.keys() & set(names.get(shard.key, [])):
            before = found[key]
            found[key] = improve(shard, before, torch.tensor(np.stack(rows).astype(complex)))
            merged += int((found[key].value != before.value).sum())
    return merged
