"""HDF5 files. MAT files of version 7.3 and Octave's `save -hdf5` are HDF5 with the axes reversed."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from irsbench.files.formats.variables import NOT_NUMBERS, Tree, Variable, check_size
from irsbench.files.storage import NumpyArray
from irsbench.support.errors import InputError

MAX_DEPTH = 8
MAX_ENTRIES = 10**6
_PARTS = [("real", "imag"), ("re", "im"), ("r", "i")]


def read_hdf5(path: Path, matlab: bool) -> Tree:
    """NamedLinks within the file are followed. Data that lies in other files is not read."""
    with h5py.File(path, "r") as file:
        return _Walk(path, matlab).tree(file)


@dataclass(frozen=True)
class _Walk:
    path: Path
    reverse: bool
    parents: tuple[Any, ...] = ()

    def tree(self, node: Any) -> Tree:
        if len(self.parents) > MAX_DEPTH or node in self.parents:
            return Variable.unreadable("is nested too deeply")
        below = replace(self, parents=(*self.parents, node))
        if "MATLAB_object_decode" in node.attrs:
            return Variable.unreadable("is a MATLAB object, not numbers")
        if isinstance(node, h5py.Group):
            return below._group(node)
        if node.external or node.is_virtual:
            return Variable.unreadable("lies in another file")
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return Variable.unreadable(NOT_NUMBERS)
        if node.attrs.get("MATLAB_empty") or node.attrs.get("OCTAVE_EMPTY_MATRIX") or node.shape is None:
            return Variable.of(np.empty(0))
        if h5py.check_ref_dtype(node.dtype):
            if node.size > MAX_ENTRIES:
                return Variable.unreadable(f"is too large: past the size limit of {MAX_ENTRIES:,} entries")
            return [below._branch(node.file, reference) for reference in node[()].ravel()]
        dtype = np.dtype(complex) if tuple(map(str.lower, node.dtype.names or ())) in _PARTS else node.dtype
        return Variable.lazy(node.shape[:: -1 if self.reverse else 1], dtype, partial(self._read, node.name))

    def _branch(self, parent: Any, key: Any) -> Tree:
        try:
            return self.tree(_member(parent, key) if isinstance(key, str) else parent[key])
        except InputError as error:
            return Variable.unreadable(str(error))
        except Exception as error:
            return Variable.unreadable(f"cannot be read ({error})")

    def _group(self, group: Any) -> Tree:
        if "MATLAB_sparse" in group.attrs:
            return self._sparse(group, int(group.attrs["MATLAB_sparse"]), "ir", "jc")
        if "OCTAVE_NEW_FORMAT" in group.attrs:
            return self._octave(group)
        members = {key: self._branch(group, key) for key in group if key[0] != "#"}
        for key in [
            key for key, member in members.items() if isinstance(member, Variable) and not member.problem
        ]:
            if "OCTAVE_NEW_FORMAT" in (node := _member(group, key)).attrs and not self.reverse:
                stored = self._branch(
                    node, "value"
                )  # under its own name it keeps the order that it is stored in
                members |= (
                    {f"{key}.value": replace(stored, part_of=key)} if isinstance(stored, Variable) else {}
                )
        return members

    def _octave(self, group: Any) -> Tree:
        kind = bytes(self._read(_member(group, "type").name)).strip(b"\0")
        walk = replace(self, reverse=True)
        if b"string" in kind:
            return Variable.unreadable(NOT_NUMBERS)
        if b"sparse" in kind:
            value = _member(group, "value")
            return self._sparse(value, int(self._read(_member(value, "nr").name)), "ridx", "cidx")
        tree = walk._branch(group, "value")
        if kind == b"cell" and isinstance(tree, dict):
            return [tree[key] for key in sorted(tree.keys() - {"dims"}, key=lambda key: int(key[1:]))]
        return tree

    def _sparse(self, group: Any, height: int, rows: str, starts: str) -> Variable:
        shape = height, _member(group, starts).size - 1
        if "data" not in group:  # all zeros
            return Variable.lazy(shape, np.dtype(float), partial(np.zeros, shape))
        data, indices, pointers = (
            partial(self._read, _member(group, key).name) for key in ("data", rows, starts)
        )
        return Variable.sparse(
            shape, lambda: (data(), indices().astype(np.int64), pointers().astype(np.int64))
        )

    def _read(self, name: str) -> NumpyArray:
        with h5py.File(self.path, "r") as file:
            node = _member(file, name)
            check_size(name, node.size * max(1, node.dtype.itemsize // 16))
            if node.external or node.is_virtual:
                raise InputError("lies in another file")
            array = np.asarray(node[()])
        if array.dtype.names:
            array = array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]
        return array.T if self.reverse else array


def _member(group: Any, path: str, hops: int = MAX_DEPTH) -> Any:
    """As `group[path]`, but step by step, so that no link leads out of the file."""
    for key in PurePosixPath(path).parts:
        link = None if key == "/" else group.get(key, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            raise InputError("lies in another file")
        if isinstance(link, h5py.SoftLink) and not hops:
            raise InputError("is a link that leads in a circle")
        group = _member(group, link.path, hops - 1) if isinstance(link, h5py.SoftLink) else group[key]
    return group
