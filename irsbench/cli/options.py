"""The groups of options that several commands share."""

import argparse
from pathlib import Path
from typing import Any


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


def _subcarriers(text: str) -> int | str:
    return text if text == "rows" else _integers(text.replace(",", " "))[0]


def _sweep(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    if not (name and values):
        raise argparse.ArgumentTypeError(f"write {text!r} as PARAMETER=V1,V2,..., as in power_dbm=0,10,20")
    return name.strip().replace("-", "_"), [int(x) if x.is_integer() else x for x in _numbers(values)]


def _label(text: str) -> tuple[str, str]:
    """A method's own options may hold an equals sign, so the label begins after any brackets."""
    at = text.find("=", text.find(")") if "(" in text.partition("=")[0] else 0)
    if at < 1:
        raise argparse.ArgumentTypeError(f"write {text!r} as METHOD=LABEL")
    return text[:at], text[at + 1 :]


def _target(text: str) -> float:
    (number,) = _numbers(text.removesuffix("%").replace(",", " "))
    return number / 100 if text.endswith("%") else number


def _setting(text: str) -> tuple[str, float | str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"write {text!r} as NAME=VALUE, as in M=64")
    try:
        number = float(value)
    except ValueError:
        return name, value
    return name.replace("-", "_"), int(number) if number.is_integer() else number


INTEGERS: dict[str, Any] = {"type": _integers, "nargs": "+", "action": "extend", "metavar": "N"}
NUMBERS: dict[str, Any] = {"type": _numbers, "nargs": "+", "action": "extend"}


def add_device(group: Any) -> None:
    """`--device`."""
    group.add_argument(
        "--device", default="auto", help="cpu, cuda or cuda:N; auto takes a GPU where it helps"
    )


def add_instances(parser: argparse.ArgumentParser) -> None:
    """Which channels to draw."""
    add = parser.add_argument_group(
        "instances",
        "Name a suite (quick by default), or give sizes. Beside a suite, these options change it.",
    ).add_argument
    add("--suite", metavar="NAME", help="a published suite, or a TOML file; see `irsbench list`")
    add("--M", **INTEGERS, help="numbers of reflecting elements")
    add("--Nt", **INTEGERS, help="numbers of transmit antennas")
    add("--bits", **INTEGERS, help="phase resolutions; phases are continuous by default")
    add("--count", type=int, metavar="N", help="channel realisations at each size (default 100)")
    names: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add(
        "--scenario",
        **names,
        metavar="NAME",
        help='channel models: a name, "geometric(user_x=40)", FILE.py:FUNCTION, or a traced FILE.npz',
    )
    add("--seed", type=int, help="chooses the realisations (default 0)")
    add(
        "--no-direct-link",
        action="store_true",
        default=None,
        help="block the link from the access point to the users",
    )
    add(
        "--csi",
        **names,
        metavar="KNOWLEDGE",
        help='what the methods see: perfect, "noisy(nmse_db=-10)", "pilots(length=30, patterns=dft)" or '
        '"probes(budget=256)". '
        "With beams=true, phases alone get beams from the true effective channel",
    )
    add(
        "--sweep",
        type=_sweep,
        action="append",
        metavar="PARAMETER=V1,V2,...",
        help="values of a parameter of the scenario, objective, surface or CSI, as in power_dbm=0,10,20",
    )


def add_problem(parser: argparse.ArgumentParser) -> Any:
    """The objective and the surface. Returns the group."""
    group = parser.add_argument_group(
        "problem", "The default is one user's gain. --K implies the sum rate, and --Nr the MIMO capacity."
    )
    add = group.add_argument
    add(
        "--objective",
        metavar="NAME",
        help="gain, sum-rate, min-power, max-min, capacity, wideband, or your own as FILE.py:NAME",
    )
    add("--K", **INTEGERS, help="numbers of users; with --subcarriers, numbers of taps")
    add("--Nr", **INTEGERS, help="numbers of receive antennas, for the capacity")
    add(
        "--subcarriers",
        type=_subcarriers,
        metavar="N",
        help="their number, for channels that are taps; or `rows`, where a file holds the subcarriers",
    )
    add(
        "--surface",
        metavar="NAME|FILE",
        help='ideal, "coupled(beta_min=0.3)", "connected(group=4, symmetric=True)", '
        '"star(coupled)", "dipoles(spacing=0.25)", FILE.py:NAME, a network as FILE.mat:S or FILE.mat:Z, '
        "a Touchstone file as FILE.s64p[:28GHz,reference=50], "
        "or a table of measured states as FILE[:OPTIONS]",
    )
    add("--loads", metavar="FILE", help="a table of measured states, for a surface with mutual coupling")
    add("--weights", **NUMBERS, metavar="W", help="the weights of the users' rates (default: all 1)")
    add("--min-rate", **NUMBERS, metavar="R", help="the least rate in bit/s/Hz, for all users or for each")
    add("--sinr-db", **NUMBERS, metavar="DB", help="one SINR target, or one for each user; implies min-power")
    add("--power-dbm", type=float, metavar="DBM", help="the transmit power (default: the scenario's, or 10)")
    add(
        "--noise-dbm",
        type=float,
        metavar="DBM",
        help="the noise power (default: the scenario's; for a file -90, or 0 with several users)",
    )
    return group


def add_files(parser: argparse.ArgumentParser) -> Any:
    """How to read the user's own channels. Returns the group."""
    group = parser.add_argument_group(
        "your own channels",
        "AXES are letters: m element, t antenna, u user or tap or subcarrier, s sample, c real and "
        "imaginary part.",
    )
    add = group.add_argument
    variable = "VARIABLE[:AXES]"
    add("--ap-irs", metavar=variable, help="the link G, from the access point to the surface")
    add("--irs-user", metavar=variable, help="the link h_r, from the surface to the users")
    add(
        "--direct",
        metavar=variable,
        help="the direct link h; or none; or last, for a cascaded array's last row",
    )
    add("--cascaded", metavar=variable, help="the rows of diag(h_r^H) G, in place of the two links")
    add(
        "--convention",
        metavar="FORMULA",
        help="yours, as in \"h_d + h_r' * Theta * G\". Or hermitian: h_r' * Theta * G + h'; "
        "plain: h_r * Theta * G + h; uplink: G' * Theta * h_r + h",
    )
    add("--links", metavar="KIND", help="waves or impedances, beside a surface with mutual coupling")
    add("--first", type=int, metavar="N", help="take only the first N instances")
    return group


def add_channels(parser: argparse.ArgumentParser) -> None:
    """Files in the place of a suite or of a scenario, and how they are read."""
    add = add_files(parser).add_argument
    add(
        "--channels",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="files that take the place of a suite",
    )
    add(
        "--pool",
        action="store_true",
        default=None,
        help="the files' users share one G; draw instances of K users from them, as from a scenario",
    )


def add_presentation(parser: argparse.ArgumentParser) -> Any:
    """What a report shows. Returns the group."""
    group = parser.add_argument_group("figures and tables")
    add = group.add_argument
    add(
        "--target",
        type=_target,
        metavar="GAP",
        help="the gap that counts as reached: 1%% or 0.01 (default 0.1%%)",
    )
    add("--compare", nargs=2, metavar=("X", "Y"), help="print the paired comparison of two methods")
    add("--at", type=_setting, nargs="+", metavar="NAME=VALUE", help="keep the figures to these points: M=64")
    add("--label", type=_label, action="append", metavar="METHOD=LABEL", help="another name for a method")
    return group


def add_board(parser: argparse.ArgumentParser) -> None:
    """All that `run` and `score` share."""
    add = parser.add_argument_group("methods").add_argument
    add(
        "--method",
        action="append",
        metavar="METHOD",
        help='a NAME or FILE.py:FUNCTION, as often as you like. Options go in brackets: "bcd(iterations=5)". '
        "Put rounded: or rotated: in front to map continuous phases onto a practical surface, "
        "or estimator: in front of a function that returns a channel estimate",
    )
    add("--no-baselines", action="store_true", help="leave out the standard methods")
    add(
        "--baselines",
        choices=("run", "stored"),
        default="run",
        help="`stored` takes the published results of the standard methods, so that only yours run",
    )
    add("--repeats", type=int, default=1, metavar="N", help="run each of your methods under N random seeds")
    add("--budget", type=float, metavar="MS", help="rank what each method has after that many ms an instance")
    add("--deadline", type=float, metavar="MS", help="the same, on each instance by itself: a coherence time")
    add(
        "--cost",
        type=int,
        nargs="?",
        const=True,
        default=False,
        metavar="N",
        help="count the operations and measure the latency, on N instances at each point (default 5)",
    )
    add_presentation(parser)
    add_instances(parser)
    add_problem(parser)
    add_channels(parser)
    add = parser.add_argument_group(
        "references", "For instances whose optimum is not stored yet."
    ).add_argument
    add(
        "--tol",
        type=float,
        help="the relative tolerance of a proof (default 1e-5 for the gain, and else 1e-3)",
    )
    add(
        "--time-limit",
        type=float,
        metavar="S",
        help="seconds an instance for proving (default 30 for the gain, and else 2)",
    )
    add("--effort", type=int, metavar="N", help="N times the search for best known values (default 1)")
    group = parser.add_argument_group("running")
    add = group.add_argument
    add("--out", type=Path, metavar="DIR", help="for the results and the report (default results/SUITE)")
    add_device(group)
    add("--method-timeout", type=float, metavar="S", help="the most seconds for one call of your method")
    add("--in-process", action="store_true", help="run your methods in this process, for a debugger")
    add("--fresh", action="store_true", help="reuse no saved work of any method")
    add(
        "--keep-answers",
        action="store_true",
        help="save every method's coefficients and beams in answers.npz",
    )
    add("--strict", action="store_true", help="exit with status 1 if a method fails on any instance")
    add("--workers", type=int, metavar="N", help="run on N local Dask workers")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
