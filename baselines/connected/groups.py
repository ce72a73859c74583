"""The links of each group of elements."""

from dataclasses import dataclass

import torch
from torch import Tensor

from irsbench import Channels


@dataclass(frozen=True)
class Groups:
    """H = Σ_g leaving_g · Θ_g · arriving_g + direct, in double precision."""

    leaving: Tensor
    """(n, groups, K, L)"""
    arriving: Tensor
    """(n, groups, L, Nt)"""
    direct: Tensor
    """(n, K, Nt)"""

    @staticmethod
    def of(channels: Channels) -> "Groups":
        """From the separate links."""
        known = channels.to(dtype=torch.complex128).clone()
        count = channels.surface.shape(channels.M)[0]
        leaving = known.h_r.conj_physical().reshape(len(known), known.K, count, -1).transpose(1, 2)
        direct = known.h.conj_physical().reshape(len(known), known.K, -1)
        return Groups(leaving, known.G.unflatten(1, (count, -1)), direct)

    def __len__(self) -> int:
        return len(self.direct)

    def __getitem__(self, index: Tensor) -> "Groups":
        return Groups(self.leaving[index], self.arriving[index], self.direct[index])

    def within(self, basis: Tensor) -> "Groups":
        """The smaller groups that act on the (n, groups, L, d) real orthonormal columns."""
        return Groups(self.leaving @ basis, basis.mT @ self.arriving, self.direct)

    def real_span(self) -> Tensor:
        """Real orthonormal columns, at most 2(K + Nt), that span each group's links and their conjugates."""
        links = torch.cat([self.leaving.mT, self.arriving], dim=3)
        basis: Tensor = torch.linalg.qr(torch.cat([links.real, links.imag], dim=3))[0]
        return basis + 0j

    def identity(self) -> Tensor:
        """The blocks of Θ = I."""
        return torch.diag_embed(torch.ones_like(self.arriving[..., 0]))

    def effective(self, blocks: Tensor) -> Tensor:
        """H, (n, K, Nt)."""
        return (self.leaving @ blocks @ self.arriving).sum(1) + self.direct

    def pulled_back(self, slope: Tensor) -> Tensor:
        """The gradient in the blocks, from one in H."""
        return self.leaving.mH @ slope[:, None] @ self.arriving.mH
