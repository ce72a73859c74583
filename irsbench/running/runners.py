"""Where a method is called: in this process, or in a child process that is the method's alone."""

import math
import os
import pickle
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

import torch

from irsbench.methods.forms import Habits, Method, habits_of, loops_over_instances, objectives_of, options_of
from irsbench.methods.lookup import Spec
from irsbench.problem.channels import Channels
from irsbench.running.calls import Reply, Request, call
from irsbench.running.child_process import ChildProcess, Lost
from irsbench.running.file_watch import FileWatch, Stamps
from irsbench.support.errors import InputError

Result = TypeVar("Result")

# A GPU's error may last as long as its process, and so may the memory that a method has leaked.
LASTING_ERROR = re.compile("cuda|cublas|cudnn|cusolver|memory|bad_alloc|unable to allocate", re.IGNORECASE)
LEAST_IMPORT_SECONDS = 10.0  # since a quick method may need a library that is slow to import


@dataclass(frozen=True)
class Recipe:
    """How any process gets a method: from its name or file, or from its pickle."""

    source: Spec | bytes
    timeout: float = math.inf
    folder: str = field(default_factory=os.getcwd)
    dtype: torch.dtype = field(default_factory=torch.get_default_dtype)


class Traits(NamedTuple):
    """What the caller must know of a method that another process may hold."""

    loops_over_instances: bool
    objectives: tuple[str, ...] | None
    options: dict[str, object] | None
    """Those that a baseline runs with; None for any other method."""
    habits: Habits

    @staticmethod
    def of(method: Method) -> "Traits":
        """Read them off the method."""
        return Traits(
            loops_over_instances(method), objectives_of(method), options_of(method), habits_of(method)
        )


class Runner:
    """Calls a method in this process."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self.traits = Traits.of(method)
        self.warm = False
        """Whether the method has been called since its process started."""
        self.files: Stamps = {}
        """The files that the method was seen to read."""

    def call(self, channels: Channels, request: Request) -> Reply:
        """A failure of the method is a reply, not an exception."""
        self.warm = True
        return call(self._method, channels, request)

    def close(self) -> None:
        """Release what the runner holds. It can still be called afterwards."""


class ChildRunner(Runner):
    """Loads the method in a child process, and again after a hang or a crash."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self.warm = False
        self.files = {}
        self._child: ChildProcess | None = None
        try:
            self.traits = self._start()
        except Lost as loss:
            raise InputError(f"{loss} as it was loaded") from None

    def call(self, channels: Channels, request: Request) -> Reply:
        try:
            if self._child is None:
                self._start()
            self.warm = True
            reply = self._ask(partial(_call_loaded, channels, request), self._recipe.timeout)
        except (Lost, InputError, RuntimeError) as loss:  # the last comes from a GPU that takes no more data
            self.close()
            return Reply(reason=(str(loss) or repr(loss)).splitlines()[0])
        if LASTING_ERROR.search(reply.reason):
            self.close()
        return reply

    def close(self) -> None:
        if self._child is not None:
            self._child.close()
        self._child = None
        self.warm = False

    def _start(self) -> Traits:
        self._child = ChildProcess(self._recipe.folder)
        try:
            self._child.call(_ready)  # the import of irsbench is not the method's time
            timeout = max(self._recipe.timeout, LEAST_IMPORT_SECONDS)
            return self._ask(partial(_load, self._recipe, torch.get_num_threads()), timeout)
        except BaseException:
            self.close()
            raise

    def _ask(self, task: Callable[[], tuple[Result, Stamps]], timeout: float) -> Result:
        assert self._child
        result, news = self._child.call(task, timeout)
        merge_stamps(self.files, news)
        return result


def merge_stamps(known: Stamps, news: Stamps) -> None:
    """A file that was read in two states matches neither from then on."""
    for path, state in news.items():
        known[path] = state if known.get(path, state) == state else "changed during a run"


# The rest runs in the child.

_loaded: dict[str, Any] = {}


def _ready() -> None:
    """The child answers once it has imported this module."""


def _load(recipe: Recipe, threads: int) -> tuple[Traits, Stamps]:
    torch.set_num_threads(threads)
    sys.breakpointhook = _no_debugger
    source = recipe.source
    watch = _loaded["watch"] = FileWatch(
        source.file.parent if isinstance(source, Spec) and source.file else None
    )
    if isinstance(source, Spec):
        _loaded["method"] = source.load(True)
    else:
        torch.set_default_dtype(recipe.dtype)
        try:
            _loaded["method"] = pickle.loads(source)
        except Exception as error:
            raise InputError(f"the method cannot be loaded by another process: {error!r}") from None
    return Traits.of(_loaded["method"]), watch.news()


def _call_loaded(channels: Channels, request: Request) -> tuple[Reply, Stamps]:
    return call(_loaded["method"], channels, request), _loaded["watch"].news()


def _no_debugger(*_: object, **__: object) -> None:
    raise InputError("breakpoint() needs the method in irsbench's own process; add --in-process")
