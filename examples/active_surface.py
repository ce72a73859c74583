"""An active surface, after Zhang et al., "Active RIS vs. Passive RIS: Which Will Prevail in 6G?" (2023).

Its elements amplify, but they add noise, and the surface has a power budget of its own.
"""

from dataclasses import dataclass

from torch import Tensor

import irsbench as ib


@dataclass(frozen=True)
class Active(ib.Surface):
    """Any coefficient up to an amplitude."""

    largest: float = 4.0

    def project(self, numbers: Tensor) -> Tensor:
        return numbers / (numbers.abs() / self.largest).clamp(min=1)


@dataclass(frozen=True)
class ActiveSumRate(ib.Objective):
    """The sum rate, with the noise that the elements send on."""

    power_dbm: float = 0.0
    noise_dbm: float = 0.0
    element_noise_dbm: float = -10.0
    budget_dbm: float = 15.0

    quantity = "Sum rate, bit/s/Hz"

    def value(self, H: Tensor, beams: Tensor, channels: ib.Channels, coefficients: Tensor) -> Tensor:
        amplified = (channels.h_r * coefficients[:, None]).abs().square().sum(2, keepdim=True)
        noise = 10 ** (self.noise_dbm / 10) + 10 ** (self.element_noise_dbm / 10) * amplified
        return (1 + ib.sinr(H / noise.sqrt(), beams)).log2().sum(1)

    def surface_mw(self, beams: Tensor, channels: ib.Channels, coefficients: Tensor) -> Tensor:
        """The power that leaves the surface."""
        arriving = (channels.G @ beams).abs().square().sum(2) + 10 ** (self.element_noise_dbm / 10)
        return (coefficients.abs().square() * arriving).sum(1)

    def constraints(
        self, H: Tensor, beams: Tensor, channels: ib.Channels, coefficients: Tensor
    ) -> dict[str, Tensor]:
        used = self.surface_mw(beams, channels, coefficients) / 10 ** (self.budget_dbm / 10)
        return {"the surface's budget": 1 - used}

    def quantities(
        self, H: Tensor, beams: Tensor, channels: ib.Channels, coefficients: Tensor
    ) -> dict[str, Tensor]:
        return {"surface_mw": self.surface_mw(beams, channels, coefficients)}


def main(count: int = 5, out: str | None = None) -> ib.Leaderboard:
    """The sum rate against the surface's budget."""
    return ib.benchmark(
        scenario="rayleigh",
        objective=ActiveSumRate(),
        surface=Active(),
        M=16,
        Nt=4,
        K=2,
        sweep={"budget_dbm": [10, 15, 20]},
        count=count,
        out=out,
    )


if __name__ == "__main__":
    print(main(out="results/active"))
