"""How far a model that was fitted to a log can be trusted."""

from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.fitting.groups import Groups
from irsbench.fitting.powers import fit_channels
from irsbench.problem.channels import Channels

FOLDS = 5
ROWS_FOR_EACH_UNKNOWN = 4  # below which powers seldom settle a complex channel
POOR = 0.5  # the error on held-out rows, as a share of the powers' spread
FAR_DB = 3.0
FAR_SHARE = 0.25  # of the elements


class Validation(NamedTuple):
    """Both are root mean squares, in dB."""

    error_db: float
    """Of the prediction for rows that the fit did not see."""
    spread_db: float
    """Of the measured powers round their mean."""


def validate(patterns: Tensor, powers: Tensor, antennas: int) -> Validation:
    """Hold out each fifth of (T, M) patterns and their (T,) powers in turn."""
    order = torch.randperm(len(powers), generator=torch.Generator().manual_seed(0))
    size = len(powers) // FOLDS
    rolled = torch.stack([order.roll(-size * fold) for fold in range(FOLDS)])
    held_out = rolled[:, :size]
    used = rolled[:, size:]
    models = fit_channels(patterns[used], powers[used], antennas=antennas)
    # What the channels leave unexplained is the power of the noise, which a prediction includes.
    noise = (powers[used] - predicted(models, patterns[used])).mean(1, keepdim=True).clamp(min=0)
    floor = 1e-6 * powers.mean()  # so that a power of 0 has a level
    levels = 10 * (powers + floor).log10()
    errors = 10 * (predicted(models, patterns[held_out]) + noise + floor).log10() - levels[held_out]
    return Validation(float(errors.square().mean().sqrt()), float(levels.std()))


def predicted(models: Channels, patterns: Tensor) -> Tensor:
    """The (n, T) gains of (n, T, M) patterns."""
    return squared(torch.nn.functional.pad(patterns, (0, 1), value=1.0) @ models.cascaded()).sum(2)


def doubts(
    patterns: Tensor, groups: Groups, antennas: int, validation: Validation, gain_db: float, distance: int
) -> list[str]:
    """Sentences for each reason not to trust an optimum. The (T, G) patterns are those of the groups.

    It is `gain_db` above the best measured power, and `distance` groups from the nearest measured pattern.
    """
    count = patterns.shape[1]
    unknowns = f"{count} elements" if count == int(groups.members.sum()) else f"{count} groups"
    needed = ROWS_FOR_EACH_UNKNOWN * (count + 1) * antennas
    different = len(torch.view_as_real(patterns).flatten(1).unique(dim=0))
    rank = int(torch.linalg.matrix_rank(torch.nn.functional.pad(patterns, (0, 1), value=1.0)))
    sentences = []
    if different < needed:
        sentences.append(
            f"The log is too short: it has {different} different patterns, "
            f"and {unknowns} need about {needed}."
        )
    if fixed := int(groups.fixed.sum()):
        sentences.append(f"The log never changes {fixed} of the elements, so the optimum leaves them alone.")
    if rank <= count < different:
        sentences.append(
            "Some elements follow from others, so the log cannot tell them apart. Add random patterns."
        )
    if not validation.error_db < POOR * validation.spread_db:
        sentences.append(
            "The fit is poor: its error is over half of the powers' spread. The noise may be high, the room "
            "may have changed, or the states may be other than these."
        )
    if gain_db > FAR_DB or distance > FAR_SHARE * count:
        sentences.append(
            f"The optimum lies far from what was measured: it differs from the nearest pattern in "
            f"{distance} of {unknowns}, and is {gain_db:.1f} dB above the best. It is a guess."
        )
    return sentences
