"""The results of one call of `certify` so far, in true gains, and their display while it runs."""

import time

import torch
from torch import Tensor
from tqdm import tqdm

from irsbench.channels import Channels
from irsbench.circle import to_phases
from irsbench.errors import CertificateError
from irsbench.exact.certificate import Certificate, History
from irsbench.exact.problem import Problem, normalised_rows, rounding_allowance
from irsbench.link import gain

QUIET_SECONDS = 2.0
DISPLAY_SECONDS = 0.5


class Ledger:
    """Hands out parts of the batch as `Problem`s, and takes their bounds back."""

    def __init__(self, channels: Channels, phases: Tensor, tol: float, history: bool, progress: bool) -> None:
        self.channels, self.tol, self.phases = channels, tol, phases
        self.lower, self.upper = torch.zeros_like(phases[:, 0]), torch.full_like(phases[:, 0], torch.inf)
        self.nodes = torch.zeros_like(self.lower, dtype=torch.int64)
        self._rounds: list[tuple[Tensor, ...]] | None = [] if history else None
        self._began = self._shown = time.monotonic()
        layout = "certified {n} of {total} [{elapsed}{postfix}]"
        self._bar = tqdm(
            total=len(channels),
            bar_format=layout,
            delay=QUIET_SECONDS,
            disable=not progress,
            leave=False,
            miniters=0,
        )

    def problem(self, index: Tensor) -> Problem:
        """The instances at `index`, with what is known about them."""
        problem = Problem(self.channels[index], self.phases[index], self.tol)
        problem.upper = torch.fmin(problem.upper, self.upper[index].sqrt() / problem.scale)
        return problem

    def record(self, index: Tensor, problem: Problem, nodes: Tensor | None = None) -> None:
        """Take over a problem's incumbents and bounds."""
        self.phases[index] = to_phases(problem.coefficients, problem.bits)
        self.lower[index] = gain(self.channels[index], self.phases[index])
        self.upper[index] = torch.minimum(self.upper[index], (problem.scale * problem.upper) ** 2)
        if nodes is not None:
            self.nodes[index] = nodes
        if not (self.lower[index] <= self.upper[index]).all():
            raise CertificateError(
                "a feasible point exceeds a proved bound; please report these channels as a bug"
            )
        self._shown = time.monotonic()
        if not self._bar.disable:
            gap = ((self.upper - self.lower) / self.lower).nan_to_num(nan=0.0, posinf=0.0)
            self._bar.set_postfix_str(
                f"widest gap {gap.max():.3%}, {self.nodes.sum():,} nodes", refresh=False
            )
            self._bar.update(int(self.certificate().certified.sum()) - self._bar.n)

    def record_trivial(self, index: Tensor) -> None:
        """For instances that there was no time for: the phases they started with, and (Σ‖b_i‖)²."""
        channels = self.channels[index]
        self.lower[index] = gain(channels, self.phases[index])
        allowance = rounding_allowance(channels.M, channels.Nt, channels.bits)
        self.upper[index] = (normalised_rows(channels)[1] * (1 + allowance)) ** 2

    def report(self, index: Tensor, problem: Problem, nodes: Tensor) -> None:
        """`record` during a search, but only as often as the history or the display needs."""
        if self._rounds is not None or time.monotonic() - self._shown > DISPLAY_SECONDS:
            self.record(index, problem, nodes)
            self.mark()

    def mark(self) -> None:
        """Add the present bounds to the history, if one is kept."""
        if self._rounds is not None:
            seconds = self.lower.new_tensor(time.monotonic() - self._began)
            self._rounds.append((seconds, self.nodes.clone(), self.lower.clone(), self.upper.clone()))

    def certificate(self, history: History | None = None) -> Certificate:
        """The present bounds."""
        return Certificate(self.phases, self.lower, self.upper, self.nodes, self.tol, history)

    def close(self) -> Certificate:
        """End the display, and give the final bounds with their history."""
        self._bar.close()
        self.mark()
        return self.certificate(
            History(*map(torch.stack, zip(*self._rounds, strict=True))) if self._rounds else None
        )
