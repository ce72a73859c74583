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


@dataclass(frozen=True)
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

    def arrays(self, name: str) -> list[NumpyArray]:
        """Read it, provided that its header passes."""
        if self.problem:
            raise InputError(f"{name} {self.problem}")
        check_size(name, sum(map(math.prod, self.shapes)))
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
    joined = dict(variables)
    for name in variables:
        if parts := _REAL_PART.fullmatch(name):
            start, stop = parts.span("word" if parts["word"] else "first")
            partner = (name[:start] + {2: "im", 4: "imag"}[stop - start] + name[stop:]).lower()
            other = next((key for key in joined if key.lower() == partner), None)
            if other and (stem := parts["stem"] or parts["rest"]) not in joined:
                joined[stem] = complex_of(joined.pop(name), joined.pop(other))
    numbered: dict[str, dict[int, str]] = {}
    for name in joined:
        if parts := re.fullmatch(r"(.+)_(0|[1-9]\d{0,4})", name):
            numbered.setdefault(parts[1], {})[int(parts[2])] = name
    for stem, names in numbered.items():
        # H_0, H_1 and H_2 are three links, not a list.
        if stem not in joined and (
            stem == "phases" or (0 in names and stem.lower() != "h") or stem + "_r" in numbered
        ):
            gap = Variable.of(np.empty(0))
            joined[stem] = _listed(
                [joined.pop(names[k]) if k in names else gap for k in range(max(names) + 1)]
            )
    return joined


def complex_of(real: Variable, imag: Variable) -> Variable:
    """One variable from its two parts."""
    problem = (
        real.problem
        or imag.problem
        or "has real and imaginary parts of different shapes" * (real.shapes != imag.shapes)
    )
    return Variable(
        real.shapes,
        lambda: [a + 1j * b for a, b in zip(real.read(), imag.read(), strict=True)],
        real.listed,
        problem,
    )


def _listed(entries: list[Variable]) -> Variable:
    shapes = tuple(shape for entry in entries for shape in entry.shapes)
    problem = next((entry.problem for entry in entries if entry.problem), "")
    return Variable(shapes, lambda: [array for entry in entries for array in entry.read()], True, problem)
