"""A board's costs: the operations and the latency until each answer, on a sample of the instances."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from irsbench.counting.costs import KINDS
from irsbench.leaderboard.traces import KEYS, load_table, save_table
from irsbench.methods.forms import Method, as_method
from irsbench.methods.lookup import get_method
from irsbench.problem.channels import Channels
from irsbench.problem.knowledge.base import Knowledge
from irsbench.running import costs
from irsbench.running.runners import Runner
from irsbench.running.trial import Scores
from irsbench.suites.definition import Point, Suite
from irsbench.support.errors import InputError

COSTS = "costs.npz"
QUANTITIES = ("flops", "latency")
COLUMNS = {"method": "category", "point": "int32", "instance": "int64", "iteration": "int32"}
COLUMNS |= dict.fromkeys(("value", *QUANTITIES, "spread", *KINDS), "float64")


def count_flops(method: Method | str, channels: Channels) -> Tensor:
    """Count the real operations that a method takes on each instance by itself.

    The method runs unchanged, in NumPy or in PyTorch. If it gives no precoder where one is needed, the search
    for the best one counts too.

    Args:
        method: a function, a module, or a name as `get_method` takes it.
        channels: the n instances.

    Returns:
        (n,) float64 on the CPU. It is NaN, with a warning that says why, where the work cannot be counted.

    Example:
        >>> def one_product(G, h_r, h):
        ...     return np.angle(G @ h)  # 8 for each of 16 × 4 terms, and 16 angles
        >>> ib.count_flops(one_product, ib.get_scenario("rayleigh").sample(M=16, Nt=4)).tolist()
        [528.0]
    """
    if not isinstance(channels, Channels):
        raise InputError(f"channels must be Channels, not {type(channels).__name__}")
    runner = Runner(get_method(method) if isinstance(method, str) else as_method(method))
    flops = torch.empty(len(channels), dtype=torch.float64, device="cpu")
    reasons = []
    for place, one in enumerate(Knowledge().observe(channels)):
        flops[place], reason = costs.count(runner, one, seed=place)
        reasons.append(reason)
    for reason in dict.fromkeys(filter(None, reasons)):
        warnings.warn(f"the operations are not counted: {reason}", stacklevel=2)
    return flops


def no_costs() -> pd.DataFrame:
    """The table with no rows."""
    return pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)


def collect_costs(
    suite: Suite, measured: Mapping[str, list[costs.Costs]], submitted: Mapping[str, list[Scores]]
) -> pd.DataFrame:
    """A row for each answer that was kept, in order within its instance."""
    tables = []
    for name, per_point in submitted.items():
        for number, (point, scores) in enumerate(zip(suite.points, per_point, strict=True)):
            tables.append(_stated(point, scores).assign(method=name, point=number))
    for name, of_points in measured.items():
        for number, own in enumerate(of_points):
            table = pd.DataFrame(own.table, columns=list(costs.COLUMNS))
            flops = table[list(KINDS)].sum(axis=1, skipna=False)
            tables.append(table.assign(method=name, point=number, flops=flops))
    tables = [table.reindex(columns=list(COLUMNS)) for table in tables if len(table)]
    return pd.concat(tables, ignore_index=True).astype(COLUMNS) if tables else no_costs()


def _stated(point: Point, scores: Scores) -> pd.DataFrame:
    """The counts that a file states, for its iterates or else for its answers."""
    steps = scores.traces[:, :, [0, 2, 4]]
    if not steps.size:
        steps = np.column_stack([np.zeros(len(point)), scores.values, scores.flops])[:, None]
    place, step = np.nonzero(~np.isnan(steps[:, :, 2]) & ~np.isnan(scores.values)[:, None])
    table = pd.DataFrame(steps[place, step], columns=["iteration", "value", "flops"])
    return table.assign(instance=np.asarray(point.indices)[place])


def whole_costs(table: pd.DataFrame) -> pd.DataFrame:
    """The row of each instance's last answer."""
    return table.drop_duplicates(KEYS, keep="last").astype({"method": str})


def with_costs(results: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The results with the `QUANTITIES`, which are blank outside the sample."""
    found = results[KEYS].merge(whole_costs(table)[[*KEYS, *QUANTITIES]], "left", KEYS)
    first_repeat = (results["repeat"] == 0).to_numpy()
    return results.assign(**{name: np.where(first_repeat, found[name], np.nan) for name in QUANTITIES})


def save_costs(folder: Path, table: pd.DataFrame) -> None:
    """A board with no costs has no such file."""
    if len(table):
        save_table(folder / COSTS, table)
    else:
        (folder / COSTS).unlink(missing_ok=True)


def load_costs(folder: Path) -> pd.DataFrame:
    """What `save_costs` wrote."""
    return load_table(folder / COSTS, COLUMNS) if (folder / COSTS).exists() else no_costs()
