"""How far is an IRS phase heuristic from the proved global optimum?

Names load on first use, so that the command line starts without importing PyTorch.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from irsbench.exact.certificate import Certificate as Certificate
    from irsbench.exact.certify import certify as certify
    from irsbench.exact.certify import optimal_gain as optimal_gain
    from irsbench.exact.relaxation.layer import relaxation_layer as relaxation_layer
    from irsbench.exact.relaxation.low_rank import relax as relax
    from irsbench.files.readings.channel_files import load_channels as load_channels
    from irsbench.leaderboard.benchmark import benchmark as benchmark
    from irsbench.leaderboard.benchmark import score as score
    from irsbench.leaderboard.board import Leaderboard as Leaderboard
    from irsbench.leaderboard.merging import merge as merge
    from irsbench.learning.batches import training_batches as training_batches
    from irsbench.learning.environment import environment as environment
    from irsbench.methods.answers import Outcome as Outcome
    from irsbench.methods.conformance import check_method as check_method
    from irsbench.methods.forms import from_module as from_module
    from irsbench.methods.forms import from_numpy as from_numpy
    from irsbench.methods.forms import rounded as rounded
    from irsbench.methods.lookup import get_method as get_method
    from irsbench.problem.channels import Channels as Channels
    from irsbench.problem.evaluation import align as align
    from irsbench.problem.evaluation import best_beams as best_beams
    from irsbench.problem.evaluation import effective_channels as effective_channels
    from irsbench.problem.evaluation import gain as gain
    from irsbench.problem.evaluation import mrt as mrt
    from irsbench.problem.evaluation import paper_matrix as paper_matrix
    from irsbench.problem.evaluation import rate as rate
    from irsbench.problem.evaluation import value as value
    from irsbench.problem.knowledge.noisy import NoisyCSI as NoisyCSI
    from irsbench.problem.knowledge.pilots import Pilots as Pilots
    from irsbench.problem.objectives.base import Objective as Objective
    from irsbench.problem.objectives.beams.duality import sinr as sinr
    from irsbench.problem.objectives.capacity import Capacity as Capacity
    from irsbench.problem.objectives.cuts.cut import Cut as Cut
    from irsbench.problem.objectives.gain import Gain as Gain
    from irsbench.problem.objectives.max_min import MaxMin as MaxMin
    from irsbench.problem.objectives.min_power import MinPower as MinPower
    from irsbench.problem.objectives.sum_rate import SumRate as SumRate
    from irsbench.problem.surfaces.curves import Curve as Curve
    from irsbench.problem.surfaces.surface import Surface as Surface
    from irsbench.scenarios import get_scenario as get_scenario
    from irsbench.suites.export import export as export
    from irsbench.support.errors import CertificateError as CertificateError
    from irsbench.support.errors import InputError as InputError

__version__ = "0.3.0"

_MODULES = {
    "support.errors": ["CertificateError", "InputError"],
    "exact.certificate": ["Certificate"],
    "exact.certify": ["certify", "optimal_gain"],
    "exact.relaxation.low_rank": ["relax"],
    "files.readings.channel_files": ["load_channels"],
    "leaderboard.benchmark": ["benchmark", "score"],
    "leaderboard.merging": ["merge"],
    "suites.export": ["export"],
    "leaderboard.board": ["Leaderboard"],
    "learning.batches": ["training_batches"],
    "learning.environment": ["environment"],
    "problem.knowledge.noisy": ["NoisyCSI"],
    "problem.knowledge.pilots": ["Pilots"],
    "methods.answers": ["Outcome"],
    "methods.conformance": ["check_method"],
    "methods.forms": ["from_module", "from_numpy", "rounded"],
    "methods.lookup": ["get_method"],
    "problem.channels": ["Channels"],
    "problem.evaluation": [
        "align",
        "best_beams",
        "effective_channels",
        "gain",
        "mrt",
        "paper_matrix",
        "rate",
        "value",
    ],
    "problem.objectives.base": ["Objective"],
    "problem.objectives.capacity": ["Capacity"],
    "problem.objectives.cuts.cut": ["Cut"],
    "problem.objectives.max_min": ["MaxMin"],
    "problem.objectives.beams.duality": ["sinr"],
    "problem.objectives.gain": ["Gain"],
    "problem.objectives.min_power": ["MinPower"],
    "problem.objectives.sum_rate": ["SumRate"],
    "problem.surfaces.curves": ["Curve"],
    "problem.surfaces.surface": ["Surface"],
    "scenarios": ["get_scenario"],
    "exact.relaxation.layer": ["relaxation_layer"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'irsbench' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"irsbench.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
