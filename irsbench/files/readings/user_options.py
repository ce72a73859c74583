"""What the user said about a file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from irsbench.files.formats.variables import Variable, complex_of
from irsbench.files.readings.names import has_usual_name, is_answer_like, is_spelt_out
from irsbench.support.errors import InputError

MOST_LISTED = 60


class NamedVariable(NamedTuple):
    """A variable for a role, and its axes if they were stated."""

    name: str
    variable: Variable
    axes: str | None = None


@dataclass(frozen=True)
class UserOptions:
    """`wishes` are the links that the user named, by role. `direct` is `last`, `none` or None."""

    variables: Mapping[str, Variable]
    wishes: Mapping[str, NamedVariable]
    direct: str | None
    convention: str | None
    together: bool = False
    """Whether the users of a sample share the surface, instead of being an instance each."""
    wideband: bool = False
    """Whether the axis of the users holds taps or subcarriers, which every link may then have."""

    @property
    def cascaded(self) -> bool:
        """Whether the user said that the channels are cascaded."""
        return "cascaded" in self.wishes or self.direct == "last"

    def candidates(self, role: str, parts: bool = False) -> list[NamedVariable]:
        """The user's choice, or else every other variable that is an array or has a usual name.

        With `parts`, the entries of a cell or a tuple count too. A direct link that is empty or 0 is none.
        """
        if role in self.wishes:
            return [self.wishes[role]]
        apart = _apart(self.variables)
        taken = {wish.name for wish in self.wishes.values()}
        return [
            NamedVariable(name, variable)
            for name, variable in self.variables.items()
            if name not in taken
            if variable.long_axes or has_usual_name(role, name) or is_spelt_out(role, name)
            if role == "direct" or not is_answer_like(name)  # a direct link is never dropped in silence
            if not variable.part_of or (parts and (name.endswith("}") or name in apart))
            if not (role == "direct" and is_blank(variable))
        ]

    def named(self, role: str) -> list[NamedVariable]:
        """The user's choice, or else the candidates with a usual name."""
        return [w for w in self.candidates(role) if role in self.wishes or has_usual_name(role, w.name)]


def is_blank(variable: Variable) -> bool:
    """Whether it is empty, or the number 0."""
    if variable.problem or variable.long_axes:
        return False
    return not any(array.any() for array in variable.arrays("the direct link"))


def parse_variable(option: str, text: str, letters: str, variables: Mapping[str, Variable]) -> NamedVariable:
    """Read VARIABLE[:AXES]. `REAL+IMAG` in place of the variable joins two."""
    name = text
    axes = None
    if ":" in text and text not in variables:
        name, axes = text.rsplit(":", 1)
        if len(set(axes)) < len(axes) or not set(axes) <= set(letters):
            raise InputError(f"the axes of {option} are distinct letters out of '{letters}', not {axes!r}")
    parts = [name] if name in variables else name.split("+", 1)
    for part in parts:
        if part not in variables:
            raise InputError(f"there is no variable {part!r} for {option}.\n{listing(variables)}")
        variables[part].check(part)
    return NamedVariable(
        name, variables[name] if len(parts) == 1 else complex_of(*map(variables.__getitem__, parts)), axes
    )


def listing(variables: Mapping[str, Variable]) -> str:
    """The variables and their shapes, for a message."""
    apart = _apart(variables)
    shown = {name: variable for name, variable in variables.items() if not variable.part_of or name in apart}
    lines = [f"{name}: {variable.describe()}" for name, variable in shown.items()] or ["(none)"]
    if len(lines) > MOST_LISTED:
        lines[MOST_LISTED:] = [f"and {len(lines) - MOST_LISTED} more"]
    return "\n  ".join(["The variables are:", *lines])


def _apart(variables: Mapping[str, Variable]) -> set[str]:
    """The parts that may be different links, since their cell has entries of several shapes.

    The structs of a plain cell are samples. In nested cells, as DeepMIMO's, they may be links too.
    """
    mixed = {name for name, variable in variables.items() if len(set(variable.shapes)) > 1}
    nested = {variable.part_of for name, variable in variables.items() if variable.listed and "}." in name}
    apart = set()
    for name, variable in variables.items():
        if (variable.part_of in mixed and name.endswith("}")) or (
            variable.part_of in mixed & nested and "}." in name and name not in mixed
        ):
            apart.add(name)
    # One user's struct is left out where the list of all the users has one shape.
    lists = {name for name in apart if variables[name].listed}
    return {name for name in apart if re.sub(r"\{\d+\}(?=[^{]*$)", "", name) not in lists}
