"""The commands about suites themselves."""

import dataclasses
import tempfile
from argparse import Namespace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from irsbench.cli.inputs import suite_from
from irsbench.errors import InputError
from irsbench.exact.single_user.solver import ENGINES
from irsbench.files.export import check_destination, write_batches
from irsbench.files.formats.variables import check_size
from irsbench.files.storage import NumpyArray
from irsbench.files.stored_problems import PROBLEMS_KEY, Problem, encode, surface_arrays
from irsbench.leaderboard.report.tables import point_name
from irsbench.memory import check_memory
from irsbench.methods.lookup import registered
from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.names import OBJECTIVES
from irsbench.scenarios import SCENARIOS
from irsbench.suites.catalogue import PUBLISHED, load_suite
from irsbench.suites.definition import Point
from irsbench.suites.references import prove_again


def export(options: Namespace) -> None:
    """`irsbench export`: one entry of G, h_r and h for each point, and no optima."""
    suite = suite_from(options)[0]
    out = options.out or Path(f"{suite.slug}.mat")
    check_destination(out, (".mat", ".npz"))
    numbers = sum(len(point) * point.M * (point.Nt + point.K) for point in suite.points)
    check_memory(f"exporting {suite.name}", 48 * numbers)
    check_size(suite.name, numbers)
    batches = [point.channels() for point in suite.points]
    links: dict[str, NumpyArray | list[NumpyArray]]
    links = {
        name: [getattr(batch, name).numpy(force=True) for batch in batches] for name in ("G", "h_r", "h")
    }
    sizes = {
        name: np.array([getattr(point, name) or 0 for point in suite.points])
        for name in ("M", "Nt", "K", "bits")
    }
    settings = [point.objective.settings(point.K) for point in suite.points]
    for name in settings[0]:
        values = [np.asarray(each[name]) for each in settings]
        links[name] = [value[None] for value in values] if values[0].ndim else np.stack(values)
    surfaces = [surface_arrays(point.surface) for point in suite.points]
    for name in {name: 0 for arrays in surfaces for name in arrays}:
        links[name] = [arrays.get(name, np.empty(0))[None] for arrays in surfaces]
    problems = {PROBLEMS_KEY: encode([Problem(point.objective, point.surface) for point in suite.points])}
    write_batches(out, links | sizes, suite=suite.name, suite_version=suite.version, **problems)
    print(f"Wrote {out}: {len(batches)} points, {sum(map(len, batches))} instances.")
    print(_layout(out.suffix.lower() == ".mat", suite.objective, list(settings[0])))
    if any(surfaces):
        print(
            "The surface is in `states`, or in beta_min, alpha and phi. For states, save complex "
            "coefficients."
        )


def _layout(matlab: bool, objective: Objective, settings: list[str]) -> str:
    def shape(name: str, *axes: str) -> str:
        return (
            f"{name}{{k}} is {' x '.join([*axes, 'n'])}" if matlab else f"{name}_k is (n, {', '.join(axes)})"
        )

    K = ["K"] * objective.several_users
    lines = [
        f"For point k{'' if matlab else ', from 0'}: {shape('G', 'M', 'Nt')}, {shape('h_r', *K, 'M')} and "
        f"{shape('h', *K, 'Nt')}.",
        f"Save your answer in radians, where {shape('phases', 'M')}, to {objective.formula}.",
    ]
    if K:
        lines.append(
            f"A user's channel is h_r^H * diag(exp(j*theta)) * G + h^H. The file has {', '.join(settings)}, "
            "linear."
        )
        lines.append(f"To be scored on your own beams, in sqrt(mW), add them: {shape('beams', 'Nt', 'K')}.")
    return "\n".join([*lines, "Then run irsbench score."])


def verify(options: Namespace) -> None:
    """`irsbench verify`."""
    suite = load_suite(options.suite)
    numbers = range(len(suite.points)) if options.point is None else options.point
    if not set(numbers) <= set(range(len(suite.points))):
        raise InputError(f"the points of {suite.name} are numbered 0 to {len(suite.points) - 1}")
    points = [suite.points[number] for number in numbers]
    if absent := set(options.instance or ()).difference(*(point.indices for point in points)):
        raise InputError(f"there is no instance {min(absent)} at those points")
    with tempfile.TemporaryDirectory() as folder:
        proof = Path(folder, "proof.npz") if options.check else None
        for point in points:
            places = [at for at, index in enumerate(point.indices) if index in (options.instance or [index])]
            for at, fresh in zip(
                places, prove_again(suite, point, places, options.device, proof), strict=True
            ):
                (lower,), (upper,) = fresh.interval()
                verdict = f"[{lower:.9g}, {upper:.9g}] agrees" + ", and its proof is checked" * options.check
                print(f"{_name(point)}, instance {point.indices[at]}: {verdict}", flush=True)


def _name(point: Point) -> str:
    sizes = {name: getattr(point, name) for name in ("M", "Nt", "K", "bits")}
    return point_name(SimpleNamespace(scenario=point.label, surface=point.surface.label, **sizes))


def list_names(options: Namespace) -> None:
    """`irsbench list`."""
    methods = {name: point.value for name, point in registered().items()}
    suites = {name: load_suite(name).description for name in PUBLISHED}
    scenarios = {
        name: ", ".join(f"{field.name}={field.default:g}" for field in dataclasses.fields(scenario))
        for name, scenario in SCENARIOS.items()
    }
    for title, entries in (("Methods", methods), ("Suites", suites), ("Scenarios", scenarios)):
        print(title, *(f"  {name:<12} {text}" for name, text in entries.items()), sep="\n", end="\n\n")
    print(f"Objectives\n  {', '.join(OBJECTIVES)}\n")
    print(f"Engines\n  {', '.join(ENGINES)}")
