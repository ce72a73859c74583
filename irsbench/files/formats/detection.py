"""Opening a file by what is in it. No format is ever allowed to run code."""

import json
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from irsbench.files.formats.pytorch import read_torch
from irsbench.files.formats.text import decode as decode_text
from irsbench.files.formats.text import read_matrix
from irsbench.files.formats.variables import Tree, Variable, check_size, flatten, tree_of
from irsbench.files.storage import FORMAT_KEY, NumpyArray, check_format
from irsbench.files.stored_problems import PROBLEMS_KEY, Stored, decode
from irsbench.support.errors import InputError
from irsbench.support.terminal import say

_SAVE_V7 = "in Octave or MATLAB, save it again with: save -v7 FILE.mat VARIABLES"
_REFUSED = {
    b"version https://git-lfs": "is a Git LFS pointer, not the data; fetch the data with: git lfs pull",
    b"# Created by Octave": f"is in Octave's text format; {_SAVE_V7}",
    rb"# name: .*\s+# type: ": f"is in Octave's text format; {_SAVE_V7}",
    b"Octave-1-[LB][\0-\4]": f"is in Octave's binary format; {_SAVE_V7}",
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"<!DOCTYPE": "is a web page, not the data; download the raw file",
}
BINARY = (".mat", ".npz", ".npy", ".h5", ".hdf5", ".pt", ".pth")
_VERSION_4 = re.compile(rb"(?s)([\0-\x35]\0\0\0|\0\0[\3\4].).{8}([\0\1]\0\0\0|\0\0\0\1)")
_LEGACY_TORCH = b"\x80\x02\x8a\x0a"


class Contents(NamedTuple):
    """A file's variables, whether irsbench wrote it, and if so any problems that it states."""

    variables: dict[str, Variable]
    exported: bool
    problems: Sequence[Stored] = ()


def open_file(path: Path) -> Contents:
    """A file that is one bare array has one variable, named as the file."""
    try:
        tree = _read(path)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:
        raise InputError(f"{path.name} is damaged or truncated ({type(error).__name__}: {error})") from None
    rows = (
        path.suffix.lower() == ".json"
        and isinstance(tree, list)
        and all(isinstance(e, Mapping) for e in tree)
    )
    variables = flatten(tree, "" if rows or isinstance(tree, Mapping) else path.stem)
    if stamp := variables.pop(FORMAT_KEY, None):
        check_format(next(iter(stamp.arrays(FORMAT_KEY)[0].flat), None), path)
    stated = variables.pop(PROBLEMS_KEY, None)
    return Contents(variables, stamp is not None, decode(stated.arrays(PROBLEMS_KEY)[0]) if stated else ())


def _read(path: Path) -> Tree:
    with path.open("rb") as file:
        front = file.read(1024)
    for signature, reason in _REFUSED.items():
        if re.match(signature, front.lstrip()):
            raise InputError(f"{path.name} {reason}")
    matlab = front[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or bool(
        re.match(rb"MATLAB \d\.\d MAT-file", front) and (b"\0" in front or path.suffix.lower() == ".mat")
    )
    if b"\x89HDF\r\n" in (front[:6], front[512:518]) or (matlab and front.startswith(b"MATLAB 7.3")):
        from irsbench.files.formats.hdf5 import read_hdf5

        return read_hdf5(path, matlab)
    if matlab or (path.suffix.lower() == ".mat" and _VERSION_4.match(front)):
        from irsbench.files.formats.matlab import read_mat, read_mat4

        return read_mat(path) if matlab else read_mat4(path)
    if front.startswith(b"\x93NUMPY"):
        return _npy(lambda: path.open("rb"))
    if front.startswith((b"PK\3\4", b"PK\5\6")):
        return _archive(path)
    if front.startswith(_LEGACY_TORCH):
        return read_torch(path, mapped=False)
    if re.match(b"\x80[\2-\5]", front) or path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(
            f"{path.name} is a pickle, which could run code and is never loaded; save it with numpy.savez"
        )
    if not front:
        raise InputError(f"{path.name} is empty")
    if path.suffix.lower() in BINARY and (b"\0" in front or path.suffix.lower() != ".mat"):
        raise InputError(f"{path.name} is not a {path.suffix} file that irsbench knows")
    if path.suffix.lower() == ".json":
        return tree_of(json.loads(decode_text(path)))
    matrix, notes = read_matrix(path)
    for note in notes:
        say(note)
    return Variable.of(matrix)


def _npy(opener: Callable[[], IO[bytes]]) -> Variable:
    def read() -> NumpyArray:
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with opener() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (
            np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        )(file)
    return Variable.lazy(shape, dtype, read)


def _archive(path: Path) -> Tree:
    def member(name: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:
            return archive.open(name)

    with zipfile.ZipFile(path) as archive:
        sizes = {info.filename: info.file_size for info in archive.infolist()}
        if any(name.endswith("/data.pkl") for name in sizes):
            check_size(path.name, sum(sizes.values()) // 16)
            return read_torch(path, mapped=not any(info.compress_type for info in archive.infolist()))
    if not any(name.endswith(".npy") for name in sizes):
        raise InputError(f"{path.name} is an archive with no arrays in it; save a spreadsheet as CSV")
    variables: dict[str, Tree] = {}
    for name in sizes:
        try:
            variables[name.removesuffix(".npy")] = _npy(partial(member, name))
        except Exception as error:
            variables[name.removesuffix(".npy")] = Variable.unreadable(f"cannot be read ({error})")
    return variables
