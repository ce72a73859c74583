"""What a method may say beside its answer."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Outcome:
    """An answer with the reason why the method stopped, or with its estimate. It may also be yielded.

    Args:
        answer: the phases, or (phases, beams).
        converged: a flag for each instance, or one for all. It is true where the method's stopping rule was
            met, and false where the method ran into its limit of iterations. None says nothing.
        estimate: the cascaded channels as the method estimated them, in the shape of `channels.cascaded()`.
            The results then have their error in `estimate_nmse_db`.

    Example:
        >>> def flat(G, h_r, h):
        ...     return ib.Outcome(np.zeros(len(G)), converged=True)
        >>> ib.benchmark(flat, M=4, count=2, baselines=False).results["stopped"].tolist()
        ['converged', 'converged']
    """

    answer: Any
    converged: Any = None
    estimate: Any = None
