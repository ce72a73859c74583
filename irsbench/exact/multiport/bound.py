"""What must be right for a multiport surface. The bound holds for any multipliers.

Send the signal from the user's side. Let x be the waves that the loads reflect, and y = conj(h_r) + Sᵀx those
that fall on them. With z = [x; 1], H = hᴴ + xᵀG is linear in z, and so are p = x − s₀y and q = x − s₁y.
A load in one of the states s₀ and s₁ has p · conj(q) = 0. With s = ±1, a lossless one has a real part
of 0. So on the surface, the form Σ Re(w · p · conj(q)) is 0 for any complex w, or else for any real one.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.numerics.constants import EPSILON


class Forms(NamedTuple):
    """For N cells: the rows that give p and q from z, and the Hermitian form in z that is to be bounded."""

    P: Tensor
    """(N, M, M+1)"""
    Q: Tensor
    """(N, M, M+1)"""
    objective: Tensor
    """(N, M+1, M+1)"""

    @staticmethod
    def of(network: Tensor, pair: tuple[complex, complex], directions: Tensor) -> "Forms":
        """For one user's (N, M+1, M+Nt) blocks [[S, G], [h_rᴴ, hᴴ]], and the states s₀ and s₁.

        The objective is Re(conj(d) · H) for each direction d of modulus 1, and ‖H‖² where d is 0.
        """
        M = network.shape[1] - 1
        incident = network[:, :, :M].mT
        reflected = torch.eye(M, M + 1, dtype=network.dtype, device=network.device)
        to_H = network[:, :, M:].mT
        last_row = torch.nn.functional.pad(directions.conj()[:, None, None] * to_H[:, :1], (0, 0, M, 0))
        objective = torch.where(
            (directions == 0)[:, None, None], to_H.mH @ to_H, (last_row + last_row.mH) / 2
        )
        return Forms(reflected - pair[0] * incident, reflected - pair[1] * incident, objective)

    def select(self, index: Tensor) -> "Forms":
        """Some of the cells."""
        return Forms(*(part[index] for part in self))

    def factored(self, w: Tensor, allowance: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """The least level T at which T + Σ Re(w p conj(q)) − objective − allowance · ‖z‖² is never negative.

        Also returns the Cholesky factor L of that form's part in x, and L⁻¹ times its last column. Where that
        part is not positive definite, T is infinite.
        """
        half = self.Q.mH @ (w[:, :, None] * self.P)
        form = (half + half.mH) / 2 - self.objective
        if allowance is not None:
            form.diagonal(dim1=1, dim2=2).sub_(allowance[:, None])
        factor, failed = torch.linalg.cholesky_ex(form[:, :-1, :-1])
        column = torch.linalg.solve_triangular(factor, form[:, :-1, -1:], upper=False)
        level = squared(column).sum((1, 2)) - form[:, -1, -1].real
        return level.where((failed == 0) & level.isfinite(), torch.inf), factor, column


def multiport_bound(forms: Forms, w: Tensor) -> Tensor:
    """(N,) a number that the objective never exceeds.

    Forming the matrix and factorising it are exact for one within a share of the sizes of all its terms.
    """
    terms = w.abs() * (squared(forms.P).sum(2) * squared(forms.Q).sum(2)).sqrt()
    size = terms.sum(1) + squared(forms.objective).sum((1, 2)).sqrt()
    share = 8 * (w.shape[1] + 16) * EPSILON
    level, _, column = forms.factored(w, share * size)
    return level + share * squared(column).sum((1, 2)).nan_to_num(torch.inf, torch.inf)


def loading_allowance(M: int, loop_gain: float) -> float:
    """What rounding can take off an amplitude when some loads are fixed, for links of norm 1 at most.

    `loop_gain` bounds ‖ΘS‖. Solving is exact for an S that differs by a share of the condition number, and H
    changes by ‖(I − ΘS)⁻¹‖² times that.
    """
    return 16 * (M + 16) * EPSILON / (1 - loop_gain) ** 3 if loop_gain < 1 else torch.inf
