"""Which rows of a table are states: those of one frequency, and no summary."""

import math
import re

from irsbench.files.formats.cells import parse_number
from irsbench.files.formats.text import Table
from irsbench.files.readings.frequencies import UNITS, choose_frequency, is_frequency
from irsbench.files.readings.table_columns import FREQUENCY, words_of
from irsbench.support.errors import InputError
from irsbench.support.terminal import say

MOST_SUMMARIES = 4
_SUMMARY = re.compile(
    r"(grand )?total|sum|mean|average|avg|median|std( ?dev)?|diff(erence)?|delta", re.IGNORECASE
)


def without_named_summaries(name: str, table: Table) -> Table:
    """A row called Total, Mean or the like is left out, unless most rows have such a word."""
    named = [
        line
        for line, cells in table.rows.items()
        if any(_SUMMARY.fullmatch(cell.rstrip(":")) for cell in cells)
    ]
    if len(named) > max(MOST_SUMMARIES, len(table.rows) / 2):
        return table
    for line in named:
        say(f"{name}: line {line} is taken as a summary, and left out")
    if len(named) == len(table.rows):
        raise InputError(f"{name} has only summaries")
    return table._replace(rows={line: cells for line, cells in table.rows.items() if line not in named})


def without_summaries(name: str, table: Table) -> Table:
    """As `without_named_summaries`. A last row that only looks like a summary is refused."""
    rows = without_named_summaries(name, table).rows
    *others, last = rows.values()
    if len(others) > 1 and parse_number(last[0]) is None and all(len(cells) == len(last) for cells in others):
        columns = [[parse_number(cell) for cell in column] for column in zip(*others, last, strict=True)]
        sums = [_ends_in_its_sum(column) for column in columns if None not in column]
        if None not in columns[0][:-1] or (len(sums) > 1 and all(sums)):
            raise InputError(
                f"{name}, line {max(rows)} may be a summary; delete it, or else number all the states"
            )
    return table._replace(rows=rows)


def at_one_frequency(name: str, table: Table, options: list[str]) -> Table:
    """The rows of the frequency that the options choose, if a column has several."""
    headings = [words_of(heading) for heading in table.headings()]
    for k, words in enumerate(headings):
        # A column such as phase_28GHz has the values of one frequency, and is no list of frequencies.
        if not words & set(FREQUENCY.split()) or words - {*FREQUENCY.split(), "f", "in"}:
            continue
        cells = {line: row[k] if k < len(row) else "" for line, row in table.rows.items()}
        if len(set(cells.values())) == 1 and not any(map(is_frequency, options)):
            continue
        frequencies = {line: _frequency(name, line, cell) for line, cell in cells.items()}
        unit = next((UNITS[word] for word in words if word in UNITS), None)
        chosen = choose_frequency(name, list(frequencies.values()), unit, options)
        return table._replace(
            rows={line: row for line, row in table.rows.items() if frequencies[line] == chosen}
        )
    if any(map(is_frequency, options)):
        raise InputError(f"{name} has no column of frequencies to choose from")
    return table


def _frequency(name: str, line: int, cell: str) -> float:
    number = parse_number(cell)
    if number is None or not math.isfinite(number.real):
        raise InputError(f"{name}, line {line}: the frequency {cell!r} is not a number")
    return number.real


def _ends_in_its_sum(column: list[complex | None]) -> bool:
    *others, last = (0.0 if number is None else number.real for number in column)
    return last != 0 and math.isclose(sum(others), last, rel_tol=1e-3)
