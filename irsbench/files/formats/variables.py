"""The arrays in a user's file, known by their headers until one is needed."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from irsbench.files.storage import NumpyArray
from irsbench.support.errors import InputError

MAX_NUMBERS = 2**29  # 8 GiB of complex128

MOST_PARTS = 6  # of a cell or a tuple whose entries may be different links
MOST_STRUCTS = 32  # likewise, as the base stations of DeepMIMO
DEEPEST_PART = 3  # the indices in one name
NOT_NUMBERS = "is not numbers"
PICKLED = "holds pickled objects, which are never loaded; save the arrays with numpy.savez"

Shape: TypeAlias = tuple[int, ...]
_REAL_PART = re.compile(r"(?P<stem>.+?)[._]?(?P<word>real|re)|(?P<first>real|re)_(?P<rest>.+)", re.IGNORECASE)


def check_size(name: str, numbers: int) -> None:
    """Refuse what would fill the memory."""
    if numbers > MAX_NUMBERS:
        raise InputError(f"{name} is too large: {numbers:,} numbers, past the size limit of {MAX_NUMBERS:,}")


@dataclass(frozen=True, eq=False)
class Variable:
    """One array, or the entries of a cell or struct array, which is then `listed`.

    One that is not numbers, or cannot be read, has a `problem`. That matters only if it could be a link.
    One that is `part_of` another is the same data under a second name.
    """

    shapes: tuple[Shape, ...]
    read: Callable[[], list[NumpyArray]]
    listed: bool = False
    problem: str = ""
    part_of: str = ""

    @staticmethod
    def of(array: NumpyArray) -> Variable:
        """An array that is in memory already."""
        return Variable.lazy(array.shape, array.dtype, lambda: array)

    @staticmethod
    def lazy(shape: Shape, dtype: np.dtype[np.generic], read: Callable[[], NumpyArray]) -> Variable:
        """An array of which only the header was read."""
        if dtype.kind not in "biufc":
            return Variable.unreadable(PICKLED if dtype.hasobject else NOT_NUMBERS)
        return Variable((tuple(shape),), lambda: [read()])

    @staticmethod
    def unreadable(problem: str) -> Variable:
        """`problem` continues a sentence that begins with the variable's name."""
        return Variable(((),), list, problem=problem)

    @staticmethod
    def sparse(shape: Shape, read: Callable[[], tuple[NumpyArray, NumpyArray, NumpyArray]]) -> Variable:
        """From a function that reads the values, their rows, and where each column starts."""

        def dense() -> NumpyArray:
            matrix = scipy.sparse.csc_array(tuple(part.ravel() for part in read()), shape=shape)
            matrix.check_format(full_check=True)
            return np.asarray(matrix.toarray())

        return Variable.lazy(shape, np.dtype(float), dense)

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

    @cached_property
    def sample(self) -> NumpyArray:
        """Its first entry, to judge it by; empty if that is large or cannot be read."""
        try:
            return (
                self.arrays("")[0] if sum(map(math.prod, self.shapes)) <= MAX_NUMBERS // 32 else np.empty(0)
            )
        except (InputError, IndexError):
            return np.empty(0)

    def describe(self) -> str:
        """Its shape, or its problem."""
        shapes = [" × ".join(map(str, shape)) or "scalar" for shape in dict.fromkeys(self.shapes)]
        sizes = ", ".join([*shapes[:3], "…"] if len(shapes) > 3 else shapes)
        return self.problem or (f"{len(self.shapes)} entries of {sizes}" if self.listed else sizes)


Tree: TypeAlias = "Variable | Mapping[str, Tree] | list[Tree]"
"""What a reader returns: structs are mappings, and cell or struct arrays are lists."""


def tree_of(value: object, leaf: Callable[[object], Variable | None] = lambda _: None) -> Tree:
    """From Python's containers. Nested lists of numbers are one array, and None is an empty one."""
    if isinstance(value, Mapping):
        return {str(key): tree_of(branch, leaf) for key, branch in value.items()}
    if value is None or _is_numbers(value):
        with contextlib.suppress(ValueError):  # ragged
            return Variable.of(np.array([] if value is None else value))
    if isinstance(value, list | tuple):
        return [tree_of(entry, leaf) for entry in value]
    return leaf(value) or Variable.unreadable(NOT_NUMBERS)


def _is_numbers(value: object) -> bool:
    return (
        all(map(_is_numbers, value))
        if isinstance(value, list | tuple)
        else isinstance(value, int | float | complex)
    )


