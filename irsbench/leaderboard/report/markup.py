"""Tables of text for a terminal, Markdown and LaTeX. No character of a cell acts as markup."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

import pandas as pd

from irsbench.leaderboard.report.labels import MATHEMATICS, is_mathematical, numbered_apart, spelled

WORDS = ("Method", "Point", "Options")  # the columns that hold text
_GREEK = ("alpha", "beta", "epsilon", "zeta", "eta", "iota", "kappa", "mu", "nu", "rho", "tau", "chi")
_CAPITALS = ("gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "upsilon", "phi", "psi", "omega")
_ACCENTED = "àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿß"  # which LaTeX's default fonts have, also as capitals
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': "''",
    "∠": r"$\angle$",
    **{
        unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('mb', 'm')}"): f"$\\{name}$"
        for name in _GREEK + _CAPITALS
    },
    **{
        unicodedata.lookup(f"GREEK CAPITAL LETTER {name.replace('mb', 'm')}"): f"$\\{name.title()}$"
        for name in _CAPITALS
    },
}


def as_text(table: pd.DataFrame) -> str:
    """For a terminal."""
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    justify = [str.ljust if name in WORDS else str.rjust for name in table.columns]
    lines = (
        "  ".join(fit(cell, n) for fit, cell, n in zip(justify, row, widths, strict=True)) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def markdown_text(text: str) -> str:
    """Text in which no character is markup."""
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_|$~#]|\](?=[(\[])|:(?=//))", r"\\\1", text)


def as_markdown(table: pd.DataFrame) -> str:
    """A pipe table."""
    rule = [":--" if name in WORDS else "--:" for name in table.columns]
    rows = [map(markdown_text, row) for row in (table.columns, *table.to_numpy())]
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))


def as_latex(table: pd.DataFrame, width: int = 80, spans: Sequence[tuple[str, int]] = ()) -> str:
    """A `tabular` for the booktabs package, in characters that pdfLaTeX has.

    Headings are broken into lines of about `width` characters. Each of the `spans` is a title over the
    columns from some place on, for an equal share of the rows.
    """
    table = table.map(_in_latin)
    table = table.assign(Method=numbered_apart(table["Method"])) if "Method" in table else table
    headings = [
        [text] if is_mathematical(text) else textwrap.wrap(text, width, break_long_words=False)
        for text in numbered_apart(map(_in_latin, table.columns))
    ]
    stacked = (r"\\".join(map(_escaped, lines)) for lines in headings)
    top = [" & ".join(rf"\shortstack[r]{{{text}}}" if r"\\" in text else text for text in stacked) + r" \\"]
    rows = [" & ".join(map(_escaped, row)) + r" \\" for row in table.to_numpy()]
    size = len(rows) // max(1, len(spans))
    for number, (words, first) in reversed(list(enumerate(spans))):
        if count := len(headings) - first:
            title = rf"\multicolumn{{{count}}}{{c}}{{{_escaped(_in_latin(words))}}} \\"
            lines = ["& " * first + title, rf"\cmidrule(l){{{first + 1}-{len(headings)}}}"]
            if number:
                rows[number * size : number * size] = [r"\midrule", *lines]
            else:
                top = [*lines, *top]
    layout = "".join("l" if name in (*WORDS, "Scenario", "Surface") else "r" for name in table.columns)
    body = [r"\toprule", *top, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{layout}}}", *body, r"\end{tabular}", ""])


def _in_latin(text: str) -> str:
    return spelled(text, lambda c: c.isascii() or c in _LATEX or c in _ACCENTED + _ACCENTED.upper())


def _escaped(text: str) -> str:
    if is_mathematical(text):  # the split puts the mathematics at the odd places
        return "".join(part if k % 2 else _escaped(part) for k, part in enumerate(MATHEMATICS.split(text)))
    return re.sub(r"^-(?=\d)", "$-$", "".join(_LATEX.get(c, c) for c in text))
