"""Elements that always move together are one unknown. Those that never move count as the direct link."""

from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.problem.channels import Channels


class Groups(NamedTuple):
    """Of the M elements of some patterns."""

    leaders: Tensor
    """(G,) the first element of each group."""
    members: Tensor
    """(M, G) bool. An element that never moves is in no group."""

    @staticmethod
    def of(patterns: Tensor) -> "Groups":
        """From (T, M) coefficients."""
        labels = torch.view_as_real(patterns.T.contiguous()).flatten(1).unique(dim=0, return_inverse=True)[1]
        moves = (patterns != patterns[:1]).any(0)
        first = torch.full_like(labels, len(labels)).scatter_reduce(
            0, labels, torch.arange(len(labels)), "amin"
        )
        leaders = first[labels][moves].unique()
        return Groups(leaders, labels[:, None] == labels[leaders])

    @property
    def fixed(self) -> Tensor:
        """(M,) bool: the elements that never move."""
        return ~self.members.any(1)

    def pattern(self, of_groups: Tensor, measured: Tensor) -> Tensor:
        """(M,) from (G,) coefficients. The fixed elements stay as in a `measured` pattern."""
        return measured.where(self.fixed, of_groups[self.members.int().argmax(1)])

    def channels(self, model: Channels) -> Channels:
        """Each element has an equal share of its group's channel, which leaves the optimum as it is."""
        shares = (self.members / self.members.sum(0, dtype=torch.float64)).to(model.G)
        G = shares @ model.G
        return Channels(G, torch.ones_like(G[:, :, 0]), model.h, surface=model.surface)
