"""The objective and the surface of each batch in a file that irsbench writes, so that reading it
needs no options.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irsbench.errors import InputError
from irsbench.files.storage import NumpyArray
from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.names import make_objective
from irsbench.problem.surfaces.surface import Surface

PROBLEMS_KEY = "irsbench_problems"


class Problem(NamedTuple):
    """What a batch of channels is to be solved for."""

    objective: Objective
    surface: Surface


def encode(problems: Sequence[Problem]) -> NumpyArray:
    """JSON as an array of bytes, which every format keeps as it is."""
    entries = [
        {
            "objective": objective.name,
            "parameters": vars(objective),
            "surface": surface.describe(),
            "bits": surface.bits,
        }
        for objective, surface in problems
    ]
    return np.frombuffer(json.dumps(entries).encode(), dtype=np.uint8)


def surface_arrays(surface: Surface) -> dict[str, NumpyArray]:
    """For other programs: the `states` of a discrete surface, and any parameters of its curve.

    None if it is ideal.
    """
    arrays = {name: np.array([value]) for name, value in surface.describe().items() if name != "states"}
    return arrays | ({} if surface.states is None or surface.ideal else {"states": surface.states.numpy()})


def decode(array: NumpyArray) -> list[Problem]:
    """What `encode` wrote."""
    try:
        return [
            Problem(
                make_objective(entry["objective"], entry["parameters"], {}),
                Surface.described(entry["surface"]).with_bits(entry["bits"]),
            )
            for entry in json.loads(array.astype(np.uint8).tobytes())
        ]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{PROBLEMS_KEY} is damaged: {error}") from None
