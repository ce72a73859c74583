"""The penalty dual decomposition of Wang, Mu, Liu and Schober (2023), arXiv:2208.01942.

Free coefficients are optimised with WMMSE. A penalty ties them to a copy that obeys the protocol, which is
their projection. The penalty rises, or its multipliers move, until the two agree.
"""

import torch
from torch import Tensor

from irsbench import Channels, InputError
from irsbench.circle import squared
from irsbench.problem.physics.two_sided import TwoSided

from ..declaration import solves
from ..iteration import Iterates, State, Stopping, iterate
from ..several_users.downlink import Downlink

AGREEMENT = 1e-4  # of the two copies, at which it has converged
PROGRESS = 0.9  # the share of its last violation below which the multipliers move, and not the penalty


@solves("sum-rate", surfaces="star")
def penalty(
    channels: Channels,
    *,
    iterations: int = 50_000,
    tolerance: float = 1e-6,
    inner_steps: int = 2000,
    rho: float = 1.0,
    shrink: float = 0.5,
    seed: int = 0,
) -> Iterates:
    """Penalty dual decomposition with WMMSE (Wang, Mu, Liu and Schober, 2023).

    The authors' code stops well before it converges. tolerance=1e-3, inner_steps=40 and shrink=0.1 imitate
    its rule, but end lower than that code does.

    Args:
        iterations: the most inner steps in all.
        tolerance: an inner loop ends once a step gains less than this, relatively.
        inner_steps: the most steps of one inner loop.
        rho: the first ρ. The penalty is the squared distance between the copies over 2ρ.
        shrink: the factor on ρ where the copies have not come closer.

    Returns:
        (n, M, 2) coefficients, and the (n, Nt, K) precoder in √mW.
    """
    if not (rho > 0 and 0 < shrink < 1):
        raise InputError(f"rho must be positive, and shrink between 0 and 1, not {rho} and {shrink}")
    link = Downlink(channels)
    elements = channels.elements
    assert isinstance(channels.physics, TwoSided)
    sides = channels.physics.sides(channels)
    on_side = (sides == torch.arange(2, device=sides.device)[:, None]).to(link.rows.dtype)
    identity = torch.eye(channels.M, dtype=torch.float64, device=sides.device)

    def effective(rows: Tensor, coefficients: Tensor) -> Tensor:
        by_user = torch.unflatten(rows, 2, (channels.K, -1))
        return (coefficients[:, :, sides, None] * by_user[:, :-1]).sum(1) + by_user[:, -1]

    def free_coefficients(
        rows: Tensor, free: Tensor, beams: Tensor, centre: Tensor, weight: Tensor
    ) -> Tensor:
        """Maximise the quadratic under the rate, less weight · ‖x − centre‖², on each side."""
        curvature, wanted = link.surrogate(effective(rows, free) @ beams)
        through = link.through(rows, beams).unflatten(2, (channels.K, -1))
        reflected = through[:, :-1].conj()
        residuals = torch.diag_embed(wanted) - curvature[:, :, None] * through[:, -1]
        linear = (reflected * residuals[:, None]).sum(3) @ on_side.T
        factors = (reflected[:, None] * (curvature[:, None] * on_side).sqrt()[:, :, None, :, None]).flatten(3)
        form = factors @ factors.mH + weight[:, None, None, None] * identity
        right_side = (linear + weight[:, None, None] * centre).mT[..., None]
        solved: Tensor = torch.linalg.solve_ex(form, right_side)[0]
        return solved[..., 0].mT

    @link.without_gradients
    def step(rows: Tensor, state: State) -> tuple[State, Tensor]:
        allowed, beams, free, multipliers, rhos, before, steps, last_violation = state
        shift = rhos[:, None, None] * multipliers
        beams = link.wmmse(effective(rows, free), beams, 1)
        free = free_coefficients(rows, free, beams, allowed + shift, 1 / (2 * rhos))
        allowed = elements.project(free - shift)
        distance = squared(allowed - free + shift).sum((1, 2)) / (2 * rhos)
        after = link.sum_rate(effective(rows, free) @ beams) - distance

        inner_ends = ((after - before).abs() < tolerance * after.abs()) | (steps + 1 >= inner_steps)
        violation = (allowed - free).abs().amax((1, 2))
        closer = violation < PROGRESS * last_violation
        multipliers = multipliers + ((inner_ends & closer) / rhos)[:, None, None] * (allowed - free)
        rhos = torch.where(inner_ends & ~closer, shrink * rhos, rhos)
        last_violation = violation.where(inner_ends, last_violation)
        state = allowed, beams, free, multipliers, rhos, after, (steps + 1) * ~inner_ends, last_violation
        return state, (~(inner_ends & ~(violation >= AGREEMENT))).double()

    start = elements.random(1, channels.M, torch.Generator().manual_seed(seed)).to(link.rows)
    start = start.expand(len(channels), -1, -1)
    zeros = torch.zeros_like(start[:, 0, 0].real)
    beams = link.first_beams(effective(link.rows, start), 0)
    state = start, beams, start, torch.zeros_like(start), zeros + rho, zeros, zeros, zeros + 1
    yield from iterate(
        step, link.rows, state, Stopping(iterations, 0.5), link.answer, parts=2, same_work=True
    )
