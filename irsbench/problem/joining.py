"""Several batches of one size as one."""

from collections.abc import Sequence
from typing import Any

import torch

from irsbench.problem.channels import Channels
from irsbench.problem.links import NamedLinks
from irsbench.support.errors import InputError


def joined(batches: Sequence[Channels]) -> Channels:
    """With the problem of the first. They are cascaded if any one of them is."""
    problem: dict[str, Any] = {"objective": batches[0].objective, "surface": batches[0].surface}
    problem["extras"] = _concatenated([batch.extras for batch in batches])
    problem["shown_extras"] = _concatenated([batch.shown_extras for batch in batches])
    if not all(batch.separate for batch in batches):
        return Channels.from_cascaded(torch.cat([batch.cascaded() for batch in batches]), **problem)
    links = zip(*(batch.links().values() for batch in batches), strict=True)
    whole = Channels(*map(torch.cat, links), **problem)
    whole.rearranged = any(batch.rearranged for batch in batches)
    return whole


def _concatenated(extras: Sequence[NamedLinks]) -> NamedLinks:
    if len({tuple((name, extra.shape[1:]) for name, extra in each.items()) for each in extras}) > 1:
        raise InputError("the instances of one size must have the same extras, in the same shapes")
    return {name: torch.cat([each[name] for each in extras]) for name in extras[0]}
