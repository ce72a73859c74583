"""Which baselines take part on a board: all that apply to its problem, by their own declarations."""

from collections.abc import Collection

from irsbench.methods.designs import Standing
from irsbench.methods.lookup import is_baseline, registered
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.objectives.objective import Objective, goal_of
from irsbench.problem.surfaces.surface import Surface

ALIASES = ("mm",)


def baselines_for(
    objective: Objective,
    surfaces: Collection[Surface] = (Surface(),),
    knowledge: Collection[Knowledge] = (),
    antennas: Collection[int] = (1,),
) -> list[str]:
    """Their names, with any wrappers, for a board that has those surfaces, kinds of CSI and values of Nt."""
    names = []
    # The best of them comes first, and so stays ahead of those that tie with it.
    for name, point in sorted(registered().items(), key=lambda entry: entry[0] != "multistart"):
        if not is_baseline(point) or name in ALIASES:
            continue
        standing: Standing = point.load().standing
        for wrapper in standing.wrappers(goal_of(objective), surfaces, knowledge or [Knowledge()], antennas):
            names.append(f"{wrapper}:{name}" if wrapper else name)
    return names
