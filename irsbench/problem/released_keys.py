"""What irsbench 0.4.0 and earlier wrote into a user's class of surface or objective.

Nothing is written there any more. But the key of a class covers all its members, and users have cached
references and folders of results under those keys. So a key still counts these in. Nothing else uses them.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from irsbench.problem.part import built_in_parent, default_name, users_classes


@cache
def _method(name: str) -> Callable[[], None]:
    """A key holds only the name of one of irsbench's own functions."""

    def stand_in() -> None:
        """It is never called."""

    stand_in.__qualname__ = name
    return stand_in


# The defaults that took the place of a built-in parent's members, in their order.
_DEFAULTS = {
    "quantity": "Value",
    "column": "level",
    "formula": "optimise the objective",
    "in_decibels": False,
    "grows_with_gain": False,
    "exact_beams": False,
    "smooth": False,
    **{
        name: _method(f"Objective.{name}")
        for name in ("cut", "quick_beams", "best_value", "variables", "slope", "shown", "key")
    },
    "rate_key": property(_method("Objective.rate_key")),  # type: ignore[arg-type]
}
_OF_EVERY_PARENT = ("quantity", "column", "formula", "smooth", "cut", "slope")
_OF_PARENTS = {
    "gain": ("in_decibels", "grows_with_gain", "best_value", "shown", "key", "rate_key"),
    "sum-rate": ("quick_beams", "variables", "key"),
    "min-power": ("in_decibels", "best_value", "shown"),
    "max-min": ("best_value",),
    "capacity": ("exact_beams", "variables"),
    "wideband": ("exact_beams",),
}


def of_surface(kind: type) -> dict[str, Any]:
    """For a user's class of surface."""
    own = vars(kind)
    members: dict[str, Any] = {"name": own.get("name", default_name(kind)), "ideal": False, "lossless": False}
    if "effective" in own:
        members["in_matlab"] = (
            "This surface has its own model of H, which takes the place of the usual product."
        )
    if "shape" in own:
        members["diagonal"] = False
        members["answers"] = "the coefficients for each instance in the surface's own shape, or M phases"
    if "cover" not in own:
        members["cover"] = _method("Surface.cover")
    return members


def of_objective(kind: type, is_new: Callable[[type], bool]) -> dict[str, Any]:
    """For a user's class of objective. `is_new` says whether a class changes what its parent computes."""
    own = vars(kind)
    members: dict[str, Any] = {}
    if isinstance(own.get("rows"), str):
        members["one_receiver"] = own["rows"] == "antennas"
    if "name" not in own and (is_new(kind) or "constraints" in own):
        members["name"] = default_name(kind)
    if "constraints" in own:
        members["key"] = _DEFAULTS["key"]
        members["grows_with_gain"] = False
    if not is_new(kind):
        return members

    members["definition"] = kind
    parent = default_name(built_in_parent(kind))
    ancestors = users_classes(kind)
    if parent in _OF_PARENTS and not any(map(is_new, ancestors[1:])):
        stated = {name for ancestor in ancestors for name in vars(ancestor)}
        if "constraints" in stated:
            stated |= {"key", "grows_with_gain"}
        replaced = {*_OF_EVERY_PARENT, *_OF_PARENTS[parent]} - stated
        members |= {name: default for name, default in _DEFAULTS.items() if name in replaced}
    return members
