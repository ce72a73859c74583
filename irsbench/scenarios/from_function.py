"""A scenario of one's own: a function that draws one instance in NumPy."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from irsbench.problem.channels import Channels
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.tensors import as_tensor
from irsbench.scenarios.base import Links, Scenario
from irsbench.support import user_code
from irsbench.support.errors import InputError, unknown
from irsbench.support.randomness import Draws

GIVEN = ("M", "Nt", "K", "rng")
LEVELS = ("power_dbm", "noise_dbm", "direct_link")
FORM = "a scenario is f(M, Nt, rng, ...) -> G, h_r, h for one instance; with an argument K, for K users"


@dataclass(frozen=True, kw_only=True)
class FromFunction(Scenario):
    """Each instance gets a generator `rng` of its own, the same whatever the other arguments are."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(function: Callable[..., Any], parameters: Mapping[str, Any]) -> "FromFunction":
        """Its parameters are the function's other arguments, and those that every scenario has."""
        declared = inspect.signature(function).parameters
        if not {"M", "Nt", "rng"} <= declared.keys():
            raise InputError(f"{getattr(function, '__name__', 'the function')} lacks an argument: {FORM}")
        known = [name for name in (*declared, *LEVELS) if name not in GIVEN]
        if strangers := parameters.keys() - known:
            raise unknown("parameter of the scenario", min(strangers), known)
        usual = {name: declared[name].default for name in LEVELS if name in declared}
        levels = usual | {name: parameters[name] for name in LEVELS if name in parameters}
        arguments = {name: value for name, value in parameters.items() if name in declared}
        return FromFunction(function=function, arguments=arguments, **levels)

    def __post_init__(self) -> None:
        """The function checks its own arguments."""

    def path_gains(self, device: torch.device) -> Links:
        raise InputError("a scenario that is a function does not state its path gains")

    def links(self, draws: Draws, M: int, Nt: int, K: int | None) -> Links:
        return self._drawn(draws, M, Nt, K)[0]

    def _drawn(self, draws: Draws, M: int, Nt: int, K: int | None) -> tuple[Links, dict[str, Tensor]]:
        users = {"K": K or 1} if "K" in inspect.signature(self.function).parameters else {}
        if (K or 1) > 1 and not users:
            raise InputError(f"the scenario draws one user, not K={K}: {FORM}")
        drawn = [
            self._draw(np.random.default_rng([*draws.key, k]), M=M, Nt=Nt, **users) for k in draws.indices
        ]
        G, h_r, h = (
            torch.cat([getattr(one, name) for one in drawn]).to(draws.device) for name in ("G", "h_r", "h")
        )
        if (found := (*G.shape[1:], h_r.shape[1])) != (M, Nt, K or 1):
            raise InputError(f"the scenario gave (M, Nt, K) = {found}, not {(M, Nt, K or 1)}: {FORM}")
        if len({tuple((name, extra.shape) for name, extra in one.extras.items()) for one in drawn}) > 1:
            raise InputError("the scenario must give every instance the same extras, in the same shapes")
        extras = {name: torch.cat([one.extras[name] for one in drawn]) for name in drawn[0].extras}
        return Links(G, h_r, h) if K else Links(G, h_r[:, 0], h[:, 0]), extras

    def _draw(self, rng: np.random.Generator, **sizes: int) -> Channels:
        try:
            links = self.function(rng=rng, **sizes, **self.arguments)
            if isinstance(links, Channels):
                extras = links[0].extras
                one = links
            else:
                has_extras = isinstance(links[-1], Mapping)
                named = links[-1] if has_extras else {}
                extras = {name: as_tensor(name, extra)[None] for name, extra in named.items()}
                one = Channels(*links[: len(links) - has_extras], objective=SumRate())
            one = Channels(one.G[0], one.h_r[0], one.h[0], objective=SumRate(), extras=extras)
            return one.to(dtype=torch.complex128)
        except Exception as error:
            raise InputError(f"the scenario fails: {user_code.summary(error)}; {FORM}") from error
