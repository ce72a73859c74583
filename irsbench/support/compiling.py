"""Where compiled kernels are kept: in a folder named after everything that went into them.

Numba itself looks only at a function's own file, and pip leaves old cache files in place. A kernel would then
outlive a fix to a function or a constant that it uses.
"""

import ast
import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar, cast

import platformdirs

PACKAGE = Path(__file__).parents[1]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernels_are_on() -> bool:
    """The environment can switch them off, and the PyTorch code then runs in their place."""
    return os.environ.get("IRSBENCH_KERNELS") != "0" and os.environ.get("NUMBA_DISABLE_JIT", "0") == "0"


def compiled(function: Function) -> Function:
    """Compile a kernel, and keep its code for later runs."""
    import numba

    settings: Any = numba.config
    folder = cache_folder(Path(function.__code__.co_filename))
    usual = settings.CACHE_DIR
    settings.CACHE_DIR = str(folder)  # Numba reads it once, as the function is decorated
    try:
        kernel = _jitted(function, cache=folder is not None)
    finally:
        settings.CACHE_DIR = usual
    # On a full disk Numba would raise after it has compiled, only because it cannot save the code.
    if cache := getattr(kernel, "_cache", None):
        cache.save_overload = partial(_if_there_is_room, cache.save_overload)
    return kernel


def inlined(function: Function) -> Function:
    """A part that only a kernel can call. That kernel rounds alike, whether it is fresh or cached."""
    return _jitted(function, forceinline=True, no_cpython_wrapper=True)


def pasted(function: Function) -> Function:
    """As `inlined`, for a large part with one caller. It is quicker to compile."""
    return _jitted(function, inline="always")


def _jitted(function: Function, **options: Any) -> Function:
    """Sums may be reordered and fused, but NaN and infinity keep their meaning."""
    import numba

    options["no_cfunc_wrapper"] = True  # nothing calls a kernel from C
    decorate = numba.njit(nogil=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy", **options)
    return cast(Function, decorate(function))


def _if_there_is_room(save: Callable[..., None], *compiled: Any) -> None:
    with contextlib.suppress(OSError):
        save(*compiled)


@cache
def cache_folder(source: Path) -> Path | None:
    """The folder for the kernels of a source file; None if there is nowhere to write."""
    import llvmlite.binding as llvm

    facts: list[object] = [sys.version, version("numba"), version("llvmlite"), llvm.get_host_cpu_name()]
    facts += [sorted(llvm.get_host_cpu_features().items())]
    facts += sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    facts += [(path, path.stat().st_mtime, path.read_bytes()) for path in sorted(_sources(source, set()))]
    name = f"{source.stem}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}"
    homes = (
        os.environ.get("NUMBA_CACHE_DIR"),
        PACKAGE / "__pycache__",
        platformdirs.user_cache_dir("irsbench"),
    )
    folders = (Path(home) / "kernels" / name for home in homes if home)
    return next(filter(_writable, folders), None)


def is_cached(source: Path, function: str) -> bool:
    """Whether a function has been compiled from these very sources, for this very processor."""
    folder = cache_folder(source)
    return folder is not None and any(folder.glob(f"*/{source.stem}.{function}-*.nbc"))


def _sources(path: Path, found: set[Path]) -> set[Path]:
    """The file, and every module of the package that it imports, directly or not."""
    if path.is_file() and path not in found:
        found.add(path)
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                parent = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (parent[:-1], *(parent + alias.name for alias in node.names)):
                    if name.startswith(f"{PACKAGE.name}."):
                        _sources(PACKAGE.parent / f"{name.replace('.', '/')}.py", found)
    return found


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
