"""Local search over any surface and any differentiable objective. It serves `certify` and the baselines."""

from irsbench.local.circuit import Circuit
from irsbench.local.estimates import design_for
from irsbench.local.landscape import Landscape
from irsbench.local.starts import polish, search
from irsbench.problem.responses import Responses

__all__ = ["Circuit", "Landscape", "Responses", "design_for", "polish", "search"]
