"""Every reading that fits a file's names and shapes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from irsbench.files.readings.link_layout import Link, Reading
from irsbench.files.readings.names import has_usual_name, is_spelt_out, likelihood
from irsbench.files.readings.user_options import NamedVariable, UserOptions

_GUESSED_AXES = {"ap_irs": "mts", "irs_user": "mus", "direct": "tus", "cascaded": "mtus"}
Directs: TypeAlias = Sequence[NamedVariable | None]

MOST_FOUND = 2000
MOST_CANDIDATES = 6  # for each link, in the search for readings to offer


def some(readings: Iterator[Reading]) -> list[Reading]:
    """As many as are worth comparing."""
    return list(itertools.islice(readings, MOST_FOUND))


def native_reading(request: UserOptions, exported: bool) -> Reading | None:
    """G, h_r and h in the shapes of `Channels`, or an export in its own."""
    sample_axis_last = exported and "sample_axis_last" in request.variables
    variables = request.variables
    names = {"ap_irs": "G", "irs_user": "h_r"}
    if exported and "B" in variables and not request.wishes:
        order = ("{}s" if sample_axis_last else "s{}").format("umt" if request.together else "mt")
        return Reading({"cascaded": Link("B", variables["B"], order)}, direct_last=True)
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


def named_readings(request: UserOptions) -> Iterator[Reading]:
    """From the pairs of variables whose names say the most. A name like h is left to the direct link."""
    roles = "ap_irs", "irs_user"
    named = [{wish.name for wish in request.named(role)} for role in roles]
    pairs = {
        (first, second): (first.name in named[0]) + (second.name in named[1])
        for first, second in itertools.product(*map(request.candidates, roles))
        if first.name != second.name
    }
    most = max(pairs.values(), default=0)
    best = [pair for pair, count in pairs.items() if count == most]
    stated = {wish.name for wish in request.wishes.values()}
    likely = [
        pair for pair in best if not any(has_usual_name("direct", n) for n in {w.name for w in pair} - stated)
    ]
    return _of_pairs(request, likely, _directs(request))


def other_readings(request: UserOptions) -> Iterator[Reading]:
    """From each link's likeliest candidates, whatever their names, also with real columns joined in pairs."""

    def likeliest(role: str) -> list[NamedVariable]:
        found = request.candidates(role, parts=True)
        return sorted(found, key=lambda wish: -likelihood(role, *wish[:2]))[:MOST_CANDIDATES]

    pairs = list(itertools.product(likeliest("ap_irs"), likeliest("irs_user")))
    directs: list[NamedVariable | None] = list(likeliest("direct"))
    if "direct" not in request.wishes:
        directs.append(None)
    if not request.wishes.keys() & {"ap_irs", "irs_user"}:
        for reading in some(cascaded_readings(request)):
            if is_spelt_out("cascaded", reading.links["cascaded"].name):
                yield reading
    yield from _of_pairs(request, pairs, directs, paired=True)


def cascaded_readings(request: UserOptions) -> Iterator[Reading]:
    """With `--cascaded` alone, every row is an element. In a guessed array the last may be direct."""
    directs = _directs(request)
    for wish in request.candidates("cascaded"):
        for rows in _letterings("cascaded", wish):
            if wish.axes is None and _batch_axes(rows) == {"u"} and not request.together:
                continue  # the same instances as with samples
            if request.direct == "last" or not (request.direct or request.wishes):
                last = Reading({"cascaded": rows}, direct_last=True)
                yield from [last] if last.fits() and all(sizes["m"] > 1 for sizes in last.sizes()) else []
            if request.direct != "last":
                yield from _with_direct(request, {"cascaded": rows}, rows, directs)


