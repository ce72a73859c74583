"""Measuring channels on request. It guards against an honest mistake, and not against cheating."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.counting.tally import uncounted
from irsbench.problem.batch import Change
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.observation import CSI, Observation
from irsbench.problem.probing.ledger import Accounts, Ledger
from irsbench.problem.responses import Responses
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.tensors import Array, as_tensor
from irsbench.support.errors import InputError
from irsbench.support.randomness import Draws

STRETCH = 2**32  # of the stream of noise, which each instance owns
ENTRIES_AT_ONCE = 2**22  # that the physics needs for the settings of one evaluation


class Sounding(NamedTuple):
    """How a batch is measured."""

    budget: int
    variance: float
    powers_only: bool
    key: tuple[int, ...]
    numbers: Sequence[int]
    """Those of the instances, which choose their noise."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Probing(Observation):
    """What `Probes` shows. A probe always meets the `truth`, however the shown channels are posed."""

    truth: Channels
    sounding: Sounding
    ledger: Ledger
    places: list[int]
    """Each instance's row in the ledger."""

    @staticmethod
    def of(truth: Channels, csi: CSI, sounding: Sounding) -> "Probing":
        """Before any probe."""
        ledger = Ledger.blank(len(truth), scored=False)
        return Probing(csi, truth=truth, sounding=sounding, ledger=ledger, places=list(range(len(truth))))

    def changed(self, change: Change) -> Self:
        return dataclasses.replace(self, truth=self.truth._changed(change))

    def selected(self, index: slice | Tensor) -> Self:
        on_cpu = index if isinstance(index, slice) else index.cpu()
        places = torch.tensor(self.places, device="cpu")[on_cpu].tolist()
        return dataclasses.replace(self, truth=self.truth._selected(index), places=places)

    def for_scoring(self, objective: Objective, surface: Surface) -> Self:
        own = super().for_scoring(objective, surface)
        if self.ledger.scored:
            return own
        return dataclasses.replace(own, ledger=Ledger.blank(self.ledger.count, scored=True))

    @uncounted()
    def probe(self, coefficients: Array) -> Tensor:
        given = self._arranged(coefficients)
        count = given.shape[1]
        exact, problems = self.truth.elements.read(given.detach().flatten(0, 1), self.truth.M)
        with self.ledger.opened() as accounts:
            faults = self._faults(accounts, problems, count)
            self._report(accounts, faults)
            numbers = self._spend(accounts, count)
        setting = exact.nan_to_num(1, 1, 1).to(self.truth.dtype)
        if given.requires_grad and not self.ledger.scored:
            moving = self.truth.elements.smooth_setting(given.flatten(0, 1))
            setting = setting + (moving - moving.detach()).to(self.truth.dtype)
        received = self._effective(setting.unflatten(0, given.shape[:2])) + self._noise(numbers, count)
        if any(faults):
            received[torch.tensor(list(map(bool, faults)), device=self.truth.device)] = 0
        return squared(received).sum(3) if self.sounding.powers_only else received

    def probes_left(self) -> int:
        used = self.spending(len(self.places))[0]
        return max(0, self.sounding.budget - max(used))

    def probe_noise(self) -> float:
        return self.sounding.variance

    @uncounted()
    def spending(self, count: int) -> tuple[list[int], list[str]]:
        with self.ledger.opened() as accounts:
            used = [accounts.used[place] for place in self.places]
            faults = [accounts.faults[place] for place in self.places]
        return used, faults

    def _arranged(self, coefficients: Array) -> Tensor:
        """(n, T, ...). One set of (T, M) patterns serves all the instances."""
        given = as_tensor("the patterns", coefficients, self.truth.device)
        given = given.to(torch.complex128 if given.is_complex() else torch.float64)
        if given.ndim == 2:
            given = given.expand(len(self.truth), -1, -1)
        shapes = self.truth.elements.shape(self.truth.M), (self.truth.M,)
        if given.shape[:1] != (len(self.truth),) or given.shape[2:] not in shapes or not given.shape[1]:
            wanted = ", ".join(map(str, shapes[0]))
            raise InputError(
                f"probe takes patterns of the shape ({len(self.truth)}, T, {wanted}), "
                f"not {tuple(given.shape)}"
            )
        return given

    def _faults(self, accounts: Accounts, problems: dict[str, Tensor], count: int) -> list[str]:
        """For each instance, what is wrong with its next `count` probes, or ''."""
        budget = self.sounding.budget
        faults = []
        used = list(accounts.used)
        for place in self.places:
            used[place] += count
            if used[place] > budget:
                faults.append(f"{used[place]} probes exceed the budget of {budget}")
            else:
                faults.append("")
        for reason, found in problems.items():
            for row in found.view(len(self.truth), count).any(1).nonzero()[:, 0].tolist():
                faults[row] = faults[row] or f"the surface cannot take a probe: {reason.partition(';')[0]}"
        return faults

    def _report(self, accounts: Accounts, faults: list[str]) -> None:
        """A fault stands even if the method catches the error."""
        scored = self.ledger.scored
        if scored:
            for place, fault in zip(self.places, faults, strict=True):
                accounts.faults[place] = accounts.faults[place] or fault
        if all(faults) or (any(faults) and not scored):
            raise InputError(next(filter(None, faults)))

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self.truth)

    def _effective(self, settings: Tensor) -> Tensor:
        truth = self.truth
        if truth.physics.linear and truth.elements.diagonal:  # which repeats no links
            return self._responses.effective(settings)
        size = max(1, ENTRIES_AT_ONCE // (len(truth) * truth.M * (truth.M + truth.K * truth.Nt)))
        pieces = [Responses(truth).effective(piece) for piece in settings.split(size, dim=1)]
        return torch.cat(pieces, dim=1)

    def _spend(self, accounts: Accounts, count: int) -> list[int]:
        """The numbers of each instance's next `count` probes, which no other probe of any batch has."""
        numbers: list[int] = []
        for place in self.places:
            first = self.sounding.numbers[place] * STRETCH + accounts.used[place]
            numbers += range(first, first + count)
            accounts.used[place] += count
        return numbers

    def _noise(self, numbers: list[int], count: int) -> Tensor:
        """(n, count, K, Nt). A probe has the same noise in any batch."""
        sounding = self.sounding
        noise = Draws(sounding.key, numbers, torch.device("cpu")).normal(
            "probes", self.truth.K, self.truth.Nt
        )
        noise = math.sqrt(sounding.variance) * torch.unflatten(noise, 0, (-1, count))
        return noise.to(self.truth.dtype).to(self.truth.device)
