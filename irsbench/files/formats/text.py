"""Text files as people save them."""

import codecs
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irsbench.files.formats.cells import choose_separator, parse_number, split
from irsbench.files.storage import NumpyArray
from irsbench.support.errors import InputError

MAX_TEXT_BYTES = 2**28

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_IMAGINARY = r"[\d.][\d.,eE+-]{0,40}(?:[ijIJ]|im)\b"
_SPACED = re.compile(rf"(?<=[\d.]) {{0,9}}([+-]) {{1,20}}(?=-?{_IMAGINARY})")  # as in 1 + 2i, or 1+ -2j
_SIGNED = re.compile(rf"(?<=[\d.]) {{1,20}}(?=[+-]{_IMAGINARY})")  # as in 1 -2i
_COMPACT = re.compile(rf"[\d.][+-]{_IMAGINARY}")
_NO_VALUE = r"#[A-Z/0]+[!?]|#?[nN]/?[aA]\b"  # a spreadsheet's #DIV/0! or n/a is a bad number, not a remark
_IGNORED = re.compile(rf"\s*(?!{_NO_VALUE})($|[#%])")
_STARTS_AS_NUMBER = re.compile(rf"[\s\"'(\[]*([-+－]?\.?\d|[!$]0[xX]|{_NO_VALUE})")
_REAL_WORD = re.compile(r"(?<![a-z])(real|re)(?![a-z])")


class Table(NamedTuple):
    """A text file's cells by line number, and the lines above them that are not numbers."""

    rows: dict[int, list[str]]
    above: dict[int, list[str]]

    @property
    def width(self) -> int:
        """The number of cells that most rows have."""
        return Counter(map(len, self.rows.values())).most_common(1)[0][0]

    def check_widths(self, name: str) -> None:
        """Refuse a row that has another number of cells."""
        width = self.width
        for line, cells in self.rows.items():
            if len(cells) != width:
                raise InputError(f"{name}, line {line}: {len(cells)} cells, but the other rows have {width}")

    def headings(self) -> list[str]:
        """For each column, its cells in the lines above that are as wide as the table."""
        width = self.width
        lines = [
            cells + [""] * (width - len(cells))
            for cells in self.above.values()
            if width - 1 <= len(cells) <= width
        ]
        return [" ".join(cells).strip() for cells in zip(*lines, strict=True)] if lines else [""] * width


