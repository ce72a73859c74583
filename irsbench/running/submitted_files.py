"""Scoring a file of phases, through the same reader as a method's answer."""

import itertools
import math
import warnings
from pathlib import Path

import numpy as np

from irsbench.errors import InputError
from irsbench.files.readings.phase_files import PhaseFile, Rows
from irsbench.methods import slips
from irsbench.methods.answers import arrange
from irsbench.problem.channels import Channels
from irsbench.running.shards import TRIAL_ENTRIES
from irsbench.running.trial import Scores, score
from irsbench.suites.definition import Point, Suite
from irsbench.terminal import say


def score_file(path: Path, suite: Suite, option: str | None, degrees: bool, users: int) -> list[Scores]:
    """The scores on each point."""
    file = PhaseFile(path, option, users)
    rows = _rows_by_point(file, suite)
    given = [row for point in rows for row in point if row is not None]
    values = np.concatenate([np.empty(0), *given])
    values = values[np.isfinite(values)]
    unit = "degrees" if degrees else "radians"
    if np.iscomplexobj(values) or (len(values) and np.isin(values, (-1, 1)).all()):
        if degrees:
            raise InputError(f"{path.name} holds complex coefficients, so --degrees does not apply")
        unit = "coefficients exp(j*theta)"
    say(f"{file.name} read as {unit}, for {len(given)} of {sum(map(len, rows))} instances")
    if unit == "radians" and 45 <= np.abs(values).max(initial=0) <= 720:
        warnings.warn(f"{path.name}: the values look like degrees; add --degrees if they are", stacklevel=2)
    factor = math.tau / 360 if degrees else 1.0
    return [_score(point, some, factor) for point, some in zip(suite.points, rows, strict=True)]


def _rows_by_point(file: PhaseFile, suite: Suite) -> list[Rows]:
    """A suite's points are answered entry by entry, and the user's own channels in their file's order."""
    points, own = suite.points, isinstance(suite.points[0].source, Channels)
    if file.listed and len(points) > 1 and not own:
        return file.by_point([(len(point), point.M) for point in points])
    counter = itertools.count()
    places = [point.indices if own else [next(counter) for _ in point.indices] for point in points]
    sizes = {place: point.M for point, some in zip(points, places, strict=True) for place in some}
    rows = file.in_order([sizes[place] for place in range(len(sizes))])
    return [[rows[place] for place in some] for some in places]


def _score(point: Point, rows: Rows, factor: float) -> Scores:
    length = max((len(row) for row in rows if row is not None), default=point.M)
    answers, parts = (np.full(length, math.nan) if row is None else row for row in rows), list[Scores]()
    for shard in point.shards(TRIAL_ENTRIES):
        channels, answer = shard.channels(), np.stack(list(itertools.islice(answers, len(shard))))
        parts.append(
            score(arrange(factor * answer, channels), channels, slips_for=0 if parts else slips.TRIED)
        )
    scores = Scores.join(parts)
    scores.reasons[[row is None for row in rows]] = "the file has no phases for this instance"
    return scores
