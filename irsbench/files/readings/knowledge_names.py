"""Channel knowledge as the command line, a suite's file and Python give it."""

import functools
from pathlib import Path

import numpy as np

from irsbench.files.formats.detection import Contents
from irsbench.files.formats.variables import with_compounds
from irsbench.files.readings.notations import Notation, guess_notation, settled
from irsbench.files.readings.pattern_strings import open_settings
from irsbench.files.readings.user_options import listing
from irsbench.files.storage import NumpyArray
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.knowledge.noisy import NoisyCSI
from irsbench.problem.knowledge.patterns import DESIGNS
from irsbench.problem.knowledge.pilots import Pilots
from irsbench.problem.part import make
from irsbench.problem.probing.probes import Probes
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError, unknown
from irsbench.support.options import split_options
from irsbench.support.terminal import say

KNOWLEDGE = {kind.name: kind for kind in (Knowledge, NoisyCSI, Pilots, Probes)}


def get_knowledge(given: object, surface: Surface, M: int, folder: Path = Path()) -> Knowledge:
    """From an object, from a name such as `pilots(length=30)`, or from None for perfect knowledge.

    A file of patterns is read for that surface of M elements.
    """
    if given is None or isinstance(given, Knowledge):
        return given or Knowledge()
    if not isinstance(given, str):
        raise InputError(
            f'csi must be an object such as ib.NoisyCSI(-10), or "noisy(nmse_db=-10)", not {given!r}'
        )
    name, options = split_options(given)
    if name not in KNOWLEDGE:
        raise unknown("channel knowledge", name, KNOWLEDGE)
    if isinstance(patterns := options.get("patterns"), str) and patterns not in DESIGNS:
        options["patterns"] = _read_patterns(patterns, folder, surface, M)
    return make(KNOWLEDGE[name], options, {})


def _read_patterns(text: str, folder: Path, surface: Surface, M: int) -> NumpyArray:
    """From `FILE[:NOTATION]`."""
    name, _, stated = (text, "", "") if (folder / text).is_file() else text.rpartition(":")
    path = folder / name
    if not path.is_file():
        raise unknown("pilot patterns", text, [*DESIGNS, "a file with a T × M matrix"])
    if len(surface.shape(M)) == 2:  # both sides of a STAR surface take the same ideal pattern
        surface = Surface()
    contents, notation = open_settings(path, surface, M)
    values = _only_matrix(path, contents)
    if stated:
        notation = Notation.parse(stated)
    elif notation is None:
        guess = guess_notation(path.name, values[np.isfinite(values)], surface)
        notation = settled(path.name, guess, f"patterns={name}:{{}}")
    _say_once(f"{path.name} read as {notation.in_words(surface)}, for {len(values)} pilot patterns")
    # Real coefficients stay real, since the key of saved results follows the numbers as they are.
    if notation.unit == "coefficients" and not stated:
        return values
    return notation.read(path.name, values, surface)


@functools.lru_cache(maxsize=1)
def _say_once(note: str) -> None:
    """Each point of a sweep reads the file."""
    say(note)


def _only_matrix(path: Path, contents: Contents) -> NumpyArray:
    """The variable `patterns`, or else the file's only array."""
    variables = with_compounds(contents.variables)
    arrays = [name for name, variable in variables.items() if variable.long_axes and not variable.part_of]
    names = ["patterns"] if "patterns" in variables else arrays
    if len(names) != 1 or len(variables[names[0]].shapes) > 1:
        raise InputError(
            f"{path.name} must have one T × M matrix, or one named patterns.\n{listing(variables)}"
        )
    return variables[names[0]].arrays(names[0])[0]
