"""Power and noise do not change one user's gain, so a method that never reads them need run only once."""

from typing import Any

from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.gain import Gain


class WatchedGain(Gain):
    """Notes any look at its two levels, be it by name, by `vars` or by copying."""

    @property
    def was_read(self) -> bool:
        """Since `of` made it."""
        return "_watching" not in object.__getattribute__(self, "__dict__")

    @staticmethod
    def of(objective: Objective) -> "WatchedGain":
        """With the levels of a `Gain`."""
        watched = WatchedGain(**vars(objective))
        object.__setattr__(watched, "_watching", True)
        return watched

    def __getattribute__(self, name: str) -> Any:
        own = object.__getattribute__(self, "__dict__")
        if name in ("power_dbm", "noise_dbm", "__dict__", "__reduce_ex__") and "_watching" in own:
            del own["_watching"]
        return object.__getattribute__(self, name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Gain) and vars(self) == vars(other)

    __hash__ = Gain.__hash__
