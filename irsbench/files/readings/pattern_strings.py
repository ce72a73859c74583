"""A pattern as one string: a digit for each element, or hexadecimal with the first element highest."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from irsbench.files.formats.detection import BINARY, Contents, open_file
from irsbench.files.formats.text import read_table
from irsbench.files.formats.variables import Variable
from irsbench.files.readings.notations import Notation
from irsbench.files.storage import NumpyArray
from irsbench.problem.surfaces.related import unwired
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError

FORMS = ("digits", "hex")
SHORTEST = 4  # characters, below which decimal digits are more likely a number
_MARKS = {"digits": re.compile(r"^0b(?=[01 _]+$)|[ _]"), "hex": re.compile(r"^[!$]?0[xX]|[ _]")}
_CHARACTERS = {"digits": re.compile(r"[0-9]+"), "hex": re.compile(r"[0-9a-fA-F]+")}


def forms_of(cells: list[str]) -> list[str]:
    """The `FORMS` that a column of cells may be in."""
    digits = [_MARKS["digits"].sub("", cell) for cell in cells]
    if not all(map(_CHARACTERS["digits"].fullmatch, digits)):
        is_hex = all(_CHARACTERS["hex"].fullmatch(_MARKS["hex"].sub("", cell)) for cell in cells)
        return ["hex"] * is_hex
    largest = max("".join(digits))
    lengths = set(map(len, digits))
    if max(lengths) < SHORTEST or (len(lengths) > 1 and largest > "1"):
        return []
    return ["digits"] if largest <= "4" else list(FORMS)


def bits_for(states: int) -> int:
    """Those of one element, in hexadecimal."""
    return max(1, (states - 1).bit_length())


def read_strings(name: str, cells: Mapping[int, str], form: str, bits: int, M: int | None) -> NumpyArray:
    """(T, M) numbers from the cells of some lines. With M, a string may have lost its leading zeros."""
    strings = []
    for line, cell in cells.items():
        strings.append(_MARKS[form].sub("", cell))
        if not _CHARACTERS[form].fullmatch(strings[-1]):
            raise InputError(f"{name}, line {line}: {cell[:40]!r} is not {form}")
    if M is None and len(set(map(len, strings))) > 1:
        raise InputError(
            f"{name}: the patterns differ in length; if they lost leading zeros, add --elements M"
        )

    longest = max(map(len, strings))
    if form == "hex":
        longest *= 4
        strings = [f"{int(string, 16):b}" for string in strings]
    else:
        bits = 1
    width = longest if M is None else bits * M
    if max(map(len, strings)) > width or width % bits or width > 2 * longest + 8:
        raise InputError(f"{name}: {longest} digits or bits are not {width // bits} elements")
    characters = np.frombuffer("".join(string.zfill(width) for string in strings).encode(), np.uint8)
    return (characters - ord("0")).reshape(len(strings), -1, bits) @ 2 ** np.arange(bits)[::-1]


def write_string(numbers: NumpyArray, form: str, bits: int) -> str:
    """The inverse, for one pattern."""
    if form == "digits":
        return "".join(str(int(number)) for number in numbers)
    binary = "".join(f"{int(number):0{bits}b}" for number in numbers)
    return f"0x{int(binary, 2):0{math.ceil(len(binary) / 4)}X}"


def open_settings(path: Path, surface: Surface, M: int) -> tuple[Contents, Notation | None]:
    """A file of answers or of pilot patterns, and any notation that its form implies."""
    strings = _strings_in(path, surface, M)
    if strings is None:
        return open_file(path), None
    numbers, notation = strings
    return Contents({path.stem: Variable.of(numbers)}, False), notation


def _strings_in(path: Path, surface: Surface, M: int) -> tuple[NumpyArray, Notation | None] | None:
    """The (T, M) numbers of a text file with one string in each line; None for any other file."""
    if path.suffix.lower() in (*BINARY, ".json"):
        return None
    try:
        table = read_table(path, labelled=True)
    except InputError:  # which the usual reader then reports
        return None
    if table.width > 1:
        return None
    cells = {line: " ".join(row) for line, row in table.rows.items()}
    states = unwired(surface).states
    if (
        M > 1
        and states is not None
        and all(re.fullmatch(rf"(0b)?\d{{{M}}}", cell) for cell in cells.values())
    ):
        return read_strings(path.name, cells, "digits", 1, M), None
    if not all(re.match(r"[!$]?0[xX]", cell) for cell in cells.values()):
        return None
    if states is None:
        raise InputError(
            f"{path.name} holds hexadecimal, which needs a discrete surface; add --bits or --surface"
        )
    numbers = read_strings(path.name, cells, "hex", bits_for(len(states)), M)
    return numbers, Notation.counted(0, len(states))
