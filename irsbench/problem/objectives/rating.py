"""An objective at some settings of the surface, with its constraints and all else that it may see."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import torch
from torch import Tensor

from irsbench.numerics.continuation import ALLOWANCE, Level, Terms, continuation
from irsbench.numerics.derivatives import first_order_only, with_gradient
from irsbench.numerics.softening import Softening
from irsbench.problem.batch import LinkBatch
from irsbench.problem.objectives import contract
from irsbench.problem.objectives.beams import beam_search
from irsbench.problem.objectives.goal import Goal
from irsbench.support.devices import float64_device
from irsbench.support.errors import InputError

RANDOM_STARTS = 13  # which with the three designed ones make 16
# Each level sharpens the edges and raises the price of the constraints, and keeps a share of the starts.
BEAM_LEVELS = (
    Level(sharpness=2, price=2, steps=20, kept=0.5),
    Level(sharpness=20, price=20, steps=40, kept=0.25),
    Level(sharpness=200, price=100, steps=50, kept=0.1),
    Level(sharpness=3000, price=300, steps=40, kept=0),
    Level(sharpness=1e6, price=300, steps=30, kept=0),
)


@dataclass(frozen=True)
class Rating:
    """For n effective channels H. The channels and the coefficients are needed only if the objective asks."""

    goal: Goal[Any]
    H: Tensor
    channels: LinkBatch | None = None
    coefficients: Tensor | None = None

    def value(self, beams: Tensor) -> Tensor:
        """(n,) the value with these beams, whether or not they meet the constraints."""
        H, beams = self._alike(beams)
        return self.goal.value(H, beams, **self._seen(H))

    def best_value(self, beams: Tensor | None = None) -> Tensor:
        """(n,) the value with `best_beams`, which may be given. It is the worst where they are NaN."""
        goal = self.goal
        if not goal.general:
            return goal.best_value(self.H, beams)
        beams = self.best_beams() if beams is None else beams
        found = beams.isfinite().all((1, 2))
        values = self.value(beams.where(found[:, None, None], 1)).where(found, goal.worst)
        if goal.constrained:
            return first_order_only(values, self.H, _no_gradient)
        return values if beams.requires_grad else first_order_only(values, self.H)

    def best_beams(self, quick: bool = False) -> Tensor:
        """The best beams found, or with `quick` any that need no search; NaN if none are feasible."""
        goal = self.goal
        if not goal.general:
            return goal.quick_beams(self.H) if quick else goal.best_beams(self.H)
        if goal.declared.beams:
            beams = self._feasible(self.own_beams())
        else:
            beams = self._feasible(self._matched())
        if quick or not goal.searches_beams:
            return beams
        # Beams that are best without the constraints, and meet them, need no search.
        waiting = ~beams.isfinite().all((1, 2)) | (not goal.declared.beams)
        if not waiting.any():
            return beams
        index = waiting.nonzero()[:, 0]
        return beams.detach().index_copy(0, index, self[index].searched_beams())

    def own_beams(self) -> Tensor:
        """What the objective's `best_beams` gives."""
        beams = self.goal.called("best_beams", self.H, **self._seen(self.H))
        return self.goal.padded(beams, self.H.shape[1])

    def check_beams(self, beams: Tensor) -> tuple[Tensor, list[str]]:
        """The beams, with any rounding past the power removed; and for each, what it misses, or ''."""
        beams, faults = self.goal.check_beams(self.H, beams)
        for name, margins in self.margins(beams).items():
            least, places = margins.detach().nan_to_num(-math.inf).min(1)
            for instance, (margin, place) in enumerate(zip(least.tolist(), places.tolist(), strict=True)):
                if margin < -ALLOWANCE and not faults[instance]:
                    which = f"{name} {place}" if margins.shape[1] > 1 else name
                    faults[instance] = f"the answer misses {which} by {-margin:.3g}"
        return beams, faults

    def margins(self, beams: Tensor) -> dict[str, Tensor]:
        """By name, the (n, c) constraints. Each is met where it is at least −`ALLOWANCE`."""
        if not self.goal.constrained:
            return {}
        H, beams = self._alike(beams)
        stated = self.goal.called("constraints", H, beams, **self._seen(H))
        return self.goal.built_in_constraints(H, beams) | contract.constraints(self.goal.name, stated, len(H))

    def quantities(self, beams: Tensor) -> dict[str, Tensor]:
        """By name, the (n,) further numbers that the objective reports."""
        H, beams = self._alike(beams)
        stated = self.goal.called("quantities", H, beams, **self._seen(H))
        return contract.quantities(self.goal.name, stated, len(H))

    def terms(self, beams: Tensor, softening: Softening) -> Terms:
        """What a search climbs."""
        seen = self._seen(self.H)
        with softening:
            values = self.goal.shaped_value(self.H, beams, **seen)
            margins = list(self.margins(beams).values())

        moving = [self.H, beams]
        if seen:
            moving.append(seen["coefficients"])
        values = contract.followed(self.goal.name, values, self._value_after_moving, *moving)
        if softening.margins:
            contract.warn_of_infinity(self.goal.name)
        every = torch.cat([values.new_zeros(len(values), 0), *margins, *softening.margins], dim=1)
        # asinh keeps the signs and the slope at 0, and tames a constraint that is missed by far.
        return Terms(self.goal.merit(values).log(), every.asinh())

    def is_rough(self) -> bool:
        """Whether the value has edges or tests that a `Softening` would act on."""
        softening = Softening()
        with with_gradient(self.H) as H, with_gradient(self._matched()) as beams, softening:
            self.goal.shaped_value(H, beams)
        return bool(softening.kinks or softening.margins)

    def searched_beams(self) -> Tensor:
        """The winner of a race with a `continuation`; NaN where it is not feasible. It has no gradient."""
        with torch.inference_mode(False), torch.no_grad():
            known = self._in_double_precision()
            Nt = known.H.shape[2]
            starts = beam_search.starting_beams(known.H, known._beam_count, self._norm, RANDOM_STARTS)
            # With no limit on the power, the variables are in units of the starts that meet the targets.
            unit = known._unit()
            repeated: dict[tuple[int, int], Rating] = {}

            def problem(instances: Tensor, points: Tensor, softening: Softening) -> Terms:
                count, size = points.shape[:2]
                if (count, size) not in repeated or count < len(known.H):
                    repeated[count, size] = known[instances.repeat_interleave(size)]
                scaled = (unit[instances] * points).flatten(0, 1)
                terms = repeated[count, size].terms(beam_search.to_beams(scaled, Nt, self._norm), softening)
                return Terms(terms.scores.view(count, size), terms.margins.unflatten(0, (count, size)))

            population = beam_search.to_variables(starts.flatten(0, 1), self._norm)
            winners = continuation(problem, population.unflatten(0, starts.shape[:2]), BEAM_LEVELS, 2)
            beams = beam_search.to_beams((unit * winners)[:, 0], Nt, self._norm)
            return known._feasible(beams).to(self.H.dtype).to(self.H.device)

    def __getitem__(self, index: Tensor) -> Rating:
        if not self.goal.sees_setting:
            return Rating(self.goal, self.H[index])
        assert self.channels is not None and self.coefficients is not None
        return Rating(self.goal, self.H[index], self.channels[index], self.coefficients[index])

    @property
    def _beam_count(self) -> int:
        return self.goal.beam_count(self.H.shape[1])

    @property
    def _norm(self) -> float | None:
        return self.goal.norm_limit(self.H.shape[1])

    def _unit(self) -> Tensor:
        """(n, 1, 1) the norm of the objective's own beams if the power has no limit, and else 1."""
        ones = torch.ones_like(self.H.real[:, :1, :1])
        if self._norm is not None or not self.goal.declared.beams:
            return ones
        norms: Tensor = self.own_beams().norm(dim=(1, 2), keepdim=True)
        return norms.where(norms > 0, ones)

    def _value_after_moving(self, H: Tensor, beams: Tensor, coefficients: Tensor | None = None) -> Tensor:
        """The objective's own beams follow H, where a search does not move them."""
        moved = Rating(self.goal, H, self.channels, coefficients)
        if not self.goal.searches_beams:
            beams = moved.own_beams()
        return self.goal.shaped_value(H, beams, **moved._seen(H))

    def _matched(self) -> Tensor:
        return beam_search.matched(self.H.detach(), self._norm, self._beam_count)

    def _feasible(self, beams: Tensor) -> Tensor:
        if not self.goal.constrained:
            return beams
        found = beams.isfinite().all((1, 2))
        beams, faults = self.check_beams(beams.where(found[:, None, None], 1))
        met = found & torch.tensor([not fault for fault in faults], device=beams.device)
        return beams.where(met[:, None, None], math.nan)

    def _alike(self, beams: Tensor) -> tuple[Tensor, Tensor]:
        dtype = torch.promote_types(self.H.dtype, beams.dtype)
        return self.H.to(dtype), beams.to(dtype)

    def _seen(self, H: Tensor) -> dict[str, Any]:
        if self.channels is None or self.coefficients is None:
            return {}
        channels = self.channels if self.channels.dtype == H.dtype else self.channels.to(dtype=H.dtype)
        return {"channels": channels, "coefficients": self.coefficients.to(H.dtype)}

    def _in_double_precision(self) -> Rating:
        device = float64_device(self.H.device)
        H = self.H.detach().to(device).to(torch.complex128).nan_to_num(0, 0, 0)
        if self.channels is None or self.coefficients is None or not self.goal.sees_setting:
            return Rating(self.goal, H)
        coefficients = self.coefficients.detach().to(device).to(H.dtype).clone()
        return Rating(self.goal, H, self.channels.clone().to(device).to(dtype=H.dtype), coefficients)


def _no_gradient(H: Tensor) -> NoReturn:
    raise InputError(
        "under constraints, the value with the default precoder has no derivative here; pass the precoder, "
        "as in ib.value(channels, phases, beams)"
    )
