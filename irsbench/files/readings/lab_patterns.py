"""Answers as laboratories store them: as the numbers of states, and as a grid of rows and columns."""

import warnings

import numpy as np

from irsbench.files.storage import NumpyArray
from irsbench.problem.surfaces.related import unwired
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError, unknown

GRID_ORDERS = ("rows", "columns")


def first_state(name: str, values: NumpyArray, surface: Surface, stated: int | None) -> int | None:
    """The number of the first state, if the finite `values` are state numbers; and else None."""
    states = unwired(surface).states
    whole = not np.iscomplexobj(values) and bool((values % 1 == 0).all())
    if stated is None:
        # Zeros are the same in radians, and ±1 are coefficients.
        if not whole or not values.any() or (abs(values) == 1).all() or values.min() < 0:
            return None
        if states is None or values.max() > len(states):
            warnings.warn(
                f"{name} holds only whole numbers, which are read as radians; if they are state numbers, "
                "give the surface with --bits or --surface",
                stacklevel=2,
            )
            return None
        if values.min() > 0 and values.max() < len(states):
            raise InputError(
                f"{name} holds state numbers; say where they begin, with --states 0 or --states 1"
            )
        stated = int(values.min() > 0)
    if stated not in (0, 1):
        raise unknown("number of the first state", stated, ["0", "1"])
    if states is None:
        raise InputError("--states needs a discrete surface; add --bits or --surface")
    if not whole or not np.isin(values, stated + np.arange(len(states))).all():
        raise InputError(f"{name} must hold the state numbers {stated} to {stated + len(states) - 1}")
    return stated


def coefficients_of(numbers: NumpyArray, surface: Surface, first: int) -> NumpyArray:
    """The states with those numbers. NaN stays NaN."""
    states = unwired(surface).states
    known = np.isfinite(numbers)
    if states is None or (numbers[known] - first >= len(states)).any():
        raise InputError(f"the surface {surface.label} lacks some of the states that the file names")
    return np.where(known, states.numpy()[np.where(known, numbers - first, 0).astype(int)], np.nan)


def grid_axes(shape: tuple[int, ...], M: int) -> list[int]:
    """Where two neighbouring axes may be the rows and the columns of M elements."""
    return [
        at for at in range(len(shape) - 1) if shape[at] * shape[at + 1] == M and M not in shape[at : at + 2]
    ]


def flattened_grid(name: str, entry: NumpyArray, M: int, order: str, matlab: bool) -> NumpyArray:
    """The grid as one axis, in whose `order` the elements are numbered.

    If it fits at both ends, it is first in a MAT file and else last, since the samples are at the other end.
    """
    if order not in GRID_ORDERS:
        raise unknown("order of a grid", order, GRID_ORDERS)
    if not (places := grid_axes(entry.shape, M)):
        raise InputError(f"{name} has no two neighbouring axes that make a grid of M={M} elements")
    at = places[0 if matlab else -1]
    by_rows = entry if order == "rows" else entry.swapaxes(at, at + 1)
    return by_rows.reshape(*entry.shape[:at], M, *entry.shape[at + 2 :])
