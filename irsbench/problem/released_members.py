"""Members that irsbench 0.2.0 showed on a surface or an objective, and that now belong to its parts."""

from collections.abc import Callable
from typing import Any

from irsbench.problem.part import Forwarded, is_built_in


def forward(kind: type, names: str, to: Callable[[Any], Any], to_class: Callable[[Any], Any]) -> None:
    """Give the instances of a class those members of `to(instance)`."""
    for name in names.split():
        setattr(kind, name, _Member(name, to, to_class))


class _Member(Forwarded):
    def __init__(self, name: str, to: Callable[[Any], Any], to_class: Callable[[Any], Any]) -> None:
        self._name = name
        self._to = to
        self._to_class = to_class

    def __get__(self, instance: object, kind: type) -> Any:
        if instance is not None:
            return getattr(self._to(instance), self._name)
        if not is_built_in(kind):  # or else it would become the default of a user's field of that name
            raise AttributeError(self._name)
        return getattr(self._to_class(kind), self._name, None)
