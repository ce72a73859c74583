"""Who takes part in a run, and under which name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from irsbench.methods.forms import Method, Wrapper, as_method, layers_of
from irsbench.methods.lookup import Spec
from irsbench.methods.standing import baselines_for
from irsbench.suites.definition import Suite
from irsbench.support.errors import InputError

Methods: TypeAlias = Mapping[str, Method | str] | Iterable[Method | str] | Method | str | None


@dataclass(frozen=True)
class Participant:
    """A live method or the name of one, and whether it is one of the standing baselines."""

    name: str
    method: Method | Spec
    baseline: bool = False


def own_participants(methods: Methods) -> list[Participant]:
    """The user's methods. Two files with a function of one name are told apart by their paths."""
    if isinstance(methods, Mapping):
        participants = [_participant(method, name) for name, method in methods.items()]
    else:
        listed = _listed(methods)
        names = [_participant(method).name for method in listed]
        participants = [
            _participant(method, method if isinstance(method, str) and names.count(name) > 1 else None)
            for method, name in zip(listed, names, strict=True)
        ]
    if len({participant.name for participant in participants}) < len(participants):
        raise InputError("two methods have one name; pass a dict such as {'a': first, 'b': second}")
    return participants


def _listed(methods: Any) -> list[Any]:
    if methods is None:
        return []
    if isinstance(methods, Iterable) and not isinstance(methods, str) and not callable(methods):
        return list(dict.fromkeys(methods))
    return [methods]


def baseline_participants(
    suite: Suite, own: list[Participant], taken: Iterable[str] = ()
) -> list[Participant]:
    """The baselines that the user did not name already. A user's method keeps its name in a clash."""
    names = {*taken, *(participant.name for participant in own)}
    surfaces = [point.surface for point in suite.points]
    knowledge = [point.csi for point in suite.points]
    antennas = {point.Nt for point in suite.points}
    specs = map(Spec.parse, baselines_for(suite.objective, surfaces, knowledge, antennas))
    return [
        Participant(f"{spec.label} (baseline)" if spec.label in names else spec.label, spec, True)
        for spec in specs
        if spec not in [participant.method for participant in own]
    ]


def check_name(name: object) -> str:
    """A name must fit on one line of a table."""
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"a method's name must be printable text on one line, not {name!r}")
    return name


def _participant(given: Method | str, name: str | None = None) -> Participant:
    method: Method | Spec = Spec.parse(given) if isinstance(given, str) else as_method(given)
    if isinstance(method, Spec):
        label = method.label
        mark = "" if method.wrapper == "estimator" else method.wrapper
    else:
        inner = layers_of(method)[-1] if isinstance(method, Wrapper) and not method.mark else given
        label = getattr(inner, "__name__", type(inner).__name__)
        mark = method.mark if isinstance(method, Wrapper) else ""
    name = check_name(label if name is None else name)
    return Participant(name if mark in name else f"{mark}:{name}", method)
