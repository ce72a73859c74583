"""The usual benchmark for a STAR surface: one half transmits, and the other reflects."""

from irsbench import Channels, Outcome
from irsbench.local import search
from irsbench.problem.surfaces.related import counterpart

from ..declaration import solves


@solves(surfaces="star", general=True)
def halves(channels: Channels, *, starts: int = 72, seed: int = 0) -> Outcome:
    """Half of the elements for each side, with the phases of `multistart` (as in Mu et al., 2022).

    Args:
        starts: the number of random starts.

    Returns:
        (n, M, 2) coefficients, which every protocol allows.
    """
    return Outcome(*search(channels.posed(surface=counterpart(channels.surface)), starts, seed))
