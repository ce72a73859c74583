"""The commands that make a leaderboard."""

import contextlib
import sys
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from irsbench.cli.inputs import given, suite_from
from irsbench.leaderboard.benchmark import compete
from irsbench.leaderboard.board import Leaderboard
from irsbench.leaderboard.merging import merge
from irsbench.leaderboard.report.choices import Choices
from irsbench.leaderboard.results_folder import default_folder
from irsbench.running.answer_files import Where
from irsbench.running.shards import RunOptions
from irsbench.running.submitted_files import score_files
from irsbench.running.trial import Scores
from irsbench.suites.definition import Suite
from irsbench.support.errors import InputError
from irsbench.support.workers import Workers


def run(options: Namespace) -> None:
    """`irsbench run`."""
    _compete(options, suite_from(options), {})


def score(options: Namespace) -> None:
    """`irsbench score`."""
    if not given(options, "suite", "channels", "M", "Nt", "K"):
        raise InputError("say what the phases answer: --suite NAME, or --channels FILE")
    names = options.name or [path.stem for path in options.files]
    if limits := list(given(options, "budget", "deadline")):
        raise InputError(f"--{limits[0]} needs times that are measured here, and a file of phases has none")
    if not len(set(names)) == len(names) == len(options.files):
        raise InputError("each file of phases needs a --name of its own")
    suite = suite_from(options)
    files = dict(zip(names, options.files, strict=True))
    where = Where(
        options.phases,
        options.beams,
        options.degrees,
        options.estimate,
        options.states,
        options.grid,
        options.notation,
    )
    _compete(options, suite, score_files(files, suite, where))


def report(options: Namespace) -> None:
    """`irsbench report`."""
    if len(options.directories) > 1 and not options.out:
        raise InputError("say where the merged report goes, with --out DIR")
    out = options.out or options.directories[0]
    with warnings.catch_warnings():
        if not options.out:  # this very command mends the report
            warnings.filterwarnings("ignore", ".* made with pandas 2")
        board = merge(*options.directories)
    shown = {
        "methods": options.methods,
        "x": options.x,
        "quantity": options.quantity,
        "columns": options.columns,
    }
    board.save(out, **_presentation(options), **shown)
    _show_ranking(options, sys.stdout, board)
    _show_rest(board, out, options)


def paper(options: Namespace) -> None:
    """`irsbench paper`."""
    from irsbench.paper.experiments import repeat_paper

    print(repeat_paper(options.out, options.count, options.time_limit))
    print(f"\nReport: {options.out / 'report.md'}")


def _compete(options: Namespace, suite: Suite, submitted: dict[str, list[Scores]]) -> None:
    if options.no_baselines and options.baselines == "stored":
        raise InputError("give --no-baselines or --baselines stored, and not both")
    out = options.out or default_folder(suite)
    workers = Workers(options.workers, options.scheduler, True)
    running = RunOptions(
        workers,
        options.device,
        options.method_timeout,
        options.in_process,
        options.fresh,
        options.budget,
        options.repeats,
        options.keep_answers,
        options.cost,
        options.deadline,
        options.target,
    )
    show = partial(_show_ranking, options, sys.stdout)
    baselines = False if options.no_baselines else options.baselines
    with contextlib.redirect_stdout(sys.stderr):  # what a method prints
        board = compete(
            suite, options.method, submitted, baselines, out, running, _presentation(options), show
        )
    _show_rest(board, out, options)
    if options.strict and (board.results[["status", "stopped"]] == "failed").any(axis=None):
        raise SystemExit(1)


def _presentation(options: Namespace) -> dict[str, Any]:
    return {"labels": dict(options.label or ()), "target": options.target, "at": dict(options.at or ())}


def _comparisons(board: Leaderboard, options: Namespace) -> list[str]:
    """In the gap, and in each cost that both methods have."""
    if not options.compare:
        return []
    first, second = options.compare
    labels = dict(options.label or ())
    means = board.results.groupby("method")[["flops", "latency"]].mean().reindex(options.compare)
    sentences = []
    for quantity in ("gap", *means.dropna(axis=1)):
        found = board.compare(first, second, quantity, target=options.target, **dict(options.at or ()))
        sentences.append(
            str(found._replace(first=labels.get(first, first), second=labels.get(second, second)))
        )
    return sentences


def _show_ranking(options: Namespace, stream: TextIO, board: Leaderboard) -> None:
    view = board._view(Choices(target=options.target, at=dict(options.at or ())))
    print(view.as_text(), file=stream, flush=True)


def _show_rest(board: Leaderboard, out: Path, options: Namespace) -> None:
    print(f"\nReport: {out / 'report.html'}")
    for sentence in _comparisons(board, options):
        print(f"\n{sentence}")
