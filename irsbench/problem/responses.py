"""The effective channels of many settings of each instance."""

from functools import cached_property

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
        channels = self._channels
        shape = *coefficients.shape[:2], channels.K, channels.Nt
        if channels.surface.linear and channels.surface.diagonal:
            return (coefficients @ self._rows[:, :-1] + self._rows[:, -1:]).reshape(shape)
        repeated = self.repeated(coefficients.shape[1])
        return channels.surface.checked_effective(repeated, coefficients.flatten(0, 1)).reshape(shape)

    def repeated(self, count: int) -> Channels:
        """The channels with each instance that many times in a row."""
        if count not in self._repeated:
            with torch.inference_mode(False):  # a later call may need gradients
                every = torch.arange(len(self._channels), device=self._channels.device)
                self._repeated[count] = self._channels.clone()[every.repeat_interleave(count)]
        return self._repeated[count]

    @cached_property
    def _rows(self) -> Tensor:
        with torch.inference_mode(False):
            return self._channels.clone().rows().transpose(1, 2).flatten(2)
