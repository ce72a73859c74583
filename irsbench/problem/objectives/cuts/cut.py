"""How an objective says what bounds it."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor


class Cut(NamedTuple):
    """For each of n instances, the claim that value ≤ ceiling(intercept + ‖matrix · vec(H)‖²).

    It must hold for every effective channel H and all allowed beams. vec(H) is `H.flatten(1)`: the rows one
    after another. irsbench then bounds the squared norm over all the settings of the surface.

    For an objective that is minimised, the claim is about 1 / value.

    Several cuts with one ceiling may be given along a second axis, and the search chooses their mixture.

    Args:
        matrix: (n, r, K·Nt) complex for any r; or (n, J, r, K·Nt) for J cuts.
        intercept: a number, or (n,), or (n, J).
        ceiling: a function from (n,) to (n,) that never falls. By default it changes nothing.

    Example:
        No user receives more than the power times the squared norm of H:

        >>> ib.Cut(10**0.5 * torch.eye(8, dtype=torch.complex128).expand(3, 8, 8)).intercept
        0.0
    """

    matrix: Tensor
    intercept: Tensor | float = 0.0
    ceiling: Callable[[Tensor], Tensor] | None = None
