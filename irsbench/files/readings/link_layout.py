"""A reading says which variable is which link, what its axes are, and how the links combine."""

import itertools
import math
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irsbench.circle import squared
from irsbench.files.formats.variables import Variable, check_size
from irsbench.files.readings.conventions import NAMED, Convention, parse_convention
from irsbench.files.storage import NumpyArray
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.physics.formula import Formula
from irsbench.problem.tensors import as_tensor, require_finite
from irsbench.support.errors import InputError

LETTERS = {"s": "samples", "u": "users", "m": "elements", "t": "antennas", "c": "parts"}
ROLE_AXES = {"ap_irs": "mtusc", "irs_user": "musc", "direct": "tusc", "cascaded": "mtusc"}


def option_of(role: str) -> str:
    """As on the command line."""
    return "--" + role.replace("_", "-")


class Link(NamedTuple):
    """A variable and one letter for each of its axes. Axes of size 1 may be left out, or added at the end.

    Where the parts `c` have no axis of their own, they share the next one, or else the last.
    """

    name: str
    variable: Variable
    axes: str

    def sizes(self) -> list[dict[str, int]]:
        """For each entry, the size of each letter."""
        return self._halved() if self.shares_parts else self._apart()

    def _apart(self) -> list[dict[str, int]]:
        shapes = [shape + (1,) * len(self.axes) for shape in self.variable.padded]
        return [{letter: shape[at] for at, letter in self._places().items()} for shape in shapes]

    def _places(self) -> dict[int, str]:
        """The letter of each axis that has one."""
        long = self.variable.long_axes
        count = len(self.axes)
        if count < len(long):
            raise InputError(f"{self.name} is {self.variable.describe()}, too many axes for '{self.axes}'")
        spare = [axis for axis in range(len(self.variable.padded[0]) + count) if axis not in long]
        return dict(zip(sorted(long + spare[: count - len(long)]), self.axes, strict=True))

    def in_matlab(self, wanted: str, conjugated: bool) -> str:
        """An expression for one sample and user: a row along the one axis that is `wanted`, or a matrix."""
        if "c" in self.axes:  # which has no short expression
            return f"conj({self.name})" if conjugated else self.name
        places = self._places()
        letters = [places.get(at, "1") for at in range(max(2, len(self.variable.padded[0])))]
        indices = [":" if letter in "mt" else letter for letter in letters]
        text = (
            self.name
            + "{i}" * self.variable.listed
            + (f"({','.join(indices)})" if set(indices) & set("su") else "")
        )
        kept = "".join(letter for letter in letters if letter in "mt")
        if len(self.variable.padded[0]) < 2 or any(letter in "mt" for letter in letters[2:]):
            # A vector of NumPy has no orientation, and MATLAB keeps leading axes of size 1.
            text = f"squeeze({text})" if len(kept) == 2 else f"reshape({text},[],1)"
            letters = [*kept, "1"]
        transposed = letters[0] == wanted[-1] or (len(wanted) == 2 and letters[1] == wanted[0])
        if transposed:
            return text + ("'" if conjugated else ".'")
        return f"conj({text})" if conjugated else text

    @property
    def shares_parts(self) -> bool:
        """Whether real and imaginary parts stand side by side along another axis."""
        return "c" in self.axes and len(self.axes) > 1 and any(sizes["c"] != 2 for sizes in self._apart())

    def _halved(self) -> list[dict[str, int]]:
        whole = self._replace(axes=self.axes.replace("c", ""))
        letter = whole.axes[min(self.axes.index("c"), len(whole.axes) - 1)]
        if any(sizes[letter] % 2 for sizes in whole.sizes()):
            raise InputError(
                f"{self.name} is {self.variable.describe()}, and has no pairs of real and imaginary parts"
            )
        return [sizes | {letter: sizes[letter] // 2, "c": 2} for sizes in whole.sizes()]

    def arranged(self) -> Iterator[NumpyArray]:
        """Each entry as (samples, users, elements, antennas), with size 1 for an axis that it lacks."""
        letters = [*self.axes, *(letter for letter in LETTERS if letter not in self.axes)]
        for array, sizes in zip(self.variable.arrays(self.name), self.sizes(), strict=True):
            array = array.reshape([sizes.get(letter, 1) for letter in letters])
            array = array.transpose([letters.index(letter) for letter in LETTERS])
            yield array[..., 0] + 1j * array[..., 1] if "c" in self.axes else array[..., 0]


@dataclass(frozen=True)
class Reading:
    """`links` maps the roles of `ROLE_AXES`. `direct_last`: the last cascaded row is the direct link."""

    links: Mapping[str, Link]
    convention: str = "hermitian"
    direct_last: bool = False

    def sizes(self) -> list[dict[str, int]]:
        """For each entry, the sizes that the links agree on. A link without `s` or `u` is shared along it."""
        count = max(len(link.variable.shapes) for link in self.links.values())
        agreed = [{"c": (2, "a complex number")} for _ in range(count)]
        for role, link in self.links.items():
            entries = link.sizes()
            if link.variable.problem or any(0 in shape for shape in link.variable.shapes):
                raise InputError(f"{link.name} {link.variable.problem or 'is empty, or has an empty entry'}")
            if link.variable.listed and len(entries) != count:
                raise InputError(f"{link.name} has {len(entries)} entries, but another link has {count}")
            for known, sizes in zip(agreed, entries * (count // len(entries)), strict=True):
                _agree(known, link.name, {letter: 1 for letter in "mt" if letter in ROLE_AXES[role]} | sizes)
        return [{letter: known.get(letter, (1, ""))[0] for letter in "sumt"} for known in agreed]

    @property
    def keeps_links(self) -> bool:
        """Whether `batches` has the file's own two hops, and not only the same products of them."""
        return (
            "ap_irs" in self.links and "u" not in self.links["ap_irs"].axes and not self.conjugates.reversed
        )

    @cached_property
    def conjugates(self) -> Convention:
        """The `convention`, with any of the file's own names in it understood."""
        return parse_convention(self.convention, {role: link.name for role, link in self.links.items()})

    def fits(self) -> bool:
        """Whether the links agree on their sizes."""
        try:
            return bool(self.sizes())
        except InputError:
            return False

    def batches(self, together: bool = False, taps: bool = False) -> list[Channels]:
        """One batch for each entry.

        Each user is an instance, within its sample, unless they are `together`. With `taps`, the axis of the
        users holds the taps of one channel.
        """
        entries = self.sizes()
        for link in self.links.values():
            link.variable.check(link.name)
        check_size("the batch of channels", sum(math.prod(sizes.values()) for sizes in entries))
        for name, variable, _ in self.links.values():
            for number, array in enumerate(variable.arrays(name)):
                if not np.isfinite(array).all():
                    require_finite(
                        f"entry {number} of {name}" if variable.listed else name, as_tensor(name, array)
                    )
        arranged = {role: list(link.arranged()) for role, link in self.links.items()}
        batches = []
        for number, sizes in enumerate(entries):
            own = {role: arrays[number % len(arrays)] for role, arrays in arranged.items()}
            batch = self._channels(own, sizes)
            if together:
                batch = _together(batch, sizes["u"])
            batches.append(self._as_taps(own, sizes, batch) if taps else batch)
        for batch in batches:
            batch.rearranged = not self.keeps_links
        return batches

    def options(self, convention: bool = True) -> str:
        """The command-line options that select this reading."""
        words = []
        for role, link in self.links.items():
            words += [option_of(role), shlex.quote(f"{link.name}:{link.axes}".removesuffix(":"))]
        if "direct" not in self.links:
            words += ["--direct", "last" if self.direct_last else "none"]
        if convention and (set(self.links) != {"cascaded"} or self.convention not in NAMED):
            words += ["--convention", self.convention if self.convention in NAMED else f'"{self.convention}"']
        return " ".join(words)

    def formula(self, surface: Formula, together: bool) -> str:
        """The gain or a user's channel, in MATLAB's notation and the file's own names; and the sizes."""
        wanted = {"ap_irs": "mt", "irs_user": "m", "direct": "t", "cascaded": "mt"}
        term = {
            role: link.in_matlab(wanted[role], role in self.conjugates.conjugated)
            for role, link in self.links.items()
        }
        if "cascaded" in term:
            row = f"[{surface.row} 1]" if self.direct_last else surface.row
            total = f"{row} * {term['cascaded']}"
        else:
            total = f"{term['irs_user']} * {surface.matrix} * {term['ap_irs']}"
        if "direct" in term:
            total += f" + {term['direct']}"
        value = f"a user's channel = {total}" if together else f"gain = norm({total})^2"
        return f"{value} with {self._facts()}{surface.where}"

    def indexing(self) -> str:
        """Each link with its indices, and the sizes."""
        roles = {"ap_irs": "AP-IRS", "irs_user": "IRS-user", "direct": "direct", "cascaded": "cascaded"}
        links = [f"{roles[role]} {link.name}({','.join(link.axes)})" for role, link in self.links.items()]
        if self.direct_last:
            links.append("its last row direct")
        return f"{', '.join(links)}: {self._facts()}"

    def _facts(self) -> str:
        entries = self.sizes()
        sizes = {
            "M": {entry["m"] - self.direct_last for entry in entries},
            "Nt": {entry["t"] for entry in entries},
            "samples": {sum(entry["s"] for entry in entries)},
            "users": {entry["u"] for entry in entries},
        }
        facts = [f"{title}={'/'.join(map(str, sorted(values)))}" for title, values in sizes.items()]
        if "direct" not in self.links and not self.direct_last:
            facts.append("no direct link")
        return ", ".join(facts)

    def conversion(self, surface: Formula) -> str:
        """What a method is given and held to, where that differs from the file's own formula; else empty."""
        links = {"ap_irs": "G", "irs_user": "h_r", "direct": "h", "cascaded": "B"}
        if not (changed := [role for role in self.links if self.conjugates.converts(role)]):
            return ""
        given = ", ".join(f"{links[role]} = conj({self.links[role].name})" for role in changed)
        return f"converted: a method gets {given}, and its channel is h_r^H * {surface.matrix} * G + h^H"

    def _as_taps(self, arrays: dict[str, NumpyArray], sizes: dict[str, int], products: Channels) -> Channels:
        """Two hops that both have taps are convolved. A link that has no taps is the first tap alone."""

        def tap(role: str, number: int) -> NumpyArray:
            array = arrays[role]
            return array[:, number : number + 1] if number < array.shape[1] else 0 * array[:, :1]

        L = sizes["u"]
        lengths = {role: array.shape[1] for role, array in arrays.items()}
        reflected = lengths.get("cascaded") or lengths["ap_irs"] + lengths["irs_user"] - 1
        if reflected == L == lengths.get("direct", L):
            return products
        rows = products.rows().new_zeros(len(products), max(L, reflected), products.M + 1, products.Nt)
        for first, second in itertools.product(
            range(lengths.get("ap_irs", 1)), range(lengths.get("irs_user", L))
        ):
            pair = {
                role: tap(role, first if role == "ap_irs" else second) for role in arrays if role != "direct"
            }
            rows[:, first + second] += self._channels(pair, sizes | {"u": 1}).cascaded()
        if "direct" in arrays:
            rows[:, : lengths["direct"], -1] = products.rows()[:, : lengths["direct"], -1]
        return Channels.from_cascaded(rows, objective=SumRate())

    def _channels(self, arrays: dict[str, NumpyArray], sizes: dict[str, int]) -> Channels:
        def instances(role: str) -> NumpyArray:
            array = np.broadcast_to(arrays[role], (sizes["s"], sizes["u"], *arrays[role].shape[2:]))
            array = array.reshape(-1, *array.shape[2:]).astype(np.complex128)
            return array.conj() if self.conjugates.converts(role) else array

        h = instances("direct")[:, 0] if "direct" in arrays else None
        if "cascaded" not in arrays:
            return Channels(instances("ap_irs"), instances("irs_user")[:, :, 0], h)
        rows = instances("cascaded")
        if self.direct_last:
            rows, h = rows[:, :-1], rows[:, -1].conj()
        return Channels(rows, np.ones(rows.shape[:2]), h)


def _together(each: Channels, K: int) -> Channels:
    """K users of one surface. Where their rows are not multiples of one G, the channels stay cascaded."""
    G, h_r, h = (link.unflatten(0, (-1, K)) for link in (each.G, each.h_r, each.h))
    shared = G[:, 0]
    if not (shared[:, None] == G).all():
        strongest = G.take_along_dim(squared(G).sum(3, keepdim=True).argmax(1, keepdim=True), dim=1)
        factors = ((G * strongest.conj()).sum(3) / squared(strongest).sum(3)).nan_to_num()
        if (squared(G - factors[..., None] * strongest).sum(3) > 1e-12 * squared(strongest).sum(3)).any():
            return Channels.from_cascaded(each.cascaded().unflatten(0, (-1, K)), objective=SumRate())
        shared = strongest[:, 0]
        h_r = h_r * factors.conj()
    return Channels(shared, h_r, h, objective=SumRate())


def _agree(known: dict[str, tuple[int, str]], name: str, sizes: dict[str, int]) -> None:
    """Add a link's sizes to those `known`, each with the link that it came from."""
    for letter, size in sizes.items():
        if size > 1 or letter not in "su":
            other, source = known.setdefault(letter, (size, name))
            if other != size:
                raise InputError(
                    f"the shapes differ: {name} has {size} {LETTERS[letter]}, {source} has {other}"
                )
