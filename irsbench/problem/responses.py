"""The effective channels of many settings of each instance."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from irsbench.problem.channels import Channels


class Responses:
    """For some channels. It keeps what it can from one call to the next."""

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._repeated: dict[int, Channels] = {}

    def effective(self, coefficients: Tensor) -> Tensor:
        """(n, S, K, Nt) for (n, S, ...) coefficients, by the surface's own model."""
        if self._directly is not None:
            return self._directly(coefficients)
        repeated = self.repeated(coefficients.shape[1])
        H = repeated.physics.effective(repeated, coefficients.flatten(0, 1))
        return H.reshape(*coefficients.shape[:2], repeated.K, repeated.Nt)

    def repeated(self, count: int) -> Channels:
        """The channels with each instance that many times in a row."""
        if count not in self._repeated:
            with torch.inference_mode(False):  # a later call may need gradients
                every = torch.arange(len(self._channels), device=self._channels.device)
                self._repeated[count] = self._channels.clone()[every.repeat_interleave(count)]
        return self._repeated[count]

    @cached_property
    def _directly(self) -> Callable[[Tensor], Tensor] | None:
        return self._channels.physics.responses(self._channels)

    def __reduce__(self) -> tuple[Any, ...]:
        """What it has kept is made again, since a closure cannot be pickled."""
        return Responses, (self._channels,)
