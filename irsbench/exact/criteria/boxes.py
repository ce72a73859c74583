"""Boxes of uplink powers.

More power never lowers a rate, so they need cover only the powers that add up to 1.
"""

import torch
from torch import Tensor

from irsbench.exact.criteria.bound import Box
from irsbench.numerics.constants import sum_rounding

FIRST_CUT = 1 / 6  # of a side that starts at 0


def whole_box(weights: Tensor, count: int) -> Box:
    """A user of weight 0 is best switched off."""
    high = (weights > 0).double().expand(count, -1)
    return tightened(Box(torch.zeros_like(high), high))


def tightened(box: Box) -> Box:
    """The box without the powers that cannot add up to 1."""
    room = 2 * sum_rounding(box.low.shape[1])  # it widens the box
    low = torch.maximum(box.low, 1 - room - (box.high.sum(1, keepdim=True) - box.high))
    high = torch.minimum(box.high, 1 + room - (box.low.sum(1, keepdim=True) - box.low))
    return Box(torch.minimum(low, high), high)


def halve(box: Box, user: Tensor) -> Box:
    """Two boxes for each, cut across one user's (N,) side at its geometric mean."""
    side = torch.arange(box.low.shape[1], device=user.device) == user[:, None]
    middle = torch.maximum((box.low * box.high).sqrt(), FIRST_CUT * box.high)
    low = torch.stack([box.low, torch.where(side, middle, box.low)], dim=1)
    high = torch.stack([torch.where(side, middle, box.high), box.high], dim=1)
    return tightened(Box(low.flatten(0, 1), high.flatten(0, 1)))
