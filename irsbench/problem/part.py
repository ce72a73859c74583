"""What an objective, a surface and channel knowledge share: named parameters, and a key for users' code."""

import copy
import dataclasses
import inspect
import itertools
import pickle
import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar

from torch import Tensor

from irsbench.support import user_code
from irsbench.support.errors import InputError, real_number
from irsbench.support.fingerprint import fingerprint

LARGEST_DB = 1000
_ABSENT = object()


BUILT_IN: dict[str, type] = {}
"""irsbench's own classes, by name. Any other is a user's, wherever it lives and whatever its name."""

Class = TypeVar("Class", bound=type)


def built_in(kind: Class) -> Class:
    """Mark a class as irsbench's own."""
    BUILT_IN[default_name(kind)] = kind
    return kind


def is_built_in(kind: type) -> bool:
    """Whether it is that very class, and no namesake or subclass."""
    return kind in BUILT_IN.values()


class _DefaultName:
    """It is worked out on request, so that no class has to be written to."""

    def __get__(self, instance: object, kind: type["Part"]) -> str:
        return default_name(kind._namesake())


class Forwarded:
    """A member that is kept for released programs. irsbench never reads it, so a field may hide it."""


class Part:
    """A subclass is a frozen dataclass. Its fields are its parameters, which a suite can set and sweep."""

    # What irsbench has made of the object is kept in a slot, and so is no part of its state or its key.
    __slots__ = ("__dict__", "__weakref__", "_recognised")

    name: ClassVar[str] = _DefaultName()  # type: ignore[assignment]
    """Its name in reports and on the command line. By default it is made from the name of the class."""

    def parameters(self) -> dict[str, Any]:
        """The values of the fields, by name."""
        return {name: getattr(self, name) for name in parameter_names(self)}

    def with_parameters(self, **changes: Any) -> Self:
        """The same kind of thing, with other values for some of its fields."""
        if not changes:
            return self
        _refuse_others(type(self), changes)
        changed: Self = dataclasses.replace(self, **changes)  # type: ignore[type-var]
        return changed

    def _check_decibels(self, *names: str) -> None:
        """Store those fields as floats, whatever kind of number they were given as."""
        for name in names:
            level = real_number(name, getattr(self, name))
            if abs(level) > LARGEST_DB:
                raise InputError(f"{name} must be between -{LARGEST_DB} and {LARGEST_DB}, not {level:g}")
            object.__setattr__(self, name, level)

    @property
    def _state(self) -> dict[str, Any]:
        """Its attributes, with any fields that live in slots."""
        return vars(self) | self.parameters()

    def _own_code(self) -> dict[str, str]:
        """For a user's class, what keeps its stored results apart from those of any other code."""
        if is_built_in(type(self)):
            return {}
        return {"class": self.name, "code": fingerprint(self)}

    @classmethod
    def _namesake(cls) -> type:
        """The class after which it is named."""
        return cls

    def __copy__(self) -> Self:
        return _rebuilt(type(self), self._state)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Like a tuple, a frozen dataclass is its own copy if it holds nothing that can change."""
        state = {name: _own_copy(value, memo) for name, value in self._state.items()}
        options = getattr(self, "__dataclass_params__", None)
        if options and options.frozen and all(state[name] is value for name, value in self._state.items()):
            return self
        return _rebuilt(type(self), state)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A user's class travels with its code, since another process may be unable to import it."""
        kind = type(self)
        if is_built_in(kind):
            return _rebuilt, (kind, self._state)
        return _rebuilt, (user_code.pickled(kind), self._state)


Kind = TypeVar("Kind", bound=Part)


def users_classes(kind: type) -> list[type]:
    """The class and those of its ancestors that come before irsbench's own."""
    return list(itertools.takewhile(lambda ancestor: not is_built_in(ancestor), kind.__mro__))


def built_in_parent(kind: type[Kind]) -> type[Kind]:
    """The class itself if it is irsbench's own, and else the nearest ancestor that is."""
    return next(ancestor for ancestor in kind.__mro__ if is_built_in(ancestor))


def replaces(kind: type, member: str) -> bool:
    """Whether a user's class, or one of its ancestors of the user's own, defines that member."""
    return any(member in vars(ancestor) for ancestor in users_classes(kind))


def refuse_hiding_fields(part: Part, settings: Mapping[str, Callable[[Any], bool]]) -> None:
    """A user's field must not hide a member that irsbench reads.

    `settings` are the members that a field may stand in for, each with a test of a fitting value.
    """
    parent = built_in_parent(type(part))
    for name in sorted(set(_field_names(part)) - set(_field_names(parent))):
        member = inspect.getattr_static(parent, name, _ABSENT)
        if member is _ABSENT or isinstance(member, staticmethod | Forwarded):  # which irsbench does not read
            continue
        if name not in settings or not settings[name](getattr(part, name)):
            raise InputError(
                f"the field {name} of {type(part).__name__} hides {parent.__name__}.{name}, "
                "which irsbench needs; give the field another name"
            )


def is_text(value: object) -> bool:
    """A test for `refuse_hiding_fields`."""
    return isinstance(value, str)


def is_flag(value: object) -> bool:
    """A test for `refuse_hiding_fields`."""
    return isinstance(value, bool)


def _field_names(kind: object) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []


def parameter_names(kind: object) -> list[str]:
    """The fields of a dataclass, or of an instance of one."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return [field.name for field in fields if field.init and field.metadata.get("parameter", True)]


def make(kind: type[Kind], stated: Mapping[str, Any], usual: Mapping[str, Any]) -> Kind:
    """Every `stated` parameter must apply. The `usual` ones fill in the rest, where they do."""
    _refuse_others(kind, stated)
    known = parameter_names(kind)
    try:
        return kind(**{name: value for name, value in {**usual, **stated}.items() if name in known})
    except TypeError as error:
        raise InputError(f"cannot make {kind.name}: {error}") from None


def default_name(kind: type) -> str:
    """`energy-efficiency` for EnergyEfficiency."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", kind.__name__).lower()


def _refuse_others(kind: type[Part], stated: Mapping[str, Any]) -> None:
    known = parameter_names(kind)
    if others := sorted(stated.keys() - known):
        raise InputError(
            f"{others[0]} does not apply to {kind.name}, which takes {', '.join(known) or 'none'}"
        )


def _own_copy(value: Any, memo: dict[int, Any]) -> Any:
    """What cannot be copied, such as an open file, is shared."""
    if isinstance(value, Tensor):  # which `deepcopy` refuses if it has a history
        return value.detach().clone()
    try:
        return copy.deepcopy(value, memo)
    except (TypeError, RuntimeError, copy.Error):
        return value


def _rebuilt(kind: type[Kind] | bytes, state: dict[str, Any]) -> Kind:
    part: Kind = object.__new__(pickle.loads(kind) if isinstance(kind, bytes) else kind)
    for name, value in state.items():
        object.__setattr__(part, name, value)
    return part
