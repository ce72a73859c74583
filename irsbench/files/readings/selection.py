"""Settling on one reading of a file. Choosing between readings that differ is left to its owner."""

import itertools

import torch

from irsbench.errors import InputError
from irsbench.files.readings.candidates import cascaded_readings, native_reading, separate_readings
from irsbench.files.readings.link_layout import Link, Reading
from irsbench.files.readings.user_options import USUAL_NAMES, UserOptions, has_usual_name, listing

MOST_SHOWN, MOST_FOUND = 48, 400
_HOW = (
    "Describe the links with --ap-irs, --irs-user and --direct (which may be none), or with --cascaded.\n"
    "Each takes VARIABLE:AXES, where the letters are m element, t antenna, u user and s sample."
)


def choose_reading(request: UserOptions, sample_axis_last: bool) -> Reading:
    """The only reading, or one of several that give the same channels."""
    if native := native_reading(request, sample_axis_last):
        return native
    found = [] if request.cascaded else list(itertools.islice(separate_readings(request), MOST_FOUND))
    lacking = _lacking(request)
    if not found and (request.cascaded or (lacking and not request.wishes.keys() & {"ap_irs", "irs_user"})):
        found = list(itertools.islice(cascaded_readings(request), MOST_FOUND))
    if found and not _against_names(request, found[0]) and _all_alike(found):
        return found[0]
    _raise_plainer_cause(request)
    variables = listing(request.variables)
    if not found:
        raise InputError(f"{lacking}no reading fits these shapes.\n{variables}\n{_HOW}")
    lines = [f"  {r.options()}\n      {r.formula()}" for r in sorted(found, key=_oddness)[:MOST_SHOWN]]
    if len(found) > MOST_SHOWN:
        lines.append("More readings fit; name the variables to see fewer.")
    heading = f"{lacking}the file alone does not settle how to read it."
    raise InputError("\n".join([heading, variables, "Add the options whose formula is yours:", *lines]))


def _lacking(request: UserOptions) -> str:
    """The start of a message if a link seems to be missing; otherwise empty."""
    ap_irs, irs_user = ({wish.name for wish in request.named(role)} for role in ("ap_irs", "irs_user"))
    if request.cascaded or any(a != b for a, b in itertools.product(ap_irs, irs_user)):
        return ""
    link = "IRS-user link (h_r, Hr, H2)" if ap_irs else "AP-IRS link (G, H1)"
    return f"the {link} is missing or has an unusual name, and "


def _raise_plainer_cause(request: UserOptions) -> None:
    """A link that cannot be read, or stated axes whose sizes disagree."""
    for role in USUAL_NAMES:
        for wish in request.named(role):
            wish.variable.check(wish.name)
    stated = {
        role: Link(w.name, w.variable, w.axes) for role, w in request.wishes.items() if w.axes is not None
    }
    if stated:
        Reading(stated, direct_last=request.direct == "last").sizes()


def _against_names(request: UserOptions, reading: Reading) -> bool:
    """Whether a variable that is named like a direct link was taken for something else, unasked."""
    guessed = (link for role, link in reading.links.items() if role not in (*request.wishes, "direct"))
    return any(has_usual_name("direct", link.name) for link in guessed)


def _all_alike(readings: list[Reading]) -> bool:
    def shapes(reading: Reading) -> list[tuple[int, int, int]]:
        return [(e["s"] * e["u"], e["m"] - reading.direct_last, e["t"]) for e in reading.sizes()]

    first, *others = readings
    if any(shapes(other) != shapes(first) for other in others):
        return False
    return all(
        torch.allclose(ours.cascaded(), theirs.cascaded(), rtol=1e-14, atol=0)
        for other in others
        for ours, theirs in zip(first.batches(), other.batches(), strict=True)
    )


def _oddness(reading: Reading) -> tuple[int, int]:
    """Readings that use more of the file come first, then those with the axes in a common order."""
    orders = [link.axes.strip("sc") for link in reading.links.values()]
    return -len(orders), sum(axes not in "mtu" and axes not in "umt" for axes in orders)
