"""Answers that are stored as a grid of rows and columns."""

from irsbench.files.storage import NumpyArray
from irsbench.support.errors import InputError, unknown

GRID_ORDERS = ("rows", "columns")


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
