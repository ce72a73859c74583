"""Points on the unit circle and on its grid of 2**bits levels.

Here a coefficient u is the paper's v = e^{-jθ}, and the effective channel is Bᴴu.
"""

import math

import torch
from torch import Tensor


def squared(z: Tensor) -> Tensor:
    """`|z|²` of a real or complex tensor; unlike `abs(z)**2` it takes no root and is smooth at 0."""
    return z.real.square() + z.imag.square() if z.is_complex() else z.square()


def unit(z: Tensor) -> Tensor:
    """`z / |z|`, and 1 where z is 0. The gradient there is 0, not NaN."""
    size = squared(z)
    zero = size < torch.finfo(size.dtype).tiny
    return torch.where(zero, 1, z * torch.where(zero, 1, size).rsqrt())


def normalize(vectors: Tensor) -> Tensor:
    """Vectors of unit length along the last axis; a zero vector stays zero."""
    size = squared(vectors).sum(-1, keepdim=True)
    return vectors * torch.where(size > 0, size, 1).rsqrt()


def phasor(angles: Tensor) -> Tensor:
    """e^{j·angles}."""
    return torch.complex(angles.cos(), angles.sin())


def quantize(phases: Tensor, bits: int | None) -> Tensor:
    """The nearest multiples of 2π / 2**bits, in radians; the phases themselves if `bits` is None."""
    if bits is None:
        return phases
    step: float = math.tau / 2**bits
    return (phases / step).round() * step


def nearest(z: Tensor, bits: int | None) -> Tensor:
    """The allowed coefficient u that maximises Re(conj(u) z), entry by entry."""
    return unit(z) if bits is None else phasor(quantize(z.angle(), bits))


def best_rotation(angles: Tensor, rows: Tensor, bits: int) -> Tensor:
    """Round (..., n) angles to levels u after the common rotation that maximises ‖Σ conj(u_i) rows_i‖.

    As the rotation grows by one level's width each u_i steps up exactly once, and after that the pattern
    repeats. So the best one is among the partial sums of those steps, which costs O(n log n).
    """
    step = math.tau / 2**bits
    levels = quantize(angles, bits)
    order = (levels - angles).argsort(dim=-1, stable=True)
    terms = (rows * phasor(-levels)[..., None]).take_along_dim(order[..., None], dim=-2)
    totals = terms.sum(-2, keepdim=True) + (complex(math.cos(step), -math.sin(step)) - 1) * terms.cumsum(-2)
    stepped = order.argsort(dim=-1) <= squared(totals).sum(-1).argmax(-1, keepdim=True)
    return phasor(torch.where(stepped, levels + step, levels))


def sweep(z: Tensor, bits: int | None) -> Tensor:
    """The allowed coefficients u that maximise `|Σ conj(u_i) z_i|` over the last axis.

    At the optimum each u_i is the allowed point nearest to z_i e^{jφ}, for some common phase φ.
    """
    return unit(z) if bits is None else best_rotation(z.angle(), z[..., None], bits)


def to_phases(u: Tensor, bits: int | None = None) -> Tensor:
    """θ = −arg(u_i / t), (..., M) radians, from (..., M+1) coefficients whose last entry is t."""
    return quantize((u[..., :-1].conj() * u[..., -1:]).angle(), bits)


def from_phases(phases: Tensor) -> Tensor:
    """The (..., M+1) coefficients [e^{-jθ}, 1] of (..., M) phases."""
    return phasor(torch.nn.functional.pad(-phases, (0, 1)))
