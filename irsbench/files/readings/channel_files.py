"""Channels from the user's own files."""

import itertools
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar, overload

from irsbench.files.formats.detection import Contents, open_file
from irsbench.files.formats.variables import with_compounds
from irsbench.files.readings.conventions import check_convention
from irsbench.files.readings.extras import read_extras
from irsbench.files.readings.impedance_links import IMPEDANCE_FORMULA, are_impedances, as_waves
from irsbench.files.readings.link_layout import ROLE_AXES, option_of
from irsbench.files.readings.networks import account_for_matrices
from irsbench.files.readings.phase_files import Samples
from irsbench.files.readings.selection import Ask, choose_reading
from irsbench.files.readings.touchstone import is_touchstone, read_network
from irsbench.files.readings.user_options import UserOptions, is_blank, parse_variable
from irsbench.files.stored_problems import EXTRA, Problem, Stored
from irsbench.problem.channels import Channels
from irsbench.problem.joining import joined
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.objectives.names import is_wideband
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.surfaces.multiport import Multiport
from irsbench.problem.surfaces.related import with_loads
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.support.errors import InputError, unknown
from irsbench.support.terminal import say

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
Part = TypeVar("Part", Objective, Surface)
Change: TypeAlias = Callable[[Part | None], Part | None]

DEFAULT = Stored(Gain(), Surface(), several_users=False)


class Group(NamedTuple):
    """The instances of one size, and their places in the file."""

    indices: list[int]
    channels: Channels


class Dataset(NamedTuple):
    """The instances of some files, and how the files hold them."""

    groups: list[Group]
    samples: Samples | None
    name: str = "channels"


@overload
def load_channels(*paths: Paths, by_size: Literal[False] = False, **options: Any) -> Channels: ...
@overload
def load_channels(*paths: Paths, by_size: Literal[True], **options: Any) -> list[Channels]: ...
def load_channels(*paths: Paths, by_size: bool = False, **options: Any) -> Channels | list[Channels]:
    """Read channels from files, and print the reading that was used.

    Args:
        paths: `.mat`, `.npz`, `.npy`, HDF5, `.pt`, JSON or text files; or Touchstone files, as
            `FILE.s70p:28GHz,tx=1-4,rx=5,reference=50`.
        by_size: return a list with one batch for each size, for a file whose samples differ in size.
        options: `ap_irs`, `irs_user`, `direct` and `cascaded` are each `VARIABLE[:AXES]`. `convention` is
            `hermitian`, `plain`, `uplink`, or your formula, as in `"h_d + h_r' * Theta * G"`.
            `links` is `waves` or `impedances`, beside a surface with mutual coupling.
            `objective` and `surface` are as in `Channels`. With an objective for several users, the file's
            users are the K users of each instance.

    Returns:
        `Channels`. Phase shifts for them also fit the file's own formula.

    Raises:
        InputError: if a file cannot be read, or fits in several ways. The message lists the likeliest.

    Example:
        >>> np.savez("channels.npz", G=np.ones((5, 8, 3)), h_r=np.ones((5, 8)))
        >>> ib.load_channels("channels.npz").M
        8
    """
    files = [
        Path(path) for given in paths for path in ([given] if isinstance(given, str | os.PathLike) else given)
    ]
    batches = [group.channels for group in read_dataset(files, **options).groups]
    if len(batches) > 1 and not by_size:
        sizes = ", ".join(f"({batch.M}, {batch.Nt})" for batch in batches)
        raise InputError(
            f"the samples differ in (M, Nt): {sizes}; pass by_size=True to get a batch for each size"
        )
    return batches if by_size else batches[0]


