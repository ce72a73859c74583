"""What the search loop asks of an engine."""

from typing import NamedTuple, Protocol

from torch import Tensor


class Evaluation(NamedTuple):
    """An engine's findings about N cells."""

    upper: Tensor
    """(N,) no point of the cell has a larger score. Not finite if nothing was proved."""
    lower: Tensor
    """(N,) a score that the cell's `point` reaches."""
    notes: Tensor
    """(N, ...) whatever the engine wants back in `point` and `split`."""
    final: Tensor | None = None
    """(N,) bool: the cells that no split can help. Their bounds stand as they are."""


class Engine(Protocol):
    """Cells, a bound and a split. A cell is a row of float64 numbers that only its engine reads."""

    batch: int
    """How many cells to bound at a time: enough to be efficient, few enough to keep a time limit."""
    cell_bytes: int
    """The working memory for bounding one cell."""

    def roots(self) -> tuple[Tensor, Tensor]:
        """Instances (N,) and cells (N, width) that cover every instance, up to symmetry."""

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        """Bound the cells. An engine may stop once it is at or below `target`, or after `seconds`."""

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        """(N, n) feasible coefficients that the cells suggest."""

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        """Children that cover the cells: each one's parent (K,), and the children (K, width)."""
