"""Put deliberate faults into irsbench, one at a time, and show that the tests of `make test` catch each.

python scripts/faults.py [FAULT ...]

No file is changed. This module is also a plugin of pytest, which wraps one function before the tests start.
"""

import dataclasses
import importlib
import os
import pkgutil
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
CHOSEN = "IRSBENCH_FAULT"
TIGHT = 0.999  # a bound on a value is 0.1% too low
TIGHT_AMPLITUDE = TIGHT**0.5


class Fault(NamedTuple):
    """A function or method as `MODULE:NAME`, what becomes of its result, and the tests to try first."""

    target: str
    spoil: Callable[..., Any]
    tests: str


def times(factor: float) -> Callable[..., Any]:
    """The result, or the first of several results, times the factor."""
    return lambda found, *_: (factor * found[0], *found[1:]) if type(found) is tuple else factor * found


def in_kernel(found: Any, engine: Any, *_: Any) -> Any:
    """An engine's bounds, only where its compiled kernel made them."""
    return found._replace(upper=TIGHT_AMPLITUDE * found.upper) if engine._kernel else found


def low_ceiling(ceiling: Any, *_: Any) -> Any:
    """A criterion's ceiling."""
    return ceiling._replace(at=lambda c: TIGHT * ceiling.at(c))


def low_cut(cut: Any, *_: Any) -> Any:
    """An objective's cut."""
    return cut._replace(ceiling=lambda c: TIGHT * cut.ceiling(c))


def leak(shown: Any, knowledge: Any, truth: Any, *_: Any) -> Any:
    """One of the errors that come with an estimate is the true one."""
    errors = shown.observations()["errors"].clone()
    errors[0] = (truth.rows() - shown.rows())[0].detach()
    shown.observation = dataclasses.replace(
        shown.observation, shared=shown.observation.shared | {"errors": errors}
    )
    return shown


SOUNDNESS = "exact/test_soundness.py"
CUTS = "exact/test_cuts.py"
USERS = "exact/test_several_users.py"
POWER_BOXES = "exact/test_power_boxes.py"
EXTREMES = "exact/test_extreme_snr.py"
SURFACES = "exact/test_surfaces.py"
MULTIPORT = "problem/test_multiport.py"
LOSSLESS = "exact/test_lossless_networks.py"
FAULTS = {
    "root": Fault("exact.relaxation.bound:weighted_bound", times(TIGHT_AMPLITUDE), "exact/test_certify.py"),
    "arcs": Fault("exact.phase_arcs.bound:arc_bound", times(TIGHT_AMPLITUDE), SOUNDNESS),
    "arcs-kernel": Fault("exact.phase_arcs.ascent_engine:ArcEngine.bound", in_kernel, SOUNDNESS),
    "boxes": Fault("exact.beam_boxes.bound:cap_bound", times(TIGHT_AMPLITUDE), SOUNDNESS),
    "boxes-kernel": Fault("exact.beam_boxes.engine:BeamEngine.bound", in_kernel, SOUNDNESS),
    "discs": Fault("exact.beam_boxes.bound:disc_bound", times(TIGHT_AMPLITUDE), SURFACES),
    "discs-kernel": Fault("exact.beam_boxes.engine:DiscEngine.bound", in_kernel, SURFACES),
    "lifted": Fault("exact.lifted.bound:lifted_bound", times(TIGHT_AMPLITUDE), "exact/test_lifted.py"),
    "blocks": Fault("exact.blocks.bound:block_bound", times(TIGHT), "exact/test_connected.py"),
    "sum-rate": Fault("exact.criteria.sum_rate:RateCriterion.ceiling", low_ceiling, USERS),
    "sum-rate-alone": Fault("exact.criteria.bound:rate_without_interference", times(TIGHT), EXTREMES),
    "min-power": Fault("exact.criteria.min_power:PowerCriterion.ceiling", low_ceiling, USERS),
    "max-min": Fault("exact.criteria.max_min:MaxMinCriterion.ceiling", low_ceiling, CUTS),
    "max-min-alone": Fault("exact.criteria.max_min:MaxMinCriterion.bound_from_gains", times(TIGHT), EXTREMES),
    "capacity": Fault("problem.objectives.cuts.capacity:capacity_cut", low_cut, CUTS),
    "two-sided": Fault("problem.objectives.cuts.two_sided:matrix_of", times(TIGHT_AMPLITUDE), CUTS),
    "power-boxes": Fault("exact.power_boxes.bound:box_excess", times(TIGHT), POWER_BOXES),
    "wideband": Fault("problem.objectives.cuts.wideband:wideband_cut", low_cut, "problem/test_wideband.py"),
    "multiport": Fault("exact.multiport.bound:multiport_bound", times(TIGHT), MULTIPORT),
    "enumeration": Fault("exact.multiport.enumeration:best_of_all", times(TIGHT_AMPLITUDE), MULTIPORT),
    "lossless": Fault("exact.multiport.enumeration:best_by_solving", times(TIGHT_AMPLITUDE), LOSSLESS),
    "passive": Fault("exact.multiport.norms:bound_by_norms", times(TIGHT), LOSSLESS),
    "checker": Fault(
        "check_proof:ball_maximum", lambda found, *_: found - (1 - TIGHT_AMPLITUDE), "exact/test_proofs.py"
    ),
    "lost-cell": Fault(
        "exact.beam_boxes.cells:halve", lambda found, *_: (found[0][1:], found[1][1:]), SOUNDNESS
    ),
    "leaked-truth": Fault("problem.knowledge.pilots:Pilots._estimate", leak, "problem/test_knowledge.py"),
    "training-on-the-test": Fault("support.randomness:instance_key", lambda key, *_: key[-3:], "learning"),
    "mixed-up-methods": Fault(
        "leaderboard.statistics:by_draw",
        lambda found, *_: (found[0][:, ::-1], found[1]),
        "leaderboard/test_statistics.py",
    ),
}


def pytest_configure() -> None:
    """Wrap the chosen target. No other module has imported it yet, so all of them get the wrapped one."""
    fault = FAULTS[os.environ[CHOSEN]]
    module, _, path = f"irsbench.{fault.target}".partition(":")
    kind, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(f"{module}:{kind}") if kind else importlib.import_module(module)
    original = getattr(owner, name)

    def spoilt(*arguments: Any, **options: Any) -> Any:
        return fault.spoil(original(*arguments, **options), *arguments)

    setattr(owner, name, spoilt)


def first_failure(name: str, tests: str) -> str | None:
    """The first of the fast tests under that path which fails with the fault, if there is one."""
    command = [sys.executable, "-m", "pytest", "-p", "faults", "-x", "-m", "not slow", "--tb=no", tests]
    environment = os.environ | {CHOSEN: name, "PYTHONPATH": str(ROOT / "scripts")}
    printed = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    if printed.returncode not in (0, 1):
        raise SystemExit(f"the fault {name} cannot be applied:\n{printed.stdout}{printed.stderr}")
    failed = re.search(r"(?m)^FAILED (\S+)", printed.stdout)
    return failed[1] if failed else None


if __name__ == "__main__":
    missed = []
    for name in sys.argv[1:] or FAULTS:
        test = first_failure(name, f"tests/{FAULTS[name].tests}") or first_failure(name, "tests")
        print(f"{name}: {f'caught by {test}' if test else 'NOT CAUGHT'}", flush=True)
        missed += [] if test else [name]
    sys.exit(bool(missed))
