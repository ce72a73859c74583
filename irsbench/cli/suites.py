"""The commands about suites themselves."""

import tempfile
from argparse import Namespace
from pathlib import Path
from types import SimpleNamespace

from irsbench.cli.inputs import suite_from
from irsbench.leaderboard.report.tables import point_name
from irsbench.problem.rows import ROWS
from irsbench.suites import export as exporting
from irsbench.suites.catalogue import load_suite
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
