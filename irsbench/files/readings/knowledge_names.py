"""Channel knowledge as the command line, a suite's file and Python give it."""

from pathlib import Path

from irsbench.files.formats.detection import open_file
from irsbench.files.formats.variables import with_compounds
from irsbench.files.readings.user_options import listing
from irsbench.files.storage import NumpyArray
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.knowledge.noisy import NoisyCSI
from irsbench.problem.knowledge.patterns import DESIGNS
from irsbench.problem.knowledge.pilots import Pilots
from irsbench.problem.part import make
from irsbench.problem.probing.probes import Probes
from irsbench.support.errors import InputError, unknown
from irsbench.support.options import split_options

KNOWLEDGE = {kind.name: kind for kind in (Knowledge, NoisyCSI, Pilots, Probes)}


def get_knowledge(given: object, folder: Path = Path()) -> Knowledge:
    """From an object, from a name such as `pilots(length=30)`, or from None for perfect knowledge."""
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
        if not (folder / patterns).is_file():
            raise unknown("pilot patterns", patterns, [*DESIGNS, "a file with a T × M matrix"])
        options["patterns"] = _read_patterns(folder / patterns)
    return make(KNOWLEDGE[name], options, {})


def _read_patterns(path: Path) -> NumpyArray:
    """The variable `patterns`, or else the file's only array."""
    variables = with_compounds(open_file(path).variables)
    arrays = [name for name, variable in variables.items() if variable.long_axes and not variable.part_of]
    names = ["patterns"] if "patterns" in variables else arrays
    if len(names) != 1 or len(variables[names[0]].shapes) > 1:
        raise InputError(
            f"{path.name} must have one T × M matrix, or one named patterns.\n{listing(variables)}"
        )
    return variables[names[0]].arrays(names[0])[0]
