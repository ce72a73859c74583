"""Finding the readings that fit a file. Choosing between ones that differ is left to its owner."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import torch

from irsbench.errors import InputError
from irsbench.files.reading import CONVENTIONS, ROLE_AXES, Link, Reading
from irsbench.files.variables import Variable, complex_of

MOST_SHOWN, MOST_FOUND = 48, 400
USUAL_NAMES = {
    "ap_irs": {"g", "h1", "hbi", "hai", "hbr"},
    "irs_user": {"hr", "h2", "hiu", "hru", "g"},
    "direct": {"h", "hd", "hbu", "hau"},
}
_TITLES = {"ap_irs": "AP-IRS link (G, H1)", "irs_user": "IRS-user link (h_r, Hr, H2)"}


class Wish(NamedTuple):
    """An option's VARIABLE[:AXES]."""

    name: str
    variable: Variable
    axes: str | None


def parse_wish(option: str, text: str, letters: str, variables: Mapping[str, Variable]) -> Wish:
    """`REAL+IMAG` in place of a name joins two variables."""
    name, colon, axes = (
        (text, "", "") if text in variables else text.rpartition(":") if ":" in text else (text, "", "")
    )
    parts = [name] if name in variables else name.split("+", 1)
    for part in parts:
        if part not in variables:
            raise InputError(f"there is no variable {part!r} for {option}.{listing(variables)}")
        if variables[part].problem:
            raise InputError(f"{part} {variables[part].problem}")
    if len(set(axes)) < len(axes) or not set(axes) <= set(letters):
        raise InputError(f"the axes of {option} are distinct letters out of '{letters}', not {axes!r}")
    variable = variables[name] if len(parts) == 1 else complex_of(*(variables[part] for part in parts))
    return Wish(name, variable, axes if colon else None)


def listing(variables: Mapping[str, Variable]) -> str:
    """For the end of a message."""
    lines = [f"\n  {name}: {variable.describe()}" for name, variable in variables.items()]
    return (
        "\nThe variables are:"
        + ("".join(lines[:60]) or " none")
        + f"\n  and {len(lines) - 60} more" * (len(lines) > 60)
    )


