"""A multiport surface at some settings, in a form in which a change of one load is a rank-one update."""

import torch
from torch import Tensor

from irsbench.problem.channels import Channels
from irsbench.problem.links import with_rows
from irsbench.problem.physics.network import Network
from irsbench.support.errors import InputError


def network_physics(channels: Channels) -> Network:
    """That of a multiport surface."""
    if not isinstance(channels.physics, Network):
        raise InputError(f"a circuit needs a multiport surface, and not {channels.surface.label}")
    return channels.physics


def network_of(channels: Channels) -> Tensor:
    """(n, M+K, M+Nt) the blocks [[S, G], [h_rᴴ, hᴴ]], which scatter the waves while every load is matched."""
    links = with_rows(channels.to(dtype=torch.complex128).links(), True)
    S = network_physics(channels).scattering(channels.M).to(channels.device).expand(len(channels), -1, -1)
    upper = torch.cat([S, links["G"]], dim=2)
    lower = torch.cat([links["h_r"], links["h"]], dim=2).conj()
    return torch.cat([upper, lower], dim=1).detach()


def loaded(network: Tensor, coefficients: Tensor) -> Tensor:
    """The same blocks, once the (N, M) loads reflect so much more. The last block is then H."""
    M = coefficients.shape[1]
    fed_back = coefficients[:, :, None] * network[:, :M]
    loop = torch.eye(M, dtype=network.dtype, device=network.device) - fed_back[:, :, :M]
    return network.baddbmm(network[:, :, :M], torch.linalg.solve_ex(loop, fed_back)[0])


class Circuit:
    """S settings of each of n instances of a multiport surface, as N = n·S networks.

    If load m changes by δ, H changes by δ / (1 − δ · `echoes[m]`) times `leaving[m]` ⊗ `arriving[m]`.

    Example:
        >>> channels = ib.Channels([[1.0]], [1.0], surface=ib.Surface.multiport([[0.5]]))
        >>> circuit = Circuit(channels, torch.ones(1, 1, 1, dtype=torch.complex128))
        >>> circuit.H.real.item(), round(circuit.trials(torch.tensor([[[-1.0]]])).real.item(), 4)
        (2.0, -0.6667)
    """

    def __init__(self, channels: Channels, coefficients: Tensor) -> None:
        """The coefficients are (n, S, M)."""
        self.coefficients = coefficients.flatten(0, 1).to(torch.complex128).clone()
        self._M = channels.M
        self._blocks = loaded(
            network_of(channels).repeat_interleave(coefficients.shape[1], 0), self.coefficients
        )
        self._every = torch.arange(len(self._blocks), device=channels.device)

    @property
    def H(self) -> Tensor:
        """(N, K, Nt) the effective channels."""
        return self._blocks[:, self._M :, self._M :]

    @property
    def transfers(self) -> Tensor:
        """(N, M, M) what comes back to each port, of a wave that is added at another."""
        return self._blocks[:, : self._M, : self._M]

    @property
    def echoes(self) -> Tensor:
        """(N, M) what comes back to the same port."""
        return self.transfers.diagonal(dim1=1, dim2=2)

    @property
    def arriving(self) -> Tensor:
        """(N, M, Nt) from each antenna to each load."""
        return self._blocks[:, : self._M, self._M :]

    @property
    def leaving(self) -> Tensor:
        """(N, M, K) from each load to each user."""
        return self._blocks[:, self._M :, : self._M].mT

    def trials(self, values: Tensor) -> Tensor:
        """(N, M, Q, K, Nt) the H after each single change, to one of (N, M, Q) coefficients."""
        changes = values - self.coefficients[:, :, None]
        factors = changes / (1 - changes * self.echoes[:, :, None])
        paths = self.leaving[:, :, :, None] * self.arriving[:, :, None]
        return self.H[:, None, None] + factors[..., None, None] * paths[:, :, None]

    def change(self, elements: Tensor, values: Tensor) -> None:
        """Set one load of each network, given as (N,) positions and (N,) coefficients."""
        column = self._blocks[self._every, :, elements]
        row = self._blocks[self._every, elements]
        change = values - self.coefficients[self._every, elements]
        factor = change / (1 - change * row[self._every, elements])
        self._blocks.addcmul_((factor[:, None] * column)[:, :, None], row[:, None])
        self.coefficients[self._every, elements] = values
