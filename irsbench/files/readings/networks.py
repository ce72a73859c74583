"""The matrix of a surface's mutual coupling, among the variables of a file."""

import re
import shlex
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from irsbench.files.formats.variables import Variable, with_compounds
from irsbench.files.stored_problems import EXTRA
from irsbench.problem.channels import Channels
from irsbench.problem.surfaces.multiport import Multiport
from irsbench.support.errors import InputError
from irsbench.support.terminal import say

SCATTERING = "scattering"  # the option which says that a matrix is S, whatever its name
_USUAL_NAME = re.compile(r"[sS](_\w+)?|S(ii|II|ss|SS|ris|RIS|mat\w*)|[sS]cattering\w*")


def is_scattering(name: str, variable: Variable) -> bool:
    """Whether it is a square matrix with a usual name of S."""
    sizes = _long_sizes(variable)
    is_square = len(sizes) == 2 and sizes[0] == sizes[1]
    return is_square and _USUAL_NAME.fullmatch(name.rpartition(".")[2]) is not None


def read_scattering(path: Path, name: str, variable: Variable) -> Multiport:
    """The surface of a variable that holds S."""
    try:
        if variable.listed:
            raise InputError(f"{name} must be one matrix, and not {variable.describe()}")
        surface = Multiport(np.atleast_2d(variable.arrays(name)[0].squeeze()))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    say(f"{path.name}: {name} read as the scattering matrix S between the elements")
    return surface


def account_for_matrices(
    path: Path, variables: Mapping[str, Variable], used: Collection[str], channels: Channels, chosen: bool
) -> None:
    """An M × M matrix beside the links may be their coupling, so it is never left out in silence.

    With a usual name of S it is asked about, unless the user has `chosen` a surface.
    """
    M = channels.M
    for name, variable in with_compounds(dict(variables)).items():
        is_link = any(name in (link, link.rpartition(".")[2], *link.split("+")) for link in used)
        if is_link or variable.part_of or name.startswith(EXTRA) or _long_sizes(variable).count(M) < 2:
            continue
        if _is_coupling_of(channels, variable):
            continue
        found = f"{path.name} also holds {name}, which is {variable.describe()}"
        option = shlex.quote(f"{path}:{name}")
        if not is_scattering(name, variable):
            warnings.warn(
                f"{found} and is left out. If it is the elements' scattering matrix, add "
                f"--surface {shlex.quote(f'{path}:{name},{SCATTERING}')}",
                stacklevel=4,
            )
        elif chosen:
            warnings.warn(
                f"{found}. It is left out, since the surface is {channels.surface.label}", stacklevel=4
            )
        else:
            raise InputError(
                f"{found}. If it is the elements' scattering matrix, add --surface {option}; to leave it "
                "out, add --surface ideal. In Python, pass surface=ib.load_surface(...) with the same words"
            )


def _is_coupling_of(channels: Channels, variable: Variable) -> bool:
    if not isinstance(channels.surface, Multiport):
        return False
    return np.array_equal(variable.sample.squeeze(), channels.surface.scattering(channels.M).numpy())


def _long_sizes(variable: Variable) -> list[int]:
    return [variable.padded[0][axis] for axis in variable.long_axes]
