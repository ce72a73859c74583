"""The bounds for several users, as `BestSoFar` gets them: from each user's own gain, and from the tree."""

import time
from dataclasses import dataclass, replace
from typing import TypeAlias

import torch
from torch import Tensor

from irsbench.exact.best_so_far import BestSoFar
from irsbench.exact.common.circle_form import circle_form
from irsbench.exact.common.rounding import least_tolerance
from irsbench.exact.criteria.criterion import Criterion
from irsbench.exact.search.engine import Engine
from irsbench.exact.search.incumbents import Incumbents, Margin
from irsbench.exact.search.limits import Limits
from irsbench.exact.search.loop import Search
from irsbench.exact.several_users.engine import UsersEngine
from irsbench.exact.single_user.solver import GainSolver
from irsbench.local.starts import polish
from irsbench.problem.surfaces.surface import Surface

ROUNDING = 1e-9  # relative, for the evaluation of a point
TURNS = 20
SHORTEST_TURN = 0.2  # seconds
HANDICAP = 4  # a tree that is behind gets this many times less time
BOXES_BEHIND = 2.0  # the ratio of the intervals from which that holds for the boxes


class UsersBatch(Incumbents):
    """Some instances of a `BestSoFar`. Points are conjugated coefficients with one more for the direct link.

    With `limits`, every new incumbent is polished by a local search for as long as they allow.
    """

    def __init__(self, best: BestSoFar, index: Tensor, limits: Limits | None) -> None:
        self._best = best
        self._index = index
        self._limits = limits
        self._merit = best.channels.goal.merit
        self.nodes = best.nodes[index]
        self.lower = self._merit(best.value[index])
        self.upper = self._merit(best.bound[index]) / (1 + ROUNDING)

    def goal(self) -> Tensor:
        return self.lower * (1 + 0.98 * self._best.tol)

    def offer(self, instance: Tensor, points: Tensor) -> None:
        best = self._best
        index = self._index[instance]
        best.offer(index, self._coefficients(points))
        index = index[self._merit(best.value[index]) > self.lower[instance] * (1 + 0.01 * best.tol)]
        if len(index) and self._limits and not self._limits.reached():
            point = best.coefficients[index], best.beams[index]
            best.offer(index, polish(best.channels[index], *point, stop=self._limits.reached)[0])
        self.lower = self._merit(best.value[self._index])

    def hand_back(self) -> None:
        """Give the bounds to the `BestSoFar`."""
        self._best.tighten(self._index, self._merit(self.upper * (1 + ROUNDING)), self.nodes)

    def report(self) -> None:
        """`hand_back` during a search, as often as it is wanted."""
        if self._best.update_is_due:
            self.hand_back()
            self._best.mark()

    def _coefficients(self, points: Tensor) -> Tensor:
        return circle_form(self._best.channels.surface).coefficients(points)


Tree: TypeAlias = tuple[UsersBatch, Engine]


def bound_by_gains(
    best: BestSoFar, index: Tensor, criterion: Criterion, heuristics: bool, limits: Limits, start: Tensor
) -> BestSoFar:
    """Bound each user's gain as if it were alone, and the objective from those. Returns the gains.

    `start` has (n, M) coefficients. If the surface is not diagonal, each user must see only one coefficient
    of each element, of a modulus of at most 1.
    """
    channels = best.channels[index]
    users = (channels if channels.elements.diagonal else channels.posed(surface=Surface())).each_user()
    tol = max(best.tol / 2, least_tolerance(channels.M, channels.Nt, users.surface))
    alone = BestSoFar(users, start.repeat_interleave(channels.K, 0), tol)
    GainSolver(alone, "auto", heuristics, limits).solve()
    batch = UsersBatch(best, index, None)
    gains = criterion.scale**2 * alone.bound.reshape(-1, channels.K)
    batch.upper = criterion.bound_from_gains(gains, channels.Nt)
    batch.hand_back()
    return alone


def search_tree(batch: UsersBatch, engine: Engine, limits: Limits) -> None:
    """Until the tree ends, or a limit is reached."""
    _search(batch, engine, limits).run(batch.report)
    batch.hand_back()


def search_in_turns(boxes: Tree, arcs: Tree, limits: Limits) -> None:
    """Two trees for the same instances share the time. One that is behind the other gets less of it.

    The bounds of the boxes start high and fall quickly, so that tree may be further behind before it counts.
    """
    turn_seconds = max(SHORTEST_TURN, limits.seconds_left() / TURNS)
    arcs[0].nodes = boxes[0].nodes  # one count, and one limit, for both
    by_boxes = _Player(boxes[0], _search(*boxes, limits), BOXES_BEHIND)
    by_arcs = _Player(arcs[0], _search(*arcs, limits), 1.0)
    players = [by_boxes, by_arcs]
    while players and (by_boxes.batch.open & by_arcs.batch.open).any() and not limits.reached():
        player = min(players, key=lambda each: each.charged)
        other = by_arcs if player is by_boxes else by_boxes
        began = time.monotonic()
        player.search.limits = replace(limits, deadline=min(limits.deadline, began + turn_seconds))
        player.search.run(player.batch.report)
        player.batch.hand_back()

        seconds = time.monotonic() - began
        if player.gap() > player.behind_from * other.gap():
            seconds *= HANDICAP
        player.charged += seconds
        if player.search.finished:
            players.remove(player)


@dataclass(eq=False)
class _Player:
    """A tree that takes turns. It is behind once its gap is `behind_from` times the other's."""

    batch: UsersBatch
    search: Search
    behind_from: float
    charged: float = 0.0

    def gap(self) -> float:
        return float((self.batch.upper - self.batch.lower).sum())


def _search(batch: UsersBatch, engine: Engine, limits: Limits) -> Search:
    """The engine's bounds include their own allowance for rounding, so the search adds no margin."""
    return Search(batch, engine, Margin(0.0, torch.zeros_like(batch.lower)), limits, batch.nodes)


def make_engine(best: BestSoFar, index: Tensor, criterion: Criterion, seconds: float) -> UsersEngine:
    """The engine for some instances. `seconds` decides whether its kernels are worth loading."""
    form = circle_form(best.channels.surface)
    rows = criterion.scale * best.channels[index].to(dtype=torch.complex128).rows()
    return UsersEngine(form.rows(rows), form, criterion, seconds)
