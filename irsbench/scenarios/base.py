"""What all scenarios share: path loss times small-scale fading."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from irsbench.problem.channels import Channels
from irsbench.problem.objectives.gain import NOISE_DBM, POWER_DBM, Gain
from irsbench.problem.objectives.names import implied_objective, make_objective
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.part import parameter_names
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.tensors import require_finite
from irsbench.support.devices import float64_device, resolve_device
from irsbench.support.errors import InputError, whole_number
from irsbench.support.memory import check_memory
from irsbench.support.randomness import Draws, instance_key

Scalar: TypeAlias = float | Tensor
ADDED_LATER = {"added later": True}
"""Marks a parameter that a released scenario lacked. Its default stays out of keys, so old ones hold."""


class Links(NamedTuple):
    """One tensor for each of the three links."""

    ap_irs: Tensor
    irs_user: Tensor
    direct: Tensor


def scalar(value: Scalar, device: torch.device) -> Tensor:
    """A parameter as a float64 tensor on `device`, with its autograd history."""
    return torch.as_tensor(value, dtype=torch.float64, device=device)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario(ABC):
    """A distribution of channels. Parameters may be scalar tensors; samples are differentiable in them."""

    power_dbm: float = POWER_DBM
    noise_dbm: float = NOISE_DBM
    direct_link: Scalar = dataclasses.field(default=1, metadata=ADDED_LATER)
    """A factor on the amplitude of the direct link. With 0 that link is blocked."""

    users: ClassVar[int | None] = None
    """The K of a published set-up for several users."""
    usual: ClassVar[type[Objective]] = SumRate
    rows: ClassVar[tuple[str, ...]] = ("users", "antennas")
    """What it can draw as the rows of H."""
    usual_surface: ClassVar[Surface] = Surface()

    def __post_init__(self) -> None:
        for name in parameter_names(self):
            value = getattr(self, name)
            if not (
                isinstance(value, int | float | np.integer | np.floating)
                or (isinstance(value, Tensor) and value.ndim == 0)
            ):
                raise InputError(f"{name} must be one number, not {value!r}")
            require_finite(name, torch.as_tensor(value, dtype=torch.float64, device="cpu"))
            if name.endswith(("distance", "spacing")) and not value > 0:
                raise InputError(f"{name} must be positive, not {value}")

    def objective(self, K: int | None = None, name: object = None, **stated: Any) -> Objective:
        """What its channels ask for: unless `name` says otherwise, one user's gain, or for K users `usual`.

        `name` may also be a class or `FILE.py:NAME`, which then gets the scenario's power and noise too.
        """
        given = name or implied_objective(stated) or (self.usual if K or self.users else Gain)
        return make_objective(given, stated, self.levels(K or self.users or 1))

    def identity(self) -> tuple[str, dict[str, Any]]:
        """Plain data that is equal for scenarios that draw equal channels."""
        parameters = {name: float(getattr(self, name)) for name in parameter_names(self)}
        del parameters["power_dbm"], parameters["noise_dbm"]
        for field in dataclasses.fields(self):
            if field.metadata == ADDED_LATER and parameters[field.name] == field.default:
                del parameters[field.name]
        return type(self).__name__, parameters

    def levels(self, K: int) -> dict[str, Any]:
        """The parameters that it gives an objective."""
        return {"power_dbm": self.power_dbm, "noise_dbm": self.noise_dbm}

    def user_count(self, K: int | None, objective: Objective) -> int:
        """K if it is given. Else as many users as the objective has numbers for, or as the scenario has."""
        if K is not None:
            if whole_number("K", K) > 1 and not objective.several_users:
                raise InputError(f"the objective {objective.name} has one user, not K={K}")
            return int(K)
        listed = [len(value) for value in objective.parameters().values() if isinstance(value, tuple)]
        return max(listed, default=self.users or 1) if objective.several_users else 1

    @abstractmethod
    def path_gains(self, device: torch.device) -> Links:
        """The mean power gain of one entry of each link, linear."""

    def fading(self, draws: Draws, M: int, Nt: int) -> Links:
        """(n, M, Nt), (n, M) and (n, Nt) complex128 with unit mean power; independent Rayleigh by default."""
        return Links(draws.normal("G", M, Nt), draws.normal("h_r", M), draws.normal("h", Nt))

    def user_links(self, draws: Draws, M: int, Nt: int) -> Links:
        """The links of the user `draws.user`. By default all users have the same path gains."""
        links = zip(self.fading(draws, M, Nt), self.path_gains(draws.device), strict=True)
        return Links(*(fading * power.sqrt() for fading, power in links))

    def links(self, draws: Draws, M: int, Nt: int, K: int | None) -> Links:
        """Those of K users; for None, with no axis of users."""
        G, h_r, h = self.user_links(draws, M, Nt)
        if K is not None:
            others = [self.user_links(draws.row(k), M, Nt)[1:] for k in range(1, K)]
            h_r, h = (torch.stack(links, dim=1) for links in zip((h_r, h), *others, strict=True))
        return Links(G, h_r, h)

    def sample(
        self,
        M: int,
        Nt: int,
        count: int = 1,
        seed: int = 0,
        device: str | torch.device = "cpu",
        *,
        K: int | None = None,
        objective: Objective | None = None,
        surface: Surface | None = None,
    ) -> Channels:
        """Draw the instances 0 to count − 1 of a seed.

        Instance i is the same whatever the count or the device, and user k is the same whatever K is.

        Args:
            M, Nt: the numbers of reflecting elements and of transmit antennas.
            count, seed: which instances.
            device: where the tensors live.
            K: the number of users; for `Capacity`, the number of receive antennas.
            objective: by default one user's gain, or with K users the scenario's usual objective.
            surface: by default the scenario's own, which is usually the ideal one.

        Returns:
            `Channels` in complex128, or in complex64 on a device that has no double precision.
        """
        indices = range(whole_number("count", count))
        return self.instances(M, Nt, indices, seed, device, K=K, objective=objective, surface=surface)

    def instances(
        self,
        M: int,
        Nt: int,
        indices: Sequence[int],
        seed: int = 0,
        device: str | torch.device = "cpu",
        *,
        K: int | None = None,
        objective: Objective | None = None,
        surface: Surface | None = None,
        training: bool = False,
    ) -> Channels:
        """The instances of a seed at the given indices, without generating the others.

        With `training`, they come from streams that no benchmark draws from.
        """
        key = instance_key(M, Nt, seed, training)
        if not isinstance(objective, Objective):
            objective = self.objective(None if K is None else whole_number("K", K), objective)
        K = self.user_count(K, objective)
        device = resolve_device(device)
        check_memory(f"{len(indices)} instances at M={M}, Nt={Nt}", 64 * len(indices) * M * (Nt + K), device)
        if not (isinstance(indices, range) and indices.start >= 0 and indices.step > 0):
            indices = [whole_number("an instance's index", index, least=0) for index in indices]
        if not len(indices):
            raise InputError("at least one instance is needed")
        self.check_rows(objective)
        draws = Draws(
            key, indices, float64_device(device), antenna=0 if objective.rows == "antennas" else None
        )
        channels = self._channels(draws, M, Nt, K, objective, surface or self.usual_surface)
        return channels if draws.device == device else channels.to(dtype=torch.complex64).to(device)

    def check_rows(self, objective: Objective) -> None:
        """Refuse an objective whose rows it cannot draw."""
        if objective.rows in self.rows:
            return
        refusal = f"this scenario draws {' or '.join(self.rows)}, and {objective.name} needs {objective.rows}"
        if objective.rows == "taps":
            refusal += "; only rayleigh-taps, bjornson2022 and traced pools draw taps"
        raise InputError(refusal)

    def _channels(
        self, draws: Draws, M: int, Nt: int, K: int, objective: Objective, surface: Surface
    ) -> Channels:
        G, h_r, h = self.links(draws, M, Nt, K if objective.several_users else None)
        return Channels(G, h_r, self.direct_link * h, objective=objective, surface=surface)

    def _cascaded(
        self, reflected: Tensor, direct: Tensor, objective: Objective, surface: Surface
    ) -> Channels:
        """From the elements' rows (n, K, M, Nt) and the direct link's (n, K, Nt), as they enter H."""
        rows = torch.cat([reflected, self.direct_link * direct[:, :, None]], dim=2)
        return Channels.from_cascaded(
            rows if objective.several_users else rows[:, 0], objective=objective, surface=surface
        )
