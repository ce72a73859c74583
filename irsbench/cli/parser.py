"""The commands and their options."""

import argparse
from pathlib import Path
from typing import Any

from irsbench import __version__

RESUME = "Finished shards are saved; give the same command again to resume."


def build_parser() -> argparse.ArgumentParser:
    """Each command's `handler` names its module and function in this package."""
    parser = argparse.ArgumentParser(
        prog="irsbench", description="How far is an IRS phase heuristic from the proved global optimum?"
    )
    parser.add_argument("--version", action="version", version=f"irsbench {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, handler: str, summary: str, after_interrupt: str = "") -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(handler=handler, after_interrupt=after_interrupt)
        return added

    run = command("run", "boards:run", "Score methods against proved optima, and write a report.", RESUME)
    _leaderboard_options(run)

    solve = command(
        "solve", "solve:solve", "Prove the optima of your own channels.", "The bounds shown are valid."
    )
    solve.add_argument("channels", nargs="+", type=Path, metavar="FILE")
    solve.add_argument("--engine", default="auto", help="auto, arc, beam, lifted, conic or paper")
    solve.add_argument("--tol", type=float, help="relative tolerance (default 1e-5; 1e-3 for several users)")
    solve.add_argument("--time-limit", type=float, metavar="S", help="seconds for all instances together")
    solve.add_argument("--bits", type=int, help="restrict the phases to 2**BITS levels")
    solve.add_argument(
        "--memory-gb", type=float, default=2.0, metavar="GB", help="working memory (default 2)"
    )
    solve.add_argument(
        "--json", action="store_true", help="print a list with the bounds and phases of each instance"
    )
    solve.add_argument(
        "--out", type=Path, metavar="FILE", help="save phases, beamformers and bounds: .mat, .npz or .json"
    )
    solve.add_argument("--proof", type=Path, metavar="FILE", help="write a proof of the bounds: .npz")
    _device_option(solve)
    _problem_options(solve)
    _file_options(solve)

    check = command(
        "check", "check:check", "Check a proof. Exits 0 if it holds, 1 if not, and 2 if it is unreadable."
    )
    check.add_argument("proof", metavar="PROOF.npz")

    export = command("export", "suites:export", "Write a suite's channels for MATLAB, Octave or NumPy.")
    export.add_argument("--out", type=Path, metavar="FILE", help=".mat or .npz (default SUITE.mat)")
    _suite_options(export)
    _problem_options(export)

    score = command("score", "boards:score", "Put files of phases on the leaderboard.", RESUME)
    score.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="one file of phases for each method"
    )
    score.add_argument(
        "--phases", metavar="VARIABLE[:AXES]", help="where the phases are, if that is not clear"
    )
    score.add_argument("--degrees", action="store_true", help="the phases are in degrees, not radians")
    score.add_argument(
        "--name", action="append", help="the method's name, once for each file (default: the file's)"
    )
    _leaderboard_options(score)

    report = command(
        "report", "boards:report", "Redraw a report, merge runs of one suite, or compare two methods."
    )
    report.add_argument("directories", nargs="+", type=Path, metavar="DIR")
    report.add_argument("--out", type=Path, metavar="DIR", help="for the report (default: the only DIR)")
    report.add_argument("--compare", nargs=2, metavar=("X", "Y"), help="the paired difference of two methods")

    command("list", "suites:list_names", "List the methods, suites, scenarios and engines.")

    verify = command("verify", "suites:verify", "Prove stored optima again from scratch.")
    verify.add_argument("--suite", required=True, metavar="NAME", help="a published suite, or a TOML file")
    verify.add_argument(
        "--point", type=int, nargs="+", metavar="K", help="as numbered in results.csv (default: all)"
    )
    verify.add_argument("--instance", type=int, nargs="+", metavar="I", help="likewise (default: all)")
    verify.add_argument("--check", action="store_true", help="also pass each fresh proof through the checker")
    _device_option(verify)

    _device_option(command("selftest", "selftest:selftest", "Compare a GPU's results with the CPU's."))

    paper = command(
        "paper", "boards:paper", "Repeat the two experiments of Yu, Xu and Schober (2020).", RESUME
    )
    paper.add_argument("--out", type=Path, default=Path("results/paper"), metavar="DIR")
    paper.add_argument("--count", type=int, default=1000, help="realisations for the rates (default 1000)")
    paper.add_argument(
        "--time-limit", type=float, default=3600.0, metavar="S", help="for each search (default 3600)"
    )
    return parser