def flatten(tree: Tree, name: str = "") -> dict[str, Variable]:
    """Variables by dotted name. A list of structs becomes one listed variable for each field.

    The entries of a short list are also NAME{1}, NAME{2}, …, and their fields NAME{1}.FIELD.
    """
    if isinstance(tree, Variable):
        return {name: tree}
    if isinstance(tree, Mapping):
        fields = (flatten(branch, f"{name}.{key}" if name else key) for key, branch in tree.items())
        return {key: variable for part in fields for key, variable in part.items()}
    entries = [flatten(entry, name) for entry in tree]
    missing = Variable.unreadable("is missing from some entries")
    listed = {
        key: _listed([entry.get(key, missing) for entry in entries])
        for key in {k: 0 for e in entries for k in e}
    }
    if all(isinstance(entry, Variable) for entry in tree):
        if len(tree) > MOST_PARTS:
            return listed
        listed = listed or {name: Variable.of(np.empty(0))}
    elif not (name and isinstance(tree[0], Mapping)) or not 1 < len(tree) <= MOST_STRUCTS:
        return listed

    parts = {}
    for number, entry in enumerate(entries, 1):
        for key, variable in entry.items():
            if key.count("{") < DEEPEST_PART:
                part = f"{name}{{{number}}}{key.removeprefix(name)}"
                parts[part] = replace(variable, part_of=variable.part_of or key)
    return listed | parts


# The links of an export, by a sure sign of them.
_EXPORTED = {
    "h_r_0": ("G", "h_r", "h"),
    "patterns_0": ("B",),
    "instance_ids": ("B",),
}


def with_compounds(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Join X_real and X_imag into X; and X_0, X_1, … or sample_0.X, sample_1.X, … into the entries of X."""
    return _join_groups(_join_numbered(_join_parts(variables)))


def complex_of(real: Variable, imag: Variable) -> Variable:
    """One variable from its two parts."""

    def read() -> list[NumpyArray]:
        return [a + 1j * b for a, b in zip(real.read(), imag.read(), strict=True)]

    mismatch = "" if real.shapes == imag.shapes else "has real and imaginary parts of different shapes"
    part_of = real.part_of and (_REAL_PART.sub(r"\g<stem>\g<rest>", real.part_of))
    return Variable(real.shapes, read, real.listed, real.problem or imag.problem or mismatch, part_of)


def _join_parts(variables: dict[str, Variable]) -> dict[str, Variable]:
    joined = dict(variables)
    lowered = {name.lower(): name for name in variables}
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
    joined = dict(variables)
    gap = Variable.of(np.empty(0))
    links = [stems for sign, stems in _EXPORTED.items() if sign in variables]
    for stem in ("phases", "coefficients", "beams", "seconds", *itertools.chain(*links)):
        numbers = [int(found[1]) for name in variables if (found := re.fullmatch(stem + r"_(\d{1,5})", name))]
        if numbers and stem not in joined:
            joined[stem] = _listed([joined.pop(f"{stem}_{k}", gap) for k in range(max(numbers) + 1)])
    return joined


def _join_groups(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Numbered groups with the same fields are samples, in the order of their numbers."""
    families: dict[tuple[str, str], dict[int, dict[str, str]]] = {}
    for name in variables:
        if (found := re.fullmatch(r"(.*\.)?([^.\d]*)(\d{1,9})\.(.+)", name)) and not variables[name].part_of:
            families.setdefault((found[1] or "", found[2]), {}).setdefault(int(found[3]), {})[found[4]] = name
    joined = dict(variables)
    missing = Variable.unreadable("is missing from some groups")
    for (parent, _), groups in families.items():
        fields = {field: 0 for group in groups.values() for field in group}
        common = sum(all(field in group for group in groups.values()) for field in fields)
        for field in (
            fields if len(groups) > 1 and common and not any(parent + f in joined for f in fields) else ()
        ):
            names = [groups[number].get(field, "") for number in sorted(groups)]
            joined[parent + field] = _listed([variables.get(name, missing) for name in names])
            joined |= {name: replace(variables[name], part_of=parent + field) for name in names if name}
    return joined


def _listed(entries: list[Variable]) -> Variable:
    shapes = tuple(shape for entry in entries for shape in entry.shapes)
    problem = next((entry.problem for entry in entries if entry.problem), "")
    return Variable(
        shapes,
        lambda: [array for entry in entries for array in entry.read()],
        True,
        problem,
        entries[0].part_of,
    )
