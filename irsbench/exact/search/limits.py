"""When a search must stop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Limits:
    """When a search must stop, and the memory it may use."""

    deadline: float = math.inf
    nodes: float = math.inf
    memory_bytes: float = 1e9
    interrupted: Callable[[], bool] = lambda: False

    @property
    def endless(self) -> bool:
        """Whether neither the time nor the nodes are limited."""
        return min(self.deadline, self.nodes) == math.inf

    def seconds_left(self) -> float:
        """Zero or less once the search must stop."""
        return 0.0 if self.interrupted() else self.deadline - time.monotonic()

    def share(self, part: float) -> "Limits":
        """The same, with that part of the time that is left."""
        return replace(self, deadline=time.monotonic() + part * self.seconds_left())

    def without_tree(self) -> "Limits":
        """The same, for a bound that is to come from the root alone."""
        return replace(self, nodes=0)

    def reached(self) -> bool:
        """Whether the time is over."""
        return self.seconds_left() <= 0
