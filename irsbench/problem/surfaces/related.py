"""The other surfaces that one surface stands in a relation to."""

from irsbench.problem.elements.blocks import Blocks
from irsbench.problem.elements.diagonal import Phased
from irsbench.problem.physics.network import Network
from irsbench.problem.surfaces.multiport import Multiport
from irsbench.problem.surfaces.star import Star
from irsbench.problem.surfaces.surface import Surface, parts_of
from irsbench.support.errors import InputError

ADDED_LOSSES = (0.1, 0.03, 0.01, 0.003, 0.001)  # shares of a wave's amplitude


def counterpart(surface: Surface) -> Surface:
    """The surface that a report compares it with."""
    if isinstance(surface, Star):
        return Star("halves", surface.behind)
    if isinstance(surface, Multiport):  # without the coupling, its links would mean something else
        return surface.with_loads(Surface())
    return Surface()


def unwired(surface: Surface) -> Surface:
    """The surface whose settings are allowed on this one, and leave any wiring between elements unused."""
    return Surface() if isinstance(parts_of(surface).elements, Blocks) else surface


def uncoupled(surface: Surface) -> Surface:
    """What its elements can do under the usual H."""
    if isinstance(surface, Multiport):
        return surface.loads
    if parts_of(surface).physics.linear:
        return surface
    return Surface(surface.states)


def phased(surface: Surface) -> Phased:
    """Its elements, for a search that moves each by one phase."""
    elements = parts_of(surface).elements
    if not isinstance(elements, Phased):
        raise InputError(f"no single phase moves an element of {surface.label}; wrap the method in `rounded`")
    return elements


def easier(surface: Surface, M: int) -> list[Surface]:
    """Surfaces with the same variables and smoother optima, which a search passes through on its way.

    A network with little loss has sharp resonances, which a search finds only by following them.
    """
    physics = parts_of(surface).physics
    if not isinstance(physics, Network):
        return []
    # An added loss that is no larger than the network's own would change too little to help.
    losses = [added for added in ADDED_LOSSES if added > 1.5 * physics.loss(M)]
    return [Multiport(physics.scattering(M) * (1 - added), uncoupled(surface)) for added in losses]


def with_loads(surface: Surface, loads: Surface) -> Surface:
    """A multiport surface with those elements."""
    if not isinstance(surface, Multiport):
        raise InputError(f"loads belong to a surface with mutual coupling, and {surface.label} has none")
    return surface.with_loads(loads)
