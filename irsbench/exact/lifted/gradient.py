"""How the lifted form changes with its multipliers. This only steers the descent."""

import torch
from torch import Tensor

from irsbench.exact.lifted.bound import Lift, LiftMultipliers
from irsbench.exact.lifted.monomials import DEGREES, places


def pull_back(lift: Lift, multipliers: LiftMultipliers, density: Tensor) -> LiftMultipliers:
    """The gradient of the form's inner product with a density (N, D, D); for the contacts, by their
    logarithms."""
    (count, rank, _) = lift.metric.shape
    order = multipliers.local.shape[-1]
    cubic = places(rank, 3, density.device)
    density = (density * cubic.scales.to(density.dtype)).flatten(1)
    crossed = density.index_select(1, cubic.crossed).reshape(count, rank * order, -1)
    local = lift.conditions.mT @ density.index_select(1, cubic.product).reshape(count, rank**2, -1)
    real, imag = local.reshape(count, 2, -1, order, order).unbind(1)
    moments = []
    for degree, (left, right) in zip(DEGREES[::-1], lift.powers[::-1], strict=True):
        moments.append((left @ density.reshape(count, left.shape[2], -1)).mul_(right).sum(2))
        diagonal = density.index_select(1, places(rank, degree, density.device).diagonal)
        density = (lift.metric.mT @ diagonal.reshape(count, rank, -1))[:, 0]
    third, second, first = torch.stack(moments, dim=1).unflatten(2, (2, -1)).sum(2).split(1, dim=1)
    own = multipliers.contacts**2
    other = multipliers.contacts.flip(1) ** 2
    upper = third - own * second
    middle = second - own * first
    lower = first - own * density[:, None]
    mean = upper + other * (other * lower - 2 * middle)
    return LiftMultipliers(
        -lift.weights[:, None] * contact_factors(multipliers.contacts) * mean,
        _gram_slope(multipliers.crossed, crossed),
        _gram_slope(multipliers.local, real + imag.mT),
    )


def contact_factors(contacts: Tensor) -> Tensor:
    """(N, 2, n) a cubic falls with log a by this factor times (x − a²)(x − b²)²."""
    a = contacts
    b = contacts.flip(1)
    return (4 * a + b) / (2 * a * b * (a + b).square().square())


def _gram_slope(vectors: Tensor, density: Tensor) -> Tensor:
    flat = vectors.flatten(-3, -2)
    (a, b), (c, d) = ((flat @ side).chunk(2, dim=-2) for side in (density, density.mT))
    return torch.stack([a + c + d - b, b + d + a - c], dim=-3)
