"""Statistical CSI: the phase shifts stay fixed over many draws of the fading, while the beam follows each.

A method sees some draws, and is scored on others. On the very draws that it has seen, it would be rewarded
for fitting their noise.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

import irsbench as ib

DRAWS = 30


def site(M: int, Nt: int, rng: np.random.Generator, rician: float = 1.0) -> tuple[object, ...]:
    """G is a fixed line of sight. The user's link fades, with that Rician factor."""

    def plane_wave(size: int) -> np.ndarray:
        return np.asarray(np.exp(1j * np.pi * np.arange(size) * np.sin(rng.uniform(-1, 1))))

    def draws() -> dict[str, np.ndarray]:
        scattered = (rng.normal(size=(DRAWS, M)) + 1j * rng.normal(size=(DRAWS, M))) / np.sqrt(
            2 * (1 + rician)
        )
        return {"h_r": mean + scattered}

    G = np.outer(plane_wave(M), plane_wave(Nt))
    mean = np.sqrt(rician / (1 + rician)) * plane_wave(M)
    return G, mean, np.zeros(Nt), draws(), draws()  # the extras that are scored, and those that are shown


@dataclass(frozen=True)
class ErgodicRate(ib.Objective):
    """The mean over the draws of one user's rate, with maximum-ratio transmission in each."""

    snr_db: float = -15.0

    quantity = "Ergodic rate, bit/s/Hz"
    smooth = True

    def value(self, H: Tensor, beams: Tensor, channels: ib.Channels, coefficients: Tensor) -> Tensor:
        effective = (channels.extras["h_r"].conj() * coefficients[:, None]) @ channels.G
        gains = effective.abs().square().sum(2)
        return torch.log2(1 + 10 ** (self.snr_db / 10) * gains).mean(1)

    def best_beams(self, H: Tensor) -> Tensor:
        """The value has its own beam for each draw, so none is searched for."""
        return torch.zeros_like(H.mT)


def along_the_line_of_sight(G: np.ndarray, h_r: np.ndarray, h: np.ndarray) -> np.ndarray:
    """It needs no draws at all."""
    return np.asarray(np.angle(h_r.ravel() * G[:, 0].conj()))


def main(count: int = 20, out: str | None = None) -> ib.Leaderboard:
    """With no line of sight, no design is better than random phase shifts."""
    return ib.benchmark(
        along_the_line_of_sight,
        scenario=site,
        objective=ErgodicRate(),
        M=16,
        Nt=4,
        K=1,
        sweep={"rician": [0, 0.1, 1]},
        count=count,
        out=out,
    )


if __name__ == "__main__":
    print(main(out="results/two-timescales"))