def decode(path: Path, numbers_only: bool = False) -> str:
    """A file's text with Unix line ends. Where only its numbers matter, a legacy code page will do too."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} is too large: past the size limit of {MAX_TEXT_BYTES >> 20} MiB for text"
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or not numbers_only:
            raise InputError(f"{path} is truncated, or not valid {encoding}; save it as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not text, and not a known binary format (.mat, .npz, .npy, HDF5, .pt)")
    return re.sub(r"\r{1,2}\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def read_table(path: Path, labelled: bool = False) -> Table:
    """The cells of a text file. With `labelled`, a row may begin with a word, and a remark be a heading."""
    text = decode(path, numbers_only=True).replace("\u2212", "-").replace("\xa0", " ")
    text = _SPACED.sub(r"\1", re.sub(r"\( +", "(", text))
    if not _COMPACT.search(text):  # beside 1+2i, the pair 1 -2i is two numbers
        text = _SIGNED.sub("", text)
    lines = {number: line.rstrip(" ;,\t") for number, line in enumerate(text.split("\n"), 1)}
    remarks = {number: line.lstrip(" #%") for number, line in lines.items() if _IGNORED.match(line)}
    lines = {number: line for number, line in lines.items() if number not in remarks}
    numeric = [line.strip() for line in lines.values() if _STARTS_AS_NUMBER.match(line)]
    if not lines:
        raise InputError(f"{path.name} is empty")
    # The first line may be a heading, and so may a remark just above it.
    tops = [lines[min(lines)], *[remarks.get(min(lines) - 1, "")] * labelled]
    separator = choose_separator(path.name, numeric or list(lines.values())[-1:], tops)
    rows = {number: split(line, separator) for number, line in lines.items()}
    above = dict[int, list[str]]()
    last = _last_whole_row(list(rows.values()))
    for number in lines:
        cells = rows[number]
        is_data = labelled and len(cells) == len(last) and parse_number(cells[-1]) is not None
        if not any(cells):
            is_above = bool(above)
        else:
            is_above = _has_numbered_headings(cells, last) or (not is_data and _is_header(cells, last))
        if not is_above:
            break
        above[number] = rows.pop(number)
    if not rows:
        raise InputError(f"{path.name} holds no numbers; its first line is {lines[min(lines)][:60]!r}")
    if labelled and not above:
        remarked = {number: split(line, separator) for number, line in remarks.items() if number < min(rows)}
        above = dict(
            [(number, cells) for number, cells in remarked.items() if len(cells) == len(last) > 1][-1:]
        )
    return Table(rows, above)


def _last_whole_row(rows: list[list[str]]) -> list[str]:
    """A program that was stopped while it wrote may have cut the very last one."""
    if len(rows) > 3 and len(rows[-1]) < len(rows[-2]) == len(rows[-3]):
        return rows[-2]
    return rows[-1]


def read_matrix(path: Path) -> tuple[NumpyArray, list[str]]:
    """The one matrix in a text file, and notes on what was skipped or joined."""
    table = read_table(path)
    rows = table.rows
    headings = [cells for cells in table.above.values() if len(cells) == table.width]
    headings.append(table.headings())
    notes = [f"{path.name}: line {number} is taken as a heading" for number in table.above]
    if (at := _label_column(table, path)) is not None:
        rows = {number: cells[:at] + cells[at + 1 :] for number, cells in rows.items()}
        headings = [cells[:at] + cells[at + 1 :] for cells in headings]
        notes.append(f"{path.name}: column {at + 1} is taken as row labels")
    matrix = _numbers(rows, path)
    if pairs := next(filter(None, map(_real_and_imaginary, headings)), None):
        matrix = matrix[:, pairs[0]] + 1j * matrix[:, pairs[1]]
        notes.append(f"{path.name}: columns of real and imaginary parts are joined")
    return matrix if matrix.imag.any() else matrix.real, notes


def _label_column(table: Table, path: Path) -> int | None:
    """One that stands before numbered columns or has no heading; or an outer one that counts beside
    fractions."""
    rows = list(table.rows.values())
    width = table.width
    for cells in table.above.values():
        if len(cells) == width > 1 and (cells[0] == "" or _counts(cells[1:], 2)) and not _counts(cells, 2):
            if _counts([row[0] for row in rows[:-1]], 2) and parse_number(rows[-1][0]) is None:
                raise InputError(
                    f"{path.name}, line {max(table.rows)}: {rows[-1][0][:40]!r} is not a numbered row"
                )
            return 0
    for at in (0, width - 1) if all(len(row) == width for row in rows) else ():
        plain = at == 0 and rows[-1][0].isdigit()
        least = 2 if plain and "j" in rows[-1][-1] else 3 if plain or table.above else 6
        if _counts([row[at] for row in rows], least) and not all(map(_is_whole, rows[-1])):
            return at
    return None


def _is_whole(cell: str) -> bool:
    return (number := parse_number(cell)) is not None and not number.imag and number.real.is_integer()


def _counts(cells: list[str], least: int) -> bool:
    """0, 1, 2, … or 1, 2, 3, …"""
    return len(cells) >= least and any(
        all(parse_number(cell) == k for k, cell in enumerate(cells, first)) for first in (0, 1)
    )


def _real_and_imaginary(headings: list[str]) -> tuple[list[int], list[int]] | None:
    """The columns of each part, if every heading is one of a pair such as re0 and im0."""
    names = [heading.lower().replace("imaginary", "imag") for heading in headings]
    real = [k for k, name in enumerate(names) if _REAL_WORD.search(name)]
    partners = [_REAL_WORD.sub(lambda word: "imag"[: len(word[0])], names[k]) for k in real]
    imag = [k for k, name in enumerate(names) if name in partners]
    if len(set(partners)) == len(partners) == len(imag):
        imag = [names.index(partner) for partner in partners]
    return (real, imag) if real and len(real) == len(imag) == len(names) / 2 else None


def _is_header(cells: list[str], last: list[str]) -> bool:
    """Words, or the column numbers 0, 1, 2 … that pandas writes, above numbers that are not whole."""
    word = parse_number(cells[0]) is None and not _STARTS_AS_NUMBER.match(cells[0])
    if (
        len(cells) > 1 + word
        and _counts(cells[word:], 2)
        and (word or (cells[0] == "0" and cells[1].isdigit()))
    ):
        return word or not all(cell.lstrip("-").isdigit() for cell in last)
    if cells in (["0"], ["", "0"]):  # pandas would write a complex zero as 0j
        return cells[0] == "" or last[0].endswith("j)")
    return word and (len(cells) != len(last) or all(parse_number(cell) is None for cell in cells))


def _has_numbered_headings(cells: list[str], last: list[str]) -> bool:
    """As in 0, 1, 2, power: the numbers count, and a word stands above a number."""
    if len(cells) != len(last) or not _counts([cell for cell in cells if parse_number(cell) is not None], 2):
        return False
    words = [
        bool(cell) and parse_number(cell) is None and not _STARTS_AS_NUMBER.match(cell) for cell in cells
    ]
    return any(
        is_word and parse_number(below) is not None for is_word, below in zip(words, last, strict=True)
    )


def _numbers(rows: dict[int, list[str]], path: Path) -> NumpyArray:
    matrix: list[NumpyArray] = []
    for number, cells in rows.items():
        values = [parse_number(cell) for cell in cells]
        place = f"{path.name}, line {number}"
        if None in values:
            column = values.index(None)
            raise InputError(f"{place}, column {column + 1}: {cells[column][:40]!r} is not a number")
        if matrix and len(values) != len(matrix[0]):
            raise InputError(f"{place}: {len(values)} numbers, but the first row has {len(matrix[0])}")
        matrix.append(np.array(values))
    return np.stack(matrix)
