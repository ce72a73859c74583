"""A suite's channels in one file, for MATLAB, Octave or NumPy."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from irsbench.files.export import check_destination, write_batches
from irsbench.files.formats.variables import check_size
from irsbench.files.storage import NumpyArray
from irsbench.files.stored_problems import EXTRA, PROBLEMS_KEY, Problem, encode, surface_arrays
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.units import linear
from irsbench.problem.part import is_built_in
from irsbench.problem.physics.formula import in_numpy
from irsbench.suites.catalogue import Instances, choose_suite
from irsbench.suites.definition import Suite
from irsbench.suites.instance_ids import IDS, instance_ids
from irsbench.support.memory import check_memory

FORMULAS = {  # by whether the file is for MATLAB, and has an axis of users
    (True, False): "h_r{k}(:,i)' * MATRIX * G{k}(:,:,i) + h{k}(:,i)'",
    (True, True): "conj(h_r{k}(u,:,i)) * MATRIX * G{k}(:,:,i) + conj(h{k}(u,:,i))",
    (False, False): "h_r_k[i].conj() @ MATRIX @ G_k[i] + h_k[i].conj()",
    (False, True): "h_r_k[i, u].conj() @ MATRIX @ G_k[i] + h_k[i, u].conj()",
}


def export(
    path: str | os.PathLike[str],
    suite: Instances = None,
    *,
    sweep: Mapping[str, Iterable[float]] | None = None,
    **changes: Any,
) -> str:
    """Write the channels of each point of a suite, and no optima, as `irsbench export` does.

    Args:
        path: a `.mat` or `.npz` file.
        suite, sweep, changes: the instances, as in `benchmark`.

    Returns:
        A few lines that say what the file holds, and how to answer it.

    Raises:
        InputError: for another kind of file, or a suite that is too large for one.

    Example:
        >>> print(ib.export("suite.npz", M=4, count=3).splitlines()[0])
        Wrote suite.npz: 1 points, 3 instances.
    """
    chosen = choose_suite(suite, changes, sweep)
    chosen.require_channels("an export")
    out = Path(path)
    check_destination(out, (".mat", ".npz"))
    points = chosen.points
    numbers = sum(len(point) * point.M * point.Nt * point.K for point in points)
    check_memory(f"exporting {chosen.name}", 48 * numbers)
    check_size(chosen.name, numbers)
    shown = [point.observed(point.channels()) for point in points]
    batches = list(map(_visible, shown))
    arrays: dict[str, NumpyArray | list[NumpyArray]]
    arrays = {name: [batch.get(name, np.empty((1, 0))) for batch in batches] for name in _names(batches)}
    settings = [_settings(point.objective, point.K) for point in points]
    for name in [name for name in settings[0] if name not in arrays]:
        values = [np.asarray(each[name]) for each in settings]
        arrays[name] = [value[None] for value in values] if values[0].ndim else np.stack(values)
    surfaces = [surface_arrays(point.surface, point.M) for point in points]
    for name in _names(surfaces):
        arrays.setdefault(name, [each.get(name, np.empty(0))[None] for each in surfaces])
    arrays |= {
        name: np.array([getattr(point, name) or 0 for point in points]) for name in ("M", "Nt", "K", "bits")
    }
    if "pilots" in arrays:
        levels = [_pilot_levels(channels) for channels in shown]
        arrays |= dict(zip(("pilot_power", "pilot_noise"), np.array(levels).T, strict=True))
    arrays[IDS] = np.concatenate(list(map(instance_ids, shown)))
    matlab = out.suffix.lower() == ".mat"
    extras = [channels.extras for channels in shown]
    for k, each in enumerate(extras, int(matlab)):
        arrays |= {f"{EXTRA}{name}_{k}": extra.numpy(force=True) for name, extra in each.items()}
    estimates = not all(point.csi.perfect for point in points)
    stated = [Problem(point.objective, point.surface) for point in points]
    problems = {
        PROBLEMS_KEY: encode(stated, estimates or any(point.shown_extras for point in points), extras)
    }
    write_batches(out, arrays, suite=chosen.name, suite_version=chosen.version, **problems)
    lines = [f"Wrote {out}: {len(points)} points, {sum(map(len, points))} instances."]
    lines += _layout(matlab, chosen, list(settings[0]), _names(batches))
    if extras[0]:
        lines.append(f"Point k also has {', '.join(f'{EXTRA}{name}_k' for name in extras[0])}.")
    if points[0].shown_extras:
        lines.append(
            "These are the shown extras. Score with the same options, so that the true ones are used."
        )
    if estimates:
        lines.append(
            "These channels are estimates. Score with the same options, so that the true ones are used."
        )
    if names := _names(surfaces):
        lines.append(
            f"The surface is in {', '.join(names)}. For a list of states, save complex coefficients."
        )
    lines += filter(
        None, dict.fromkeys(point.physics.in_matlab or point.physics.elements.in_matlab for point in points)
    )
    return "\n".join(
        [*lines, f"Save {IDS} beside your answer, and then run irsbench score with the same options."]
    )


def _visible(channels: Channels) -> dict[str, NumpyArray]:
    """The links, and any pilots with their patterns."""
    tensors = channels.links()
    if hasattr(channels, "pilots"):
        tensors |= {"pilots": channels.pilots, "patterns": channels.patterns[None]}
    return {name: tensor.numpy(force=True) for name, tensor in tensors.items()}


def _pilot_levels(channels: Channels) -> tuple[float, float]:
    """Each user's pilot power in mW, and the variance of the noise on an entry of the pilots."""
    if not hasattr(channels, "pilots"):
        return math.nan, math.nan
    return linear(channels.csi.parameters()["power_dbm"]), channels.pilot_noise


