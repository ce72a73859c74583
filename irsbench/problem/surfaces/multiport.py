"""A surface whose elements are coupled to each other: the ports of a network, each with a tunable load."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor

from irsbench.problem.elements.diagonal import Phased
from irsbench.problem.part import built_in
from irsbench.problem.physics.base import Physics
from irsbench.problem.physics.cascade import Cascade
from irsbench.problem.physics.network import Network, Scattering, passive, scattering_of
from irsbench.problem.surfaces.curves import Ideal
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.problem.tensors import Array, as_tensor, require_finite
from irsbench.support.errors import InputError, positive_number
from irsbench.support.fingerprint import digest

MOST_PORTS = 4096
USUAL_REFERENCE = 50.0  # Ω
LARGEST_LOAD = 1 + 1e-3  # which leaves room for the rounding of a measured table


@built_in
class Multiport(Surface):
    """What `Surface.multiport` makes. Its `loads` are a surface that says what an element can do."""

    loads: Surface = Ideal()
    reference = USUAL_REFERENCE
    """In Ω. S and the loads' coefficients refer to it. Only reading impedances and reactances needs it."""
    from_impedances = False
    """Whether a file gave it as impedances, and so may give its links as impedances too."""

    def __init__(self, S: Array, loads: Surface | None = None, reference: float = USUAL_REFERENCE) -> None:
        self.reference = positive_number("reference", reference)
        self._scattering = passive(square_matrix("S", S))
        self._digest = digest(self._scattering.S.numpy().tobytes())
        self.loads = loads or Surface()
        checked_loads(self.loads)

    @staticmethod
    def _of(S: Array | None, impedances: Array | None, reference: float, loads: Surface) -> Multiport:
        """From S, or else from impedances."""
        if S is not None and impedances is None:
            return Multiport(S, loads, reference)
        if S is not None or impedances is None:
            raise InputError("a multiport takes either S or impedances")
        Z = square_matrix("impedances", impedances)
        return Multiport(scattering_of(Z, positive_number("reference", reference)), loads, reference)

    def scattering(self, M: int) -> Tensor:
        """A copy of S, (M, M) complex128 on the CPU."""
        return self._network(M).S.clone()

    def with_loads(self, loads: Surface) -> Self:
        """The same network, with other elements."""
        checked_loads(loads)
        other = copy.copy(self)
        object.__setattr__(other, "loads", loads)
        return other

    def with_parameters(self, **changes: Any) -> Self:
        return super().with_parameters(**changes).with_loads(self.loads)

    @property
    def bits(self) -> int | None:  # type: ignore[override]
        """That of the loads."""
        return self.loads.bits

    def with_bits(self, bits: int | None) -> Surface:
        return self.with_loads(self.loads.with_bits(bits))

    @property
    def label(self) -> str:
        if isinstance(self.loads, Ideal):
            return self._network_label
        return f"{self._network_label}, {self.loads.label}"

    @property
    def _network_label(self) -> str:
        return f"{self.name}({self._digest[:6]})"

    def _network(self, M: int) -> Scattering:
        return self._scattering

    def _physics(self) -> Physics:
        return Network(checked_loads(self.loads), self._network)

    def _description(self) -> dict[str, Any]:
        network = self.parameters() or {"S": torch.view_as_real(self._scattering.S).tolist()}
        return {"kind": self.name, "loads": self.loads.describe()} | network

    @classmethod
    def _from_description(cls, parameters: Mapping[str, Any]) -> Surface:
        own = {name: value for name, value in parameters.items() if name != "loads"}
        if "S" in own:
            own["S"] = torch.view_as_complex(as_tensor("S", own["S"]).double())
        return cls(**own).with_loads(Surface.described(parameters["loads"]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Multiport) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[object, ...]:
        return type(self), self.loads, tuple(self.parameters().values()) or self._digest


def square_matrix(name: str, given: Array) -> Tensor:
    """A copy in complex128 on the CPU."""
    matrix = as_tensor(name, given).detach().cpu().to(torch.complex128).resolve_conj().clone()
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] <= MOST_PORTS:
        raise InputError(
            f"{name} must be M × M, for up to {MOST_PORTS} ports, not of the shape {tuple(matrix.shape)}"
        )
    require_finite(name, matrix)
    return matrix.contiguous()


def checked_loads(loads: Surface) -> Phased:
    elements, physics = parts_of(loads)
    if not (isinstance(elements, Phased) and isinstance(physics, Cascade)):
        raise InputError(
            f"the loads of a multiport take phases or a list of states, and {loads.label} does not"
        )
    if elements.states is not None and (largest := float(elements.states.abs().max())) > LARGEST_LOAD:
        raise InputError(
            f"a load with the amplitude {largest:.3g} is not passive, and the network could oscillate"
        )
    return elements
