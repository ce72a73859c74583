"""A suite is a list of points, and a point is some instances of one size."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch

from irsbench.errors import InputError, positive_number
from irsbench.exact.numerics.rounding import check_tolerance
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.base import Objective
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios import Scenario

SHARD_INSTANCES = 250


def digest(*parts: object) -> str:
    """A short name for bytes and for what JSON can hold, safe in a path."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part if isinstance(part, bytes) else json.dumps(part, sort_keys=True).encode())
    return hashed.hexdigest()[:20]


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

    @property
    def bits(self) -> int | None:
        """The surface's phase resolution."""
        return self.surface.bits

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def key(self) -> str:
        """Equal for equal instances with equal optima. What is the default adds nothing, so old keys hold."""
        problem: list[object] = [self.surface.describe()] if self.surface.describe() else []
        if self.objective.several_users:
            problem += [self.K, self.objective.name, vars(self.objective)]
        if isinstance(self.source, Channels):
            links = (
                link.numpy(force=True).tobytes() for link in (self.source.G, self.source.h_r, self.source.h)
            )
            return digest(self.M, self.Nt, self.bits, *links, *problem)
        return digest(
            self.M, self.Nt, self.bits, *self.source.identity(), self.seed, list(self.indices), *problem
        )

    @cached_property
    def draws(self) -> str:
        """Equal for points whose instances of one number come from the same random draw."""
        if isinstance(self.source, Channels) and not self.drawn:
            return digest(self.source.G.numpy(force=True).tobytes())[:8]
        return f"{self.M}x{self.Nt}/{self.seed}"

    def channels(self, device: str | torch.device = "cpu") -> Channels:
        """The instances themselves, in complex128."""
        problem: dict[str, Any] = {"objective": self.objective, "surface": self.surface}
        if isinstance(self.source, Channels):
            links = self.source.to(device, torch.complex128)
            return Channels(links.G, links.h_r, links.h, **problem)
        return self.source.instances(self.M, self.Nt, self.indices, self.seed, device, K=self.K, **problem)

    def select(self, start: int, stop: int) -> Point:
        """The instances at those positions."""
        source = self.source[start:stop].clone() if isinstance(self.source, Channels) else self.source
        return dataclasses.replace(self, source=source, indices=self.indices[start:stop])

    def shards(self, entries: int) -> Iterator[Point]:
        """Consecutive pieces with about that many entries of G, which keeps memory flat in the count."""
        size = min(SHARD_INSTANCES, max(1, entries // (self.M * self.Nt * self.K)))
        return (self.select(start, start + size) for start in range(0, len(self), size))

    def ideal(self) -> Point:
        """The same channels with continuous phases of unit modulus."""
        return dataclasses.replace(self, surface=Surface())


@dataclass(frozen=True)
class Suite:
    """`time_limit` is the seconds that proving may take per instance; past it the optimum is an interval."""

    name: str
    points: tuple[Point, ...]
    version: int = 1
    description: str = ""
    tol: float = 1e-5
    time_limit: float = 30.0

    @staticmethod
    def of(name: str, points: Iterable[Point], **settings: Any) -> Suite:
        """With the objective's own tolerance and time limit, unless `settings` has others."""
        points = tuple(points)
        usual = {"tol": points[0].objective.tol, "time_limit": points[0].objective.seconds} if points else {}
        return Suite(name, points, **usual | settings)

    def __post_init__(self) -> None:
        for point in self.points:
            check_tolerance(self.tol, point.M, point.Nt, point.surface)
        object.__setattr__(self, "tol", positive_number("tol", self.tol))
        object.__setattr__(self, "time_limit", positive_number("time_limit", self.time_limit, zero=True))
        if not self.points:
            raise InputError(f"the suite {self.name} has no points")
        if len({point.surface == Surface() for point in self.points}) > 1:
            raise InputError(
                "a suite's points must be all continuous or all discrete; a real surface counts as discrete"
            )
        if len({point.objective.name for point in self.points}) > 1:
            raise InputError("a suite's points must all have the same kind of objective")

    @property
    def slug(self) -> str:
        """The name, safe in a path."""
        return re.sub(r"\W+", "-", self.name).strip("-")[:60] or "suite"

    @property
    def objective(self) -> Objective:
        """That of the first point. The others differ from it in their numbers only."""
        return self.points[0].objective

    @property
    def ideal(self) -> bool:
        """Whether the phases are continuous, and of unit modulus."""
        return self.points[0].surface == Surface()

    @property
    def key(self) -> str:
        """Equal for suites whose results can share a directory."""
        return digest(self.tol, [(point.key, point.objective.rate_key) for point in self.points])
