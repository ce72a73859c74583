"""An array that reports what is done with it."""

import functools
import os
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor

from irsbench.counting import numpy_functions
from irsbench.counting.costs import Cost
from irsbench.counting.numpy_functions import Call, NoFormula
from irsbench.counting.tally import running, uncounted, untraced

Formula = Callable[[Call], list[Cost]]
_view: Any = np.ndarray.view


class Counted(np.ndarray[Any, Any]):
    """Its entries are arrays without axes, so that loops over elements are counted too."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return run_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return run(func, func.__name__, numpy_functions.of_function, args, kwargs)

    def __getitem__(self, index: Any) -> Any:
        return counted(_view(self, np.ndarray)[plain(index)])

    def __float__(self) -> float:
        return float(self._leaving())

    def __complex__(self) -> complex:
        return complex(self._leaving())

    def __round__(self, digits: Any = None) -> Any:
        return round(self.item(), digits)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(plain(self)[()])

    def __repr__(self) -> str:
        return repr(plain(self)[()])

    def __str__(self) -> str:
        return str(plain(self)[()])

    def view(self, *args: Any, **options: Any) -> Any:
        plain_view = _view(self, *args, **options)
        return counted(plain_view) if running() else plain_view

    def item(self, *place: Any) -> Any:
        return self._leaving().item(*place)

    def tolist(self) -> Any:
        note_list(self.size)
        return self._leaving().tolist()

    @property
    def flat(self) -> Any:
        return self.reshape(-1)

    def _leaving(self) -> Any:
        if (tally := running()) and self.dtype.kind in "fc":
            tally.leak(self.dtype.kind == "c")
        return _view(self, np.ndarray)


def _counted_method(name: str) -> Callable[..., Any]:
    """These methods do their work in C, where no ufunc shows it."""

    def method(self: Counted, *args: Any, **options: Any) -> Any:
        return run(getattr(np.ndarray, name), name, numpy_functions.of_function, (self, *args), options)

    return method


def _in_place(name: str) -> Callable[..., Any]:
    """An array without axes stands for a number, which `+=` must not change for its other names."""

    def method(self: Counted, other: Any) -> Any:
        return getattr(np.ndarray, f"__i{name}__" if self.ndim else f"__{name}__")(self, other)

    return method


OPAQUE_METHODS = ("dot", "argmax", "argmin", "argsort", "sort", "argpartition", "partition", "searchsorted")
for _name in (*OPAQUE_METHODS, "round", "trace", "mean", "var", "std"):
    setattr(Counted, _name, _counted_method(_name))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    setattr(Counted, f"__i{_name}__", _in_place(_name))


def counted(given: Any) -> Any:
    """The same, with `Counted` arrays. Single integers and truth values stay as they are."""
    if type(given) is np.ndarray and given.dtype.kind in "biufc":
        return _view(given, Counted)
    if isinstance(given, np.inexact):
        return _view(np.asarray(given), Counted)
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return type(given)(*map(counted, given))
    if type(given) in (tuple, list):
        return type(given)(map(counted, given))
    return given


def plain(given: Any) -> Any:
    """The inverse of `counted`."""
    if isinstance(given, Counted):
        return _view(given, np.ndarray)
    if type(given) in (tuple, list):
        return type(given)(map(plain, given))
    return given


def run_ufunc(ufunc: Any, method: str, inputs: Any, options: Any) -> Any:
    """As `run`, for a ufunc."""
    formula = functools.partial(numpy_functions.of_ufunc, method=method)
    return run(getattr(ufunc, method), ufunc.__name__, formula, inputs, options)


def run(function: Any, name: str, formula: Formula, args: Any, options: Any) -> Any:
    """Call a function on plain arrays, and add its cost to the tally."""
    tally = running()
    if tally is None:
        return function(*plain(tuple(args)), **{key: plain(each) for key, each in options.items()})
    with untraced(), uncounted():
        require_seen((*args, *options.values()), tally.refuse)
        plain_args = plain(tuple(args))
        plain_options = {key: plain(each) for key, each in options.items()}
        result = function(*plain_args, **plain_options)
        try:
            tally.add(*formula(Call(name, plain_args, plain_options, result)))
        except NoFormula:
            tally.refuse(f"the function {name} has no formula")
        return counted(result)


def note_list(entries: int) -> None:
    """Numbers in a list can go into `sum` or `max`, which no line of code shows."""
    if tally := running():
        tally.add_python(entries)


def require_seen(given: Any, refuse: Callable[[str], None]) -> None:
    """A plain array that was made during the call comes from work that nobody counted.

    An older one is a constant, such as a trained weight. `tracemalloc` tells the two apart.
    """
    if type(given) in (tuple, list):
        for each in given:
            require_seen(each, refuse)
    elif is_plain(given) and (origin := _origin(given)) is not None:
        place = f"{os.path.basename(origin[-1].filename)}, line {origin[-1].lineno}"
        refuse(f"an array is computed where the counter cannot follow ({place})")


def is_plain(given: Any) -> bool:
    """Whether it is an array of real or complex numbers that reports nothing."""
    return isinstance(given, np.ndarray) and not isinstance(given, Counted) and given.dtype.kind in "fc"


def is_new(array: Any) -> bool:
    """Whether its numbers were made during the call."""
    return _origin(array) is not None


def _origin(array: Any) -> tracemalloc.Traceback | None:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return None if isinstance(array.base, Tensor) else tracemalloc.get_object_traceback(array)
