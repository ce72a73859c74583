"""The surfaces that a baseline may be designed for, and how each design takes part on a board."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeAlias

from irsbench.problem.elements.blocks import Blocks
from irsbench.problem.elements.diagonal import Phased
from irsbench.problem.elements.own import Projected
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.observation import CSI
from irsbench.problem.physics.cascade import Cascade
from irsbench.problem.physics.grouped import Grouped
from irsbench.problem.physics.network import Network
from irsbench.problem.physics.two_sided import TwoSided
from irsbench.problem.surfaces.accepts import ANY_SURFACE, CONTINUOUS_IDEAL, USUAL, Accepts
from irsbench.problem.surfaces.surface import Surface

Refusal: TypeAlias = Callable[[CSI, int], str]

PHASED = Accepts(elements=(Phased,))
DISCRETE = Accepts(where=lambda physics: physics.elements.states is not None)
PRACTICAL = Accepts(where=lambda physics: not physics.ideal or physics.elements.bits is not None)
PROJECTED = Accepts(elements=(Projected,))
CONNECTED = Accepts(physics=(Grouped,))
STAR = Accepts(physics=(TwoSided,))
MULTIPORT = Accepts(physics=(Network,))
LINEAR = Accepts(where=lambda physics: physics.linear)
LINEAR_REFLECTING = Accepts(physics=(Cascade, Grouped))
USUAL_OR_CONNECTED = Accepts((Phased, Blocks), (Cascade, Grouped))
LINEAR_OR_PHASED = Accepts(where=lambda physics: physics.linear or isinstance(physics.elements, Phased))
NOT_STAR = Accepts(where=lambda physics: not isinstance(physics, TwoSided))
WITHOUT_OWN_BASELINES = Accepts(where=lambda physics: not isinstance(physics, TwoSided | Network))
NONLINEAR = Accepts(where=lambda physics: not physics.linear)


class Entry(NamedTuple):
    """A baseline takes part under this wrapper if `every` surface of a board fits, and `some` too."""

    wrapper: str
    every: Accepts = ANY_SURFACE
    some: Accepts = ANY_SURFACE

    def fits(self, surfaces: Collection[Surface]) -> bool:
        """Whether it takes part on a board of those surfaces."""
        return all(each in self.every for each in surfaces) and any(each in self.some for each in surfaces)


class Design(NamedTuple):
    """What a baseline's authors had in mind."""

    entries: tuple[Entry, ...]
    needs: tuple[tuple[Accepts, str], ...] = ()
    """What a surface must be for it to run at all, each with the refusal."""
    sets_only_diagonal: bool = False
    knows_states: bool = True


_ROUNDED = Entry("rounded", USUAL, PRACTICAL)
_PROJECTED = Entry("rounded", LINEAR_REFLECTING, PROJECTED)
_UNAWARE = Entry("unaware", WITHOUT_OWN_BASELINES, NONLINEAR)
_REFLECTING = (
    (NOT_STAR, "{name} is not made for a STAR surface"),
    (LINEAR_OR_PHASED, "{name} assumes the usual linear H; run it as unaware:{name}"),
)

DESIGNS = {
    "ideal": Design(
        (Entry("", CONTINUOUS_IDEAL), _ROUNDED, _PROJECTED, _UNAWARE),
        _REFLECTING,
        sets_only_diagonal=True,
        knows_states=False,
    ),
    "continuous": Design(
        (Entry("", CONTINUOUS_IDEAL),), _REFLECTING, sets_only_diagonal=True, knows_states=False
    ),
    "diagonal": Design((Entry("", USUAL), _PROJECTED, _UNAWARE), _REFLECTING, sets_only_diagonal=True),
    "discrete": Design((Entry("", PHASED, DISCRETE),), _REFLECTING, sets_only_diagonal=True),
    # No wrapper helps here, since a probe always meets the true surface.
    "probed": Design((Entry("", Accepts(elements=(Phased, Blocks))),), _REFLECTING, sets_only_diagonal=True),
    "connected": Design((Entry("", LINEAR, CONNECTED),), _REFLECTING),
    "star": Design(
        (Entry("", LINEAR, STAR),), ((STAR, "{name} is for a star surface, and not for {label}"),)
    ),
    "multiport": Design(
        (Entry("", some=MULTIPORT),), ((MULTIPORT, "{name} is for a multiport surface, and not for {label}"),)
    ),
    "any": Design((Entry(""),)),
}
FURTHER = {
    "rotated": Entry("rotated", USUAL, PRACTICAL),
    "rounded": _ROUNDED,
    "diagonal": Entry("diagonal", USUAL_OR_CONNECTED, CONNECTED),
    "unwired": Entry("", USUAL_OR_CONNECTED, CONNECTED),
    "unaware": _UNAWARE,
    "uncoupled": Entry("unaware", NOT_STAR, MULTIPORT),
}
"""Entries that a baseline may ask for beside those of its design."""


class Standing(NamedTuple):
    """What a baseline declares of itself; see `solves`."""

    name: str
    objectives: tuple[str, ...]
    design: Design
    further: tuple[Entry, ...]
    csi: tuple[str, ...]
    general: bool
    own_refusal: Refusal | None

    def refusal(self, surface: Surface) -> str:
        """Why it cannot run on a surface, or ''."""
        for needed, reason in self.design.needs:
            if surface not in needed:
                return reason.format(name=self.name, label=surface.label)
        return ""

    def solves(self, goal: Goal[Any]) -> bool:
        """Whether it is made for that objective."""
        return not self.objectives or goal.problem in self.objectives

    def wrappers(
        self,
        goal: Goal[Any],
        surfaces: Collection[Surface],
        knowledge: Collection[Knowledge],
        antennas: Collection[int],
    ) -> list[str]:
        """Each way in which it takes part on a board; '' is the baseline by itself."""
        if not self.solves(goal) or (goal.general and not self.general):
            return []
        if not any(self._works_from(csi) for csi in knowledge):
            return []
        if self.own_refusal and any(self.own_refusal(csi, Nt) for csi in knowledge for Nt in antennas):
            return []
        entries = (*self.design.entries, *self.further)
        return list(dict.fromkeys(entry.wrapper for entry in entries if entry.fits(surfaces)))

    def _works_from(self, csi: Knowledge) -> bool:
        if self.csi:
            return csi.name in self.csi
        return not csi.blind  # it needs channels, or an estimate of them
