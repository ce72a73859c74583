"""Which readings of a file are the likeliest, and how they are put to its owner."""

from collections.abc import Iterable

import numpy as np

from irsbench.files.readings.link_layout import Reading
from irsbench.files.readings.names import likelihood

MOST_SHOWN = 5
SIMRIS = {"ap_irs": ("H", "mts"), "irs_user": ("G", "ums"), "direct": ("D", "uts")}


def likeliest(readings: Iterable[Reading], wideband: bool = False) -> list[Reading]:
    """The best few that differ, the best first."""
    distinct = {reading.options(): reading for reading in readings}
    return sorted(distinct.values(), key=lambda reading: -_score(reading, wideband))[:MOST_SHOWN]


def has_usual_order(reading: Reading) -> bool:
    """Whether the samples are first in every link that has them, or last; and the two links of the user
    agree."""
    orders = [link.axes.replace("c", "") for link in reading.links.values()]
    sampled = [axes for axes in orders if "s" in axes]
    users = {
        link.axes.replace("t", "m") for role, link in reading.links.items() if role in ("irs_user", "direct")
    }
    agree = len(users) == 1 or len(set(map(len, users))) > 1 or "cascaded" in reading.links
    return agree and any(all(axes[end] == "s" for axes in sampled) for end in (0, -1))


def _score(reading: Reading, wideband: bool) -> float:
    links = reading.links
    sizes = reading.sizes()[0]
    first = next(iter(links.values()))
    all_differ = [len(set(link.variable.shapes)) == len(link.variable.shapes) > 1 for link in links.values()]
    evidence = [  # a weight, and whether it applies
        (0.6, has_usual_order(reading)),
        (0.5, sizes["m"] > sizes["t"]),
        (0.3, sizes["u"] <= sizes["m"]),
        (0.2, sizes["u"] <= max(sizes["s"], 8)),
        (0.6, sizes["t"] > 1),
        (0.1, first.axes.strip("sc") in ("mt", "mtu", "umt")),
        (1 if wideband else -0.4, "u" in first.axes and "ap_irs" in links),
        (-1, sum(all_differ)),
        (-0.05, reading.direct_last),
        (0.45, reading.direct_last and _last_row_stands_out(reading)),
        (10, _is_simris(reading)),
    ]
    by_names = sum(likelihood(role, link.name, link.variable) for role, link in links.items())
    return by_names + sum(weight * applies for weight, applies in evidence)


def _is_simris(reading: Reading) -> bool:
    """That simulator's H, G and D, in its order of the axes. Its G is the link to the user."""
    found = {(role, link.name) for role, link in reading.links.items()}
    if found != {(role, name) for role, (name, _) in SIMRIS.items()}:
        return False
    return all(
        link.axes == "".join(SIMRIS[role][1][at : at + 1] for at in link.variable.long_axes)
        for role, link in reading.links.items()
    )


def _last_row_stands_out(reading: Reading) -> bool:
    """A direct link is seldom as strong as one element."""
    link = reading.links.get("cascaded")
    if link is None or not link.variable.sample.size:
        return False
    strength = np.linalg.norm(
        np.moveaxis(next(link.arranged()), 2, 0).reshape(reading.sizes()[0]["m"], -1), axis=1
    )
    return len(strength) > 2 and not strength[:-1].min() / 1.5 <= strength[-1] <= 1.5 * strength[:-1].max()
