"""Every method's coefficients and beams, so that a user can compute something else from them later."""

from collections.abc import Mapping

import numpy as np

from irsbench.files.storage import NumpyArray
from irsbench.running.trial import Scores
from irsbench.suites.definition import Suite
from irsbench.support.errors import InputError, unknown

ANSWERS = "answers.npz"
PARTS = ("coefficients", "beams")


def collect_answers(suite: Suite, scores: Mapping[str, list[Scores]]) -> dict[str, NumpyArray]:
    """`methods`, their names; and `coefficients_METHOD_POINT_REPEAT` and `beams_…`, all counted from 0."""
    arrays = {"methods": np.array(list(scores))}
    for method, runs in enumerate(scores.values()):
        for place, own in enumerate(runs):
            repeat, number = divmod(place, len(suite.points))
            point = suite.points[number]
            key = f"{method}_{number}_{repeat}"
            arrays[f"coefficients_{key}"] = own.coefficients.reshape(
                len(point), *point.surface.shape(point.M)
            )
            arrays[f"beams_{key}"] = own.beams.reshape(len(point), point.Nt, point.beam_count)
    return arrays


def answer_of(arrays: Mapping[str, NumpyArray], method: str, point: int, repeat: int) -> list[NumpyArray]:
    """The coefficients and the beams, from what `collect_answers` made."""
    if not arrays:
        raise InputError("this board has no answers; run it with keep_answers=True or --keep-answers")
    names = arrays["methods"].tolist()
    if method not in names:
        raise unknown("method on this board", method, names)
    key = f"{names.index(method)}_{point}_{repeat}"
    if f"beams_{key}" not in arrays:
        raise InputError(f"{method} has no point {point} with a repeat {repeat}; both are counted from 0")
    return [arrays[f"{part}_{key}"] for part in PARTS]
