"""Scoring a file of phases, through the same reader as a method's answer."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from irsbench.files.readings.phase_files import Rows
from irsbench.files.storage import NumpyArray
from irsbench.methods.answers import arrange, arrange_estimate, estimate_error_db
from irsbench.methods.wrappers import outcome_of_estimate
from irsbench.problem.channels import Channels
from irsbench.running.answer_files import AnswerFile, Where
from irsbench.running.answer_notation import read_settings
from irsbench.running.calls import GROWTH
from irsbench.running.participants import check_name
from irsbench.running.shards import TRIAL_ENTRIES, slip_search
from irsbench.running.trial import NO_SEARCH, Scores, Trial
from irsbench.suites.definition import Suite
from irsbench.support.errors import InputError


class Stated(NamedTuple):
    """The costs that a file gives for its answers."""

    seconds: Rows | None
    flops: Rows | None


def score_files(files: Any, suite: Suite, where: Where) -> dict[str, list[Scores]]:
    """The scores of one file, of a list of them, or of {name: file}."""
    suite.require_channels("a file of answers")
    if not isinstance(files, Mapping):
        paths = [Path(path) for path in ([files] if isinstance(files, str | os.PathLike) else files)]
        files = {path.stem: path for path in paths}
        if len(files) < len(paths):
            raise InputError("each file of phases needs a --name of its own")
    return {check_name(name): _score_file(Path(path), suite, where) for name, path in files.items()}


def _score_file(path: Path, suite: Suite, where: Where) -> list[Scores]:
    file = AnswerFile(path, suite, where)
    if file.has_phases:
        read_settings(file, suite, where)
    points = []
    for number, point in enumerate(suite.points):
        parts = []
        start = 0
        for shard in point.shards(TRIAL_ENTRIES):
            place = slice(start, start + len(shard))
            phases, beams, seconds, flops, estimates = (
                rows[number][place] if rows else None
                for rows in (file.phases, file.beams, file.seconds, file.flops, file.estimates)
            )
            stated = Stated(seconds, flops)
            trial = Trial(shard, "cpu", slip_search(suite, start), keep=True, keep_beams=True)
            if not file.has_phases:
                parts.append(_score_estimates(trial, estimates or [], stated))
            else:
                parts.append(_score(trial, phases or [], beams, stated, estimates))
            start += len(shard)
        points.append(Scores.join(parts))
    return points


def _score_estimates(trial: Trial, estimates: Rows, stated: Stated) -> Scores:
    """As `from_estimator` ranks a function."""
    instances = trial.instances()
    outcome = outcome_of_estimate(_last_estimates(estimates, instances.truth), instances.shown)
    scores = trial._replace(slip_search=NO_SEARCH).score(arrange(outcome, instances.truth), instances)
    scores.reasons[[row is None for row in estimates]] = "the file has no estimate for this instance"
    _add_costs(scores, stated, np.ones(len(estimates), dtype=int))
    return scores


def _last_estimates(estimates: Rows, truth: Channels) -> Tensor:
    last = np.array([1 if row is None else len(row) for row in estimates])
    return arrange_estimate(_at(estimates, last, (truth.K, truth.M + 1, truth.Nt)), truth)


def _add_costs(scores: Scores, stated: Stated, steps: NumpyArray) -> None:
    if stated.seconds is not None:
        scores.seconds[:] = _at(stated.seconds, steps, ())
        scores.elsewhere[:] = True
    if stated.flops is not None:
        scores.flops[:] = _at(stated.flops, steps, ())


def _score(trial: Trial, phases: Rows, beams: Rows | None, stated: Stated, estimates: Rows | None) -> Scores:
    """An instance's last iterate is its answer. Iterates of NaN at the end only fill the array up."""
    instances = trial.instances()
    shard = trial.shard
    lengths = np.array([1 if row is None else _length(row) for row in phases])

    def scored(steps: NumpyArray, own_beams: Rows | None, how: Trial) -> Scores:
        answer: Any = _at(phases, steps, (shard.M,))
        if own_beams is not None:
            answer = answer, _at(own_beams, steps, (shard.Nt, shard.beam_count))
        return how.score(arrange(answer, instances.truth), instances)

    scores = scored(lengths, beams, trial)
    scores.reasons[[row is None for row in phases]] = "the file has no phases for this instance"
    _add_costs(scores, stated, lengths)
    if estimates is not None:
        scores.nmse_db[:] = estimate_error_db(_last_estimates(estimates, instances.truth), instances.truth)
    if lengths.max() == 1:
        return scores
    traces = []
    number = 1
    while number < lengths.max():
        values = scored(np.minimum(number, lengths), _if_stepwise(beams), Trial(shard, "cpu")).values
        steps = np.full(len(shard), number)
        seconds, flops = (_at(_if_stepwise(rows) or [None] * len(shard), steps, ()) for rows in stated)
        step = np.stack([steps, seconds, values, scores.probes, flops], axis=1)
        traces.append(np.where((number < lengths)[:, None], step, math.nan))
        number = max(number + 1, math.ceil(GROWTH * number))
    traces.append(np.stack([lengths, scores.seconds, scores.values, scores.probes, scores.flops], axis=1))
    return scores._replace(traces=np.stack(traces, axis=1))


def _length(iterates: NumpyArray) -> int:
    filled = np.flatnonzero(~np.isnan(iterates.reshape(len(iterates), -1)).all(1))
    return int(filled[-1]) + 1 if len(filled) else 1


def _if_stepwise(rows: Rows | None) -> Rows | None:
    """Beams or times that are given once belong to the last iterate alone."""
    return rows if rows and any(row is not None and len(row) > 1 for row in rows) else None


def _at(rows: Rows, steps: NumpyArray, shape: tuple[int, ...]) -> NumpyArray:
    """Each instance's iterate of that number, counted from 1, or else its last; NaN where it has none."""
    shapes = {row.shape[1:] for row in rows if row is not None}
    if len(shapes) > 1:
        raise InputError(f"the answers for one point must all have one form, not the shapes {sorted(shapes)}")
    blank = np.full(next(iter(shapes), shape), math.nan)
    return np.stack(
        [
            blank if row is None else row[min(step, len(row)) - 1]
            for row, step in zip(rows, steps, strict=True)
        ]
    )
