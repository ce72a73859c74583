"""Settling on one reading of a file. Choosing between readings that differ is left to its owner."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from irsbench.files.readings import candidates
from irsbench.files.readings.conventions import NAMED, USUAL_FORMULAS
from irsbench.files.readings.doubts import find_doubt, lacking_link, raise_plain_cause, warn_of_others
from irsbench.files.readings.link_layout import Reading
from irsbench.files.readings.ranking import likeliest
from irsbench.files.readings.user_options import UserOptions, listing
from irsbench.support.errors import InputError

_HOW = (
    "To write a reading yourself, give --ap-irs, --irs-user and --direct (which may be none), or "
    "--cascaded.\n"
    "Each takes VARIABLE:AXES, with the letters m element, t antenna, u user, s sample, c real and "
    "imaginary part."
)

Ask: TypeAlias = Callable[[str, tuple[str, ...]], int]
"""Shows a question, and returns the position of the answer that the user picks among some options."""


def choose_reading(request: UserOptions, exported: bool, ask: Ask | None) -> Reading:
    """The layout of `Channels`; or the only reading that fits the names; or the user's pick among the
    likeliest."""
    native = candidates.native_reading(request, exported)
    if native and exported:
        return native
    raise_plain_cause(request, native is None)
    fitting = [native] if native else _fitting(request)
    spare = list(candidates.with_spare_direct(request, fitting[0])) if fitting else []
    if not (doubt := find_doubt(request, fitting, spare)):
        reading = fitting[0] if native else _with_convention(request, fitting[0], ask)
        warn_of_others(
            request, reading, [replace(other, convention=reading.convention) for other in spare], bool(native)
        )
        return reading
    others = () if request.cascaded else candidates.some(candidates.other_readings(request))
    offers = likeliest([*fitting, *spare, *others], request.wideband)
    lines = [
        f"{k}. {offer.indexing()}\n  {offer.options(bool(request.convention))}"
        for k, offer in enumerate(offers, 1)
    ]
    if offers:
        lines.insert(0, "The likeliest readings:")
    question = "\n".join([doubt, listing(request.variables), *lines, _HOW])
    if ask and offers:
        return _with_convention(
            request, offers[ask(question, tuple(offer.options() for offer in offers))], ask
        )
    if offers and _convention_matters(request, offers[0]):
        question += f"\nTo a reading's options, add {_conventions()}"
    raise InputError(question)


def _fitting(request: UserOptions) -> list[Reading]:
    found = [] if request.cascaded else candidates.some(candidates.named_readings(request))
    separate = request.wishes.keys() & {"ap_irs", "irs_user"} or request.convention == "uplink"
    if not found and (request.cascaded or (lacking_link(request) and not separate)):
        return candidates.some(candidates.cascaded_readings(request))
    return found


def _with_convention(request: UserOptions, reading: Reading, ask: Ask | None) -> Reading:
    if not _convention_matters(request, reading):
        return reading
    if ask:
        choices = (
            tuple(NAMED) if "cascaded" in reading.links or "direct" not in reading.links else USUAL_FORMULAS
        )
        lines = [
            f"{k}. {name}: {NAMED[name]}" if name in NAMED else f"{k}. {name}"
            for k, name in enumerate(choices, 1)
        ]
        question = (
            "Which formula is yours? No shape reveals it. For any other, stop, and give it as --convention."
        )
        return replace(reading, convention=choices[ask("\n".join([question, *lines]), choices)])
    raise InputError(
        f"no shape reveals the convention, so add {_conventions()}\n{listing(request.variables)}\n"
        f"The reading is {reading.indexing()}\n  {reading.options(convention=False)}"
    )


def _conventions() -> str:
    named = ", ".join(f"--convention {name} for {formula}" for name, formula in NAMED.items())
    own = f'--convention "{USUAL_FORMULAS[-2]}"'
    return f"{named}. Check each conjugate. If none fits, give your own formula: {own}."


def _convention_matters(request: UserOptions, reading: Reading) -> bool:
    conjugated = (link for role, link in reading.links.items() if role in ("irs_user", "direct"))
    return not request.convention and any(
        array.imag.any() for link in conjugated for array in link.arranged()
    )
