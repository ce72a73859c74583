"""`irsbench solve`."""

import contextlib
import json
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from irsbench import check_proof
from irsbench.circle import normalize
from irsbench.cli.inputs import dataset_from
from irsbench.exact.certify import certify, proving_device
from irsbench.files.export import check_destination, write_batches
from irsbench.files.readings.channel_files import Group
from irsbench.files.storage import FORMAT, FORMAT_KEY, NumpyArray, write_text
from irsbench.files.stored_problems import PROBLEMS_KEY, Problem, encode, surface_arrays
from irsbench.problem.objectives.names import in_words
from irsbench.problem.objectives.objective import Objective, goal_of
from irsbench.support.devices import resolve_device
from irsbench.support.errors import InputError, positive_number
from irsbench.support.terminal import say

Row = dict[str, Any]


def solve(options: Namespace) -> None:
    """Ctrl-C ends the search, and the bounds so far are printed and saved as usual."""
    if options.out:
        check_destination(options.out, (".mat", ".npz", ".json"), options.channels)
    if options.proof:
        check_destination(options.proof, (".npz",), options.channels, "--proof")
        if options.out and options.out.resolve() == options.proof.resolve():
            raise InputError("--out and --proof need files of their own")
    resolve_device(options.device)
    limit = (
        options.time_limit
        if options.time_limit is None
        else positive_number("--time-limit", options.time_limit, True)
    )
    groups = [
        Group(indices, channels.to(proving_device(options.device, channels, len(channels))))
        for indices, channels in dataset_from(options).groups
    ]
    if options.proof and len(groups) > 1:
        raise InputError(
            "a proof holds instances of one size and one surface, and these channels have several"
        )
    began = time.monotonic()
    left = sum(len(group.indices) for group in groups)
    rows = []
    with _interruptible() as interrupted, contextlib.redirect_stdout(sys.stderr):  # a solver may print
        for group in groups:
            share = (
                None
                if limit is None
                else max(0, limit - (time.monotonic() - began)) * len(group.indices) / left
            )
            rows += _solve_group(group, options, share, interrupted)
            left -= len(group.indices)
    objective = groups[0].channels.objective
    say(f"The objective is {in_words([group.channels.objective for group in groups])}.")
    rows.sort(key=lambda row: row["instance"])
    try:
        print(_as_json(rows) if options.json else _as_table(rows, objective), flush=True)
    finally:  # a closed pipe must not lose the file, nor a full disk the bounds
        if options.out:
            problems = [Problem(group.channels.objective, group.channels.surface) for group in groups]
            _save(options.out, rows, problems, groups[0].channels.M)
    certified = sum(row["certified"] for row in rows)
    print(f"certified {certified} of {len(rows)} in {time.monotonic() - began:.1f} s", file=sys.stderr)
    if options.proof:
        links = (link.numpy(force=True) for link in groups[0].channels.links().values())
        say(f"To check the proof: irsbench check {options.proof}")
        say(f"The checker to send with it: {check_proof.__file__}")
        say(f"channels: sha256 {check_proof.digest(*links)}")
    if interrupted.is_set():
        raise KeyboardInterrupt


@contextlib.contextmanager
def _interruptible() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event; a second one raises as usual."""
    event = threading.Event()

    def handle(*_: object) -> None:
        event.set()
        signal.signal(signal.SIGINT, previous)

    previous = signal.signal(signal.SIGINT, handle)
    try:
        yield event
    finally:
        signal.signal(signal.SIGINT, previous)


def _solve_group(group: Group, options: Namespace, seconds: float | None, stop: threading.Event) -> list[Row]:
    best = certify(
        group.channels,
        options.tol,
        options.engine,
        seconds,
        memory_gb=options.memory_gb,
        stop=stop.is_set,
        proof=options.proof,
    )
    objective = group.channels.objective
    goal = group.channels.goal
    tensors = {name: getattr(best, name) for name in ("lower", "upper", "certified", "nodes")}
    tensors |= {goal.column: goal.shown(best.value), "phases": best.phases, "value": best.value}
    if objective.several_users:
        tensors |= {"feasible": best.value.isfinite(), "beams": best.beams}
    else:
        tensors["beamformers"] = normalize(best.beams[:, :, 0])
    if not group.channels.physics.ideal:
        tensors["coefficients"] = best.coefficients
    arrays = {name: tensor.numpy(force=True) for name, tensor in tensors.items()}
    return [
        {"instance": index} | {name: array[at] for name, array in arrays.items()}
        for at, index in enumerate(group.indices)
    ]


def _as_json(rows: list[Row], **extra: object) -> str:
    def plain(value: NumpyArray) -> object:
        return (
            {"real": value.real.tolist(), "imag": value.imag.tolist()}
            if np.iscomplexobj(value)
            else value.tolist()
        )

    known = [{key: value if np.isfinite(value).all() else None for key, value in row.items()} for row in rows]
    return "[\n" + ",\n".join(json.dumps(row | extra, default=plain) for row in known) + "\n]"


def _as_table(rows: list[Row], objective: Objective) -> str:
    goal = goal_of(objective)
    unit = goal.quantity.rpartition(", ")[2]
    lines = [f"{'instance':>8} {'lower':>15} {'upper':>15} {'certified':>9} {unit:>9} {'nodes':>10}"]
    for row in rows:
        lower = f"{row['lower']:.9g}"
        upper = f"{row['upper']:.9g}"
        level = f"{row[goal.column]:.4f}"
        if not row.get("feasible", True):
            lower, upper, level = ("infeasible", "", "") if row["certified"] else (lower, "none found", "")
        certified = "yes" if row["certified"] else "no"
        lines.append(
            f"{row['instance']:8} {lower:>15} {upper:>15} {certified:>9} {level:>9} {row['nodes']:10}"
        )
    return "\n".join(lines)


def _save(path: Path, rows: list[Row], problems: list[Problem], M: int) -> None:
    """Where the instances differ in size, phases and beamformers get one entry each."""
    if path.suffix.lower() == ".json":
        write_text(
            path, _as_json(rows, **{FORMAT_KEY: FORMAT}, surface=problems[0].surface.describe()) + "\n"
        )
        return
    columns = {
        name: [row[name] for row in rows]
        for name in rows[0]
        if name != "instance" and all(name in row for row in rows)
    }
    write_batches(
        path,
        {
            name: np.stack(values)
            if len({value.shape for value in values}) == 1
            else [value[None] for value in values]
            for name, values in columns.items()
        },
        **surface_arrays(problems[0].surface, M),
        **{PROBLEMS_KEY: encode(problems)},
    )
