"""What an objective, a surface and channel knowledge share: named parameters, and a key for users' code."""

import copy
import dataclasses
import pickle
import re
from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar

from torch import Tensor

from irsbench.support import user_code
from irsbench.support.errors import InputError, real_number
from irsbench.support.fingerprint import fingerprint

LARGEST_DB = 1000


class Part:
    """A subclass is a frozen dataclass. Its fields are its parameters, which a suite can set and sweep."""

    name: ClassVar[str]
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
        return {} if user_code.is_built_in(type(self)) else {"class": self.name, "code": fingerprint(self)}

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
        return _rebuilt, (kind if user_code.is_built_in(kind) else user_code.pickled(kind), self._state)


Kind = TypeVar("Kind", bound=Part)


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
