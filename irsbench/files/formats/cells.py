"""Splitting the lines of a text table into cells, with one separator for the whole file."""

import csv
import re
from collections.abc import Sequence

from irsbench.support.errors import InputError

SPACES = " "  # any run of spaces and tabs
SAMPLE_LINES = 20

_QUOTED = re.compile(r'"[^"]*"')
_COMMA_NUMBER = r"\d+(,\d+)?([eE][-+]?\d+)?"
_ONE_NUMBER = re.compile(rf"\"?\(?-?{_COMMA_NUMBER}([+-]{_COMMA_NUMBER}[ij])?\)?\"?")


def choose_separator(name: str, lines: Sequence[str], headings: Sequence[str]) -> str:
    """From some lines of data, and those that may be their headings. What is in quotes does not count.

    A semicolon comes before a tab, a tab before a comma, and a comma before a space. But a comma may be
    decimal, and tabs may only pad.
    """
    sample = [_QUOTED.sub('""', line) for line in lines[-SAMPLE_LINES:]]
    text = "\n".join(sample)
    if ";" in text:
        return ";"
    if "\t" in text and _tabs_separate(sample, headings):
        return "\t"
    if "," not in text:
        return SPACES
    if "." in text or re.search(r',\s|\s,|",|,"', text):
        return ","
    if re.search(r"[ \t]", text):
        return max((",", SPACES), key=lambda separator: _fit(sample, separator))
    if not all(map(_ONE_NUMBER.fullmatch, lines)):
        return ","
    if re.search(r",(0\d|\d{4})", text):
        return ";"  # one column with decimal commas
    if any(re.fullmatch(r"[^\W\d]\S*,\S+", heading) for heading in headings):
        return ","  # under two headings
    raise InputError(f"{name}: {lines[-1]!r} may be one number with a decimal comma, or two numbers")


def split(line: str, separator: str) -> list[str]:
    """A line's cells."""
    if separator == SPACES:
        line = re.sub(r"\s", " ", line.strip())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [_unwrapped(cell) for cell in cells]


def parse_number(cell: str) -> complex | None:
    """As Python reads it, except where it would misread: 1_0, j, the pair (1,2), the negative (1)."""
    if "_" in cell or cell.lower() == "j" or re.fullmatch(r"\([^ijIJ]*\)", cell):
        return None
    try:
        return complex(
            re.sub(r"(?<=[\d.])(?:im|[iI])(?=\)?$)", "j", cell.replace(",", ".").replace("+-", "-"))
        )
    except ValueError:
        return None


def _tabs_separate(lines: Sequence[str], headings: Sequence[str]) -> bool:
    """They only pad if they stand beside commas, or if spaces separate numbers under no headings."""
    if any(re.search(r", *\t|\t *,|\t +\t", line) for line in lines):
        return False
    top = split(headings[0], "\t")
    if len(top) == len(split(lines[-1], "\t")) and all(re.match(r"[^\W\d]", cell) for cell in top):
        return True
    parts = [cell.split() for line in lines for cell in split(line, "\t")]
    if any(len(words) > 1 and None not in map(parse_number, words) for words in parts):
        return False
    return all(parts) or not any(" " in line for line in lines)


def _fit(lines: Sequence[str], separator: str) -> tuple[int, int]:
    """It is better with more cells that are numbers, and then with fewer that are not."""
    numbers = [parse_number(cell) for line in lines for cell in split(line, separator)]
    return len(numbers) - numbers.count(None), -numbers.count(None)


def _unwrapped(cell: str) -> str:
    """Without quotes, and without the brackets of a printed list. A heading keeps those around its unit."""
    cell = cell.strip(" \t\"'")
    return cell if re.search(r"\w.*\[", cell) else cell.strip(" \t\"'[]")
