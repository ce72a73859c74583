"""A pool of users behind one access point and one surface, as `irsbench trace` stores it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from irsbench.files.readings.channel_files import load_channels
from irsbench.files.storage import NumpyArray, load_arrays, save_arrays
from irsbench.files.stored_problems import PROBLEMS_KEY, Problem, decode, encode
from irsbench.problem.channels import Channels
from irsbench.problem.links import with_rows
from irsbench.problem.objectives.gain import NOISE_DBM, POWER_DBM, Gain
from irsbench.problem.surfaces.surface import Surface
from irsbench.support.errors import InputError

LINKS = ("G", "h_r", "h")


class UserLinks(NamedTuple):
    """G (M, Nt), h_r (U, M) and h (U, Nt) of U users. As L taps: (L, M, Nt), (U, L, M) and (U, L, Nt)."""

    G: NumpyArray
    h_r: NumpyArray
    h: NumpyArray


class Users(NamedTuple):
    """All that a pool holds."""

    name: str
    links: UserLinks
    taps: UserLinks | None
    power_dbm: float
    noise_dbm: float

    @staticmethod
    def of(channels: Channels, name: str) -> "Users":
        """Every user of every instance, provided that they all have the same G."""
        if not channels.separate or channels.rearranged or not (channels.G[:1] == channels.G).all():
            raise InputError(f"a pool of users needs one G for all of them, beside h_r, and {name} has not")
        G, h_r, h = (link.numpy(force=True) for link in with_rows(channels.links(), True).values())
        links = UserLinks(G[0], h_r.reshape(-1, channels.M), h.reshape(-1, channels.Nt))
        objective = channels.objective
        return Users(
            name,
            links,
            None,
            getattr(objective, "power_dbm", POWER_DBM),
            getattr(objective, "noise_dbm", NOISE_DBM),
        )


def save_pool(path: Path, users: Users, **details: object) -> None:
    """It is also an ordinary file of channels, in which each user is an instance."""
    G, h_r, h = users.links
    problem = Problem(Gain(users.power_dbm, users.noise_dbm), Surface())
    arrays = {"G": G[None], "h_r": h_r, "h": h, PROBLEMS_KEY: encode([problem])}
    if users.taps:
        arrays |= {f"taps_{name}": link for name, link in zip(LINKS, users.taps, strict=True)}
    save_arrays(path, arrays | details)


def load_pool(path: Path) -> Users:
    """What `save_pool` wrote, or any file of channels that can be read without options."""
    arrays = (load_arrays(path) if path.suffix.lower() == ".npz" else None) or {}
    if not {*LINKS, PROBLEMS_KEY, "positions"} <= arrays.keys():
        return Users.of(load_channels(path, names_surface=True), path.stem)
    objective = decode(arrays[PROBLEMS_KEY])[0].objective
    G, h_r, h = (arrays[name] for name in LINKS)
    taps = None
    if "taps_G" in arrays:
        taps = UserLinks._make(arrays.get(f"taps_{name}", np.empty(0)) for name in LINKS)
    if not (isinstance(objective, Gain) and G.ndim == 3 and G.size and _fit(UserLinks(G[0], h_r, h), taps)):
        raise InputError(f"{path} is not as irsbench trace wrote it")
    return Users(path.stem, UserLinks(G[0], h_r, h), taps, objective.power_dbm, objective.noise_dbm)


def _fit(links: UserLinks, taps: UserLinks | None) -> bool:
    """Whether they are finite numbers, in shapes that agree."""
    arrays = *links, *(taps or ())
    if not all(array.dtype.kind in "fc" and array.size and np.isfinite(array).all() for array in arrays):
        return False
    M, Nt = links.G.shape
    count = links.h.size // Nt
    shapes: list[tuple[int, ...]] = [(M, Nt), (count, M), (count, Nt)]
    if taps:
        L = taps.G.size // (M * Nt)
        shapes += [(L, M, Nt), (count, L, M), (count, L, Nt)]
    return [array.shape for array in arrays] == shapes
