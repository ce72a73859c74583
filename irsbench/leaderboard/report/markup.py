"""Tables of text for a terminal, Markdown and LaTeX. No character of a cell acts as markup."""

import re
import textwrap
import unicodedata

import pandas as pd

from irsbench.leaderboard.report.labels import numbered_apart, spelled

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


def as_latex(table: pd.DataFrame, width: int = 80, span: tuple[str, int] | None = None) -> str:
    """A `tabular` for the booktabs package, in characters that pdfLaTeX has.

    Headings are broken into lines of about `width` characters. `span` is a title over the columns from some
    place on.
    """
    table = table.map(_in_latin)
    table = table.assign(Method=numbered_apart(table["Method"])) if "Method" in table else table
    headings = [
        textwrap.wrap(text, width, break_long_words=False)
        for text in numbered_apart(map(_in_latin, table.columns))
    ]
    stacked = (r"\\".join(map(_escaped, lines)) for lines in headings)
    top = [" & ".join(rf"\shortstack[r]{{{text}}}" if r"\\" in text else text for text in stacked) + r" \\"]
    if span and (count := len(headings) - span[1]):
        title = rf"\multicolumn{{{count}}}{{c}}{{{_escaped(_in_latin(span[0]))}}} \\"
        top = ["& " * span[1] + title, rf"\cmidrule(l){{{span[1] + 1}-{len(headings)}}}", *top]
    rows = [" & ".join(map(_escaped, row)) + r" \\" for row in table.to_numpy()]
    layout = "".join("l" if name in (*WORDS, "Scenario", "Surface") else "r" for name in table.columns)
    body = [r"\toprule", *top, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{layout}}}", *body, r"\end{tabular}", ""])


def _in_latin(text: str) -> str:
    return spelled(text, lambda c: c.isascii() or c in _LATEX or c in _ACCENTED + _ACCENTED.upper())


def _escaped(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", "".join(_LATEX.get(c, c) for c in text))
