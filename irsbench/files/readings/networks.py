"""The matrix of a surface's mutual coupling, among the variables of a file."""

import re
import shlex
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from irsbench.files.formats.cells import parse_number
from irsbench.files.formats.variables import Variable, with_compounds
from irsbench.files.storage import NumpyArray
from irsbench.files.stored_problems import EXTRA
from irsbench.problem.channels import Channels
from irsbench.problem.physics.network import ACTIVE, scattering_of
from irsbench.problem.surfaces.multiport import USUAL_REFERENCE, Multiport, square_matrix
from irsbench.support.errors import InputError, positive_number
from irsbench.support.terminal import say

SCATTERING = "scattering"
IMPEDANCE = "impedance"
KINDS = {  # the options which say what a matrix is, and its usual names
    SCATTERING: re.compile(r"[sS](_\w+)?|S(ii|II|ss|SS|ris|RIS|mat\w*)|[sS]cattering\w*"),
    IMPEDANCE: re.compile(r"[zZ](_\w+)?|Z(ii|II|ss|SS|ris|RIS|mat\w*)|[iI]mpedance\w*"),
}
MOST_ROUNDING = 2.5e-3  # by which a field solver's S may be active


def kind_of(name: str, variable: Variable) -> str:
    """One of the `KINDS`, for a square matrix with one of its usual names; or ''."""
    sizes = _long_sizes(variable)
    if len(sizes) != 2 or sizes[0] != sizes[1]:
        return ""
    return next((kind for kind, usual in KINDS.items() if usual.fullmatch(name.rpartition(".")[2])), "")


def read_matrix_of_ports(path: Path, name: str, variable: Variable, options: list[str]) -> Multiport | None:
    """The surface of a variable that holds S or Z; None unless its name or the options say that it does."""
    references = [option.partition("=")[2] for option in options if option.startswith("reference=")]
    others = [option for option in options if not option.startswith("reference=")]
    kind = others[0] if others else kind_of(name, variable)
    if kind not in KINDS or len(others) > 1:
        return None
    reference = parse_reference(references[-1]) if references else USUAL_REFERENCE
    try:
        if variable.listed:
            raise InputError(f"{name} must be one matrix, and not {variable.describe()}")
        matrix = square_matrix(name, np.atleast_2d(variable.arrays(name)[0].squeeze()))
        if kind == IMPEDANCE:
            matrix = scattering_of(matrix, reference)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    if kind == IMPEDANCE:
        say(f"{path.name}: {name} read as the elements' impedances, with a reference of {reference:g} ohms")
    else:
        say(f"{path.name}: {name} read as the scattering matrix S between the elements")
    surface = Multiport(
        made_passive(path.name, matrix.numpy(), list(range(len(matrix)))), reference=reference
    )
    surface.from_impedances = kind == IMPEDANCE
    return surface


def parse_reference(text: str) -> float:
    """A reference impedance in Ω."""
    number = parse_number(text.lower().removesuffix("s").removesuffix("ohm"))
    if number is None or number.imag:
        raise InputError(f"reference must be a real impedance in ohms, not {text!r}")
    return positive_number("reference", number.real)


def made_passive(name: str, S: NumpyArray, elements: list[int]) -> NumpyArray:
    """If the ports of the `elements` are active by a rounding's worth, the nearest passive S, with a note.

    Where that holds for all the ports too, the whole network is made passive.
    """
    ports = np.ix_(elements, elements)
    excess = float(np.linalg.norm(S[ports], 2)) - 1
    if excess <= ACTIVE:
        return S
    if excess > MOST_ROUNDING:
        raise InputError(
            f"{name}: S is not passive: its largest singular value exceeds 1 by {excess:.3g}. That is more "
            "than rounding; check the reference impedance, or let your solver enforce passivity"
        )
    say(f"{name}: S is active by {excess:.2g}, as rounding can make it. Its nearest passive matrix is used")
    if np.linalg.norm(S, 2) <= 1 + MOST_ROUNDING:
        ports = np.ix_(range(len(S)), range(len(S)))
    left, values, right = np.linalg.svd(S[ports])
    passive = S.copy()
    passive[ports] = left * values.clip(max=1) @ right
    return passive


def account_for_matrices(
    path: Path, variables: Mapping[str, Variable], used: Collection[str], channels: Channels, chosen: bool
) -> None:
    """An M × M matrix beside the links may be their coupling, so it is never left out in silence.

    With a usual name of S or Z it is asked about, unless the user has `chosen` a surface.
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
        kind = kind_of(name, variable)
        if not kind:
            scattering, impedance = (shlex.quote(f"{path}:{name},{each}") for each in KINDS)
            warnings.warn(
                f"{found} and is left out. If it is the elements' scattering matrix, add "
                f"--surface {scattering}; if their impedances, --surface {impedance}",
                stacklevel=4,
            )
        elif chosen:
            warnings.warn(
                f"{found}. It is left out, since the surface is {channels.surface.label}", stacklevel=4
            )
        else:
            raise InputError(
                f"{found}. If it is the elements' {kind} matrix, add --surface {option}; to leave it "
                "out, add --surface ideal. In Python, pass surface=ib.load_surface(...) with the same words"
            )


def _is_coupling_of(channels: Channels, variable: Variable) -> bool:
    """As S or as Z, and before or after it was made passive."""
    surface = channels.surface
    given = variable.sample.squeeze()
    if not isinstance(surface, Multiport) or given.shape != (channels.M, channels.M):
        return False
    if surface.from_impedances:
        identity = np.eye(channels.M)
        given = identity - 2 * surface.reference * np.linalg.pinv(
            np.nan_to_num(given) + surface.reference * identity
        )
    was_active = np.isfinite(given).all() and np.linalg.norm(given, 2) > 1
    allowed = MOST_ROUNDING if was_active else 1e-12
    return np.allclose(given, surface.scattering(channels.M).numpy(), 0, allowed)


def _long_sizes(variable: Variable) -> list[int]:
    return [variable.padded[0][axis] for axis in variable.long_axes]