def read_dataset(
    paths: Sequence[Path],
    convention: str | None = None,
    objective: Objective | Change[Objective] | None = None,
    surface: Surface | Change[Surface] | None = None,
    ask: Ask | None = None,
    names_surface: bool = False,
    links: str | None = None,
    **roles: str | None,
) -> Dataset:
    """Files are parts of one set of links, unless each has all of them: then their samples are joined.

    The objective and the surface replace those that an export states, or are functions that change them.
    Without `ask`, a question about a file is raised as an error. `names_surface` says that the user has
    chosen the surface, where only a function is given.
    """
    if not paths:
        raise InputError("no file was given")
    named = _check_options(convention, roles)
    if all(is_touchstone(str(path)) for path in paths):
        if named or convention or links:
            raise InputError("the links of a Touchstone file are its ports, as in FILE.s70p:tx=1-4,rx=5")
        return _from_networks(paths, objective, surface)
    files = [open_file(path) for path in paths]
    names_surface = names_surface or isinstance(surface, Surface)
    chosen = {text.partition(":")[0] for text in named.values()}
    matlab = paths[0].suffix.lower() == ".mat"
    batches = []
    used: set[str] = set()
    users = 1
    for title, (variables, exported, stated) in _sets_of_links(paths, files, named.values()):
        problems = [
            Problem(
                _changed("objective", objective, old.objective), _changed("surface", surface, old.surface)
            )
            for old in stated or [DEFAULT]
        ]
        if stated and stated[0].estimates:
            warnings.warn(
                f"{title} holds estimates or shown extras, which are now taken as the truth; to score on the "
                "real truth, give the options that made the export in place of the file",
                stacklevel=3,
            )
        together = problems[0].objective.several_users
        try:
            direct = named.get("direct") if named.get("direct") in ("last", "none") else None
            wishes = {
                role: parse_variable(option_of(role), text, ROLE_AXES[role], variables)
                for role, text in named.items()
                if not (role == "direct" and direct)
            }
            if "direct" in wishes and is_blank(wishes["direct"].variable):
                direct = "none"
                _ = wishes.pop("direct")
            request = UserOptions(
                {name: x for name, x in variables.items() if not name.startswith(EXTRA) or name in chosen},
                wishes,
                direct,
                convention,
                together or bool(stated and stated[0].several_users),
                is_wideband(problems[0].objective),
            )
            reading = choose_reading(request, exported, ask)
            found = reading.batches(together, taps=problems[0].objective.rows == "taps")
            others = {name: variable for name, variable in variables.items() if name not in chosen}
            extras = read_extras(others, list(map(len, found)), stated, matlab)
            names = [link.name for link in reading.links.values()]
            impedances = not stated and are_impedances(links, names, problems[0].surface)
            for batch, own, problem in zip(found, extras, itertools.cycle(problems)):
                posed = batch.posed(*problem)
                batches.append((as_waves(posed) if impedances else posed).with_extras(own))
        except InputError as error:
            raise InputError(f"{title}: {error}") from None
        used.update(names)
        if not stated:
            for path, file in zip(paths, files, strict=True):
                if path.name in title.split(", "):
                    account_for_matrices(path, file.variables, names, batches[-1], names_surface)
        users = 1 if together else reading.sizes()[0]["u"]
        # The points of an export may have different surfaces.
        formulas = list(dict.fromkeys(parts_of(problem.surface).physics.formula for problem in problems))
        conversion = reading.conversion(formulas[0])
        if impedances:
            formulas = [IMPEDANCE_FORMULA]
            conversion = (
                "converted: the links are impedances, and a method gets the waves that give the same channel"
            )
        lines = [f"{title}: {reading.formula(formula, together)}" for formula in formulas]
        lines += [f"read as: {reading.options()}", conversion]
        say("\n  ".join(filter(None, [*lines, _rows_in_words(batches[-1])])))
    sizes = [(batch.M, batch.Nt, batch.K) for batch in batches for _ in range(len(batch))]
    return Dataset(_by_size(batches), Samples(sizes, users, frozenset(used)), paths[0].stem)


