"""The paper's node relaxation as a cvxpylayers layer. It only chooses multipliers."""

import math
import signal
import warnings
from functools import cache

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from diffcp import SolverError
from torch import Tensor

from irsbench.circle import unit
from irsbench.exact.common.cvxpy_support import embed
from irsbench.exact.phase_arcs.bound import Multipliers
from irsbench.exact.phase_arcs.cells import Arcs

LEAST_WEIGHT = 0.03


@cache
def _layer(size: int) -> CvxpyLayer:
    """The dual: minimise cost·y with Diag y + S − R ⪰ 0 and sin·m ≤ cos·y, where S[0, i] = S[i, 0] = m_i.

    Row 0 is the anchor, and m_i is left out of S where row i has the whole circle.
    """
    gram_real = cp.Parameter((size, size))
    gram_imag = cp.Parameter((size, size))
    narrowed, cosine, sine = (cp.Parameter(size - 1) for _ in range(3))
    cost = cp.Parameter(size)
    y = cp.Variable(size)
    m = cp.Variable(size - 1)
    column = cp.reshape(cp.hstack([0, cp.multiply(narrowed, m)]), (size, 1), order="F")
    border = cp.hstack([column, np.zeros((size, size - 1))])
    cone = embed(cp.diag(y) + border + border.T - gram_real, -gram_imag) >> 0
    problem = cp.Problem(cp.Minimize(cost @ y), [cone, cp.multiply(sine, m) <= cp.multiply(cosine, y[1:])])
    parameters = [gram_real, gram_imag, narrowed, cosine, sine, cost]
    return CvxpyLayer(problem, parameters, [y, m, cone.dual_variables[0]], solver="DIFFCP")


def solve_nodes(rows: Tensor, arcs: Arcs, accuracy: float, seconds: float) -> tuple[Multipliers, Tensor]:
    """The multipliers and the mean coefficients (N, n) of cells whose first row is the anchor.

    The relaxation is posed in w, where u = direction · (cos + sin · w), and each row is scaled so that its
    multiplier is near 1. That changes only its conditioning: in u a narrow arc is a sliver, on which the
    solver stalls. After a failed solve the results are NaN or arbitrary, and `arc_bound` is then weak.
    """
    size = rows.shape[1]
    narrowed = arcs.cosine > -1
    cosine = arcs.cosine * narrowed
    sine = torch.where(narrowed, arcs.sine, 1)
    turned = size * arcs.direction.conj()[:, :, None] * rows
    centre = cosine[:, None].to(rows.dtype) @ turned
    stretched = torch.cat([centre, (sine[:, :, None] * turned)[:, 1:]], dim=1)
    scale = (stretched.norm(dim=2) + LEAST_WEIGHT).sqrt()
    scaled = stretched / scale[:, :, None]
    cross = scale * scale[:, :1]
    cone = unit(torch.complex(cosine * scale, sine * scale[:, :1]))
    y, m, mean = _solve(scaled @ scaled.mH, narrowed, cone, scale**2, accuracy, seconds)
    y = y * scale**2
    m = m * cross
    stiffness = size * y.sum(1, keepdim=True).sqrt() * sine**2 / y
    pull = (cosine - m * sine / y).clamp(min=0) * narrowed
    return Multipliers(stiffness, stiffness, pull), arcs.direction * (cosine + sine * mean / cross)


def _solve(
    gram: Tensor, narrowed: Tensor, cone: Tensor, cost: Tensor, accuracy: float, seconds: float
) -> tuple[Tensor, Tensor, Tensor]:
    """y, raised until it is feasible; m; and the first column of the primal matrix. All are (N, n)."""
    count, size = cost.shape
    jobs = min(count, torch.get_num_threads())
    options = {"eps": accuracy, "max_iters": 2000, "acceleration_lookback": 10, "n_jobs_forward": jobs}
    if seconds < math.inf:
        options["time_limit_secs"] = max(seconds, 1e-3) / math.ceil(count / jobs)
    parameters = gram.real, gram.imag, narrowed[:, 1:].double(), cone.real[:, 1:], cone.imag[:, 1:], cost
    solution = _call(_layer(size), [parameter.cpu() for parameter in parameters], options)
    y, m, primal = (part.to(gram.device) for part in solution)
    m = torch.nn.functional.pad(m, (1, 0)) * narrowed
    slack = torch.diag_embed(y) - gram
    slack[:, :, 0] += m  # `eigvalsh` reads the lower triangle
    shortfall = -torch.linalg.eigvalsh(slack.nan_to_num(0, 0, 0))[:, :1].clamp(max=0)
    real = primal[:, :size, 0] + primal[:, size:, size]
    imag = primal[:, size:, 0] - primal[:, :size, size]
    return y + shortfall + accuracy / 10, m, torch.complex(real, imag)


def _call(layer: CvxpyLayer, parameters: list[Tensor], options: dict[str, float]) -> list[Tensor]:
    """One failed problem does not fail its batch. SCS catches Ctrl-C itself, so that is passed on."""
    with warnings.catch_warnings(), torch.device("cpu"):
        warnings.simplefilter("ignore")  # an inaccurate solve costs tightness only
        try:
            return list(layer(*parameters, solver_args=options))
        except SolverError as error:
            if "interrupted" in str(error):
                signal.raise_signal(signal.SIGINT)
            return list(layer(*parameters, solver_args=options | {"raise_on_error": False}))
