"""Making a baseline of a function: it says which objectives it solves, and refuses the others."""

import functools
import inspect
from collections import deque
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec

from irsbench import Channels, InputError

Options = ParamSpec("Options")


def solves(
    *objectives: str,
) -> Callable[[Callable[Concatenate[Channels, Options], Any]], Callable[Concatenate[Channels, Options], Any]]:
    """Set the attribute `objectives`. A generator becomes a plain function, which keeps it as `iterates`."""

    def declare(function: Callable[Concatenate[Channels, Options], Any]) -> Any:
        @functools.wraps(function)
        def method(channels: Channels, *arguments: Any, **options: Any) -> Any:
            if channels.objective.name not in objectives:
                raise InputError(
                    f"{function.__name__} solves {' and '.join(objectives)}, not {channels.objective.name}"
                )
            answer = function(channels, *arguments, **options)
            return deque(answer, maxlen=1)[0] if inspect.isgenerator(answer) else answer

        vars(method)["objectives"] = objectives
        if inspect.isgeneratorfunction(function):
            vars(method)["iterates"] = function
        return method

    return declare
