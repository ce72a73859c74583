"""From options to instances."""

import math
import sys
from argparse import Namespace
from functools import cache, partial
from typing import Any

from irsbench.errors import InputError, whole_number
from irsbench.files.readings.channel_files import Dataset, Group, read_dataset
from irsbench.files.readings.link_layout import ROLE_AXES, option_of
from irsbench.files.readings.phase_files import Samples
from irsbench.files.readings.surface_tables import get_surface
from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.objectives.names import PARAMETERS, implied_objective, make_objective
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.surfaces.surface import Surface
from irsbench.suites.catalogue import choose_suite, suite_of, with_sweeps
from irsbench.suites.definition import Suite
from irsbench.terminal import say

DRAWN = ("suite", "M", "Nt", "count", "scenario", "seed")
READ = (*ROLE_AXES, "convention", "first")


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set. Lists of lists, as from `--M 4,8 16`, are flattened."""
    found = {name: value for name in names if (value := getattr(options, name, None)) is not None}
    nested = [name for name, value in found.items() if isinstance(value, list) and isinstance(value[0], list)]
    return found | {name: [item for some in found[name] for item in some] for name in nested}


def dataset_from(options: Namespace) -> Dataset:
    """The channel files, cut to `--first`, with the objective and the surface that the options ask for."""
    first = math.inf if options.first is None else whole_number("--first", options.first)
    problem: dict[str, Any] = {
        "ask": cache(_ask) if all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr)) else None,
        "objective": partial(_objective, options),
        "surface": partial(_surface, options),
    }
    groups, samples = read_dataset(options.channels, **problem | given(options, *ROLE_AXES, "convention"))
    asked = given(options, "K").get("K")
    if asked and (found := {group.channels.K for group in groups}) != set(asked):
        raise InputError(f"--K is {asked[0]}, but the file has {max(found)} users in an instance")
    counts = [sum(index < first for index in group.indices) for group in groups]
    return Dataset(
        [Group(g.indices[:n], g.channels[:n]) for g, n in zip(groups, counts, strict=True) if n], samples
    )


def suite_from(options: Namespace) -> tuple[Suite, Samples | None]:
    """The suite, and how the user's own files hold its instances."""
    if getattr(options, "channels", None):
        _refuse(options, DRAWN, "cannot be combined with --channels")
        groups, samples = dataset_from(options)
        return suite_of(
            options.channels[0].stem, groups, _sweeps(options), **given(options, "tol", "time_limit")
        ), samples
    _refuse(options, READ, "describes a file, and needs --channels")
    changes = given(options, *DRAWN, "K", "bits", "objective", "weights", "sinr_db", "tol", "time_limit")
    if options.surface:
        changes["surface"] = get_surface(options.surface)
    if levels := given(options, "power_dbm", "noise_dbm"):
        changes["parameters"] = levels
    return choose_suite(changes.pop("suite", None), with_sweeps(changes, _sweeps(options))), None


def _sweeps(options: Namespace) -> dict[str, list[float]]:
    swept = dict(options.sweep or ())
    if len(swept) < len(options.sweep or ()):
        raise InputError("a parameter is swept twice")
    return swept


def _ask(question: str, choices: tuple[str, ...]) -> int:
    say(question)
    while True:
        print(
            f"Type a number from 1 to {len(choices)}, or nothing to stop: ",
            end="",
            file=sys.stderr,
            flush=True,
        )
        if not (answer := sys.stdin.readline().strip()):
            raise InputError("no reading was picked")
        if answer in map(str, range(1, len(choices) + 1)):
            return int(answer) - 1


def _objective(options: Namespace, stated: Objective) -> Objective:
    """The file's own objective, or the default one, as the options change it."""
    numbers = given(options, *PARAMETERS)
    usual = SumRate.name if options.K and not stated.several_users else stated.name
    name = implied_objective(options.objective, numbers) or usual
    related = name == stated.name or (stated.several_users and name != Gain.name)
    return make_objective(name, numbers, vars(stated) if related else {})


def _surface(options: Namespace, stated: Surface) -> Surface:
    stated = get_surface(options.surface) if options.surface else stated
    bits = given(options, "bits").get("bits", [])
    if isinstance(bits, list) and len(bits) > 1:
        raise InputError("with --channels, --bits takes one number")
    return stated if bits == [] else stated.with_bits(bits[0] if isinstance(bits, list) else bits)


def _refuse(options: Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in given(options, *names):
        raise InputError(f"{option_of(name)} {reason}")
