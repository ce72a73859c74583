"""Two objectives of your own. Each is a frozen dataclass with a differentiable `value`.

irsbench run --objective examples/my_objective.py:EnergyEfficiency --scenario rayleigh --M 16 --K 2 --count 20
"""

from dataclasses import dataclass

from torch import Tensor

import irsbench as ib


@dataclass(frozen=True)
class EnergyEfficiency(ib.Objective):
    """The sum rate over all the power that is drawn. The best beams use only a part of `power_dbm`."""

    power_dbm: float = 10.0
    noise_dbm: float = 0.0
    circuit_mw: float = 5.0
    element_mw: float = 0.1
    min_rate: float = 1.0

    quantity = "Energy efficiency, bit/s/Hz/mW"

    def rates(self, H: Tensor, beams: Tensor) -> Tensor:
        """(n, K) in bit/s/Hz."""
        return (1 + ib.sinr(H / 10 ** (self.noise_dbm / 20), beams)).log2()

    def value(self, H: Tensor, beams: Tensor, channels: ib.Channels) -> Tensor:
        drawn = beams.abs().square().sum((1, 2)) + self.circuit_mw + channels.M * self.element_mw
        return self.rates(H, beams).sum(1) / drawn

    def constraints(self, H: Tensor, beams: Tensor) -> dict[str, Tensor]:
        return {"the minimum rate of user": (self.rates(H, beams) - self.min_rate) / max(self.min_rate, 1)}


@dataclass(frozen=True)
class Multicast(ib.Objective):
    """All users receive one stream, along the first beam. The weakest user's power counts."""

    power_dbm: float = 10.0

    quantity = "Least received power, mW"

    def value(self, H: Tensor, beams: Tensor) -> Tensor:
        return (H @ beams[:, :, :1]).abs().square().amin((1, 2))
