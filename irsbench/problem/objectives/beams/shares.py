"""Shares of the power as variables of a local search. Their unit vector holds the roots of the shares."""

from torch import Tensor

from irsbench.circle import normalize, squared


def to_variables(beams: Tensor) -> Tensor:
    """(n, K) from the columns of the beams. None is quite 0, where it would have no gradient."""
    return normalize(squared(beams).sum(1).sqrt()) + 0.02


def in_variables(in_roots: Tensor, variables: Tensor) -> Tensor:
    """The gradient in the variables, from that in the roots of the shares."""
    roots = normalize(variables)
    along: Tensor = in_roots - roots * (in_roots * roots).sum(1, keepdim=True)
    return along / squared(variables).sum(1, keepdim=True).sqrt()
