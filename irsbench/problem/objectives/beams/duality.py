"""Linear beams for several users, by uplink-downlink duality. H is (n, K, Nt), over the noise amplitude.

Uplink powers λ give user k the SINR 1 / E_kk − 1, where E = (I + X Xᴴ)⁻¹ and X = diag(√λ) H. The columns of
Xᴴ E are the best receivers. Sending along them gives the same SINRs in the downlink, with the same total
power.
"""

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.problem.tensors import as_complex, as_tensor

MODERATE_SNR = 1e7


def error_matrix(X: Tensor) -> Tensor:
    """E, (..., K, K), by a QR factorisation. Forming X Xᴴ at 100 dB would lose ten digits."""
    factor = torch.linalg.qr(_stacked(X), mode="r")[1]
    root: Tensor = torch.linalg.solve_triangular(factor, _identity(X), upper=True)
    return root @ root.mH


def quick_error_matrix(X: Tensor) -> Tensor:
    """E for a local search, which needs only nine digits.

    At a moderate SNR, Cholesky's method is quicker. A GPU would lose more by waiting to learn the SNR.
    """
    gram = X @ X.mH
    if X.device.type != "cpu" or not diagonal(gram).nan_to_num().max() < MODERATE_SNR:
        return error_matrix(X)
    factor = torch.linalg.cholesky_ex(gram + _identity(X), upper=True)[0]
    root: Tensor = torch.linalg.solve_triangular(factor, _identity(X), upper=True)
    return root @ root.mH


def errors_and_receivers(X: Tensor) -> tuple[Tensor, Tensor]:
    """E and E X, each to its own relative accuracy, even for users whose channels are nearly parallel."""
    K, Nt = X.shape[-2:]
    if X.device.type == "cpu" and Nt >= 2 * K:  # only then is it quicker to form Q
        orthonormal, factor = torch.linalg.qr(_stacked(X))
        turned = orthonormal[..., :Nt, :].mH
    else:  # CUDA forms/instance Q by itself. So further columns take Qᴴ along, into R.
        along = torch.eye(Nt + K, Nt, dtype=X.dtype, device=X.device).expand(*X.shape[:-2], -1, -1)
        wide = torch.linalg.qr(torch.cat([_stacked(X), along], dim=-1), mode="r")[1]
        factor, turned = wide[..., :K, :].split([K, Nt], dim=-1)
    root: Tensor = torch.linalg.solve_triangular(factor, _identity(X), upper=True)
    return root @ root.mH, root @ turned


def _identity(X: Tensor) -> Tensor:
    return torch.eye(X.shape[-2], dtype=X.dtype, device=X.device).expand(*X.shape[:-1], -1)


def _stacked(X: Tensor) -> Tensor:
    return torch.cat([X.mH, _identity(X)], dim=-2)


def diagonal(matrices: Tensor) -> Tensor:
    """The real diagonals, (..., K)."""
    return matrices.diagonal(dim1=-2, dim2=-1).real


def off_diagonal(matrices: Tensor) -> Tensor:
    """The matrices with zeros on their diagonals."""
    return matrices.masked_fill(torch.eye(*matrices.shape[-2:], dtype=torch.bool, device=matrices.device), 0)


def sinr(H: Tensor, beams: Tensor) -> Tensor:
    """Each user's signal-to-interference-plus-noise ratio. It is differentiable.

    Args:
        H: (n, K, Nt) complex, the effective channels divided by the noise amplitude in √mW.
        beams: the precoder, (n, Nt, K) complex in √mW. Any further columns only interfere.

    Returns:
        (n, K) real and linear.

    Example:
        >>> ib.sinr(torch.tensor([[[2.0, 1.0], [0.0, 1.0]]]), torch.eye(2)[None]).tolist()
        [[2.0, 1.0]]
    """
    H = as_complex(as_tensor("H", H))
    beams = as_complex(as_tensor("beams", beams, H.device))
    dtype = torch.promote_types(H.dtype, beams.dtype)
    received = squared(H.to(dtype) @ beams.to(dtype))
    if (missing := received.shape[-2] - received.shape[-1]) > 0:
        received = torch.nn.functional.pad(received, (0, missing))
    return diagonal(received) / (1 + off_diagonal(received).sum(-1))


def directions(H: Tensor, uplink: Tensor) -> Tensor:
    """(n, Nt, K) unit beams for (n, K) uplink powers; zero for a user with no power or no channel."""
    X = uplink.sqrt()[..., None] * H
    return normalize((errors_and_receivers(X)[1] * X.any(-1, keepdim=True)).conj()).mT


def downlink_powers(H: Tensor, units: Tensor, targets: Tensor) -> Tensor:
    """(n, K) powers that give exactly the SINRs `targets` along unit beams. Differentiable."""
    gains = squared(H @ units)
    own = torch.where(diagonal(gains) > 0, diagonal(gains), 1)
    system = torch.eye(H.shape[1], device=H.device) - (targets / own)[..., None] * off_diagonal(gains)
    powers: Tensor = torch.linalg.solve_ex(system, targets / own)[0]
    return powers


def dual_beams(H: Tensor, uplink: Tensor) -> Tensor:
    """(n, Nt, K) beams of total power 1, with the SINRs of (n, K) uplink powers that add up to 1."""
    units = directions(H, uplink)
    heard = uplink[:, :, None] * squared(H @ units)
    targets = diagonal(heard) / (1 + off_diagonal(heard).sum(1))
    return units * normalize(downlink_powers(H, units, targets).nan_to_num().clamp(min=0).sqrt())[:, None]


def to_variables(beams: Tensor) -> Tensor:
    """(n, K) variables of a local search. Their unit vector holds the roots of the beams' shares of power.

    None is quite 0, where it would have no gradient.
    """
    return normalize(squared(beams).sum(1).sqrt()) + 0.02


def in_variables(in_roots: Tensor, variables: Tensor) -> Tensor:
    """The gradient in the variables, from that in the roots of the shares."""
    roots = normalize(variables)
    along: Tensor = in_roots - roots * (in_roots * roots).sum(1, keepdim=True)
    return along / squared(variables).sum(1, keepdim=True).sqrt()
