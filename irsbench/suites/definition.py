"""A suite is a list of points, and a point is some instances of one size."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch

from irsbench.exact.solver import Solver
from irsbench.files.readings.phase_files import Samples
from irsbench.problem.channels import Channels
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.limits import check_sizes
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.objectives.objective import Objective, goal_of
from irsbench.problem.physics.base import OnlyProducts, Physics
from irsbench.problem.surfaces.related import counterpart
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.scenarios import Scenario
from irsbench.support.errors import InputError, positive_number, whole_number
from irsbench.support.fingerprint import digest, fingerprint

SHARD_INSTANCES = 250


@dataclass(frozen=True)
class Point:
    """The instances `indices` of a scenario's seed, or channels that the user gave and their numbers."""

    label: str
    source: Scenario | Channels
    M: int
    Nt: int
    surface: Surface
    indices: Sequence[int]
    objective: Objective
    seed: int = 0
    K: int = 1
    parameters: Mapping[str, float] = dataclasses.field(default_factory=dict)
    """Those of the scenario and the objective that were stated, which a report can draw against."""
    drawn: bool = False
    """Whether given channels came from the seed, through a scenario of the user's own."""
    csi: Knowledge = dataclasses.field(default_factory=Knowledge)
    """What a method is shown. The references do not depend on it."""
    shown: Channels | None = None
    """That view of given channels, if it was made along with them."""
    surface_key: dict[str, Any] | None = None
    objective_key: list[object] | None = None
    quantities_key: str | None = None
    """The keys are read once and handed on to the shards, since a user's code may change its data."""

    def __post_init__(self) -> None:
        self.physics.check_sizes(self.M, self.K, self.goal)
        check_sizes(self.M, self.Nt, self.K, self.objective, self.surface)
        self.objective.check_users(self.K)
        if self.surface_key is None:
            object.__setattr__(self, "surface_key", self.surface.describe())
        if self.objective_key is None:
            object.__setattr__(self, "objective_key", self.goal.key(self.K))
        if self.quantities_key is None:
            # A subclass of the gain that adds only quantities shares the gain's references, and so its key.
            unkeyed = not self.objective_key and self.goal.declared.quantities
            object.__setattr__(self, "quantities_key", fingerprint(self.objective) if unkeyed else "")

    @property
    def goal(self) -> Goal[Any]:
        """The objective, as irsbench works with it."""
        return goal_of(self.objective)

    @property
    def physics(self) -> Physics:
        """How H follows from a setting of the surface."""
        return parts_of(self.surface).physics

    @property
    def bits(self) -> int | None:
        """The surface's phase resolution."""
        return self.surface.bits

    @property
    def coefficient_count(self) -> int:
        """The number of complex numbers in one instance's setting."""
        return math.prod(self.surface.shape(self.M))

    @property
    def beam_count(self) -> int:
        """The number of the precoder's columns."""
        return self.goal.beam_count(self.K)

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        """The names of the further numbers that the objective reports."""
        if not self.goal.declared.quantities:
            return ()
        first = self.select(0, 1).channels()
        rating = first.rating(first.elements.mapped(first.h.real.new_zeros(1, self.M)))
        return tuple(rating.quantities(first.h.new_ones(1, self.Nt, self.beam_count)))

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def key(self) -> str:
        """Equal for equal instances with equal optima. What is the default adds nothing, so old keys hold."""
        return self._key_for(list(self.indices))

    @property
    def result_key(self) -> tuple[object, ...]:
        """Equal for points on which a method gets equal scores. Perfect knowledge adds nothing."""
        key: list[object] = [self.key, self.goal.rate_key]
        if self.shown is not None:  # which holds the noise of a scenario that is no longer at hand
            made = fingerprint(self.shown.probe_noise if self.csi.blind else self.shown.links())
            key.append(digest(*Knowledge.key(self.csi, self.objective, self.K, None), made))
        elif not self.csi.perfect:
            key.append(digest(*self.csi.key(self.objective, self.K, self._scenario), None))
        if self.quantities_key:
            key.append(self.quantities_key)
        if self.shown_extras:
            key.append(fingerprint(self.shown_extras))
        return tuple(key)

    @property
    def shown_extras(self) -> dict[str, torch.Tensor]:
        """Only given channels have any, and among them those that a user's scenario has drawn."""
        return self.source.shown_extras if isinstance(self.source, Channels) else {}

    @property
    def _scenario(self) -> Scenario | None:
        return self.source if isinstance(self.source, Scenario) else None

    @property
    def series(self) -> str:
        """Equal for points that differ at most in which of a seed's instances they take."""
        return self._key_for([])

    def _key_for(self, indices: list[int]) -> str:
        problem = [*filter(None, [self.surface_key]), *(self.objective_key or [])]
        if isinstance(self.source, Channels):
            links = (link.numpy(force=True).tobytes() for link in self.source.links().values())
            extras = [fingerprint(self.source.extras)] if self.source.extras else []
            return digest(self.M, self.Nt, self.bits, *links, *problem, *extras)
        return digest(self.M, self.Nt, self.bits, *self.source.identity(), self.seed, indices, *problem)

    @cached_property
    def draws(self) -> str:
        """Equal for points whose instances of one number come from the same random draw."""
        if isinstance(self.source, Channels) and not self.drawn:
            return digest(next(iter(self.source.links().values())).numpy(force=True).tobytes())[:8]
        return f"{self.M}x{self.Nt}/{self.seed}"

    def channels(self, device: str | torch.device = "cpu") -> Channels:
        """The instances themselves, in complex128."""
        problem: dict[str, Any] = {"objective": self.objective, "surface": self.surface}
        if isinstance(self.source, Channels):
            return self.source.to(device, torch.complex128).posed(**problem)
        try:
            return self.source.instances(
                self.M, self.Nt, self.indices, self.seed, device, K=self.K, **problem
            )
        except OnlyProducts:
            surface = self.surface.label
            raise InputError(
                f"the surface {surface} needs G and h_r, and {self.label} draws only their products"
            ) from None

    def observed(self, channels: Channels) -> Channels:
        """What a method is shown of `channels()`."""
        if self.shown is not None:
            return self.shown.to(channels.device)
        return self.csi.observe(channels, self.seed, scenario=self._scenario, indices=self.indices)

    def select(self, start: int, stop: int) -> Point:
        """The instances at those positions."""
        source = self.source[start:stop].clone() if isinstance(self.source, Channels) else self.source
        shown = None if self.shown is None else self.shown[start:stop].clone()
        return dataclasses.replace(self, source=source, shown=shown, indices=self.indices[start:stop])

    def shards(self, entries: int) -> Iterator[Point]:
        """Consecutive pieces with about that many entries of G, which keeps memory flat in the count."""
        size = min(
            SHARD_INSTANCES, max(1, entries // max(self.M * self.Nt * self.K, self.coefficient_count // 4))
        )
        return (self.select(start, start + size) for start in range(0, len(self), size))

    def ideal(self) -> Point:
        """The same channels on the surface's counterpart, which is usually the ideal one."""
        return dataclasses.replace(self, surface=counterpart(self.surface), surface_key=None)


@dataclass(frozen=True)
class Suite:
    """`time_limit` is the seconds that proving may take per instance; past it the optimum is an interval."""

    name: str
    points: tuple[Point, ...]
    version: int = 1
    description: str = ""
    tol: float = 1e-5
    time_limit: float = 30.0
    samples: Samples | None = None
    """For the user's own channels, how their file holds the instances."""
    effort: int = 1
    """A factor on the search for best known values."""

    @staticmethod
    def of(name: str, points: Iterable[Point], **settings: Any) -> Suite:
        """With the objective's own tolerance and time limit, unless `settings` has others."""
        points = tuple(points)
        usual = {"tol": points[0].goal.tol, "time_limit": points[0].goal.seconds} if points else {}
        return Suite(name, points, **usual | settings)

    def __post_init__(self) -> None:
        for point in self.points:
            Solver.of(point).check_tolerance(self.tol, point.M, point.Nt, point.surface)
        object.__setattr__(self, "tol", positive_number("tol", self.tol))
        object.__setattr__(self, "time_limit", positive_number("time_limit", self.time_limit, zero=True))
        whole_number("effort", self.effort)
        if not self.points:
            raise InputError(f"the suite {self.name} has no points")
        if len({point.objective.name for point in self.points}) > 1:
            raise InputError("a suite's points must all have the same kind of objective")
        if len({point.csi.blind for point in self.points}) > 1:
            raise InputError("probes need methods of their own, so a suite cannot mix them with other CSI")

    def require_channels(self, what: str) -> None:
        """Refuse probes, which only a running method can ask for."""
        if self.points[0].csi.blind:
            raise InputError(f"{what} cannot be combined with probes, which need a method in Python")

    @property
    def slug(self) -> str:
        """The name, safe in a path."""
        return re.sub(r"\W+", "-", self.name).strip("-")[:60] or "suite"

    @property
    def objective(self) -> Objective:
        """That of the first point. The others differ from it in their numbers only."""
        return self.points[0].objective

    @property
    def goal(self) -> Goal[Any]:
        """That objective, as irsbench works with it."""
        return self.points[0].goal

    @property
    def series(self) -> str:
        """Equal for suites that differ at most in which of their seeds' instances they take."""
        return digest(self.tol, [(point.series, *point.result_key[1:]) for point in self.points])

    @property
    def key(self) -> str:
        """Equal for suites whose results can share a directory."""
        return digest(self.tol, [point.result_key for point in self.points])
