"""The convex hull of some reflection coefficients. For one user, nothing else about them matters."""

import cmath
import math
from collections.abc import Iterable
from functools import cached_property

import torch
from torch import Tensor

from irsbench.circle import phasor, squared

SWEPT_VERTICES = 256


class Hull:
    """`vertices` (V,) complex128 on the CPU, anticlockwise. Collinear points leave two."""

    def __init__(self, points: Iterable[complex]) -> None:
        ordered = sorted(set(points), key=lambda point: (point.real, point.imag))
        corners = _chain(ordered) + _chain(ordered[::-1])
        normals = [
            cmath.phase(-1j * (after - before))
            for before, after in zip(corners[-1:] + corners, corners, strict=False)
        ]
        first = normals.index(min(normals))
        self.vertices = torch.tensor(corners[first:] + corners[:first], dtype=torch.complex128, device="cpu")
        # Vertex k lies farthest in the directions from normal k to normal k + 1.
        self._normals = torch.tensor(normals[first:] + normals[:first], dtype=torch.float64, device="cpu")
        self._copies: dict[torch.device, tuple[Tensor, Tensor]] = {}

    def _on(self, device: torch.device) -> tuple[Tensor, Tensor]:
        """The vertices and the normals, uploaded once."""
        if device not in self._copies:
            self._copies[device] = self.vertices.to(device), self._normals.to(device)
        return self._copies[device]

    @cached_property
    def circle(self) -> tuple[complex, float]:
        """The centre and the radius of a circle round the vertices, which is nearly the smallest."""
        corners = self.vertices
        centre = complex(corners.mean())
        for step in range(300):
            centre += complex(corners[(corners - centre).abs().argmax()] - centre) / (step + 2)
        return centre, float((corners - centre).abs().max())

    def best(self, z: Tensor) -> Tensor:
        """The vertex s that maximises Re(s z), entry by entry."""
        vertices, normals = self._on(z.device)
        place = torch.searchsorted(normals, -z.detach().angle().double().contiguous(), right=True)
        return vertices[place - 1].to(z.dtype)

    def sweep(self, z: Tensor, offset: Tensor) -> Tensor:
        """The vertices (..., M) that maximise |offset + Σ s_i z_i|. It is exact for up to 256 vertices.

        At the optimum each s_i is best for z_i e^{jφ}, for a common φ. As φ goes round, each element crosses
        each edge once, so the optimum is among the partial sums of those steps.
        """
        step = -(-len(self.vertices) // SWEPT_VERTICES)
        hull = self if step == 1 else Hull(self.vertices[:: 4 * step].tolist())
        vertices, normals = hull._on(z.device)
        order = ((-z.angle()[..., None] - normals) % math.tau).flatten(-2).argsort(dim=-1, stable=True)
        steps = (z[..., None] * (vertices.roll(1) - vertices)).flatten(-2).take_along_dim(order, dim=-1)
        totals = (offset + (hull.best(z) * z).sum(-1))[..., None] + steps.cumsum(-1)
        total = totals.take_along_dim(squared(totals).argmax(-1, keepdim=True), dim=-1)
        for _ in range(1 if step == 1 else 20):
            chosen = self.best(z * phasor(-total.angle()))
            total = (offset + (chosen * z).sum(-1))[..., None]
        return chosen


def _chain(points: list[complex]) -> list[complex]:
    """One side of the hull, without its last point (Andrew's monotone chain)."""
    chain: list[complex] = []
    for point in points:
        while len(chain) > 1 and ((chain[-1] - chain[-2]).conjugate() * (point - chain[-1])).imag <= 0:
            chain.pop()
        chain.append(point)
    return chain[:-1]