def _integers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _sweep(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    if not (name and values):
        raise argparse.ArgumentTypeError(f"write {text!r} as PARAMETER=V1,V2,..., as in power_dbm=0,10,20")
    return name.strip().replace("-", "_"), [int(x) if x.is_integer() else x for x in _numbers(values)]


def _device_option(parser: Any) -> None:
    parser.add_argument("--device", default="auto", help="auto, cpu or cuda")


def _suite_options(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group(
        "instances", "A suite (quick by default), or --M and --Nt. Options change a suite."
    )
    group.add_argument("--suite", metavar="NAME", help="a published suite, or a TOML file")
    for name, meaning in (
        ("M", "numbers of elements"),
        ("Nt", "numbers of antennas"),
        ("bits", "phase resolutions"),
    ):
        group.add_argument(f"--{name}", type=_integers, nargs="+", action="extend", metavar="N", help=meaning)
    group.add_argument("--count", type=int, metavar="N", help="instances at each size")
    group.add_argument(
        "--scenario",
        nargs="+",
        action="extend",
        metavar="NAME",
        help='a name, "geometric(user_x=40)", or FILE.py:FUNCTION',
    )
    group.add_argument("--seed", type=int)
    group.add_argument(
        "--csi",
        nargs="+",
        action="extend",
        metavar="KNOWLEDGE",
        help='what the methods see: perfect, "noisy(nmse_db=-10)" or "pilots(length=30)". '
        "With beams=true, phases alone get beams from the true effective channel",
    )
    group.add_argument(
        "--sweep",
        type=_sweep,
        action="append",
        metavar="PARAMETER=V1,V2,...",
        help="of the scenario, the objective, the surface or the knowledge, as in power_dbm=0,10,20",
    )
    return group


def _problem_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "problem", "One user's gain by default; with --K, the sum rate; with --Nr, the capacity."
    )
    group.add_argument(
        "--objective", help="gain, sum-rate, min-power, max-min, capacity, or your own as FILE.py:NAME"
    )
    group.add_argument(
        "--K", type=_integers, nargs="+", action="extend", metavar="N", help="numbers of users"
    )
    group.add_argument(
        "--Nr", type=_integers, nargs="+", action="extend", metavar="N", help="receive antennas, for capacity"
    )
    group.add_argument(
        "--surface",
        metavar="NAME|FILE",
        help='ideal, coupled, "coupled(beta_min=0.3)", FILE.py:NAME, or a table of states as FILE[:UNITS]',
    )
    lists: dict[str, Any] = {"type": _numbers, "nargs": "+", "action": "extend"}
    group.add_argument("--weights", **lists, metavar="W", help="of the users' rates (default: all 1)")
    group.add_argument("--sinr-db", **lists, metavar="DB", help="one SINR target, or one for each user")
    group.add_argument(
        "--power-dbm", type=float, metavar="DBM", help="transmit power (default: the scenario's, or 10)"
    )
    group.add_argument(
        "--noise-dbm",
        type=float,
        metavar="DBM",
        help="noise power (default: the scenario's; for a file -90, or 0 with several users)",
    )


def _file_options(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group(
        "channel files",
        "AXES are letters: m element, t antenna, u user, s sample, c real and imaginary part.",
    )
    group.add_argument("--ap-irs", metavar="VARIABLE[:AXES]", help="the link G")
    group.add_argument("--irs-user", metavar="VARIABLE[:AXES]", help="the link h_r")
    group.add_argument(
        "--direct", metavar="VARIABLE[:AXES]", help="the link h; or none; or last, for a cascaded array"
    )
    group.add_argument("--cascaded", metavar="VARIABLE[:AXES]", help="the rows of diag(h_r^H) G")
    group.add_argument(
        "--convention",
        help="hermitian: h_r^H Theta G + h^H. plain: h_r Theta G + h. uplink: G^H Theta h_r + h",
    )
    group.add_argument("--first", type=int, metavar="N", help="only the first N instances")
    return group


def _leaderboard_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the results and report (default results/SUITE)"
    )
    parser.add_argument(
        "--method",
        action="append",
        metavar="METHOD",
        help='NAME or FILE.py:FUNCTION, as often as you like. Options as in "bcd(iterations=5)". '
        "Put rounded: or rotated: in front for discrete phases",
    )
    parser.add_argument("--no-baselines", action="store_true", help="leave out the standard methods")
    parser.add_argument(
        "--method-timeout", type=float, metavar="S", help="seconds for one call of your method"
    )
    parser.add_argument(
        "--in-process", action="store_true", help="run your methods in this process, for a debugger"
    )
    parser.add_argument(
        "--budget", type=float, metavar="MS", help="rank what each method has after that long an instance"
    )
    parser.add_argument("--fresh", action="store_true", help="reuse no saved work of any method")
    parser.add_argument("--strict", action="store_true", help="exit with status 1 if any instance fails")
    parser.add_argument("--workers", type=int, metavar="N", help="run on N local Dask workers")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")
    _device_option(parser)
    group = _suite_options(parser)
    group.add_argument(
        "--tol", type=float, help="relative tolerance of the optima (default 1e-5; 1e-3 for several users)"
    )
    group.add_argument(
        "--time-limit",
        type=float,
        metavar="S",
        help="seconds an instance for proving (default 30; 2 for several users)",
    )
    _problem_options(parser)
    _file_options(parser).add_argument("--channels", type=Path, nargs="+", action="extend", metavar="FILE")
