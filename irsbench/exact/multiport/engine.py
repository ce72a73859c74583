"""The engine for one user's gain on a multiport surface.

A cell fixes the states of some loads. At Nt=1 it also confines the phase of H to a sector, in which the
amplitude is at most the bound along its middle over the cosine of its half-width. That is far tighter than
the bound on the gain, which mixes the phases. A cell with few free loads is enumerated.
"""

import math
import time
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import phasor, squared
from irsbench.exact.multiport.barrier import Aim, Tuned, moments, tune
from irsbench.exact.multiport.bound import Forms, loading_allowance, multiport_bound
from irsbench.exact.multiport.enumeration import best_of_all
from irsbench.exact.search.engine import Evaluation
from irsbench.local.circuit import loaded, network_of, network_physics
from irsbench.problem.channels import Channels
from irsbench.support.devices import batch_factor

FREE = -1
SECTOR = -1
NOTHING = -2
ENUMERATED = 2**16  # settings in one cell
WITHOUT_SECTORS = 2**25  # settings in all, since each sector would enumerate them again
SECTORS = 16
NARROWEST = 1e-5
SECTOR_BLAME = 0.25  # the share of a cell's gap that its sector's width may cause
SLACK = 0.08  # the share of its distance to the target that a cell which can be split may give away
REHEATING = 4.0


class Cell(NamedTuple):
    """The parts of N cells. A half-width of π is no sector. The multipliers are a warm start."""

    numbers: Tensor
    """(N, M) each load's state, or `FREE`."""
    middle: Tensor
    half_width: Tensor
    mu: Tensor
    w: Tensor

    def packed(self) -> Tensor:
        """As rows of real numbers."""
        single = torch.stack([self.middle, self.half_width, self.mu], dim=1)
        return torch.cat([single, self.numbers, self.w.real, self.w.imag], dim=1)

    @staticmethod
    def unpacked(cells: Tensor) -> "Cell":
        """The inverse of `packed`."""
        numbers, real, imag = cells[:, 3:].chunk(3, dim=1)
        return Cell(numbers.long(), cells[:, 0], cells[:, 1], cells[:, 2], torch.complex(real, imag))