def with_spare_direct(request: UserOptions, reading: Reading) -> Iterator[Reading]:
    """The reading with each unused array that fits as the direct link that it lacks."""
    if "direct" not in reading.links and not (request.direct or reading.direct_last):
        for wish in request.candidates("direct"):
            links = [
                link for link in _letterings("direct", wish) if _distinct([*reading.links.values(), link])
            ]
            links.sort(key=lambda link: link.axes != list(reading.links.values())[-1].axes.replace("m", "t"))
            fitting = (Reading({**reading.links, "direct": link}, reading.convention) for link in links)
            yield from itertools.islice((r for r in fitting if r.fits() and r.sizes() == reading.sizes()), 1)


def _directs(request: UserOptions) -> Directs:
    """A variable that is named as the direct link is never left out unasked."""
    others: Directs = [*request.candidates("direct"), None]
    return request.named("direct") or others


def _of_pairs(
    request: UserOptions,
    pairs: list[tuple[NamedVariable, NamedVariable]],
    directs: Directs,
    paired: bool = False,
) -> Iterator[Reading]:
    for first, second in pairs:
        for G, h_r in itertools.product(
            _letterings("ap_irs", first, paired, request.wideband), _letterings("irs_user", second, paired)
        ):
            parts_agree = first.axes is not None or ("c" in G.axes) == ("c" in h_r.axes)
            if _distinct([G, h_r]) and (
                second.axes is not None or (parts_agree and _plausible(G, h_r, request.wideband))
            ):
                yield from _with_direct(request, {"ap_irs": G, "irs_user": h_r}, h_r, directs, paired)


def _with_direct(
    request: UserOptions, links: dict[str, Link], like: Link, directs: Directs, paired: bool = False
) -> Iterator[Reading]:
    """A guessed direct link is batched as `like` is. None among `directs` stands for none."""
    if not Reading(links).fits():
        return
    free = [
        wish for wish in directs if wish is None or wish.name not in {link.name for link in links.values()}
    ]
    for wish in [None] if request.direct == "none" else free or [None]:
        choices = (
            [links]
            if wish is None
            else [
                links | {"direct": h}
                for h in _letterings("direct", wish, paired)
                if wish.axes is not None or _batch_axes(h) == _batch_axes(like)
                if _distinct([*links.values(), h]) and not (paired and ("c" in h.axes) != ("c" in like.axes))
            ]
        )
        yield from filter(
            Reading.fits, (Reading(chosen, request.convention or "hermitian") for chosen in choices)
        )


def _letterings(role: str, wish: NamedVariable, paired: bool = False, with_rows: bool = False) -> list[Link]:
    """Every way to name a variable's axes. A last axis of two real numbers may be the parts of one, and with
    `paired` a longer one may hold them in turn. `with_rows` gives G an axis of taps or subcarriers too.
    """
    name, variable, stated = wish
    if stated is not None:
        return [Link(name, variable, stated)]
    count = len(variable.long_axes)
    letters = _GUESSED_AXES[role] + "u" * with_rows
    choices = list(itertools.permutations(letters, count))
    last = variable.padded[0][-1] if count else 1
    if count > 1 and (last == 2 or (paired and last % 2 == 0)) and not np.iscomplexobj(variable.sample):
        choices += [(*choice, "c") for choice in itertools.permutations(letters, count - (last == 2))]
    return [Link(name, variable, "".join(axes)) for axes in choices if "m" in axes or role == "direct"]


def _distinct(links: list[Link]) -> bool:
    names = [link.name for link in links]
    return len(set(names)) == len(names) and not any(link.variable.part_of in names for link in links)


def _batch_axes(link: Link) -> set[str]:
    return set(link.axes) & set("su")


def _plausible(G: Link, h_r: Link, wideband: bool) -> bool:
    """G may be shared by users, or fixed across samples. A lone extra axis of h_r is taken as users."""
    if wideband and "u" in G.axes:
        return _batch_axes(G) <= _batch_axes(h_r)
    return (
        _batch_axes(G) <= _batch_axes(h_r)
        and _batch_axes(h_r) - _batch_axes(G) != {"s"}
        and not _batch_axes(G) == _batch_axes(h_r) == {"u"}
    )
