"""Tables of text for a terminal, Markdown and LaTeX. No character of a cell acts as markup."""

import re

import pandas as pd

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
}


def as_text(table: pd.DataFrame) -> str:
    """For a terminal."""
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    justify = [str.ljust if name in ("Method", "Point") else str.rjust for name in table.columns]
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
    rule = [":--" if name in ("Method", "Point") else "--:" for name in table.columns]
    rows = [map(markdown_text, row) for row in (table.columns, *table.to_numpy())]
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package."""
    rows = [
        " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in row) + r" \\"
        for row in (table.columns, *table.to_numpy())
    ]
    layout = "".join("l" if name == "Method" else "r" for name in table.columns)
    body = [r"\toprule", rows[0], r"\midrule", *rows[1:], r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{layout}}}", *body, r"\end{tabular}", ""])
