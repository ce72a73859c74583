"""A directory of results belongs to one suite, and says so in `run.json`."""

import contextlib
import json
import operator
import os
import platform
import re
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock
import torch

from irsbench.files.storage import FORMAT, FORMAT_KEY, check_format, write_text
from irsbench.leaderboard.measure import FACTS, facts_of
from irsbench.problem.objectives.names import in_words
from irsbench.suites.definition import Suite
from irsbench.suites.unavoidable import unavoidable_losses
from irsbench.support.errors import InputError
from irsbench.support.workers import Workers

DESCRIPTION = "run.json"
OUTPUTS = ("results.csv", "summary.csv", "report.md", "report.html", "table.tex")
SUITE_FACTS = ("name", "version", "description", "tol", "key")
LIBRARIES = ("irsbench", "torch", "numpy", "numba", "pandas")


def describe(suite: Suite, device: str, workers: Workers) -> dict[str, Any]:
    """The suite, the versions and the machine."""
    return {
        FORMAT_KEY: FORMAT,
        "suite": {name: getattr(suite, name) for name in SUITE_FACTS},
        "series": suite.series,
        "objective": facts_of(suite.objective),
        "problem": in_words([point.objective for point in suite.points]),
        "users_cut": suite.goal.declared.users_cut,
        "unavoidable": unavoidable_losses(suite),
        "versions": versions(),
        "machine": machine(),
        "device": f"{device if workers.remote else named(device)}, {workers.description}",
    }


def read_description(directory: Path) -> dict[str, Any]:
    """The description of a directory's run."""
    path = directory / DESCRIPTION
    if not path.is_file():
        raise InputError(f"{directory} holds no irsbench results: it has no {DESCRIPTION}")
    try:
        description: dict[str, Any] = json.loads(path.read_bytes())
        check_format(description[FORMAT_KEY], path)
        operator.itemgetter("machine", "device")(description)
        operator.itemgetter("irsbench")(description["versions"])
        operator.itemgetter(*SUITE_FACTS)(description["suite"])
        if "objective" in description:
            operator.itemgetter(*FACTS)(description["objective"])
    except (OSError, UnicodeError, json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or not irsbench's: {error!r}") from None
    return description


def warn_of_wrong_statistics(directory: Path) -> None:
    """Under pandas 2, irsbench 0.2.0 drew reports with wrong statistics from results that were right."""
    try:
        description = read_description(directory)
    except InputError:
        return
    with_pandas_2 = str(description["versions"].get("pandas")).startswith("2.")
    if with_pandas_2 and "results" in description and "reported_with" not in description:
        warnings.warn(
            f"the report in {directory} was made with pandas 2 by an earlier irsbench, so its confidence "
            f"intervals, ties and p-values are wrong; mend it with: irsbench report {directory}",
            stacklevel=3,
        )


def write_description(directory: Path, description: dict[str, Any]) -> None:
    """Replace the description."""
    write_text(directory / DESCRIPTION, json.dumps(description, indent=2) + "\n")


@contextlib.contextmanager
def reserve(directory: Path, description: dict[str, Any]) -> Iterator[None]:
    """Hold a directory for this suite. One that holds something else is refused, and left as it is."""
    started = any((directory / name).exists() for name in (*OUTPUTS, "shards"))
    if (directory / DESCRIPTION).exists():
        held = read_description(directory)["suite"]
        if held["key"] != description["suite"]["key"] and started:
            raise InputError(
                f"{directory} holds results of a different suite ({held.get('name')}); "
                "choose another directory, or delete this one"
            )
    elif foreign := [name for name in OUTPUTS if (directory / name).exists()]:
        raise InputError(
            f"{directory} holds a {foreign[0]} that irsbench did not write; choose another directory"
        )
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(directory / ".lock", blocking=False, is_singleton=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is using {directory}") from None
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    try:
        if not started or not (directory / DESCRIPTION).exists():
            write_description(directory, description)
        yield
    finally:
        lock.release()


def versions() -> dict[str, str]:
    """Those of Python, of irsbench and of the libraries that decide its numbers."""
    return {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}


def named(device: str) -> str:
    """A device, with its model if it is a GPU."""
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.startswith("cuda") else device


def machine() -> str:
    """The processor, its cores and the operating system."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor() or "CPU"
    return f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"


def default_folder(suite: Suite) -> Path:
    """results/NAME, unless another suite of that name has it."""
    usual = Path("results") / suite.slug
    own = usual.with_name(f"{suite.slug}-{suite.key[:6]}")
    taken = (usual / DESCRIPTION).exists() and read_description(usual)["suite"]["key"] != suite.key
    return own if taken or own.exists() else usual
