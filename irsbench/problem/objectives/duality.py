"""Linear beams for several users, by uplink-downlink duality. H is (n, K, Nt), over the noise amplitude.

Uplink powers λ give user k the SINR 1 / E_kk − 1, where E = (I + X Xᴴ)⁻¹ and X = diag(√λ) H. The columns of
Xᴴ E are the best receivers. Sending along them gives the same SINRs in the downlink, with the same total
power.
"""

import torch
from torch import Tensor

from irsbench.circle import normalize, squared


def error_matrix(X: Tensor) -> Tensor:
    """E, (..., K, K).

    It comes from a QR factorisation, since forming X Xᴴ at 100 dB would lose ten digits.
    """
    identity = torch.eye(X.shape[-2], dtype=X.dtype, device=X.device).expand(*X.shape[:-1], -1)
    factor = torch.linalg.qr(torch.cat([X.mH, identity], dim=-2), mode="r")[1]
    root: Tensor = torch.linalg.solve_triangular(factor, identity, upper=True)
    return root @ root.mH


def diagonal(matrices: Tensor) -> Tensor:
    """The real diagonals, (..., K)."""
    return matrices.diagonal(dim1=-2, dim2=-1).real


def off_diagonal(matrices: Tensor) -> Tensor:
    """The matrices with zeros on their diagonals."""
    return matrices.masked_fill(torch.eye(matrices.shape[-1], dtype=torch.bool, device=matrices.device), 0)


def sinr(H: Tensor, beams: Tensor) -> Tensor:
    """(n, K) linear, in the downlink."""
    received = squared(H @ beams)
    return diagonal(received) / (1 + off_diagonal(received).sum(-1))


def directions(H: Tensor, uplink: Tensor) -> Tensor:
    """(n, Nt, K) unit beams for (n, K) uplink powers; zero for a user with no power or no channel."""
    X = uplink.sqrt()[..., None] * H
    return normalize((error_matrix(X) @ X).conj()).mT


def downlink_powers(H: Tensor, units: Tensor, targets: Tensor) -> Tensor:
    """(n, K) powers that give exactly the SINRs `targets` along unit beams. Differentiable."""
    gains = squared(H @ units)
    own = torch.where(diagonal(gains) > 0, diagonal(gains), 1)
    system = torch.eye(H.shape[1], device=H.device) - (targets / own)[..., None] * off_diagonal(gains)
    powers: Tensor = torch.linalg.solve_ex(system, targets / own)[0]
    return powers
