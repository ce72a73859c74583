"""Which baselines take part on a board: all that apply to its problem, by their own declarations."""

from collections.abc import Collection, Mapping
from typing import Any

from irsbench.methods.forms import objectives_of
from irsbench.methods.lookup import is_baseline, registered
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.objectives.base import Objective
from irsbench.problem.surfaces.surface import Surface

ALIASES = ("mm",)
OWN_FAMILIES = ("connected", "star", "multiport")  # of surfaces, whose baselines take part nowhere else


def baselines_for(
    objective: Objective, surfaces: Collection[Surface] = (Surface(),), knowledge: Collection[Knowledge] = ()
) -> list[str]:
    """Their names, with any wrappers, for a board that has those surfaces and kinds of knowledge."""
    names = []
    # The best of them comes first, and so stays ahead of those that tie with it.
    for name, point in sorted(registered().items(), key=lambda entry: entry[0] != "multistart"):
        if not is_baseline(point) or name in ALIASES:
            continue
        method = point.load()
        standing = vars(method)["standing"]
        solves_objective = objective.name in (objectives_of(method) or [objective.name])
        suits_knowledge = any(_suits(standing, csi) for csi in knowledge or [Knowledge()])
        if solves_objective and suits_knowledge and (standing["general"] or not objective.general):
            blind = any(csi.blind for csi in knowledge)
            wrappers = _when_probing(standing, surfaces) if blind else _wrappers(standing, surfaces)
            names += [f"{wrapper}:{name}" if wrapper else name for wrapper in wrappers]
    return names


def _suits(standing: Mapping[str, Any], csi: Knowledge) -> bool:
    """One that names no kind of knowledge needs channels, or an estimate of them."""
    return csi.name in standing["csi"] if standing["csi"] else not csi.blind


def _when_probing(standing: Mapping[str, Any], surfaces: Collection[Surface]) -> list[str]:
    """No wrapper helps, since a probe always meets the true surface."""
    takes_part = standing["surfaces"] == "any" or all(surface.elements.by_phases for surface in surfaces)
    return [""] if takes_part else []


def _wrappers(standing: Mapping[str, Any], surfaces: Collection[Surface]) -> list[str]:
    """Each way in which a baseline takes part; "" is the baseline by itself."""
    made_for = standing["surfaces"]
    further = standing["wrappers"]
    families = {surface.family for surface in surfaces}
    if made_for in OWN_FAMILIES:
        takes_part = made_for in families and (made_for == "multiport" or all(s.linear for s in surfaces))
        return [""] if takes_part else []
    if made_for == "discrete":
        has_states = any(surface.states is not None for surface in surfaces)
        return [""] if has_states and all(surface.by_phases for surface in surfaces) else []
    if "star" in families:
        return [""] if made_for == "any" else []
    if "multiport" in families:  # the best design for uncoupled elements stands for all the others
        return ["", *["unaware"] * ("diagonal" in further)] if made_for == "any" else []
    if not all(surface.linear for surface in surfaces):
        return ["", *["unaware"] * bool(further)] if made_for == "any" else ["unaware"]
    if not all(surface.by_phases or not surface.diagonal for surface in surfaces):
        return [""] if made_for == "any" else ["rounded"]
    if not all(surface.diagonal for surface in surfaces):
        itself = [""] if made_for == "any" or standing["csi"] else []
        return itself + [wrapper for wrapper in further if wrapper == "diagonal"]
    if all(surface == Surface() for surface in surfaces):
        return [""]
    return [
        "rounded" if made_for == "ideal" else "",
        *(wrapper for wrapper in further if wrapper != "diagonal"),
    ]
