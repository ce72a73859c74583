"""irsbench's own files: written atomically, and stamped with a format version."""

import contextlib
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

from irsbench.support.errors import InputError

FORMAT = 5
FORMAT_KEY = "irsbench_format"

NumpyArray: TypeAlias = npt.NDArray[Any]


def check_format(version: object, path: Path) -> None:
    """Refuse a file that a later release wrote."""
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format {version}, and this irsbench reads formats 1 to {FORMAT}; upgrade it"
        )


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary path that replaces `path` if the block succeeds. No reader ever sees half a file."""
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with Unix line ends."""
    with atomically(path) as temporary:
        temporary.write_bytes(text.encode(errors="replace"))


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an `.npz` file that holds no pickle. `numpy.savez` can promise that only from NumPy 2.2 on."""
    with atomically(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, array in {FORMAT_KEY: FORMAT, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asanyarray(array), allow_pickle=False)


def load_arrays(path: Path) -> dict[str, NumpyArray] | None:
    """What `save_arrays` wrote; None if the file is absent or damaged, so that its work is done again."""
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        version = arrays.pop(FORMAT_KEY).item()
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile, zlib.error):
        return None
    check_format(version, path)
    arrays.pop("allow_pickle", None)  # a stray member, which irsbench 0.2.0 wrote under NumPy 2.0 and 2.1
    return arrays
