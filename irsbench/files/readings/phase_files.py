"""Phases that were computed elsewhere."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from irsbench.files.formats.detection import open_file
from irsbench.files.formats.variables import Shape, Variable, with_compounds
from irsbench.files.readings.link_layout import Link
from irsbench.files.readings.user_options import NamedVariable, listing, parse_variable
from irsbench.files.storage import NumpyArray
from irsbench.problem.surfaces.vectors import diagonals
from irsbench.problem.tensors import as_tensor
from irsbench.support.errors import InputError
from irsbench.support.terminal import say

USUAL_NAMES = ("coefficients", "phase", "theta", "thetas", "phi", "v")
ORDERS = ("m", "ms", "sm", "mus", "sum", "msu", "usm", "smu", "ums")

Rows: TypeAlias = list[NumpyArray | None]
"""The answer for each instance; None where the file has none."""


class Samples(NamedTuple):
    """M, Nt and K of all instances in the order of their answers, and how many instances a sample makes."""

    sizes: Sequence[tuple[int, int, int]]
    users: int = 1


class AnswerVariable(ABC):
    """One variable of a file. Each of its entries holds the answers for some instances."""

    def __init__(self, path: Path, found: NamedVariable, users: int) -> None:
        self._wish, self._users = found, users
        self.name, self.listed = f"{path.name}: {found.name}", found.variable.listed
        self._entries = found.variable.arrays(self.name)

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
        """The entries answer the instances in turn; the first `wanted` will be scored. An empty entry skips a
        sample."""
        return self._fill(self._entries, shapes)

    @abstractmethod
    def _split(self, entry: NumpyArray, shape: Shape) -> NumpyArray:
        """An entry with its instances first."""

    def _fill(self, entries: list[NumpyArray], shapes: Sequence[Shape], repeats: int = 1) -> Rows:
        rows: Rows = []
        for entry in entries:
            shape = shapes[min(len(rows), len(shapes) - 1)]
            rows += list(self._split(entry, shape).repeat(repeats, 0)) if entry.size else [None] * self._users
        if any(row is not None for row in rows[len(shapes) :]):
            raise InputError(
                f"{self.name} has answers for {len(rows)} instances; there are only {len(shapes)}"
            )
        for row, shape in zip(rows, shapes, strict=False):
            if row is not None and row.shape not in (shape, (shape[0] + np.iscomplexobj(row),)):
                raise InputError(
                    f"{self.name} has an answer of shape {row.shape} for an instance that needs {shape}"
                )
        return (rows + [None] * len(shapes))[: len(shapes)]


class BeamFile(AnswerVariable):
    """Matrices of Nt × K.

    Where the sizes leave it open, the samples are last in a MAT file, and else first.
    """

    def __init__(self, path: Path, found: NamedVariable) -> None:
        super().__init__(path, found, 1)
        self._matlab = path.suffix.lower() == ".mat"

    def _split(self, entry: NumpyArray, shape: Shape) -> NumpyArray:
        last = np.moveaxis(entry.reshape(entry.shape + (1,) * (3 - entry.ndim)), -1, 0)
        for layout in (last, entry) if self._matlab else (entry, last):
            if layout.shape[1:] == shape:
                return layout
        raise InputError(
            f"{self.name} is {Variable.of(entry).describe()}, not matrices of Nt × K = {shape[0]} × "
            f"{shape[1]}"
        )


class PhaseFile(AnswerVariable):
    """Vectors of M phases, or M×M diagonal matrices."""

    def __init__(self, path: Path, option: str | None, users: int) -> None:
        contents = open_file(path)
        self._path, self._variables = path, with_compounds(contents.variables)
        found = (
            parse_variable("--phases", option, "musc", self._variables)
            if option
            else _find(path, self._variables, contents.exported)
        )
        super().__init__(path, found, users)
        self._own_order = (
            "" if not contents.exported else "ms" if "sample_axis_last" in self._variables else "sm"
        )
        self._own, self._by_user = contents.exported and "certified" in self._variables, False

    def in_order(self, shapes: Sequence[Shape], wanted: int) -> Rows:
        """Where a sample has several users, a row is for an instance, or for a whole sample."""
        if self._users == 1 or self._own or not self._is_by_sample(shapes, wanted):
            return self._fill(self._entries, shapes)
        say(f"{self.name} has one row for each sample, which its {self._users} users share")
        return self._fill(self._entries, shapes, repeats=self._users)

    def _is_by_sample(self, shapes: Sequence[Shape], wanted: int) -> bool:
        users, counts = self._users, []
        for entry in self._entries:
            found = [shape for shape in dict.fromkeys(shapes) if shape[0] in entry.shape] or shapes
            counts.append(len(self._split(entry, found[0])) if entry.size else 0)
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

    def beams(self) -> BeamFile | None:
        """The same file's variable `beams`, if it has one."""
        found = self._variables.get("beams")
        return BeamFile(self._path, NamedVariable("beams", found)) if found else None

    def _split(self, entry: NumpyArray, shape: Shape) -> NumpyArray:
        return self._rows(entry, shape[0])

    def _rows(self, entry: NumpyArray, M: int) -> NumpyArray:
        """(instances, M), users within samples."""
        stated = self._wish.axes
        entry = entry if stated else self._tidied(entry, M)
        diagonal = _diagonals(entry, M)
        if diagonal is None:
            variable = Variable.of(entry)
            orders = [stated] if stated else self._fitting(variable, M, ORDERS)
            if not orders and np.iscomplexobj(
                entry
            ):  # a real extra entry is more likely an index or a heading
                orders = self._fitting(variable, M + 1, ORDERS)
        else:
            variable = Variable.of(diagonal)
            orders = (
                [stated.replace("m", "") + "m"]
                if stated
                else self._fitting(variable, M, ("m", "sm", "sum", "usm"))
            )
        shape = f"{self.name} is {Variable.of(entry).describe()}"
        if not orders:
            raise InputError(
                f"{shape}, which is neither vectors of M={M} phases nor diagonal {M}×{M} matrices"
            )
        if self._own_order in orders:
            orders = [self._own_order]
        if len(orders) > 1:
            choices = (f"--phases {self._wish.name}:{axes}" for axes in orders)
            raise InputError(
                "\n  ".join([f"{shape}; say which axis is m element, s sample, u user:", *choices])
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


def _find(path: Path, variables: dict[str, Variable], exported: bool) -> NamedVariable:
    """irsbench's own `coefficients`; or `phases`; or the only one with a usual name; or the only array."""
    variables = {name: variable for name, variable in variables.items() if not variable.part_of}
    fields = {name: name.rpartition(".")[2].lower() for name in variables}
    names = (
        [name for name, field in fields.items() if field == "coefficients" and exported]
        or [name for name, field in fields.items() if field == "phases"]
        or [name for name, field in fields.items() if field in USUAL_NAMES]
        or [name for name, variable in variables.items() if variable.long_axes or len(variables) == 1]
    )
    if len(variables) == 1:
        next(iter(variables.values())).check(path.name)
    if len(names) != 1:
        raise InputError(
            f"{path.name}: say where the phases are, with --phases VARIABLE.\n{listing(variables)}"
        )
    return NamedVariable(names[0], variables[names[0]])


def _diagonals(array: NumpyArray, M: int) -> NumpyArray | None:
    """The diagonals, along the last axis, if the first or the last two axes are diagonal matrices."""
    for axes in ((0, 1), (-2, -1)) if array.ndim > 1 and M > 1 else ():
        if all(array.shape[axis] == M for axis in axes):
            found = diagonals(as_tensor("the phases", np.moveaxis(array, axes, (-2, -1))))
            if found is not None and found.any():
                return found.numpy()
    return None
