"""Text files as people save them."""

import codecs
import re
from pathlib import Path

import numpy as np

from irsbench.errors import InputError
from irsbench.files.storage import NumpyArray

MAX_TEXT_BYTES = 2**28

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMPLEX_SPACES = re.compile(r"(?<=[\d.]) *([+-]) +(?=[\d.][\d.,eE+-]*[ijIJ]\b)")  # as in 1 + 2i
_PARTS = [("re", "im"), ("real", "imag"), ("real", "imaginary")]


def decode(path: Path) -> str:
    """A file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} is past the limit of {MAX_TEXT_BYTES >> 20} MiB for text; use a binary format"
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
        if encoding != "utf-8":
            raise InputError(f"{path} is not valid {encoding} text; it may be truncated") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not text, and not a known binary format (.mat, .npz, .npy, HDF5, .pt)")
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def read_matrix(path: Path) -> tuple[NumpyArray, list[str]]:
    """The one matrix in a text file, and notes on what was skipped."""
    text = _COMPLEX_SPACES.sub(r"\1", decode(path).replace("\u2212", "-").replace("\xa0", " "))
    lines = {number: line.rstrip(" ;,\t") for number, line in enumerate(text.split("\n"), 1)}
    lines = {number: line for number, line in lines.items() if line.strip()[:1] not in ("", "#", "%")}
    if not lines:
        raise InputError(f"{path.name} is empty")
    delimiter = _delimiter(list(lines.values()), path)
    rows = {number: _cells(line, delimiter) for number, line in lines.items()}
    notes, header = [], list[str]()
    for number, cells in list(rows.items()):
        if not _is_header(cells, rows[next(reversed(rows))]):
            break
        header = rows.pop(number)
        notes.append(f"{path.name}: line {number} is taken as a heading")
    if not rows:
        raise InputError(
            f"{path.name} holds no numbers; its first line is {next(iter(lines.values()))[:60]!r}"
        )
    if header[:1] == [""] and all(len(cells) == len(header) for cells in rows.values()):
        rows, header = {number: cells[1:] for number, cells in rows.items()}, header[1:]
        notes.append(f"{path.name}: the first column is taken as row labels")
    matrix = _numbers(rows, path)
    if tuple(name.lower() for name in header) in _PARTS and matrix.shape[1] == 2:
        return matrix[:, :1] + 1j * matrix[:, 1:], notes
    return (
        matrix if matrix.imag.any() or re.search(r"\d[ijIJ]", "".join(rows[max(rows)])) else matrix.real
    ), notes


def _delimiter(lines: list[str], path: Path) -> str | None:
    """From the last line of numbers. Commas are decimal wherever something else separates the cells."""
    last = next(
        (line for line in reversed(lines) if re.match(r"[\s\"'(\[]*[-+]?\.?\d", line)), lines[-1]
    ).strip()
    if ";" in last:
        return ";"
    if "\t" in last and not re.search(r",\s", last):
        return "\t" if " " not in last else None
    if "," not in last or (re.search(r"\d,\d\S* +[-+(]*\d", last) and not re.search(r", |\.", last)):
        return None
    if re.fullmatch(r'"[^"]*"', last) or re.fullmatch(r"\(?-?\d+,\d+([eE]-?\d+)?[+-]\d+,\d+\S*[ij]\)?", last):
        return ";"
    if all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", line.strip()) for line in lines[-20:][1:] or lines):
        if any(re.search(r",(0\d|\d{4})", line) for line in lines):
            return ";"
        raise InputError(
            f"{path.name}: {last!r} may be one number with a decimal comma, or two; use decimal points"
        )
    return ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    import csv

    try:
        cells = line.split() if delimiter is None else next(csv.reader([line], delimiter=delimiter))
    except csv.Error:
        cells = [line]
    return [cell.strip(" \t\"'[]") for cell in cells]


def _number(cell: str) -> complex | None:
    if "_" in cell or re.search(r"^\(.*,.*\)$", cell.replace("j", "\n").replace("i", "\n")):
        return None  # Python would read 1_0 as 10; and (1,2) is a pair, not a decimal comma
    cell = re.sub(
        r"(?<=[\d.])[iI](?=\)?$)", "j", cell.replace(",", ".").replace("+-", "-").replace(" ", "\n")
    )
    try:
        return complex(cell) if cell.lower() != "j" else None
    except ValueError:
        return None


def _is_header(cells: list[str], last: list[str]) -> bool:
    """Words, or the column numbers 0, 1, 2 … that pandas writes, above numbers that are not whole."""
    counted = cells[1:] if cells[:1] == [""] else cells
    if len(cells) > 1 and counted == [str(k) for k in range(len(counted))]:
        return cells[0] == "" or not all(cell.lstrip("-").isdigit() for cell in last)
    numeric = sum(_number(cell) is not None for cell in cells)
    wordy = not re.match(r"[-+(]*\.?\d", cells[0]) and _number(cells[0]) is None
    return wordy and (numeric == 0 or len(cells) != len(last) or 2 * numeric < len(cells))


def _numbers(rows: dict[int, list[str]], path: Path) -> NumpyArray:
    width = len(next(iter(rows.values())))
    matrix = np.empty((len(rows), width), dtype=np.complex128) if len(rows) * width < MAX_TEXT_BYTES else None
    for row, (number, cells) in enumerate(rows.items()):
        values = [_number(cell) for cell in cells]
        if None in values:
            column = values.index(None)
            raise InputError(
                f"{path.name}, line {number}, column {column + 1}: {cells[column][:40]!r} is not a number"
            )
        if matrix is None or len(values) != width:
            raise InputError(
                f"{path.name}, line {number}: {len(values)} numbers, but the first row has {width}"
            )
        matrix[row] = values
    assert matrix is not None
    return matrix
