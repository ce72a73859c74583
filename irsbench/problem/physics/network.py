"""Elements that are the ports of a network, each with a tunable load: H = h_rᴴ (Θ⁻¹ − S)⁻¹ G + hᴴ."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from irsbench.numerics.constants import EPSILON
from irsbench.problem.batch import LinkBatch
from irsbench.problem.elements.diagonal import ByPhases, Phased
from irsbench.problem.elements.parametrisation import FastParametrisation, Parametrisation, Pullback
from irsbench.problem.links import with_rows
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.physics.base import OnlyProducts, Physics
from irsbench.problem.physics.cascade import Cascade
from irsbench.problem.physics.formula import Formula
from irsbench.support.devices import float64_device
from irsbench.support.errors import InputError

ACTIVE = 1e-6  # by which a singular value of S may pass 1, as rounding makes it do
SHARPEST = EPSILON**-0.5  # the sharpest resonance at which half of float64's digits are still right


class Scattering(NamedTuple):
    """A passive S, (M, M) complex128 on the CPU, and its largest singular value."""

    S: Tensor
    norm: float


class Network(Physics):
    """`network` gives S for M ports. `correlation` is that of `Physics`, where it is known."""

    kind = "network"
    in_matlab = "The elements are coupled, and S is in the file."
    neutral_phase = math.pi  # since open circuits carry no current
    elements: Phased

    def __init__(
        self,
        loads: Phased,
        network: Callable[[int], Scattering],
        correlation: Callable[[int], Tensor] | None = None,
    ) -> None:
        super().__init__(loads)
        self._network = network
        self._correlation = correlation

    def effective(self, batch: LinkBatch, coefficients: Tensor) -> Tensor:
        """(Θ⁻¹ − S)⁻¹ = (I − ΘS)⁻¹ Θ, which also holds for a matched load."""
        if not self.resonates(batch.M):
            return self._solved(batch, coefficients)[0]
        home = float64_device(coefficients.device)
        precise = batch.to(home).to(dtype=torch.complex128)
        H, loop, reflected = self._solved(precise, coefficients.to(home).to(torch.complex128))
        return H.where(_is_accurate(precise, H, loop, reflected), math.nan).to(coefficients)

    def _solved(self, batch: LinkBatch, coefficients: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """H, the matrix I − ΘS, and the (n, M, Nt) waves that the loads reflect."""
        links = with_rows(batch.links(), True)
        S = self._network(batch.M).S.to(coefficients)
        loop = torch.eye(len(S), dtype=S.dtype, device=S.device) - coefficients[:, :, None] * S
        driven = coefficients[:, :, None] * links["G"]
        home = float64_device(loop.device)  # Apple's device has no complex solve either
        reflected = torch.linalg.solve_ex(loop.to(home), driven.to(home))[0].to(loop.device)
        return links["h_r"].conj() @ reflected + links["h"].conj(), loop, reflected

    @property
    def formula(self) -> Formula:
        loads = Cascade(self.elements).formula
        return Formula("inv(inv(Theta) - S)", note=f"Theta = {loads.matrix}{loads.where}")

    def check_sizes(self, M: int, K: int, goal: Goal[Any]) -> None:
        ports = len(self._network(M).S)
        if ports != M:
            raise InputError(f"S has {ports} ports, and the channels have M={M} elements")

    def check_links(self, links: LinkBatch) -> None:
        if links.rearranged or not links.separate:
            raise OnlyProducts(
                "coupled elements need G and h_r of the downlink; cascaded channels have only their products"
            )

    def parametrisation(self, links: LinkBatch) -> Parametrisation:
        return ByLoads(self, links)

    def scattering(self, M: int) -> Tensor:
        return self._network(M).S.clone()

    def correlation(self, M: int) -> Tensor:
        if self._correlation is None:
            raise InputError("plane waves need dipoles, whose radiation is known apart from their loss")
        return self._correlation(M)

    def arrays(self, M: int) -> dict[str, Tensor]:
        return {"S": self.scattering(M)}

    def loss(self, M: int) -> float:
        """The least share of its amplitude that a wave loses in S."""
        return 1 - self._network(M).norm

    @cached_property
    def largest_load(self) -> float:
        """No load reflects a larger amplitude. It is infinite for a curve that has no `cover`."""
        loads = self.elements
        if loads.ideal:
            return 1.0
        if loads.states is not None:
            return float(loads.states.abs().max())
        if (cover := loads.cover(1024)) is None:
            return math.inf
        points, distance = cover
        return float(points.abs().max()) + distance

    def loop_gain(self, M: int) -> float:
        """A bound on ‖ΘS‖, which is what is left of a wave after one round through the loads."""
        return self.largest_load * self._network(M).norm

    def resonates(self, M: int) -> bool:
        """A wave grows by at most 1 / loss, on its way in and again on its way out."""
        loss = self.loss(M)
        if 1 < self.largest_load < math.inf:
            loss = 1 - self.loop_gain(M)
        return loss < 1 / math.sqrt(SHARPEST)


class ByLoads(ByPhases, FastParametrisation):
    """The phases of the loads. One factorisation gives both H and its gradient."""

    def __init__(self, physics: Network, batch: LinkBatch) -> None:
        super().__init__(physics.elements, batch.M, batch.device)
        links = {name: link.detach() for name, link in with_rows(batch.links(), True).items()}
        self._S = physics.scattering(batch.M).to(links["G"])
        self._G = links["G"][:, None]
        self._h_r = links["h_r"][:, None]
        self._h = links["h"][:, None]

    def channels(self, variables: Tensor) -> tuple[Tensor, Pullback]:
        coefficients, tangents = self._elements.tangents(variables)
        # This is the transpose of I − ΘS, whose columns then lie in memory as LAPACK wants them.
        loop = (-coefficients[..., None] * self._S).mT
        loop.diagonal(dim1=2, dim2=3).add_(1)
        factors = torch.linalg.lu_factor_ex(loop)[:2]
        driven = (coefficients[..., None] * self._G).conj()
        reflected = torch.linalg.lu_solve(*factors, driven, adjoint=True).conj()

        def pull_back(gradient: Tensor) -> Tensor:
            arriving = self._G + self._S @ reflected
            leaving = torch.linalg.lu_solve(*factors, (self._h_r.mT @ gradient).conj())
            changes: Tensor = (leaving * arriving).sum(3) * tangents
            return changes.real

        return self._h_r.conj() @ reflected + self._h.conj(), pull_back


@torch.no_grad()
def _is_accurate(batch: LinkBatch, H: Tensor, loop: Tensor, reflected: Tensor) -> Tensor:
    """(n, K, 1) bool: whether each row of H is more than rounding noise.

    An error E in I − ΘS changes a row by l E x, where x is `reflected` and l = h_rᴴ (I − ΘS)⁻¹.
    """
    links = with_rows(batch.links(), True)
    leaving = torch.linalg.solve_ex(loop.mT, links["h_r"].mH)[0].mT
    sensitivity = leaving.norm(dim=2) * reflected.norm(dim=(1, 2))[:, None]
    uncoupled = links["h_r"].norm(dim=2) * links["G"].norm(dim=(1, 2))[:, None]
    largest = SHARPEST * torch.maximum(H.norm(dim=2), uncoupled)
    accurate: Tensor = sensitivity.isfinite() & (sensitivity <= largest)
    return accurate[:, :, None]


def passive(S: Tensor) -> Scattering:
    """S with its norm, provided that no wave leaves it with more power than it brought."""
    if (largest := float(torch.linalg.matrix_norm(S, 2))) > 1 + ACTIVE:
        raise InputError(f"S is not passive: its largest singular value exceeds 1 by {largest - 1:.3g}")
    return Scattering(S, largest)


def scattering_of(impedances: Tensor, reference: float) -> Tensor:
    """S = I − 2 Z₀ (Z + Z₀ I)⁻¹, for the same real reference impedance Z₀ at every port."""
    identity = torch.eye(len(impedances), dtype=impedances.dtype, device=impedances.device)
    admittances, singular = torch.linalg.inv_ex(impedances + reference * identity)
    if singular:
        raise InputError("these impedances are not passive: with the reference added they are singular")
    S: Tensor = identity - 2 * reference * admittances
    return S
