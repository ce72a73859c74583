"""Strongest-tap maximisation."""

import torch
from torch import Tensor

from irsbench import Channels, gain
from irsbench.local import search

from ..declaration import solves

STARTS = 18


@solves("wideband", surfaces="diagonal")
def strongest_tap(channels: Channels, *, seed: int = 0) -> Tensor:
    """Align the surface for the tap that can be made strongest (Zheng and Zhang, 2020).

    Channels that are given by subcarrier are first turned into taps.

    Returns:
        (n, M) radians; for a list of states, their coefficients.
    """
    taps = channels.rows()
    if channels.objective.rows == "subcarriers":
        taps = torch.fft.ifft(taps, dim=1)
    each = Channels.from_cascaded(taps.flatten(0, 1), surface=channels.surface)
    answers = channels.elements.answer(search(each, STARTS, seed)[0])
    strongest = gain(each, answers).view(taps.shape[:2]).argmax(1)
    return torch.unflatten(answers, 0, taps.shape[:2]).take_along_dim(strongest[:, None, None], dim=1)[:, 0]
