"""Train a small network for the sum rate through `ib.value`, with no labels, and rank it.

python examples/train_sum_rate.py [STEPS]
"""

import sys

import torch
from torch import Tensor

import irsbench as ib
from irsbench.circle import normalize, squared

LAYERS = 5
WIDTH = 32


class Steering(torch.nn.Module):
    """Each layer gives every user a weight, and aligns the elements with the weighted users' matched beams.

    One small network makes the weights from a few features of each user, so it serves any M, Nt and K.
    """

    def __init__(self) -> None:
        super().__init__()
        self.layers = torch.nn.ModuleList(
            torch.nn.Sequential(torch.nn.Linear(8, WIDTH), torch.nn.Tanh(), torch.nn.Linear(WIDTH, 2))
            for _ in range(LAYERS)
        )

    def forward(self, channels: ib.Channels) -> Tensor:
        settings = channels.objective.settings(channels.K)
        rows = channels.cascaded() * (settings["power"] / settings["noise"]) ** 0.5
        weights = rows.real.new_tensor(settings["weights"] * channels.K).expand(len(rows), -1)
        H = rows[:, :, -1]
        reflected = rows[:, :, :-1]
        reach = squared(reflected).sum(3).sqrt().sum(2)
        for layer in self.layers:
            overlaps = normalize(H) @ normalize(H).mH
            own = torch.stack(
                [squared(H).sum(2).log1p(), reach.log1p(), weights, squared(overlaps).mean(2)], 2
            )
            outputs = layer(torch.cat([own, 4 * (own - own.mean(1, keepdim=True))], dim=2))
            beams = normalize(H) - outputs[:, :, 1:] * (
                overlaps @ normalize(H) - normalize(H)
            )  # steer off the others
            pull = torch.einsum("nk,nkmt,nkt->nm", outputs[:, :, 0].softmax(1) + 0j, reflected.conj(), beams)
            H = torch.einsum("nm,nkmt->nkt", torch.sgn(pull), reflected) + rows[:, :, -1]
        return pull.angle()


def train(model: Steering, steps: int) -> None:
    """The loss is the rate itself, with the best beams. Two sizes of the surface take turns."""
    streams = [ib.training_batches("guo2020", M, Nt=4, size=64) for M in (32, 100)]
    optimiser = torch.optim.Adam(model.parameters(), lr=0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for step in range(steps):
        channels = next(streams[step % 2]).truth
        loss = -ib.value(channels, model(channels)).log().mean()
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 0.1)
        optimiser.step()
        schedule.step()


def main(steps: int = 1000, baselines: bool = True) -> ib.Leaderboard:
    """The same network before training shows what was learned."""
    torch.manual_seed(0)
    model = Steering()
    train(model, steps)
    return ib.benchmark({"learned": model, "untrained": Steering()}, suite="users-quick", baselines=baselines)


if __name__ == "__main__":
    print(main(int(sys.argv[1])) if sys.argv[1:] else main())
