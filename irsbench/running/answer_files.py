"""Finding the variables of a file of answers, and sharing their rows out among a suite's points."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irsbench.files.formats.variables import Shape, with_compounds
from irsbench.files.readings.names import is_link_like
from irsbench.files.readings.pattern_strings import open_settings
from irsbench.files.readings.phase_files import AnswerVariable, PhaseFile, Rows, SolutionFile
from irsbench.files.readings.user_options import NamedVariable, listing, parse_variable
from irsbench.problem.surfaces.surface import Surface
from irsbench.running.shards import TRIAL_ENTRIES
from irsbench.suites.definition import Suite
from irsbench.suites.instance_ids import AGREEMENT, IDS, instance_ids
from irsbench.support.errors import InputError
from irsbench.support.terminal import say

PHASE_NAMES = ("coefficients", "phase", "theta", "thetas", "phi", "v")
SOLVED_NAMES = ("coefficients", "phases")
BEAM_NAMES = ("w", "w_all", "w_opt", "wopt", "beam", "precoder", "precoders")
COSTS = {  # what each variable holds, and how it is announced
    "seconds": ("times", "times that were measured elsewhere"),
    "flops": ("counts", "counts of operations, which the report marks as stated"),
}


class Where(NamedTuple):
    """What the user said about a file: the variables of the phases, beams and estimate, and the unit."""

    phases: str | None = None
    beams: str | None = None
    degrees: bool = False
    estimate: str | None = None
    states: int | None = None
    """The number of the first state, for a file of state numbers."""
    grid: str | None = None
    notation: str | None = None


class Sizes(NamedTuple):
    """What decides the shapes of one instance's answer."""

    M: int
    Nt: int
    K: int
    surface: Surface


def _estimate_shape(sizes: Sizes) -> Shape:
    return sizes.K, sizes.M + 1, sizes.Nt


