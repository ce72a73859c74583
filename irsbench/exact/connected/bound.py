"""A connected surface as `blocks.bound` needs it, and the bound on each user's gain."""

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.criteria.criterion import Criterion
from irsbench.exact.several_users.tree import UsersBatch
from irsbench.numerics.spectra import largest_eigenvalue
from irsbench.problem.channels import Channels
from irsbench.problem.physics.grouped import Grouped, joint_span
from irsbench.support.errors import InputError

LARGEST = 1e60  # of an entry of a link, and of its inverse


def families(channels: Channels) -> list[Tensor]:
    """The rows of the blocks, cut down to the subspaces that their links span; and the direct link's row.

    A symmetric block has Θ_ij = Θ_ji, so its rows b_ij and b_ji are replaced by their mean.
    """
    leaving, arriving, direct = _links(channels)
    if _physics(channels).elements.symmetric:
        span = joint_span(leaving, arriving)
        rows = torch.einsum("ngki,ngjt->ngijkt", leaving @ span, span.mT @ arriving)
        rows = (rows + rows.transpose(2, 3)) / 2
    else:
        left, right = (torch.linalg.qr(link, mode="r")[1] for link in (leaving.mT, arriving))
        rows = torch.einsum("ngik,ngjt->ngijkt", left, right)
    return [rows.flatten(4), direct.flatten(1)[:, None, None, None]]


def bound_by_norms(best: BestSoFar, index: Tensor, criterion: Criterion) -> None:
    """No user's amplitude exceeds ‖h‖ + Σ ‖h_r,g‖ · ‖G_g‖₂. With one user and one antenna it reaches that."""
    leaving, arriving, direct = _links(best.channels[index])
    strongest = largest_eigenvalue((arriving.mH @ arriving).flatten(0, 1)).view(len(index), -1, 1)
    reflected = (squared(leaving).sum(3) * strongest.clamp(min=0)).sqrt()
    amplitudes = (squared(direct).sum(2).sqrt() + reflected.sum(1)) * (1 + 1e-11)
    batch = UsersBatch(best, index, None)
    batch.upper = criterion.bound_from_gains((criterion.scale * amplitudes) ** 2, best.channels.Nt)
    batch.hand_back()


def _physics(channels: Channels) -> Grouped:
    assert isinstance(channels.physics, Grouped)
    return channels.physics


def _links(channels: Channels) -> tuple[Tensor, ...]:
    links = _physics(channels).grouped(channels.to(dtype=torch.complex128))
    sizes = torch.cat([link.abs().flatten() for link in links])
    if ((sizes > LARGEST) | ((sizes > 0) & (sizes < 1 / LARGEST))).any():
        raise InputError(
            "these channels have entries outside 1e-60 to 1e60, too far for float64; rescale them"
        )
    return tuple(link.resolve_conj() for link in links)
