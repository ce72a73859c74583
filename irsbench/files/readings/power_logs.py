"""A laboratory's log: a table with a row for each pattern, and the power that was received under it."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irsbench.files.formats.text import Table, parse_number, read_table
from irsbench.files.readings.table_columns import words_of
from irsbench.files.storage import NumpyArray
from irsbench.support.errors import InputError, unknown

POWER_WORDS = {"power", "pwr", "rss", "rssi", "rsrp", "rx", "received", "snr", "gain", "level", "p"}
POWER_UNITS = {
    "dbm": "dB",
    "db": "dB",
    "dbw": "dB",
    "dbfs": "dB",
    "mw": "linear",
    "w": "linear",
    "linear": "linear",
}
NOTATIONS = ("columns", "digits", "hex")
MOST_STATES = 16


class Notation(NamedTuple):
    """How the log writes a pattern."""

    kind: str
    first: int
    """The number of the first state: 0 or 1; or −1 for a log of ±1, in which 1 is the first state."""
    bits: int = 1
    """Those of one element, in hexadecimal."""

    def written(self, numbers: NumpyArray) -> str:
        """A pattern of state numbers from 0, as the log would have it."""
        if self.kind == "hex":
            binary = "".join(f"{number:0{self.bits}b}" for number in numbers)
            return f"0x{int(binary, 2):0{math.ceil(len(binary) / 4)}X}"
        own = 1 - 2 * numbers if self.first < 0 else numbers + self.first
        return ("," if self.kind == "columns" else "").join(map(str, own))


class Log(NamedTuple):
    """T rows of a log."""

    numbers: NumpyArray
    """(T, M) the elements' states, counted from 0."""
    powers: NumpyArray
    """(T,) linear; in mW for a log in dBm."""
    notation: Notation
    in_decibels: bool
    lines: list[int]
    reading: str
    """What was taken from where, in words."""


def read_log(
    path: Path, patterns: str | None, power: str | None, elements: int | None, states: int | None
) -> Log:
    """`patterns` and `power` are as on the command line. `states` is their number, if it is known."""
    table = read_table(path, labelled=True)
    headings = table.headings()
    for line, cells in table.rows.items():
        if len(cells) != len(headings):
            raise InputError(
                f"{path.name}, line {line}: {len(cells)} cells, but the last row has {len(headings)}"
            )
    columns = _Columns(path.name, table)
    place, in_decibels = columns.power(power)
    levels = columns.numbers(place)
    if (in_decibels and np.abs(levels).max() > 600) or (not in_decibels and levels.min() < 0):
        raise InputError(f"{path.name}: {columns.title(place)} does not hold powers in that unit")
    places, kind = columns.patterns(patterns, place)
    bits = max(1, ((states or 2) - 1).bit_length())
    if kind == "columns":
        written = np.stack([columns.numbers(at) for at in places], axis=1)
    else:
        written = columns.strings(places[0], kind, bits, elements)
    if elements not in (None, written.shape[1]):
        raise InputError(
            f"{path.name} has {written.shape[1]} columns of states, and not --elements {elements}"
        )
    first = 0 if kind == "hex" else _first_state(path.name, written, states)
    numbers = ((1 - written) / 2 if first < 0 else written - first).astype(int)
    where = columns.title(places[0]) + (f" to {columns.title(places[-1])}" if len(places) > 1 else "")
    reading = (
        f"{len(levels)} rows; M={numbers.shape[1]} elements from {where}, as {kind}; "
        f"the power from {columns.title(place)}, {'in dB' if in_decibels else 'linear'}"
    )
    powers = 10 ** (levels / 10) if in_decibels else levels
    return Log(numbers, powers, Notation(kind, first, bits), in_decibels, list(table.rows), reading)


def _first_state(name: str, written: NumpyArray, states: int | None) -> int:
    found = set(np.unique(written).tolist())
    if found == {-1, 1}:
        return -1
    first = int(min(found) > 0)
    if not found <= set(range(first, first + (states or MOST_STATES))):
        odd = max(found - set(range(first, first + (states or MOST_STATES))))
        raise InputError(f"{name} has the state {odd:g}; states are whole numbers from 0 or from 1, or ±1")
    return first


