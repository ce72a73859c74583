"""What can be settled for a whole batch without a tree."""

import torch

from irsbench.circle import sweep
from irsbench.exact.ascent import scattered
from irsbench.exact.problem import Problem
from irsbench.exact.relaxation import solve_relaxation, weighted_bound

STARTS = 8


def search_locally(problem: Problem) -> None:
    """Give each open instance a good incumbent: the best of a few local searches."""
    instance = problem.open.nonzero()[:, 0]
    if len(instance):
        rows = problem.rows[instance]
        beams = scattered(STARTS, rows.shape[2], rows.device)[None, :, None].expand(len(rows), -1, -1, -1)
        problem.offer(instance, problem.climb(rows, beams, steps=12))
        problem.polish(instance)


def solve_rank_one(problem: Problem) -> None:
    """Close the instances whose rows are all parallel: there is one beam, and `sweep` is exact for it."""
    instance = (problem.ranks() == 1).nonzero()[:, 0]
    column = problem.reduce(1)[instance, :, 0]
    coefficients = sweep(column, problem.bits)
    problem.offer(instance, coefficients)
    problem.tighten(instance, (coefficients.conj() * column).sum(1).abs())


def bound_by_relaxation(problem: Problem) -> None:
    """Bound the open instances by the relaxation, which holds for discrete phases too."""
    rows = problem.reduce(problem.rows.shape[2])
    # Where the relaxation is tight, the incumbent's own beam gives the best weights.
    instance = problem.open.nonzero()[:, 0]
    beams = torch.einsum("ni,nir->nr", problem.coefficients[instance], rows[instance].conj())
    problem.tighten(instance, weighted_bound(rows[instance], beams[:, None]))
    instance = problem.open.nonzero()[:, 0]
    if len(instance):
        problem.tighten(instance, solve_relaxation(rows[instance], steps=45, tol=1e-3)[0])
