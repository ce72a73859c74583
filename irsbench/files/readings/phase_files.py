"""Answers that were computed elsewhere: phases or blocks, and perhaps beams, iterates and times."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from irsbench.files.formats.variables import Shape, Variable
from irsbench.files.readings.grids import flattened_grid, grid_axes
from irsbench.files.readings.link_layout import Link
from irsbench.files.readings.user_options import NamedVariable
from irsbench.files.storage import NumpyArray
from irsbench.problem.elements.vectors import diagonals
from irsbench.problem.tensors import as_tensor
from irsbench.support.errors import InputError
from irsbench.support.terminal import say

ORDERS = ("m", "ms", "sm", "mus", "sum", "msu", "usm", "smu", "ums")

Rows: TypeAlias = list[NumpyArray | None]
"""For each instance, its iterates along the first axis, of which there is usually one; or None."""


class Samples(NamedTuple):
    """M, Nt and K of all instances in the order of their answers, and how many instances a sample makes."""

    sizes: Sequence[tuple[int, int, int]]
    users: int = 1
    links: frozenset[str] = frozenset()
    """The names of the variables that were read as links. A file of answers may hold them too."""


class AnswerVariable:
    """One variable of a file. Each of its entries holds arrays of a known shape, for some instances.

    In a MAT file the axes of the iterates and of the instances come last, and otherwise they come first.
    """

    def __init__(self, path: Path, found: NamedVariable, users: int = 1) -> None:
        self._path = path
        self._wish = found
        self._users = users
        self.name = f"{path.name}: {found.name}"
        self.listed = found.variable.listed
        self._entries = found.variable.arrays(self.name)
        self._matlab = path.suffix.lower() == ".mat"

    def __len__(self) -> int:
        return len(self._entries)

    def by_point(self, points: Sequence[tuple[int, Shape]]) -> list[Rows]:
        """Entry k answers point k, which is given as its count and the shape of one answer."""
        if len(self._entries) > len(points):
            raise InputError(f"{self.name} has {len(self._entries)} entries, for {len(points)} points")
        return [
            self._fill(self._entries[k : k + 1], [shape] * count) for k, (count, shape) in enumerate(points)
        ]

    def in_order(self, shapes: Sequence[Shape], wanted: int) -> Rows:
        """The entries answer the instances in turn, and an empty one skips a sample. `wanted` are scored."""
        return self._fill(self._entries, shapes)

    def _split(self, entry: NumpyArray, shape: Shape, alone: bool) -> NumpyArray:
        """An entry as (instances, iterates, *shape). It is `alone` if it can hold only one instance."""
        if (found := self._stacked(entry, shape, alone)) is None:
            raise self._misfit(entry, f"does not hold arrays of {' × '.join(map(str, shape))}")
        return found

    def _stacked(self, entry: NumpyArray, shape: Shape, alone: bool) -> NumpyArray | None:
        own = tuple(size for size in shape if size > 1)
        sizes = entry.squeeze().shape
        if (extra := len(sizes) - len(own)) not in (0, 1, 2):
            return None
        for last in (self._matlab, not self._matlab) if extra < 2 else (self._matlab,):
            if (sizes[: len(own)] if last else sizes[extra:]) == own:
                batch = sizes[len(own) :][::-1] if last else sizes[:extra]
                moved = entry.squeeze().transpose(*reversed(range(len(own), len(sizes))), *range(len(own)))
                leading = (1, -1) if alone and extra < 2 else (batch[0] if batch else 1, -1)
                return (moved if last else entry).reshape(*leading, *shape)
        return None

    def _misfit(self, entry: NumpyArray, what: str) -> InputError:
        return InputError(f"{self.name} is {Variable.of(entry).describe()}, which {what}")

    def _fill(self, entries: list[NumpyArray], shapes: Sequence[Shape], repeats: int = 1) -> Rows:
        rows: Rows = []
        for entry in entries:
            shape = shapes[min(len(rows), len(shapes) - 1)]
            alone = len(entries) == len(shapes)
            rows += (
                list(self._split(entry, shape, alone).repeat(repeats, 0))
                if entry.size
                else [None] * self._users
            )
        if any(row is not None for row in rows[len(shapes) :]):
            raise InputError(
                f"{self.name} has answers for {len(rows)} instances; there are only {len(shapes)}"
            )
        for row, shape in zip(rows, shapes, strict=False):
            if row is not None and row.shape[1:] not in self._allowed(shape):
                raise InputError(
                    f"{self.name} has an answer of shape {row.shape[1:]} for an instance that needs {shape}"
                )
        return (rows + [None] * len(shapes))[: len(shapes)]

    def _allowed(self, shape: Shape) -> list[Shape]:
        return [shape]


class PhaseFile(AnswerVariable):
    """Vectors of M phases, or M×M matrices; or for the shape (groups, L, L), also unitary blocks.

    With `documented`, the axes are in the order of an export's wherever that fits. With `each`, every row is
    for one instance. With `grid`, the elements take two axes, and are numbered in that order.
    """

    def __init__(
        self,
        path: Path,
        found: NamedVariable,
        users: int,
        documented: bool,
        each: bool,
        grid: str | None = None,
    ) -> None:
        super().__init__(path, found, users)
        self._own_order = ("ms" if self._matlab else "sm") if documented else ""
        self._by_user = each
        self._grid = grid

    def in_order(self, shapes: Sequence[Shape], wanted: int) -> Rows:
        """Where a sample has several users, a row is for an instance, or for a whole sample."""
        if self._users == 1 or self._by_user or not self._is_by_sample(shapes, wanted):
            return self._fill(self._entries, shapes)
        say(f"{self.name} has one row for each sample, which its {self._users} users share")
        return self._fill(self._entries, shapes, repeats=self._users)

    def _is_by_sample(self, shapes: Sequence[Shape], wanted: int) -> bool:
        users = self._users
        counts = []
        for entry in self._entries:
            found = [shape for shape in dict.fromkeys(shapes) if shape[0] in entry.shape] or shapes
            counts.append(len(self._split(entry, found[0], False)) if entry.size else 0)
        rows, instances = (sum(count or blank for count in counts) for blank in (1, users))
        if self._by_user or instances >= len(shapes) or (self.listed and set(counts) <= {0, users}):
            return False
        by_sample = rows in (len(shapes) // users, math.ceil(wanted / users))
        if (
            (by_sample and instances != wanted)
            or (self._wish.axes and (by_sample or instances != wanted))
            or wanted == 1
        ):
            return True
        if instances == wanted and not by_sample:
            return False
        axes = "ms" if self._entries[0].shape[0] == shapes[0][0] else "sm"
        raise InputError(
            f"{self.name} has {rows} rows, for {len(shapes) // users} samples of {users} users. If a row is "
            f"for a whole sample, add --phases {self._wish.name}:{axes}; if for one user, --phases "
            f"{self._wish.name}:{axes.replace('s', 'u')}"
        )

    def _split(self, entry: NumpyArray, shape: Shape, alone: bool) -> NumpyArray:
        M = math.prod(shape[:2])
        if self._grid:
            entry = flattened_grid(self.name, entry, M, self._grid, self._matlab)
        if len(shape) > 1 and (matrices := self._matrices(entry, shape, alone)) is not None:
            return matrices
        if (rows := self._rows(entry, M)) is not None:
            return rows[None] if alone and self._own_order and self._users == 1 else rows[:, None]
        if (iterates := self._stacked(entry, (M,), alone)) is None:
            what = f"is neither vectors of M={M} phases nor {M}×{M} matrices that fit the surface"
            if grid_axes(entry.shape, M):
                what += (
                    ". If it holds a grid, say how the channels number its elements: --grid rows for row by "
                    "row, or --grid columns for column by column, as X(:) does in MATLAB"
                )
            raise self._misfit(entry, what)
        return iterates

    def _matrices(self, entry: NumpyArray, shape: Shape, alone: bool) -> NumpyArray | None:
        """MATLAB's blocks are L × L × groups. M × M numbers that are not of a unitary's size are phases."""
        (groups, size, _) = shape
        M = math.prod(shape[:2])
        if entry.squeeze().shape == (M, M) and not 0.5 < np.square(abs(entry)).sum() / M < 1.5:
            return None
        pages = (size, size, groups) if groups > 1 else (size, size)
        in_pages = self._matlab and entry.squeeze().shape[: len(pages)] == pages
        if in_pages and (blocks := self._stacked(entry, (size, size, groups), alone)) is not None:
            return np.moveaxis(blocks, 4, 2)
        blocks = self._stacked(entry, shape, alone)
        return self._stacked(entry, (M, M), alone) if blocks is None else blocks

    def _allowed(self, shape: Shape) -> list[Shape]:
        M = math.prod(shape[:2])
        return [shape, (M,), (M + 1,), (M, M)]

    def _rows(self, entry: NumpyArray, M: int) -> NumpyArray | None:
        """(instances, M), users within samples."""
        stated = self._wish.axes
        entry = entry if stated else self._tidied(entry, M)
        diagonal = _diagonals(entry, M)
        if diagonal is None:
            variable = Variable.of(entry)
            orders = [stated] if stated else self._fitting(variable, M, ORDERS)
            # A real extra entry is more likely an index or a heading.
            if not orders and np.iscomplexobj(entry):
                orders = self._fitting(variable, M + 1, ORDERS)
        else:
            variable = Variable.of(diagonal)
            orders = (
                [stated.replace("m", "") + "m"]
                if stated
                else self._fitting(variable, M, ("m", "sm", "sum", "usm"))
            )
        if not orders:
            return None
        if self._own_order in orders:
            orders = [self._own_order]
        if len(orders) > 1:
            choices = (f"--phases {self._wish.name}:{axes}" for axes in orders)
            raise self._misfit(
                entry,
                "\n  ".join(
                    ["fits in several ways; say which axis is m element, s sample, u user:", *choices]
                ),
            )
        link = Link(self.name, variable, orders[0])
        self._by_user |= "u" in link.axes
        arranged = next(link.arranged())
        return arranged.reshape(-1, arranged.shape[2])

    def _tidied(self, entry: NumpyArray, M: int) -> NumpyArray:
        """Without pandas' heading 0 above one column, and with pairs on the unit circle joined."""
        if np.iscomplexobj(entry) or entry.ndim < 2:
            return entry
        if (
            entry.shape == (M + 1, 1)
            and entry[0, 0] == 0
            and self._path.suffix.lower() in (".csv", ".txt", ".tsv")
        ):
            say(f"{self.name}: the first 0 is taken as a heading")
            return entry[1:]
        if (
            entry.shape[-1] % 2 == 0
            and (entry % 1).any()
            and np.allclose(np.hypot(entry[..., ::2], entry[..., 1::2]), 1, atol=1e-3)
        ):
            say(f"{self.name}: columns of real and imaginary parts are joined")
            return entry[..., ::2] + 1j * entry[..., 1::2]
        return entry

    def _fitting(self, variable: Variable, M: int, orders: Sequence[str]) -> list[str]:
        orders = [axes for axes in (("", "s") if M == 1 else orders) if len(axes) == len(variable.long_axes)]
        sizes = {axes: Link(self.name, variable, axes).sizes()[0] for axes in orders}
        return [
            axes
            for axes, size in sizes.items()
            if (size.get("m", 1), size.get("u", self._users)) == (M, self._users)
        ]


class SolutionFile(PhaseFile):
    """The phases or the coefficients that `irsbench solve` wrote. Their layout is known, and not guessed."""

    def _split(self, entry: NumpyArray, shape: Shape, alone: bool) -> NumpyArray:
        # One instance is a row of JSON, or blocks whose last axis MATLAB has dropped.
        if entry.ndim <= len(shape):
            return entry[None, None]
        return (np.moveaxis(entry, -1, 0) if self._matlab else entry)[:, None]


def _diagonals(array: NumpyArray, M: int) -> NumpyArray | None:
    """The diagonals, along the last axis, if the first or the last two axes are diagonal matrices."""
    for axes in ((0, 1), (-2, -1)) if array.ndim > 1 and M > 1 else ():
        if all(array.shape[axis] == M for axis in axes):
            found = diagonals(as_tensor("the phases", np.moveaxis(array, axes, (-2, -1))))
            if found is not None and found.any():
                return found.numpy()
    return None