class _Columns:
    """Finds them by their headings and their cells, and asks where that is not clear."""

    def __init__(self, name: str, table: Table) -> None:
        self._name = name
        self._lines = list(table.rows)
        self._headings = table.headings()
        self._cells = list(zip(*table.rows.values(), strict=True))

    def title(self, at: int) -> str:
        return f"column {at + 1}" + (f" ({self._headings[at][:40]})" if self._headings[at] else "")

    def numbers(self, at: int) -> NumpyArray:
        parsed = [parse_number(cell) for cell in self._cells[at]]
        for line, cell, number in zip(self._lines, self._cells[at], parsed, strict=True):
            if number is None or number.imag or not math.isfinite(number.real):
                raise InputError(
                    f"{self._name}, line {line}, column {at + 1}: {cell[:40]!r} is not a real number"
                )
        return np.array(parsed).real

    def power(self, option: str | None) -> tuple[int, bool]:
        """Its column, and whether it is in dB."""
        stated, unit = self._split(option, list(POWER_UNITS))
        every = range(len(self._cells))
        named = [at for at in every if words_of(self._headings[at]) & {*POWER_WORDS, *POWER_UNITS}]
        measured = [
            at for at in every if not (self._holds_states(at) or self._notation(at) or self._counts(at))
        ]
        found = (
            stated or [at for at in named if not (self._holds_states(at) or self._notation(at))] or measured
        )
        if len(found) != 1:
            raise self._question("which column holds the power is not clear", "--power N:dBm or N:linear")
        units = {
            POWER_UNITS[word]
            for word in ({unit} if unit else words_of(self._headings[found[0]])) & POWER_UNITS.keys()
        }
        if not units and self.numbers(found[0]).min() < 0:
            units = {"dB"}
        if len(units) != 1:
            raise self._question(
                "the unit of the power is not clear", f"--power {found[0] + 1}:dBm or {found[0] + 1}:linear"
            )
        return found[0], units == {"dB"}

    def patterns(self, option: str | None, power: int) -> tuple[list[int], str]:
        """Their columns, and their notation."""
        places, kind = self._split(option, NOTATIONS)
        if not places:
            others = [at for at in range(len(self._cells)) if at != power]
            places = [at for at in others if self._notation(at)] or self._alike(others)
            if not places or (len(places) > 1 and self._notation(places[0])):
                raise self._question(
                    "which columns hold the patterns is not clear", "--patterns FIRST-LAST, N:digits or N:hex"
                )
        if len(places) > 1:
            return places, "columns"
        kind = kind or self._notation(places[0]) or "columns"
        if kind not in NOTATIONS:
            column = places[0] + 1
            raise self._question(
                f"{self.title(places[0])} may be in two notations",
                f"--patterns {column}:digits or {column}:hex",
            )
        return places, kind

    def strings(self, at: int, kind: str, bits: int, elements: int | None) -> NumpyArray:
        """(T, M) from a string in each row. The first element is its first digit, or its highest bit."""
        cells = [
            re.sub(r"^0[xX]|[ _]" if kind == "hex" else r"^0b|[ _]", "", cell) for cell in self._cells[at]
        ]
        for line, cell in zip(self._lines, cells, strict=True):
            if not re.fullmatch(r"[0-9a-fA-F]+" if kind == "hex" else r"[0-9]+", cell):
                raise InputError(f"{self._name}, line {line}, column {at + 1}: {cell[:40]!r} is not {kind}")
        if elements is None and len(set(map(len, cells))) > 1:
            raise InputError(
                f"{self._name}: the patterns differ in length; if they lost leading zeros, add --elements M"
            )
        if kind == "hex":
            width = bits * elements if elements else 4 * len(cells[0])
            cells = [f"{int(cell, 16):0{width}b}" for cell in cells]
        else:
            bits = 1
            width = elements or len(cells[0])
        if (longest := max(map(len, cells))) > width or width % bits:
            raise InputError(f"{self._name}: {longest} digits or bits are not {width // bits} elements")
        digits = np.array([list(map(int, cell.zfill(width))) for cell in cells])
        return digits.reshape(len(cells), -1, bits) @ 2 ** np.arange(bits)[::-1]

    def _split(self, option: str | None, kinds: list[str] | tuple[str, ...]) -> tuple[list[int], str]:
        """The columns and the word of `N:WORD`, `FIRST-LAST`, `HEADING:WORD` or `WORD`."""
        text, _, kind = (option or "").rpartition(":")
        if kind.lower() not in kinds:
            if text and option not in self._headings:
                raise unknown("unit or notation", kind, kinds)
            text = option or ""
            kind = ""
        if not text or text in self._headings:
            return [at for at, heading in enumerate(self._headings) if text and heading == text], kind.lower()
        span = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)
        if not span or not 0 < int(span[1]) <= int(span[2] or span[1]) <= len(self._cells):
            raise self._question(f"there is no column {text!r}", "a heading, or numbers from 1")
        return list(range(int(span[1]) - 1, int(span[2] or span[1]))), kind.lower()

    def _holds_states(self, at: int) -> bool:
        """A string of bits such as 0001 is no state number."""
        cells = set(self._cells[at])
        is_padded = any(re.fullmatch(r"0\d+", cell) for cell in cells)
        return not is_padded and all(parse_number(cell) in range(-1, MOST_STATES + 1) for cell in cells)

    def _counts(self, at: int) -> bool:
        """Whether it only rises, as an index or a time does."""
        numbers = [parse_number(cell) for cell in self._cells[at]]
        return None in numbers or bool((np.diff(np.array(numbers).real) > 0).all())

    def _notation(self, at: int) -> str:
        """`digits` or `hex` for a column of strings; `either` if it is not clear; and else empty."""
        cells = [re.sub(r"[ _]", "", cell) for cell in self._cells[at]]
        if all(re.fullmatch(r"(0b)?[01]+", cell) for cell in cells) and max(map(len, cells)) > 3:
            return "digits"
        if not all(re.fullmatch(r"(0[xX])?[0-9a-fA-F]+", cell) for cell in cells):
            return ""
        if not all(cell.isdigit() for cell in cells):
            return "hex"
        if len(set(map(len, cells))) > 1 or len(cells[0]) < 4 or self._counts(at):
            return ""
        return "digits" if max("".join(cells)) <= "4" else "either"

    def _alike(self, places: list[int]) -> list[int]:
        """The columns of states whose headings differ only in their numbers, so that `run` is left out."""
        stems = {at: re.sub(r"\d+", "", self._headings[at]) for at in places if self._holds_states(at)}
        (usual, count), *_ = Counter(stems.values()).most_common(1) or [("", 0)]
        return [at for at, stem in stems.items() if stem == usual] if count > 1 else []

    def _question(self, doubt: str, how: str) -> InputError:
        count = len(self._cells)
        shown = [*range(min(count, 4)), *range(max(4, count - 3), count)]
        titles = ", ".join(map(self.title, shown))
        return InputError(f"{self._name}: {doubt}; write {how}. Its {count} columns include {titles}")
