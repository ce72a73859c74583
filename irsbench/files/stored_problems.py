"""The objective and the surface of each batch in a file that irsbench writes, so that reading it
needs no options.
"""

import json
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from irsbench.files.storage import NumpyArray
from irsbench.problem.objectives.names import OBJECTIVES
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.part import is_built_in, make
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.support.errors import InputError

PROBLEMS_KEY = "irsbench_problems"
EXTRA = "extra_"  # begins the name of a variable that holds one of the channels' extras


class Problem(NamedTuple):
    """What a batch of channels is to be solved for."""

    objective: Objective
    surface: Surface


class Stored(NamedTuple):
    """A problem as a file states it. A user's class is None, since a file of data never runs code."""

    objective: Objective | None
    surface: Surface | None
    several_users: bool
    estimates: bool = False
    """Whether the file's channels are only what a method may see."""
    extras: Mapping[str, list[int]] = MappingProxyType({})
    """The shape of one instance's entry in each, since MATLAB drops axes of size 1."""


def encode(
    problems: Sequence[Problem], estimates: bool = False, extras: Sequence[Mapping[str, Any]] = ()
) -> NumpyArray:
    """JSON as an array of bytes, which every format keeps as it is."""
    entries: list[dict[str, Any]] = [
        {
            "objective": objective.name,
            "parameters": objective.parameters(),
            "own_class": not is_built_in(type(objective)),
            "several_users": objective.several_users,
            "estimates": estimates,
            "surface": surface.describe(),
            "bits": surface.bits,
        }
        for objective, surface in problems
    ]
    for entry, arrays in zip(entries, extras, strict=False):
        entry["extras"] = {name: list(array.shape[1:]) for name, array in arrays.items()}
    return np.frombuffer(json.dumps(entries, default=str).encode(), dtype=np.uint8)


def surface_arrays(surface: Surface, M: int) -> dict[str, NumpyArray]:
    """For other programs: its numbers, its states unless they are ideal, and what its physics needs."""
    elements, physics = parts_of(surface)
    arrays = {}
    for name, value in surface.parameters().items():
        if isinstance(value, int | float):
            arrays[name] = np.array([value], dtype=float)
    if elements.states is not None and not physics.ideal:
        arrays["states"] = elements.states.numpy()
    return arrays | {name: array.numpy() for name, array in physics.arrays(M).items()}


def decode(array: NumpyArray) -> list[Stored]:
    """What `encode` wrote."""
    try:
        return [_stored(entry) for entry in json.loads(array.astype(np.uint8).tobytes())]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{PROBLEMS_KEY} is damaged: {error}") from None


def _stored(entry: dict[str, Any]) -> Stored:
    surface = (
        None if "class" in entry["surface"] else Surface.described(entry["surface"]).with_bits(entry["bits"])
    )
    extras = {name: list(map(int, shape)) for name, shape in entry.get("extras", {}).items()}
    if entry.get("own_class"):
        return Stored(None, surface, bool(entry["several_users"]), bool(entry["estimates"]), extras)
    objective = make(OBJECTIVES[entry["objective"]], entry["parameters"], {})
    return Stored(objective, surface, objective.several_users, bool(entry.get("estimates")), extras)
