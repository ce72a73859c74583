"""What a proof holds of each engine's splits and leaves, as named arrays with a row for each."""

import math
from typing import TypeAlias

import torch
from torch import Tensor

from irsbench.exact.lifted.engine import LiftedEngine
from irsbench.exact.phase_arcs.ascent_engine import ArcEngine
from irsbench.exact.search.engine import Engine

Fields: TypeAlias = dict[str, Tensor]


def root_fields(engine: Engine, cells: Tensor) -> Fields:
    """What the first cells depend on."""
    return (
        {"anchor": cells[:, engine.size : 2 * engine.size].argmin(1)} if isinstance(engine, ArcEngine) else {}
    )


def leaf_fields(engine: Engine, instance: Tensor, cells: Tensor, notes: Tensor) -> Fields:
    """The multipliers of the cells' bounds. Boxes of beams have none."""
    if isinstance(engine, ArcEngine):
        return {"multipliers": notes[:, -3 * engine.size :].real.unflatten(1, (3, -1)).clone()}
    if isinstance(engine, LiftedEngine):
        table, (contacts, crossed, local) = engine.multipliers(instance, cells, notes)
        L, N = (torch.complex(*parts.unbind(-3)) for parts in (crossed, local))
        return {"conditions": table.clone(), "contacts": contacts, "L": L, "N": N}
    return {}


def cuts(engine: Engine, cells: Tensor, notes: Tensor, first_children: Tensor) -> Tensor:
    """(N, width) where each cell was split; NaN if it is its own only child. A box has only one way."""
    if isinstance(engine, ArcEngine):
        centre, half = first_children[:, : 2 * engine.size].chunk(2, dim=1)
        row = (half - cells[:, engine.size : 2 * engine.size]).argmin(1, keepdim=True)
        return torch.cat([row, (centre - half).gather(1, row) / math.tau], dim=1)
    return engine.next_cuts(notes) if isinstance(engine, LiftedEngine) else cells.new_empty(len(cells), 0)
