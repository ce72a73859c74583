"""Sensing and communication: the sum rate, while a radar target is seen with a given SNR.

The target lies in the surface's line of sight, and its channel is one of the scenario's `extras`.
"""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

import irsbench as ib


def site(M: int, Nt: int, K: int, rng: np.random.Generator) -> tuple[object, ...]:
    """Rayleigh links of unit variance, and the surface's steering vector towards a target."""

    def gaussian(*shape: int) -> np.ndarray:
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5

    target = np.exp(1j * np.pi * np.arange(M) * np.sin(rng.uniform(-1, 1)))
    return gaussian(M, Nt), gaussian(K, M), gaussian(K, Nt), {"target": target}


@dataclass(frozen=True)
class Sensing(ib.SumRate):
    """It adds only a constraint to the sum rate, so it keeps the sum rate's proved bound."""

    radar_db: float = 0.0
    echo_loss_db: float = 40.0

    def radar_snr_db(self, beams: Tensor, channels: ib.Channels, coefficients: Tensor) -> Tensor:
        """The echo returns by the same path, and is received with a matched filter."""
        path = (channels.extras["target"].conj() * coefficients)[:, None] @ channels.G
        echo = path.abs().square().sum((1, 2)) * (path @ beams).abs().square().sum((1, 2))
        return 10 * echo.log10() - self.echo_loss_db - self.noise_dbm

    def constraints(
        self, H: Tensor, beams: Tensor, channels: ib.Channels, coefficients: Tensor
    ) -> dict[str, Tensor]:
        return {"the radar SNR": (self.radar_snr_db(beams, channels, coefficients) - self.radar_db) / 10}

    def quantities(
        self, H: Tensor, beams: Tensor, channels: ib.Channels, coefficients: Tensor
    ) -> dict[str, Tensor]:
        return {"radar_snr_db": self.radar_snr_db(beams, channels, coefficients)}


def main(count: int = 5, out: str | None = None) -> ib.Leaderboard:
    """What the users pay for a better radar."""
    return ib.benchmark(
        scenario=site,
        objective=Sensing(power_dbm=0),
        M=16,
        Nt=4,
        K=2,
        sweep={"radar_db": [-10, -5, 0, 5]},
        count=count,
        time_limit=0.3,
        out=out,
    )


if __name__ == "__main__":
    print(main(out="results/sensing"))
