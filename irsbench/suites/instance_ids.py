"""A number for each instance. An export holds them, so that its answers are not scored on other channels."""

import torch

from irsbench.files.storage import NumpyArray
from irsbench.problem.channels import Channels

IDS = "instance_ids"
AGREEMENT = 1e-6  # which leaves room for single precision


def instance_ids(shown: Channels) -> NumpyArray:
    """(n,) a weighted geometric mean of the entries' sizes, in which weak and strong links count alike."""
    sizes = shown.rows().abs().flatten(1).double()
    weights = 1 + torch.arange(sizes.shape[1], device=sizes.device) % 7
    return ((sizes.where(sizes > 0, 1).log() * weights).sum(1) / weights.sum()).exp().numpy(force=True)
