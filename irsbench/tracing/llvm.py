"""The tracer compiles for the CPU with LLVM. An old one ends the whole process, so we look first."""

import ctypes
import glob
import os

from irsbench.support.errors import InputError

VARIABLE = "DRJIT_LIBLLVM_PATH"
LEAST_VERSION = 19  # the one that has been run; 15 aborts
PLACES = (
    "/usr/lib*/libLLVM*.so*",
    "/usr/lib/*-linux-gnu/libLLVM*.so*",
    "/opt/homebrew/opt/llvm*/lib/libLLVM.dylib",
    "C:/Program Files/LLVM/bin/LLVM-C.dll",
)
ADVICE = (
    f"install it (on Debian or Ubuntu: apt install libllvm{LEAST_VERSION}), or set {VARIABLE} to its library"
)


def choose_llvm() -> None:
    """Point the tracer to a library that is new enough."""
    found = (
        [os.environ[VARIABLE]]
        if os.environ.get(VARIABLE)
        else [path for place in PLACES for path in glob.glob(place)]
    )
    for path in sorted(found, reverse=True):
        if _version(path) >= LEAST_VERSION:
            os.environ[VARIABLE] = path
            return
    what = f"{found[0]} is older, or no such library" if found else "none was found"
    raise InputError(f"tracing on the CPU needs LLVM {LEAST_VERSION} or later, and {what}; {ADVICE}")


def _version(path: str) -> int:
    """0 for a library that cannot be loaded, or is too old to tell its version."""
    major, minor, patch = (ctypes.c_uint() for _ in range(3))
    try:
        ctypes.CDLL(path).LLVMGetVersion(*map(ctypes.byref, (major, minor, patch)))
    except (OSError, AttributeError):
        return 0
    return major.value
