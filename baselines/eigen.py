"""The principal eigenvector of B Bᴴ, rounded to the unit circle."""

from torch import Tensor

from irsbench import Channels, align
from irsbench.circle import normalize, squared

from .declaration import solves

SQUARINGS = 16


@solves("gain", surfaces="diagonal")
def eigen(channels: Channels) -> Tensor:
    """The phases of the principal eigenvector of B Bᴴ (the usual spectral start; no single source).

    The eigenvector is B f, where f is the principal one of the Nt×Nt matrix BᴴB. Repeated squaring finds
    f, since the gradient of `eigh` is NaN wherever two eigenvalues coincide.

    Returns:
        (n, M) phase shifts in radians.
    """
    rows = channels.cascaded()
    rows = normalize(rows.flatten(1)).reshape(rows.shape)
    gram = rows.mH @ rows
    for _ in range(SQUARINGS):
        gram = normalize((gram @ gram).flatten(1)).reshape(gram.shape)
    column = squared(gram).sum(1).argmax(1)
    return align(channels, gram.take_along_dim(column[:, None, None], dim=2)[:, :, 0])
