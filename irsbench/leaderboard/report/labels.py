"""Users' names where room or glyphs are short. They stay readable, and different from each other."""

from collections import Counter
from collections.abc import Callable, Iterable

from anyascii import anyascii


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
