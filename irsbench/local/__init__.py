"""Local search over any surface and any differentiable objective. It serves `certify` and the baselines."""

from irsbench.local.estimates import design_for
from irsbench.local.landscape import Landscape
from irsbench.local.starts import polish, search

__all__ = ["Landscape", "design_for", "polish", "search"]
