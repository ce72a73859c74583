"""Scoring a file of phases. What looks like a slip is pointed out, and never corrected."""

import math
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from irsbench.channels import Channels
from irsbench.errors import InputError
from irsbench.files.phases import PhaseFile
from irsbench.files.storage import NumpyArray
from irsbench.leaderboard.running import TRIAL_ENTRIES
from irsbench.leaderboard.suite import Point, Suite
from irsbench.leaderboard.trial import Scores, score

FAR_BETTER = 1.1  # in the geometric mean of the gains

Rows = list[NumpyArray | None]


def score_file(
    path: Path, suite: Suite, option: str | None, degrees: bool, users: int
) -> tuple[list[Scores], list[str]]:
    """The scores on each point, and warnings for the file's owner."""
    try:
        file = PhaseFile(path, option, users)
        rows = _rows_by_point(file, suite)
    except InputError as error:
        raise InputError(f"{path.name}: {error}".replace(f"{path.name}: {path.name}", path.name)) from None
    given = [row for point in rows for row in point if row is not None]
    values = np.concatenate(given) if given else np.empty(0)
    values = values[np.isfinite(values)]
    # MATLAB stores complex numbers with no imaginary part as real ones, and so the coefficients of one bit.
    coefficients = np.iscomplexobj(values) or bool(len(values) and np.isin(values, (-1, 1)).all())
    if coefficients and degrees:
        raise InputError(f"{path.name} holds complex coefficients, so --degrees does not apply")
    unit = "coefficients exp(j*theta)" if coefficients else "degrees" if degrees else "radians"
    total = sum(map(len, suite.points))
    print(f"{path.name}: {file.name} read as {unit}, for {len(given)} of {total} instances", file=sys.stderr)

    def scores(convert: Callable[[NumpyArray], NumpyArray]) -> list[Scores]:
        return [
            _score_point(point, answers, convert) for point, answers in zip(suite.points, rows, strict=True)
        ]

    scale = math.pi / 180 if degrees else 1.0
    actual = scores(lambda x: x.astype(complex) if coefficients else scale * x)
    warnings = []
    if _far_better(scores(lambda x: x.astype(complex).conj() if coefficients else -scale * x), actual):
        warnings.append(
            "the negated phases would score far better. Check for a conjugate: a phase acts as exp(+j*theta)"
        )
    if degrees and _far_better(scores(lambda x: x), actual):
        warnings.append("the values look like radians; leave out --degrees if they are")
    if unit == "radians" and 2 * math.pi + 0.01 < np.abs(values).max(initial=0) <= 720:
        if np.abs(values).max() > 45 or _far_better(scores(np.deg2rad), actual):
            warnings.append("the values look like degrees; add --degrees if they are")
    return actual, [f"{path.name}: {warning}. The phases were scored as given." for warning in warnings]


def _rows_by_point(file: PhaseFile, suite: Suite) -> list[Rows]:
    points, own = suite.points, isinstance(suite.points[0].source, Channels)
    if file.listed and len(points) > 1 and not own:
        return file.by_point([(len(point), point.M) for point in points])
    starts = np.cumsum([0, *map(len, points)])
    places = [
        point.indices if own else range(start, start + len(point))
        for point, start in zip(points, starts, strict=False)
    ]
    sizes = {place: point.M for point, some in zip(points, places, strict=True) for place in some}
    rows = file.in_order([sizes[place] for place in range(len(sizes))])
    return [[rows[place] for place in some] for some in places]


def _score_point(point: Point, rows: Rows, convert: Callable[[NumpyArray], NumpyArray]) -> Scores:
    answers = convert(
        np.stack([np.full(point.M, math.nan) if row is None else row for row in rows]).astype(
            np.result_type(float, *{r.dtype for r in rows if r is not None})
        )
    )
    parts, start = [], 0
    for shard in point.shards(TRIAL_ENTRIES):
        parts.append(score(answers[start : (start := start + len(shard))], shard.channels()))
    scores = Scores.join(parts)
    scores.reasons[[row is None for row in rows]] = "the file has no phases for this instance"
    return scores


def _far_better(other: list[Scores], actual: list[Scores]) -> bool:
    """Whether `other` is much higher, or (as beside a strong direct link) higher nearly always."""
    with np.errstate(all="ignore"):
        ratios = np.log(Scores.join(other).gains / Scores.join(actual).gains)
    ratios = ratios[np.isfinite(ratios)]
    if not len(ratios):
        return bool(
            np.isfinite(Scores.join(other).gains).sum() > np.isfinite(Scores.join(actual).gains).sum()
        )
    return bool(ratios.mean() > math.log(FAR_BETTER) or (len(ratios) >= 20 and (ratios > 0).mean() > 0.95))
