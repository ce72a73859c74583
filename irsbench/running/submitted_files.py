"""Scoring a file of phases. What looks like a slip is pointed out, and never corrected."""

import itertools
import math
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from irsbench.errors import InputError
from irsbench.files.readings.phase_files import PhaseFile, Rows
from irsbench.files.storage import NumpyArray
from irsbench.problem.channels import Channels
from irsbench.running.shards import TRIAL_ENTRIES
from irsbench.running.trial import Scores, score
from irsbench.suites.definition import Suite

FAR_BETTER = 1.1  # in the geometric mean of the gains

Conversion: TypeAlias = Callable[[NumpyArray], NumpyArray]
UNITS: dict[str, Conversion] = {
    "radians": np.real,
    "degrees": np.deg2rad,
    "coefficients exp(j*theta)": lambda values: values.astype(complex),
}


def score_file(
    path: Path, suite: Suite, option: str | None, degrees: bool, users: int
) -> tuple[list[Scores], list[str]]:
    """The scores on each point, and warnings for the file's owner."""
    file = PhaseFile(path, option, users)
    rows = _rows_by_point(file, suite)
    given = [row for point in rows for row in point if row is not None]
    values = np.concatenate([np.empty(0), *given])
    values = values[np.isfinite(values)]
    unit = "degrees" if degrees else "radians"
    # MATLAB stores complex numbers with no imaginary part as real ones, and so the coefficients of one bit.
    if np.iscomplexobj(values) or (len(values) and np.isin(values, (-1, 1)).all()):
        if degrees:
            raise InputError(f"{path.name} holds complex coefficients, so --degrees does not apply")
        unit = "coefficients exp(j*theta)"
    print(f"{file.name} read as {unit}, for {len(given)} of {sum(map(len, rows))} instances", file=sys.stderr)
    scores = partial(_score, suite, rows)
    actual, slips = scores(UNITS[unit]), []
    if _far_better(scores(lambda x: _negated(UNITS[unit](x))), actual):
        slips.append("the negated phases would score far better; a phase acts as exp(+j*theta)")
    if unit == "degrees" and _far_better(scores(UNITS["radians"]), actual):
        slips.append("the values look like radians; leave out --degrees if they are")
    largest = np.abs(values).max(initial=0)
    beyond_a_turn = unit == "radians" and 7 < largest <= 720
    if beyond_a_turn and (largest >= 45 or _far_better(scores(UNITS["degrees"]), actual)):
        slips.append("the values look like degrees; add --degrees if they are")
    return actual, [f"{path.name}: {slip}. They were scored as given." for slip in slips]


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


def _score(suite: Suite, rows: list[Rows], convert: Conversion) -> list[Scores]:
    scores = []
    for point, some in zip(suite.points, rows, strict=True):
        answers = (np.full(point.M, math.nan) if row is None else row for row in some)
        parts = [
            score(convert(np.stack(list(itertools.islice(answers, len(shard)))) + 0.0), shard.channels())
            for shard in point.shards(TRIAL_ENTRIES)
        ]
        scores.append(Scores.join(parts))
        scores[-1].reasons[[row is None for row in some]] = "the file has no phases for this instance"
    return scores


def _negated(answers: NumpyArray) -> NumpyArray:
    return answers.conj() if np.iscomplexobj(answers) else -answers


def _far_better(other: list[Scores], actual: list[Scores]) -> bool:
    """Whether `other` is much higher, or (as beside a strong direct link) higher nearly always."""
    with np.errstate(all="ignore"):
        ratios = np.log(Scores.join(other).values / Scores.join(actual).values)
    ratios = ratios[np.isfinite(ratios)]
    if not len(ratios):
        return False
    return bool(ratios.mean() > math.log(FAR_BETTER) or (len(ratios) >= 20 and (ratios > 0).mean() > 0.95))
