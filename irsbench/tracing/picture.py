"""A map of a traced layout."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from irsbench.files.pools import UserLinks
from irsbench.files.storage import NumpyArray, atomically
from irsbench.tracing.floors import ground_and_top
from irsbench.tracing.layout import Layout
from irsbench.tracing.tracer import Tracer

PIXELS = 400
WIDEST_DB = 30.0


def advantages_db(links: UserLinks) -> NumpyArray:
    """(U,) how far the path through the aligned surface is above the direct link, at the first antenna."""
    reflected = abs(links.h_r * links.G[:, 0]).sum(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        levels: NumpyArray = 20 * np.log10(reflected / abs(links.h[:, 0]))
    return levels


def draw_map(
    path: Path, tracer: Tracer, layout: Layout, positions: NumpyArray, advantages: NumpyArray
) -> None:
    """The buildings from above, and each user in the colour of the surface's advantage."""
    access_point = np.array(layout.access_point.position[:2])
    surface = np.array(layout.surface.position[:2])
    corners = np.vstack([access_point, surface, np.transpose([layout.users.x, layout.users.y])])
    reach = 0.65 * np.ptp(corners, axis=0).max() + 1
    xs, ys = (
        np.linspace(middle - reach, middle + reach, PIXELS)
        for middle in (corners.min(0) + corners.max(0)) / 2
    )
    ground, top = ground_and_top(tracer, np.stack(np.meshgrid(xs, ys), axis=2).reshape(-1, 2))
    heights = (top - ground).reshape(PIXELS, PIXELS)

    figure = Figure(figsize=(6, 5.4), layout="constrained")
    axes = figure.subplots()
    buildings = np.ma.masked_less(heights, layout.users.height)
    axes.imshow(buildings, "Greys", vmin=-20, vmax=80, origin="lower", extent=(xs[0], xs[-1], ys[0], ys[-1]))
    colours = np.nan_to_num(advantages).clip(-WIDEST_DB, WIDEST_DB)
    x, y, _ = positions.T
    users = axes.scatter(x, y, 14, colours, cmap="coolwarm", vmin=-WIDEST_DB, vmax=WIDEST_DB, label="users")
    axes.plot(*access_point, "k^", markersize=9, label="access point")
    axes.plot(*surface, "gs", markersize=8, label="surface")
    tip = surface + 0.15 * reach * layout.normal[:2]
    axes.annotate("", tuple(tip), tuple(surface), arrowprops={"arrowstyle": "->", "color": "g"})
    axes.set(xlabel="x, m", ylabel="y, m")
    figure.colorbar(users, label="Aligned surface over direct link, dB", extend="both")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    with atomically(path) as temporary:
        figure.savefig(temporary, dpi=130)
