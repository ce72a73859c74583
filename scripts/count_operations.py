"""Print, as JSON, what each baseline and engine asks of a simulated GPU. `speed.py operations` runs it.

It has a process of its own, since the simulated device lasts as long as its process.
"""

import importlib
import json
from collections import Counter
from collections.abc import Iterator
from unittest import mock

from timing import SEED, certify

import irsbench as ib
from irsbench.exact.search.loop import Search

GPU = importlib.import_module("simulated_gpu")
# Iterations, whose difference leaves out the start and the end.
FEW = 2
MORE = 42
BASELINES = {
    "gain": "manifold-cg bcd alternating sca closed-form",
    "sum-rate": "wmmse-cg fp zf elementwise joint-cg robust geodesic",
    "min-power": "joint-cg sdr-ao",
    "capacity": "mimo-ao pgm channel-power joint-cg",
}


def sample(objective: str, count: int, surface: ib.Surface | None = None) -> ib.Channels:
    """Instances on the simulated device."""
    scenario = ib.get_scenario("rayleigh")
    K = 1 if objective == "gain" else 2
    wanted = scenario.objective(name=objective)
    return scenario.sample(32, 4, count, SEED, GPU.DEVICE, K=K, objective=wanted, surface=surface)


def row(name: str, objective: str, counts: Counter[str], steps: float) -> dict[str, str]:
    """The counts for one of that many steps."""
    each = {kind: counts[kind] / steps for kind in ("ops", "syncs", "uploads")}
    figures = {
        "operations": f"{each['ops']:,.0f}",
        "waits": f"{each['syncs']:.3g}",
        "uploads": f"{each['uploads']:.3g}",
    }
    return {"Method": name, "objective": objective} | figures


def baselines() -> Iterator[dict[str, str]]:
    """The first call, which uploads the constants, is not counted."""
    for objective, names in BASELINES.items():
        for name in names.split():
            counts = []
            taken = []
            limits = (1, 9) if name == "sdr-ao" else (FEW, MORE)
            for iterations in (1, *limits):
                channels = sample(objective, 8)
                GPU.counts.clear()
                steps = vars(ib.get_method(name))["iterates"](
                    channels, iterations=iterations, tolerance=1e-300
                )
                taken.append(len(list(steps)))
                counts.append(GPU.counts.copy())
            yield row(name, objective, counts[2] - counts[1], taken[2] - taken[1])


def engines() -> Iterator[dict[str, str]]:
    """Only the loop's own batches are counted, and not the root or the local search."""
    work = [("gain", engine, None) for engine in ("arc", "beam", "lifted")] + [
        ("gain", "beam", ib.Surface.coupled())
    ]
    work += [(objective, "arc", None) for objective in ("sum-rate", "min-power", "max-min", "capacity")]
    expand = Search._expand
    for objective, engine, surface in work:
        batches: list[Counter[str]] = []

        def counted(*arguments: object, batches: list[Counter[str]] = batches) -> None:
            GPU.counts.clear()
            expand(*arguments)  # type: ignore[arg-type]
            if GPU.counts["ops"] > 50:  # or else all its cells were past the limit of nodes
                batches.append(GPU.counts.copy())

        with mock.patch.object(Search, "_expand", counted):
            limit = {"lifted": 2, "arc": 16, "beam": 2000}[engine]
            certify(sample(objective, 4, surface), 1e-5, engine, heuristics=False, node_limit=limit)
        yield row(
            f"engine {engine}{', coupled' if surface else ''}",
            objective,
            sum(batches, Counter()),
            len(batches),
        )


if __name__ == "__main__":
    print(json.dumps([*baselines(), *engines()]))
