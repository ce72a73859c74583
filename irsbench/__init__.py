"""How far is an IRS phase heuristic from the proved global optimum?

Names load on first use, so that the command line starts without importing PyTorch.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from irsbench.adapters import from_module as from_module
    from irsbench.adapters import from_numpy as from_numpy
    from irsbench.adapters import rounded as rounded
    from irsbench.channels import Channels as Channels
    from irsbench.conformance import check_method as check_method
    from irsbench.errors import CertificateError as CertificateError
    from irsbench.errors import InputError as InputError
    from irsbench.exact.certificate import Certificate as Certificate
    from irsbench.exact.certify import certify as certify
    from irsbench.exact.certify import optimal_gain as optimal_gain
    from irsbench.exact.relaxation import relax as relax
    from irsbench.exact.relaxation_layer import relaxation_layer as relaxation_layer
    from irsbench.files.load import load_channels as load_channels
    from irsbench.leaderboard.benchmark import benchmark as benchmark
    from irsbench.leaderboard.board import Leaderboard as Leaderboard
    from irsbench.link import align as align
    from irsbench.link import gain as gain
    from irsbench.link import mrt as mrt
    from irsbench.link import paper_matrix as paper_matrix
    from irsbench.link import rate as rate
    from irsbench.methods import get_method as get_method
    from irsbench.scenarios import get_scenario as get_scenario

__version__ = "0.1.0"

_MODULES = {
    "adapters": ["from_module", "from_numpy", "rounded"],
    "channels": ["Channels"],
    "conformance": ["check_method"],
    "errors": ["CertificateError", "InputError"],
    "exact.certificate": ["Certificate"],
    "exact.certify": ["certify", "optimal_gain"],
    "exact.relaxation": ["relax"],
    "exact.relaxation_layer": ["relaxation_layer"],
    "files.load": ["load_channels"],
    "leaderboard.benchmark": ["benchmark"],
    "leaderboard.board": ["Leaderboard"],
    "link": ["align", "gain", "mrt", "paper_matrix", "rate"],
    "methods": ["get_method"],
    "scenarios": ["get_scenario"],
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
