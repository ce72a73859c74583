"""Train an unrolled method without labels, and rank it on instances that it has not seen.

python examples/train_unrolled.py [STEPS]
"""

import sys

import torch
from torch import Tensor

import irsbench as ib
from irsbench.circle import normalize

LAYERS = 8


class Unrolled(torch.nn.Module):
    """A few rounds of alternating optimisation, each with a learned momentum and a learned softness."""

    def __init__(self) -> None:
        super().__init__()
        self.momentum = torch.nn.Parameter(torch.zeros(LAYERS, dtype=torch.float64))
        self.log_softness = torch.nn.Parameter(torch.full((LAYERS,), -3.0, dtype=torch.float64))

    def forward(self, channels: ib.Channels) -> Tensor:
        rows = channels.cascaded()
        beam = previous = ib.mrt(channels, torch.zeros_like(channels.h_r.real))
        for momentum, softness in zip(self.momentum, self.log_softness.exp(), strict=True):
            z = normalize((rows @ (beam + momentum * (beam - previous))[:, :, None])[:, :, 0])
            weights = z / (z.abs() ** 2 + softness / channels.M).sqrt()
            previous = beam
            beam = normalize((rows.mH @ weights[:, :, None])[:, :, 0])
        return ib.align(channels, beam)


def train(model: Unrolled, steps: int) -> None:
    """The loss is the rate itself."""
    stream = ib.training_batches("yu2020", M=32, Nt=4, size=128, dtype=torch.complex128)
    optimiser = torch.optim.Adam(model.parameters(), lr=0.05)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        channels = next(stream).truth
        loss = -ib.rate(channels, model(channels)).mean()
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 0.01)
        optimiser.step()
        schedule.step()


def main(steps: int = 600) -> ib.Leaderboard:
    """The same number of plain rounds shows what was learned."""
    model = Unrolled()
    train(model, steps)
    return ib.benchmark({"learned": model, "untrained": f"alternating(iterations={LAYERS})"}, suite="quick")


if __name__ == "__main__":
    print(main(*map(int, sys.argv[1:])))
