"""The commands that make a leaderboard."""

import contextlib
import sys
import warnings
from argparse import Namespace
from pathlib import Path

from irsbench.cli.inputs import given, suite_from
from irsbench.leaderboard.benchmark import compete
from irsbench.leaderboard.board import Leaderboard
from irsbench.leaderboard.merging import merge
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
    if options.budget is not None:
        raise InputError("--budget needs times that are measured here, and a file of phases has none")
    if not len(set(names)) == len(names) == len(options.files):
        raise InputError("each file of phases needs a --name of its own")
    suite = suite_from(options)
    files = dict(zip(names, options.files, strict=True))
    where = Where(
        options.phases, options.beams, options.degrees, options.estimate, options.states, options.grid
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
    comparison = options.compare and board.compare(*options.compare)
    labels = dict(options.label or ())
    board.save(
        out,
        methods=options.methods,
        labels=labels,
        x=options.x,
        quantity=options.quantity,
        columns=options.columns,
    )
    _show(board, out)
    if comparison:
        print(f"\n{comparison}")


def paper(options: Namespace) -> None:
    """`irsbench paper`."""
    from irsbench.paper.experiments import repeat_paper

    print(repeat_paper(options.out, options.count, options.time_limit))
    print(f"\nReport: {options.out / 'report.md'}")


def _compete(options: Namespace, suite: Suite, submitted: dict[str, list[Scores]]) -> None:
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
    )
    with contextlib.redirect_stdout(sys.stderr):  # what a method prints
        board = compete(suite, options.method, submitted, not options.no_baselines, out, running)
    _show(board, out)
    if options.strict and (board.results[["status", "stopped"]] == "failed").any(axis=None):
        raise SystemExit(1)


def _show(board: Leaderboard, out: Path) -> None:
    print(f"{board}\n\nReport: {out / 'report.html'}")
