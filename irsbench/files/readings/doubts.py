"""What stands against taking a reading: a reason to refuse, to ask, or to warn."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from irsbench.files.formats.variables import NOT_NUMBERS
from irsbench.files.readings import candidates
from irsbench.files.readings.link_layout import Link, Reading
from irsbench.files.readings.names import USUAL_NAMES, has_usual_name, is_link_like
from irsbench.files.readings.ranking import has_usual_order, likeliest
from irsbench.files.readings.user_options import NamedVariable, UserOptions
from irsbench.support.errors import InputError


def find_doubt(request: UserOptions, fitting: list[Reading], spare: list[Reading]) -> str:
    """Why the first of the readings cannot simply be taken; empty if it can."""
    lacking = lacking_link(request)
    if not request.wishes and not request.candidates("ap_irs", parts=True):
        return "there seem to be no channels here."
    if not fitting:
        named = ", ".join({wish.name: 0 for role in USUAL_NAMES for wish in request.named(role)})
        return (
            f"no reading fits the shapes of {named}."
            if named and not lacking
            else f"{lacking}no reading fits the usual names."
        )
    guessed = [link for role, link in fitting[0].links.items() if role not in (*request.wishes, "direct")]
    if not _all_alike(fitting) or any(has_usual_name("direct", link.name) for link in guessed):
        return f"{lacking}the file alone does not settle how to read it."
    for link in (reading.links["direct"] for reading in spare):
        if (
            is_link_like(link.name) and np.iscomplexobj(link.variable.sample)
        ) or "direct" in link.name.lower():
            return f"{link.name} could be the direct link."
    if _is_unlike_channels(request, fitting[0]) and all(len(link.variable.long_axes) < 2 for link in guessed):
        return "no name looks like a link, and real vectors are seldom channels."
    return ""


def lacking_link(request: UserOptions) -> str:
    """The start of a message if a link seems to be missing; otherwise empty."""
    ap_irs, irs_user = ({wish.name for wish in request.named(role)} for role in ("ap_irs", "irs_user"))
    if request.cascaded or any(a != b for a, b in itertools.product(ap_irs, irs_user)):
        return ""
    link = "IRS-user link (h_r, Hr, H2)" if ap_irs else "AP-IRS link (G, H1)"
    return f"the {link} is missing or has an unusual name, and "


def _is_unlike_channels(request: UserOptions, reading: Reading) -> bool:
    links = reading.links.values()
    return not (
        request.wishes or any(is_link_like(name) or np.iscomplexobj(v.sample) for name, v, _ in links)
    )


def raise_plain_cause(request: UserOptions, check_sizes: bool) -> None:
    """A file or a link that cannot be read, or stated axes whose sizes disagree."""
    variables = request.variables
    groups = [[NamedVariable(*item) for item in variables.items()]]
    if check_sizes and not request.cascaded:
        groups += [request.named("ap_irs"), request.named("irs_user")]
    suspects = [wish for group in groups if all(wish.variable.problem for wish in group) for wish in group]
    for wish in suspects:
        wish.variable.check(wish.name)
    if not request.direct and "direct" not in request.wishes:
        for name, variable in variables.items():
            hinted = "direct" in name.lower() and variable.problem != NOT_NUMBERS
            if variable.problem and not variable.part_of and (has_usual_name("direct", name) or hinted):
                raise InputError(
                    f"{name} {variable.problem}. To leave the direct link out, add --direct none"
                )
    stated = {
        role: Link(w.name, w.variable, w.axes) for role, w in request.wishes.items() if w.axes is not None
    }
    if stated and check_sizes:
        Reading(stated, direct_last=request.direct == "last").sizes()


def warn_of_others(request: UserOptions, reading: Reading, spare: list[Reading], native: bool) -> None:
    """A reading that is promised, or the only usual one, stands. But its owner hears of what else fits."""
    notes = [
        f"{other.links['direct'].name} is left out; if it is the direct link, add {other.options()}"
        for other in spare[:3]
    ]
    if "direct" not in reading.links and not (request.direct or reading.direct_last):
        unread = {
            name: v.problem for name, v in request.variables.items() if v.problem not in ("", NOT_NUMBERS)
        }
        notes += [
            f"there is no direct link, but {name} {problem}" for name, problem in list(unread.items())[:3]
        ]
    if _is_unlike_channels(request, reading):
        notes.append("no name looks like a link, and all the numbers are real; are these channels?")
    if all(
        link.variable.sample.shape[1:] == (1,) and link.variable.sample[0] == 0
        for link in reading.links.values()
    ):
        notes.append(
            "every link is one column that begins with 0; if that is a heading from pandas, delete it"
        )
    for link in reading.links.values():
        if link.name == f"{link.variable.part_of}.value":
            notes.append(
                f"{link.name} has Octave's axes in reverse; {link.variable.part_of} has them in order"
            )
    for note in notes + list(itertools.islice(_other_layouts(request, reading, native), 1)):
        warnings.warn(note, stacklevel=2)


def _other_layouts(request: UserOptions, reading: Reading, native: bool) -> Iterator[str]:
    """The same variables, with other letters for their axes."""
    if "cascaded" in reading.links:
        return
    own = {role: request.wishes.get(role) or NamedVariable(*link[:2]) for role, link in reading.links.items()}
    same = replace(
        request, wishes=own, direct=None if "direct" in own else "none", convention=reading.convention
    )
    sizes = reading.sizes()[0]
    for other in likeliest(filter(has_usual_order, candidates.some(candidates.other_readings(same)))):
        paired = "c" in other.links["ap_irs"].axes
        reordered = native and sizes["t"] > 1 and other.sizes()[0]["u"] == sizes["u"]
        if (paired or reordered) and not _all_alike([reading, other]):
            cause = "columns hold real and imaginary parts in turn" if paired else "axes are in another order"
            yield f"if the {cause}, add {other.options()}"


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