class MultiportEngine:
    """Its notes are the load to branch on, or else `SECTOR` or `NOTHING`; a point; and the warm cell."""

    def __init__(self, channels: Channels, tol: float) -> None:
        self._M = M = channels.M
        physics = network_physics(channels)
        self._elements = physics.elements
        self._tol = tol
        states = physics.elements.states
        self._states = None if states is None else states.to(channels.device)
        self._real = states is None or len(states) > 2
        self._pair: tuple[complex, complex] = (
            (1, -1) if states is None or self._real else tuple(states.tolist())
        )
        self._network, self._unit = _normalised(network_of(channels))
        self._loop_gain = physics.loop_gain(M) + 1e-12
        bits_each = math.inf if states is None else math.log2(len(states))
        self._enumerated = int(math.log2(ENUMERATED) / bits_each)
        self._sectors = channels.Nt == 1 and bits_each * M > math.log2(WITHOUT_SECTORS)
        barrier_entries = 40 * (M + channels.Nt) ** 2
        enumeration_entries = 0 if states is None else 8 * ENUMERATED * channels.Nt
        self.cell_bytes = 16 * (barrier_entries + enumeration_entries)
        self.batch = max(1, min(32, 4_000_000 // M**3)) * batch_factor(channels.device)

    def roots(self) -> tuple[Tensor, Tensor]:
        count = len(self._network)
        zeros = torch.zeros_like(self._unit)
        numbers = torch.full((count, self._M), FREE, device=zeros.device)
        w = self._network.new_full((count, self._M), self._safe_multiplier())
        whole = Cell(numbers, middle=zeros, half_width=zeros + math.pi, mu=zeros, w=w)
        return torch.arange(count, device=zeros.device), whole.packed()

    def bound(self, instance: Tensor, cells: Tensor, target: Tensor, seconds: float) -> Evaluation:
        cell = Cell.unpacked(cells)
        free = cell.numbers == FREE
        fixed = torch.zeros_like(cell.w) if self._states is None else self._states[cell.numbers] * ~free
        network = self._reduced(self._network[instance], fixed, free)
        unit = self._unit[instance]
        amplitude = torch.full_like(unit, math.inf)
        choice = torch.full_like(instance, NOTHING)
        suggested = torch.ones_like(fixed)
        warm = cells.clone()

        small = free.sum(1) <= self._enumerated
        for row in small.nonzero()[:, 0].tolist():
            assert self._states is not None
            amplitude[row], suggested[row] = best_of_all(network[row], free[row], self._states)
        if len(large := (~small).nonzero()[:, 0]):
            goal = (target.sqrt() / unit)[large]
            found = self._relaxed(
                network[large], Cell.unpacked(cells[large]), goal, time.monotonic() + seconds
            )
            amplitude[large], choice[large], suggested[large], warm[large] = found

        # Fixing loads has rounding errors of its own.
        allowance = loading_allowance(self._M, self._loop_gain)
        amplitude = torch.where(small | ~free.all(1), amplitude + allowance, amplitude)
        point = self._elements.snap(suggested.nan_to_num(1, 1, 1))[1].where(free, fixed)
        reached = squared(loaded(self._network[instance], point)[:, -1, self._M :]).sum(1)
        notes = torch.cat([choice[:, None], point.real, point.imag, warm], dim=1)
        return Evaluation((unit * amplitude).square(), unit.square() * reached, notes, choice == NOTHING)

    def point(self, instance: Tensor, cells: Tensor, notes: Tensor) -> Tensor:
        return torch.complex(*notes[:, 1 : 1 + 2 * self._M].chunk(2, dim=1))

    def split(self, instance: Tensor, cells: Tensor, notes: Tensor) -> tuple[Tensor, Tensor]:
        choice = notes[:, 0].long()
        warm = notes[:, 1 + 2 * self._M :]
        whole = Cell.unpacked(warm).half_width == math.pi
        state_count = 0 if self._states is None else len(self._states)
        counts = torch.where(whole, SECTORS, 2).masked_fill(choice != SECTOR, state_count)
        parent = torch.arange(len(cells), device=cells.device).repeat_interleave(counts)
        place = torch.arange(len(parent), device=cells.device) - (counts.cumsum(0) - counts)[parent]
        cell = Cell.unpacked(warm[parent])
        on_sector = (choice == SECTOR)[parent]
        chosen = torch.arange(self._M, device=cells.device) == choice[parent, None]
        narrower = cell.half_width / counts[parent]
        # Multipliers for the gain have another scale than those for a direction, so a first sector is cold.
        cold = on_sector & whole[parent]
        child = Cell(
            numbers=torch.where(chosen, place[:, None], cell.numbers),
            middle=cell.middle + on_sector * (narrower * (2 * place + 1) - cell.half_width),
            half_width=narrower.where(on_sector, cell.half_width),
            mu=REHEATING * cell.mu * ~cold,
            w=cell.w.masked_fill(cold[:, None], self._safe_multiplier() * (1 - self._loop_gain) ** 0.5),
        )
        return parent, child.packed()

    def _relaxed(self, network: Tensor, cell: Cell, goal: Tensor, deadline: float) -> tuple[Tensor, ...]:
        """A proved amplitude, what to split, the relaxation's coefficients, and the warm cells."""
        free = cell.numbers == FREE
        in_sector = cell.half_width < math.pi
        # The sectors are widened a little, so that rounding leaves no gap between them.
        cosine = (cell.half_width + 1e-12).cos()
        forms = Forms.of(network, self._pair, phasor(cell.middle) * in_sector)
        target = torch.where(in_sector, goal * cosine, goal.square())
        start = Tuned(cell.w.where(free, 1), cell.mu)
        splits = self._sectors or self._states is not None
        aim = Aim(target * (1 - 1e-9), 0.1 * self._tol * target, SLACK * splits, deadline)
        tuned = tune(forms, start, free, self._real, aim)
        level = multiport_bound(forms, tuned.w.real + 0j if self._real else tuned.w).clamp(min=0)
        amplitude = torch.where(in_sector, level / cosine, level.sqrt())

        p, q, crossed = moments(forms, tuned)
        first, second = self._pair
        # x and y are (s₀q − s₁p) and (q − p), each over s₀ − s₁.
        means = (first * (q - crossed.conj()) + second * (p - crossed)) / (p + q - 2 * crossed.real)
        doubts = (tuned.w.abs() * (p * q).sqrt()).masked_fill(~free, -1)
        too_wide = ~in_sector | (1 / cosine - 1 > SECTOR_BLAME * (amplitude / goal - 1))
        on_sector = too_wide & (cell.half_width > NARROWEST) & self._sectors
        otherwise = (
            doubts.argmax(1) if self._states is not None else torch.full_like(cell.numbers[:, 0], NOTHING)
        )
        return (
            amplitude,
            otherwise.masked_fill(on_sector, SECTOR),
            means,
            cell._replace(w=tuned.w, mu=tuned.mu).packed(),
        )

    def _reduced(self, network: Tensor, fixed: Tensor, free: Tensor) -> Tensor:
        """With the fixed loads taken into the network. Their ports are left with no signal."""
        if free.all():
            return network
        rows = torch.nn.functional.pad(free, (0, 1), value=True)
        columns = torch.nn.functional.pad(free, (0, network.shape[2] - self._M), value=True)
        return loaded(network, fixed) * (rows[:, :, None] & columns[:, None])

    def _safe_multiplier(self) -> complex:
        """A w at which the form is definite: that of a passive circle through both states."""
        larger, smaller = sorted(self._pair, key=abs, reverse=True)
        share = (abs(larger) ** 2 - abs(smaller) ** 2) / (
            2 * (abs(larger) ** 2 - (larger * smaller.conjugate()).real)
        )
        middle = (self._pair[0] + self._pair[1]) / 2
        tilt = ((share * larger - middle) / (self._pair[0] - middle)).imag
        return complex(1, tilt) * 2 / ((1 - share) * max(1 - self._loop_gain, 1e-9))


def _normalised(network: Tensor) -> tuple[Tensor, Tensor]:
    """The blocks with both hops of norm 1 at most, and the (n,) unit of the amplitude, a power of 2."""
    M = network.shape[1] - 1
    norms = [
        torch.linalg.vector_norm(link, dim=(1, 2), keepdim=True)
        for link in (network[:, M:, :M], network[:, :M, M:])
    ]
    second, first = ((norm.where(norm > 0, 1).log2() + 1e-9).ceil().exp2() for norm in norms)
    network = network.clone()
    network[:, M:] /= second
    network[:, :, M:] /= first
    return network, (first * second).flatten()
