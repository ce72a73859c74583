"""MAT files of versions 4 to 7. Each variable is read by itself, so that a bad one harms no other."""

import io
import struct
import warnings
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from irsbench.files.formats.variables import MAX_NUMBERS, NOT_NUMBERS, Tree, Variable
from irsbench.support.errors import InputError

HEADER = 128
PEEK = 4096
COMPRESSED = 15
OPAQUE = 17
_NUMERIC = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def read_mat(path: Path) -> dict[str, Tree]:
    """Walk the top-level elements. Structs and cells are read at once, and plain arrays on demand."""
    variables: dict[str, Tree] = {}
    length = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(HEADER)
        layout = "<II" if header[126:] == b"IM" else ">II"
        while len(header) < HEADER or file.tell() < length:
            start = file.tell()
            tag = file.read(8)
            kind, size = struct.unpack(layout, tag.ljust(8, b"\xff"))
            if len(tag) < 8 or start + 8 + size > length:
                raise InputError(f"{path.name} is truncated: it ends at byte {length:,}, inside a variable")
            front = tag + file.read(min(size, PEEK))
            file.seek(start + 8 + size)
            try:
                front = zlib.decompressobj().decompress(front[8:], PEEK) if kind == COMPRESSED else front
                if name := _object_name(front, layout):
                    variables[name] = Variable.unreadable("is a MATLAB object, not numbers")
                    continue
                name, shape, category = scipy.io.whosmat(io.BytesIO(header + front))[0]
            except Exception:
                variables[f"(byte {start})"] = Variable.unreadable("is damaged")
                continue
            load = partial(_load, path, header, start, 8 + size, name)
            variables[name] = _variable(shape, category, struct.unpack(layout, front[:8])[1], load)
    return variables


def read_mat4(path: Path) -> dict[str, Tree]:
    """Version 4 has only matrices, text and sparse matrices."""

    def load(name: str) -> Any:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    length = path.stat().st_size
    return {
        name: _variable(shape, kind, length, partial(load, name))
        for name, shape, kind in scipy.io.whosmat(path)
    }


def _object_name(front: bytes, layout: str) -> str:
    """The name of an instance of a class, such as a table. It follows the flags, with no sizes between."""
    if struct.unpack(layout, front[16:24])[0] & 0xFF != OPAQUE:
        return ""
    kind, size = struct.unpack(layout, front[24:32])
    return (front[28 : 28 + (kind >> 16)] if kind >> 16 else front[32 : 32 + size]).decode()


def _dense(value: Any) -> Any:
    if not scipy.sparse.issparse(value):
        return value
    value = value.tocsc()
    return Variable.sparse(value.shape, lambda: (value.data, value.indices, value.indptr)).read()[0]


def _variable(shape: tuple[int, ...], category: str, size: int, load: "partial[Any]") -> Tree:
    if category in _NUMERIC:
        return Variable.lazy(shape, np.dtype(float), lambda: _dense(load()))  # a logical array may be sparse
    if category not in ("struct", "cell", "sparse"):
        return Variable.unreadable(
            NOT_NUMBERS if category == "char" else f"is a MATLAB {category}, not numbers"
        )
    if size > 4 * MAX_NUMBERS or np.prod(shape, dtype=float) > (
        MAX_NUMBERS if category == "sparse" else size
    ):
        return Variable.unreadable("is too large: its header is past the size limit")
    try:
        return _tree(load())
    except Exception as error:
        return Variable.unreadable(f"cannot be read ({error})")


def _load(path: Path, header: bytes, start: int, size: int, name: str) -> Any:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("error", scipy.io.matlab.MatReadWarning)
        file.seek(start)
        return scipy.io.loadmat(io.BytesIO(header + file.read(size)))[name]


def _tree(value: Any) -> Tree:
    if scipy.sparse.issparse(value):
        return Variable.lazy(value.shape, value.dtype, partial(_dense, value))
    if type(value) is not np.ndarray:
        return Variable.unreadable("is a MATLAB object, not numbers")
    if value.dtype.names:
        entries: list[Tree] = [
            {key: _tree(entry[key]) for key in value.dtype.names} for entry in value.ravel("F")
        ]
        return entries[0] if len(entries) == 1 else entries
    return [_tree(entry) for entry in value.ravel("F")] if value.dtype.hasobject else Variable.of(value)