class AnswerFile:
    """`phases`, `beams`, `estimates`, `seconds` and `flops` each have the `Rows` of every point.

    `name` names the phases, and `notation` is any that their form implies. A file of estimates need not
    have any phases, and its estimates then stand in `phases`.
    """

    def __init__(self, path: Path, suite: Suite, where: Where) -> None:
        contents, self.notation = open_settings(path, suite.points[0].surface, suite.points[0].M)
        users = suite.samples.users if suite.samples else 1
        self._path = path
        self._suite = suite
        self._variables = with_compounds(contents.variables)
        self._used = set(suite.samples.links if suite.samples else ())
        self.beams: list[Rows] | None = None
        self.estimates: list[Rows] | None = None
        estimate = self._find_estimate(where.estimate)
        usual_names = any(
            name.rpartition(".")[2].lower() in ("phases", *PHASE_NAMES) for name in self._variables
        )
        self.has_phases = estimate is None or bool(where.phases) or usual_names
        if estimate is not None and not self.has_phases:
            self.name = f"{path.name}: {estimate.name}"
            self.phases = self.estimates = self._by_point(AnswerVariable(path, estimate), _estimate_shape)
            self._check_ids()
            self.seconds = self._find_costs("seconds")
            self.flops = self._find_costs("flops")
            return
        if pair := self._find_pair(where.phases):
            self._read_pair(pair, users, contents.exported, where.grid)
        else:
            self._read_phases(where, users, contents.exported)
        self._check_ids()
        self.beams = self._find_beams(where.beams)
        self.seconds = self._find_costs("seconds")
        self.flops = self._find_costs("flops")
        if estimate is not None:
            self.estimates = self._complete(estimate, "estimates", _estimate_shape)

    def _read_phases(self, where: Where, users: int, exported: bool) -> None:
        if where.phases:
            found = parse_variable("--phases", where.phases, "musc", self._variables)
        else:
            found = self._find_phases(exported)
        documented = exported or (found.name == "phases" and found.variable.listed)
        solved = exported and "certified" in self._variables
        file: AnswerVariable
        if solved and found.name in SOLVED_NAMES and not found.axes:
            file = SolutionFile(self._path, found, users, documented, solved)
        elif self._has_two_sides():
            file = AnswerVariable(self._path, found)
        else:
            file = PhaseFile(self._path, found, users, documented, solved, where.grid)
        self.name = file.name
        self._used.add(found.name)
        self.phases = self._by_point(file, lambda sizes: sizes.surface.shape(sizes.M))

    def _has_two_sides(self) -> bool:
        """Whether an element has the two coefficients t and r."""
        first = self._suite.points[0]
        return len(first.surface.shape(first.M)) == 2

    def _find_pair(self, option: str | None) -> list[str]:
        """The variables of t and of r: those that the user names, or the only two whose names say so."""
        if not self._has_two_sides():
            return []
        if option:
            return option.split(",", 1) if "," in option and option not in self._variables else []
        if "phases" in self._variables or "coefficients" in self._variables:
            return []
        pairs = []
        for name in self._variables:
            partner = re.sub(r"[tT]$", lambda end: "r" if end[0] == "t" else "R", name)
            if partner != name and partner in self._variables and name[0] not in "hHgG":
                pairs.append([name, partner])
        return pairs[0] if len(pairs) == 1 else []

    def _read_pair(self, names: list[str], users: int, documented: bool, grid: str | None) -> None:
        found = [parse_variable("--phases", name, "musc", self._variables) for name in names]
        files = [PhaseFile(self._path, each, users, documented, False, grid) for each in found]
        self.name = f"{self._path.name}: {found[0].name} as t and {found[1].name} as r"
        self._used |= {each.name for each in found}
        t, r = (self._by_point(file, lambda sizes: (sizes.M,)) for file in files)
        shapes = [[None if row is None else row.shape for row in itertools.chain(*side)] for side in (t, r)]
        if shapes[0] != shapes[1]:
            raise InputError(f"{self.name} differ in their numbers of instances or of iterates")
        self.phases = []
        for own_t, own_r in zip(t, r, strict=True):
            pairs = zip(own_t, own_r, strict=True)
            self.phases.append([None if a is None or b is None else np.stack([a, b], -1) for a, b in pairs])

    def _find_estimate(self, option: str | None) -> NamedVariable | None:
        """The one that the user names; or under imperfect CSI, `estimate`."""
        imperfect = not all(point.csi.perfect for point in self._suite.points)
        if option is None and not (imperfect and "estimate" in self._variables):
            return None
        found = parse_variable("--estimate", option or "estimate", "", self._variables)
        say(f"{self._path.name}: {found.name} read as the estimate of the cascaded channels")
        return found

    def _find_phases(self, exported: bool) -> NamedVariable:
        """The variable `coefficients` or `phases`; or the only one with a usual name; or the only array."""
        variables = {
            name: v for name, v in self._variables.items() if not v.part_of and name not in (IDS, *COSTS)
        }
        fields = {name: name.rpartition(".")[2].lower() for name in variables}
        names = (
            [name for name, field in fields.items() if field == "coefficients" and exported]
            or [name for name, field in fields.items() if field == "phases"]
            or [name for name, field in fields.items() if field in PHASE_NAMES]
            or [name for name, variable in variables.items() if variable.long_axes or len(variables) == 1]
        )
        if len(variables) == 1:
            next(iter(variables.values())).check(self._path.name)
        if len(names) != 1:
            how = "--phases VARIABLE"
            if self._has_two_sides():
                how += ", or --phases T,R for two variables"
            raise InputError(
                f"{self._path.name}: say where the phases are, with {how}.\n{listing(variables)}"
            )
        return NamedVariable(names[0], variables[names[0]])

    def _find_beams(self, option: str | None) -> list[Rows] | None:
        """Those that the user names; or `beams`; or the only array with a usual name that fits."""
        if option == "none" or not (option or self._suite.objective.several_users):
            return None
        if option or "beams" in self._variables:
            return self._beams(
                parse_variable("--beams", option or "beams", "", self._variables), True, fewer=True
            )
        fitting = []
        usual = [name for name in self._variables if name.lower() in BEAM_NAMES]
        for name, variable in self._variables.items():
            if name in usual or not (name in self._used or variable.part_of or is_link_like(name)):
                with contextlib.suppress(InputError):
                    if np.iscomplexobj(variable.sample) or name in usual:
                        self._beams(NamedVariable(name, variable), False)
                        fitting.append(name)
        if len(chosen := [name for name in fitting if name in usual]) == 1:
            return self._beams(NamedVariable(chosen[0], self._variables[chosen[0]]), True)
        if unused := list(dict.fromkeys(usual + fitting)):
            warnings.warn(
                f"{self._path.name}: {', '.join(unused)} was not used, so the phases get their best beams; "
                f"add --beams {unused[0]} if it holds your beams, or --beams none",
                stacklevel=2,
            )
        return None

    def _beams(self, found: NamedVariable, announce: bool, fewer: bool = False) -> list[Rows]:
        objective = self._suite.objective

        def read(missing: int) -> list[Rows]:
            return self._complete(
                found, "beams", lambda sizes: (sizes.Nt, max(1, objective.beam_count(sizes.K) - missing))
            )

        try:
            rows = read(0)
        except InputError:
            # A precoder may have fewer columns. That is not guessed of an array that was chosen by its shape.
            for missing in range(1, max(point.beam_count for point in self._suite.points) if fewer else 0):
                with contextlib.suppress(InputError):
                    rows = read(missing)
                    break
            else:
                raise
        if announce:
            say(f"{self._path.name}: {found.name} read as the beams, in sqrt(mW)")
        return rows

    def _find_costs(self, name: str) -> list[Rows] | None:
        if name not in self._variables:
            return None
        what, meaning = COSTS[name]
        try:
            rows = self._complete(NamedVariable(name, self._variables[name]), what, lambda _: ())
            given = np.concatenate([row for point in rows for row in point if row is not None])
            if np.iscomplexobj(given) or (given < 0).any() or np.isinf(given).any():
                raise InputError(f"{self._path.name}: {name} must be real, finite and not negative")
        except InputError as error:
            warnings.warn(f"{error}; the {what} are left out", stacklevel=2)
            return None
        say(f"{self._path.name}: {name} read as {meaning}")
        return rows

    def _complete(self, found: NamedVariable, what: str, shape: Callable[[Sizes], Shape]) -> list[Rows]:
        """A variable that must have a row wherever the phases have one."""
        file = AnswerVariable(self._path, found)
        rows = self._by_point(file, shape)
        pairs = zip(itertools.chain(*self.phases), itertools.chain(*rows), strict=True)
        present = [row is not None for phases, row in pairs if phases is not None]
        if not all(present):
            raise InputError(f"{file.name} has {what} for {sum(present)} of {len(present)} instances")
        return rows

    def _by_point(self, file: AnswerVariable, shape: Callable[[Sizes], Shape]) -> list[Rows]:
        """A suite's points are answered entry by entry, unless each instance has an entry. The user's own
        channels are answered in their file's order.
        """
        points = self._suite.points
        samples = self._suite.samples
        count = sum(map(len, points))
        each = [Sizes(p.M, p.Nt, p.K, p.surface) for p in points]
        if file.listed and len(points) > 1 and not samples and len(file) != count:
            return file.by_point(
                [(len(point), shape(sizes)) for point, sizes in zip(points, each, strict=True)]
            )
        ordered = dict(
            zip(
                self._places(),
                (sizes for point, sizes in zip(points, each, strict=True) for _ in point.indices),
                strict=True,
            )
        )
        if samples:  # those past --first are read too
            ordered = {k: Sizes(*sizes, points[0].surface) for k, sizes in enumerate(samples.sizes)} | ordered
        rows = file.in_order(list(map(shape, ordered.values())), count)
        places = iter(self._places())
        return [[rows[next(places)] for _ in point.indices] for point in points]

    def _places(self) -> list[int]:
        """For each instance of each point, its place in the file's order."""
        indices = [index for point in self._suite.points for index in point.indices]
        return indices if self._suite.samples else list(range(len(indices)))

    def _check_ids(self) -> None:
        """Where the file has them for other counts than the suite, only their presence can be checked."""
        if IDS not in self._variables:
            return
        stated = np.concatenate([part.ravel() for part in self._variables[IDS].arrays(IDS)]).real
        shards = (shard for point in self._suite.points for shard in point.shards(TRIAL_ENTRIES))
        own = np.concatenate([instance_ids(shard.observed(shard.channels())) for shard in shards])
        places = self._places()
        samples = self._suite.samples
        in_order = len(stated) == (len(samples.sizes) if samples else len(own))
        for place, number, row in zip(places, own, itertools.chain(*self.phases), strict=True):
            if (
                row is not None
                and not np.isclose(stated[place] if in_order else stated, number, AGREEMENT, 0).any()
            ):
                raise InputError(
                    f"{self._path.name} answers other channels than these, as its {IDS} show. "
                    "Give `score` the same options as `export`, such as --seed, --scenario and --csi"
                )
