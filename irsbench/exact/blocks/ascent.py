"""Choosing the cut and the weights of `block_bound`, by an ascent on the relaxation. It only tunes.

The relaxation mixes a few settings Θ_c of each block, with Σ Θ_c Θ_cᴴ ⪯ I and Σ Θ_cᴴ Θ_c ⪯ I. The cut pulls
each setting in a direction Z_c. The best answer solves A Θ_c + Θ_c C = Z_c, where A and C are the multipliers
of those two constraints. Each step moves them towards meeting the constraints, as Sinkhorn's scaling does.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.exact.blocks.bound import Weights, block_bound
from irsbench.exact.criteria.criterion import Ceiling, Criterion, Mixing
from irsbench.numerics.alternation import scattered
from irsbench.numerics.spectra import unitary_eigh

COLUMNS = 8  # settings in the mixture
DAMPING = 0.4
INERTIA = 0.5
STIR = 0.3
STEPS = 10  # between two bounds
FLOOR = 1e-7  # of a weight, relative to the largest in its block


class Round(NamedTuple):
    """A valid cut, how it bounds the score, and the (N,) proved bound `c` on its squared norm."""

    cut: Any
    ceiling: Ceiling
    c: Tensor


class Relaxation:
    """A `mixture` (N, C, K·Nt) of channels, which each step moves to where a cut's squared norm is larger."""

    def __init__(self, families: Sequence[Tensor], mixture: Tensor) -> None:
        self.mixture = mixture
        self._families = families
        self._previous = mixture
        self._weights = [_even_weights(rows) for rows in families]

    def step(self, cut: Mixing) -> None:
        """The cut may change from one step to the next."""
        mixture = self.mixture
        pull = normalize(cut.pull(mixture).nan_to_num(0, 0, 0).flatten(1)).view(mixture.shape)
        answers = [_answer(rows, pull, own) for rows, own in zip(self._families, self._weights, strict=True)]
        self._weights = [own for own, _ in answers]
        reached = sum(part for _, part in answers)
        self.mixture = mixture + (DAMPING * (reached - mixture) + INERTIA * (mixture - self._previous))
        self._previous = mixture

    def bound(self, cut: Mixing) -> Tensor:
        """(N,) a proved bound on the cut's squared norm. It is tight once the steps have settled."""
        return block_bound(self._families, self._weights, cut)


def first_mixture(families: Sequence[Tensor], H: Tensor) -> Tensor:
    """Some good channels H (N, K, Nt) at the rows' scale, and a little of every direction."""
    width = H[0].numel()
    columns = min(COLUMNS, width)
    size = (squared(H).sum((1, 2)) + squared(families[0]).flatten(1).sum(1)) / columns
    mixture = STIR * scattered(columns, width, H.device) * size[:, None, None] ** 0.5
    mixture[:, 0] += H.flatten(1)
    return mixture


def side_by_side(mixture: Tensor, K: int) -> Tensor:
    """(N, K, C·Nt) the mixture as one channel with more antennas, as a criterion takes it."""
    return torch.unflatten(mixture, 2, (K, -1)).transpose(1, 2).flatten(2)


def rounds(families: Sequence[Tensor], criterion: Criterion, H: Tensor) -> Iterator[Round]:
    """An endless stream of bounds. H (N, K, Nt) holds good channels to start from, at the rows' scale."""
    count, K, _ = H.shape
    relaxation = Relaxation(families, first_mixture(families, H))
    box = criterion.root_box(count)
    powers = box.high / box.high.sum(1, keepdim=True).clamp(min=1)
    while True:
        for _ in range(STEPS):
            chosen, powers = criterion.choose_cut(side_by_side(relaxation.mixture, K), box, powers)
            cut = chosen.valid()
            relaxation.step(cut)
        yield Round(cut, criterion.ceiling(cut, box), relaxation.bound(cut))


def _even_weights(rows: Tensor) -> Weights:
    size = squared(rows).mean((2, 3, 4)).sqrt()[:, :, None] + 1e-150
    U, V = (
        torch.eye(order, dtype=rows.dtype, device=rows.device).expand(*rows.shape[:2], -1, -1)
        for order in rows.shape[2:4]
    )
    return Weights(U, size.expand(U.shape[:3]), V, size.expand(V.shape[:3]))


def _answer(rows: Tensor, pull: Tensor, weights: Weights) -> tuple[Weights, Tensor]:
    """Better weights, and what the settings then add to the (N, C, D) mixture."""
    flat = rows.flatten(1, 3)
    Z = (pull @ flat.mH).unflatten(2, rows.shape[1:4])
    if rows.shape[2:4] == (1, 1):  # for single numbers the rule below has this result
        half = squared(Z).sum(1)[..., 0].sqrt() / 2 + 1e-150
        return weights._replace(a=half, c=half), (Z.flatten(2) / (2 * half.mT)) @ flat
    U, a, V, c = weights
    settings = U.mH[:, None] @ Z @ V[:, None] / weights.sums()[:, None]
    weights = Weights(*_rescaled(U, a, settings), *_rescaled(V, c, settings.mH))
    U = weights.U[:, None]
    V = weights.V[:, None]
    settings = U @ (U.mH @ Z @ V / weights.sums()[:, None]) @ V.mH
    return weights, settings.flatten(2) @ flat


def _rescaled(basis: Tensor, values: Tensor, settings: Tensor) -> tuple[Tensor, Tensor]:
    """A ← (A · Σ Θ_c Θ_cᴴ · A)^½, which changes nothing where that sum is I."""
    joined = (values[:, None, :, :, None] * settings).permute(0, 2, 3, 1, 4).flatten(3)
    squares, turn = unitary_eigh((joined @ joined.mH).nan_to_num(0, 0, 0))
    return basis @ turn, squares.clamp(min=FLOOR**2 * squares[..., -1:].abs() + 1e-300).sqrt()
