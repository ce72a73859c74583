"""The arrays in a user's file, known by their headers until one is needed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from irsbench.errors import InputError
from irsbench.files.storage import NumpyArray

MAX_NUMBERS = 2**29  # 8 GiB of complex128

Shape: TypeAlias = tuple[int, ...]
_REAL_PART = re.compile(r"(?P<stem>.+?)[._]?(?P<word>real|re)|(?P<first>real|re)_(?P<rest>.+)", re.IGNORECASE)


def check_size(name: str, numbers: int) -> None:
    """Refuse what would fill the memory."""
    if numbers > MAX_NUMBERS:
        raise InputError(f"{name} is too large: {numbers:,} numbers, past the size limit of {MAX_NUMBERS:,}")


@dataclass(frozen=True, eq=False)
class Variable:
    """One array, or the entries of a cell or struct array, which is then `listed`.

    One that is not numbers, or cannot be read, has a `problem`. That matters only if it is used.
    """

    shapes: tuple[Shape, ...]
    read: Callable[[], list[NumpyArray]]
    listed: bool = False
    problem: str = ""

    @staticmethod
    def of(array: NumpyArray) -> Variable:
        """An array that is in memory already."""
        return Variable.lazy(array.shape, array.dtype, lambda: array)

    @staticmethod
    def lazy(shape: Shape, dtype: np.dtype[np.generic], read: Callable[[], NumpyArray]) -> Variable:
        """An array of which only the header was read."""
        if dtype.kind not in "biufc":
            return Variable.unreadable(
                "holds pickled objects, which are never loaded" if dtype.hasobject else "is not numbers"
            )
        return Variable((tuple(shape),), lambda: [read()])

    @staticmethod
    def unreadable(problem: str) -> Variable:
        """`problem` continues a sentence that begins with the variable's name."""
        return Variable(((),), list, problem=problem)

    @cached_property
    def _arrays(self) -> list[NumpyArray]:
        return self.read()

    @cached_property
    def padded(self) -> list[Shape]:
        """The shapes at one length, since MATLAB drops trailing axes of size 1."""
        length = max(map(len, self.shapes))
        return [shape + (1,) * (length - len(shape)) for shape in self.shapes]

    @cached_property
    def long_axes(self) -> list[int]:
        """The axes that are not of size 1 in every entry."""
        filled = [shape for shape in self.padded if 0 not in shape]
        return [axis for axis, sizes in enumerate(zip(*filled, strict=True)) if set(sizes) != {1}]

    def check(self, name: str) -> None:
        """Refuse it from its header, if it has a problem or is too large."""
        if self.problem:
            raise InputError(f"{name} {self.problem}")
        check_size(name, sum(map(math.prod, self.shapes)))

    def arrays(self, name: str) -> list[NumpyArray]:
        """Its entries, read once."""
        self.check(name)
        try:
            return self._arrays
        except Exception as error:
            raise InputError(f"{name} cannot be read; the file is damaged or truncated ({error})") from None

    def describe(self) -> str:
        """Its shape, or its problem."""
        shapes = [" × ".join(map(str, shape)) or "scalar" for shape in dict.fromkeys(self.shapes)]
        sizes = ", ".join(shapes[:3]) + ", …" * (len(shapes) > 3)
        return self.problem or (f"{len(self.shapes)} entries of {sizes}" if self.listed else sizes)


Tree: TypeAlias = "Variable | Mapping[str, Tree] | list[Tree]"
"""What a reader returns: structs are mappings, and cell or struct arrays are lists."""


def flatten(tree: Tree, name: str = "") -> dict[str, Variable]:
    """Variables by dotted name. A list of structs becomes one listed variable for each field."""
    if isinstance(tree, Variable):
        return {name: tree}
    if isinstance(tree, Mapping):
        parts = (flatten(branch, f"{name}.{key}" if name else key) for key, branch in tree.items())
        return {key: variable for part in parts for key, variable in part.items()}
    entries = [flatten(entry, name) for entry in tree]
    missing = Variable.unreadable("is missing from some entries")
    return {
        key: _listed([entry.get(key, missing) for entry in entries])
        for key in {k: 0 for e in entries for k in e}
    }


def with_compounds(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Join X_real and X_imag into X; and X_0, X_1, … into the entries of X."""
    return _join_numbered(_join_parts(variables))


def complex_of(real: Variable, imag: Variable) -> Variable:
    """One variable from its two parts."""

    def read() -> list[NumpyArray]:
        return [a + 1j * b for a, b in zip(real.read(), imag.read(), strict=True)]

    mismatch = "" if real.shapes == imag.shapes else "has real and imaginary parts of different shapes"
    return Variable(real.shapes, read, real.listed, real.problem or imag.problem or mismatch)


def _join_parts(variables: dict[str, Variable]) -> dict[str, Variable]:
    joined, lowered = dict(variables), {name.lower(): name for name in variables}
    for name in variables:
        if parts := _REAL_PART.fullmatch(name):
            start, stop = parts.span("word" if parts["word"] else "first")
            other = lowered.get((name[:start] + "imag"[: stop - start] + name[stop:]).lower())
            if other in joined and (stem := parts["stem"] or parts["rest"]) not in joined:
                joined[stem] = complex_of(variables[name], variables[other])
                del joined[name], joined[other]
    return joined


def _join_numbered(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Only the names that an export and its answer use, since H_0, H_1 and H_2 are usually three links."""
    joined, gap = dict(variables), Variable.of(np.empty(0))
    for stem in ("phases", "coefficients", "beams", *(("G", "h_r", "h") if "h_r_0" in variables else ())):
        numbers = [int(found[1]) for name in variables if (found := re.fullmatch(stem + r"_(\d{1,5})", name))]
        if numbers and stem not in joined:
            joined[stem] = _listed([joined.pop(f"{stem}_{k}", gap) for k in range(max(numbers) + 1)])
    return joined


def _listed(entries: list[Variable]) -> Variable:
    shapes = tuple(shape for entry in entries for shape in entry.shapes)
    problem = next((entry.problem for entry in entries if entry.problem), "")
    return Variable(shapes, lambda: [array for entry in entries for array in entry.read()], True, problem)
