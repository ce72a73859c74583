"""Two surfaces in series, as in Han et al., "Cooperative Double-IRS Aided Communication" (2020).

The first half of the elements is one surface, and the second half the other. A wave reaches the user over
either of them, or over both in turn.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

import irsbench as ib


@dataclass(frozen=True)
class TwoInSeries(ib.Curve):
    """A line of sight joins the two. Each element of the second gets this share of the first's waves."""

    amplitude_between: float = 0.2

    def effective(self, channels: ib.Channels, coefficients: Tensor) -> Tensor:
        half = channels.M // 2
        first = coefficients[:, :half, None] * channels.G[:, :half]
        passed_on = self.amplitude_between * first.sum(1, keepdim=True)
        second = coefficients[:, half:, None] * (channels.G[:, half:] + passed_on)
        to_users = channels.h_r.conj().reshape(len(channels), -1, channels.M)
        direct = channels.h.conj().reshape(len(channels), -1, channels.Nt)
        return to_users @ torch.cat([first, second], dim=1) + direct


def main(count: int = 10, out: str | None = None) -> ib.Leaderboard:
    """What it costs to ignore the double reflection."""
    return ib.benchmark(scenario="rayleigh", surface=TwoInSeries(), M=[16, 32], Nt=2, count=count, out=out)


if __name__ == "__main__":
    print(main(out="results/two-surfaces"))
