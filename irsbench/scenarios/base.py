"""What all scenarios share: path loss times small-scale fading."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from irsbench.devices import resolve_device
from irsbench.errors import InputError, whole_number
from irsbench.memory import check_memory
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.gain import NOISE_DBM, POWER_DBM, Gain
from irsbench.problem.tensors import require_finite
from irsbench.randomness import Draws

Scalar: TypeAlias = float | Tensor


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

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not (
                isinstance(value, int | float | np.integer | np.floating)
                or (isinstance(value, Tensor) and value.ndim == 0)
            ):
                raise InputError(f"{field.name} must be one number, not {value!r}")
            require_finite(field.name, torch.as_tensor(value, dtype=torch.float64, device="cpu"))
            if field.name.endswith(("distance", "spacing")) and not value > 0:
                raise InputError(f"{field.name} must be positive, not {value}")

    @property
    def objective(self) -> Objective:
        """What its channels ask for."""
        return Gain(self.power_dbm, self.noise_dbm)

    @abstractmethod
    def path_gains(self, device: torch.device) -> Links:
        """The mean power gain of one entry of each link, linear."""

    def fading(self, draws: Draws, M: int, Nt: int) -> Links:
        """(n, M, Nt), (n, M) and (n, Nt) complex128 with unit mean power; independent Rayleigh by default."""
        return Links(draws.normal("G", M, Nt), draws.normal("h_r", M), draws.normal("h", Nt))

    def sample(
        self, M: int, Nt: int, count: int = 1, seed: int = 0, device: str | torch.device = "cpu"
    ) -> Channels:
        """Instances 0 to count − 1 of a seed. Instance i is the same whatever the count or the device."""
        return self.instances(M, Nt, range(whole_number("count", count)), seed, device)

    def instances(
        self, M: int, Nt: int, indices: Sequence[int], seed: int = 0, device: str | torch.device = "cpu"
    ) -> Channels:
        """The instances of a seed at the given indices, without generating the others."""
        key = (whole_number("M", M), whole_number("Nt", Nt), whole_number("seed", seed, least=0))
        check_memory(f"{len(indices)} instances at M={M}, Nt={Nt}", 64 * len(indices) * M * (Nt + 1))
        indices = [whole_number("an instance's index", index, least=0) for index in indices]
        draws = Draws(key, indices, resolve_device(device))
        links = zip(self.fading(draws, M, Nt), self.path_gains(draws.device), strict=True)
        return Channels(*(fading * power.sqrt() for fading, power in links), objective=self.objective)
