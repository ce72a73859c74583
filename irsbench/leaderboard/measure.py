"""All that a board must know of its objective. It is plain data, so a saved board opens without the class."""

from typing import Any, NamedTuple

import numpy as np
import torch

from irsbench.files.storage import NumpyArray
from irsbench.problem.objectives.objective import Objective, goal_of
from irsbench.problem.objectives.units import merit
from irsbench.problem.rows import ROWS

FACTS = ("name", "quantity", "column", "maximised", "in_decibels", "several_users")
LATER_FACTS = ("one_receiver", "grows_with_gain", "rows")  # which a stored board may lack


class Measure(NamedTuple):
    """The `FACTS` of an `Objective`, and the relative tolerance of the references."""

    name: str
    quantity: str
    column: str
    maximised: bool
    in_decibels: bool
    several_users: bool
    tol: float
    one_receiver: bool = False
    grows_with_gain: bool = False
    quantities: tuple[str, ...] = ()
    """The columns of the further numbers that it reports."""
    rows: str = "users"

    @property
    def row_symbol(self) -> str:
        """The symbol for the number of rows of the effective channel."""
        return ROWS["antennas" if self.one_receiver else self.rows].symbol

    def merits(self, *values: Any) -> list[NumpyArray]:
        """Each array of values as numbers that are never negative, and higher where they are better."""
        tensors = (torch.tensor(np.asarray(part, dtype=float), device="cpu") for part in values)
        return [merit(part, self.maximised).numpy() for part in tensors]

    def gap(self, values: Any, reference: Any) -> NumpyArray:
        """The share of the reference that is missed. It is 0 where both are 0, and NaN for a failure."""
        own, best = self.merits(values, reference)
        with np.errstate(invalid="ignore"):
            return np.asarray((best - own) / np.where(best > 0, best, np.where(own > 0, own, 1)))


def facts_of(objective: Objective) -> dict[str, Any]:
    """What a board's description stores."""
    goal = goal_of(objective)
    return {
        "name": goal.name,
        "quantity": goal.quantity,
        "column": goal.column,
        "maximised": goal.maximised,
        "in_decibels": goal.in_decibels,
        "several_users": objective.several_users,
        "one_receiver": goal.rows == "antennas",
        "grows_with_gain": goal.grows_with_gain,
        "rows": goal.rows,
    }
