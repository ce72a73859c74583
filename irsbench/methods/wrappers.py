"""Methods that are made of others: by rounding their answers, or by optimising for their estimates."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from irsbench.circle import best_rotation, to_phases
from irsbench.local.estimates import design_for
from irsbench.methods.answers import arrange, arrange_estimate, blanked
from irsbench.methods.designs import Standing
from irsbench.methods.forms import Method, PerInstance, Wrapper, as_method, layers_of, unbound
from irsbench.methods.iterates import last_answer, stepwise
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import value
from irsbench.problem.outcome import Outcome
from irsbench.problem.surfaces.accepts import CONTINUOUS_IDEAL
from irsbench.problem.surfaces.surface import Surface

TURNS = 61  # a prime, so that they fall differently on every grid of levels
TURNED_ENTRIES = 2**18  # of the channels, in one evaluation of several turns


def rounded(method: Method, rotate: bool = False) -> Method:
    """Let a method for ideal continuous elements take part on a discrete or practical surface.

    Args:
        method: it is shown an ideal surface, and its phase shifts are then mapped onto the true one.
        rotate: first turn them all by the common angle that gives the best value after that mapping.

    Returns:
        A method, whose answers are allowed on the channels' surface.

    Example:
        >>> channels = ib.get_scenario("rayleigh").sample(M=8, Nt=2).with_bits(1)
        >>> ib.rounded(ib.get_method("eigen"))(channels).sin().abs().max().item() < 1e-9
        True
    """
    return _Rounded(as_method(method), rotate)


def unaware(method: Method) -> Method:
    """The design that ignores a surface's own `effective`: the method is shown the usual linear H."""
    standing = getattr(layers_of(method)[-1], "standing", None)
    keeps_states = isinstance(standing, Standing) and standing.design.knows_states
    return _Rounded(method, rotate=False, keeps_states=keeps_states)


def from_estimator(estimator: Method) -> Method:
    """Make a method of a channel estimator. `multistart` designs for its estimate, as if that were true.

    The results have the rate of that design on the true channels, and the NMSE of the estimate.

    Args:
        estimator: from `Channels` to their cascaded rows, in the shape of `channels.cascaded()`. It may be a
            module, or a NumPy function of one instance's `(pilots, patterns)`.

    Returns:
        A method.

    Example:
        >>> lmmse = ib.from_estimator(lambda channels: channels.cascaded())
        >>> board = ib.benchmark({"lmmse": lmmse}, M=4, count=3, csi=ib.Pilots(length=8), baselines=False)
        >>> (board.results["estimate_nmse_db"] < -20).tolist()
        [True, True, True]
    """
    return _Estimated(as_method(estimator))


def outcome_of_estimate(estimate: Tensor, shown: Channels) -> Outcome:
    """For (n, K, M+1, Nt) cascaded rows. An instance whose estimate is not finite then fails alone."""
    believed = shown.estimated(shown.csi, {"B": estimate.nan_to_num(0, 0, 0)})
    return dataclasses.replace(design_for(believed), estimate=estimate)


@dataclass(frozen=True)
class _Estimated(Wrapper):
    def outcome(self, channels: Channels, **options: Any) -> Outcome:
        estimator, options = unbound(self.function, options)
        if isinstance(estimator, PerInstance):
            calls = estimator.bind(channels, **options)
            estimate = torch.cat([arrange_estimate(call(), channels[0]) for call in calls])
        else:
            estimate = arrange_estimate(last_answer(estimator(channels, **options)), channels)
        return outcome_of_estimate(estimate, channels)


@dataclass(frozen=True)
class _Rounded(Wrapper):
    rotate: bool
    keeps_states: bool = False
    """Whether the method is shown the states of a discrete surface, with the usual H."""

    @property
    def mark(self) -> str:
        return "rotated" if self.rotate else "rounded"

    def outcome(self, channels: Channels, **options: Any) -> Outcome:
        elements = channels.elements
        states = elements.states if self.keeps_states else None
        shown = channels.posed(surface=Surface(states))
        given = arrange(last_answer(stepwise(self.function)(shown.clone(), **options)), shown)
        coefficients, problems = shown.elements.read(given.phases, channels.M)
        failed = torch.stack(list(problems.values())).any(0)
        if states is not None:
            return Outcome(blanked(elements.answer(coefficients), failed), given.converged, given.estimate)
        phases = coefficients.angle().nan_to_num()
        if self.rotate and channels.surface not in CONTINUOUS_IDEAL:
            phases = _best_turn(channels.to(dtype=torch.complex128), phases)
        answer = elements.answer(elements.mapped(phases))
        return Outcome(blanked(answer, failed), given.converged, given.estimate)


def _best_turn(channels: Channels, phases: Tensor) -> Tensor:
    """The phases after the common turn that is best once they are rounded.

    It is exact for one user's levels.
    """
    if channels.bits is not None and channels.physics.ideal and channels.goal.grows_with_gain:
        angles = torch.nn.functional.pad(-phases, (0, 1))
        return to_phases(best_rotation(angles, channels.cascaded(), channels.bits), channels.bits)
    turns = torch.arange(TURNS, device=phases.device) * (math.tau / TURNS)
    at_once = turns.split(1 + TURNED_ENTRIES // (len(channels) * channels.K * channels.M * channels.Nt))
    every = torch.arange(len(channels), device=phases.device)
    values = []
    for some in at_once:
        turned = channels.elements.mapped(phases + some[:, None, None])
        values.append(value(channels[every.repeat(len(some))], turned.flatten(0, 1)))
    merits = channels.goal.merit(torch.cat(values).view(TURNS, -1))
    return phases + turns[merits.argmax(0), None]
