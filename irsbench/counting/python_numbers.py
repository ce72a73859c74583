"""Arithmetic that no array reports: each operator on a line of the method that called no array counts."""

import dis
import functools
import types
from typing import Any, NamedTuple

import numpy as np

from irsbench.counting.numpy_arrays import is_plain
from irsbench.counting.tally import Tally

_ARITHMETIC = ("+", "-", "*", "/", "**", "%", "@")
_VARIABLES = ("LOAD_FAST", "LOAD_DEREF", "LOAD_GLOBAL", "LOAD_NAME")
COMPLEX_FLOPS = 6  # of a product, which is taken for any operator


class Line(NamedTuple):
    """What the compiled code of one line shows."""

    operators: int
    names: tuple[str, ...]
    constants: tuple[Any, ...]


class PythonNumbers:
    """It is told of each line that the method's code runs."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._operators = 0
        self._values: list[Any] = []
        self._calls_before = 0
        self._place = ""

    def begin_line(self, frame: types.FrameType) -> None:
        """It ends the line before."""
        self.end_line()
        line = _lines(frame.f_code).get(frame.f_lineno)
        if line is not None:
            local = frame.f_locals
            self._values = [
                *line.constants,
                *(local.get(name, frame.f_globals.get(name)) for name in line.names),
            ]
            self._operators = line.operators
            self._calls_before = self._tally.calls
            self._place = f"{frame.f_code.co_name}, line {frame.f_lineno}"

    def end_line(self) -> None:
        """Arithmetic on integers alone, as on indices, is free."""
        tally = self._tally
        unexplained = self._operators - (tally.calls - self._calls_before)
        self._operators = 0
        if unexplained <= 0 or tally.refusal:
            return
        flops_each = tally.python_weight
        for value in self._values:
            if is_plain(value):
                if tally.calls == self._calls_before:
                    tally.refuse(f"an array is computed where the counter cannot follow ({self._place})")
            elif isinstance(value, complex | np.complexfloating):
                flops_each = COMPLEX_FLOPS
            elif isinstance(value, float | np.floating):
                flops_each = max(flops_each, 1)
        tally.add_python(unexplained * flops_each)


@functools.lru_cache(maxsize=1024)
def _lines(code: types.CodeType) -> dict[int | None, Line]:
    """Those that have arithmetic, by their numbers."""
    steps: dict[int | None, list[dis.Instruction]] = {}
    for step in dis.get_instructions(code):
        steps.setdefault(step.positions.lineno if step.positions else None, []).append(step)
    lines = {}
    for number, own in steps.items():
        operators = sum(
            step.opname == "BINARY_OP" and step.argrepr.rstrip("=") in _ARITHMETIC for step in own
        )
        names: list[str] = []
        for step in own:
            if step.opname.startswith(_VARIABLES):  # later versions of Python load two in one step
                names += step.argval if isinstance(step.argval, tuple) else [step.argval]
        # An imaginary constant, as in 1j * theta, usually meets an array, and so says nothing.
        constants = tuple(step.argval for step in own if isinstance(step.argval, float))
        if operators:
            lines[number] = Line(operators, tuple(names), constants)
    return lines
