"""Short names for data and for a user's code, which change whenever the thing itself does."""

import dataclasses
import hashlib
import inspect
import json
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from irsbench.support.user_code import is_users

_PLAIN = (str, bytes, int, float, complex, types.NoneType, types.EllipsisType)
_ARRAYS = (np.ndarray, np.generic, torch.Tensor)


def digest(*parts: object) -> str:
    """A short name for bytes and for what JSON can hold, safe in a path."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part if isinstance(part, bytes) else json.dumps(part, sort_keys=True).encode())
    return hashed.hexdigest()[:20]


def fingerprint(value: object) -> str:
    """A digest of an object's state, of its class's code, and of the user's code and data that this names.

    It reads the live objects and not their files, so it also follows an edit in a notebook. It cannot see a
    file that the code opens while it runs.
    """
    return digest(sys.version_info[:2], *_parts(value, {}))


def _parts(value: Any, seen: dict[int, object]) -> Iterator[object]:
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, _ARRAYS):
        array = value.numpy(force=True) if isinstance(value, torch.Tensor) else np.asarray(value)
        yield from (array.shape, array.tobytes())
    elif id(value) not in seen:
        seen[id(value)] = value  # which keeps it alive, so that no other object gets its id
        yield getattr(value, "__qualname__", type(value).__qualname__)
        for part in _contents(value):
            yield from _parts(part, seen)


def _contents(value: Any) -> list[Any]:
    """What else decides how the value behaves."""
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, types.FunctionType):
        return _function_contents(value)
    if isinstance(value, types.ModuleType):
        path = getattr(value, "__file__", None) or ""
        own = Path(path).is_file() and is_users(path)
        return [value.__name__, Path(path).read_bytes() if own else getattr(value, "__version__", None)]
    if isinstance(value, type):
        if not _defined_by_user(value.__module__):
            return []
        members = {
            name: part for name, part in vars(value).items() if name == "__post_init__" or name[0] != "_"
        }
        if hasattr(
            value, "_released_members"
        ):  # which keeps the keys of surfaces and objectives as they were
            members |= value._released_members()
        helpers = {name: part for name, part in vars(value).items() if name[0] == "_" and name[:2] != "__"}
        helpers.pop("_abc_impl", None)
        return [members, helpers, value.__bases__]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if dataclasses.is_dataclass(value):
        return [type(value), *_fields(value)]
    wrapped = ("__func__", "__self__", "__wrapped__", "fget", "func", "args", "keywords", "__dict__")
    return [type(value), *(getattr(value, name, None) for name in wrapped)]


def _fields(instance: Any) -> list[Any]:
    """An object is read only once. So a field that repeats an earlier one says which one that is."""
    values = [getattr(instance, field.name) for field in dataclasses.fields(instance)]
    places = [id(value) for value in values]
    for place, value in enumerate(values):
        first = places.index(id(value))
        if first < place and not isinstance(value, (*_PLAIN, *_ARRAYS)):
            values[place] = f"as field {first}"
    return values


def _function_contents(function: types.FunctionType) -> list[Any]:
    if not _defined_by_user(function.__module__):
        return [getattr(function, "__wrapped__", None)]
    used = inspect.getclosurevars(function).nonlocals
    names = sorted(_names(function.__code__) & function.__globals__.keys())
    named = [function.__globals__[name] for name in names]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used, named]


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(part) for part in code.co_consts if isinstance(part, types.CodeType))
    return set(code.co_names).union(*inner)


def _defined_by_user(module: str) -> bool:
    """Installed objectives count too, since they are upgraded. Only irsbench's own libraries do not."""
    return str(module).partition(".")[0] not in {
        *sys.stdlib_module_names,
        "irsbench",
        "numpy",
        "scipy",
        "torch",
    }