def _names(tables: list[dict[str, NumpyArray]]) -> list[str]:
    return list({name: 0 for table in tables for name in table})


def _settings(objective: Objective, K: int) -> dict[str, Any]:
    """The linear settings, and for a user's class its other numbers too."""
    own = {} if is_built_in(type(objective)) else objective.parameters()
    return {
        name: value for name, value in own.items() if isinstance(value, int | float)
    } | objective.settings(K)


def _layout(matlab: bool, suite: Suite, settings: list[str], held: list[str]) -> list[str]:
    def shape(name: str, *axes: str) -> str:
        return (
            f"{name}{{k}} is {' x '.join([*axes, 'n'])}" if matlab else f"{name}_k is (n, {', '.join(axes)})"
        )

    K = ["K"] if suite.objective.several_users else []
    columns = "subcarriers" if suite.objective.rows == "taps" else "K"
    axes = {
        "G": ["M", "Nt"],
        "h_r": [*K, "M"],
        "h": [*K, "Nt"],
        "B": [*K, "M+1", "Nt"],
        "pilots": ["K", "T", "Nt"],
    }
    shapes = ", ".join(shape(name, *axes[name]) for name in held if name in axes)
    lines = [f"For point k{'' if matlab else ', from 0'}: {shapes}."]
    for formula in dict.fromkeys(point.physics.formula for point in suite.points):
        if "G" in held:
            channel = FORMULAS[matlab, bool(K)].replace("MATRIX", formula.matrix) + formula.where
            which = "row u of instance i" if K else "instance i"
            lines.append(f"The channel of {which} is {channel if matlab else in_numpy(channel)}")
        if "B" in held:
            lines.append(
                f"Where B is given, a user's channel is [{formula.row}, 1] * B{formula.where}, "
                "and G and h_r are not known."
            )
    if "patterns" in held:
        lines += [
            "The T x M `patterns` are the surface's coefficients during the pilots. Each entry of `pilots` "
            "has noise of the variance pilot_noise, and pilot_power is in mW.",
            "To rank an estimator, save `estimate` in the shape of B, with or without phases.",
        ]
    if any(len(point.surface.shape(point.M)) == 2 for point in suite.points):
        answer = f"as complex coefficients, where {shape('phases', 'M', '2')}"
    else:
        answer = f"in radians, where {shape('phases', 'M')}"
    lines.append(f"Save your answer {answer}, to {suite.goal.formula}.")
    if K:
        lines += [
            f"The file has {', '.join(settings)}; power and noise are in mW.",
            f"To be scored on your own beams, in sqrt(mW), add them: {shape('beams', 'Nt', columns)}.",
        ]
    if suite.objective.rows == "taps":
        lines.append(
            "The K rows are taps, and the subcarriers' channels H_n are their FFT of the length "
            "`subcarriers`."
        )
    return lines
