"""The linear estimators, each followed by the standard optimiser."""

import torch

from irsbench import Channels, Outcome
from irsbench.local import design_for

from ..declaration import solves


@solves(surfaces="any", csi=("pilots",), general=True)
def lmmse(channels: Channels) -> Outcome:
    """The LMMSE estimate that the channels hold, and then `multistart` on it (the usual estimator).

    Returns:
        The phase shifts and the precoder; the phase shifts alone where the CSI has `beams=true`.
    """
    return design_for(channels)


@solves(surfaces="any", csi=("pilots",), general=True)
def least_squares(channels: Channels) -> Outcome:
    """The least-squares estimate, and then `multistart` on it (Jensen and de Carvalho, 2020).

    With fewer than M+1 patterns it is the solution of least norm. Where there are no pilots, the given
    estimate is that of least squares already.

    Returns:
        The phase shifts and the precoder; the phase shifts alone where the CSI has `beams=true`.
    """
    if not hasattr(channels, "pilots"):
        return design_for(channels)
    design = torch.nn.functional.pad(channels.patterns, (0, 1), value=1.0)
    return design_for(channels.estimated(channels.csi, {"B": torch.linalg.pinv(design) @ channels.pilots}))