class Inference:
    """`wishes` are the links that the user named. `direct` may also be `last` or `none`."""

    def __init__(
        self,
        variables: Mapping[str, Variable],
        wishes: Mapping[str, Wish],
        direct: str | None,
        convention: str | None,
    ) -> None:
        self._variables, self._wishes, self._direct, self._convention = variables, wishes, direct, convention

    def choose(self, exported: bool) -> Reading:
        """The only reading, or one of several that give the same channels."""
        if native := self._native(exported):
            return native
        found = list(
            itertools.islice(self._cascaded() if self._is_cascaded() else self._separate(), MOST_FOUND)
        )
        lacking = [
            title
            for role, title in _TITLES.items()
            if not self._named(role, besides="G" * (role == "irs_user"))
        ]
        if not found and lacking and not set(self._wishes) & set(_TITLES) and not self._is_cascaded():
            found = list(itertools.islice(self._cascaded(), MOST_FOUND))
        if found and not self._against_names(found[0]) and _all_alike(found):
            return found[0]
        for role in USUAL_NAMES:
            for wish in self._named(role):
                wish.variable.arrays(wish.name)  # an unreadable link is the likelier cause
        absent = f"no variable has a usual name for the {' or the '.join(lacking)}, and " * bool(lacking)
        absent *= not self._is_cascaded()
        if not found:
            raise InputError(
                f"{absent}no reading fits these shapes.{listing(self._variables)}\nDescribe the links with --ap-irs, "
                "--irs-user and --direct, or --cascaded, each as VARIABLE:AXES (m element, t antenna, u user, s sample)."
            )
        found.sort(key=_oddness)
        shown = "".join(
            f"\n  {reading.options()}\n      {reading.formula()}" for reading in found[:MOST_SHOWN]
        )
        more = "\nMore readings fit; name the variables to see fewer." * (len(found) > MOST_SHOWN)
        raise InputError(
            f"{absent}the file alone does not settle how to read it.{listing(self._variables)}\n"
            f"Add the options whose formula is the one in your own code:{shown}{more}"
        )

    def _native(self, exported: bool) -> Reading | None:
        """G, h_r and h in irsbench's own shapes, or in those of its export for MATLAB."""
        names = {"ap_irs": "G", "irs_user": "h_r"} | ({"direct": "h"} if "h" in self._variables else {})
        if self._direct == "none":
            names.pop("direct", None)
        if any(wish.axes is not None or wish.name != names.get(role) for role, wish in self._wishes.items()):
            return None
        if self._direct == "last" or not set(names.values()) <= set(self._variables):
            return None
        if self._direct is None and any(wish.name != "h" for wish in self._named("direct", besides="H")):
            return None
        G = self._variables["G"]
        layouts = [("smt", "sm", "st")] if len(G.padded[0]) == 3 else [("mt", "m", "t")]
        if exported and G.listed and "sample_axis_last" in self._variables:
            layouts = [("mts", "ms", "ts")]
        links = {
            role: Link(name, self._variables[name], axes)
            for (role, name), axes in zip(names.items(), layouts[0], strict=False)
        }
        if any(link.variable.problem for link in links.values()):
            return None
        reading = Reading(links, self._convention or "hermitian")
        shared = (
            "s" in layouts[0][0]
            and _fits(reading)
            and len({link.sizes()[0]["s"] for link in links.values()}) > 1
        )
        return reading if _fits(reading) and not shared else None

    def _is_cascaded(self) -> bool:
        return "cascaded" in self._wishes or self._direct == "last"

    def _named(self, role: str, besides: str = "") -> list[Wish]:
        """The user's choice, or else the variables with a usual name for the role."""
        if role in self._wishes:
            return [self._wishes[role]]
        taken = {besides, *(wish.name for wish in self._wishes.values())}
        usual = [
            name for name in self._variables if _stem(name) in USUAL_NAMES.get(role, ()) and name not in taken
        ]
        return [Wish(name, self._variables[name], None) for name in usual]

    def _candidates(self, role: str, taken: set[str]) -> tuple[list[Wish], bool]:
        """Variables that may fill the role, and whether by their names or, failing that, by being arrays."""
        if named := [wish for wish in self._named(role) if wish.name not in taken]:
            return named, True
        taken = taken | {wish.name for wish in self._wishes.values()}
        return [
            Wish(name, v, None) for name, v in self._variables.items() if v.long_axes and name not in taken
        ], False

    def _against_names(self, reading: Reading) -> bool:
        """Whether a variable that is named like a direct link was taken for something else, unasked."""
        guessed = (link for role, link in reading.links.items() if role not in (*self._wishes, "direct"))
        return any(_stem(link.name) in USUAL_NAMES["direct"] for link in guessed)

    def _separate(self) -> Iterator[Reading]:
        pairs = {}
        for first, second in itertools.permutations(_TITLES):
            leads, named = self._candidates(first, set())
            for lead in leads if named or not self._named(second) else []:
                for other in self._candidates(second, {lead.name})[0]:
                    pair = {first: lead, second: other}
                    pairs[pair["ap_irs"].name, pair["irs_user"].name] = pair
        both = {
            key: pair for key, pair in pairs.items() if all(pair[role] in self._named(role) for role in pair)
        }
        for pair in (both or pairs).values():
            for G, h_r in itertools.product(
                _links("ap_irs", pair["ap_irs"]), _links("irs_user", pair["irs_user"])
            ):
                stated = all(wish.axes is not None for wish in pair.values())
                if stated or _plausible(
                    G, h_r, pair["ap_irs"].axes is None and pair["irs_user"].axes is None
                ):
                    yield from self._with_direct({"ap_irs": G, "irs_user": h_r}, h_r)

    def _cascaded(self) -> Iterator[Reading]:
        for wish in self._candidates("cascaded", set())[0]:
            for rows in _links("cascaded", wish):
                if wish.axes is None and "u" in rows.axes and "s" not in rows.axes:
                    continue  # the same as with samples
                if self._direct == "last" or (self._direct is None and "cascaded" not in self._wishes):
                    yield from filter(_fits, [Reading({"cascaded": rows}, direct_last=True)])
                if self._direct != "last":
                    yield from self._with_direct({"cascaded": rows}, rows)

    def _with_direct(self, links: dict[str, Link], like: Link) -> Iterator[Reading]:
        """A variable that is named as the direct link is never left out unasked."""
        stated = all(role in self._wishes and self._wishes[role].axes is not None for role in links)
        if not (Reading(links).sizes() if stated else _fits(Reading(links))):
            return
        wishes, named = self._candidates("direct", {link.name for link in links.values()})
        if self._direct == "none":
            wishes, named = [], False
        options = [
            links | {"direct": h}
            for wish in wishes
            for h in _links("direct", wish)
            if wish.axes is not None or set(h.axes) - set("tc") == _batch_axes(like)
        ]
        for chosen in options + [links] * (not named):
            if stated and named and wishes[0].axes is not None:
                Reading(chosen).sizes()  # says which sizes disagree
            conventions = (
                [self._convention] if self._convention else CONVENTIONS[: 1 + (set(chosen) != {"cascaded"})]
            )
            yield from filter(_fits, (Reading(chosen, convention) for convention in conventions))


