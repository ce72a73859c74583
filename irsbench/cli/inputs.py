"""From options to instances."""

import math
import sys
from argparse import Namespace
from functools import cache, partial
from typing import Any

from irsbench.files.pools import Users
from irsbench.files.readings.channel_files import Dataset, Group, read_dataset
from irsbench.files.readings.link_layout import ROLE_AXES, option_of
from irsbench.files.readings.surface_tables import get_surface, load_surface
from irsbench.problem.objectives.names import (
    BUILT_IN_PARAMETERS,
    find_objective,
    implied_objective,
    make_objective,
)
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.objectives.wideband import Wideband
from irsbench.problem.rows import ROWS
from irsbench.problem.surfaces.related import with_loads
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios.pool import Pool
from irsbench.suites.catalogue import PROOF_KEYS, choose_suite, with_receiver
from irsbench.suites.definition import Suite
from irsbench.support.errors import InputError, whole_number
from irsbench.support.terminal import say

DRAWN = ("suite", "M", "Nt", "count", "scenario", "seed", "no_direct_link")
READ = (*ROLE_AXES, "convention", "links", "first")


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
        "names_surface": bool(options.surface),
    }
    groups, samples, name = read_dataset(
        options.channels, **problem | given(options, *ROLE_AXES, "convention", "links")
    )
    for name, asked in given(options, "K", "Nr").items():
        if (found := {group.channels.K for group in groups}) != set(asked):
            rows = ROWS[groups[0].channels.objective.rows].words
            raise InputError(f"--{name} is {asked[0]}, but the file has {max(found)} {rows} in an instance")
    counts = [sum(index < first for index in group.indices) for group in groups]
    return Dataset(
        [Group(g.indices[:n], g.channels[:n]) for g, n in zip(groups, counts, strict=True) if n],
        samples,
        name,
    )


def suite_from(options: Namespace) -> Suite:
    """The options as the arguments that `benchmark` takes."""
    changes = given(options, *PROOF_KEYS, "csi")
    if getattr(options, "pool", None):
        _refuse(options, ("suite", "scenario"), "cannot be combined with --pool")
        changes["scenario"] = _pool(options)
    elif getattr(options, "channels", None):
        _refuse(options, DRAWN, "cannot be combined with --channels, unless you add --pool")
        return choose_suite(dataset_from(options), changes, _sweeps(options))
    else:
        _refuse(options, READ, "describes a file, and needs --channels")
    changes |= given(options, *DRAWN, "K", "Nr", "bits", "objective", "weights", "sinr_db", "min_rate")
    if options.surface:  # a file is looked for here, and not beside the suite's
        changes["surface"] = load_surface(options.surface, states=options.loads)
    else:
        _refuse(options, ("loads",), "needs --surface")
    levels = _objective_numbers(options, "power_dbm", "noise_dbm", "subcarriers")
    if options.no_direct_link:
        levels["direct_link"] = 0
    if levels:
        changes["parameters"] = levels
    return choose_suite(changes.pop("suite", None), changes, _sweeps(options))


def _pool(options: Namespace) -> Pool:
    """Each user of the files is read as an instance of its own."""
    if not options.channels:
        raise InputError("--pool needs --channels")
    groups, _, name = read_dataset(
        options.channels,
        names_surface=bool(options.surface),
        **given(options, *ROLE_AXES, "convention", "links"),
    )
    if len(groups) > 1:
        raise InputError(f"a pool of users needs one size, and {name} has several")
    first = None if options.first is None else whole_number("--first", options.first)
    return Pool.of(Users.of(groups[0].channels[:first], name))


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


def _objective_numbers(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: None if value == "rows" else value for name, value in given(options, *names).items()}


def _objective(options: Namespace, stated: Objective | None) -> Objective | None:
    """The file's own objective, or the default one, as the options change it."""
    numbers = _objective_numbers(options, *BUILT_IN_PARAMETERS)
    if wanted := with_receiver(given(options, "objective", "K", "Nr")).get("objective"):
        kind, bracketed = find_objective(wanted)
        numbers = bracketed | numbers
    elif stated is None:
        return None
    else:
        kind = implied_objective(numbers) or (
            SumRate if options.K and not stated.several_users else type(stated)
        )
    if kind is Wideband and "subcarriers" not in numbers and not isinstance(stated, Wideband):
        raise InputError(
            "say what the file holds: --subcarriers N for taps, or --subcarriers rows for subcarriers"
        )
    related = stated is not None and stated.several_users == kind.several_users
    return make_objective(kind, numbers, stated.parameters() if stated and related else {})


def _surface(options: Namespace, stated: Surface | None) -> Surface | None:
    surface = get_surface(options.surface) if options.surface else stated
    if options.loads:
        surface = with_loads(surface or Surface(), get_surface(options.loads))
    bits = given(options, "bits").get("bits", [])
    bits = bits if isinstance(bits, list) else [bits]
    if len(bits) > 1:
        raise InputError("with --channels, --bits takes one number")
    return surface.with_bits(bits[0]) if surface and bits else surface


def _refuse(options: Namespace, names: tuple[str, ...], reason: str) -> None:
    if found := list(given(options, *names)):
        raise InputError(f"{option_of(found[0])} {reason}")
