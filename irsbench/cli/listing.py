"""`irsbench list`."""

import dataclasses
from argparse import Namespace
from collections import defaultdict
from collections.abc import Mapping

from irsbench.exact.single_user.solver import ENGINES
from irsbench.files.readings.knowledge_names import KNOWLEDGE
from irsbench.files.readings.surface_tables import NAMED
from irsbench.methods.designs import DESIGNS, Standing
from irsbench.methods.lookup import is_baseline, registered
from irsbench.problem.objectives.names import OBJECTIVES
from irsbench.scenarios import SCENARIOS
from irsbench.suites.catalogue import BY_PROBLEM, load_suite

BY_OBJECTIVE = {
    "gain": "one user",
    "sum-rate": "the sum rate",
    "min-power": "the least power or max-min fairness",
    "capacity": "MIMO and wideband",
    "wideband": "MIMO and wideband",
}
BY_DESIGN = {"connected": "connected surfaces", "star": "STAR surfaces", "multiport": "mutual coupling"}
BY_CSI = {"pilots": "pilots and noisy estimates", "probes": "probes"}
ANY = "any objective"
OTHERS = "other packages"


def list_names(options: Namespace) -> None:
    """The methods and the suites by problem, and then the other names."""
    methods: dict[str, dict[str, str]] = defaultdict(dict)
    for name, entry in registered().items():
        if is_baseline(entry):
            method = entry.load()
            methods[_problem_of(method.standing)][name] = str(method.__doc__).splitlines()[0]
        else:  # which is not loaded just to be listed
            methods[OTHERS][name] = entry.value
    for problem in dict.fromkeys([ANY, *BY_OBJECTIVE.values(), *BY_DESIGN.values(), *BY_CSI.values()]):
        _show(f"Methods for {problem}", methods[problem])
    _show(f"Methods of {OTHERS}", methods[OTHERS])

    for problem, names in BY_PROBLEM.items():
        _show(f"Suites: {problem}", {name: load_suite(name).description for name in names})
    scenarios = {
        name: ", ".join(f"{field.name}={field.default:g}" for field in dataclasses.fields(scenario))
        for name, scenario in SCENARIOS.items()
    }
    _show("Scenarios", scenarios)
    print(f"Objectives\n  {', '.join(OBJECTIVES)}\n")
    print(f"Surfaces\n  {', '.join(NAMED)}\n")
    print(f"Channel knowledge\n  {', '.join(KNOWLEDGE)}\n")
    print(f"Engines\n  {', '.join(ENGINES)}")


def _problem_of(standing: Standing) -> str:
    for csi, words in BY_CSI.items():
        if csi in standing.csi and "perfect" not in standing.csi:
            return words
    for design, words in BY_DESIGN.items():
        if standing.design is DESIGNS[design]:
            return words
    return next((BY_OBJECTIVE[name] for name in standing.objectives if name in BY_OBJECTIVE), ANY)


def _show(title: str, entries: Mapping[str, str]) -> None:
    if entries:
        print(title, *(f"  {name:<18} {text}" for name, text in entries.items()), sep="\n", end="\n\n")
