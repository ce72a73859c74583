"""Several batches of one size as one."""

from collections.abc import Sequence
from typing import Any

import torch

from irsbench.problem.channels import Channels
from irsbench.support.errors import InputError


def joined(batches: Sequence[Channels]) -> Channels:
    """With the problem of the first. They are cascaded if any one of them is."""
    problem: dict[str, Any] = {"objective": batches[0].objective, "surface": batches[0].surface}
    if len({tuple((name, x.shape[1:]) for name, x in batch.extras.items()) for batch in batches}) > 1:
        raise InputError("the instances of one size must have the same extras, in the same shapes")
    problem["extras"] = {
        name: torch.cat([batch.extras[name] for batch in batches]) for name in batches[0].extras
    }
    if not all(batch.separate for batch in batches):
        return Channels.from_cascaded(torch.cat([batch.cascaded() for batch in batches]), **problem)
    links = zip(*(batch.links().values() for batch in batches), strict=True)
    whole = Channels(*map(torch.cat, links), **problem)
    whole.rearranged = any(batch.rearranged for batch in batches)
    return whole
