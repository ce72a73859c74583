"""Phases that were computed elsewhere."""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from irsbench.errors import InputError
from irsbench.files.formats import open_file
from irsbench.files.inference import Wish, listing, parse_wish
from irsbench.files.reading import Link
from irsbench.files.storage import NumpyArray
from irsbench.files.variables import Variable, with_compounds

USUAL_NAMES = (("phases",), ("phase", "theta", "thetas", "phi", "v"))


class PhaseFile:
    """One variable of a file. Each of its entries holds vectors of M phases, or M×M diagonal matrices."""

    def __init__(self, path: Path, option: str | None, users: int) -> None:
        contents = open_file(path)
        for note in contents.notes:
            print(note, file=sys.stderr)
        variables, self._users = with_compounds(contents.variables), users
        self.name, variable, self._axes = (
            parse_wish("--phases", option, "musc", variables) if option else _find(variables)
        )
        self.listed, self._entries = variable.listed, variable.arrays(self.name)

    def by_point(self, points: Sequence[tuple[int, int]]) -> list[list[NumpyArray | None]]:
        """Entry k answers point k, given as (count, M). Missing instances are None."""
        if len(self._entries) > len(points):
            raise InputError(
                f"{self.name} has {len(self._entries)} entries, but the suite has {len(points)} points"
            )
        entries = self._entries + [np.empty(0)] * (len(points) - len(self._entries))
        return [self._fill([entry], [M] * count) for entry, (count, M) in zip(entries, points, strict=True)]

    def in_order(self, sizes: Sequence[int]) -> list[NumpyArray | None]:
        """The entries answer instances of the given M in turn. An empty entry skips a sample."""
        return self._fill(self._entries, sizes)

    def _fill(self, entries: list[NumpyArray], sizes: Sequence[int]) -> list[NumpyArray | None]:
        rows: list[NumpyArray | None] = []
        for entry in entries:
            rows += (
                list(self._rows(entry, sizes[min(len(rows), len(sizes) - 1)]))
                if entry.size
                else [None] * self._users
            )
        if any(row is not None for row in rows[len(sizes) :]):
            raise InputError(
                f"{self.name} has phases for {len(rows)} instances, but there are only {len(sizes)}"
            )
        for row, M in zip(rows, sizes, strict=False):
            if row is not None and len(row) != M:
                raise InputError(f"{self.name} has {len(row)} phases for an instance with M={M}")
        return (rows + [None] * len(sizes))[: len(sizes)]

    def _rows(self, entry: NumpyArray, M: int) -> NumpyArray:
        """(instances, M), users within samples."""
        diagonals = (
            None
            if self._axes and "m" in self._axes and len(self._axes) >= entry.ndim
            else _diagonals(entry, M)
        )
        variable = Variable.of(entry if diagonals is None else diagonals)
        options = (
            [self._axes]
            if self._axes and diagonals is None
            else self._fitting(variable, M, diagonals is not None)
        )
        if not options:
            raise InputError(
                f"{self.name} is {Variable.of(entry).describe()}, which is neither vectors of M={M} phases "
                f"nor diagonal {M}×{M} matrices"
            )
        if len(options) > 1:
            choices = "".join(f"\n  --phases {self.name}:{axes}" for axes in options)
            raise InputError(
                f"{self.name} is {variable.describe()}; "
                f"say which axis is which (m element, s sample, u user):{choices}"
            )
        arranged = next(Link(self.name, variable, options[0]).arranged())
        return arranged.reshape(-1, arranged.shape[2])

    def _fitting(self, variable: Variable, M: int, element_last: bool) -> list[str]:
        orders = ("", "s") if M == 1 else ("m", "ms", "sm", "mus", "sum", "msu", "usm", "smu", "ums")
        fitting = []
        for axes in orders:
            if len(axes) == len(variable.long_axes) and (axes.endswith("m") or not element_last):
                sizes = Link(self.name, variable, axes).sizes()[0]
                stated = not self._axes or axes.replace("m", "") == self._axes.replace("m", "")
                if sizes.get("m", 1) == M and sizes.get("u", self._users) == self._users and stated:
                    fitting.append(axes)
        return fitting


def _find(variables: dict[str, Variable]) -> Wish:
    arrays = [name for name, variable in variables.items() if variable.long_axes or len(variables) == 1]
    for names in (
        *([name for name in variables if name.rpartition(".")[2].lower() in usual] for usual in USUAL_NAMES),
        arrays,
    ):
        if len(names) == 1:
            return Wish(names[0], variables[names[0]], None)
        if names:
            break
    raise InputError(f"say which variable holds the phases, with --phases VARIABLE.{listing(variables)}")


def _diagonals(array: NumpyArray, M: int) -> NumpyArray | None:
    """The diagonals, along the last axis, if the first or the last two axes are diagonal matrices."""
    for axes in ((0, 1), (-2, -1)) if array.ndim > 1 and M > 1 else ():
        if all(array.shape[axis] == M for axis in axes):
            matrices = np.moveaxis(array, axes, (-2, -1))
            diagonals = matrices.diagonal(axis1=-2, axis2=-1)
            if diagonals.any() and not np.nan_to_num(matrices[..., ~np.eye(M, dtype=bool)]).any():
                return diagonals
    return None
