"""Which columns of a table of states hold the reflection coefficients, and in which units."""

import re

from irsbench.files.formats.cells import parse_number
from irsbench.files.formats.text import Table
from irsbench.support.errors import InputError, unknown

UNITS = {  # as they are typed after the file's name, and the words of a heading that mean them
    "amplitude": {"dB": "db", "linear": "linear lin"},
    "phase": {"deg": "deg degree degrees ° º", "rad": "rad radian radians", "pi": "pi π"},
}
ROLES = {
    "amplitude": "amplitude amp magnitude mag abs modulus gain loss attenuation beta β",
    "phase": "phase angle ang cang arg theta phi θ φ ∠",
    "real": "real re",
    "imag": "imaginary imag im",
    "coefficient": "",
}
FORMS = ({"amplitude", "phase"}, {"phase"}, {"real", "imag"}, {"coefficient"})
PLAIN = "s gamma γ reflection reflected coefficient response return shift part measured simulated in of the"
LABELS = "state code bit bits b index n no bias voltage v mv c cv capacitance pf size length width l w mm um"
FREQUENCY = "frequency freq hz khz mhz ghz thz wavelength"


class Columns:
    """`chosen` maps each role to its column, counted from 0. `stated` are units, or ROLE=COLUMN."""

    def __init__(self, name: str, table: Table, stated: list[str]) -> None:
        self._name = name
        self._headings = table.headings()
        self._rows = list(table.rows.values())
        self._words = [words_of(heading) for heading in self._headings]
        self._units = {option.lower() for option in stated if "=" not in option}
        known = [unit for units in UNITS.values() for unit in units]
        if others := self._units - set(map(str.lower, known)):
            raise unknown("unit", min(others), known)
        named = dict(option.split("=", 1) for option in stated if "=" in option)
        self.chosen = self._named(named) if named else self._found()
        self._refuse_sweeps()

    def unit(self, role: str) -> str:
        """That of the amplitude or of the phase. HFSS writes a linear amplitude as mag(S(1,1))."""
        words = self._words[self.chosen[role]] | self._units
        if self._headings[self.chosen[role]].lower().startswith("mag(s"):
            words.add("linear")
        found = [unit for unit, names in UNITS[role].items() if words & set(names.split())]
        if len(found) != 1 and found != ["rad", "pi"]:
            choices = " or ".join(f"{self._name}:{unit}" for unit in UNITS[role])
            cause = "has two different units" if found else "has no unit in its heading"
            raise InputError(
                f"{self._name}: the {role} {cause}; write {choices}, with a comma between options"
            )
        return found[-1]

    @property
    def is_loss(self) -> bool:
        """A loss in dB is written with either sign."""
        return bool(self._words[self.chosen["amplitude"]] & {"loss", "attenuation"})

    def __str__(self) -> str:
        parts = [
            f"{role}: {self._title(k)}" + (f", unit {self.unit(role)}" if role in UNITS else "")
            for role, k in self.chosen.items()
        ]
        return "; ".join(
            [*parts, "the amplitude is taken as 1"] if self.chosen.keys() == {"phase"} else parts
        )

    def _named(self, named: dict[str, str]) -> dict[str, int]:
        places = {
            heading: k for k, heading in enumerate(self._headings) if self._headings.count(heading) == 1
        }
        places |= {str(k + 1): k for k in range(len(self._headings))}
        if set(named) not in FORMS or len({places.get(column) for column in named.values()} - {None}) < len(
            named
        ):
            raise self._question("these options do not name the columns of one form")
        return {role: places[column] for role, column in named.items()}

    def _found(self) -> dict[str, int]:
        found = {role: [k for k, words in enumerate(self._words) if words & _meaning(role)] for role in ROLES}
        if not any(found.values()):
            return self._bare()
        if several := [role for role, columns in found.items() if len(columns) > 1]:
            raise self._question(f"{len(found[several[0]])} columns could be the {several[0]}")
        chosen = {role: columns[0] for role, columns in found.items() if columns}
        if set(chosen) not in FORMS or len(set(chosen.values())) < len(chosen):
            raise self._question("its headings do not settle which columns to take")
        for role, k in chosen.items():
            if self._words[k] - _meaning(role) - set(PLAIN.split()):
                raise self._question(f"{self._title(k)} may not be the {role} of the reflection coefficient")
        for k in set(range(len(self._words))) - set(chosen.values()) if len(chosen) == 1 else ():
            if not self._words[k] & {*LABELS.split(), *FREQUENCY.split()} and len(set(self._numbers(k))) > 1:
                raise self._question(f"{self._title(k)} may be the amplitude")
        return chosen

    def _bare(self) -> dict[str, int]:
        """No heading names a role. A first column that only rises is more likely a size than an amplitude."""
        width = len(self._words)
        first = [x.real for x in self._numbers(0)]
        if width <= 2 and any(number.imag for number in self._numbers(width - 1)):
            return {"coefficient": width - 1}
        if width == 1 and not self._units and {-1} < set(first) <= {-1, 0, 1}:
            return {"coefficient": 0}
        if width == 1 and self._units:
            return {"phase": 0}
        rising = "linear" in self._units and len(first) > 2 and first == sorted(set(first))
        if width == 2 and not any(self._words) and len(self._units) == 2 and not rising:
            return {"amplitude": 0, "phase": 1}
        raise self._question("it needs headings such as amplitude_dB,phase_deg or real,imag")

    def _refuse_sweeps(self) -> None:
        """A row must be a state, and not one state at another frequency or angle of incidence."""
        for k, words in enumerate(self._words):
            different = len(set(self._numbers(k))) if k not in self.chosen.values() else 1
            if different > 1 and words & {"frequency", "freq"}:
                raise InputError(
                    f"{self._name} has several frequencies in {self._title(k)}; keep the rows of one"
                )
            if 1 < different < len(self._rows) and words & {"theta", "phi", "θ", "φ", "incidence", "scan"}:
                raise InputError(f"{self._name} has several angles in {self._title(k)}; keep the rows of one")

    def _numbers(self, k: int) -> list[complex]:
        return [x for cells in self._rows if k < len(cells) and (x := parse_number(cells[k])) is not None]

    def _title(self, k: int) -> str:
        return f"column {k + 1}" + (f" ({self._headings[k][:60]})" if self._headings[k] else "")

    def _question(self, doubt: str) -> InputError:
        width = len(self._words)
        return InputError(
            f"{self._name}: {doubt}. It has {', '.join(map(self._title, range(min(width, 20))))}.\n"
            f"Name the columns by number, with any unit that a heading lacks: {self._name}:phase=N,deg "
            "for phases alone, or amplitude=N,phase=N with dB or linear, or real=N,imag=N, or coefficient=N."
        )


def words_of(heading: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z]|dB)", " ", heading)
    return set(re.findall(r"[^\W\d_º]+|[°º∠]", spaced.lower()))


def _meaning(role: str) -> set[str]:
    return set(" ".join([ROLES[role], *UNITS.get(role, {}).values()]).split())
