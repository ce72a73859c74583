"""Surfaces whose elements are coupled to each other: the ports of a network, each with a tunable load."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import torch
from torch import Tensor

from irsbench.numerics.constants import EPSILON
from irsbench.problem.links import with_rows
from irsbench.problem.surfaces.curves import Ideal
from irsbench.problem.surfaces.formula import Formula
from irsbench.problem.surfaces.parametrisations import ByPhases, Parametrisation, Pullback
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.tensors import Array, as_tensor, require_finite
from irsbench.support.devices import float64_device
from irsbench.support.errors import InputError, positive_number
from irsbench.support.fingerprint import digest

if TYPE_CHECKING:
    from irsbench.problem.channels import Channels

MOST_PORTS = 4096
ADDED_LOSSES = (0.1, 0.03, 0.01, 0.003, 0.001)  # shares of a wave's amplitude
ACTIVE = 1e-6  # by which a singular value of S may pass 1, as rounding makes it do
SHARPEST = EPSILON**-0.5  # the sharpest resonance at which half of float64's digits are still right


class Scattering(NamedTuple):
    """A passive S, (M, M) complex128 on the CPU, and its largest singular value."""

    S: Tensor
    norm: float


class Multiport(Surface):
    """What `Surface.multiport` makes. Its `loads` are a surface that says what an element can do."""

    family = "multiport"
    in_matlab = "The elements are coupled, and S is in the file."
    loads: Surface = Ideal()

    def __init__(self, S: Array, loads: Surface | None = None) -> None:
        self._scattering = passive(square_matrix("S", S))
        self._digest = digest(self._scattering.S.numpy().tobytes())
        self.loads = _checked_loads(loads or Surface())

    @staticmethod
    def of(S: Array | None, impedances: Array | None, reference: float, loads: Surface) -> Multiport:
        """From S, or else from impedances."""
        if S is not None and impedances is None:
            return Multiport(S, loads)
        if S is not None or impedances is None:
            raise InputError("a multiport takes either S or impedances")
        return Multiport(
            scattering_of(square_matrix("impedances", impedances), positive_number("reference", reference)),
            loads,
        )

    def scattering(self, M: int) -> Tensor:
        """A copy of S, (M, M) complex128 on the CPU."""
        return self._shared_scattering(M).S.clone()

    def _shared_scattering(self, M: int) -> Scattering:
        return self._scattering

    @property
    def largest_load(self) -> float:
        """No load reflects a larger amplitude. It is infinite for a curve that has no `cover`."""
        if self.loads.ideal:
            return 1.0
        if self.states is not None:
            return float(self.states.abs().max())
        if (cover := self.loads.cover(1024)) is None:
            return math.inf
        points, distance = cover
        return float(points.abs().max()) + distance

    def loop_gain(self, M: int) -> float:
        """A bound on ‖ΘS‖, which is what is left of a wave after one round through the loads."""
        return self.largest_load * self._shared_scattering(M).norm

    def resonates(self, M: int) -> bool:
        return self._shared_scattering(M).norm > 1 - 2 * SHARPEST**-0.5 or (
            self.states is not None and self.loop_gain(M) > 1 - SHARPEST**-0.5
        )

    def with_loads(self, loads: Surface) -> Self:
        """The same network, with other elements."""
        other = copy.copy(self)
        object.__setattr__(other, "loads", _checked_loads(loads))
        return other

    def with_parameters(self, **changes: Any) -> Self:
        return super().with_parameters(**changes).with_loads(self.loads)

    def describe(self) -> dict[str, Any]:
        return self._own_code() or {"kind": self.name, "loads": self.loads.describe()} | self._network()

    @classmethod
    def from_description(cls, parameters: Mapping[str, Any]) -> Surface:
        own = {name: value for name, value in parameters.items() if name != "loads"}
        if "S" in own:
            own["S"] = torch.view_as_complex(as_tensor("S", own["S"]).double())
        return cls(**own).with_loads(Surface.described(parameters["loads"]))

    def arrays(self, M: int) -> dict[str, Tensor]:
        return super().arrays(M) | {"S": self.scattering(M)}

    @property
    def label(self) -> str:
        return self._network_label if self.loads.ideal else f"{self._network_label}, {self.loads.label}"

    @property
    def formula(self) -> Formula:
        loads = self.loads.formula
        return Formula("inv(inv(Theta) - S)", note=f"Theta = {loads.matrix}{loads.where}")

    @property
    def linear(self) -> bool:
        return False

    @property
    def counterpart(self) -> Surface:
        """Without the coupling the links would mean something else, so only the loads become ideal."""
        return self.with_loads(Surface())

    @property
    def uncoupled(self) -> Surface:
        return self.loads

    def check_links(self, M: int, separate: bool = True) -> None:
        ports = len(self._shared_scattering(M).S)
        if ports != M:
            raise InputError(f"S has {ports} ports, and the channels have M={M} elements")
        if not separate:
            raise InputError(
                "coupled elements need G and h_r of the downlink; cascaded channels have only their products"
            )

    def effective(self, channels: Channels, coefficients: Tensor) -> Tensor:
        """(Θ⁻¹ − S)⁻¹ = (I − ΘS)⁻¹ Θ, which also holds for a matched load."""
        if not self.resonates(channels.M):
            return self._solved(channels, coefficients)[0]
        home = float64_device(coefficients.device)
        precise = channels.to(home).to(dtype=torch.complex128)
        H, loop, reflected = self._solved(precise, coefficients.to(home).to(torch.complex128))
        return H.where(_is_accurate(precise, H, loop, reflected), math.nan).to(coefficients)

    def _solved(self, channels: Channels, coefficients: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """H, the matrix I − ΘS, and the (n, M, Nt) waves that the loads reflect."""
        links = with_rows(channels.links(), True)
        S = self._shared_scattering(channels.M).S.to(coefficients)
        loop = torch.eye(len(S), dtype=S.dtype, device=S.device) - coefficients[:, :, None] * S
        reflected = torch.linalg.solve_ex(loop, coefficients[:, :, None] * links["G"])[0]
        return links["h_r"].conj() @ reflected + links["h"].conj(), loop, reflected

    def parametrisation(self, channels: Channels) -> Parametrisation:
        return ByLoads(self, channels) if type(self).effective is Multiport.effective else ByPhases(channels)

    def easier(self, M: int) -> list[Surface]:
        """A network with little loss has sharp resonances, which a search finds only by following them."""
        S, norm = self._shared_scattering(M)
        loss = 1 - norm
        return [Multiport(S * (1 - more), self.loads) for more in ADDED_LOSSES if more > 1.5 * loss]

    # What one element can do is a matter for its load.

    @property
    def bits(self) -> int | None:  # type: ignore[override]
        """That of the loads."""
        return self.loads.bits

    @property
    def states(self) -> Tensor | None:
        return self.loads.states

    def with_bits(self, bits: int | None) -> Surface:
        return self.with_loads(self.loads.with_bits(bits))

    def coefficients(self, phases: Tensor) -> Tensor:
        return self.loads.coefficients(phases)

    def snap(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        return self.loads.snap(coefficients)

    def mapped(self, phases: Tensor) -> Tensor:
        return self.loads.mapped(phases)

    def check(self, values: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        return self.loads.check(values)

    def tangents(self, phases: Tensor) -> tuple[Tensor, Tensor]:
        return self.loads.tangents(phases)

    def are_coefficients(self, values: Tensor) -> Tensor:
        return self.loads.are_coefficients(values)

    def variables(self, coefficients: Tensor) -> Tensor:
        return self.loads.variables(coefficients)

    def answer(self, coefficients: Tensor) -> Tensor:
        return self.loads.answer(coefficients)

    def random(self, n: int, M: int, generator: torch.Generator) -> Tensor:
        return self.loads.random(n, M, generator)

    @property
    def _network_label(self) -> str:
        return f"{self.name}({self._digest[:6]})"

    def _network(self) -> dict[str, Any]:
        return self.parameters() or {"S": torch.view_as_real(self._scattering.S).tolist()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Multiport) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[object, ...]:
        return type(self), self.loads, tuple(self.parameters().values()) or self._digest


class ByLoads(ByPhases):
    """The phases of the loads. One factorisation gives both H and its gradient."""

    own_model = True

    def __init__(self, surface: Multiport, channels: Channels) -> None:
        super().__init__(channels)
        links = {name: link.detach() for name, link in with_rows(channels.links(), True).items()}
        self._S = surface.scattering(channels.M).to(links["G"])
        self._G = links["G"][:, None]
        self._h_r = links["h_r"][:, None]
        self._h = links["h"][:, None]

    def channels(self, variables: Tensor) -> tuple[Tensor, Pullback]:
        coefficients, tangents = self._surface.tangents(variables)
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
def _is_accurate(channels: Channels, H: Tensor, loop: Tensor, reflected: Tensor) -> Tensor:
    """(n, K, 1) bool: whether each row of H is more than rounding noise.

    An error E in I − ΘS changes a row by l E x, where x is `reflected` and l = h_rᴴ (I − ΘS)⁻¹.
    """
    links = with_rows(channels.links(), True)
    leaving = torch.linalg.solve_ex(loop.mT, links["h_r"].mH)[0].mT
    sensitivity = leaving.norm(dim=2) * reflected.norm(dim=(1, 2))[:, None]
    uncoupled = links["h_r"].norm(dim=2) * links["G"].norm(dim=(1, 2))[:, None]
    largest = SHARPEST * torch.maximum(H.norm(dim=2), uncoupled)
    accurate: Tensor = sensitivity.isfinite() & (sensitivity <= largest)
    return accurate[:, :, None]


def square_matrix(name: str, given: Array) -> Tensor:
    """A copy in complex128 on the CPU."""
    matrix = as_tensor(name, given).detach().cpu().to(torch.complex128).resolve_conj().clone()
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] <= MOST_PORTS:
        raise InputError(
            f"{name} must be M × M, for up to {MOST_PORTS} ports, not of the shape {tuple(matrix.shape)}"
        )
    require_finite(name, matrix)
    return matrix.contiguous()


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


def _checked_loads(loads: Surface) -> Surface:
    if not (loads.linear and loads.by_phases and loads.diagonal):
        raise InputError(
            f"the loads of a multiport take phases or a list of states, and {loads.label} does not"
        )
    if loads.states is not None and (largest := float(loads.states.abs().max())) > 1 + 1e-3:
        raise InputError(
            f"a load with the amplitude {largest:.3g} is not passive, and the network could oscillate"
        )
    return loads
