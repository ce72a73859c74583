"""The standard optimiser, which follows every channel estimator."""

from typing import Any

from irsbench.local.starts import STARTS, search
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import best_beams
from irsbench.problem.outcome import Outcome


def design_for(estimate: Channels, starts: int = STARTS, seed: int = 0) -> Outcome:
    """`search` on estimated channels, as if they were true.

    Returns:
        Its answer, with the estimate. It has the precoder too, unless the CSI has `beams=true`.
    """
    coefficients, converged = search(estimate, starts, seed)
    answer: Any = estimate.elements.answer(coefficients)
    if estimate.csi.beams_from_estimate:
        answer = answer, best_beams(estimate, coefficients)
    return Outcome(answer, converged, estimate.cascaded().detach())
