"""The Bayes decision: the phases and beams with the highest mean sum rate over draws of the posterior."""

import math
from typing import Any

import scipy.optimize
import torch
from place_posterior import Belief, FromNoisyLinks, FromPilots, Law
from torch import Tensor

import irsbench as ib
from irsbench.circle import normalize, phasor, squared
from irsbench.local import search
from irsbench.problem.objectives.units import linear, unit_scale
from irsbench.suites.definition import Point

STARTS = 18  # of the search for the posterior mean
FIRST_STEPS = 40
FINALISTS = 2
LAST_STEPS = 120
STIR = 0.2  # of each user's matched beam, since a beam of 0 has no gradient


def bayes_values(point: Point) -> Tensor:
    """(n,) its sum rates on the true channels."""
    truth = point.channels()
    seen = point.observed(truth)
    law = Law.of(point)
    posterior = FromPilots(law, seen) if hasattr(seen, "pilots") else FromNoisyLinks(law, seen)
    generator = torch.Generator().manual_seed(0)
    beliefs = []
    for instance in range(len(truth)):
        users = [posterior.belief(instance, user, generator) for user in range(truth.K)]
        beliefs.append(Belief(*(torch.stack(parts) for parts in zip(*users, strict=True))))

    means = ib.Channels.from_cascaded(torch.stack(list(map(_mean_rows, beliefs))), objective=truth.objective)
    coefficients = search(means, STARTS)[0]
    beams = ib.best_beams(means, coefficients)
    assert isinstance(truth.objective, ib.SumRate)
    designs = []
    for belief, own_coefficients, own_beams in zip(beliefs, coefficients, beams, strict=True):
        scaled = Belief(*((unit_scale(truth.objective) * part).to(torch.complex64) for part in belief))
        designs.append(_best_design(scaled, own_coefficients, own_beams))
    phases, beams = (torch.stack(parts) for parts in zip(*designs, strict=True))
    return ib.value(truth, phases, math.sqrt(linear(truth.objective.power_dbm)) * law.turn @ beams)


def _mean_rows(belief: Belief) -> Tensor:
    """(K, M+1, Nt) from the beliefs of all the users, with the user first."""
    rows = torch.cat([belief.others, belief.rest.mean(1, keepdim=True)], dim=1)
    rows[:, :-1, 0] = belief.first.mean(1)
    return rows


def _best_design(belief: Belief, coefficients: Tensor, beams: Tensor) -> tuple[Tensor, Tensor]:
    """Phases, and beams of unit norm. It starts from the design for the mean, and from one for each user."""
    rows = _mean_rows(belief).to(torch.complex128)
    beams = beams / beams.norm()
    starts = [
        _packed(coefficients, beams),
        _packed(coefficients, beams + STIR * _matched(rows, coefficients)),
    ]
    for user, own in enumerate(rows):
        favouring = own[:-1, 0].conj() * own[-1, 0]
        shares = STIR + (torch.arange(len(rows)) == user)
        starts.append(_packed(favouring, shares * _matched(rows, favouring.sgn())))

    def loss_and_gradient(numbers: Any) -> tuple[float, Any]:
        variables = torch.from_numpy(numbers).requires_grad_()
        loss = -_mean_rate(belief, *_unpacked(variables, beams.shape))
        return loss.item(), torch.autograd.grad(loss, variables)[0].numpy()

    def climb(numbers: Any, steps: int) -> Any:
        options = {"maxiter": steps, "ftol": 3e-7, "gtol": 1e-7}
        return scipy.optimize.minimize(
            loss_and_gradient, numbers, jac=True, method="L-BFGS-B", options=options
        )

    raced = sorted((climb(start.numpy(), FIRST_STEPS) for start in starts), key=lambda result: result.fun)
    best = min((climb(result.x, LAST_STEPS) for result in raced[:FINALISTS]), key=lambda result: result.fun)
    return _unpacked(torch.from_numpy(best.x), beams.shape)


def _mean_rate(belief: Belief, phases: Tensor, beams: Tensor) -> Tensor:
    """In nats, for a noise of 1."""
    coefficients = phasor(phases).to(torch.complex64)
    beams = beams.to(torch.complex64)
    H = belief.rest + (coefficients @ belief.others)[:, None]
    received = squared(H @ beams + (belief.first @ coefficients)[:, :, None] * beams[0])
    interference = (received * (1 - torch.eye(len(H)))[:, None]).sum(2)
    return ((1 + received.sum(2)) / (1 + interference)).log().double().mean(1).sum()


def _matched(rows: Tensor, coefficients: Tensor) -> Tensor:
    """(Nt, K) unit beams."""
    H = coefficients @ rows[:, :-1] + rows[:, -1]
    return normalize(H).mH


def _packed(coefficients: Tensor, beams: Tensor) -> Tensor:
    """The beams get about the length of the phases, so that one step suits both."""
    beams = beams * math.sqrt(2 * len(coefficients)) / beams.norm()
    return torch.cat([coefficients.angle(), torch.view_as_real(beams.resolve_conj()).flatten()])


def _unpacked(variables: Tensor, shape: torch.Size) -> tuple[Tensor, Tensor]:
    phases, parts = variables.tensor_split([-2 * shape.numel()])
    beams = torch.complex(parts[0::2], parts[1::2]).view(shape)
    return phases, beams / beams.norm()
