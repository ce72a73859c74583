"""What is to be traced, as a TOML file says it. Lengths are in metres."""

import math
import tomllib
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from irsbench.files.formats.text import decode
from irsbench.files.storage import NumpyArray
from irsbench.problem.limits import check_limit
from irsbench.support.errors import (
    InputError,
    positive_number,
    real_number,
    truth_value,
    unknown,
    whole_number,
)

Point: TypeAlias = tuple[float, float, float]
Span: TypeAlias = tuple[float, float]
Section = TypeVar("Section")

LIGHT = 299_792_458.0  # m/s
MOST_ENTRIES = 10**8  # of the stored links
HIGHEST_GHZ = 1000.0
FLOORS = ("auto", "ground", "indoors", "top")
MAY_BE_ZERO = ("taps", "seed", "max_depth")


@dataclass(frozen=True)
class AccessPoint:
    """A level line of isotropic antennas, half a wavelength apart, whose broadside is towards the surface."""

    position: Point
    antennas: int = 4
    power_dbm: float = 30.0


@dataclass(frozen=True)
class Panel:
    """The surface. Its rows are level, and its elements are numbered row by row."""

    position: Point
    facing: Point
    rows: int = 8
    columns: int = 8
    spacing: float = 0.5


@dataclass(frozen=True)
class Area:
    """The users stand at random in a rectangle, where there is a floor and some path from the surface."""

    x: Span
    y: Span
    height: float = 1.5
    count: int = 200
    noise_figure_db: float = 9.0
    floor: str = "auto"


@dataclass(frozen=True)
class Layout:
    """The whole file."""

    scene: str
    access_point: AccessPoint
    surface: Panel
    users: Area
    frequency_ghz: float = 3.5
    bandwidth_mhz: float = 20.0
    taps: int = 16
    max_depth: int = 3
    diffraction: bool = False
    through_walls: bool = False
    rays: int = 1_000_000
    seed: int = 0

    @property
    def wavelength(self) -> float:
        """That of the carrier."""
        return LIGHT / (1e9 * self.frequency_ghz)

    @property
    def noise_dbm(self) -> float:
        """Over the whole band."""
        return -174 + 10 * math.log10(1e6 * self.bandwidth_mhz) + self.users.noise_figure_db

    @property
    def normal(self) -> NumpyArray:
        """The unit vector in which the surface faces."""
        return np.array(self.surface.facing) / math.hypot(*self.surface.facing)

    def antennas(self) -> NumpyArray:
        """(Nt, 3) their positions."""
        across = _level_across(np.subtract(self.surface.position, self.access_point.position))
        steps = self.wavelength / 2 * _centred(self.access_point.antennas)
        positions: NumpyArray = self.access_point.position + steps[:, None] * across
        return positions

    def elements(self) -> NumpyArray:
        """(M, 3) their offsets from the middle of the surface."""
        across = _level_across(self.normal)
        up = np.cross(self.normal, across)
        grid = (
            _centred(self.surface.rows)[:, None, None] * up + _centred(self.surface.columns)[:, None] * across
        )
        offsets: NumpyArray = self.surface.spacing * self.wavelength * grid.reshape(-1, 3)
        return offsets


def read_layout(path: Path) -> Layout:
    """Every mistake that needs no tracer to be seen is refused here."""
    try:
        layout = _section(Layout, tomllib.loads(decode(path)), "the file")
        for name in ("frequency_ghz", "bandwidth_mhz"):
            positive_number(name, getattr(layout, name))
        if layout.frequency_ghz > HIGHEST_GHZ:
            raise InputError(
                f"frequency_ghz is in GHz, and {layout.frequency_ghz:g} is past {HIGHEST_GHZ:g}; "
                "for 3.5e9 Hz or 3500 MHz, write 3.5"
            )
        if layout.bandwidth_mhz >= 2000 * layout.frequency_ghz:
            raise InputError(f"bandwidth_mhz is in MHz, and {layout.bandwidth_mhz:g} would reach below 0 Hz")
        if layout.users.floor not in FLOORS:
            raise unknown("floor", layout.users.floor, FLOORS)
        positive_number("spacing", layout.surface.spacing)
        positive_number("the length of facing", math.hypot(*layout.surface.facing))
        positive_number(
            "the access point's distance", math.dist(layout.access_point.position, layout.surface.position)
        )
        entries = (
            layout.surface.rows * layout.surface.columns * (layout.users.count + layout.access_point.antennas)
        )
        check_limit("numbers to store", entries * (1 + layout.taps), MOST_ENTRIES)
        check_limit("rays", layout.rays, 10**8)
        check_limit("reflections", layout.max_depth, 20)
    except (tomllib.TOMLDecodeError, RecursionError, InputError) as error:
        raise InputError(f"{path.name}: {error}") from None
    return layout


def _section(kind: type[Section], table: object, title: str) -> Section:
    if not isinstance(table, dict):
        raise InputError(f"{title} must be a table, under a heading [{title}]")
    known = {field.name: field for field in fields(kind)}  # type: ignore[arg-type]
    if strangers := sorted(table.keys() - known.keys()):
        raise unknown(f"key of {title}", strangers[0], known)
    if missing := [name for name, field in known.items() if name not in table and field.default is MISSING]:
        raise InputError(f"{title} needs {missing[0]}")
    return kind(**{name: _value(name, known[name].type, given) for name, given in table.items()})


def _value(name: str, kind: Any, given: object) -> Any:
    if kind in (Point, Span):
        length = len(kind.__args__)
        if not isinstance(given, list) or len(given) != length:
            raise InputError(f"{name} must be a list of {length} numbers, not {given!r}")
        return tuple(real_number(name, number) for number in given)
    if kind is int:
        return whole_number(name, given, least=int(name not in MAY_BE_ZERO))
    if kind is float:
        return real_number(name, given)
    if kind is bool:
        return truth_value(name, given)
    return str(given) if kind is str else _section(kind, given, name)


def _centred(count: int) -> NumpyArray:
    return np.arange(count) - (count - 1) / 2


def _level_across(direction: NumpyArray) -> NumpyArray:
    """A level unit vector at right angles to a direction; along y if that is upright."""
    length = math.hypot(*direction[:2])
    return np.array([-direction[1] / length, direction[0] / length, 0]) if length else np.array([0.0, 1, 0])