def _from_networks(
    paths: Sequence[Path],
    objective: Objective | Change[Objective] | None,
    surface: Surface | Change[Surface] | None,
) -> Dataset:
    """Each Touchstone file is one instance. A surface that is given beside it describes its loads."""
    batches = []
    for path in paths:
        channels = read_network(str(path)).channels()
        chosen = _changed("surface", surface, channels.surface)
        if not isinstance(chosen, Multiport):
            chosen = with_loads(channels.surface, chosen)
        usual = Gain() if channels.K == 1 else channels.objective
        batches.append(channels.posed(_changed("objective", objective, usual), chosen))
    sizes = [(batch.M, batch.Nt, batch.K) for batch in batches]
    return Dataset(_by_size(batches), Samples(sizes), paths[0].name.partition(".")[0])


def _rows_in_words(channels: Channels) -> str:
    """For wideband channels, what the file's axis of users was taken for."""
    objective = channels.objective
    if not is_wideband(objective):
        return ""
    # Taps may be padded with zeros to the length of the transform, but subcarriers never end in zeros.
    is_padded = not channels.rows()[:, -1].any()
    if objective.rows == "taps" and objective.beam_count(channels.K) <= channels.K and not is_padded:
        warnings.warn(
            f"{channels.K} taps are no fewer than the subcarriers; if the file holds the subcarriers "
            "themselves, add --subcarriers rows, or in Python subcarriers=None",
            stacklevel=4,
        )
    return f"the axis u is taken as {objective.rows}, of which a channel has {channels.K}"


def _changed(name: str, change: Part | Change[Part] | None, old: Part | None) -> Part:
    if change is not None and not callable(change) and not isinstance(change, Objective | Surface):
        raise InputError(
            f"the objective and the surface must be objects such as ib.SumRate(), not {change!r}"
        )
    new = change(old) if callable(change) else change or old
    if new is None:
        raise InputError(
            f"the file was made for a user's own {name}, and holds no code; give it with --{name}"
        )
    return new


def _check_options(convention: str | None, links: dict[str, str | None]) -> dict[str, str]:
    for role in links:
        if role not in ROLE_AXES:
            raise unknown(
                "option", role, [*ROLE_AXES, "convention", "links", "by_size", "objective", "surface"]
            )
    if convention is not None:
        check_convention(convention)
    named = {role: text for role, text in links.items() if text is not None}
    if named.keys() & {"ap_irs", "irs_user"} and ("cascaded" in named or named.get("direct") == "last"):
        raise InputError("--cascaded and --direct last cannot be combined with --ap-irs or --irs-user")
    if convention == "uplink" and ("cascaded" in named or named.get("direct") == "last"):
        raise InputError("--convention uplink needs the separate links, not --cascaded")
    return named


def _sets_of_links(
    paths: Sequence[Path], files: list[Contents], wanted: Iterable[str]
) -> list[tuple[str, Contents]]:
    each = [with_compounds(file.variables) for file in files]
    names = {text.partition(":")[0] for text in wanted} - {"last", "none"}
    counts = Counter(name for file in files for name in file.variables)
    shared = [
        name
        for name in each[0]
        if all(name in other and other[name].long_axes and not other[name].part_of for other in each)
    ]
    if len(files) == 1 or (all(names <= set(variables) for variables in each) if names else len(shared) > 1):
        return [
            (path.name, file._replace(variables=variables))
            for path, variables, file in zip(paths, each, files, strict=True)
        ]
    merged = {
        f"{path.stem}.{name}" if counts[name] > 1 else name: variable
        for path, file in zip(paths, files, strict=True)
        for name, variable in file.variables.items()
    }
    if len(merged) < counts.total():
        raise InputError("two of the files have one name and the same variables; rename one")
    return [(", ".join(path.name for path in paths), Contents(with_compounds(merged), False))]


def _by_size(batches: list[Channels]) -> list[Group]:
    indices: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    parts: dict[tuple[Any, ...], list[Channels]] = defaultdict(list)
    counter = itertools.count()
    for batch in batches:
        kind = batch.objective, batch.surface, batch.M, batch.Nt, batch.K
        indices[kind] += itertools.islice(counter, len(batch))
        parts[kind].append(batch)
    return [Group(indices[kind], joined(alike)) for kind, alike in parts.items()]
