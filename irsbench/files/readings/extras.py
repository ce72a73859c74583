"""The variables `extra_NAME` of a file, which become the channels' `extras`."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from irsbench.files.formats.variables import Variable
from irsbench.files.storage import NumpyArray
from irsbench.files.stored_problems import EXTRA, Stored
from irsbench.support.errors import InputError


def read_extras(
    variables: Mapping[str, Variable], counts: Sequence[int], stated: Sequence[Stored], matlab: bool
) -> list[dict[str, NumpyArray]]:
    """For each batch of so many instances, its (n, ...) extras by name."""
    if stated:
        return [
            {
                name: _exported(variables, name, k, (count, *shape), matlab)
                for name, shape in problem.extras.items()
            }
            for k, (count, problem) in enumerate(zip(counts, stated, strict=False))
        ] + [{}] * (len(counts) - len(stated))
    whole = {
        name.removeprefix(EXTRA): _samples_first(name, variable, sum(counts), matlab)
        for name, variable in variables.items()
        if name.startswith(EXTRA) and not variable.part_of
    }
    ends = np.cumsum(counts)
    return [
        {name: array[end - count : end] for name, array in whole.items()}
        for count, end in zip(counts, ends, strict=True)
    ]


def _exported(
    variables: Mapping[str, Variable], name: str, point: int, shape: tuple[int, ...], matlab: bool
) -> NumpyArray:
    key = f"{EXTRA}{name}_{point + matlab}"
    if key not in variables or math.prod(variables[key].shapes[0]) != math.prod(shape):
        raise InputError(
            f"{key} is missing, or does not have the {math.prod(shape)} numbers that were exported"
        )
    array = variables[key].arrays(key)[0]
    return np.moveaxis(array.reshape(*shape[1:], shape[0]), -1, 0) if matlab else array.reshape(shape)


def _samples_first(name: str, variable: Variable, count: int, matlab: bool) -> NumpyArray:
    """If both ends fit, the instances are on the last axis of a MAT file, and else on the first."""
    arrays = variable.arrays(name)
    if len(arrays) > 1:
        raise InputError(f"{name} must be one array, and not {variable.describe()}")
    array = arrays[0].squeeze()
    if count == 1:
        return array[None]
    for axis in (-1, 0) if matlab else (0, -1):
        if array.ndim and array.shape[axis] == count:
            return np.moveaxis(array, axis, 0)
    raise InputError(
        f"{name} is {variable.describe()}, and its first or last axis must have the {count} instances"
    )
