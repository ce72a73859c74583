"""What each engine is expected to cost, in seconds on one core. The fits are to `yu2020` instances.

They only choose an engine and decide on a warning. No bound depends on them.
"""

import torch
from torch import Tensor

from irsbench.exact.numerics.circle_form import circle_form
from irsbench.problem.channels import Channels

PATIENCE_SECONDS = 600.0


def beam_seconds(M: int, rank: Tensor, bits: int | None) -> Tensor:
    """(N,) the cost grows by a fixed factor with each dimension of the search, and gently with M."""
    size: int = (M + 1) * 2 ** ((bits or 1) - 1)
    dimensions = 2 * rank.double() - (2 if bits is None else 1)
    cells: Tensor = 8 * (4.5 * (size / 64) ** 0.13) ** dimensions
    return cells * (1.7e-6 + size * rank * 2.5e-9)


def arc_nodes(M: int, bits: int | None, gap: Tensor) -> Tensor:
    """(N,) the tree grows exponentially with the number of rows that the root's relative `gap` is worth.

    With discrete phases that gap is mostly the loss from rounding, and M alone predicts the size better.
    """
    exponent = 5.3 * (M * gap).clamp(min=0).sqrt()
    if bits is not None:
        exponent = torch.full_like(gap, M / (22 if bits == 1 else 4.5))
    return 8 * exponent.clamp(max=100).exp()


def arc_node_seconds(M: int, rank: Tensor) -> Tensor:
    """(N,) one node."""
    return 1e-5 + (M + 1) * rank.double() * 8e-8


def expected_seconds(channels: Channels) -> float:
    """A rough time for proving the first instance, before anything has been solved."""
    if channels.K > 1:
        return float(2 ** min(channels.M * channels.K / 5 - 8, 100))
    form = circle_form(channels.surface)
    M, bits, rank = (
        channels.M,
        form.bits if form.exact else 2,
        torch.linalg.matrix_rank(channels[0].cascaded().reshape(1, channels.M + 1, -1)).clamp(min=1),
    )
    usual_gap = torch.full_like(rank, min(0.1, 0.004 * M**0.5), dtype=torch.float64)
    by_arc = arc_nodes(M, bits, usual_gap) * arc_node_seconds(M, rank)
    return float(
        torch.minimum(beam_seconds(M, rank, bits), by_arc if form.exact else by_arc * torch.inf) * (rank > 1)
    )
