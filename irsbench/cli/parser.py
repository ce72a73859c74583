"""The commands, with their own options and their examples."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from irsbench import __version__
from irsbench.cli.options import (
    add_board,
    add_channels,
    add_device,
    add_files,
    add_instances,
    add_presentation,
    add_problem,
)

RESUME = "Finished shards are saved; give the same command again to resume."
ABOUT = """\
How far is a method for an intelligent reflecting surface (IRS) from the global optimum?
Where no proof closes, the reference is the best known value, beside a proved bound."""
NOTATION = (
    "radians, degrees, coefficients or reactances; or the numbers that stand for the states, in the order of "
    "their phases, as in 0/1/2"
)


def build_parser() -> argparse.ArgumentParser:
    """Each command's `handler` names its module and function in this package."""
    parser = argparse.ArgumentParser(
        prog="irsbench",
        description=ABOUT,
        epilog=_examples("run", "run --suite users-quick --method my.py:solve", "run --help"),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"irsbench {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for add in (_run, _score, _export, _report, _solve, _fit, _trace, _check, _verify, _others):
        add(commands)
    return parser


def _command(commands: Any, name: str, handler: str, summary: str, more: str, *examples: str) -> Any:
    parser = commands.add_parser(
        name,
        help=summary,
        description=textwrap.fill(f"{summary} {more}", 78),
        epilog=_examples(*(f"{name} {example}".strip() for example in examples)),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(handler=handler, after_interrupt=RESUME if name in ("run", "score", "paper") else "")
    return parser


def _examples(*commands: str) -> str:
    return "\n  irsbench ".join(["examples:", *commands])


def _run(commands: Any) -> None:
    parser = _command(
        commands,
        "run",
        "boards:run",
        "Run Python methods, rank them beside the baselines, and write a report.",
        "For answers that another program has computed, use `score`.",
        "--suite standard --method my.py:solve",
        "--method my.py:solve --cost --target 1% --compare solve manifold-cg",
        "--scenario rician --M 16 64 --Nt 4 --count 50 --sweep power_dbm=0,10,20",
    )
    parser.usage = "irsbench run [--method METHOD] [--suite NAME] [options]"
    add_board(parser)


def _score(commands: Any) -> None:
    parser = _command(
        commands,
        "score",
        "boards:score",
        "Rank files of answers that were computed elsewhere, such as in MATLAB.",
        "Name the instances with the options that `export` had. For a Python function, use `run`.",
        "phases.mat --suite quick",
        "result.mat --channels channels.mat --phases theta --beams W --objective sum-rate",
    )
    parser.usage = "irsbench score FILE [FILE ...] (--suite NAME | --M N | --channels FILE) [options]"
    add = parser.add_argument_group("answers").add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="one file for each method")
    add("--phases", metavar="VARIABLE[:AXES]", help="where the phases are; T,R for a STAR surface")
    add(
        "--beams", metavar="VARIABLE", help="where the beamforming vectors are; or none, to get the best ones"
    )
    add("--estimate", metavar="VARIABLE", help="where your estimate of the cascaded channels is")
    add("--notation", help=NOTATION)
    add("--degrees", action="store_true", help="short for --notation degrees")
    add("--states", type=int, metavar="FIRST", help="short for a notation of state numbers from 0 or from 1")
    add("--grid", metavar="ORDER", help="rows or columns: how the channels number a grid's elements")
    add("--name", action="append", help="the method's name, once for each file (default: the file's)")
    add_board(parser)


def _export(commands: Any) -> None:
    parser = _command(
        commands,
        "export",
        "suites:export",
        "Write a suite's channels for MATLAB, Octave or NumPy.",
        "Answer them there, and then use `score`.",
        "--suite quick --out suite.mat",
    )
    parser.usage = "irsbench export [--suite NAME] [--out FILE] [options]"
    parser.add_argument("--out", type=Path, metavar="FILE", help="a .mat or .npz file (default SUITE.mat)")
    add_instances(parser)
    add_problem(parser)
    add_channels(parser)


def _report(commands: Any) -> None:
    parser = _command(
        commands,
        "report",
        "boards:report",
        "Draw a report again, merge runs of one suite, or compare two methods.",
        "It runs no method, and the saved results stay whole.",
        "results/mine --compare solve bcd",
        "results/mine --methods solve bcd --label solve=Proposed --x M --quantity value",
        "results/a results/b --out results/both",
    )
    parser.add_argument(
        "directories", nargs="+", type=Path, metavar="DIR", help="the results of `run` or `score`"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="for the report (default: the only DIR)")
    add = add_presentation(parser).add_argument
    add("--methods", nargs="+", metavar="NAME", help="show only these, in this order")
    add(
        "--x",
        metavar="NAME",
        help="draw only against this size or parameter; or flops, latency, time, iteration, probes or cdf",
    )
    add("--quantity", metavar="NAME", help="value, gap, flops, latency, time or one of the objective's own")
    add(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="those of table.tex: methods, optimum, bound, ideal or no-irs",
    )


def _solve(commands: Any) -> None:
    parser = _command(
        commands,
        "solve",
        "solve:solve",
        "Find the best phases for your own channels, and prove how good they are.",
        "An instance that is not certified gets a proved interval.",
        "channels.mat --out optimum.mat",
        "channels.mat --objective sum-rate --noise-dbm -90 --time-limit 60",
    )
    parser.usage = "irsbench solve FILE [FILE ...] [options]"
    parser.set_defaults(after_interrupt="The bounds shown are valid.")
    parser.add_argument(
        "channels", nargs="+", type=Path, metavar="FILE", help="the channels: .mat, .npz, HDF5, text and more"
    )
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="save the phases, the beams and the bounds: .mat, .npz or .json",
    )
    add("--json", action="store_true", help="print a list with the bounds and the phases of each instance")
    add("--proof", type=Path, metavar="FILE", help="write a proof of the bounds for `check`: .npz")
    group = parser.add_argument_group("search")
    add = group.add_argument
    add("--engine", default="auto", metavar="NAME", help="auto, arc, beam, lifted, conic or paper")
    add("--tol", type=float, help="the relative tolerance (default 1e-5 for the gain, and else 1e-3)")
    add("--time-limit", type=float, metavar="S", help="seconds for all the instances together")
    add("--memory-gb", type=float, default=2.0, metavar="GB", help="the working memory (default 2)")
    add_device(group)
    add_problem(parser).add_argument("--bits", type=int, help="restrict the phases to 2**BITS levels")
    add_files(parser)


