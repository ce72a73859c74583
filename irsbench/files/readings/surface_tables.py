"""A surface by its name, or from a table of measured states. Where a column is in doubt, it asks."""

import cmath
import math
import os
from pathlib import Path

import numpy as np

from irsbench.files.formats.cells import parse_number
from irsbench.files.formats.detection import BINARY, open_file
from irsbench.files.formats.text import Table, read_table
from irsbench.files.formats.variables import with_compounds
from irsbench.files.readings.frequencies import is_frequency
from irsbench.files.readings.networks import read_matrix_of_ports
from irsbench.files.readings.table_columns import UNITS, Columns
from irsbench.files.readings.table_rows import at_one_frequency, without_summaries
from irsbench.files.readings.touchstone import is_touchstone, read_network
from irsbench.files.readings.user_options import listing
from irsbench.problem.part import BUILT_IN, make, parameter_names
from irsbench.problem.surfaces.related import with_loads
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError, unknown
from irsbench.support.options import split_options
from irsbench.support.terminal import say
from irsbench.support.user_code import load_named

NEEDING_MORE = ("surface", "curve", "states", "multiport")  # than a name: a user's code, or a file
NAMED = {
    name: kind for name, kind in BUILT_IN.items() if issubclass(kind, Surface) and name not in NEEDING_MORE
}
RADIANS = {"deg": math.tau / 360, "rad": 1.0, "pi": math.pi}


def load_surface(name: str | os.PathLike[str], *, states: str | os.PathLike[str] | None = None) -> Surface:
    """Find a surface as `--surface` does.

    Args:
        name: a name such as `star(coupled)`, `FILE.py:NAME`, a table of states as `FILE[:OPTIONS]`, a
            scattering matrix as `FILE.mat:S`, impedances as `FILE.mat:Z[,reference=50]`, or a Touchstone
            file as `FILE.s64p[:28GHz,reference=50]`.
        states: a table of the loads' states, for a surface with mutual coupling.

    Returns:
        A `Surface`.

    Raises:
        InputError: for an unknown name, or a file that cannot be read or leaves a doubt.

    Example:
        >>> ib.load_surface("dipoles(spacing=0.25)") == ib.Surface.dipoles(spacing=0.25)
        True
    """
    surface = get_surface(os.fspath(name))
    return surface if states is None else with_loads(surface, get_surface(os.fspath(states)))


def get_surface(text: str, folder: Path = Path()) -> Surface:
    """From a name such as `coupled(beta_min=0.3)`, from `FILE.py:NAME`, or from `FILE[:OPTIONS]`."""
    if is_touchstone(text):
        return read_network(text, folder).surface()
    if text.partition("(")[0] in NAMED or ".py:" in text:
        name, options = split_options(text, parameter_names(NAMED.get(text.partition("(")[0])))
        found = NAMED[name] if name in NAMED else load_named(name, folder, "surface")
        if isinstance(found, type) and issubclass(found, Surface):
            return make(found, options, {})
        if isinstance(found, Surface):
            return found.with_parameters(**options)
        raise InputError(f"{text} is no surface; derive one from ib.Surface or ib.Curve")
    name, _, stated = (text, "", "") if (folder / text).is_file() else text.rpartition(":")
    if not (folder / name).is_file():
        raise unknown("surface", text, [*NAMED, "FILE.py:NAME", "a table's FILE[:OPTIONS]", "FILE.s64p"])
    path = folder / name
    options_of_file = [option.strip() for option in stated.split(",") if option]
    if path.suffix.lower() in BINARY:
        return _from_variable(path, options_of_file)
    return _from_table(path, read_table(path, labelled=True), options_of_file)


def _from_table(path: Path, table: Table, stated: list[str]) -> Surface:
    table = at_one_frequency(path.name, without_summaries(path.name, table), stated)
    table.check_widths(path.name)
    columns = Columns(path.name, table, [option for option in stated if not is_frequency(option)])

    def numbers(role: str) -> list[complex]:
        return [_cell(path, table, line, columns.chosen[role], role != "coefficient") for line in table.rows]

    if "coefficient" in columns.chosen:
        states = numbers("coefficient")
    elif "real" in columns.chosen:
        states = [x + 1j * y for x, y in zip(numbers("real"), numbers("imag"), strict=True)]
    else:
        states = [cmath.rect(1, x.real * RADIANS[columns.unit("phase")]) for x in numbers("phase")]
    if "amplitude" in columns.chosen:
        sizes = [x.real for x in numbers("amplitude")]
        if columns.unit("amplitude") == "dB":
            sizes = [10 ** (min(-abs(x) if columns.is_loss else x, 600) / 20) for x in sizes]
        elif min(sizes) < 0:
            raise InputError(
                f"{path.name} has a negative amplitude; if that column is in dB, say so in its heading"
            )
        states = [size * state for size, state in zip(sizes, states, strict=True)]
    try:
        surface = Surface(states)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    say(f"{path.name} read as the states {surface.label}\n  {columns}")
    return surface


def _from_variable(path: Path, stated: list[str]) -> Surface:
    """From the file's only vector or matrix, or from the one that is named among the options."""
    variables = with_compounds(open_file(path).variables)
    units = [unit for role in UNITS.values() for unit in role]
    names = [name for name in stated if name in variables and name not in units]
    options = [option for option in stated if option not in names]
    names = names or [name for name, variable in variables.items() if variable.long_axes]
    if len(names) != 1 or variables[names[0]].listed or len(variables[names[0]].long_axes) > 2:
        raise InputError(
            f"say which vector holds the states, as in {path.name}:VARIABLE.\n{listing(variables)}"
        )
    (name,) = names
    if network := read_matrix_of_ports(path, name, variables[name], options):
        return network
    array = np.atleast_1d(variables[name].arrays(name)[0].squeeze())
    table = Table(dict(enumerate(array.reshape(len(array), -1).astype(str).tolist(), 1)), {})
    return _from_table(path, table, options)


def _cell(path: Path, table: Table, line: int, column: int, real: bool) -> complex:
    cells = table.rows[line]
    place = f"{path.name}, line {line}"
    number = parse_number(cells[column])
    if (
        number is None
        or cmath.isnan(number)
        or (real and number.imag)
        or (cmath.isinf(number) and number.real > 0)
    ):
        wanted = "a real number" if real else "a number"
        raise InputError(f"{place}, column {column + 1}: {cells[column][:40]!r} is not {wanted}")
    return number
