"""A network's S-parameters, from the Touchstone file of a field solver or a network analyser."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irsbench.files.formats.touchstone import Parameters, TouchstoneFile
from irsbench.files.readings.frequencies import choose_frequency, is_frequency
from irsbench.files.readings.networks import made_passive, parse_reference
from irsbench.files.storage import NumpyArray
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.surfaces.multiport import MOST_PORTS, USUAL_REFERENCE, Multiport
from irsbench.support.errors import InputError, unknown
from irsbench.support.terminal import say

_NAME = re.compile(r"(?P<file>.*\.(?:[syzgh](?P<ports>\d+)p|ts))(?::(?P<options>[^/\\]*))?", re.IGNORECASE)
ROLES = ("tx", "rx")


class Network(NamedTuple):
    """All the ports at one frequency, and those of the antennas, counted from 0."""

    name: str
    S: NumpyArray
    tx: list[int]
    rx: list[int]
    reference: float

    @property
    def elements(self) -> list[int]:
        """The other ports."""
        return [port for port in range(len(self.S)) if port not in (*self.tx, *self.rx)]

    def surface(self) -> Multiport:
        """The elements' ports, with the antennas' matched."""
        try:
            return Multiport(self.S[np.ix_(self.elements, self.elements)], reference=self.reference)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def channels(self) -> Channels:
        """One instance, with a row for each receiving port."""
        if not (self.tx and self.rx):
            raise InputError(f"say which ports are the antennas, as in {self.name}:tx=1-4,rx=5")
        G = self.S[np.ix_(self.elements, self.tx)]
        h_r = self.S[np.ix_(self.rx, self.elements)].conj()
        h = self.S[np.ix_(self.rx, self.tx)].conj()
        return Channels(G, h_r, h, objective=SumRate(), surface=self.surface())


def is_touchstone(text: str) -> bool:
    """Whether it names such a file, with or without options."""
    return _NAME.fullmatch(text) is not None


def read_network(text: str, folder: Path = Path()) -> Network:
    """From `FILE[:FREQUENCY,tx=PORTS,rx=PORTS,reference=OHMS]`. Ports count from 1, as in `1-4` or `5+7`."""
    parts = _NAME.fullmatch(text)
    assert parts
    path = folder / parts["file"]
    if parts["ports"] == "1":
        raise InputError(
            f"{path.name} holds one state at several frequencies, of one element; write a table with "
            "a row for each state"
        )
    options = [option.strip() for option in (parts["options"] or "").split(",") if option.strip()]
    stated = {}
    for option in filter(lambda option: not is_frequency(option), options):
        role, _, ports = option.partition("=")
        if role not in (*ROLES, "reference"):
            known = ["a frequency such as 28GHz", "tx=PORTS", "rx=PORTS", "reference=OHMS"]
            raise unknown(f"option of {path.name}", option, known)
        stated[role] = ports
    if int(parts["ports"] or 0) > MOST_PORTS:
        raise InputError(f"{path.name} has more than {MOST_PORTS} ports")
    file = TouchstoneFile(path)
    frequency = choose_frequency(path.name, file.frequencies, 1.0, options)
    S, resistance, reference = _at_one_reference(text, file.at(frequency), stated.get("reference"))
    tx, rx = (_ports(path.name, stated.get(role), len(S)) for role in ROLES)
    network = Network(path.name, S, tx, rx, resistance)
    if len({*tx, *rx}) < len(tx) + len(rx) or not network.elements:
        raise InputError(
            f"{path.name}: tx and rx need ports of their own, and must leave some for the elements"
        )
    say(
        f"{path.name} read at {frequency / 1e9:g} GHz: {len(network.elements)} elements, {len(tx)} "
        f"tx and {len(rx)} rx ports, {reference}"
    )
    return network._replace(S=made_passive(path.name, S, network.elements))


def _at_one_reference(text: str, stored: Parameters, asked: str | None) -> tuple[NumpyArray, float, str]:
    """S for antennas and loads that all have one real reference impedance, which follows, also in words."""
    first = stored.references[0]
    is_single = (stored.references == first).all() and not first.imag
    if is_single:
        source = f"{first.real:g} ohms"
    elif stored.references.imag.any():
        source = f"complex references, with {stored.waves} waves"
    else:
        source = "unequal references"

    if asked is not None:
        resistance = parse_reference(asked)
    elif is_single:
        resistance = first.real
        if resistance != USUAL_REFERENCE:
            separator = ":" if _NAME.sub(r"\g<file>", text) == text else ","
            option = f"{text}{separator}reference={USUAL_REFERENCE:g}"
            warnings.warn(
                f"the file's reference impedance is {source}, so the antennas are matched to that, and the "
                f"loads' coefficients refer to it. If yours have another impedance, state it, as in {option}",
                stacklevel=3,
            )
    else:
        resistance = USUAL_REFERENCE

    words = f"with a reference of {resistance:g} ohms"
    if is_single and resistance == first.real:
        return stored.S, resistance, words
    return stored.renormalised(resistance).S, resistance, f"{words}, renormalised from {source}"


def _ports(name: str, text: str | None, count: int) -> list[int]:
    ports: list[int] = []
    for part in [] if text is None else text.split("+"):
        span = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)
        if not span or not 1 <= int(span[1]) <= int(span[2] or span[1]) <= count:
            raise InputError(
                f"{name} has the ports 1 to {count}; write some of them as 1-4 or 5+7, not {text!r}"
            )
        ports += range(int(span[1]) - 1, int(span[2] or span[1]))
    return ports
