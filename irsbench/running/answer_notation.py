"""Settling the notation of a file's answers."""

import math

import numpy as np

from irsbench.files.readings.notations import Notation, guess_notation, settled
from irsbench.problem.surfaces.related import unwired
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.running.answer_files import AnswerFile, Where
from irsbench.suites.definition import Suite
from irsbench.support.errors import InputError, unknown
from irsbench.support.terminal import say


def read_settings(file: AnswerFile, suite: Suite, where: Where) -> None:
    """Turn its `phases` into radians or coefficients, and say how they were read."""
    surfaces = [point.surface for point in suite.points]
    richest = max(surfaces, key=_state_count)
    given = [row for point in file.phases for row in point if row is not None]
    notation = _stated(where, richest) or file.notation
    if any(row.ndim > 2 for row in given):
        words = parts_of(surfaces[0]).elements.shaped_answers
        if notation and notation.unit != "coefficients":
            raise InputError(f"{file.name} holds {words}, and not {notation.in_words(richest)}")
    else:
        if notation is None:
            values = np.concatenate([np.empty(0), *(row.ravel() for row in given)])
            guess = guess_notation(file.name, values[np.isfinite(values)], richest)
            notation = settled(file.name, guess, "--notation={}")
        words = notation.in_words(richest)
        for rows, surface in zip(file.phases, surfaces, strict=True):
            own = notation
            if _state_count(surface) < _state_count(richest) < math.inf:  # as in a sweep of the bits
                own = notation._replace(labels=notation.labels[: int(_state_count(surface))])
            rows[:] = [None if row is None else own.read(file.name, row, surface) for row in rows]

    steps = max(map(len, given), default=1)
    iterates = f", with up to {steps} iterates each" if steps > 1 else ""
    say(f"{file.name} read as {words}, for {len(given)} of {sum(map(len, file.phases))} instances{iterates}")


def _stated(where: Where, surface: Surface) -> Notation | None:
    """`degrees` and `states` are short forms of two notations."""
    options = {"--degrees": where.degrees, "--states": where.states is not None, "--notation": where.notation}
    if len(named := [name for name, given in options.items() if given]) > 1:
        raise InputError(f"{named[0]} and {named[1]} cannot both apply")
    if where.degrees:
        return Notation("degrees")
    if where.states is None:
        return Notation.parse(where.notation) if where.notation else None
    if where.states not in (0, 1):
        raise unknown("number of the first state", where.states, ["0", "1"])
    if _state_count(surface) == math.inf:
        raise InputError("--states needs a discrete surface; add --bits or --surface")
    return Notation.counted(where.states, int(_state_count(surface)))


def _state_count(surface: Surface) -> float:
    states = unwired(surface).states
    return math.inf if states is None else len(states)
