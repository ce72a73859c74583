"""Common slips in an answer. One that would score far better is pointed out, and never corrected."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.methods.answers import Given, read_answer
from irsbench.problem.channels import Channels
from irsbench.support.randomness import Draws

FAR_BETTER = 1.1  # in the geometric mean
CLEAR = 3.5  # standard errors, which keeps chance from raising a hint
TRIED = 64  # instances of each size
FEW = 8  # instances, below which their own spread cannot tell a slip from chance
# The random answers that a method is compared with, and the chance that raises a hint.
RANDOM_ANSWERS = 400
CHANCE = 0.003


class Budget(NamedTuple):
    """On how many first instances to look for a slip, and whether the whole run has only a few."""

    instances: int = 0
    few: bool = False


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
    other.h_r = channels.h_r.conj()
    other.h = channels.h.conj()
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
    square = given.phases.ndim > 2 and given.phases.shape[-2] == given.phases.shape[-1]
    return (given._replace(phases=given.phases.mT), channels) if square else None


def _other_side(given: Given, channels: Channels) -> tuple[Given, Channels] | None:
    if (swapped := channels.elements.swapped(given.phases)) is None:
        return None
    return given._replace(phases=swapped), channels


def _beams(change: Callable[[Tensor], Tensor]) -> Slip:
    def undo(given: Given, channels: Channels) -> tuple[Given, Channels] | None:
        if given.beams is None or (changed := change(given.beams)).shape != given.beams.shape:
            return None
        return given._replace(beams=changed), channels

    return undo


def _weak_beams(given: Given, channels: Channels) -> tuple[Given, Channels] | None:
    limit = channels.goal.norm_limit(channels.K)
    if given.beams is None or limit is None or channels.goal.grows_with_gain:
        return None
    norms = squared(given.beams).sum((1, 2), keepdim=True).sqrt()
    return (
        (given._replace(beams=given.beams * (limit / norms)), channels)
        if norms.nanmedian() < 0.95 * limit
        else None
    )


WEAK_BEAMS = (
    "the beams leave much of the power unused, and would score better with all of it; they are in sqrt(mW), "
    "and not of unit norm or in sqrt(W)"
)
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
    "t and r would score far better swapped; t comes first, and serves the users behind": _other_side,
    "the transposed matrices would score far better; a channel is h_r^H * Theta * G + h^H": _transposed,
    "the conjugated beams would score far better; a user receives its row times the beam": _beams(
        Tensor.conj
    ),
    "the transposed beams would score far better; each column is one user's beam": _beams(lambda W: W.mT),
    "the beams would score far better conjugated and transposed; each column is one user's beam": _beams(
        lambda W: W.mH
    ),
    WEAK_BEAMS: _weak_beams,
}


def evidence(given: Given, channels: Channels, few: bool = False) -> Tensor:
    """(n, slips, 2), NaN where unknown. First, the logarithm of the factor by which undoing a slip helps.

    Second, only if the whole run has `few` instances: the share of random answers that score as well as that.
    """
    merits = _merits(given, channels)
    table = merits.new_full((len(merits), len(SLIPS), 2), math.nan)
    designed = (given.phases != given.phases[:, :1]).any()  # equal phases follow no convention
    for column, slip in enumerate(SLIPS.values()):
        undone = slip(given, channels)
        on_beams = undone is not None and undone[0].beams is not given.beams
        if undone and (designed or on_beams):
            better = _merits(*undone)
            table[:, column, 0] = (better / merits).log().clamp(-5, 5)
            if few and (better > merits).all():
                beaten = (_by_chance(*undone, on_beams) >= better).sum(0)
                table[:, column, 1] = (1 + beaten) / (1 + RANDOM_ANSWERS)
    return table


def hint(table: Tensor) -> str:
    """The likeliest slip, or ''.

    It must be much better, or (as beside a strong direct link) nearly always; and chance must not explain it.
    """
    found: list[tuple[float, int, str]] = []
    for text, (column, shares) in zip(SLIPS, table.permute(1, 2, 0), strict=True):
        known = column[~column.isnan()]
        shares = shares[~column.isnan()]
        mean = float(known.mean())
        count = len(known)
        if text == WEAK_BEAMS:
            clear = 2 * count > len(column) and mean > 0.01 and bool((known > 0).all())
        elif count < FEW:  # Fisher's method joins the instances' shares into one chance
            chance = torch.special.gammaincc(shares.new_tensor(float(count)), -shares.log().sum())
            clear = mean > math.log(FAR_BETTER) and bool(chance < CHANCE)
        else:
            clear = mean > max(math.log(FAR_BETTER), CLEAR * float(known.std()) / math.sqrt(count))
        if clear or (count >= 20 and (known > 1e-9).double().mean() > 0.95):
            found.append((-round(mean, 6), len(found), text))
    return min(found)[2] if found else ""


def _merits(given: Given, channels: Channels) -> Tensor:
    return channels.goal.merit(read_answer(given, channels).values).nan_to_num()


def _by_chance(given: Given, channels: Channels, on_beams: bool) -> Tensor:
    """(RANDOM_ANSWERS, n) the merits with random beams of the same power, or else with random phases."""
    index = torch.arange(len(channels), device=channels.device).repeat(RANDOM_ANSWERS)
    draws = Draws((0,), range(len(index)), channels.device)
    phases = given.phases[index]
    beams = None if given.beams is None else given.beams[index]
    if on_beams and beams is not None:
        random = normalize(draws.normal("beams", beams[0].numel())).view(beams.shape)
        beams = random * squared(beams).sum((1, 2), keepdim=True).sqrt()
    else:
        phases = channels.elements.alone.mapped(math.tau * draws.uniform("phases", channels.M))
    return _merits(Given(phases, beams), channels[index]).view(RANDOM_ANSWERS, -1)
