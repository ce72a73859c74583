"""From options to instances."""

import math
from argparse import Namespace
from typing import Any

from irsbench.errors import InputError, whole_number
from irsbench.files.readings.channel_files import Dataset, Group, read_dataset
from irsbench.files.readings.link_layout import ROLE_AXES, option_of
from irsbench.problem.objectives.gain import Gain
from irsbench.suites.catalogue import load_suite, make_suite, suite_of
from irsbench.suites.definition import Suite

DRAWN = ("suite", "M", "Nt", "count", "scenario", "seed")
READ = (*ROLE_AXES, "convention", "first")


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def dataset_from(options: Namespace) -> Dataset:
    """The channel files, cut to `--first`."""
    first = math.inf if options.first is None else whole_number("--first", options.first)
    groups, users = read_dataset(options.channels, **given(options, *ROLE_AXES, "convention"))
    counts = [sum(index < first for index in group.indices) for group in groups]
    groups = [Group(g.indices[:n], g.channels[:n]) for g, n in zip(groups, counts, strict=True) if n]
    for group in groups:
        group.channels.objective = Gain(**_levels(options))
    return Dataset(groups, users)


def suite_from(options: Namespace) -> tuple[Suite, int]:
    """The suite, and the number of users in a sample."""
    changes = given(options, *DRAWN, "bits", "tol", "time_limit")
    changes |= {
        name: [n for some in changes[name] for n in some] for name in ("M", "Nt", "bits") if name in changes
    }
    if getattr(options, "channels", None):
        _refuse(options, DRAWN, "cannot be combined with --channels")
        bits, *more = changes.pop("bits", [None])
        if more:
            raise InputError("with --channels, --bits takes one number")
        groups, users = dataset_from(options)
        groups = [Group(indices, channels.with_bits(bits)) for indices, channels in groups]
        return suite_of(options.channels[0].stem, groups, **changes), users
    _refuse(options, READ, "describes a file, and needs --channels")
    if levels := _levels(options):
        changes["parameters"] = levels
    if "suite" not in changes and changes.keys() & {"M", "Nt"}:
        return make_suite({"M": 32, "Nt": 4}, **changes), 1
    return load_suite(changes.pop("suite", "quick"), **changes), 1


def _levels(options: Namespace) -> dict[str, float]:
    levels = given(options, "power_dbm", "noise_dbm")
    if not all(abs(level) <= 1000 for level in levels.values()):
        raise InputError("--power-dbm and --noise-dbm must be numbers between -1000 and 1000")
    return levels


def _refuse(options: Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in given(options, *names):
        raise InputError(f"{option_of(name)} {reason}")
