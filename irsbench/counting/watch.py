"""Following the Python code of a method, so that no work leaves the count unnoticed."""

import builtins
import contextlib
import functools
import sys
import tracemalloc
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from irsbench.counting.numpy_arrays import OPAQUE_METHODS, is_new, is_plain, require_seen
from irsbench.counting.python_numbers import COMPLEX_FLOPS, PythonNumbers
from irsbench.counting.stand_ins import TRANSPARENT, is_standard, package_of, stand_in
from irsbench.counting.tally import Tally, untraced

DEPTH = 4  # of containers within containers, in which stored arrays are found
LARGEST_CONTAINER = 1000
_OWN = ("irsbench", "irsbench_baselines")
_STARTERS = ("system", "popen", "fork", "posix_spawn", "start_new_thread")
_ARRAY_METHODS = (*OPAQUE_METHODS, "sum", "prod", "mean", "var", "std", "max", "min", "trace", "cumsum")


class Watch:
    """The method's code is that of its own `package`, and any that is not an installed library."""

    def __init__(self, tally: Tally, package: str) -> None:
        self._tally = tally
        self._package = package
        self._is_methods: dict[types.CodeType, bool] = {}
        self._adopted: dict[int, tuple[Any, dict[Any, tuple[Any, Any]]]] = {}
        self._numbers = PythonNumbers(tally)

    @contextlib.contextmanager
    def following(self) -> Iterator[None]:
        """All is as it was after the block, so a generator can be followed one step at a time."""
        profile = sys.getprofile()
        trace = sys.gettrace()
        importer = builtins.__import__
        builtins.__import__ = functools.partial(self._import, importer)
        sys.settrace(self._on_frame)
        try:
            yield
        finally:
            sys.settrace(trace)
            sys.setprofile(profile)
            builtins.__import__ = importer
            self._give_back()

    def _belongs(self, frame: types.FrameType | None) -> bool:
        if frame is None:
            return False
        if frame.f_code not in self._is_methods:
            self._is_methods[frame.f_code] = self._is_own_module(frame.f_globals)
        return self._is_methods[frame.f_code]

    def _is_own_module(self, names: dict[str, Any]) -> bool:
        package = package_of(names.get("__name__"))
        path = str(names.get("__file__") or "")
        if package in _OWN:
            return False
        if package in (self._package, "__main__"):
            return True
        if not package:  # code that a library has generated
            return False
        installed = "site-packages" in path or "dist-packages" in path
        return not installed and package not in (*sys.stdlib_module_names, *TRANSPARENT, "numpy")

    # Calls that leave for other libraries or programs.

    def _on_frame(self, frame: types.FrameType, event: str, argument: Any) -> Any:
        """Every call in Python comes here. The costly watches begin only with the method's own code."""
        if self._tally.paused:
            return None
        if self._belongs(frame):
            tracemalloc.start()
            sys.setprofile(self._on_builtin)
            self._adopt(frame.f_globals)
            for given in frame.f_locals.values():  # such as `self`
                self._adopt_inside(given)
            return self._on_line
        package = package_of(frame.f_globals.get("__name__"))
        if package not in TRANSPARENT and (caller := frame.f_back) is not None:
            from_irsbench = package_of(caller.f_globals.get("__name__")) in _OWN
            if self._belongs(caller) or (from_irsbench and package not in sys.stdlib_module_names):
                self._check_package(package)
        return None

    def _on_builtin(self, frame: types.FrameType, event: str, argument: Any) -> None:
        if event == "c_call" and not self._tally.paused and self._belongs(frame):
            self._check_builtin(argument)

    def _check_package(self, package: str) -> None:
        generated = package.startswith("namedtuple_")
        if not (generated or package in ("", "numpy", *TRANSPARENT) or is_standard(package)):
            self._tally.refuse(f"some of the work is done by {package}")

    def _check_builtin(self, function: Any) -> None:
        name = function.__name__
        package = package_of(getattr(function, "__module__", None))
        owner = getattr(function, "__self__", None)
        if package in ("math", "cmath"):
            self._tally.add_python(COMPLEX_FLOPS if package == "cmath" else 1)
        elif name in _STARTERS:
            self._tally.refuse(f"{name} starts other work")
        elif isinstance(owner, np.ndarray):
            if name in _ARRAY_METHODS and is_plain(owner):
                self._tally.refuse(f"the counter cannot follow .{name} of a stored array; write np.{name}(…)")
        else:
            self._check_package(package)

    # The stand-ins among the method's globals.

    def _adopt(self, names: Any, depth: int = DEPTH) -> None:
        """For a dict or a list: swap its entries, and those of what it holds."""
        if id(names) in self._adopted:
            return
        swapped: dict[Any, tuple[Any, Any]] = {}
        self._adopted[id(names)] = names, swapped
        for name, value in list(names.items() if isinstance(names, dict) else enumerate(names)):
            if type(value) is np.ndarray and is_new(value):
                continue  # it was made during the call, and must still be noticed
            if (other := stand_in(value)) is not value:
                swapped[name] = value, other
                names[name] = other
            elif not str(name).startswith("_"):
                self._adopt_inside(value, depth - 1)

    def _adopt_inside(self, value: Any, depth: int = DEPTH) -> None:
        """Stored weights live in such things, and so may a compiled function, which has no frame."""
        kind = type(value)
        if not depth:
            return
        if kind in (dict, list):
            if len(value) <= LARGEST_CONTAINER:
                self._adopt(value, depth)
        elif kind is types.ModuleType:
            if "__file__" in vars(value) and self._is_own_module(vars(value)):
                self._adopt(vars(value), depth)
        elif kind is types.SimpleNamespace or self._is_own_class(kind):
            self._adopt(getattr(value, "__dict__", {}), depth)

    def _is_own_class(self, kind: type) -> bool:
        module = sys.modules.get(kind.__module__)
        return module is None or self._is_own_module(vars(module))

    def _give_back(self) -> None:
        for names, swapped in self._adopted.values():
            for name, (value, other) in swapped.items():
                with contextlib.suppress(LookupError):  # the method may have removed it
                    if names[name] is other:
                        names[name] = value
        self._adopted.clear()

    def _import(self, importer: Any, *args: Any, **options: Any) -> Any:
        """An import inside one of the method's functions gets a stand-in too."""
        caller = sys._getframe(1)
        was_paused = self._tally.paused
        self._tally.paused = True
        try:
            module = importer(*args, **options)
        finally:
            self._tally.paused = was_paused
        if was_paused or not self._belongs(caller):
            return module
        with untraced():
            self._adopt_inside(module)
        return stand_in(module)

    def _on_line(self, frame: types.FrameType, event: str, argument: Any) -> Any:
        if not self._tally.paused:
            if event == "line":
                self._numbers.begin_line(frame)
            elif event == "return":
                self._numbers.end_line()
                require_seen(argument, self._tally.refuse)
        return self._on_line
