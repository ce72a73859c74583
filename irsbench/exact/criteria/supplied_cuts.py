"""The criterion of any objective that has a `cut` of its own."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.exact.criteria.bound import Box
from irsbench.exact.criteria.criterion import Ceiling, Criterion
from irsbench.exact.criteria.settings import SHARE_MEMORY, SHARE_STEP
from irsbench.numerics.constants import EPSILON
from irsbench.numerics.spectra import largest_eigenvalue
from irsbench.problem.channels import Channels
from irsbench.problem.elements.parametrisation import FastParametrisation
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.support import user_code
from irsbench.support.errors import InputError
from irsbench.support.randomness import Draws

SECANT_STEPS = 4
CHECKED_INSTANCES = 4
CHECKED_POINTS = 12
INTERCEPT_ROUNDING = 16 * EPSILON  # or else a small c would vanish in the sum with its intercept
LARGE_CUT = 128  # columns, past which an eigenvalue costs too much for a first bound


class Cuts(NamedTuple):
    """J cuts for each of N cells, and the `shares` (N, J) in which they are mixed."""

    matrices: Tensor
    intercepts: Tensor
    ceiling: Callable[[Tensor], Tensor]
    shares: Tensor
    near: Tensor
    """(N,) the c of the channels for which they were chosen."""

    def valid(self) -> "Cuts":
        """The least of some cuts is below their mean, for shares that add up to 1 and are not negative."""
        return self._replace(shares=_as_shares(self.shares))

    def times(self, vectors: Tensor) -> Tensor:
        """L v, where L is the triangular factor of the stacked cuts if they have more rows than it."""
        stacked = self._stacked()
        if stacked.shape[1] > stacked.shape[2]:
            stacked = torch.linalg.qr(stacked, mode="r")[1]
        return vectors @ stacked.mT

    def pull(self, vectors: Tensor) -> Tensor:
        """LᴴL v."""
        stacked = self._stacked()
        return vectors @ stacked.mT @ stacked.conj()

    def rounding(self, rows: Tensor) -> Tensor:
        """The factorisation is exact for a matrix within this distance of the stacked cuts."""
        stacked = self._stacked()
        distance = 16 * (stacked[0].numel() + 4) * EPSILON * squared(stacked).sum((1, 2)).sqrt()
        return distance * squared(rows).sum(2).sqrt().sum(1)

    def _stacked(self) -> Tensor:
        return (self.shares.sqrt()[:, :, None, None] * self.matrices).flatten(1, 2)


def next_shares(remembered: Tensor, heights: Tensor, c: Tensor) -> tuple[Tensor, Tensor]:
    """(N, J) shares for cuts of those heights and squared norms, and those to remember for the next step.

    A cut's share grows while it is the lower one, as a multiplier of its constraint.
    """
    before = _as_shares(remembered)
    lead = (heights.mean(1, keepdim=True) - heights) / c.mean(1, keepdim=True)
    shares = _as_shares(before + SHARE_STEP * lead.nan_to_num(0, 0, 0))
    return shares, shares.lerp(before, SHARE_MEMORY)


def _as_shares(numbers: Tensor) -> Tensor:
    positive = numbers.nan_to_num(1, 1, 1).clamp(min=1e-300)
    return positive / positive.sum(1, keepdim=True)


class SuppliedCriterion(Criterion):
    """It has no box. Its `powers` are the shares of the objective's cuts."""

    scale = 1.0

    def __init__(self, channels: Channels) -> None:
        self._goal = channels.goal
        self._shape = (channels.K, channels.Nt)
        self.exact = self._goal.exact_beams
        some = channels[:CHECKED_INSTANCES].to(dtype=torch.complex128)
        self._no_shares = torch.zeros_like(self._cuts(some[0].rows().sum(2)[:, None]).shares[0])
        if self._goal.declared.by_user:
            self._check_on_random_points(some)

    def score(self, H: Tensor, powers: Tensor) -> Tensor:
        goal = self._goal
        return goal.merit(goal.best_value(H, goal.quick_beams(H)))

    def bound_from_gains(self, gains: Tensor, Nt: int) -> Tensor:
        """‖L vec(H)‖² is at most the largest eigenvalue of LᴴL, times the sum of the gains."""
        total = gains.sum(1)
        cuts = self._cuts(_even_mixture(total, *self._shape))
        largest = _squared_norm(cuts.matrices.flatten(0, 1)).view(len(gains), -1) * (1 + 1e-12)
        rounding = INTERCEPT_ROUNDING * cuts.intercepts.abs()
        heights = (cuts.intercepts + rounding + largest * total[:, None]).nan_to_num(torch.inf, torch.inf)
        return cuts.ceiling(heights.amin(1)).nan_to_num(torch.inf, torch.inf, torch.inf)

    def root_box(self, count: int) -> Box:
        return Box(*self._no_shares.expand(2, count, -1))

    def choose_cut(self, H: Tensor, box: Box, powers: Tensor, rough: bool = False) -> tuple[Cuts, Tensor]:
        mixture = H.unflatten(2, (-1, self._shape[1])).transpose(1, 2)
        cuts = self._cuts(mixture)
        c = squared(cuts.matrices @ mixture.flatten(2).mT[:, None]).sum((2, 3))
        shares, remembered = next_shares(powers, cuts.intercepts + c, c)
        return cuts._replace(shares=shares, near=(shares * c).sum(1)), remembered

    def ceiling(self, cut: Cuts, box: Box) -> Ceiling:
        intercept = (cut.shares * cut.intercepts).sum(1)
        rounding = INTERCEPT_ROUNDING * (cut.shares * cut.intercepts.abs()).sum(1)

        def at(c: Tensor) -> Tensor:
            return cut.ceiling(intercept + rounding + c)

        def for_score(score: Tensor) -> Tensor:
            c = cut.near
            for _ in range(SECANT_STEPS):
                height = at(c)
                slope = (at(1.001 * c) - height) / (0.001 * c)
                c = torch.fmax(c + (score * (1 - 1e-9) - height) / slope, c / 10)
            return c

        return Ceiling(at, for_score)

    def _cuts(self, mixture: Tensor) -> Cuts:
        """The objective's cuts for (N, C, K, Nt) channels, with their axis J."""
        name = self._goal.name
        count = len(mixture)
        size = mixture[0, 0].numel()
        try:
            cut = self._goal.objective.cut(mixture.resolve_conj())
        except Exception as error:
            raise InputError(f"the cut of {name} fails: {user_code.summary(error)}") from error
        shape: tuple[int, ...] = getattr(cut.matrix, "shape", ()) if isinstance(cut, Cut) else ()
        if len(shape) not in (3, 4) or (shape[0], shape[-1]) != (count, size):
            raise InputError(f"the cut of {name} must be an ib.Cut with a matrix of the shape (n, r, K·Nt)")
        matrices = torch.as_tensor(cut.matrix).to(mixture).reshape(count, -1, *shape[-2:])
        intercepts = torch.as_tensor(cut.intercept, dtype=torch.float64, device=mixture.device)
        if intercepts.shape not in ((), (count,), matrices.shape[:2]):
            raise InputError(f"the intercept of the cut of {name} must be a number, (n,) or (n, J)")
        intercepts = (intercepts[:, None] if intercepts.ndim == 1 else intercepts).expand(matrices.shape[:2])
        ceiling = cut.ceiling or torch.clone
        return Cuts(matrices, intercepts, ceiling, torch.ones_like(intercepts), intercepts[:, 0])

    def _check_on_random_points(self, channels: Channels) -> None:
        """Each point's cuts must hold at every point of its instance, and the ceiling must not fall."""
        parametrisation = channels.physics.parametrisation(channels)
        name = self._goal.name
        variables = parametrisation.random(Draws((0,), [0], channels.device), CHECKED_POINTS)
        assert isinstance(parametrisation, FastParametrisation)
        H = parametrisation.channels(variables.expand(len(channels), -1, -1))[0].transpose(0, 1)
        values = self._goal.merit(self._goal.best_value(H.flatten(0, 1))).view(H.shape[:2])
        cuts = self._cuts(H.flatten(0, 1)[:, None])
        for shift in range(CHECKED_POINTS):
            vectors = H.roll(shift, 0).flatten(0, 1).flatten(1)[:, None, :, None]
            heights = (cuts.intercepts + squared(cuts.matrices @ vectors).sum((2, 3))).amin(1)
            bounds = cuts.ceiling(heights)
            reached = values.roll(shift, 0).flatten()
            if not isinstance(bounds, Tensor) or bounds.shape != reached.shape:
                raise InputError(f"the ceiling of the cut of {name} must map (n,) numbers to (n,) numbers")
            # A user's value may lose digits, as log2(1 + x) does at a low SNR. No bound rests on this margin.
            if (wrong := reached > bounds + 1e-6 * bounds.abs()).any():
                raise InputError(
                    f"the cut of {name} is not a bound: it allows {bounds[wrong][0]:.6g} at a point whose "
                    f"value is {reached[wrong][0]:.6g}"
                )
            if (cuts.ceiling(heights + heights.abs()) < bounds).any():
                raise InputError(f"the ceiling of the cut of {name} must never fall")


def _even_mixture(total: Tensor, K: int, Nt: int) -> Tensor:
    """(N, C, K, Nt) channels with (N,) total gains, whose Gram matrices are multiples of the identity.

    Each of the C channels fills one wrapped diagonal.
    """
    count = max(K, Nt)
    shifts = torch.arange(count, device=total.device)
    diagonals = (shifts[:Nt] - shifts[:K, None]) % count == shifts[:, None, None]
    return (total / (K * Nt)).sqrt()[:, None, None, None] * diagonals + 0j


def _squared_norm(matrices: Tensor) -> Tensor:
    """(N,) a bound on the largest eigenvalue of each LᴴL; infinite or NaN where L is not finite."""
    if matrices.shape[2] > LARGE_CUT:  # ‖L‖₂² ≤ ‖L‖₁ ‖L‖∞, with equality for a diagonal L
        sizes = squared(matrices).sqrt()
        return sizes.sum(1).amax(1) * sizes.sum(2).amax(1)
    forms = matrices.mH @ matrices
    return largest_eigenvalue(forms.nan_to_num(0, 0, 0)).where(forms.isfinite().all((1, 2)), torch.inf)
