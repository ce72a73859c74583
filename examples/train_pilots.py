"""Train a network that maps pilots to phases and beams, with no labels, and rank it on the suite `pilots`.

python examples/train_pilots.py [STEPS] [DIRECTORY]

The LMMSE estimate knows only the mean and the covariance of the channels. This network learns which channels
occur. Each user's pilots attend to a dictionary of reflected channels, which starts as a sample of training
channels. A small network then shares the surface and the power among the users.
"""

import sys
import time
from typing import Any

import torch
from torch import Tensor

import irsbench as ib
from irsbench.circle import normalize, squared

PROBLEM: dict[str, Any] = {"scenario": "jiang2021", "M": 100, "Nt": 8, "K": 3}
LENGTHS = (30, 15, 30, 60, 3, 30, 120)  # of the pilots, in turn
ATOMS = 1024
WIDTH = 64
BATCH = 128


class PilotNetwork(torch.nn.Module):
    """The dictionary meets the pilots through their patterns, so one network serves any number of pilots."""

    def __init__(self, sample: ib.Channels) -> None:
        """`sample` holds true channels. Their strongest direction at the antennas starts the combiner."""
        super().__init__()
        reflected = _amplitude(sample) * sample.cascaded()[:, :, :-1].flatten(0, 1)
        direction = torch.linalg.svd(reflected[:64].flatten(0, 1), full_matrices=False).Vh[0].resolve_conj()
        self.unit = float(squared(reflected).sum(2).mean().sqrt())
        self.atoms = torch.nn.Parameter((reflected @ direction.conj())[:ATOMS] / self.unit)
        self.direction = torch.nn.Parameter(direction.clone())
        self.sharpness = torch.nn.Parameter(torch.zeros(2))
        self.share = torch.nn.Sequential(
            *(torch.nn.Linear(12, WIDTH), torch.nn.SiLU(), torch.nn.Linear(WIDTH, WIDTH), torch.nn.SiLU()),
            torch.nn.Linear(WIDTH, 5),
        )

    def forward(self, channels: ib.Channels) -> tuple[Tensor, Tensor]:
        received, design = _measurements(channels)
        direction = normalize(self.direction)
        direct_part = normalize(design[:, -1])
        reflected, doubt = self._attend(received @ direction.conj(), design[:, :-1], direct_part)
        rest = received - (reflected @ design[:, :-1].T)[..., None] * direction
        direct = torch.einsum("p,nkpt->nkt", direct_part.conj(), rest) / design[:, -1].norm()
        reach = reflected.abs().sum(2)
        along = direct @ direction.conj()
        count = torch.full_like(reach, float(design[:, -1].abs().sum())).log()
        own = torch.stack([reach.log1p(), direct.norm(dim=2), along.abs(), doubt, count], dim=2)
        overlap = squared(normalize(reflected) @ normalize(reflected).mH).sum(2, keepdim=True)
        own = torch.cat([own, overlap], dim=2)
        weight, power, ridge, shrink, trust = self.share(torch.cat([own, own - own.mean(1, True)], 2)).unbind(
            2
        )
        turned = (weight + 3 * own[:, :, 0]).softmax(1) * (along + 1e-6).sgn()
        phases = (turned[:, :, None] * reflected.conj()).sum(1).angle()
        gains = (reflected * (1j * phases).exp()[:, None]).sum(2) * (trust + 2).sigmoid()
        H = direct * (shrink + 2).sigmoid()[:, :, None] + gains[:, :, None] * direction
        beams = normalize(torch.linalg.solve(H @ H.mH + torch.diag_embed(3 * ridge.exp()), H)).mH
        limit = channels.objective.settings(channels.K)["power"]
        return phases, beams * (limit * power.softmax(1)).sqrt()[:, None]

    def _attend(self, combined: Tensor, patterns: Tensor, direct_part: Tensor) -> tuple[Tensor, Tensor]:
        """Each user's reflected channel as a weighted mean of the atoms, and the entropy of the weights."""
        atoms = self.unit * self.atoms

        def without_direct(values: Tensor) -> Tensor:
            return values - (values @ direct_part.conj())[..., None] * direct_part

        seen, expected = without_direct(combined), without_direct(atoms @ patterns.T)
        misfit = squared(seen).sum(2, True) + squared(expected).sum(1) - 2 * (seen @ expected.mH).real
        floor = 0.05 * self.sharpness[1].exp() * squared(expected).mean().detach() + 1e-6
        noise = misfit.detach().amin(2, True).clamp(min=0) / len(patterns) + floor
        scores = (-self.sharpness[0].exp() * misfit / noise).log_softmax(2).clamp(min=-30)
        weights = scores.exp()
        return torch.complex(weights @ atoms.real, weights @ atoms.imag), -(weights * scores).sum(2)


def _amplitude(channels: ib.Channels) -> float:
    """What makes both the power and the noise 1."""
    settings = channels.objective.settings(channels.K)
    return float((settings["power"] / settings["noise"]) ** 0.5)


def _measurements(channels: ib.Channels) -> tuple[Tensor, Tensor]:
    """(n, K, T, Nt) noisy values of design @ B, and the (T, M+1) design. An estimate measures each row."""
    if hasattr(channels, "pilots"):
        design = torch.nn.functional.pad(channels.patterns, (0, 1), value=1.0)
        return _amplitude(channels) * channels.pilots, design
    rows = channels.cascaded()
    return _amplitude(channels) * rows, torch.eye(channels.M + 1, dtype=rows.dtype, device=rows.device)


def train(steps: int, lengths: tuple[int, ...] = LENGTHS) -> PilotNetwork:
    """The network sees only pilots, and the loss is the sum rate on the true channels."""
    torch.manual_seed(0)
    model = PilotNetwork(next(ib.training_batches(**PROBLEM, size=ATOMS // 2, seed=1)).truth)
    streams = [
        ib.training_batches(**PROBLEM, csi=ib.Pilots(length), size=BATCH, seed=2 + number)
        for number, length in enumerate(lengths)
    ]
    optimiser = torch.optim.Adam(model.parameters(), lr=0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, max(1, steps))
    for step in range(steps):
        shown, truth = next(streams[step % len(streams)])
        loss = -ib.value(truth, *model(shown)).mean()
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return model


def main(steps: int = 1000, out: str | None = None, cost: int = 0) -> ib.Leaderboard:
    """The network was trained on pilots alone, and is also run on the suite's noisy estimates."""
    began = time.monotonic()
    model = train(steps)
    note = (
        f"The example network is that of `python examples/train_pilots.py {steps}`. Its training took "
        f"{time.monotonic() - began:.0f} s, on pilots alone."
    )
    board = ib.benchmark({"example network": model}, suite="pilots", out=out, cost=cost or False)
    board.record["notes"] = [note]
    if out:
        board.save(out)
    return board


if __name__ == "__main__":
    print(main(*(kind(text) for kind, text in zip((int, str, int), sys.argv[1:], strict=False))))
