"""What each column of a laboratory's log may be, by its cells and its heading."""

import math
import re
from collections import defaultdict
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from irsbench.files.formats.cells import parse_number
from irsbench.files.formats.text import Table
from irsbench.files.readings.notations import FEW_STATES
from irsbench.files.readings.pattern_strings import forms_of
from irsbench.files.readings.table_columns import words_of
from irsbench.files.storage import NumpyArray
from irsbench.support.errors import InputError

Option = TypeVar("Option")

UNITS = {
    "dbm": "dBm",
    "db": "dBm",
    "dbw": "dBm",
    "dbfs": "dBm",
    "mw": "linear",
    "w": "linear",
    "linear": "linear",
}
"""The words for the scale of a power."""
RECEIVED = {
    "power",
    "pwr",
    "rss",
    "rssi",
    "rsrp",
    "rx",
    "received",
    "snr",
    "sinr",
    "gain",
    "level",
    "p",
    "prx",
}
VOLTAGE = {"voltage", "volts", "v", "mv"}
AMPLITUDE = {"amplitude", "amp", "magnitude", "mag", "abs", *VOLTAGE}
LOSS = {"loss", "pathloss", "pl", "il", "attenuation", "att"}
OTHER_LEVELS = {"s", "result", "value", "meas", "measured", "measurement", "signal", "reading", "output", "y"}
NOT_RECEIVED = {"tx", "ptx", "sent", "transmit", "transmitted", "noise", "interference", "angle", "azimuth"}
LABELS = {
    "run",
    "rep",
    "id",
    "idx",
    "index",
    "no",
    "n",
    "k",
    "i",
    "t",
}  # short headings that are no element's


class Choices(NamedTuple, Generic[Option]):
    """The likeliest first; and why the user must choose, or ''."""

    options: list[Option]
    doubt: str = ""


