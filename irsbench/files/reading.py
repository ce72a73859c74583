"""A reading says which variable is which link, what its axes are, and how the links combine."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irsbench.channels import Channels, as_tensor, require_finite
from irsbench.errors import InputError
from irsbench.files.storage import NumpyArray
from irsbench.files.variables import Variable, check_size

LETTERS = {"s": "samples", "u": "users", "m": "elements", "t": "antennas", "c": "parts (real, imaginary)"}
ROLE_AXES = {"ap_irs": "mtusc", "irs_user": "musc", "direct": "tusc", "cascaded": "mtusc"}
CONVENTIONS = ("hermitian", "plain")


class Link(NamedTuple):
    """A variable and one letter for each of its axes. Axes of size 1 may be left out."""

    name: str
    variable: Variable
    axes: str

    def positions(self) -> list[int]:
        """The axis that each letter stands for. Letters past the array's last axis have size 1."""
        long, length = self.variable.long_axes, len(self.variable.padded[0])
        if len(self.axes) < len(long):
            raise InputError(
                f"{self.name} is {self.variable.describe()}, "
                f"but '{self.axes}' names only {len(self.axes)} axes"
            )
        spare = [axis for axis in range(max(length, len(self.axes))) if axis not in long]
        return sorted(long + spare[: len(self.axes) - len(long)])

    def sizes(self) -> list[dict[str, int]]:
        """For each entry, the size of each letter."""
        places = list(zip(self.axes, self.positions(), strict=True))
        return [{letter: (*shape, *[1] * 5)[at] for letter, at in places} for shape in self.variable.padded]

    def arranged(self) -> Iterator[NumpyArray]:
        """Each entry as (samples, users, elements, antennas), with size 1 for an axis that it lacks."""
        missing = [letter for letter in LETTERS if letter not in self.axes]
        order = [[*self.axes, *missing].index(letter) for letter in LETTERS]
        for array, sizes in zip(self.variable.arrays(self.name), self.sizes(), strict=True):
            array = array.reshape([*sizes.values(), *[1] * len(missing)] if array.size else [0, 1, 1, 1, 1])
            array = array.transpose(order) if array.size else array
            yield array[..., 0] + 1j * array[..., 1] if "c" in self.axes and array.size else array[..., 0]


@dataclass(frozen=True)
class Reading:
    """`links` maps the roles of `ROLE_AXES`. `direct_last`: the last cascaded row is the direct link."""

    links: Mapping[str, Link]
    convention: str = "hermitian"
    direct_last: bool = False

    def sizes(self) -> list[dict[str, int]]:
        """For each entry, the sizes that the links agree on. A link without `s` or `u` is shared along it."""
        count = max(len(link.variable.shapes) for link in self.links.values())
        agreed: list[dict[str, tuple[int, str]]] = [{"c": (2, "a complex number")} for _ in range(count)]
        for role, link in self.links.items():
            entries = link.sizes()
            if link.variable.listed and len(entries) != count:
                raise InputError(f"{link.name} has {len(entries)} entries, but another link has {count}")
            for known, sizes in zip(agreed, entries * (count // len(entries)), strict=True):
                if 0 in sizes.values() or any(0 in shape for shape in link.variable.shapes[:1]):
                    raise InputError(f"{link.name} is empty, or has an empty entry")
                for letter, size in ({x: 1 for x in "mt" if x in ROLE_AXES[role]} | sizes).items():
                    if (size > 1 or letter not in "su") and known.setdefault(letter, (size, link.name))[
                        0
                    ] != size:
                        other, source = known[letter]
                        raise InputError(
                            f"the shapes do not match: {link.name} has {size} {LETTERS[letter]}, "
                            f"but {source} has {other}"
                        )
        return [{letter: known.get(letter, (1, ""))[0] for letter in "sumt"} for known in agreed]

    def batches(self) -> list[Channels]:
        """One batch for each entry, users within samples."""
        entries = self.sizes()
        check_size("the batch of channels", sum(math.prod(sizes.values()) for sizes in entries))
        for link in self.links.values():
            for number, array in enumerate(link.variable.arrays(link.name)):
                if not np.isfinite(array).all():
                    require_finite(
                        link.name + f" (entry {number})" * link.variable.listed, as_tensor(link.name, array)
                    )
        arranged = {role: list(link.arranged()) for role, link in self.links.items()}
        return [
            self._channels({role: arrays[number % len(arrays)] for role, arrays in arranged.items()}, sizes)
            for number, sizes in enumerate(entries)
        ]

    def _channels(self, arrays: dict[str, NumpyArray], sizes: dict[str, int]) -> Channels:
        def instances(role: str) -> NumpyArray:
            array = np.broadcast_to(arrays[role], (sizes["s"], sizes["u"], *arrays[role].shape[2:]))
            array = array.reshape(-1, *array.shape[2:]).astype(np.complex128)
            return array.conj() if self.convention == "plain" and role in ("irs_user", "direct") else array

        h = instances("direct")[:, 0] if "direct" in arrays else None
        if "cascaded" not in arrays:
            return Channels(instances("ap_irs"), instances("irs_user")[:, :, 0], h)
        rows = instances("cascaded")
        if self.direct_last:
            rows, h = rows[:, :-1], rows[:, -1].conj()
        return Channels(rows, np.ones(rows.shape[:2]), h)

    def options(self) -> str:
        """The command-line options that select this reading."""
        words = []
        for role, link in self.links.items():
            words += [
                f"--{role.replace('_', '-')}",
                shlex.quote(f"{link.name}:{link.axes}".removesuffix(":")),
            ]
        if "direct" not in self.links:
            words += ["--direct", "last" if self.direct_last else "none"]
        if set(self.links) != {"cascaded"}:
            words += ["--convention", self.convention]
        return " ".join(words)

    def formula(self) -> str:
        """The gain in the file's own names, with the sizes."""
        name, mark = (
            {role: link.name for role, link in self.links.items()},
            "^H" * (self.convention == "hermitian"),
        )
        if "cascaded" in name:
            total = f"[exp(j*theta){' 1' * self.direct_last}] * {name['cascaded']}"
        else:
            total = f"{name['irs_user']}{mark} * diag(exp(j*theta)) * {name['ap_irs']}"
        total += f" + {name['direct']}{mark}" if "direct" in name else ""
        entries = self.sizes()
        M, Nt, users = (
            "/".join(
                str(size - (letter == "m" and self.direct_last))
                for size in sorted({e[letter] for e in entries})
            )
            for letter in "mtu"
        )
        samples, blocked = sum(entry["s"] for entry in entries), "direct" not in name and not self.direct_last
        formula = f"gain = ||{total}||^2 with M={M}, Nt={Nt}, samples={samples}, users={users}"
        return f"{formula}, no direct link" if blocked else formula
