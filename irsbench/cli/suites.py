"""The commands about suites themselves."""

import dataclasses
import tempfile
from argparse import Namespace
from pathlib import Path
from types import SimpleNamespace

from irsbench.cli.inputs import suite_from
from irsbench.exact.single_user.solver import ENGINES
from irsbench.files.readings.knowledge_names import KNOWLEDGE
from irsbench.files.readings.surface_tables import NAMED
from irsbench.leaderboard.report.tables import point_name
from irsbench.methods.lookup import Spec, registered
from irsbench.problem.objectives.names import OBJECTIVES
from irsbench.problem.rows import ROWS
from irsbench.scenarios import SCENARIOS
from irsbench.suites import export as exporting
from irsbench.suites.catalogue import PUBLISHED, load_suite
from irsbench.suites.definition import Point
from irsbench.suites.references import prove_again
from irsbench.support.errors import InputError


def export(options: Namespace) -> None:
    """`irsbench export`."""
    suite = suite_from(options)
    print(exporting.export(options.out or Path(f"{suite.slug}.mat"), suite))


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
                verdict = f"[{lower:.9g}, {upper:.9g}] agrees"
                if options.check:
                    verdict += ", and its proof is checked"
                print(f"{_name(point)}, instance {point.indices[at]}: {verdict}", flush=True)


def _name(point: Point) -> str:
    sizes = {name: getattr(point, name) for name in ("M", "Nt", "K", "bits")}
    return point_name(
        SimpleNamespace(scenario=point.label, surface=point.surface.label, csi=point.csi.label, **sizes),
        rows=ROWS[point.objective.rows].symbol,
    )


def _first_line(name: str) -> str:
    """That of a method's docstring. Another package's method is not loaded just to be listed."""
    spec = Spec("", None, name, "")
    if not spec.built_in:
        return registered()[name].value
    return str(spec.load().__doc__).splitlines()[0]


def list_names(options: Namespace) -> None:
    """`irsbench list`."""
    methods = {name: _first_line(name) for name in registered()}
    suites = {name: load_suite(name).description for name in PUBLISHED}
    scenarios = {
        name: ", ".join(f"{field.name}={field.default:g}" for field in dataclasses.fields(scenario))
        for name, scenario in SCENARIOS.items()
    }
    for title, entries in (("Methods", methods), ("Suites", suites), ("Scenarios", scenarios)):
        print(title, *(f"  {name:<18} {text}" for name, text in entries.items()), sep="\n", end="\n\n")
    print(f"Objectives\n  {', '.join(OBJECTIVES)}\n")
    print(f"Surfaces\n  {', '.join(NAMED)}\n")
    print(f"Channel knowledge\n  {', '.join(KNOWLEDGE)}\n")
    print(f"Engines\n  {', '.join(ENGINES)}")
