"""How far is an IRS phase heuristic from the proved global optimum?

Names load on first use, so that the command line starts without importing PyTorch.
"""

import lazy_loader

__version__ = "0.5.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
