"""Estimate with a Gaussian mixture that was fitted to other draws, and then optimise for that estimate.

The estimator is that of Koller, Fesl, Turan and Utschick, arXiv:2111.11064: each group gives an LMMSE
estimate, and the groups are weighed by their likelihoods. They fit the mixture by expectation maximisation.
Here the draws are clustered by their strongest direction along the elements, which is far quicker.
"""

from irsbench import Channels, Outcome
from irsbench.local import design_for

from ..declaration import solves
from .posterior import Posterior


@solves(surfaces="any", csi=("pilots", "noisy"), general=True)
def gmm(channels: Channels, *, starts: int = 72, seed: int = 0) -> Outcome:
    """A Gaussian mixture estimator, and then `multistart` on its estimate (Koller et al., 2022).

    The number of groups is chosen on held-out draws. Where no mixture beats the estimate that the channels
    already hold, or where there are no other draws, that estimate stays.

    Args:
        starts: the number of random starts.

    Returns:
        The phase shifts and the precoder; the phase shifts alone where the CSI has `beams=true`.
    """
    return design_for(Posterior(channels).mean(), starts, seed)
