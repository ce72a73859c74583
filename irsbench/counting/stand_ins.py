"""What a method's module sees in the place of NumPy, SciPy and compiled functions, while it is counted."""

import sys
import types
from typing import Any

import numpy as np

from irsbench.counting import numpy_functions
from irsbench.counting.numpy_arrays import counted, run, run_ufunc
from irsbench.counting.tally import running

WITH_FORMULAS = ("numpy", "scipy")
# Libraries whose work is all seen as operators, or which do no arithmetic.
TRANSPARENT = (
    "torch",
    "irsbench",
    "irsbench_baselines",
    "einops",
    "opt_einsum",
    "tqdm",
    "typing_extensions",
    "lazy_loader",
)
ELSEWHERE = ("subprocess", "multiprocessing", "concurrent", "threading", "ctypes", "socket", "asyncio")
_GENERATORS = (np.random.Generator, np.random.RandomState)


def package_of(module: str | None) -> str:
    """`scipy` for scipy.linalg."""
    return (module or "").partition(".")[0]


def is_standard(package: str) -> bool:
    """Whether it is a part of Python that starts no other work."""
    return package in sys.stdlib_module_names and package not in ELSEWHERE


def stand_in(value: Any) -> Any:
    """For a global of the method's code. It is the value itself if that needs no watching."""
    if isinstance(value, types.ModuleType):
        return _Watched(value) if package_of(value.__name__) in WITH_FORMULAS else value
    if isinstance(value, _GENERATORS):
        return _Watched(value)
    if type(value) is np.ndarray:
        return counted(value)
    if isinstance(value, np.ufunc):
        return _Ufunc(value)
    if value is np.random.RandomState:
        return _function(value, free=True)
    if isinstance(value, type) and _is_opaque(value):
        return _refused(value.__name__, "a class whose work the counter cannot follow")
    if isinstance(value, type) or not callable(value):
        return value

    module = getattr(value, "__module__", None) or type(value).__module__
    draws = isinstance(getattr(value, "__self__", None), _GENERATORS) or module.startswith("numpy.random")
    if draws or package_of(module) in WITH_FORMULAS:
        return _function(value, free=draws)
    compiler = package_of(type(value).__module__)
    if compiler in ("numba", "ctypes", "jax", "jaxlib") or type(value).__name__.startswith(
        ("cython", "fortran")
    ):
        return _refused(getattr(value, "__name__", compiler), f"compiled code ({compiler})")
    return value


class _Watched:
    """A module or a random generator, whose members are stand-ins."""

    def __init__(self, target: Any) -> None:
        self._target = target

    def __getattr__(self, name: str) -> Any:
        member = stand_in(getattr(self._target, name))
        setattr(self, name, member)
        return member


class _Ufunc:
    def __init__(self, ufunc: Any, method: str = "__call__") -> None:
        self._ufunc = ufunc
        self._method = method

    def __call__(self, *inputs: Any, **options: Any) -> Any:
        return run_ufunc(self._ufunc, self._method, inputs, options)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._ufunc, name)
        return _Ufunc(self._ufunc, name) if callable(member) else member


def _function(function: Any, free: bool) -> Any:
    name = getattr(function, "__name__", type(function).__name__)
    formula = (lambda _: []) if free else numpy_functions.of_function

    def counting(*args: Any, **options: Any) -> Any:
        if free and name == "multivariate_normal" and (tally := running()):  # which factorises
            tally.refuse(f"the function {name} has no formula")
        result = run(function, name, formula, args, options)
        return _Watched(result) if isinstance(result, _GENERATORS) and running() else result

    return counting


def _is_opaque(kind: type) -> bool:
    """Such as `np.matrix`. The others are types of numbers, or hold no numbers."""
    harmless = (np.generic, np.dtype, Exception, np.random.BitGenerator, np.random.Generator)
    if package_of(kind.__module__) not in WITH_FORMULAS or issubclass(kind, harmless):
        return False
    return kind not in (np.ndarray, np.errstate, np.finfo, np.iinfo, np.ndindex, np.random.SeedSequence)


def _refused(name: str, what: str) -> Any:
    def refuse(*args: Any, **options: Any) -> None:
        if tally := running():
            tally.refuse(f"{name} is {what}")

    return refuse