def _stem(name: str) -> str:
    return name.rpartition(".")[2].lower().replace("_", "").removesuffix("all")


def _links(role: str, wish: Wish) -> list[Link]:
    """Every way to letter a variable's axes. A last axis of two real numbers may be the parts of one."""
    name, variable, axes = wish
    if axes is not None or variable.problem:
        return [] if axes is None else [Link(name, variable, axes)]
    count, letters = len(variable.long_axes), ROLE_AXES[role].removesuffix("c")
    options = ["".join(choice) for choice in itertools.permutations(letters, count)]
    if count > 1 and variable.padded[0][-1] == 2 and not np.iscomplexobj(variable.arrays(name)[0]):
        options += ["".join(choice) + "c" for choice in itertools.permutations(letters, count - 1)]
    return [Link(name, variable, axes) for axes in options if "m" in axes or role == "direct"]


def _batch_axes(link: Link) -> set[str]:
    return {letter for letter in "su" if any(sizes.get(letter, 1) > 1 for sizes in link.sizes())}


def _plausible(G: Link, h_r: Link, guessed: bool) -> bool:
    """All users share G. It varies with the samples, or is fixed throughout."""
    if guessed and (("c" in G.axes) != ("c" in h_r.axes) or "u" in G.axes):
        return False
    return _batch_axes(G) <= _batch_axes(h_r) and not (guessed and _batch_axes(h_r) - _batch_axes(G) == {"s"})


def _fits(reading: Reading) -> bool:
    try:
        return bool(reading.sizes())
    except InputError:
        return False


def _all_alike(readings: list[Reading]) -> bool:
    def rows(reading: Reading) -> list[torch.Tensor]:
        return [batch.cascaded() for batch in reading.batches()]

    if (
        len(
            {tuple(tuple((e["s"] * e["u"], e["m"], e["t"])) for e in reading.sizes()) for reading in readings}
        )
        > 1
    ):
        return False
    first = rows(readings[0]) if len(readings) > 1 else []
    return all(
        a.shape == b.shape and torch.allclose(a, b, 1e-14, 0)
        for reading in readings[1:]
        for a, b in zip(first, rows(reading), strict=True)
    )


def _oddness(reading: Reading) -> tuple[int, int]:
    """Readings that use more of the file come first, then those with the axes in a common order."""
    orders = (link.axes.strip("sc") for link in reading.links.values())
    return -len(reading.links), sum(
        ("s" in axes) * 2 + (axes not in "mtu") * (axes not in "umt") for axes in orders
    )
