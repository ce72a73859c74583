"""Making a baseline of a function: it says which objectives it solves, and refuses the others."""

import functools
import inspect
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Concatenate, ParamSpec

from irsbench import Channels, InputError, Outcome

Options = ParamSpec("Options")


def last(steps: Iterable[Any]) -> Any:
    """The last thing that a generator yields."""
    return deque(steps, maxlen=1)[0]


def solves(
    *objectives: str,
    connected: bool = False,
) -> Callable[[Callable[Concatenate[Channels, Options], Any]], Callable[Concatenate[Channels, Options], Any]]:
    """Set the attribute `objectives`; with none named, the baseline takes any objective.

    Unless it is made for `connected` surfaces, it sets the phases of one as if it were diagonal.

    Called directly, the baseline returns only its last answer. A benchmark calls `iterates`, which is the
    function as it is written, and so also sees the steps and why it stopped.
    """

    def declare(function: Callable[Concatenate[Channels, Options], Any]) -> Any:
        @functools.wraps(function)
        def iterates(channels: Channels, *arguments: Any, **options: Any) -> Any:
            posed = channels if connected else channels.posed(surface=channels.surface.elements)
            return function(posed, *arguments, **options)

        @functools.wraps(iterates)
        def method(channels: Channels, *arguments: Any, **options: Any) -> Any:
            if objectives and channels.objective.name not in objectives:
                raise InputError(
                    f"{function.__name__} solves {' and '.join(objectives)}, not {channels.objective.name}"
                )
            answer = iterates(channels, *arguments, **options)
            if inspect.isgenerator(answer):
                answer = last(answer)
            return answer.answer if isinstance(answer, Outcome) else answer

        vars(method)["iterates"] = iterates
        if objectives:
            vars(method)["objectives"] = objectives
        return method

    return declare
