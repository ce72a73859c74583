"""The semidefinite relaxation as a differentiable cvxpylayers layer. It proves nothing."""

from functools import cache
from typing import Any

import torch
from torch import Tensor

from irsbench.circle import normalize
from irsbench.exact.common.cvxpy_support import check_conic, embed
from irsbench.problem.channels import Channels, require_one_user
from irsbench.support.devices import float64_device, returned_to
from irsbench.support.errors import positive_number


@cache
def _layer(size: int) -> Any:
    """V = I + (A + Aᵀ) + j(B − Bᵀ), with A and B strictly upper triangular."""
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    gram_real = cp.Parameter((size, size))
    gram_imag = cp.Parameter((size, size))
    variables = [cp.Variable(size * (size - 1) // 2) for _ in range(2)]
    real, imag = (cp.vec_to_upper_tri(variable, strict=True) for variable in variables)
    cone = embed(cp.diag([1.0] * size) + real + real.T, imag - imag.T) >> 0
    objective = cp.sum(cp.multiply(gram_real, real) + cp.multiply(gram_imag, imag))
    return CvxpyLayer(
        cp.Problem(cp.Maximize(objective), [cone]), [gram_real, gram_imag], variables, solver="DIFFCP"
    )


def _solve(gram: Tensor, accuracy: float, **options: str | int) -> Tensor:
    """The entries of V above its diagonal, for a batch of B Bᴴ on the CPU."""
    settings = {"eps": accuracy, "max_iters": 100_000, "n_jobs_forward": torch.get_num_threads()}
    with torch.device("cpu"):
        parts = _layer(gram.shape[1])(gram.real, gram.imag, solver_args=settings | options)
    return torch.complex(*parts)


class _Solution(torch.autograd.Function):
    """`_solve`, which builds the dense matrices of its derivative only if a gradient of V is asked for."""

    @staticmethod
    def forward(context: Any, gram: Tensor, accuracy: float) -> Tensor:
        context.save_for_backward(gram)
        context.accuracy = accuracy
        return _solve(gram.detach(), accuracy)

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor, None]:
        with torch.enable_grad():
            gram = context.saved_tensors[0].detach().requires_grad_()
            # The default way to differentiate, LSQR, can be silently wrong.
            entries = _solve(gram, context.accuracy, mode="dense", n_jobs_backward=torch.get_num_threads())
        return torch.autograd.grad(entries, gram, slope)[0], None


def relaxation_layer(channels: Channels, accuracy: float = 1e-9) -> tuple[Tensor, Tensor]:
    """The semidefinite relaxation as a differentiable layer.

    It maximises tr(B Bᴴ V) over V ⪰ 0 with a unit diagonal. The solver runs on the CPU, and its cost grows
    steeply with M. `relax` gives a proved bound, and is far faster.

    Args:
        channels: n instances with one user. B is `channels.cascaded()`.
        accuracy: the solver's tolerance.

    Returns:
        The pair (value, V), both differentiable in the channels. The value is (n,), the solver's estimate of
        a linear gain. V is (n, M+1, M+1) complex.

    Raises:
        InputError: if there are several users, M is too large, or cvxpylayers is not installed.

    Example:
        >>> value, V = ib.relaxation_layer(ib.Channels(G=[[1j], [-2.0]], h_r=[1.0, 1.0], h=[4.0]))
        >>> round(value.item(), 2), V.shape
        (49.0, torch.Size([1, 3, 3]))
    """
    require_one_user("relaxation_layer", channels)
    check_conic("the layer", channels.M, "relax")
    rows = channels.to(float64_device(channels.device)).to(dtype=torch.complex128).cascaded()
    size = rows.shape[1]
    scaled = normalize(rows.flatten(1)).reshape(rows.shape)
    gram = (size * scaled @ scaled.mH).cpu()
    solve: Any = _Solution.apply
    entries = solve(gram, positive_number("accuracy", accuracy)).to(rows.device)
    upper = rows.new_zeros(len(rows), size, size)
    upper[:, *torch.triu_indices(size, size, 1, device=rows.device)] = entries
    V = upper + upper.mH + torch.eye(size, device=rows.device)
    # By the envelope theorem the value's gradient needs no derivative of V.
    value = (rows.conj() * (V.detach() @ rows)).sum((1, 2)).real
    return returned_to(channels.device, value), returned_to(channels.device, V)
