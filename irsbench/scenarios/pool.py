"""A scenario whose instances are users from a stored pool."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from irsbench.files.pools import Users
from irsbench.problem.channels import Channels
from irsbench.problem.links import with_rows
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.tensors import as_tensor
from irsbench.scenarios.base import Links, Scenario
from irsbench.support.errors import InputError
from irsbench.support.fingerprint import digest
from irsbench.support.randomness import Draws, is_for_learning


@dataclass(frozen=True, kw_only=True, eq=False)
class Pool(Scenario):
    """An instance has K different users. A smaller M or Nt takes the first elements or antennas.

    A fixed share of the users is kept for tests. Training, and the statistics of estimators, see only the
    others.
    """

    pool: Users = field(repr=False, metadata={"parameter": False})
    test_share: float = 0.5

    @staticmethod
    def of(users: Users) -> "Pool":
        """With the power and the noise that the pool states."""
        return Pool(pool=users, power_dbm=users.power_dbm, noise_dbm=users.noise_dbm)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.test_share <= 1:
            raise InputError(f"test_share must be above 0 and at most 1, not {self.test_share}")

    @property
    def rows(self) -> tuple[str, ...]:  # type: ignore[override]
        """Taps too, if the pool has them."""
        return ("users",) if self.pool.taps is None else ("users", "taps")

    @property
    def sizes(self) -> dict[str, int]:
        """Those of the whole surface and the whole array."""
        return dict(zip(("M", "Nt"), self.pool.links.G.shape, strict=True))

    def identity(self) -> tuple[str, dict[str, Any]]:
        kind, parameters = super().identity()
        arrays = *self.pool.links, *(self.pool.taps or ())
        return kind, parameters | {"pool": digest(*(array.astype("<c16").tobytes() for array in arrays))}

    def user_count(self, K: int | None, objective: Objective) -> int:
        if objective.rows != "taps" or self.pool.taps is None:
            return super().user_count(K, objective)
        taps = 2 * len(self.pool.taps.G) - 1  # of the two hops in a row
        if K not in (None, taps):
            raise InputError(f"the channels of {self.pool.name} have {taps} taps, not {K}")
        return taps

    def path_gains(self, device: torch.device) -> Links:
        """The means over the pool."""
        return Links(*(torch.tensor(np.mean(abs(link) ** 2), device=device) for link in self.pool.links))

    def _channels(
        self, draws: Draws, M: int, Nt: int, K: int, objective: Objective, surface: Surface
    ) -> Channels:
        if self.sizes["M"] < M or self.sizes["Nt"] < Nt:
            raise InputError(
                f"{self.pool.name} has M={self.sizes['M']} and Nt={self.sizes['Nt']}, and not M={M} "
                f"and Nt={Nt}"
            )
        taps = self.pool.taps if objective.rows == "taps" else None
        stored = taps or self.pool.links
        chosen = self._chosen(draws, 1 if taps else K)
        G, h_r, h = (
            as_tensor("the pool", link, draws.device).to(torch.complex128)
            for link in (stored.G[..., :M, :Nt], stored.h_r[chosen][..., :M], stored.h[chosen][..., :Nt])
        )
        if taps:
            direct = torch.nn.functional.pad(h[:, 0].conj(), (0, 0, 0, K - len(G)))
            return self._cascaded(_convolved(h_r[:, 0].conj(), G), direct, objective, surface)
        links = with_rows({"h_r": h_r, "h": self.direct_link * h}, objective.several_users)
        return Channels(
            G.repeat(len(chosen), 1, 1), links["h_r"], links["h"], objective=objective, surface=surface
        )

    def _chosen(self, draws: Draws, K: int) -> Any:
        """(n, K) places in the pool. No first user comes again before all have had their turn."""
        cpu = torch.device("cpu")
        total = len(self.pool.links.h)
        shuffled = Draws((), [0], cpu).uniform("split", total)[0].argsort()
        tested = max(1, round(self.test_share * total))
        learning = is_for_learning(draws.key)
        users = shuffled[tested:] if learning else shuffled[:tested]
        if len(users) < K:
            use = "training and statistics" if learning else "tests"
            raise InputError(
                f"{self.pool.name} has {len(users)} users for {use}, fewer than K={K}; see test_share"
            )
        # Neither M nor Nt changes who is chosen, so that a sweep of sizes has the same users throughout.
        own = Draws((int(learning), draws.key[-1]), draws.indices, cpu)
        order = Draws(own.key, [0], cpu).uniform("turns", len(users))[0].argsort()
        places = order[torch.tensor([index % len(users) for index in draws.indices], device=cpu)][:, None]
        for k in range(1, K):
            place = (own.row(k).uniform("user") * (len(users) - k)).long()
            for taken in places.sort().values.T:  # skip those that the instance has already
                place += place >= taken
            places = torch.cat([places, place[:, None]], dim=1)
        return users[places].numpy()


def _convolved(leaving: Tensor, arriving: Tensor) -> Tensor:
    """(n, 2L − 1, M, Nt) from the taps (n, L, M) and (L, M, Nt) of the two hops."""
    L = len(arriving)
    rows = arriving.new_zeros(len(leaving), 2 * L - 1, *arriving.shape[1:])
    for delay, tap in enumerate(arriving):
        rows[:, delay : delay + L] += leaving[..., None] * tap
    return rows
