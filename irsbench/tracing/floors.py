"""Where a user can stand: on the ground under the open sky, in a room, or on top of whatever is there."""

import numpy as np

from irsbench.files.storage import NumpyArray
from irsbench.support.errors import InputError
from irsbench.support.terminal import say
from irsbench.tracing.layout import Layout
from irsbench.tracing.tracer import Tracer

FAR = 1e4  # above and below any scene
LEVEL = 0.1  # a floor that is this close to z = 0 counts as 0, since flat scenes put theirs slightly below
STEP = 0.01  # off a floor, so that a ray does not meet it again


def ground_and_top(tracer: Tracer, places: NumpyArray) -> tuple[NumpyArray, NumpyArray]:
    """(T,) the z of the lowest and of the highest thing at (T, 2) places; 0 where there is nothing."""
    ground = tracer.level_met(places, -FAR, upwards=True)
    top = tracer.level_met(places, FAR, upwards=False)
    return np.nan_to_num(ground, posinf=0), np.nan_to_num(top, neginf=0)


def standing_at(tracer: Tracer, layout: Layout, places: NumpyArray) -> NumpyArray:
    """(·, 3) the users' antennas above those of the (T, 2) places that have a floor, with room above it."""
    kind = layout.users.floor
    floors = _floors(tracer, layout, places, "ground" if kind == "auto" else kind)
    if kind == "auto" and np.isnan(floors).all() and _is_under_a_roof(tracer, layout):
        say("the surface and the users' area are under a roof, so the users stand indoors")
        floors = _floors(tracer, layout, places, "indoors")
    if np.isnan(floors).all():
        raise InputError(
            "no place in the users' area has such a floor, with room above it. Under [users], "
            'floor = "indoors" puts them under the roof, and floor = "top" puts them on it'
        )
    floors[abs(floors) < LEVEL] = 0
    return np.column_stack([places, floors + layout.users.height])[~np.isnan(floors)]


def _floors(tracer: Tracer, layout: Layout, places: NumpyArray, kind: str) -> NumpyArray:
    """(T,) their z, or NaN. Indoors it is the first floor below the middle of the surface."""
    height = layout.users.height
    if kind == "indoors":
        floors = tracer.level_met(places, layout.surface.position[2], upwards=False)
        ceilings = tracer.level_met(places, np.nan_to_num(floors, neginf=0) + STEP, upwards=True)
        fits = np.isfinite(floors) & np.isfinite(ceilings) & (ceilings > floors + height)
        return np.where(fits, floors, np.nan)
    ground, top = ground_and_top(tracer, places)
    if kind == "top":
        return top
    return np.where(top - ground < height, ground, np.nan)


def _is_under_a_roof(tracer: Tracer, layout: Layout) -> bool:
    x, y, z = layout.surface.position
    return bool(np.isfinite(tracer.level_met(np.array([[x, y]]), z, upwards=True)[0]))
