"""Text files as people save them."""

import codecs
import csv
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
_COMPLEX_SPACES = re.compile(r"(?<=[\d.]) {0,9}([+-]) {1,9}(?=[\d.][\d.,eE+-]{0,40}[ijIJ]\b)")  # as in 1 + 2i
_NO_VALUE = r"#[A-Z/0]+[!?]|#?[nN]/?[aA]\b"  # a spreadsheet's #DIV/0! or n/a is a bad number, not a remark
_IGNORED = re.compile(rf"\s*(?!{_NO_VALUE})($|[#%])")
_STARTS_AS_NUMBER = re.compile(rf"[\s\"'(\[]*([-+－]?\.?\d|{_NO_VALUE})")
_COMMA_NUMBER = r"\d+(,\d+)?([eE][-+]?\d+)?"
_PARTS = [("re", "im"), ("real", "imag"), ("real", "imaginary")]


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


def read_matrix(path: Path) -> tuple[NumpyArray, list[str]]:
    """The one matrix in a text file, and notes on what was skipped."""
    text = decode(path, numbers_only=True).replace("\u2212", "-").replace("\xa0", " ")
    text = _COMPLEX_SPACES.sub(r"\1", text)
    lines = {number: line.rstrip(" ;,\t") for number, line in enumerate(text.split("\n"), 1)}
    lines = {number: line for number, line in lines.items() if not _IGNORED.match(line)}
    numeric = [line.strip() for line in lines.values() if _STARTS_AS_NUMBER.match(line)]
    if not lines:
        raise InputError(f"{path.name} is empty")
    delimiter = _delimiter(numeric or list(lines.values()), path)
    rows = {number: _cells(line, delimiter) for number, line in lines.items()}
    notes, header, last = [], list[str](), rows[max(rows)]
    for number in lines:
        if not (_is_header(rows[number], last) if any(rows[number]) else header):
            break
        header = rows.pop(number)
        notes.append(f"{path.name}: line {number} is taken as a heading")
    if not rows:
        raise InputError(f"{path.name} holds no numbers; its first line is {lines[min(lines)][:60]!r}")
    if header[:1] == [""] and len(header) == len(last) > 1:
        rows, header = {number: cells[1:] for number, cells in rows.items()}, header[1:]
        notes.append(f"{path.name}: the first column is taken as row labels")
    matrix = _numbers(rows, path)
    if tuple(name.lower() for name in header) in _PARTS and matrix.shape[1] == 2:
        matrix = matrix[:, :1] + 1j * matrix[:, 1:]
    return matrix if matrix.imag.any() else matrix.real, notes


def _delimiter(lines: list[str], path: Path) -> str | None:
    """None stands for white space. Commas are decimal wherever something else separates the cells."""
    sample = "\n".join(lines[-20:])
    if ";" in sample:
        return ";"
    if "," not in sample:
        return "\t" if "\t" in sample and " " not in sample else None
    if "." in sample or re.search(r",\s|\s,|\",\"", sample):
        return ","
    if re.search(r"[ \t]", sample):
        return None
    if not all(
        re.fullmatch(rf"\"?\(?-?{_COMMA_NUMBER}([+-]{_COMMA_NUMBER}[ij])?\)?\"?", line) for line in lines
    ):
        return ","
    if re.search(r",(0\d|\d{4})|\"", sample):
        return ";"  # one column with decimal commas
    raise InputError(f"{path.name}: {lines[-1]!r} may be one number with a decimal comma, or two numbers")


def _cells(line: str, delimiter: str | None) -> list[str]:
    try:
        cells = line.split() if delimiter is None else next(csv.reader([line], delimiter=delimiter))
    except csv.Error:
        cells = [line]
    return [cell.strip(" \t\"'[]") for cell in cells]


def _number(cell: str) -> complex | None:
    """As Python reads it, except where it would misread: 1_0, j, the pair (1,2), the negative (1)."""
    if "_" in cell or cell.lower() == "j" or re.fullmatch(r"\([^ijIJ]*\)", cell):
        return None
    try:
        return complex(re.sub(r"(?<=[\d.])[iI](?=\)?$)", "j", cell.replace(",", ".").replace("+-", "-")))
    except ValueError:
        return None


def _is_header(cells: list[str], last: list[str]) -> bool:
    """Words, or the column numbers 0, 1, 2 … that pandas writes, above numbers that are not whole."""
    counted = cells[1:] if cells[0] == "" else cells
    if len(cells) > 1 and counted == [str(k) for k in range(len(counted))]:
        return cells[0] == "" or not all(cell.lstrip("-").isdigit() for cell in last)
    if _STARTS_AS_NUMBER.match(cells[0]) or _number(cells[0]) is not None:
        return False
    return len(cells) != len(last) or all(_number(cell) is None for cell in cells)


def _numbers(rows: dict[int, list[str]], path: Path) -> NumpyArray:
    matrix: list[NumpyArray] = []
    for number, cells in rows.items():
        values, place = [_number(cell) for cell in cells], f"{path.name}, line {number}"
        if None in values:
            column = values.index(None)
            raise InputError(f"{place}, column {column + 1}: {cells[column][:40]!r} is not a number")
        if matrix and len(values) != len(matrix[0]):
            raise InputError(f"{place}: {len(values)} numbers, but the first row has {len(matrix[0])}")
        matrix.append(np.array(values))
    return np.stack(matrix)
