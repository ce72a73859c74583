"""HDF5 files, and MAT files of version 7.3, which are HDF5 with their axes reversed."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from irsbench.files.formats.variables import Tree, Variable
from irsbench.files.storage import NumpyArray

MAX_DEPTH, MAX_ENTRIES = 8, 10**6
_PARTS = [("real", "imag"), ("re", "im"), ("r", "i")]


def read_hdf5(path: Path, matlab: bool) -> Tree:
    """Links and data that lie in other files are not followed."""
    with h5py.File(path, "r") as file:
        return _tree(file, path, matlab, ())


def _tree(node: Any, path: Path, matlab: bool, parents: tuple[Any, ...]) -> Tree:
    if len(parents) > MAX_DEPTH or node in parents:
        return Variable.unreadable("is nested too deeply")
    branch = partial(_branch, path=path, matlab=matlab, parents=(*parents, node))
    if isinstance(node, h5py.Group):
        own = (
            key for key in node if key[0] != "#" and isinstance(node.get(key, getlink=True), h5py.HardLink)
        )
        return {key: branch(node, key) for key in own}
    if node.external or node.is_virtual:
        return Variable.unreadable("lies in another file")
    if node.attrs.get("MATLAB_empty"):
        return Variable.of(np.empty(0))
    if node.attrs.get("MATLAB_class") in (b"char", "char") or "MATLAB_object_decode" in node.attrs:
        return Variable.unreadable("is not numbers")
    if h5py.check_ref_dtype(node.dtype):
        if node.size > MAX_ENTRIES:
            return Variable.unreadable(f"is too large: past the size limit of {MAX_ENTRIES:,} entries")
        return [branch(node.file, reference) for reference in node[()].ravel()]
    dtype = np.dtype(complex) if node.dtype.names in _PARTS else node.dtype
    return Variable.lazy(
        node.shape[::-1] if matlab else node.shape, dtype, partial(_read, path, node.name, matlab)
    )


def _branch(parent: Any, key: Any, path: Path, matlab: bool, parents: tuple[Any, ...]) -> Tree:
    try:
        return _tree(parent[key], path, matlab, parents)
    except Exception as error:
        return Variable.unreadable(f"cannot be read ({error})")


def _read(path: Path, name: str, matlab: bool) -> NumpyArray:
    with h5py.File(path, "r") as file:
        array = np.asarray(file[name][()])
    if array.dtype.names:
        array = array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]
    return array.T if matlab else array
