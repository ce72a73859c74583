"""Every reading that fits a file's names and shapes."""

import itertools
from collections.abc import Iterator

import numpy as np

from irsbench.files.readings.link_layout import CONVENTIONS, Link, Reading
from irsbench.files.readings.user_options import NamedVariable, UserOptions, has_usual_name

_GUESSED_AXES = {"ap_irs": "mts", "irs_user": "mus", "direct": "tus", "cascaded": "mtus"}


def native_reading(request: UserOptions, sample_axis_last: bool) -> Reading | None:
    """G, h_r and h in the shapes of `Channels`, or in those of an export for MATLAB."""
    variables, names = request.variables, {"ap_irs": "G", "irs_user": "h_r"}
    if request.direct != "none" and request.named("direct"):
        names["direct"] = "h"
    overruled = any(
        wish.axes is not None or wish.name != names.get(role) for role, wish in request.wishes.items()
    )
    if overruled or request.cascaded or not set(names.values()) <= set(variables):
        return None
    layout = "{}s" if sample_axis_last else "s{}" if len(variables["G"].padded[0]) == 3 else "{}"
    for user in ("u", "") if request.together else ("",):
        axes = {"ap_irs": "mt", "irs_user": user + "m", "direct": user + "t"}
        links = {role: Link(name, variables[name], layout.format(axes[role])) for role, name in names.items()}
        if (reading := Reading(links, request.convention or "hermitian")).fits():
            return reading
    return None


def separate_readings(request: UserOptions) -> Iterator[Reading]:
    """From the pairs of variables whose names say the most. A name like h is used as a last resort."""
    roles = "ap_irs", "irs_user"
    named = [{wish.name for wish in request.named(role)} for role in roles]
    pairs = {
        (first, second): (first.name in named[0]) + (second.name in named[1])
        for first, second in itertools.product(*map(request.candidates, roles))
        if first.name != second.name
    }
    most = max(pairs.values(), default=0)
    best = [pair for pair, count in pairs.items() if count == most]
    likely = [pair for pair in best if not any(has_usual_name("direct", wish.name) for wish in pair)]
    found = _of_pairs(request, likely)
    first = next(found, None)
    return itertools.chain([first], found) if first else _of_pairs(request, best)


def cascaded_readings(request: UserOptions) -> Iterator[Reading]:
    """With `--cascaded` alone, every row is an element. In a guessed array the last may be direct."""
    for wish in request.candidates("cascaded"):
        for rows in _letterings("cascaded", wish):
            if wish.axes is None and "u" in rows.axes and "s" not in rows.axes:
                continue  # the same instances as with samples
            if request.direct == "last" or not (request.direct or request.wishes):
                yield from filter(Reading.fits, [Reading({"cascaded": rows}, direct_last=True)])
            if request.direct != "last":
                yield from _with_direct(request, {"cascaded": rows}, rows)


def _of_pairs(request: UserOptions, pairs: list[tuple[NamedVariable, NamedVariable]]) -> Iterator[Reading]:
    for first, second in pairs:
        for G, h_r in itertools.product(_letterings("ap_irs", first), _letterings("irs_user", second)):
            if second.axes is not None or _plausible(G, h_r):
                yield from _with_direct(request, {"ap_irs": G, "irs_user": h_r}, h_r)


def _with_direct(request: UserOptions, links: dict[str, Link], like: Link) -> Iterator[Reading]:
    """A variable that is named as the direct link is never left out unasked. It is batched as `like` is."""
    if not Reading(links).fits():
        return
    used = {link.name for link in links.values()}
    named, others = (
        [wish for wish in wishes if wish.name not in used and request.direct != "none"]
        for wishes in (request.named("direct"), request.candidates("direct"))
    )
    choices = [
        links | {"direct": h}
        for wish in named or others
        for h in _letterings("direct", wish)
        if wish.axes is not None or _batch_axes(h) == _batch_axes(like)
    ]
    for chosen in choices if named else [*choices, links]:
        conventions = CONVENTIONS[:1] if set(chosen) == {"cascaded"} else CONVENTIONS
        for convention in [request.convention] if request.convention else conventions:
            yield from filter(Reading.fits, [Reading(chosen, convention)])


def _letterings(role: str, wish: NamedVariable) -> list[Link]:
    """Every way to name a variable's axes. A last axis of two real numbers may be the parts of one."""
    name, variable, stated = wish
    if stated is not None:
        return [Link(name, variable, stated)]
    count, letters = len(variable.long_axes), _GUESSED_AXES[role]
    choices = list(itertools.permutations(letters, count))
    if count > 1 and variable.padded[0][-1] == 2 and not np.iscomplexobj(variable.arrays(name)[0]):
        choices += [(*choice, "c") for choice in itertools.permutations(letters, count - 1)]
    return [Link(name, variable, "".join(axes)) for axes in choices if "m" in axes or role == "direct"]


def _batch_axes(link: Link) -> set[str]:
    return set(link.axes) & set("su")


def _plausible(G: Link, h_r: Link) -> bool:
    """G may be shared by users, or fixed across samples. A lone extra axis of h_r is taken as users."""
    if ("c" in G.axes) != ("c" in h_r.axes):
        return False
    return _batch_axes(G) <= _batch_axes(h_r) and _batch_axes(h_r) - _batch_axes(G) != {"s"}
