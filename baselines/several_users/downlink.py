"""The downlink as these methods see it: the noise is 1, and so is the power for a sum rate."""

import math
from typing import Any

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import normalize, squared

from ..iteration import starting_phases

ITERATIONS = 100  # as in the code of Guo et al.
TOLERANCE = 1e-7


class Downlink:
    """`rows` (n, M+1, K·Nt) has the users side by side.

    `numbers` (K,) are the weights or the SINR targets.
    """

    def __init__(self, channels: Channels) -> None:
        settings: dict[str, Any] = channels.objective.settings(channels.K)
        self.channels, self.surface, self.K = channels, channels.surface, channels.K
        self.amplitude, self.noise_amplitude = (
            math.sqrt(settings.get("power", 1)),
            math.sqrt(settings["noise"]),
        )
        rows = channels.to(dtype=torch.complex128).cascaded().detach()
        self.rows = rows.transpose(1, 2).flatten(2) * (self.amplitude / self.noise_amplitude)
        self.numbers = torch.as_tensor(settings.get("weights", settings.get("sinr")), device=rows.device)
        self.identity = torch.eye(self.K, device=rows.device)

    def start(self, start: str | Tensor, seed: int) -> Tensor:
        """(n, M) float64 radians."""
        return starting_phases(self.channels, start, seed).detach().double()

    def combine(self, rows: Tensor, coefficients: Tensor) -> Tensor:
        """(n, ..., K, columns) from rows (n, M+1, K·columns) and (n, ..., M) coefficients."""
        # As one real product, whose gradient needs no conjugated copy of the rows.
        parts = torch.stack([coefficients.real, coefficients.imag], dim=-2).reshape(
            len(rows), -1, rows.shape[1] - 1
        )
        products = parts @ torch.view_as_real(rows).flatten(2)[:, :-1]
        first, second = torch.view_as_complex(products.unflatten(2, (-1, 2))).unflatten(1, (-1, 2)).unbind(2)
        sums: Tensor = first.add(second, alpha=1j) + rows[:, -1:]
        return sums.reshape(*coefficients.shape[:-1], self.K, -1)

    def effective(self, rows: Tensor, phases: Tensor) -> Tensor:
        """`combine` for phases in radians. For the plain rows it is H."""
        return self.combine(rows, self.surface.coefficients(phases))

    def through(self, rows: Tensor, beams: Tensor) -> Tensor:
        """The rows (n, M+1, K·K) of H W, for fixed beams (n, Nt, K)."""
        return (rows.reshape(len(rows), -1, beams.shape[1]) @ beams).reshape(*rows.shape[:2], -1)

    def signal_and_noise(self, received: Tensor) -> tuple[Tensor, Tensor]:
        """From H W (..., K, K): each user's own amplitude, and its interference plus noise."""
        return received.diagonal(dim1=-2, dim2=-1), 1 + (squared(received) * (1 - self.identity)).sum(-1)

    def sum_rate(self, received: Tensor) -> Tensor:
        """In nats, from H W."""
        signal, noise = self.signal_and_noise(received)
        return (squared(signal) / noise).log1p() @ self.numbers

    def wmmse(self, H: Tensor, beams: Tensor, steps: int) -> Tensor:
        """Weighted-MMSE updates of the beams, with the power's multiplier in closed form."""
        for _ in range(steps):
            signal, noise = self.signal_and_noise(H @ beams)
            wanted = self.numbers * signal / noise
            curvature = self.numbers * squared(signal) / (noise * (noise + squared(signal)))
            beams = _regularised(H, curvature, curvature.sum(1) + 1e-300, wanted)
        return beams

    def first_beams(self, H: Tensor) -> Tensor:
        """Regularised zero forcing with equal powers, improved by WMMSE."""
        ones = torch.ones_like(H[:, :, 0].real)
        return self.wmmse(H, normalize(_regularised(H, ones, ones.sum(1), ones).mT).mT / self.K**0.5, 10)

    def answer(self, phases: Tensor, beams: Tensor) -> tuple[Tensor, Tensor]:
        """With the beams in √mW."""
        return phases, self.amplitude * beams


def _regularised(H: Tensor, curvature: Tensor, ridge: Tensor, wanted: Tensor) -> Tensor:
    """(Hᴴ diag(curvature) H + ridge · I)⁻¹ Hᴴ diag(wanted), scaled to a total power of 1."""
    system = H.mH @ ((curvature / ridge[:, None])[:, :, None] * H) + torch.eye(H.shape[2], device=H.device)
    beams = torch.linalg.solve_ex(system, H.mH * wanted[:, None])[0].nan_to_num(0, 0, 0)
    return normalize(beams.flatten(1)).reshape(beams.shape)


def progress(before: Tensor, after: Tensor) -> Tensor:
    """The relative gain of a step."""
    return (after - before) / (after.abs() + 1e-300)
