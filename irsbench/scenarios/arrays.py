"""Antenna geometry. Lengths are in wavelengths and angles in radians."""

import math

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.support.randomness import Draws


def planar_grid(M: int, device: torch.device, rows: int | None = None) -> Tensor:
    """(M, 2) float64 column and row of each element; by default in the squarest full rectangle."""
    rows = rows or max(divisor for divisor in range(1, math.isqrt(M) + 1) if M % divisor == 0)
    index = torch.arange(M, device=device)
    return torch.stack([index % (M // rows), index // (M // rows)], dim=1).double()


def linear_steering(Nt: int, azimuth: Tensor) -> Tensor:
    """(..., Nt) response of a half-wavelength linear array, with entries of modulus 1."""
    return phasor(math.pi * azimuth.sin()[..., None] * torch.arange(Nt, device=azimuth.device))


def planar_steering(M: int, azimuth: Tensor, elevation: Tensor, rows: int | None = None) -> Tensor:
    """(..., M) response of a half-wavelength planar array, with entries of modulus 1."""
    column, row = planar_grid(M, azimuth.device, rows).unbind(1)
    across = azimuth.sin() * elevation.cos()
    up = elevation.sin()
    return phasor(math.pi * (across[..., None] * column + up[..., None] * row))


def random_paths(draws: Draws, paths: int, M: int, Nt: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Steering vectors of plane waves with azimuths uniform in ±90° and elevations uniform in ±45°.

    Returns the arrival at the surface (n, paths, M) and the departure from the access point
    (n, paths, Nt) for G, then those of h_r (n, paths, M) and of h (n, paths, Nt).
    """
    angles = (math.pi * (draws.uniform("angles", paths, 6) - 0.5)).unbind(-1)
    reflected, direct = _arrivals(draws, paths)
    return (
        planar_steering(M, angles[0], angles[1] / 2),
        linear_steering(Nt, angles[2]),
        planar_steering(M, angles[3], angles[4] / 2) * reflected,
        linear_steering(Nt, angles[5]) * direct,
    )


def at_antenna(draws: Draws, cosine: Tensor) -> Tensor:
    """The phase of a plane wave at the antenna of the `draws`, in a half-wavelength linear receive array.

    `cosine` is that of the angle between the array and the wave. A single antenna has the factor 1.
    """
    return phasor(math.pi * (draws.antenna or 0) * cosine)


def _arrivals(draws: Draws, paths: int) -> tuple[Tensor, ...]:
    """`at_antenna` for (n, paths, 1) random waves from the surface, and for those of the direct link."""
    return at_antenna(draws, (math.pi * draws.uniform("arrivals", paths, 1, 2)).cos()).unbind(-1)


def rician(sight: Tensor, scattered: Tensor, k_factor_db: float | Tensor) -> Tensor:
    """Unit mean power, with the line of sight that many dB above the scattered part."""
    k = 10 ** (torch.as_tensor(k_factor_db, dtype=torch.float64, device=scattered.device) / 10)
    return ((k / (1 + k)).sqrt() * sight).addcmul((1 + k).rsqrt(), scattered)


def in_disc(uniform: Tensor, radius: float | Tensor) -> Tensor:
    """(..., 2) points spread evenly over a disc, from (..., 2) uniform numbers."""
    return torch.view_as_real(radius * uniform[..., 0].sqrt() * phasor(math.tau * uniform[..., 1]))
