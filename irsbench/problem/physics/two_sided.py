"""A STAR surface: a user behind it sees Θ = diag(t), and any other user Θ = diag(r)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from irsbench.problem.batch import LinkBatch
from irsbench.problem.elements.parametrisation import Parametrisation
from irsbench.problem.elements.split import Split
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.physics.base import Physics
from irsbench.problem.physics.formula import Formula
from irsbench.problem.physics.two_sided_search import ByHalves, BySides, BySplits, BySwitches, ByTwoPhases
from irsbench.support.errors import InputError

SEARCHES: dict[str, type[BySides]] = {
    "split": BySplits,
    "coupled": ByTwoPhases,
    "switch": BySwitches,
    "halves": ByHalves,
}


class TwoSided(Physics):
    """For `Split`. By default the first K // 2 users are `behind`."""

    kind = "two-sided"
    linear = True
    elements: Split

    def __init__(self, elements: Split, behind: Sequence[int] | None) -> None:
        super().__init__(elements)
        self.behind = behind

    def effective(self, links: LinkBatch, coefficients: Tensor) -> Tensor:
        rows = links.to(dtype=coefficients.dtype).rows()
        seen = coefficients.mT[:, self.sides(links)]
        return (seen[:, :, None] @ rows[:, :, :-1])[:, :, 0] + rows[:, :, -1]

    @property
    def formula(self) -> Formula:
        behind = "the first floor(K/2) users"
        if self.behind is not None:
            behind = f"the users {list(self.behind)}, counted from 0,"
        return Formula("diag(c)", note=f"c is t for {behind} and r for the others")

    def check_sizes(self, M: int, K: int, goal: Goal[Any]) -> None:
        if goal.rows != "users" or K < 2:
            raise InputError(
                f"a STAR surface serves several users on two sides, and not {goal.name} with K={K}"
            )
        if self.behind and max(self.behind) >= K:
            raise InputError(f"behind is {list(self.behind)}, but the K={K} users are counted from 0")

    def parametrisation(self, links: LinkBatch) -> Parametrisation:
        return SEARCHES[self.elements.protocol](self.elements, *self.sided_rows(links))

    def sides(self, links: LinkBatch) -> Tensor:
        """(K,) 0 for a user who sees t, and 1 for one who sees r."""
        behind = range(links.K // 2) if self.behind is None else self.behind
        return torch.tensor([int(user not in behind) for user in range(links.K)], device=links.device)

    def sided_rows(self, links: LinkBatch) -> tuple[Tensor, Tensor]:
        """What each element's t and r add to H, (n, M, 2, K, Nt); and the direct link, (n, K, Nt)."""
        rows = links.rows().detach()
        sees = self.sides(links) == torch.arange(2, device=links.device)[:, None]
        return rows[:, :, :-1].transpose(1, 2)[:, :, None] * sees[:, :, None], rows[:, :, -1]
