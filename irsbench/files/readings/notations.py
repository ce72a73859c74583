"""How numbers stand for the settings of a surface's elements: in answers, pilot patterns and logs alike."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from irsbench.files.formats.cells import parse_number
from irsbench.files.storage import NumpyArray
from irsbench.problem.elements.base import nearest_point
from irsbench.problem.surfaces.multiport import Multiport
from irsbench.problem.surfaces.related import unwired
from irsbench.problem.surfaces.states import MAX_STATES
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.support.errors import InputError, unknown

UNITS = ("radians", "degrees", "coefficients", "reactances")
FAR_RADIANS = 45.0  # seven turns, which unwrapped phases seldom reach, and degrees nearly always do
FEW_STATES = 16
_REACTANCE_NAME = re.compile(r"(^|[\s.:])[xX](_?(opt|star|L|load|ris|I))?$|(?i:react)")


class Notation(NamedTuple):
    """One of the `UNITS`; or `states`, with the `labels` that stand for them, in the order of the states."""

    unit: str
    labels: tuple[float, ...] = ()

    @staticmethod
    def parse(text: str) -> "Notation":
        """From a unit, or from labels as in `0/1/2`."""
        if text in UNITS:
            return Notation(text)
        numbers = [parse_number(part) for part in str(text).split("/")]
        labels = tuple(number.real for number in numbers if number is not None and not number.imag)
        if not 1 < len(numbers) == len(set(labels)) <= MAX_STATES or not all(map(math.isfinite, labels)):
            raise unknown("notation", text, [*UNITS, "the numbers of the states in their order, as in 0/1/2"])
        return Notation("states", labels)

    @staticmethod
    def counted(first: int, count: int) -> "Notation":
        """State numbers from the first on."""
        return Notation("states", tuple(range(first, first + count)))

    def __str__(self) -> str:
        return "/".join(f"{label:.12g}" for label in self.labels) or self.unit

    def in_words(self, surface: Surface) -> str:
        """For the note on what was read."""
        if self.unit == "states":
            which = (
                "the surface's states, in their order" if _is_discrete(surface) else "evenly spaced phases"
            )
            return f"the numbers {self} of {which}"
        if self.unit == "reactances":
            return f"reactances in ohms, against a reference of {_reference(surface):g} ohms"
        return self.unit

    def read(self, name: str, values: NumpyArray, surface: Surface) -> NumpyArray:
        """Real radians, or complex coefficients. NaN stays NaN."""
        if self.unit == "coefficients":
            return values + 0j
        if np.iscomplexobj(values):
            raise InputError(f"{name} holds complex coefficients, and not {self.in_words(surface)}")
        if self.unit == "radians":
            return values
        if self.unit == "degrees":
            return np.asarray(np.deg2rad(values))
        if self.unit == "reactances":  # the phase of (jX − Z₀) / (jX + Z₀)
            return np.asarray(math.pi - 2 * np.arctan(values / _reference(surface)))

        states = self.states(surface)
        matches = values[..., None] == np.array(self.labels)
        known = matches.any(-1)
        if len(strangers := values[~known & ~np.isnan(values)]):
            raise InputError(f"{name} must hold the state numbers {self}, and has {strangers[0]:g}")
        return np.where(known, states[matches.argmax(-1)], np.nan)

    def written(self, coefficients: NumpyArray, surface: Surface) -> NumpyArray:
        """The inverse of `read`."""
        if self.unit == "states":
            places = nearest_point(torch.from_numpy(coefficients), torch.from_numpy(self.states(surface)))
            return np.asarray(np.array(self.labels)[places.numpy()])
        if self.unit == "coefficients":
            return coefficients
        radians: NumpyArray = np.angle(coefficients).round(12) % math.tau
        if self.unit == "reactances":
            return np.asarray(_reference(surface) * np.tan((math.pi - radians) / 2))
        return np.rad2deg(radians) if self.unit == "degrees" else radians

    def states(self, surface: Surface) -> NumpyArray:
        """The coefficient of each label. On a continuous surface, they are evenly spaced phases."""
        count = len(self.labels)
        own = unwired(surface).states
        if own is None:
            return np.asarray(np.exp(1j * math.tau / count * np.arange(count)))
        if len(own) != count:
            raise InputError(f"the notation {self} names {count} states, and the surface has {len(own)}")
        return own.numpy()


class Guess(NamedTuple):
    """The notations that fit some numbers, the likeliest first; and why the user must choose, or ''."""

    notations: list[Notation]
    doubt: str = ""


def guess_notation(name: str, values: NumpyArray, surface: Surface) -> Guess:
    """From the finite `values` of a variable with that name."""
    if np.iscomplexobj(values):
        return Guess([Notation("coefficients")])
    found = np.unique(values)
    if _are_coefficients(found, surface):
        return Guess([Notation("coefficients")])
    if not found.any() and (not _is_discrete(surface) or _are_states(Notation("radians"), found, surface)):
        return Guess([Notation("radians")])

    units = [Notation("radians")]
    is_far = np.abs(found).max() >= FAR_RADIANS
    if is_far:
        units.insert(0, Notation("degrees"))
    if isinstance(surface, Multiport) and (is_far or _REACTANCE_NAME.search(name)):
        units.insert(0 if np.abs(found).max() > 360 or not is_far else 1, Notation("reactances"))
    if _is_discrete(surface):
        if guess := _among_states(found, units, surface):
            return guess
    elif _are_labels(found, values.size) and not is_far:
        return Guess([*as_labels(found), *units], "holds only a few numbers, which may stand for states")
    if len(units) > 1:
        return Guess(units, f"holds numbers up to {np.abs(found).max():.3g}, which may not be radians")
    return Guess(units)


def settled(name: str, guess: Guess, option: str) -> Notation:
    """The one notation; or a question with the `option` for each, in which {} stands for the notation."""
    if guess.doubt:
        choices = [option.replace("{}", str(notation)) for notation in guess.notations]
        raise InputError("\n  ".join([f"{name} {guess.doubt}; say what they are:", *choices]))
    return guess.notations[0]


def _among_states(found: NumpyArray, units: Sequence[Notation], surface: Surface) -> Guess | None:
    """On a discrete surface, a notation fits if it puts every number on a state."""
    states = unwired(surface).states
    assert states is not None
    counted = [Notation.counted(first, len(states)) for first in (0, 1)]
    signs = [Notation("states", (1, -1))] * (len(states) == 2)
    if numbered := [each for each in (*counted, *signs) if np.isin(found, each.labels).all()]:
        return Guess(numbered, "holds state numbers, which may begin at 0 or at 1" * (len(numbered) > 1))
    if fitting := [unit for unit in units if _are_states(unit, found, surface)]:
        return Guess(fitting, "fits the states in several units" * (len(fitting) > 1))
    if len(found) == len(states) and (found.round(2) == found).all():
        return Guess([*as_labels(found), *units], "has as many different numbers as there are states")
    return None


def as_labels(found: NumpyArray) -> list[Notation]:
    """The numbers in rising order; and if they count states but skip some, all those of some bits."""
    notations = [Notation("states", tuple(found.tolist()))] * (len(found) > 1)
    if (found % 1 == 0).all() and found.min() >= 0:
        first = int(found.min() > 0)
        bits = max(1, int(found.max() - first).bit_length())
        notations.append(Notation.counted(first, 2**bits))
    return list(dict.fromkeys(notations))


def _are_labels(found: NumpyArray, count: int) -> bool:
    """A few round numbers that come again and again are seldom radians."""
    decimals = 1 if len(found) > 1 else 0
    return bool((found.round(decimals) == found).all()) and len(found) <= min(FEW_STATES, count / 2)


def _are_coefficients(found: NumpyArray, surface: Surface) -> bool:
    elements = parts_of(unwired(surface)).elements
    return len(found) > 0 and bool(elements.are_coefficients(torch.from_numpy(found.astype(float))).all())


def _are_states(unit: Notation, found: NumpyArray, surface: Surface) -> bool:
    radians = torch.from_numpy(unit.read("", found.astype(float), surface))
    problems = parts_of(unwired(surface)).elements.check(radians)[1]
    return not any(off.any() for off in problems.values())


def _is_discrete(surface: Surface) -> bool:
    return unwired(surface).states is not None


def _reference(surface: Surface) -> float:
    if not isinstance(surface, Multiport):
        raise InputError(f"reactances need a surface with mutual coupling, and {surface.label} has none")
    return surface.reference
