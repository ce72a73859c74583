"""A laboratory's log: a table with a row for each pattern, and the power that was received under it.

A reading names the power, its unit, the columns of the patterns and their notation. It is taken if it is the
only one. Otherwise the user gets the options for each.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from irsbench.files.formats.text import read_table
from irsbench.files.readings import log_columns
from irsbench.files.readings.log_columns import Choices, Column
from irsbench.files.readings.notations import FEW_STATES, Notation, as_labels, guess_notation
from irsbench.files.readings.pattern_strings import FORMS, bits_for, read_strings, write_string
from irsbench.files.readings.table_rows import without_named_summaries
from irsbench.files.storage import NumpyArray
from irsbench.numerics.constants import SLACK
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.support.errors import InputError, unknown

UNITS = log_columns.UNITS | {"amplitude": "amplitude", "loss": "loss"}
COLUMNS = "columns"  # the form of a pattern that has one for each element
MOST_DECIBELS = 600
MOST_OFFERS = 8
MOST_SHOWN = 12  # columns


class Stated(NamedTuple):
    """What the user said, as on the command line. A continuous `surface` leaves the states to the log."""

    surface: Surface = Surface()
    patterns: str | None = None
    power: str | None = None
    notation: str | None = None
    elements: int | None = None


class Reading(NamedTuple):
    """One way to read a log, and the `doubts` on the way to it."""

    power: Column
    unit: str
    patterns: list[Column]
    form: str
    notation: Notation
    doubts: list[str]

    def options(self) -> str:
        """Those that select it."""
        form = "" if self.form == COLUMNS else f":{self.form}"
        options = f"--power {self.power.place + 1}:{self.unit} --patterns {_spans(self.patterns)}{form}"
        return options if self.form == "hex" else f"{options} --notation={self.notation}"


class Log(NamedTuple):
    """T rows of a log."""

    coefficients: NumpyArray
    """(T, M)"""
    powers: NumpyArray
    """(T,) linear; in mW for a log in dBm."""
    surface: Surface
    reading: Reading
    summary: str
    """What was taken from where, in words."""

    @property
    def lines(self) -> list[int]:
        """Those of the rows in the file."""
        return list(self.reading.power.cells)

    def pattern_in_words(self, coefficients: NumpyArray) -> str:
        """As the log would have it."""
        reading = self.reading
        numbers = reading.notation.written(coefficients, self.surface)
        if reading.form != COLUMNS:
            return write_string(numbers, reading.form, bits_for(len(reading.notation.labels)))
        if np.iscomplexobj(numbers) and not numbers.imag.round(12).any():
            numbers = numbers.real
        return ",".join(f"{number:.6g}" for number in numbers.round(12) + 0)

    def level_in_words(self, power: float) -> str:
        """In the log's own unit."""
        unit = self.reading.unit
        if unit == "dBm":
            return f"{10 * np.log10(power):.2f} dB"
        if unit == "loss":
            return f"a loss of {-10 * np.log10(power):.2f} dB"
        return f"an amplitude of {power**0.5:.4g}" if unit == "amplitude" else f"{power:.4g}"


def read_log(path: Path, stated: Stated) -> Log:
    """Raises an `InputError` with a question, unless exactly one reading accounts for all the columns."""
    table = without_named_summaries(path.name, read_table(path, labelled=True))
    table.check_widths(path.name)
    reader = _Reader(path.name, log_columns.columns_of(table), stated)
    return reader.log(reader.settled())


