"""Choosing the multipliers w, by Newton's method on T(w) − μ · log det. It only tunes."""

import time
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.exact.multiport.bound import Forms

MOST_STEPS = 120
HALVINGS = 10
CENTRED = 4.0  # the squared Newton decrement below which μ falls
COOLING = 0.25


class Tuned(NamedTuple):
    """Where the barrier stands, for N cells."""

    w: Tensor
    mu: Tensor


class Aim(NamedTuple):
    """When N cells may stop: below their `target`, or near the least level that they can have."""

    target: Tensor
    precision: Tensor
    """No level is lowered by less than this."""
    slack: float
    """Nor by less than this share of its distance to the target."""
    deadline: float


def tune(forms: Forms, start: Tuned, free: Tensor, real: bool, aim: Aim) -> Tuned:
    """Lower the level. Only `free` multipliers move, and a μ of 0 is chosen here."""
    target, precision, slack, deadline = aim
    w = start.w.clone()
    level, factor, column = forms.factored(w)
    sizes = free.sum(1).clamp(min=1)
    mu = start.mu.where(start.mu > 0, level.abs() / sizes).clone()
    active = torch.arange(len(w), device=w.device)
    going = level.isfinite() & (level > target)
    for _ in range(MOST_STEPS):
        kept = going.nonzero()[:, 0]
        if not len(kept) or time.monotonic() > deadline:
            break
        if len(kept) < len(active):
            active = active[kept]
            forms = forms.select(kept)
            level, factor, column = (part[kept] for part in (level, factor, column))
        own = mu[active]
        step, decrement = _newton_step(forms, factor, column, own, free[active], real)
        w[active], level, factor, column, moved = _line_search(
            forms, w[active], step, own, (level, factor, column)
        )
        # On the central path, the level is within μ times the order of its least value.
        centred = (decrement < CENTRED * own) | ~moved
        near = own * sizes[active] < torch.fmax(precision[active], slack * (level - target[active]))
        going = (level > target[active]) & ~(centred & near)
        mu[active] = torch.where(centred & going, COOLING * own, own)
    return Tuned(w, mu)


def moments(forms: Forms, tuned: Tuned) -> tuple[Tensor, Tensor, Tensor]:
    """(N, M) each: the relaxation's means of |p|², |q|² and p · conj(q)."""
    _, factor, column = forms.factored(tuned.w)
    whitened, at_peak = _whitened(forms, factor, column)
    columns = torch.cat([tuned.mu.sqrt()[:, None, None] * whitened, at_peak], dim=2)
    p, q = columns.nan_to_num(0, 0, 0).chunk(2, dim=1)
    return squared(p).sum(2), squared(q).sum(2), (p * q.conj()).sum(2)


def _whitened(forms: Forms, factor: Tensor, column: Tensor) -> tuple[Tensor, Tensor]:
    """P over Q: their parts in x times L⁻ᴴ, (N, 2M, M); and their values where the form is least."""
    rows = torch.cat([forms.P, forms.Q], dim=1)
    whitened: Tensor = torch.linalg.solve_triangular(factor.mH, rows[:, :, :-1], upper=True, left=False)
    return whitened, rows[:, :, -1:] - whitened @ column


def _newton_step(
    forms: Forms, factor: Tensor, column: Tensor, mu: Tensor, free: Tensor, real: bool
) -> tuple[Tensor, Tensor]:
    """The (N, M) step in w, and the (N,) decrease that it predicts, times 2.

    With Y the inverse of the form's part in x, z its least point, and A_i its derivatives, the gradient is
    −tr((μY + zzᴴ) A_i), and the Hessian is tr((μY + 2zzᴴ) A_i Y A_j).
    """
    M = free.shape[1]
    whitened, at_peak = _whitened(forms, factor, column)
    Y = whitened @ whitened.mH
    X = mu[:, None, None] * Y + 2 * at_peak * at_peak.mH
    slope = mu[:, None] * Y.diagonal(M, 1, 2) + (at_peak[:, :M] * at_peak[:, M:].conj())[:, :, 0]
    crossed = Y[:, :M, M:] * X[:, :M, M:].mT
    plain = (crossed + crossed.mT) / 4
    conjugate = (Y[:, :M, :M] * X[:, M:, M:].mT + X[:, :M, :M] * Y[:, M:, M:].mT) / 4
    if real:
        descent = slope.real
        hessian = (plain + conjugate).real
    else:
        descent = torch.cat([slope.real, -slope.imag], dim=1)
        upper = torch.cat([(plain + conjugate).real, (conjugate - plain).imag], dim=2)
        lower = torch.cat([-(plain + conjugate).imag, (conjugate - plain).real], dim=2)
        hessian = torch.cat([upper, lower], dim=1)
        free = free.repeat(1, 2)
    descent = descent * free
    hessian = hessian * (free[:, :, None] & free[:, None])
    hessian.diagonal(dim1=1, dim2=2).mul_(1 + 1e-12).add_(~free)
    curvature = torch.linalg.cholesky_ex(hessian)[0]
    step = torch.cholesky_solve(descent[:, :, None], curvature)[:, :, 0].nan_to_num(0, 0, 0)
    return step + 0j if real else torch.complex(*step.chunk(2, dim=1)), (step * descent).sum(1)


def _line_search(
    forms: Forms, w: Tensor, step: Tensor, mu: Tensor, factored: tuple[Tensor, Tensor, Tensor]
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """The new w, its `factored` parts, and whether it has moved."""

    def barrier(level: Tensor, factor: Tensor, weight: Tensor) -> Tensor:
        return level - 2 * weight * factor.diagonal(dim1=1, dim2=2).real.log().sum(1)

    level, factor, column = factored
    before = barrier(level, factor, mu)
    waiting = torch.arange(len(w), device=w.device)
    moved = torch.zeros_like(mu, dtype=torch.bool)
    for halvings in range(HALVINGS):
        trial = w[waiting] + step[waiting] / 2**halvings
        found = (forms.select(waiting) if halvings else forms).factored(trial)
        better = barrier(found[0], found[1], mu[waiting]) < before[waiting]
        taken = waiting[better]
        for kept, new in zip((w, level, factor, column), (trial, *found), strict=True):
            kept[taken] = new[better]
        moved[taken] = True
        if not len(waiting := waiting[~better]):
            break
    return w, level, factor, column, moved
