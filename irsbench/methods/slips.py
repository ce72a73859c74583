"""Common slips in an answer. One that would score far better is pointed out, and never corrected."""

import copy
import math
from collections.abc import Callable
from typing import TypeAlias

from torch import Tensor

from irsbench.methods.answers import Given, read_answer
from irsbench.problem.channels import Channels

FAR_BETTER = 1.1  # in the geometric mean
CLEAR = 3.5  # standard errors, which keeps chance from raising a hint
TRIED = 64  # instances of each size

Slip: TypeAlias = Callable[[Given, Channels], tuple[Given, Channels] | None]
"""The answer and the channels with the slip undone; None if it cannot have happened."""


def _negated(given: Given, channels: Channels) -> tuple[Given, Channels]:
    return given._replace(
        phases=given.phases.conj() if given.phases.is_complex() else -given.phases
    ), channels


def _plain(given: Given, channels: Channels) -> tuple[Given, Channels] | None:
    if not channels.separate:
        return None
    other = copy.copy(channels)
    other.h_r, other.h = channels.h_r.conj(), channels.h.conj()
    return given, other


def _unit(per_turn: float, least: float, most: float) -> Slip:
    """Another unit of angle, for real values whose largest size is in that range."""

    def undo(given: Given, channels: Channels) -> tuple[Given, Channels] | None:
        if given.phases.is_complex() or not least < given.phases.nan_to_num().abs().max() <= most:
            return None
        return given._replace(phases=given.phases * math.tau / per_turn), channels

    return undo


def _levels(given: Given, channels: Channels) -> tuple[Given, Channels] | None:
    numbers = given.phases.nan_to_num()
    if numbers.is_complex() or not numbers.equal(numbers.round().clamp(0, 16)):
        return None
    levels = 2 ** (channels.bits or max(1, (int(numbers.max() - numbers.min())).bit_length()))
    return _unit(levels, 0, levels)(given, channels)


def _transposed(given: Given, channels: Channels) -> tuple[Given, Channels] | None:
    return None if given.phases.ndim == 2 else (given._replace(phases=given.phases.mT), channels)


def _conjugated_beams(given: Given, channels: Channels) -> tuple[Given, Channels] | None:
    return None if given.beams is None else (given._replace(beams=given.beams.conj()), channels)


SLIPS: dict[str, Slip] = {
    "the negated phases would score far better; a phase acts as exp(+j*theta)": _negated,
    "the phases look made for the plain convention h_r * Theta * G + h, where they would score far better; "
    "irsbench uses h_r^H * Theta * G + h^H": _plain,
    "the values look like degrees, and would score far better as such; phases are in radians": _unit(
        360, 7, 720
    ),
    "the values look like level numbers; multiply them by 2*pi / levels to get radians": _levels,
    "the values look like turns, and would score far better as such; phases are in radians": _unit(1, 0, 1),
    "the values look like radians; leave out --degrees if they are": _unit(math.tau**2 / 360, 0, 0.13),
    "the transposed matrices would score far better; a channel is h_r^H * Theta * G + h^H": _transposed,
    "the conjugated beams would score far better; a user receives its row times the beam": _conjugated_beams,
}


def advantages(given: Given, channels: Channels) -> Tensor:
    """(n, slips) the logarithm of the factor by which undoing each slip helps; NaN if unknown."""
    values = read_answer(given, channels).values
    table = values.new_full((len(values), len(SLIPS)), math.nan)
    merit = channels.objective.merit
    designed = (given.phases != given.phases[:, :1]).any()  # equal phases follow no convention
    for column, slip in enumerate(SLIPS.values() if designed else ()):
        if undone := slip(given, channels):
            ratio = merit(read_answer(*undone).values).nan_to_num() / merit(values).nan_to_num()
            table[:, column] = ratio.log().clamp(-5, 5)
    return table


def hint(table: Tensor) -> str:
    """The likeliest slip, or ''.

    It must be much better, or (as beside a strong direct link) nearly always.
    """
    found: list[tuple[float, int, str]] = []
    for text, column in zip(SLIPS, table.T, strict=True):
        known = column[~column.isnan()]
        mean, count = float(known.mean()), len(known)
        clear = (known > 0).all() if count < 8 else mean > CLEAR * float(known.std()) / math.sqrt(count)
        if (mean > math.log(FAR_BETTER) and clear) or (count >= 20 and (known > 1e-9).double().mean() > 0.95):
            found.append((-round(mean, 6), len(found), text))
    return min(found)[2] if found else ""
