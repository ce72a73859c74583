"""What a method's author should hear: likely slips, surprises in how it was called, and its first error."""

import warnings
from collections.abc import Iterator, Mapping

import numpy as np
import torch

from irsbench.methods.forms import Habits
from irsbench.methods.slips import hint
from irsbench.problem.knowledge.pilots import Pilots
from irsbench.running.trial import Scores
from irsbench.suites.definition import Suite


def diagnoses(
    suite: Suite, scores: Mapping[str, list[Scores]], habits: Mapping[str, Habits], device: str
) -> dict[str, dict[str, str]]:
    """The `hints` and the `tracebacks` by method. Each hint is also a warning."""
    hints = {}
    tracebacks = {}
    for name, points in scores.items():
        sentences = list(_surprises(habits.get(name, Habits()), suite, device))
        if slip := hint(torch.from_numpy(np.concatenate([rows.slips for rows in points]))):
            sentences.append(f"{slip}. It was scored as given.")
        if sentences:
            hints[name] = f"{name}: {' Also, '.join(sentences)}"
            warnings.warn(hints[name], stacklevel=4)
        if traceback := next((text for rows in points for text in rows.tracebacks if text), ""):
            tracebacks[name] = traceback
    return {"hints": hints, "tracebacks": tracebacks}


def _surprises(habits: Habits, suite: Suite, device: str) -> Iterator[str]:
    first = suite.points[0]
    given: set[str] = set()
    if first.objective.several_users:
        given = {"bits", "states", *first.objective.settings(first.K)}
        if isinstance(first.csi, Pilots):
            given.add("pilot_noise")
    if replaced := [name for name in habits.defaults if name in given]:
        yield (
            f"its own default for {' and '.join(replaced)} was replaced by the problem's value. "
            "Rename a parameter that means something else."
        )
    if habits.blind and any(point.select(0, 1).channels().h.any() for point in suite.points):
        yield (
            "it takes only G and h_r, but was scored with a direct link that it never saw. Add a third "
            "argument h, or block that link with --no-direct-link or the scenario's direct_link=0."
        )
    if habits.home and not device.startswith(habits.home) and device != "auto":
        yield f"it ran on {habits.home}, where its weights are, and not on {device}."
