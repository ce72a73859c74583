"""Finding a method by its name or its file."""

import functools
import inspect
import re
import sys
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, NamedTuple

import torch

from irsbench.methods.forms import Method, as_method
from irsbench.methods.wrappers import from_estimator, rounded, unaware
from irsbench.support.errors import InputError, unknown
from irsbench.support.options import parse_options
from irsbench.support.user_code import load_name

GROUP = "irsbench.methods"
WRAPPERS: dict[str, Callable[[Method], Method]] = {
    "rounded": rounded,
    "rotated": functools.partial(rounded, rotate=True),
    "diagonal": rounded,
    "unaware": unaware,
    "estimator": from_estimator,
}
_SPEC = re.compile(
    rf"(?:(?P<wrapper>{'|'.join(WRAPPERS)}):)?(?:(?P<file>.+\.py):)?(?P<name>[^()]+)(?P<options>\(.*\))?"
)


class Spec(NamedTuple):
    """A method's name taken apart: `[WRAPPER:][FILE.py:]NAME[(option=value, ...)]`."""

    wrapper: str
    file: Path | None
    name: str
    options: str

    @staticmethod
    def parse(text: str) -> "Spec":
        """Check all that can be checked without running the user's code."""
        parts = _SPEC.fullmatch(text.strip())
        if parts is None or parts["name"].endswith(".py"):
            raise InputError(
                f'cannot read the method {text!r}; write NAME, FILE.py:FUNCTION or "NAME(option=value)"'
            )
        file = Path(parts["file"]) if parts["file"] else None
        if file is None and parts["name"] not in registered():
            raise unknown("method", parts["name"], [*registered(), "FILE.py:FUNCTION"])
        if file is not None and not file.is_file():
            raise InputError(f"the method file {file} does not exist")
        parse_options(parts["options"] or "()")
        return Spec(parts["wrapper"] or "", file and file.resolve(), parts["name"], parts["options"] or "")

    @property
    def label(self) -> str:
        """The name in reports."""
        return f"{self.wrapper}:".lstrip(":") + self.name + self.options

    @property
    def built_in(self) -> bool:
        """Whether it is one of irsbench's own baselines."""
        return self.file is None and is_baseline(registered()[self.name])

    def load(self, as_script: bool = False, /, **options: Any) -> Method:
        """The method. `as_script` is for a process that runs nothing else."""
        found = load_name(self.file, self.name, as_script) if self.file else _from_registry(self.name)
        options = parse_options(self.options or "()") | options
        method = as_method(found, options)
        if options:
            _check_options(self.name, found.forward if isinstance(found, torch.nn.Module) else found, options)
            method = functools.partial(method, **options)
        return WRAPPERS[self.wrapper](method) if self.wrapper else method


def registered() -> dict[str, EntryPoint]:
    """The methods that installed packages declare, irsbench's baselines among them."""
    folders = [Path(entry) for entry in sys.path]
    return dict(_declared(*((folder, folder.stat().st_mtime_ns) for folder in folders if folder.is_dir())))


@functools.lru_cache(maxsize=1)
def _declared(*_search_path: tuple[Path, int]) -> dict[str, EntryPoint]:
    """Reading every package's files is slow. Installing one changes its folder's time, and so the key."""
    return {point.name: point for point in sorted(entry_points(group=GROUP), key=lambda point: point.name)}


def is_baseline(point: EntryPoint) -> bool:
    """Whether a registered method is irsbench's own."""
    return point.module.startswith("irsbench_baselines.")


def get_method(name: str, **options: Any) -> Method:
    """Find a method by its name.

    Args:
        name: `[WRAPPER:][FILE.py:]NAME[(option=value, ...)]`. `irsbench list` shows the baselines' names. The
            wrappers are `rounded`, `rotated`, `diagonal`, `unaware` and `estimator`. A file that is named
            here is run.
        options: further options of the method.

    Returns:
        A function from `Channels` to (n, M) radians, or to a pair of those and an (n, Nt, K) precoder.

    Raises:
        InputError: for an unknown name or option, or a file that cannot be loaded.

    Example:
        >>> ib.get_method("bcd", iterations=5)(ib.get_scenario("rayleigh").sample(M=8, Nt=2, count=3)).shape
        torch.Size([3, 8])
    """
    return Spec.parse(name).load(**options)


def _from_registry(name: str) -> Any:
    try:
        return registered()[name].load()
    except Exception as error:
        raise InputError(f"the installed method {name!r} cannot be loaded: {error!r}") from error


def _check_options(name: str, function: Method, options: dict[str, Any]) -> None:
    parameters = inspect.signature(getattr(function, "function", function)).parameters.values()
    known = [parameter.name for parameter in parameters][1:]
    for option in options:
        if option not in known and all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
            raise unknown(f"option of {name}", option, known or ["(it has none)"])
