"""The results of one call of `certify` so far, and their display while it runs."""

import dataclasses
import math
import time

import torch
from torch import Tensor

from irsbench.errors import CertificateError
from irsbench.exact.certificate import Certificate, History
from irsbench.exact.proofs.proof import Proof
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import best_beams, value
from irsbench.terminal import Progress

DISPLAY_SECONDS = 0.5


class BestSoFar:
    """For each instance: a point, its `value`, and a `bound` that no value passes."""

    def __init__(
        self,
        channels: Channels,
        start: Tensor,
        tol: float,
        history: bool,
        progress: bool,
        proof: Proof | None = None,
    ) -> None:
        self.proof = proof
        self.channels, self.tol, self._maximised = channels, tol, channels.objective.maximised
        self.phases, self.coefficients = channels.surface.snap(start)
        worst, best = (0.0, math.inf) if self._maximised else (math.inf, 0.0)
        self.value, self.bound = (torch.full_like(self.phases[:, 0], limit) for limit in (worst, best))
        self.nodes = torch.zeros_like(self.value, dtype=torch.int64)
        self._rounds: list[tuple[Tensor, ...]] | None = [] if history else None
        self._began = self._shown = time.monotonic()
        self._progress = Progress("certified", len(channels), progress)

    @property
    def update_is_due(self) -> bool:
        """Whether the history or the display wants a `record` from a search that is still running."""
        return self._rounds is not None or time.monotonic() - self._shown > DISPLAY_SECONDS

    def record(self, index: Tensor, coefficients: Tensor, bound: Tensor, nodes: Tensor | None = None) -> None:
        """Take over points and proved bounds. A point's value is computed here, and never taken on trust."""
        self.phases[index], self.coefficients[index] = self.channels.surface.snap(coefficients)
        self.value[index] = value(self.channels[index], self.coefficients[index])
        self.bound[index] = (torch.fmin if self._maximised else torch.fmax)(self.bound[index], bound)
        if nodes is not None:
            self.nodes[index] = nodes
        now = self._certificate()
        if not (now.lower[index] <= now.upper[index]).all():
            raise CertificateError(
                "a feasible point beats a proved bound; please report these channels as a bug"
            )
        self._shown = time.monotonic()
        if self._progress.shown:
            gap = ((now.upper - now.lower) / now.lower).nan_to_num(nan=0.0, posinf=0.0)
            self._progress.update(
                int(now.certified.sum()), f"widest gap {gap.max():.3%}, {self.nodes.sum():,} nodes"
            )

    def open(self) -> Tensor:
        """The positions of the instances that are not certified yet."""
        return (~self._certificate().certified).nonzero()[:, 0]

    def mark(self) -> None:
        """Add the present bounds to the history, if one is kept."""
        if self._rounds is not None:
            now, seconds = self._certificate(), self.value.new_tensor(time.monotonic() - self._began)
            self._rounds.append((seconds, self.nodes.clone(), now.lower.clone(), now.upper.clone()))

    def close(self) -> None:
        """End the display."""
        self._progress.close()

    def certificate(self) -> Certificate:
        """The final bounds, with their history and the best beams."""
        if self.proof:
            self.bound = self.bound * (1 + min(1e-9, self.tol / 200))  # room for the checker's own rounding
        self.mark()
        history = History(*map(torch.stack, zip(*self._rounds, strict=True))) if self._rounds else None
        pieces = torch.arange(len(self.value), device=self.value.device).split(
            1 + 2**20 // self.channels.G[0].numel()
        )
        beams = torch.cat([best_beams(self.channels[index], self.coefficients[index]) for index in pieces])
        return dataclasses.replace(
            self._certificate(), history=history, coefficients=self.coefficients, beams=beams
        )

    def _certificate(self) -> Certificate:
        lower, upper = (self.value, self.bound) if self._maximised else (self.bound, self.value)
        return Certificate(self.phases, lower, upper, self.nodes, self.tol, maximised=self._maximised)
