"""An objective of your own with a proved bound: the secrecy rate of one user against one listener.

irsbench run --objective examples/secrecy.py:Secrecy --scenario rayleigh --M 16 --Nt 2 --K 2 --count 10

Row 0 of H is the user's channel b, and row 1 is the listener's channel e.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

import irsbench as ib


@dataclass(frozen=True)
class Secrecy(ib.Objective):
    """The user's rate less the listener's, for one stream along the first beam."""

    power_dbm: float = 10.0
    noise_dbm: float = 0.0

    quantity = "Secrecy rate, bit/s/Hz"
    smooth = True

    def check_users(self, K: int) -> None:
        """There is one user and one listener."""
        if K != 2:
            raise ib.InputError(f"the secrecy rate needs K=2 rows, a user's and a listener's, not K={K}")

    def value(self, H: Tensor, beams: Tensor) -> Tensor:
        snr = (H @ beams[:, :, :1])[:, :, 0].abs().square() / 10 ** (self.noise_dbm / 10)
        rates = snr.log1p() / math.log(2)  # log2(1 + x) would lose a small x
        return (rates[:, 0] - rates[:, 1]).clamp(min=0)

    @torch.no_grad()
    def best_beams(self, H: Tensor) -> Tensor:
        """The largest generalised eigenvector of I + P bᴴb against I + P eᴴe, at full power."""
        identity = torch.eye(H.shape[2], dtype=H.dtype, device=H.device)
        user, listener = (row.mH @ row for row in (self._scale * H).split(1, dim=1))
        root = torch.linalg.inv(torch.linalg.cholesky(identity + listener))
        # The difference has the same eigenvectors, and keeps its digits at a low SNR.
        beam = root.mH @ torch.linalg.eigh(root @ (user - listener) @ root.mH)[1][:, :, -1:]
        beam = 10 ** (self.power_dbm / 20) * beam / beam.norm(dim=1, keepdim=True)
        return torch.cat([beam, torch.zeros_like(beam)], dim=2)

    def cut(self, H: Tensor) -> ib.Cut:
        """The bound of Khisti and Wornell (2010), with the best correlation between the two noises.

        For any complex θ, the rate is at most log2 λ, where λ ≥ |θ| solves λ + |θ|² / λ = 1 + |θ|² + c, and
        c = P ‖b − θe‖². This θ gives the least λ for H.
        """
        b, e = (self._scale * H[:, :, row].flatten(1) for row in (0, 1))
        user = b.abs().square().sum(1)
        listener = e.abs().square().sum(1)
        overlap = (b * e.conj()).sum(1)
        # The least λ is 1 + x, for the positive root x of a quadratic. At a low SNR, λ itself rounds to 1.
        determinant = (user * listener - overlap.abs().square()).clamp(min=0)
        middle = user - listener + determinant
        x = (middle + (middle**2 + 4 * (1 + listener) * determinant).sqrt()) / (2 * (1 + listener))
        theta = overlap / (listener + x / (1 + x)).clamp(min=1e-300)

        def ceiling(c: Tensor) -> Tensor:
            """√λ is the mean of √(d² + c) for d = |1 − |θ|| and for d = 1 + |θ|."""
            d = torch.stack([(1 - theta.abs()).abs(), 1 + theta.abs()])
            above_d = c / ((d**2 + c).sqrt() + d).clamp(min=1e-300)
            return 2 * ((theta.abs() - 1).clamp(min=0) + above_d.mean(0)).log1p() / math.log(2)

        identity = torch.eye(H.shape[3], dtype=H.dtype, device=H.device).expand(len(H), -1, -1)
        matrix = self._scale * torch.cat([identity, -theta[:, None, None] * identity], dim=2)
        return ib.Cut(matrix, ceiling=ceiling)

    @property
    def _scale(self) -> float:
        return 10 ** ((self.power_dbm - self.noise_dbm) / 20)
