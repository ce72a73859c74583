"""Making a baseline of a function: it says which objectives it solves, and refuses the others."""

import functools
import inspect
import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Concatenate, ParamSpec

from irsbench import Channels, InputError, Outcome
from irsbench.methods.designs import DESIGNS, FURTHER, Refusal, Standing
from irsbench.methods.iterates import keeping, made
from irsbench.problem.surfaces.related import unwired

Options = ParamSpec("Options")

USUAL_ARGUMENTS = {
    "channels": "n instances.",
    "iterations": "the most iterations.",
    "tolerance": "an instance has converged once its iterations gain less than this, relatively.",
    "start": "`zeros`, `random`, `eigen`, or (n, M) radians.",
    "seed": "for the random numbers.",
}
"""What a baseline's docstring says of these arguments, unless it describes them itself."""


def last(steps: Iterable[Any]) -> Any:
    """The last thing that a generator yields, or what that makes if it is a function."""
    with keeping(math.inf):
        return made(deque(steps, maxlen=1)[0])


def solves(
    *objectives: str,
    surfaces: str = "ideal",
    wrappers: tuple[str, ...] = (),
    csi: tuple[str, ...] = (),
    general: bool = False,
    refusal: Refusal | None = None,
) -> Callable[[Callable[Concatenate[Channels, Options], Any]], Callable[Concatenate[Channels, Options], Any]]:
    """Say which problems a baseline applies to. It then takes part on every board of such a problem.

    Called directly, the baseline returns only its last answer. A benchmark calls `iterates`, which is the
    function as it is written, and so also sees the steps and why it stopped.

    Args:
        objectives: their names. With none, it takes any objective.
        surfaces: those that it is made for, as a key of `DESIGNS`. One for `ideal` surfaces takes part on
            other diagonal ones as `rounded:NAME`, and one for `continuous` surfaces does not.
        wrappers: further ways in which it takes part, as keys of `FURTHER`.
        csi: the kinds of channel knowledge that it is made for. With none, it takes part wherever it is shown
            channels or an estimate of them.
        general: whether it also follows constraints, and objectives that see more than H.
        refusal: from the channel knowledge and Nt to why it cannot run, or to ''.
    """

    def declare(function: Callable[Concatenate[Channels, Options], Any]) -> Any:
        name = function.__name__.replace("_", "-")
        further = tuple(FURTHER[wrapper] for wrapper in wrappers)
        standing = Standing(name, objectives, DESIGNS[surfaces], further, csi, general, refusal)

        @functools.wraps(function)
        def iterates(channels: Channels, *arguments: Any, **options: Any) -> Any:
            if reason := standing.refusal(channels.surface):
                raise InputError(reason)
            if refusal and (reason := refusal(channels.csi, channels.Nt)):
                raise InputError(reason)
            if standing.design.sets_only_diagonal and not channels.elements.diagonal:
                channels = channels.posed(surface=unwired(channels.surface))
            return function(channels, *arguments, **options)

        @functools.wraps(iterates)
        def method(channels: Channels, *arguments: Any, **options: Any) -> Any:
            if not standing.solves(channels.goal):
                raise InputError(
                    f"{function.__name__} solves {' and '.join(objectives)}, not {channels.goal.problem}"
                )
            answer = iterates(channels, *arguments, **options)
            if inspect.isgenerator(answer):
                answer = last(answer)
            return answer.answer if isinstance(answer, Outcome) else answer

        method.__doc__ = _with_usual_arguments(function)
        vars(method)["iterates"] = iterates
        vars(method)["standing"] = standing
        if objectives:
            vars(method)["objectives"] = objectives
        return method

    return declare


def _with_usual_arguments(function: Callable[..., Any]) -> str:
    summary, heading, returns = (inspect.getdoc(function) or "").partition("Returns:")
    summary, _, own = summary.partition("Args:\n")
    usual = [
        f"    {name}: {USUAL_ARGUMENTS[name]}\n"
        for name in inspect.signature(function).parameters
        if name in USUAL_ARGUMENTS and f"    {name}: " not in own
    ]
    return f"{summary.rstrip()}\n\nArgs:\n{''.join(usual)}{own.rstrip()}\n\n{heading}{returns}"
