"""Who takes part in a run, and under which name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from irsbench.errors import InputError
from irsbench.methods.forms import Method, as_method, rounding_of
from irsbench.methods.lookup import resolve

Methods: TypeAlias = Mapping[str, Method | str] | Iterable[Method | str] | Method | str | None

BASELINES = ("multistart", "manifold-cg", "bcd", "alternating", "sca", "sdr", "eigen", "random")
DISCRETE_BASELINES = (
    "rotated:multistart",
    "rotated:manifold-cg",
    "rounded:manifold-cg",
    "bcd",
    "alternating",
    "random",
)


@dataclass(frozen=True)
class Participant:
    """A method, the text it was named by if any, and whether it is one of the standing baselines."""

    name: str
    method: Method
    spec: str | None = None
    baseline: bool = False


def own_participants(methods: Methods) -> list[Participant]:
    """The user's methods. Two files with a function of one name are told apart by their paths."""
    if isinstance(methods, Mapping):
        participants = [_participant(method, name) for name, method in methods.items()]
    elif isinstance(methods, Iterable) and not isinstance(methods, str) and not callable(methods):
        participants = [_participant(method) for method in dict.fromkeys(methods)]
    else:
        participants = [] if methods is None else [_participant(methods)]
    names = [participant.name for participant in participants]
    participants = [
        Participant(e.spec, e.method, e.spec) if e.spec and names.count(e.name) > 1 else e
        for e in participants
    ]
    if len({participant.name for participant in participants}) < len(participants):
        raise InputError("two methods have one name; pass a dict such as {'a': first, 'b': second}")
    return participants


def baseline_participants(
    discrete: bool, own: list[Participant], taken: Iterable[str] = ()
) -> list[Participant]:
    """The baselines that the user did not name already. A user's method keeps its name in a clash."""
    names = {*taken, *(participant.name for participant in own)}
    specs = [
        spec for spec in (DISCRETE_BASELINES if discrete else BASELINES) if spec not in {e.spec for e in own}
    ]
    return [
        Participant(f"{spec} (baseline)" if spec in names else spec, resolve(spec)[1], spec, True)
        for spec in specs
    ]


def check_name(name: object) -> str:
    """A name must fit on one line of a table."""
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"a method's name must be printable text on one line, not {name!r}")
    return name


def _participant(given: Method | str, name: str | None = None) -> Participant:
    if isinstance(given, str):
        label, method = resolve(given)
    else:
        label, method = getattr(given, "__name__", type(given).__name__), as_method(given)
    name, rounding = check_name(label if name is None else name), rounding_of(method)
    name = name if rounding in name else f"{rounding}:{name}"
    return Participant(name, method, given if isinstance(given, str) else None)
