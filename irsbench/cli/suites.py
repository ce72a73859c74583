"""The commands about suites themselves."""

import dataclasses
from argparse import Namespace
from pathlib import Path

import numpy as np

from irsbench.cli.inputs import suite_from
from irsbench.errors import InputError
from irsbench.exact.single_user.solver import ENGINES
from irsbench.files.export import check_destination, write_batches
from irsbench.files.formats.variables import check_size
from irsbench.files.storage import NumpyArray
from irsbench.leaderboard.report.tables import point_name
from irsbench.memory import check_memory
from irsbench.methods.lookup import registered
from irsbench.scenarios import SCENARIOS
from irsbench.suites.catalogue import PUBLISHED, load_suite
from irsbench.suites.references import prove_again


def export(options: Namespace) -> None:
    """`irsbench export`: one entry of G, h_r and h for each point, and no optima."""
    suite = suite_from(options)[0]
    out = options.out or Path(f"{suite.slug}.mat")
    check_destination(out, (".mat", ".npz"))
    numbers = sum(len(point) * point.M * point.Nt for point in suite.points)
    check_memory(f"exporting {suite.name}", 48 * numbers)
    check_size(suite.name, numbers)
    batches = [point.channels() for point in suite.points]
    links: dict[str, NumpyArray | list[NumpyArray]]
    links = {
        name: [getattr(batch, name).numpy(force=True) for batch in batches] for name in ("G", "h_r", "h")
    }
    sizes = {
        name: np.array([getattr(point, name) or 0 for point in suite.points]) for name in ("M", "Nt", "bits")
    }
    write_batches(out, links | sizes, suite=suite.name, suite_version=suite.version)
    if out.suffix.lower() == ".mat":
        layout = "G{k} is M x Nt x n, h_r{k} is M x n and h{k} is Nt x n. Save phases{k} as M x n"
    else:
        layout = (
            "G_k is (n, M, Nt), h_r_k is (n, M) and h_k is (n, Nt), with k from 0. Save phases_k as (n, M)"
        )
    print(f"Wrote {out}: {len(batches)} points, {sum(map(len, batches))} instances.")
    print(
        f"For point k, {layout} radians\n"
        "that maximise ||h_r^H * diag(exp(j*theta)) * G + h^H||^2; then run irsbench score."
    )


def verify(options: Namespace) -> None:
    """`irsbench verify`."""
    suite = load_suite(options.suite)
    numbers = range(len(suite.points)) if options.point is None else options.point
    if not set(numbers) <= set(range(len(suite.points))):
        raise InputError(f"the points of {suite.name} are numbered 0 to {len(suite.points) - 1}")
    points = [suite.points[number] for number in numbers]
    if absent := set(options.instance or ()).difference(*(point.indices for point in points)):
        raise InputError(f"there is no instance {min(absent)} at those points")
    for point in points:
        places = [at for at, index in enumerate(point.indices) if index in (options.instance or [index])]
        for at, fresh in zip(places, prove_again(suite, point, places, options.device), strict=True):
            name = point_name(point.label, point.M, point.Nt, point.bits or 0)
            print(
                f"{name}, instance {point.indices[at]}: [{fresh.lower[0]:.9g}, {fresh.upper[0]:.9g}] agrees",
                flush=True,
            )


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
    print(f"Engines\n  {', '.join(ENGINES)}")
