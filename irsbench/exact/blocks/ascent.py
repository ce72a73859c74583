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
from irsbench.exact.criteria.criterion import Ceiling, Criterion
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


def rounds(families: Sequence[Tensor], criterion: Criterion, H: Tensor) -> Iterator[Round]:
    """An endless stream of bounds. H (N, K, Nt) holds good channels to start from, at the rows' scale."""
    count, K, Nt = H.shape
    columns = min(COLUMNS, K * Nt)
    size = (squared(H).sum((1, 2)) + squared(families[0]).flatten(1).sum(1)) / columns
    mixture = STIR * scattered(columns, K * Nt, H.device) * size[:, None, None] ** 0.5
    mixture[:, 0] += H.flatten(1)
    box = criterion.root_box(count)
    previous = mixture
    powers = box.high / box.high.sum(1, keepdim=True).clamp(min=1)
    weights = [_even_weights(rows) for rows in families]
    while True:
        for _ in range(STEPS):
            chosen, powers = criterion.choose_cut(
                mixture.unflatten(2, (K, Nt)).transpose(1, 2).flatten(2), box, powers
            )
            cut = chosen.valid()
            pull = normalize(cut.pull(mixture).nan_to_num(0, 0, 0).flatten(1)).view(mixture.shape)
            answers = [_answer(rows, pull, own) for rows, own in zip(families, weights, strict=True)]
            weights = [own for own, _ in answers]
            reached = sum(part for _, part in answers)
            step = DAMPING * (reached - mixture) + INERTIA * (mixture - previous)
            previous = mixture
            mixture = mixture + step
        yield Round(cut, criterion.ceiling(cut, box), block_bound(families, weights, cut))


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
    side_by_side = (values[:, None, :, :, None] * settings).permute(0, 2, 3, 1, 4).flatten(3)
    squares, turn = unitary_eigh((side_by_side @ side_by_side.mH).nan_to_num(0, 0, 0))
    return basis @ turn, squares.clamp(min=FLOOR**2 * squares[..., -1:].abs() + 1e-300).sqrt()