def _fit(commands: Any) -> None:
    parser = _command(
        commands,
        "fit",
        "fit:fit",
        "Fit channels to a log of patterns and measured powers, and prove the model's optimum.",
        "It says how well the model predicts rows that it has not seen.",
        "log.csv",
        "log.csv --patterns 2:hex --power 3:dBm --bits 2",
    )
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="a text table with a row for each measurement")
    add("--patterns", metavar="COLUMNS", help="columns such as 2-9 or 1-4,6-9; or N:digits or N:hex")
    add("--power", metavar="COLUMN[:UNIT]", help="N:dBm, N:linear, N:amplitude, or N:loss in dB")
    add("--notation", help=NOTATION)
    add("--elements", type=int, metavar="M", help="their number, if the patterns lack leading zeros")
    add("--bits", type=int, help="state k is the phase 2 pi k / 2**BITS (default: as few as the log needs)")
    add("--surface", metavar="FILE", help="a table of the measured states, in the order of their numbers")
    add("--antennas", type=int, default=1, metavar="N", help="the antennas whose powers add up (default 1)")
    add("--out", type=Path, metavar="FILE", help="for the channels: .mat or .npz (default LOG-channels.mat)")


def _trace(commands: Any) -> None:
    parser = _command(
        commands,
        "trace",
        "trace:trace",
        "Trace the channels of a pool of users through a scene, with Sionna RT.",
        "It needs the [trace] extra. The pool is then a scenario, which needs no tracer.",
        "street.toml --out street.npz",
    )
    parser.add_argument(
        "layout", type=Path, metavar="SCENE.toml", help="the scene, and where everything stands"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="for the pool (default SCENE.npz), beside its map"
    )


def _check(commands: Any) -> None:
    parser = _command(
        commands,
        "check",
        "check:check",
        "Check a proof file that `solve --proof` wrote, without searching again.",
        "The exit status is 0 if it holds, 1 if it does not, and 2 if it is unreadable. "
        "For the references of a suite, use `verify`.",
        "proof.npz",
    )
    parser.add_argument("proof", metavar="PROOF.npz", help="the proof")


def _verify(commands: Any) -> None:
    parser = _command(
        commands,
        "verify",
        "suites:verify",
        "Solve a suite's instances again, and compare with its stored references.",
        "For a proof file, use `check`.",
        "--suite standard --point 5 --instance 0 1 2",
    )
    add = parser.add_argument
    add("--suite", required=True, metavar="NAME", help="a published suite, or a TOML file")
    add("--point", type=int, nargs="+", metavar="K", help="points, as numbered in results.csv (default: all)")
    add("--instance", type=int, nargs="+", metavar="I", help="instances, as numbered there (default: all)")
    add("--check", action="store_true", help="also pass each new proof through the checker")
    add_device(parser)


def _others(commands: Any) -> None:
    _command(
        commands, "list", "listing:list_names", "List the methods, suites, scenarios and other names.", "", ""
    )
    summary = "Compare a GPU's results with the CPU's."
    more = "It takes about a minute, and prints a report to send to us."
    add_device(_command(commands, "selftest", "selftest:selftest", summary, more, "--device cuda"))
    summary = "Repeat the two experiments of Yu, Xu and Schober (2020)."
    add = _command(commands, "paper", "boards:paper", summary, "", "--count 100").add_argument
    add(
        "--out",
        type=Path,
        default=Path("results/paper"),
        metavar="DIR",
        help="for the report (default results/paper)",
    )
    add("--count", type=int, default=1000, metavar="N", help="realisations for the rates (default 1000)")
    add(
        "--time-limit", type=float, default=3600.0, metavar="S", help="seconds for each search (default 3600)"
    )
