"""A surface whose elements take one of a list of measured states."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import torch

from irsbench.numerics.constants import SLACK
from irsbench.problem.elements.states import Listed
from irsbench.problem.part import built_in
from irsbench.problem.physics.base import Physics
from irsbench.problem.physics.cascade import Cascade
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.tensors import Array, as_tensor, require_finite
from irsbench.support.errors import InputError

MAX_STATES = 256


@built_in
class States(Surface):
    """What `Surface(states)` makes."""

    _without_bits = "a list of states"

    def __init__(self, states: Array) -> None:
        self._listed = _checked_states(states)

    @property
    def label(self) -> str:
        polar = [f"{abs(s):.2g}∠{math.degrees(math.atan2(s.imag, s.real)):.0f}°" for s in self._listed[:2]]
        more = [f"… ({len(self._listed)} states)"] if len(self._listed) > 2 else []
        return ", ".join(polar + more)

    def _physics(self) -> Physics:
        return Cascade(Listed(self.label, self._listed))

    def _description(self) -> dict[str, Any]:
        return {"states": [[s.real, s.imag] for s in self._listed]}

    @classmethod
    def _from_description(cls, parameters: Mapping[str, Any]) -> Surface:
        return cls([complex(*state) for state in parameters["states"]])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, States) and self._listed == other._listed

    def __hash__(self) -> int:
        return hash(self._listed)


def _checked_states(given: Array) -> tuple[complex, ...]:
    states = as_tensor("states", given).detach().cpu().to(torch.complex128).squeeze()
    require_finite("states", states)
    distinct = tuple(dict.fromkeys(complex(s.real + 0.0, s.imag + 0.0) for s in states.flatten().tolist()))
    if states.ndim > 1 or not 2 <= len(distinct) <= MAX_STATES:
        found = f"an array of shape {tuple(states.shape)}" if states.ndim > 1 else len(distinct)
        raise InputError(f"a surface needs a list of 2 to {MAX_STATES} different states, not {found}")
    if (amplitude := max(map(abs, distinct))) > 1 + SLACK:
        warnings.warn(
            f"a state has the amplitude {amplitude:.3g}, which is a gain; are its units right?", stacklevel=3
        )
    return distinct