class Column:
    """`place` counts from 0. `values` has NaN where a cell is not a number."""

    def __init__(self, place: int, heading: str, cells: dict[int, str]) -> None:
        self.place = place
        self.heading = heading
        self.cells = cells
        self.words = words_of(heading)
        parsed = {cell: parse_number(cell) for cell in set(cells.values())}
        self.values = np.array(
            [math.nan if parsed[cell] is None else parsed[cell] for cell in cells.values()]
        )
        self.is_numeric = np.isfinite(self.values).mean() > 0.5
        self.distinct = set(self.values[np.isfinite(self.values)].tolist())
        self.is_constant = len(parsed) == 1

    def __str__(self) -> str:
        return f"column {self.place + 1}" + (f" ({self.heading[:40]})" if self.heading else "")

    @property
    def stem(self) -> str:
        """Its heading without its number, which the columns of the elements share."""
        return re.sub(r"[\d\W_]+", "", self.heading)

    @property
    def is_level(self) -> bool:
        """Whether its heading names something that a receiver may have measured."""
        words = self.words & {*UNITS, *RECEIVED, *AMPLITUDE, *LOSS, *OTHER_LEVELS}
        return bool(words) and not self.words & NOT_RECEIVED

    @cached_property
    def is_counter(self) -> bool:
        """Whether it only rises, as an index or a time does."""
        if self.is_level or all(re.fullmatch("[01]+", cell) for cell in self.cells.values()):
            return False  # a sweep of all the patterns rises too
        real = self.values.real
        return len(real) > 2 and real[0] >= 0 and bool((np.diff(real) > 0).all())

    @cached_property
    def forms(self) -> list[str]:
        """Those in which each of its cells may be a whole pattern."""
        if self.is_constant or self.is_counter:
            return []
        cells = list(self.cells.values())
        forms = forms_of(cells)
        if not forms and not self.is_numeric:  # one damaged string is then named by its line
            forms = forms_of(cells[: len(cells) // 2 or 1]) or forms_of(cells[len(cells) // 2 :])
        return [] if len(forms) > 1 and self.is_level and self.words != {"p"} else forms

    def checked(self, name: str, real: bool) -> NumpyArray:
        """Its numbers, all of which must be finite."""
        bad = ~np.isfinite(self.values) | (real & (self.values.imag != 0))
        if bad.any():
            line, cell = list(self.cells.items())[bad.argmax()]
            wanted = "a real number" if real else "a number"
            raise InputError(f"{name}, line {line}, column {self.place + 1}: {cell[:40]!r} is not {wanted}")
        return self.values if self.values.imag.any() else self.values.real


def columns_of(table: Table) -> list[Column]:
    """From a table whose rows are equally wide."""
    return [
        Column(place, heading, {line: cells[place] for line, cells in table.rows.items()})
        for place, heading in enumerate(table.headings())
    ]


def power_columns(columns: list[Column]) -> Choices[Column]:
    """Those that vary, and are neither elements nor counters. Another quantity is told by its heading."""
    settings = _setting_like(columns)
    measured = [
        column
        for column in columns
        if column.is_numeric
        and not (column in settings or column.is_constant or column.is_counter or column.forms)
    ]
    levels = [column for column in measured if column.is_level]
    unnamed = [column for column in measured if not column.words]
    if len(measured) == 1 and not measured[0].words & NOT_RECEIVED:
        return Choices(measured)
    if len(levels) == 1 and not unnamed:
        if levels[0].words & VOLTAGE:  # which may be that of a supply or a bias
            return Choices(measured, "which column holds the power is not clear")
        return Choices(levels)
    named = [column for column in columns if column.is_level and column.is_numeric and not column.forms]
    likely = (
        levels + unnamed[::-1] or measured or named or [column for column in columns if column.is_numeric]
    )
    return Choices(likely, "which column holds the power is not clear")


def power_units(column: Column) -> Choices[str]:
    """`dBm`, `linear`, `amplitude`, or `loss` in dB."""
    words = column.words
    scales = {UNITS[word] for word in words & UNITS.keys()}
    levels = column.values.real[np.isfinite(column.values)]
    if not scales and (levels < 0).any():
        scales = {"dBm"}
    doubt = "the unit of the power is not clear"
    if words & LOSS:
        has_one_sign = (levels >= 0).all() or (levels <= 0).all()
        if scales == {"dBm"} and has_one_sign:
            return Choices(["loss" if levels.max() > 0 else "dBm"])  # a loss is written with either sign
        return Choices(["loss", "dBm", "linear"], doubt)
    if scales == {"dBm"}:
        if (levels > 0).all() and words - {*UNITS, *RECEIVED, *AMPLITUDE}:
            return Choices(["dBm", "loss"], "whether the levels are powers or losses is not clear")
        return Choices(["dBm"])
    if words & AMPLITUDE:
        if scales or words & {"v", "mv", "volts"}:
            return Choices(["amplitude"])
        return Choices(["amplitude", "dBm"], doubt)
    if scales == {"linear"}:
        if words & {*RECEIVED, "mw", "w"}:
            return Choices(["linear"])
        return Choices(["linear", "amplitude"], "whether the levels are powers or amplitudes is not clear")
    return Choices(["dBm", "linear", "amplitude", "loss"], doubt)


def pattern_columns(columns: list[Column]) -> Choices[list[Column]]:
    """Of the columns beside the power: one of strings, or one for each element."""
    doubt = "which columns hold the patterns is not clear"
    strings = [[column] for column in columns if column.forms]
    settings = [column for column in _setting_like(columns) if not column.forms]
    families = _families(settings)
    strays = [family for family in families if len(family) == 1 and not _is_spare(family[0])]
    families = [family for family in families if len(family) > 1]
    if len(strings) + len(families) == 1 and not strays:
        if strings:
            return Choices(strings)
        (family,) = families
        core = _core(family)
        if family[0].stem or core == family:
            return Choices([family])
        return Choices([family, core] if core else [family], doubt)

    together = sorted((column for family in families + strays for column in family), key=lambda c: c.place)
    likely = [*strings, together, *sorted(families, key=len, reverse=True)]
    if not any(likely):  # such as continuous phases
        likely = _families([column for column in columns if column.is_numeric and not column.is_counter])
    return Choices([list(each) for each in dict.fromkeys(map(tuple, likely)) if each], doubt)


def _setting_like(columns: list[Column]) -> list[Column]:
    """Those that hold state numbers, or only values of another column, or that are numbered alike."""
    numeric = [column for column in columns if column.is_numeric and not column.is_counter]
    alphabets: dict[frozenset[complex], int] = defaultdict(int)
    for column in numeric:
        if 1 < len(column.distinct) <= min(FEW_STATES, len(column.cells) / 2):
            alphabets[frozenset(column.distinct)] += 1
    shared = [alphabet for alphabet, count in alphabets.items() if count > 1]
    numbered = [c for family in _families(numeric) if len(family) > 2 and family[0].stem for c in family]

    def holds_states(column: Column) -> bool:
        if column.distinct <= set(range(-1, FEW_STATES + 1)):
            return not column.forms and not (column.words & UNITS.keys() and column not in numbered)
        return column in numbered or any(column.distinct <= alphabet for alphabet in shared)

    return list(filter(holds_states, numeric))


def _families(columns: list[Column]) -> list[list[Column]]:
    """Those whose headings differ only in their numbers, unless none of them ever changes."""
    by_stem = defaultdict(list)
    for column in columns:
        by_stem[column.stem].append(column)
    return [family for family in by_stem.values() if not all(column.is_constant for column in family)]


def _is_spare(column: Column) -> bool:
    """Whether its heading is a word for something else than an element."""
    return not re.search(r"\d", column.heading) and (len(column.stem) > 2 or column.stem.lower() in LABELS)


def _core(family: list[Column]) -> list[Column]:
    """With no headings to tell, an outer column is in doubt if it is constant, apart, or has other values."""
    core = list(family)
    for end, inner in ((0, 1), (-1, -2)):
        while len(core) > 2:
            outer = core[end]
            others = set().union(*(column.distinct for column in core if column is not outer))
            if (
                not outer.is_constant
                and outer.distinct <= others
                and abs(outer.place - core[inner].place) == 1
            ):
                break
            core.pop(end)
    return core
