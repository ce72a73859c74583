"""A suite is a list of points, and a point is some instances of one size."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch

from irsbench.errors import InputError, positive_number
from irsbench.exact.numerics.rounding import check_tolerance
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.base import Objective
from irsbench.problem.surfaces import Surface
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

    @property
    def bits(self) -> int | None:
        """The surface's phase resolution."""
        return self.surface.bits

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def key(self) -> str:
        """Equal for equal instances."""
        if isinstance(self.source, Channels):
            links = (self.source.G, self.source.h_r, self.source.h)
            return digest(self.M, self.Nt, self.bits, *(link.numpy(force=True).tobytes() for link in links))
        parameters = {name: float(value) for name, value in vars(self.source).items()}
        del parameters["power_dbm"], parameters["noise_dbm"]
        identity = type(self.source).__name__, parameters, self.seed, list(self.indices)
        return digest(self.M, self.Nt, self.bits, *identity)

    def channels(self, device: str | torch.device = "cpu") -> Channels:
        """The instances themselves, in complex128."""
        if isinstance(self.source, Channels):
            links = self.source.to(device, torch.complex128)
        else:
            links = self.source.instances(self.M, self.Nt, self.indices, self.seed, device)
        return Channels(links.G, links.h_r, links.h, objective=self.objective, surface=self.surface)

    def select(self, start: int, stop: int) -> Point:
        """The instances at those positions."""
        source = self.source[start:stop].clone() if isinstance(self.source, Channels) else self.source
        return dataclasses.replace(self, source=source, indices=self.indices[start:stop])

    def shards(self, entries: int) -> Iterator[Point]:
        """Consecutive pieces with about that many entries of G, which keeps memory flat in the count."""
        size = min(SHARD_INSTANCES, max(1, entries // (self.M * self.Nt)))
        return (self.select(start, start + size) for start in range(0, len(self), size))

    def continuous(self) -> Point:
        """The same channels with continuous phases."""
        return dataclasses.replace(self, surface=self.surface.with_bits(None))


@dataclass(frozen=True)
class Suite:
    """`time_limit` is the seconds that proving may take per instance; past it the optimum is an interval."""

    name: str
    points: tuple[Point, ...]
    version: int = 1
    description: str = ""
    tol: float = 1e-5
    time_limit: float = 30.0

    def __post_init__(self) -> None:
        for point in self.points:
            check_tolerance(self.tol, point.M, point.Nt, point.bits)
        object.__setattr__(self, "tol", positive_number("tol", self.tol))
        object.__setattr__(self, "time_limit", positive_number("time_limit", self.time_limit, zero=True))
        if not self.points:
            raise InputError(f"the suite {self.name} has no points")
        if len({point.bits is None for point in self.points}) > 1:
            raise InputError("a suite's points must be all continuous or all discrete")

    @property
    def slug(self) -> str:
        """The name, safe in a path."""
        return re.sub(r"\W+", "-", self.name).strip("-")[:60] or "suite"

    @property
    def discrete(self) -> bool:
        """Whether the phases are on a grid."""
        return self.points[0].bits is not None

    @property
    def key(self) -> str:
        """Equal for suites whose results can share a directory."""
        return digest(self.tol, [(point.key, point.objective.rate_key) for point in self.points])
