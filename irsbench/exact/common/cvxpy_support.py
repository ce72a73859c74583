"""What the two users of cvxpylayers share: the conic engines and `relaxation_layer`."""

from importlib.util import find_spec
from typing import Any

from irsbench.support.errors import InputError

MAX_ELEMENTS = 64  # a single solve takes seconds here


def check_conic(what: str, M: int, instead: str) -> None:
    """Refuse a size that a conic solver cannot handle, or a machine that has none."""
    if not all(map(find_spec, ("cvxpylayers", "diffcp"))):
        raise InputError(
            f"{what} needs cvxpylayers and diffcp, which on Windows are left out since they need a C++ "
            f"compiler; use {instead}, or install irsbench with its [conic] extra"
        )
    if M > MAX_ELEMENTS:
        raise InputError(f"{what} stops at M={MAX_ELEMENTS}, and these have M={M}; use {instead}")


def embed(real: Any, imag: Any) -> Any:
    """The real CVXPY matrix [[A, −B], [B, A]], which is PSD exactly when A + jB is."""
    import cvxpy as cp

    return cp.bmat([[real, -imag], [imag, real]])
