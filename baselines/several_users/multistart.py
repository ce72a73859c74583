"""`multistart` for several users: a race between runs of `joint_cg`."""

import math
from collections import deque

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import squared

from ..iteration import instances_at_once
from ..random import gaussian
from .conjugate_gradient import climb
from .downlink import Downlink
from .joint_cg import finish, joint_score, with_powers

STAGES = ((4, 4), (8, 4), (16, math.inf))  # steps, and the factor by which the field then shrinks


def race_of_starts(channels: Channels, starts: int, iterations: int, tolerance: float, seed: int) -> Tensor:
    """(n, M) radians. Each start has random phases, and random powers that favour a few of the users."""
    link = Downlink(channels)
    draws = gaussian(starts, channels.M + link.K, seed=seed, like=link.rows)
    field, winners = with_powers(draws[:, : -link.K].angle(), squared(draws[:, -link.K :])), []
    for rows in link.rows.split(instances_at_once(channels, starts)):
        points = field.expand(len(rows), -1, -1)
        for steps, shrink in STAGES:
            points, scores = climb(joint_score(link, rows), points, steps)
            order = scores.nan_to_num(nan=-math.inf).argsort(dim=1, descending=True, stable=True)
            points = points.take_along_dim(order[:, : max(1, int(points.shape[1] / shrink)), None], dim=1)
        winners.append(points[:, 0])
    phases: Tensor = deque(finish(link, torch.cat(winners), iterations, tolerance), maxlen=1)[0]
    return phases
