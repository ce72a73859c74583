"""Finding a method by its name or its file."""

import ast
import functools
import inspect
import re
import sys
import types
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from irsbench.errors import InputError, unknown
from irsbench.methods.forms import Method, as_method, innermost, rounded

GROUP = "irsbench.methods"
_SPEC = re.compile(
    r"(?:(?P<wrapper>rounded|rotated):)?(?:(?P<file>.+\.py):)?(?P<name>[^()]+)(?P<options>\(.*\))?"
)


def registered() -> dict[str, EntryPoint]:
    """The methods that installed packages declare, irsbench's baselines among them."""
    return {point.name: point for point in sorted(entry_points(group=GROUP), key=lambda point: point.name)}


def get_method(name: str, **options: Any) -> Method:
    """A method from `[rounded:|rotated:][FILE.py:]NAME[(option=value, ...)]`, with `options` added."""
    return resolve(name, **options)[1]


def resolve(spec: str, **options: Any) -> tuple[str, Method]:
    """The name under which the method `spec` is reported, and the method."""
    parts = _SPEC.fullmatch(spec.strip())
    if parts is None or parts["name"].endswith(".py"):
        raise InputError(
            f"cannot read the method {spec!r}; write NAME, FILE.py:FUNCTION or 'NAME(option=value)'"
        )
    name = parts["name"]
    method = as_method(_from_file(Path(parts["file"]), name) if parts["file"] else _from_registry(name))
    options = _parse_options(parts["options"] or "()") | options
    if options:
        _check_options(name, innermost(method), options)
        method = functools.partial(method, **options)
    label = name + (parts["options"] or "")
    if parts["wrapper"]:
        return f"{parts['wrapper']}:{label}", rounded(method, rotate=parts["wrapper"] == "rotated")
    return label, method


def _from_registry(name: str) -> object:
    known = registered()
    if name not in known:
        raise unknown("method", name, [*known, "FILE.py:FUNCTION"])
    try:
        return known[name].load()
    except Exception as error:
        raise InputError(f"the installed method {name!r} cannot be loaded: {error!r}") from error


def _from_file(path: Path, name: str) -> object:
    """Run the file as Python would a script, but not as `__main__`.

    Its module is not left importable, so its functions are sent to other processes by value.
    """
    if not path.is_file():
        raise InputError(f"the method file {path} does not exist")
    path = path.resolve()
    module = types.ModuleType(f"irsbench_method_{path.stem}")
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the modules beside it
    sys.modules[module.__name__] = module
    try:
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path.name} fails as it is imported: {type(error).__name__}: {error}") from error
    finally:
        del sys.modules[module.__name__]
    if not hasattr(module, name):
        own = [
            key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
        ]
        raise InputError(f"{path.name} has no function {name!r}; it defines: {', '.join(own) or 'none'}")
    return getattr(module, name)


def _parse_options(text: str) -> dict[str, Any]:
    """Python literals, or bare words as strings. Nothing is evaluated."""
    try:
        call = ast.parse(f"method{text}", mode="eval").body
        if not isinstance(call, ast.Call) or call.args:
            raise ValueError
        return {
            str(item.arg): item.value.id if isinstance(item.value, ast.Name) else ast.literal_eval(item.value)
            for item in call.keywords
        }
    except (SyntaxError, ValueError):
        raise InputError(
            f"cannot read the options {text}; write them as (iterations=50, start=eigen)"
        ) from None


def _check_options(name: str, function: Method, options: dict[str, Any]) -> None:
    parameters = inspect.signature(function).parameters.values()
    known = [parameter.name for parameter in parameters][1:]
    for option in options:
        if option not in known and all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
            raise unknown(f"option of {name}", option, known or ["(it has none)"])
