"""The matrices of a Touchstone file, as S-parameters with their reference impedances.

scikit-rf splits the file into matrices. It converts Y, G and H of version 1 wrongly, and loses half of a
triangular two-port. So it is told that every file holds S-parameters, and the conversion is made here.
"""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irsbench.files.formats.text import decode
from irsbench.files.storage import NumpyArray
from irsbench.support.errors import InputError

UNITS = ("hz", "khz", "mhz", "ghz")
FORMATS = ("ma", "db", "ri")
# For each kind of parameter: 1 at a port whose voltage it gives, and −1 at one whose current it gives.
OUTPUTS = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}

_OPTION_LINE = re.compile(r"(?m)^[ \t]*#(?P<words>[^!\n]*)")


class Parameters(NamedTuple):
    """A network at one frequency."""

    S: NumpyArray
    references: NumpyArray
    """(ports,) the complex reference impedances in Ω."""
    waves: str
    """How S is defined for a complex reference: by `power`, `pseudo` or `traveling` waves."""

    def renormalised(self, resistance: float) -> "Parameters":
        """The same network, with that real reference at every port.

        It goes through the ports' voltages and currents, and not through Z, which an open port lacks.
        """
        Z = self.references[:, None]
        # The waves are a = scale · (V + Z I) and b = scale · (V − other · I).
        other = Z.conj() if self.waves == "power" else Z
        scales = {
            "power": 1 / np.sqrt(Z.real),
            "pseudo": np.sqrt(Z.real) / abs(Z),
            "traveling": 1 / np.sqrt(Z),
        }
        incident = np.eye(len(Z)) / scales[self.waves]
        currents = (incident - self.S / scales[self.waves]) / (Z + other)
        voltages = incident - Z * currents
        S = np.linalg.solve((voltages + resistance * currents).T, (voltages - resistance * currents).T).T
        return Parameters(S, np.full(len(S), resistance + 0j), self.waves)


class TouchstoneFile:
    """It has `frequencies` in Hz, and `Parameters` at each."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        text, self._kind = _as_scattering(path.name, decode(path, numbers_only=True))
        if _keyword(text, "mixed-mode order"):
            raise InputError(f"{path.name} holds mixed-mode parameters; export it with single-ended ports")
        self._parsed = _parsed(path.name, _with_triangle_in_order(text))
        self.frequencies: list[float] = self._parsed.f.tolist()
        if not self.frequencies or not np.isfinite(self.frequencies).all():
            raise InputError(f"{path.name} holds no frequency")

    def at(self, frequency: float) -> Parameters:
        """At one of the `frequencies`."""
        parsed = self._parsed
        place = self.frequencies.index(frequency)
        matrix = parsed.s[place]
        if parsed.z0.shape != parsed.s.shape[:2]:
            raise InputError(f"{self._name} does not state an impedance for each port at each frequency")
        references = parsed.z0[place].astype(complex)
        if not (np.isfinite(references).all() and (references.real > 0).all()):
            raise InputError(f"{self._name} has a reference impedance whose real part is not positive")
        if not np.isfinite(matrix).all():
            raise InputError(f"{self._name} holds NaN or infinity at {frequency / 1e9:g} GHz")
        if self._kind != "s":
            matrix = self._scattering(matrix, references)
        return Parameters(matrix, references, parsed.s_def or "power")

    def _scattering(self, matrix: NumpyArray, references: NumpyArray) -> NumpyArray:
        """Version 1 stores Z, Y, G and H over the reference, and version 2 in Ω and siemens."""
        kind = self._kind.upper()
        if kind in "GH" and len(matrix) != 2:
            raise InputError(f"{self._name} has {len(matrix)} ports, and {kind}-parameters are for two")
        normalised = not self._parsed.version.startswith("2")
        several = (references != references[0]).any() or self._parsed.has_hfss_port_impedances
        if references.imag.any() or (normalised and several):
            raise InputError(
                f"{self._name} does not settle how its {kind}-parameters are normalised; export S-parameters"
            )
        signs = np.resize(OUTPUTS[self._kind], len(matrix))[:, None]
        if not normalised:
            scales = references.real[:, None] ** (-signs / 2)
            matrix = scales * matrix * scales.T
        identity = np.eye(len(matrix))
        try:
            S: NumpyArray = signs * np.linalg.solve(matrix + identity, matrix - identity)
        except np.linalg.LinAlgError:
            raise InputError(f"the {kind}-parameters of {self._name} are not passive") from None
        return S


def _as_scattering(name: str, text: str) -> tuple[str, str]:
    """The text with an option line that announces S, and the kind of parameter that it announced before.

    The specification lets the options stand in any order, and gives each a default.
    """
    line = _OPTION_LINE.search(text)
    if line is None:
        return text, "s"
    unit = "ghz"
    kind = "s"
    notation = "ma"
    resistances: list[str] | None = None
    for word in line["words"].lower().split():
        if word in UNITS:
            unit = word
        elif word in ("s", *OUTPUTS):
            kind = word
        elif word in FORMATS:
            notation = word
        elif word == "r":
            resistances = []
        elif resistances is not None:
            resistances.append(word)
        else:
            raise InputError(
                f"{name} is damaged, or not a Touchstone file: its option line has {word[:20]!r}"
            )
    options = f"# {unit} s {notation} r {' '.join(resistances or ['50'])} "
    return text[: line.start()] + options + text[line.end() :], kind


def _with_triangle_in_order(text: str) -> str:
    """A triangle describes a symmetric matrix, so the order of a two-port's entries does not apply to it."""
    layout = _keyword(text, "matrix format")
    if layout is None or "full" in layout[0].lower():
        return text
    return f"{text}\n[Two-Port Data Order] 12_21\n"


def _keyword(text: str, keyword: str) -> re.Match[str] | None:
    return re.search(rf"(?im)^[ \t]*\[{keyword}\][^!\n]*", text)


def _parsed(name: str, text: str) -> Any:
    try:
        # `skrf.Network` would first try the file as a pickle, which can run code.
        from skrf.io.touchstone import Touchstone
    except ModuleNotFoundError:
        raise InputError(
            "a Touchstone file needs scikit-rf: install irsbench with its [touchstone] extra"
        ) from None
    stream = io.StringIO(text)
    stream.name = name
    try:
        return Touchstone(stream)
    except Exception as error:
        raise InputError(f"{name} is damaged, or not a Touchstone file ({error})") from None
