"""How a surface enters the formula of H, where that is printed."""

import re
from typing import NamedTuple


class Formula(NamedTuple):
    """In MATLAB's notation."""

    matrix: str
    """What stands between the two hops."""
    row: str = "c"
    """The row of coefficients that stands in front of cascaded channels."""
    note: str = ""
    """What its symbols mean."""

    @property
    def where(self) -> str:
        """The note, as the end of a sentence."""
        return f", where {self.note}" if self.note else ""


def in_numpy(matlab: str) -> str:
    """The same text, with NumPy's names of the functions."""
    return re.sub(r"\b(diag|exp)\(", r"np.\1(", matlab).replace("inv(", "np.linalg.inv(")
