"""A scenario of one's own: a function that draws one instance in NumPy."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from irsbench.problem.channels import Channels
from irsbench.problem.joining import joined
from irsbench.problem.links import with_rows
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.rows import ROWS
from irsbench.problem.surfaces.surface import Surface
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

    rows = tuple(ROWS)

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
        drawn = self._channels(draws, M, Nt, K or 1, SumRate() if K else Gain(), Surface())
        return Links(drawn.G, drawn.h_r, drawn.h)

    def _channels(
        self, draws: Draws, M: int, Nt: int, K: int, objective: Objective, surface: Surface
    ) -> Channels:
        users = {"K": K} if "K" in inspect.signature(self.function).parameters else {}
        if K > 1 and not users:
            raise InputError(f"the scenario draws one user, not K={K}: {FORM}")
        drawn = [
            self._draw(np.random.default_rng([*draws.key, k]), M=M, Nt=Nt, **users) for k in draws.indices
        ]
        for one in drawn:
            if (found := (one.M, one.Nt, one.K)) != (M, Nt, K):
                raise InputError(f"the scenario gave (M, Nt, K) = {found}, not {(M, Nt, K)}: {FORM}")
        whole = joined(drawn).to(draws.device)
        if whole.separate:
            links = with_rows(whole.links(), objective.several_users)
            direct = self.direct_link * links["h"]
            channels = Channels(links["G"], links["h_r"], direct, objective=objective, surface=surface)
        else:
            channels = self._cascaded(whole.rows()[:, :, :-1], whole.rows()[:, :, -1], objective, surface)
        return channels.with_extras(whole.extras, whole.shown_extras)

    def _draw(self, rng: np.random.Generator, **sizes: int) -> Channels:
        """One instance, with an axis of rows."""
        try:
            links = self.function(rng=rng, **sizes, **self.arguments)
            if isinstance(links, Channels):
                one = links[0].posed(SumRate(), Surface())
            else:
                arrays = [part for part in links if not isinstance(part, Mapping)]
                # The extras, and then perhaps the shown ones.
                extras = [
                    {name: as_tensor(name, extra)[None] for name, extra in part.items()}
                    for part in links
                    if isinstance(part, Mapping)
                ]
                one = Channels(*arrays, objective=SumRate())[0].with_extras(*extras or [{}])
            return one.to(dtype=torch.complex128)
        except Exception as error:
            raise InputError(f"the scenario fails: {user_code.summary(error)}; {FORM}") from error