class _Reader:
    def __init__(self, name: str, columns: list[Column], stated: Stated) -> None:
        self._name = name
        self._columns = columns
        self._stated = stated
        self._notation = Notation.parse(stated.notation) if stated.notation else None
        self._power, self._unit = self._named(stated.power, list(UNITS))
        self._patterns, self._form = self._named(stated.patterns, (COLUMNS, *FORMS))
        if len(self._power) > 1 or set(self._power) & set(self._patterns):
            raise self._question("--power needs one column, which is none of the patterns")

    def settled(self) -> Reading:
        """The only reading, or a question."""
        readings = list(itertools.islice(self._readings(), MOST_OFFERS))
        if not readings:
            raise self._question("no column of powers stands beside columns of patterns")
        if readings[0].doubts:
            offers = [
                "Add the options of the right reading, or write your own:",
                *map(Reading.options, readings),
            ]
            raise self._question(", and ".join(readings[0].doubts), "\n  ".join(offers))
        return readings[0]

    def log(self, reading: Reading) -> Log:
        """Its rows, under that reading."""
        numbers = self._numbers(reading.patterns, reading.form)
        if self._stated.elements not in (None, numbers.shape[1]):
            raise InputError(
                f"{self._name} has {numbers.shape[1]} columns of states, "
                f"and not --elements {self._stated.elements}"
            )
        settings = reading.notation.read(self._name, numbers, self._stated.surface)
        surface, coefficients = _on_surface(self._name, settings, reading.notation, self._stated.surface)
        first, *others = reading.patterns
        where = f"{first} to {others[-1]}" if others else f"{first}, in {reading.form}"
        unit = {"dBm": "in dB", "linear": "linear", "amplitude": "as an amplitude", "loss": "as a loss in dB"}
        summary = (
            f"{len(numbers)} rows; M={numbers.shape[1]} elements from {where}, as "
            f"{reading.notation.in_words(self._stated.surface)}; "
            f"the power from {reading.power}, {unit[reading.unit]}"
        )
        if spare := [column for column in self._columns if column not in (reading.power, *reading.patterns)]:
            summary += f"\n  left out: {', '.join(map(str, spare[:MOST_SHOWN]))}"
        return Log(coefficients, self._powers(reading), surface, reading, summary)

    def _readings(self) -> Iterator[Reading]:
        beside = [column for column in self._columns if column not in self._patterns]
        powers = Choices(self._power) if self._power else log_columns.power_columns(beside)
        for power in powers.options:
            units = Choices([UNITS[self._unit]]) if self._unit else log_columns.power_units(power)
            others = [column for column in beside if column is not power]
            groups = Choices([self._patterns]) if self._patterns else log_columns.pattern_columns(others)
            for patterns in groups.options:
                forms = self._forms(patterns)
                for form in forms.options:
                    notations = self._notations(patterns, form)
                    doubts = [each.doubt for each in (powers, units, groups, forms, notations) if each.doubt]
                    for notation, unit in itertools.product(notations.options, units.options):
                        yield Reading(power, unit, patterns, form, notation, doubts)

    def _forms(self, patterns: list[Column]) -> Choices[str]:
        if len(patterns) > 1:
            return Choices([COLUMNS])
        forms = [self._form] if self._form else patterns[0].forms or [COLUMNS]
        return Choices(forms, f"{patterns[0]} may be in two notations" * (len(forms) > 1))

    def _notations(self, patterns: list[Column], form: str) -> Choices[Notation]:
        if self._notation:
            return Choices([self._notation])
        if form == "hex":
            return Choices([Notation.counted(0, self._state_count())])
        numbers = self._numbers(patterns, form)
        surface = self._stated.surface
        found = np.unique(numbers).tolist()
        if surface.states is None and len(found) > 1 and len(found).bit_count() == 1:
            # All the states of some bits occur, so the log itself settles what the surface is.
            for first in (0, 1):
                if found == list(range(first, first + len(found))):
                    return Choices([Notation.counted(first, len(found))])
        guess = guess_notation(patterns[0].stem, numbers.ravel(), surface)
        by_heading = [each for each in guess.notations if _is_named_by(each, patterns[0])]
        if by_heading:
            return Choices(by_heading)
        if guess.notations == [Notation("radians")] and surface.states is None and not _are_even(found):
            # A log often holds control voltages, which look like radians.
            labels = as_labels(np.array(found)) if len(found) <= FEW_STATES else []
            return Choices([*labels, *guess.notations], "the unit of the patterns is not clear")
        return Choices(guess.notations, guess.doubt and f"the table of patterns {guess.doubt}")

    def _numbers(self, patterns: list[Column], form: str) -> NumpyArray:
        """(T, M) as they are written."""
        if form == COLUMNS:
            return np.stack([column.checked(self._name, real=False) for column in patterns], axis=1)
        bits = bits_for(self._state_count())
        return read_strings(self._name, patterns[0].cells, form, bits, self._stated.elements)

    def _state_count(self) -> int:
        """For hexadecimal, which does not show it."""
        if self._notation:
            return len(self._notation.labels)
        states = self._stated.surface.states
        return 2 if states is None else len(states)

    def _powers(self, reading: Reading) -> NumpyArray:
        levels = reading.power.checked(self._name, real=True)
        in_decibels = reading.unit in ("dBm", "loss")
        if np.abs(levels).max() > MOST_DECIBELS if in_decibels else levels.min() < 0:
            raise InputError(f"{self._name}: {reading.power} does not hold powers in that unit")
        if in_decibels:
            return 10 ** (levels / (-10 if reading.unit == "loss" else 10))
        return levels**2 if reading.unit == "amplitude" else levels

    def _named(self, option: str | None, kinds: Sequence[str]) -> tuple[list[Column], str]:
        """The columns and the word of `COLUMNS:WORD`, of which either part may be left out."""
        headings = [column.heading for column in self._columns]
        text, _, kind = (option or "").rpartition(":")
        if kind.lower() not in kinds:
            if text and option not in headings:
                raise unknown("unit or notation", kind, kinds)
            text = option or ""
            kind = ""
        # A number counts the columns, even where the headings are numbers too.
        if not re.fullmatch(r"[\d,-]*", text) and text in headings:
            return [column for column in self._columns if column.heading == text], kind.lower()
        columns = []
        for part in filter(None, text.split(",")):
            span = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)
            if not span or not 0 < int(span[1]) <= int(span[2] or span[1]) <= len(headings):
                raise self._question(f"there is no column {part!r}; write a heading, or numbers from 1")
            columns += self._columns[int(span[1]) - 1 : int(span[2] or span[1])]
        return columns, kind.lower()

    def _question(self, doubt: str, offers: str = "") -> InputError:
        lines = []
        for column in self._columns:
            first = [cell[:24] for cell in itertools.islice(column.cells.values(), 3)]
            lines.append(f"{column}: {', '.join(first)}, …")
        if len(lines) > MOST_SHOWN:
            lines[MOST_SHOWN // 2 : -MOST_SHOWN // 2] = ["…"]
        seen = "\n  ".join([f"{self._name}: {doubt}. It has:", *lines])
        return InputError(f"{seen}\n{offers}".strip())


def _are_even(radians: list[float]) -> bool:
    """Whether they are a few phases at equal steps round the circle."""
    steps = np.diff([*radians, radians[0] + math.tau])
    return len(radians) <= FEW_STATES and np.allclose(steps, math.tau / len(radians), atol=0.01)


def _is_named_by(notation: Notation, column: Column) -> bool:
    words = {"degrees": {"deg", "degree", "degrees", "°"}, "radians": {"rad", "radian", "radians"}}
    return bool(column.words & words.get(notation.unit, set()))


def _on_surface(
    name: str, settings: NumpyArray, notation: Notation, surface: Surface
) -> tuple[Surface, NumpyArray]:
    """The surface, and the (T, M) coefficients on it. If it was left open, it has the states that occur."""
    if surface == Surface():
        if notation.labels:
            surface = _with_states(notation.states(surface))
        else:
            phasors = settings if np.iscomplexobj(settings) else np.exp(1j * settings)
            found = np.unique(phasors.round(9))
            if 1 < len(found) <= FEW_STATES:
                surface = _with_states(found[np.argsort(np.angle(found) % math.tau)])
    coefficients, problems = parts_of(surface).elements.read(torch.from_numpy(settings), settings.shape[1])
    for reason, rows in problems.items():
        if rows.any():
            place = f"pattern {int(rows.nonzero()[0]) + 1}"
            raise InputError(f"{name}: the surface cannot take {place}: {reason.partition(';')[0]}")
    return surface, coefficients.numpy()


def _with_states(states: NumpyArray) -> Surface:
    """With bits, if they are the states of some."""
    with_bits = Surface().with_bits(bits_for(len(states)))
    own = with_bits.states
    if own is not None and len(own) == len(states) and np.allclose(own.numpy(), states, atol=SLACK):
        return with_bits
    return Surface(states)


def _spans(columns: list[Column]) -> str:
    """As in 1-4,6-9."""
    spans = []
    for _, run in itertools.groupby(enumerate(columns), lambda pair: pair[1].place - pair[0]):
        first, *others = (column.place + 1 for _, column in run)
        spans.append(f"{first}-{others[-1]}" if others else str(first))
    return ",".join(spans)
