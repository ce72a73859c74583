"""Which links a file's authors conjugate in their formula. No shape reveals it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from irsbench.support.errors import InputError

NAMED = {
    "hermitian": "h_r' * Theta * G + h'",
    "plain": "h_r * Theta * G + h",
    "uplink": "G' * Theta * h_r + h",
}
USUAL_FORMULAS = (*NAMED, "h_r' * Theta * G + h", "h_r * Theta * G + h'")
_SYMBOLS = {"G": "ap_irs", "h_r": "irs_user", "h": "direct", "h_d": "direct", "B": "cascaded"}
_FACTOR = re.compile(
    r"(?P<conj>conj\()?(?P<name>[\w.{}]*[\w}])(?:\([^()]*\))?(?(conj)\))(?P<marks>(?:\.?'|\^[HT])*)"
)


class Convention(NamedTuple):
    """How the links enter a channel, which is written as a row."""

    conjugated: frozenset[str]
    """The roles of those that enter conjugated."""
    reversed: bool
    """Whether the formula has G in front of Θ. For a Θ that is not symmetric, that is another channel."""

    def converts(self, role: str) -> bool:
        """Whether a link must be conjugated to fit h_rᴴ Θ G + hᴴ."""
        return (role in self.conjugated) != (role in ("irs_user", "direct"))


def check_convention(text: str) -> None:
    """Refuse what is neither a name nor a formula."""
    if not isinstance(text, str) or (text not in NAMED and "*" not in text):
        raise InputError(
            f"unknown convention {text!r}; choose from: {', '.join(NAMED)}, or write your own formula, "
            f'such as "{USUAL_FORMULAS[-2]}"'
        )


def parse_convention(text: str, names: Mapping[str, str]) -> Convention:
    """From a name, or from a formula in MATLAB's notation. `names` are the file's variables, by role.

    The formula may use those, or else G, h_r and h; or B for a cascaded array.
    """
    formula = re.sub(r"\s", "", NAMED.get(text, text)).replace("’", "'")
    formula = re.sub(r"diag\((?:[^()]|\([^()]*\))*\)", "Theta", formula)
    terms = [[_FACTOR.fullmatch(factor) for factor in term.split("*")] for term in formula.split("+")]
    found = [[factor for factor in term if factor] for term in sorted(terms, key=len, reverse=True)]
    if sum(map(len, found)) < sum(map(len, terms)) or list(map(len, found)) not in ([3], [3, 1], [2], [2, 1]):
        raise InputError(f'cannot read the formula {text!r}; write it as "{USUAL_FORMULAS[-2]}"')
    product, *direct = found
    own = {name: role for role, name in names.items()}
    in_own_names = text not in NAMED and sum(factor["name"] in own for factor in product) == len(product) - 1
    symbols = own if in_own_names else _SYMBOLS
    roles = [symbols.get(factor["name"]) for factor in product]
    if roles not in (
        ["irs_user", None, "ap_irs"],
        ["ap_irs", None, "irs_user"],
        [None, "cascaded"],
        ["cascaded", None],
    ):
        raise InputError(
            f"the formula {text!r} must have Theta between the two hops, by their names or as h_r and G"
        )
    if _is_conjugated(product[roles.index(None)]):
        raise InputError(
            f"the formula {text!r} conjugates Theta; write the conjugate of the whole formula instead"
        )
    if text not in NAMED and (
        ("direct" in names and not direct) or ("cascaded" in names) != ("cascaded" in roles)
    ):
        raise InputError(f"the formula {text!r} must have each of the links {', '.join(names.values())}")
    factors = [*zip(roles, product, strict=True), *(("direct", term[0]) for term in direct)]
    conjugated = frozenset(role for role, factor in factors if role and _is_conjugated(factor))
    return Convention(conjugated, roles[0] == "ap_irs")


def _is_conjugated(factor: re.Match[str]) -> bool:
    return (bool(factor["conj"]) + len(re.findall(r"(?<!\.)'|\^H", factor["marks"]))) % 2 == 1
