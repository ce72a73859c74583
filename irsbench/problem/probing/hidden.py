"""Channels that can only be probed. They guard against an honest mistake, and not against cheating."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import torch
from torch import Tensor

from irsbench.circle import squared
from irsbench.problem.channels import Channels, Unavailable
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.links import NamedLinks
from irsbench.problem.objectives.base import Objective
from irsbench.problem.probing.ledger import Accounts, Ledger
from irsbench.problem.responses import Responses
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.tensors import Array, as_tensor
from irsbench.support.errors import InputError
from irsbench.support.randomness import Draws

STRETCH = 2**32  # of the stream of noise, which each instance owns
ENTRIES_AT_ONCE = 2**22  # of the matrices of a surface whose H is not linear


class Sounding(NamedTuple):
    """How a batch is measured."""

    budget: int
    variance: float
    powers_only: bool
    key: tuple[int, ...]
    numbers: Sequence[int]
    """Those of the instances, which choose their noise."""


class HiddenChannels(Channels):
    """What `Probes` shows. It has the sizes, the problem and the extras, and no link."""

    def __init__(self, truth: Channels, csi: Knowledge, sounding: Sounding) -> None:
        self._pose(truth.objective, truth.surface, None)
        self.csi = csi
        self._extras = truth.extras
        self._each = {}
        self._shared = {}
        self._truth = truth
        self._responses = Responses(truth)
        self._sounding = sounding
        self._places = list(range(len(truth)))
        self._ledger = Ledger.blank(len(truth), scored=False)

    def probe(self, coefficients: Array) -> Tensor:
        given = self._arranged(coefficients)
        count = given.shape[1]
        exact, problems = self._truth.surface.read(given.detach().flatten(0, 1), self.M)
        with self._ledger.opened() as accounts:
            faults = self._faults(accounts, problems, count)
            self._report(accounts, faults)
            numbers = self._spend(accounts, count)
        setting = exact.nan_to_num(1, 1, 1).to(self.dtype)
        if given.requires_grad and not self._ledger.scored:
            moving = self._setting(given.flatten(0, 1))
            setting = setting + (moving - moving.detach()).to(self.dtype)
        received = self._effective(setting.unflatten(0, given.shape[:2])) + self._noise(numbers, count)
        if any(faults):
            received[torch.tensor(list(map(bool, faults)), device=self.device)] = 0
        return squared(received).sum(3) if self._sounding.powers_only else received

    @property
    def probes_left(self) -> int:
        return max(0, self._sounding.budget - max(self.spending()[0]))

    @property
    def probe_noise(self) -> float:
        return self._sounding.variance

    def for_scoring(self) -> Channels:
        other = self._with_own_problem()
        other._extras = {name: extra.detach().clone() for name, extra in self._extras.items()}
        if not self._ledger.scored:
            other._ledger = Ledger.blank(self._ledger.count, scored=True)
        return other

    def spending(self) -> tuple[list[int], list[str]]:
        with self._ledger.opened() as accounts:
            used = [accounts.used[place] for place in self._places]
            faults = [accounts.faults[place] for place in self._places]
        return used, faults

    def posed(self, objective: Objective | None = None, surface: Surface | None = None) -> Channels:
        """A probe still meets the true surface."""
        other = copy.copy(self)
        other._pose(objective or self.objective, surface or self.surface, None)
        return other

    def __getitem__(self, index: Any) -> Channels:
        selected = super().__getitem__(index)
        assert isinstance(selected, HiddenChannels)
        chosen = index if isinstance(index, slice) else torch.as_tensor(index).cpu().reshape(-1)
        selected._places = torch.tensor(self._places, device="cpu")[chosen].tolist()
        return selected

    @property
    def _links(self) -> NoReturn:  # type: ignore[override]
        raise Unavailable("under probes a method sees no channels; measure with channels.probe(coefficients)")

    @property
    def _sized(self) -> NamedLinks:
        return self._truth._sized

    def _map(self, change: Callable[[Tensor], Tensor], shared: bool = True) -> Channels:
        other = copy.copy(self)
        other._truth = self._truth._map(change, shared)
        other._responses = Responses(other._truth)
        other._extras = {name: change(extra) for name, extra in self._extras.items()}
        return other

    def _arranged(self, coefficients: Array) -> Tensor:
        """(n, T, ...). One set of (T, M) patterns serves all the instances."""
        given = as_tensor("the patterns", coefficients, self.device)
        given = given.to(torch.complex128 if given.is_complex() else torch.float64)
        if given.ndim == 2:
            given = given.expand(len(self), -1, -1)
        shapes = self._truth.surface.shape(self.M), (self.M,)
        if given.shape[:1] != (len(self),) or given.shape[2:] not in shapes or not given.shape[1]:
            wanted = ", ".join(map(str, shapes[0]))
            raise InputError(
                f"probe takes patterns of the shape ({len(self)}, T, {wanted}), not {tuple(given.shape)}"
            )
        return given

    def _faults(self, accounts: Accounts, problems: dict[str, Tensor], count: int) -> list[str]:
        """For each instance, what is wrong with its next `count` probes, or ''."""
        budget = self._sounding.budget
        faults = []
        used = list(accounts.used)
        for place in self._places:
            used[place] += count
            faults.append(
                f"{used[place]} probes exceed the budget of {budget}" if used[place] > budget else ""
            )
        for reason, found in problems.items():
            for row in found.view(len(self), count).any(1).nonzero()[:, 0].tolist():
                faults[row] = faults[row] or f"the surface cannot take a probe: {reason.partition(';')[0]}"
        return faults

    def _report(self, accounts: Accounts, faults: list[str]) -> None:
        """A fault stands even if the method catches the error."""
        scored = self._ledger.scored
        if scored:
            for place, fault in zip(self._places, faults, strict=True):
                accounts.faults[place] = accounts.faults[place] or fault
        if all(faults) or (any(faults) and not scored):
            raise InputError(next(filter(None, faults)))

    def _setting(self, given: Tensor) -> Tensor:
        """The differentiable coefficients of patterns that are allowed."""
        surface = self._truth.surface
        if given.is_complex() or given.ndim > 2 or not surface.diagonal:
            return surface.setting(given)
        are_coefficients = surface.are_coefficients(given.detach()).all(1, keepdim=True)
        from_radians = surface.tangents(given)[0] if surface.by_phases else surface.mapped(given)
        return torch.where(are_coefficients, given + 0j, from_radians)

    def _effective(self, settings: Tensor) -> Tensor:
        surface = self._truth.surface
        if surface.linear and surface.diagonal:
            return self._responses.effective(settings)
        size = max(1, ENTRIES_AT_ONCE // (len(self) * self.M * (self.M + self.K * self.Nt)))
        pieces = [Responses(self._truth).effective(piece) for piece in settings.split(size, dim=1)]
        return torch.cat(pieces, dim=1)

    def _spend(self, accounts: Accounts, count: int) -> list[int]:
        """The numbers of each instance's next `count` probes, which no other probe of any batch has."""
        numbers: list[int] = []
        for place in self._places:
            first = self._sounding.numbers[place] * STRETCH + accounts.used[place]
            numbers += range(first, first + count)
            accounts.used[place] += count
        return numbers

    def _noise(self, numbers: list[int], count: int) -> Tensor:
        """(n, count, K, Nt). A probe has the same noise in any batch."""
        sounding = self._sounding
        noise = Draws(sounding.key, numbers, torch.device("cpu")).normal("probes", self.K, self.Nt)
        noise = math.sqrt(sounding.variance) * torch.unflatten(noise, 0, (-1, count))
        return noise.to(self.dtype).to(self.device)
