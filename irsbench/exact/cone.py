"""The paper's node relaxation as a cvxpylayers layer. Only this module and `relaxation_layer` use CVXPY."""

import math
import warnings
from functools import cache

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from torch import Tensor

from irsbench.exact.arcs import Arcs, Multipliers


def embed(real: cp.Expression, imag: cp.Expression) -> cp.Expression:
    """The real matrix [[A, −B], [B, A]], which is PSD exactly when A + jB is."""
    matrix: cp.Expression = cp.bmat([[real, -imag], [imag, real]])
    return matrix


@cache
def _layer(size: int) -> CvxpyLayer:
    """The dual: minimise Σy − 2 μ·c with Diag y − R − S ⪰ 0, where S[i, 0] = μ_i a_i and row 0 is the anchor."""
    gram_real, gram_imag = cp.Parameter((size, size)), cp.Parameter((size, size))
    direction_real, direction_imag, cosine = (cp.Parameter(size - 1) for _ in range(3))
    y, mu = cp.Variable(size), cp.Variable(size - 1, nonneg=True)

    def first_column(direction: cp.Parameter) -> cp.Expression:
        column = cp.reshape(cp.hstack([0, cp.multiply(direction, mu)]), (size, 1), order="F")
        matrix: cp.Expression = cp.hstack([column, np.zeros((size, size - 1))])
        return matrix

    s_real, s_imag = first_column(direction_real), first_column(direction_imag)
    cone = embed(cp.diag(y) - gram_real - s_real - s_real.T, s_imag.T - s_imag - gram_imag) >> 0
    problem = cp.Problem(cp.Minimize(cp.sum(y) - 2 * cosine @ mu), [cone])
    parameters = [gram_real, gram_imag, direction_real, direction_imag, cosine]
    return CvxpyLayer(problem, parameters, [y, mu, cone.dual_variables[0]], solver="DIFFCP")


def solve_nodes(rows: Tensor, arcs: Arcs, accuracy: float, seconds: float) -> tuple[Multipliers, Tensor]:
    """The multipliers and the mean coefficients (N, n) of cells whose first row is the anchor.

    Where a solve fails they are NaN or arbitrary, which `arc_bound` turns into a weak bound.
    """
    count, size, _ = rows.shape
    gram = (size**2 * rows @ rows.mH).cpu()  # entries of order 1 suit the solver
    direction, cosine = arcs.direction[:, 1:].cpu(), arcs.cosine[:, 1:].cpu()
    jobs = min(count, torch.get_num_threads())
    options = {"eps": accuracy, "max_iters": 2000, "acceleration_lookback": 10, "raise_on_error": False}
    if seconds < math.inf:
        options["time_limit_secs"] = max(seconds, 1e-3) / math.ceil(count / jobs)
    with warnings.catch_warnings(), torch.device("cpu"):
        warnings.simplefilter("ignore")  # an inaccurate solve costs tightness only
        parameters = gram.real, gram.imag, direction.real, direction.imag, cosine
        solution = _layer(size)(*parameters, solver_args={**options, "n_jobs_forward": jobs})
    y, mu, primal = (part.to(rows.device) for part in solution)
    amplitude = (y.sum(1) - 2 * (mu * arcs.cosine[:, 1:]).sum(1))[:, None].abs().sqrt()
    y = y.clamp(min=0) + accuracy / 10
    stiffness, pull = size * amplitude / y, torch.nn.functional.pad(mu, (1, 0)) / y
    real, imag = primal[:, :size, 0] + primal[:, size:, size], primal[:, size:, 0] - primal[:, :size, size]
    return Multipliers(stiffness, stiffness, pull), torch.complex(real, imag)
