"""The downlink as these methods see it: the noise is 1, and so is the power for a sum rate.

The alternating methods need thousands of iterations, each of many small operations. So the gradient of the
rate is written by hand, and sums over users are products with constant matrices.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from irsbench import Channels, InputError
from irsbench.circle import normalize, squared
from irsbench.problem.surfaces.related import phased
from irsbench.support.threads import in_stretches

from ..compiled import standing_in, suits_kernels
from ..conjugate_gradient import FLOOR, Slope
from ..iteration import WINDOW, Iterates, State, Step, Stopping, iterate, starting_phases

SHORTEST_STRETCH = 8  # instances, whose step is worth handing to another thread


def stopping(iterations: int, tolerance: float) -> Stopping:
    """The stopping rule of every method for several users."""
    return Stopping(iterations, tolerance, WINDOW)


class Downlink:
    """`rows` (n, M+1, K·Nt) has the users side by side. `numbers` (K,) are any weights or targets."""

    def __init__(self, channels: Channels) -> None:
        settings: dict[str, Any] = channels.objective.settings(channels.K)
        self.channels = channels
        self.surface = channels.surface
        self.elements = channels.elements
        self.K = channels.K
        self.amplitude = math.sqrt(settings.get("power", 1))
        self.noise_amplitude = math.sqrt(settings["noise"])
        rows = channels.to(dtype=torch.complex128).rows().detach()
        self.rows = rows.transpose(1, 2).flatten(2) * (self.amplitude / self.noise_amplitude)
        numbers = settings.get("weights", settings.get("sinr", [1.0] * self.K))
        self.numbers = torch.as_tensor(numbers, dtype=torch.float64, device=rows.device)
        self.identity = torch.eye(self.K, dtype=torch.float64, device=rows.device)
        self._smaller = torch.eye(min(self.K, channels.Nt), dtype=rows.dtype, device=rows.device)
        # For each user, which entries of its row of H W it hears in all, and which of them interfere.
        self._others = 1 - self.identity
        self._heard = torch.stack([torch.ones_like(self._others), self._others]).repeat_interleave(2, -1)
        self._signed = torch.stack([self.numbers, -self.numbers])
        self._one = torch.ones_like(self._signed)  # a Python number would be converted in every call

    def without_gradients(self, step: Step) -> Step:
        """On the CPU, inference mode also makes each small operation cheaper."""
        if self.rows.device.type == "cpu":
            return torch.inference_mode()(step)
        return torch.no_grad()(step)

    def iterate(self, kernel: str, step: Step, state: State, iterations: int, tolerance: float) -> Iterates:
        """Run a method whose state begins with its phases and beams, by the kernel of that name if it can."""
        rule = stopping(iterations, tolerance)
        step = self.without_gradients(step)
        if not suits_kernels(self.channels):
            return iterate(step, self.rows, state, rule, self.answer, parts=2, same_work=True)

        def defined(planes: Tensor, state: State) -> tuple[State, Tensor]:
            return step(planes.flatten(1, 2).mT, state)

        def compiled(planes: Tensor, state: State) -> tuple[State, Tensor]:
            from . import kernels

            parts = [part.numpy(force=True).copy() for part in state]
            gains = np.empty(len(planes))
            weighted = partial(getattr(kernels, kernel), self.numbers.numpy())
            in_stretches(weighted, [planes.numpy(), *parts, gains], SHORTEST_STRETCH)
            return tuple(map(torch.from_numpy, parts)), torch.from_numpy(gains)

        # The kernels loop over the elements, which therefore come last: (n, K, Nt, M+1).
        planes = self.rows.mT.unflatten(1, (self.K, -1)).contiguous()
        return iterate(
            standing_in(defined, compiled), planes, state, rule, self.answer, parts=2, same_work=True
        )

    def start(self, start: str | Tensor, seed: int) -> Tensor:
        """(n, M) float64 radians."""
        return starting_phases(self.channels, start, seed).detach().double()

    def combine(self, rows: Tensor, coefficients: Tensor) -> Tensor:
        """(n, ..., K, columns) from rows (n, M+1, K·columns) and (n, ..., M) coefficients."""
        sums = rows[:, -1:].baddbmm(coefficients.reshape(len(rows), -1, rows.shape[1] - 1), rows[:, :-1])
        return sums.view(*coefficients.shape[:-1], self.K, -1)

    def effective(self, rows: Tensor, phases: Tensor) -> Tensor:
        """`combine` for phases in radians. For the plain rows it is H."""
        return self.combine(rows, self.elements.coefficients(phases))

    def through(self, rows: Tensor, beams: Tensor) -> Tensor:
        """The rows (n, M+1, K·K) of H W, for fixed beams (n, Nt, K)."""
        return rows.reshape(len(rows), -1, beams.shape[1]).bmm(beams).view(*rows.shape[:2], -1)

    def heard(self, received: Tensor) -> Tensor:
        """(..., 2, K) from H W (..., K, K): all the power that each user hears, and its interference."""
        parts = torch.view_as_real(received).flatten(-2)
        return ((parts * parts).unsqueeze(-3) * self._heard).sum(-1)

    def sum_rate(self, received: Tensor) -> Tensor:
        """In nats, from H W."""
        return (self.heard(received).log1p() * self._signed).sum((-2, -1))

    def rate_and_pull(self, received: Tensor) -> tuple[Tensor, Tensor]:
        """The rate (n, 1) in nats, and P (n, K, K) such that it changes by 2 Re Σ P ∘ d(H W)."""
        heard = self.heard(received)
        total, interference = (self._signed / (heard + self._one)).unsqueeze(3).unbind(1)
        rate = heard.log1p().flatten(1).mm(self._signed.view(-1, 1))
        return rate, received.conj_physical() * total.addcmul(interference, self._others)

    def in_phases(self, rows: Tensor, pull: Tensor, tangents: Tensor) -> Tensor:
        """(n, M) the gradient of 2 Re Σ pull ∘ `combine(rows, ·)`, given the coefficients' derivatives."""
        half = (pull.reshape(len(rows), 1, -1).bmm(rows[:, :-1].mT).squeeze(1) * tangents).real
        return half + half

    def rate_slope(self, fixed: Tensor) -> Slope:
        """The rate and its gradient in the phases, for the rows `through` some beams."""

        def slope(phases: Tensor) -> tuple[Tensor, Tensor]:
            coefficients, tangents = phased(self.surface).tangents(phases)
            rate, pull = self.rate_and_pull(self.combine(fixed, coefficients))
            return rate, self.in_phases(fixed, pull, tangents)

        return slope

    def surrogate(self, received: Tensor) -> tuple[Tensor, Tensor]:
        """The (..., K) `curvature` c and `wanted` a of the quadratic that lies under the rate and touches it.

        It is Σ 2 Re(conj(a_k) (H W)_kk) − c_k ‖(H W)_k‖², for both WMMSE and fractional programming.
        """
        total, noise = (self.heard(received) + self._one).unbind(-2)
        signal = received.diagonal(dim1=-2, dim2=-1)
        share = self.numbers / noise
        return share * squared(signal) / total, share * signal

    def wmmse(self, H: Tensor, beams: Tensor, steps: int) -> Tensor:
        """Weighted-MMSE updates of the beams, with the power's multiplier in closed form."""
        adjoint = H.mH.resolve_conj()
        for _ in range(steps):
            curvature, wanted = self.surrogate(H.bmm(beams))
            beams = at_full_power(self.mmse(H, adjoint, curvature) * wanted[:, None])
        return beams

    def mmse(self, H: Tensor, adjoint: Tensor, uplink: Tensor) -> Tensor:
        """(I + Hᴴ Λ H)⁻¹ Hᴴ, where Λ holds the (n, K) `uplink` powers, scaled to add up to 1."""
        shares = uplink / uplink.sum(1, keepdim=True).clamp(min=FLOOR)
        weighted = adjoint * shares[:, None]
        directions: Tensor
        if H.shape[2] > self.K:  # the same matrix is Hᴴ (I + Λ H Hᴴ)⁻¹, whose inverse is smaller
            directions = adjoint.bmm(torch.linalg.inv_ex(self._smaller.baddbmm(H, weighted))[0].mH)
        else:
            directions = torch.linalg.solve_ex(self._smaller.baddbmm(weighted, H), adjoint)[0]
        return directions

    def dual_beams(self, H: Tensor, uplink: Tensor) -> Tensor:
        """The beams that give every user the SINR that it has in the uplink, with (n, K) powers."""
        directions = normalize(self.mmse(H, H.mH, uplink).mT).mT
        gains = squared(H.bmm(directions))
        leaks = gains * self._others
        shares = uplink / (1 + (uplink[:, :, None] * leaks).sum(1))  # each SINR over the user's own gain
        powers = torch.linalg.solve_ex(self.identity - shares[:, :, None] * leaks, shares)[0]
        return at_full_power(directions * powers.clamp(min=0).sqrt()[:, None])

    def first_beams(self, H: Tensor, warm_up: int) -> Tensor:
        """Regularised zero forcing with equal powers, and then `warm_up` steps of WMMSE.

        Such steps can switch off a user who is weak only at the starting phases. It then stays off.
        """
        if not isinstance(warm_up, int) or warm_up < 0:
            raise InputError(f"warm_up must be a whole number of steps, not {warm_up!r}")
        directions = self.mmse(H, H.mH, torch.ones_like(H[:, :, 0].real))
        return self.wmmse(H, at_full_power(normalize(directions.mT).mT), warm_up)

    def answer(self, phases: Tensor, beams: Tensor) -> tuple[Tensor, Tensor]:
        """With the beams in √mW."""
        return phases, self.amplitude * beams


def at_full_power(beams: Tensor) -> Tensor:
    """(..., Nt, K) beams scaled to a total power of 1. Beams that are zero or not finite become zero."""
    parts = torch.view_as_real(beams)
    scale = (parts * parts).sum((-3, -2, -1), keepdim=True).rsqrt()
    return torch.view_as_complex((parts * scale).nan_to_num(0, 0, 0))


def progress(before: Tensor, after: Tensor) -> Tensor:
    """The relative gain of a step."""
    return (after - before) / after.abs().clamp(min=FLOOR)
