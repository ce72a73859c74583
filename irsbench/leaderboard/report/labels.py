"""Users' names where room or glyphs are short. They stay readable, and different from each other."""

import re
from collections import Counter
from collections.abc import Callable, Iterable

from anyascii import anyascii

# What mathematics in a label may use. LaTeX and Matplotlib know these commands, and none can do harm.
_COMMANDS = """
    alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi rho
    sigma tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega ell infty
    times cdot pm leq geq approx sim to star log max min
"""
_WITH_ARGUMENT = "mathrm mathbf mathcal hat bar tilde sqrt"
_SYMBOL = rf"(?:[A-Za-z0-9]|\\(?:{'|'.join(_COMMANDS.split())})(?![A-Za-z]))"
_SIGN = r"[ =+\-<>/(),.]"
_FLAT = rf"\{{(?:{_SYMBOL}|{_SIGN})+\}}"
_STYLED = rf"\\(?:{'|'.join(_WITH_ARGUMENT.split())}){_FLAT}"
_SCRIPT = rf"(?:{_SYMBOL}|\{{(?:{_SYMBOL}|{_SIGN}|{_STYLED})+\}})"
_ATOM = rf"(?:{_SYMBOL}|{_STYLED})(?:_{_SCRIPT}(?:\^{_SCRIPT})?|\^{_SCRIPT}(?:_{_SCRIPT})?)?"
MATHEMATICS = re.compile(rf"(\$(?! )(?:{_ATOM}|{_SIGN})+(?<! )\$)")


def is_mathematical(text: str) -> bool:
    """Whether every dollar sign encloses simple mathematics, as in `Proposed, $N_t = 4$`."""
    return "$" in text and not re.search(r"[$\\]", MATHEMATICS.sub("", text))


def spelled(text: str, known: Callable[[str], bool]) -> str:
    """The text, with each character that is not `known` spelled in Latin letters."""
    return "".join(char if known(char) else anyascii(char) or f"U+{ord(char):X}" for char in text)


def shorten(text: str, length: int) -> str:
    """At most `length` characters. Names differ most often at an end, so the middle goes."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[len(text) - (length - 1) // 2 :]}"


def numbered_apart(labels: Iterable[str]) -> list[str]:
    """Labels that have become equal get a number each."""
    labels = list(labels)
    seen = Counter[str]()
    apart = []
    for label in labels:
        seen[label] += 1
        apart.append(f"{label} #{seen[label]}" if label and labels.count(label) > 1 else label)
    return apart
