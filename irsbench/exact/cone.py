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
    """The dual: minimise Σy with Diag y + S − R ⪰ 0 and sin·m ≤ cos·y, where S[0, i] = S[i, 0] = m_i.

    Row 0 is the anchor, and m_i is left out of S where row i has the whole circle.
    """
    gram_real, gram_imag = cp.Parameter((size, size)), cp.Parameter((size, size))
    narrowed, cosine, sine = (cp.Parameter(size - 1) for _ in range(3))
    y, m = cp.Variable(size), cp.Variable(size - 1)
    column = cp.reshape(cp.hstack([0, cp.multiply(narrowed, m)]), (size, 1), order="F")
    border = cp.hstack([column, np.zeros((size, size - 1))])
    cone = embed(cp.diag(y) + border + border.T - gram_real, -gram_imag) >> 0
    problem = cp.Problem(cp.Minimize(cp.sum(y)), [cone, cp.multiply(sine, m) <= cp.multiply(cosine, y[1:])])
    parameters = [gram_real, gram_imag, narrowed, cosine, sine]
    return CvxpyLayer(problem, parameters, [y, m, cone.dual_variables[0]], solver="DIFFCP")


def solve_nodes(rows: Tensor, arcs: Arcs, accuracy: float, seconds: float) -> tuple[Multipliers, Tensor]:
    """The multipliers and the mean coefficients (N, n) of cells whose first row is the anchor.

    The relaxation is posed in w, where u = direction · (cos + sin · w). That changes nothing but its
    conditioning: in u a narrow arc is a sliver, on which the solver stalls. Where a solve fails the
    results are NaN or arbitrary, which `arc_bound` turns into a weak bound.
    """
    count, size, _ = rows.shape
    narrowed = arcs.cosine > -1
    cosine, sine = arcs.cosine * narrowed, torch.where(narrowed, arcs.sine, 1)
    turned = size * arcs.direction.conj()[:, :, None] * rows  # entries of order 1 suit the solver
    stretched = torch.cat(
        [cosine[:, None].to(rows.dtype) @ turned, (sine[:, :, None] * turned)[:, 1:]], dim=1
    )
    gram = stretched @ stretched.mH
    parameters = gram.real, gram.imag, narrowed[:, 1:].double(), cosine[:, 1:], sine[:, 1:]
    jobs = min(count, torch.get_num_threads())
    options = {"eps": accuracy, "max_iters": 2000, "acceleration_lookback": 10, "raise_on_error": False}
    if seconds < math.inf:
        options["time_limit_secs"] = max(seconds, 1e-3) / math.ceil(count / jobs)
    with warnings.catch_warnings(), torch.device("cpu"):
        warnings.simplefilter("ignore")  # an inaccurate solve costs tightness only
        solution = _layer(size)(
            *(p.cpu() for p in parameters), solver_args={**options, "n_jobs_forward": jobs}
        )
    y, m, primal = (part.to(rows.device) for part in solution)
    m = torch.nn.functional.pad(m, (1, 0)) * narrowed
    slack = torch.diag_embed(y) - gram
    slack[:, :, 0] += m  # `eigvalsh` reads the lower triangle
    y = (
        y - torch.linalg.eigvalsh(slack.nan_to_num(0, 0, 0))[:, :1].clamp(max=0) + accuracy / 10
    )  # feasible again
    amplitude = y.sum(1, keepdim=True).sqrt()
    stiffness = size * amplitude * sine**2 / y
    pull = (cosine - m * sine / y).clamp(min=0) * narrowed
    real, imag = primal[:, :size, 0] + primal[:, size:, size], primal[:, size:, 0] - primal[:, :size, size]
    return Multipliers(stiffness, stiffness, pull), arcs.direction * (
        cosine + sine * torch.complex(real, imag)
    )
