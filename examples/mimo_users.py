"""Several users with several antennas each, after Pan et al., "Multicell MIMO Communications Relying on
Intelligent Reflecting Surfaces" (2020), in one cell.

The K rows of H are the users' antennas, one user after another.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

import irsbench as ib


@dataclass(frozen=True)
class MimoUsers(ib.Objective):
    """The sum rate. Each user decodes its own streams together, and treats the others' as noise."""

    power_dbm: float = 10.0
    noise_dbm: float = 0.0
    antennas: int = 2
    streams: int = 2

    quantity = "Sum rate, bit/s/Hz"

    def beam_count(self, K: int) -> int:
        return K // self.antennas * self.streams

    def rates(self, H: Tensor, beams: Tensor) -> Tensor:
        """(n, users)"""
        received = (H @ beams / 10 ** (self.noise_dbm / 20)).unflatten(1, (-1, self.antennas))
        users = torch.arange(received.shape[1], device=H.device)
        foreign = received * (users.repeat_interleave(self.streams) != users[:, None, None])
        identity = torch.eye(self.antennas, device=H.device)
        nats: Tensor = (identity + received @ received.mH).slogdet()[1] - (
            identity + foreign @ foreign.mH
        ).slogdet()[1]
        return nats / math.log(2)

    def value(self, H: Tensor, beams: Tensor) -> Tensor:
        return self.rates(H, beams).sum(1)

    def quantities(self, H: Tensor, beams: Tensor) -> dict[str, Tensor]:
        return {"lowest_rate": self.rates(H, beams).amin(1)}


def main(count: int = 5, out: str | None = None) -> ib.Leaderboard:
    """Two users with two antennas each, and one or two streams for each user."""
    return ib.benchmark(
        scenario="rayleigh",
        objective=MimoUsers(power_dbm=0),
        M=16,
        Nt=4,
        K=4,
        sweep={"streams": [1, 2]},
        count=count,
        out=out,
    )


if __name__ == "__main__":
    print(main(out="results/mimo-users"))
