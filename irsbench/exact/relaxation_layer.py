"""The semidefinite relaxation as a differentiable cvxpylayers layer."""

from functools import cache

import cvxpy as cp
import torch
from cvxpylayers.torch import CvxpyLayer
from torch import Tensor

from irsbench.channels import Channels
from irsbench.circle import normalize
from irsbench.errors import InputError, positive_number
from irsbench.exact.cone import embed
from irsbench.exact.conic import MAX_ELEMENTS


@cache
def _layer(size: int) -> CvxpyLayer:
    """V = I + (A + Aᵀ) + j(B − Bᵀ), with A and B strictly upper triangular."""
    gram_real, gram_imag = cp.Parameter((size, size)), cp.Parameter((size, size))
    variables = [cp.Variable(size * (size - 1) // 2) for _ in range(2)]
    real, imag = (cp.vec_to_upper_tri(variable, strict=True) for variable in variables)
    cone = embed(cp.diag([1.0] * size) + real + real.T, imag - imag.T) >> 0
    objective = cp.sum(cp.multiply(gram_real, real) + cp.multiply(gram_imag, imag))
    return CvxpyLayer(
        cp.Problem(cp.Maximize(objective), [cone]), [gram_real, gram_imag], variables, solver="DIFFCP"
    )


def relaxation_layer(channels: Channels, accuracy: float = 1e-9) -> tuple[Tensor, Tensor]:
    """Maximise tr(B Bᴴ V) over V ⪰ 0 with a unit diagonal: the value (n,) and V (n, M+1, M+1) complex.

    Both are differentiable in the channels. The value is a solver's estimate; `relax` gives a proved bound,
    and is far faster. The solver runs on the CPU, and its cost grows steeply with M.
    """
    if channels.M > MAX_ELEMENTS:
        raise InputError(f"the layer stops at M={MAX_ELEMENTS}, and these have M={channels.M}; use relax")
    rows = channels.to(dtype=torch.complex128).cascaded()
    size, scaled = rows.shape[1], normalize(rows.flatten(1)).reshape(rows.shape)
    gram = (size * scaled @ scaled.mH).cpu()
    options: dict[str, object] = {"eps": positive_number("accuracy", accuracy), "max_iters": 100_000}
    if gram.requires_grad:
        options["mode"] = "dense"  # the default way to differentiate, LSQR, can be silently wrong
    with torch.device("cpu"):
        entries = torch.complex(*_layer(size)(gram.real, gram.imag, solver_args=options)).to(rows.device)
    upper = rows.new_zeros(len(rows), size, size)
    upper[:, *torch.triu_indices(size, size, 1, device=rows.device)] = entries
    V = upper + upper.mH + torch.eye(size, device=rows.device)
    # By the envelope theorem the value's gradient needs no derivative of V.
    return (rows.conj() * (V.detach() @ rows)).sum((1, 2)).real, V
