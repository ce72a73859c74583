"""Options that follow a name, as in `bcd(iterations=5)`, `star(coupled)` or `pilots(patterns=own.mat)`."""

import ast
import re
from collections.abc import Sequence
from typing import Any

from irsbench.support.errors import InputError

# A value with a suffix such as .csv, which Python may be unable to parse. A number such as 1.e5 is none.
_FILE_NAME = re.compile(
    r"(?:(?<==)|(?<== ))[^\s,()'\"\[\]=]*\.(?![eE]\d|[jJ]\b)[A-Za-z]\w*(:[^\s,()'\"]*)?(?= *[,)])"
)


def split_options(text: str, positional: Sequence[str] = ()) -> tuple[str, dict[str, Any]]:
    """The name, and any options in brackets after it. The `positional` ones may be given without names."""
    # Before an equals sign, a slash shows that the bracket belongs to the name of a folder.
    parts = re.fullmatch(r"(.*?)(\([^/\\=]*(?:=.*)?\))?", text.strip(), re.DOTALL)
    assert parts
    if ".py:" in (parts[2] or ""):  # the brackets belong to a file's name
        return text, {}
    return parts[1], parse_options(parts[2] or "()", positional)


def parse_options(text: str, positional: Sequence[str] = ()) -> dict[str, Any]:
    """Python literals; or bare words and the names of files, as strings. Nothing is evaluated."""
    source = "method" + _FILE_NAME.sub(lambda found: repr(found[0]), text)

    def literal(node: ast.expr) -> Any:
        written = ast.get_source_segment(source, node) or ""
        is_bare = re.fullmatch(r"[^\W\d][\w./-]*", written) and not isinstance(node, ast.Constant)
        return written if is_bare else ast.literal_eval(node)

    try:
        call = ast.parse(source, mode="eval").body
        if not isinstance(call, ast.Call) or len(call.args) > len(positional):
            raise ValueError
        unnamed = dict(zip(positional, map(literal, call.args), strict=False))
        return unnamed | {str(item.arg): literal(item.value) for item in call.keywords}
    except (SyntaxError, ValueError):
        raise InputError(
            f"cannot read the options {text}; write them as (iterations=50, start=eigen)"
        ) from None
