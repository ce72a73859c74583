"""Running a user's Python file, and describing where it failed."""

import ast
import contextlib
import functools
import inspect
import io
import itertools
import site
import sys
import sysconfig
import threading
import traceback
import types
from collections.abc import Callable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import cloudpickle

from irsbench.support.errors import InputError

_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
_OURS = str(Path(__file__).parents[1])
_CACHED = functools._lru_cache_wrapper
_numbers = itertools.count()
_pickling = threading.RLock()
_folders: set[Path] = set()  # of the files that this process has run


def is_users(path: str) -> bool:
    """Whether a file is neither installed nor irsbench's own."""
    return not path.startswith(_INSTALLED) and Path(_OURS) not in Path(path).parents


@contextlib.contextmanager
def blamed(what: str) -> Iterator[None]:
    """An error of a user's code within the block becomes one line, which says that `what` fails."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{what} fails: {summary(error)}") from error


def load_named(text: str, folder: Path, what: str) -> Any:
    """What `FILE.py:NAME` names, with the file looked for in `folder`; None for any other text."""
    file, _, name = text.rpartition(":")
    if not file.endswith(".py"):
        return None
    if not (folder / file).is_file():
        raise InputError(f"the {what}'s file {folder / file} does not exist")
    return load_name((folder / file).resolve(), name)


def pickled(value: object) -> bytes:
    """With the present state of the user's own modules, where that can be pickled too."""
    own = [
        module
        for key, module in list(sys.modules.items())
        if isinstance(path := getattr(module, "__dict__", {}).get("__file__"), str)
        and is_users(path)
        and key == module.__name__
        and not key.startswith("irsbench_baselines")
    ]
    # cloudpickle has one registry for the process. Dask pickles in several threads, and calls of this nest.
    with _pickling:
        with contextlib.suppress(Exception), contextlib.ExitStack() as registered:
            for module in own:
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    registered.callback(cloudpickle.unregister_pickle_by_value, module)
            return _dumped(value)
        return _dumped(value)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle sends a user's plain function with its code, but a cached one only by its name."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, functools.cached_property):  # which holds a lock
            return _cached_property, (value.func, value.attrname)
        if isinstance(value, _CACHED) and is_users(inspect.getfile(inspect.unwrap(value))):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _cached_property(function: Callable[..., Any], name: str) -> Any:
    made = functools.cached_property(function)
    made.attrname = name
    return made


def _dumped(value: object) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


def load_name(path: Path, name: str, as_script: bool = False) -> Any:
    """Run the file as Python would a script, but not as `__main__`, and return what it calls `name`.

    With `as_script` the process is the file's alone. Its module then has the file's name, so that
    `multiprocessing` can import it again, and `sys.argv` holds only the file.
    """
    if as_script:
        sys.argv[:] = [str(path)]
    else:
        _refuse_clash(path)
    _folders.add(path.parent)
    sys.path[:] = [str(path.parent), *(folder for folder in sys.path if folder != str(path.parent))]
    own_name = as_script and path.stem not in sys.modules
    module = types.ModuleType(path.stem if own_name else f"irsbench_file_{next(_numbers)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if not own_name:  # no other process can import it
        cloudpickle.register_pickle_by_value(module)
    try:
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{path.name} fails as it is imported: {summary(error)}\n{trace(error)}".rstrip()
        ) from error
    if not hasattr(module, name):
        own = [
            key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
        ]
        raise InputError(
            f"{path.name} has no function or class {name!r}; it defines: {', '.join(own) or 'none'}"
        )
    return getattr(module, name)


def summary(error: BaseException) -> str:
    """The error on one line, with the last place in the user's own files."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    places = [f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in _users_frames(error)]
    return " ".join(text.split())[:400] + "".join(places[-1:])


def trace(error: BaseException) -> str:
    """The traceback from the first of the user's own lines on; empty if it has none."""
    frames = traceback.extract_tb(error.__traceback__)
    own = _users_frames(error)
    if not own:
        return ""
    lines = traceback.format_list(frames[frames.index(own[0]) :]) + traceback.format_exception_only(error)
    return "Traceback (most recent call last):\n" + "".join(lines).rstrip()


def _users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = traceback.extract_tb(error.__traceback__)
    return [f for f in frames if is_users(f.filename) and not f.filename.startswith("<frozen")]


def _refuse_clash(path: Path) -> None:
    """One process has one module of each name, so two `utils.py` cannot both be run in it."""
    for name, own in _neighbours(path, set()):
        rivals = [PathFinder.find_spec(name, [str(folder)]) for folder in _folders if str(folder) in sys.path]
        origins = [getattr(sys.modules.get(name), "__file__", None), *(r.origin for r in rivals if r)]
        for other in (Path(origin).resolve() for origin in origins if origin and is_users(origin)):
            if other != own:
                raise InputError(
                    f"{path} imports {own}, but this process already uses {other} under that name; give the "
                    'method to `benchmark` as "FILE.py:NAME", without in_process, so that it gets its own '
                    "process"
                )


def _neighbours(path: Path, seen: set[str]) -> Iterator[tuple[str, Path]]:
    """The modules beside a file that it imports, directly or through each other."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    for name in {name.partition(".")[0] for name in names} - seen:
        seen.add(name)
        if (found := PathFinder.find_spec(name, [str(path.parent)])) and found.origin:
            yield name, Path(found.origin)
            yield from _neighbours(Path(found.origin), seen)
