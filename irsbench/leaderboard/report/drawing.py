"""The look of every figure: one column wide, and a method's colour and marker fixed by its name."""

import contextlib
import itertools
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogLocator, NullLocator

from irsbench.files.storage import atomically
from irsbench.leaderboard.report.labels import is_mathematical, numbered_apart, shorten, spelled

# Sizes in inches.
WIDTH = 3.5
HEIGHT = 2.5
LEGEND_ROW = 0.125
LEGEND_COLUMNS = ((3, 13), (2, 24), (1, math.inf))  # and the longest label that fits each
LONGEST_LABEL = 52
LONGEST_TITLE = 92
REFERENCE_LOOKS: dict[str, dict[str, Any]] = {
    "optimum": {"color": "black", "linestyle": "--", "linewidth": 0.9, "zorder": 5},
    "bound": {"color": "0.55", "linewidth": 0.8},
    "continuous": {"color": "black", "linestyle": "-.", "linewidth": 0.7},
    "no_irs": {"color": "0.3", "linestyle": ":", "linewidth": 1.1},
}

_SETTINGS: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "grid.linewidth": 0.4,
    "grid.color": "0.88",
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a method's name stays text
    "text.usetex": False,
}
_BASELINE_LOOKS = {  # a place in the palette, and a marker
    "multistart": (2, "o"),
    "manifold-cg": (0, "s"),
    "bcd": (1, "^"),
    "alternating": (4, "v"),
    "sca": (9, "D"),
    "momentum": (9, "p"),
    "sdr": (5, "P"),
    "eigen": (3, "X"),
    "random": (7, "h"),
    "wmmse-cg": (0, "s"),
    "fp": (1, "^"),
    "zf": (3, "X"),
    "elementwise": (4, "v"),
    "robust": (8, "*"),
    "gmm": (5, "p"),
    "best-pilot": (6, "P"),
    "joint-cg": (6, "d"),
    "joint-lbfgs": (9, "p"),
    "sdr-ao": (5, "P"),
    "mimo-ao": (0, "s"),
    "pgm": (1, "^"),
    "channel-power": (3, "X"),
    "closed-form": (1, "^"),
    "geodesic": (0, "s"),
    "projection": (3, "X"),
    "strongest-tap": (1, "^"),
    "wideband-ao": (0, "s"),
    "halves": (3, "X"),
    "penalty": (1, "^"),
    "star-wmmse": (0, "s"),
    "neumann": (1, "^"),
    "port-by-port": (0, "s"),
    "pair-flips": (4, "v"),
    "genetic": (8, "*"),
    "lmmse": (0, "s"),
    "ls": (1, "^"),
    "omp": (9, "D"),
    "best-random": (5, "P"),
    "codebook": (3, "X"),
    "greedy": (1, "^"),
    "csm": (4, "v"),
    "fit": (0, "s"),
    "adaptive-fit": (9, "D"),
    "thompson": (2, "o"),
    "ep": (6, "d"),
}
_WRAPPER_MARKERS = {
    "rotated": ">",
    "rounded": "<",
    "diagonal": "D",
    "unaware": "X",
}  # beside the same baseline in another form
_OWN_COLOURS = ("#9d0208", "#5a189a", "#003049", "#6a994e", "#ff5d8f", "#e36414", "#0a9396", "#7f5539")


def styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Baselines have open markers and their usual colours, where those are free. Other methods are filled."""
    palette = sns.color_palette("colorblind")
    own = zip(itertools.cycle(_OWN_COLOURS), itertools.cycle("*p<>dHos^"))
    looks: dict[str, dict[str, Any]] = {}
    for name in sorted(names, key=lambda name: ":" in name):  # a baseline has the first claim to its look
        wrapper, _, baseline = name.rpartition(":")
        if baseline not in _BASELINE_LOOKS or wrapper not in ("", *_WRAPPER_MARKERS):
            colour, marker = next(own)
            looks[name] = {"color": colour, "marker": marker, "markersize": 6, "zorder": 4}
            continue
        place, marker = _BASELINE_LOOKS[baseline]
        if any(other.rpartition(":")[2] == baseline for other in looks):
            marker = _WRAPPER_MARKERS[wrapper]
        taken = [look["color"] for look in looks.values()]
        colour = next((colour for colour in palette[place:] + palette if colour not in taken), palette[place])
        looks[name] = {"color": colour, "marker": marker, "markerfacecolor": "none"}
    return looks


@contextlib.contextmanager
def figure(path: Path, title: str, xlabel: str, ylabel: str) -> Iterator[Axes]:
    """Axes that are saved as PNG and PDF beside `path`, with a legend of their labelled lines below."""
    with mpl.rc_context(sns.axes_style("whitegrid") | _SETTINGS), _quietly():
        canvas = Figure(layout="constrained")
        axes = canvas.subplots()
        yield axes
        lines, labels = _labelled(axes, title, xlabel, ylabel)
        longest = max(map(len, labels), default=0)
        columns = next(count for count, characters in LEGEND_COLUMNS if longest <= characters)
        rows = -(-len(lines) // columns) + axes.get_title().count("\n")
        canvas.set_size_inches(WIDTH, HEIGHT + LEGEND_ROW * rows)
        if lines:
            layout: dict[str, Any] = {"ncols": columns, "columnspacing": 1, "labelspacing": 0.3}
            _legend(canvas, lines, labels, loc="outside lower center", frameon=False, **layout)
        for suffix, metadata in ((".png", {}), (".pdf", {"CreationDate": None})):
            with atomically(path.with_name(path.name + suffix)) as temporary:
                canvas.savefig(temporary, dpi=220, metadata=metadata)
            canvas.set_layout_engine("none")


@contextlib.contextmanager
def own_axes(axes: Axes, title: str, xlabel: str, ylabel: str) -> Iterator[Axes]:
    """As `figure`, on the user's axes and in the user's style. The title is left to the paper's caption."""
    with _quietly():
        yield axes
        lines, _ = _labelled(axes, "", xlabel, ylabel)
    for each in lines:  # so that a later call of `legend` finds them too
        each.set_label(each.get_gid())
    _legend(axes, lines, [str(each.get_label()) for each in lines], fontsize="small")


def _legend(owner: Axes | Figure, lines: list[Line2D], labels: list[str], **layout: Any) -> None:
    """The labels are set afterwards, since Matplotlib before 3.10 drops one that begins with _."""
    legend = owner.legend(lines, [""] * len(lines), **layout)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
        text.set_parse_math(is_mathematical(label))


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """With one point or with no finite value, Matplotlib warns of limits that it then mends by itself."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Attempt.* to set|Data has no positive|constrained_layout not applied"
        )
        yield


def _whole_settings(title: str) -> str:
    """A long title loses whole settings from its middle, since a cut could join parts of two numbers."""
    parts = title.split(", ")
    if len(title) <= LONGEST_TITLE or len(parts) < 3:
        return title
    while len(parts) > 2 and len(", ".join(parts)) > LONGEST_TITLE - 3:
        del parts[len(parts) // 2]
    return ", ".join([*parts, "…"])


def _labelled(axes: Axes, title: str, xlabel: str, ylabel: str) -> tuple[list[Line2D], list[str]]:
    """Name the axes. Returns the lines for the legend, and their labels."""
    if title:
        unbroken = re.sub(r"(?<!,) ", "\xa0", distinct_labels([_whole_settings(title)], LONGEST_TITLE)[0])
        axes.set_title(textwrap.fill(unbroken, LONGEST_LABEL - 4))
    axes.set_xlabel(distinct_labels([xlabel], LONGEST_LABEL)[0])
    axes.set_ylabel(distinct_labels([ylabel], 2 * LONGEST_LABEL)[0])
    lines = [line for line in axes.lines if line.get_gid()]
    return lines, distinct_labels((str(line.get_gid()) for line in lines), LONGEST_LABEL)


def curve(axes: Axes, name: str, x: Any, y: Any, **look: Any) -> None:
    """As `line`, with seaborn, for one value at each place. A place with no value is left out."""
    if np.isfinite(y).any():
        edge = {"markeredgecolor": look["color"], "markeredgewidth": 1}
        sns.lineplot(x=np.asarray(x), y=np.asarray(y), ax=axes, estimator=None, gid=name, **edge | look)


def line(axes: Axes, name: str, x: Any, y: Any, **look: Any) -> None:
    """A line with an entry in the legend. Matplotlib's own labels would hide a name that begins with _."""
    axes.plot(x, y, gid=name, **look)


def log_axis(axes: Axes, which: str, ticks: Iterable[float] | None = None, prefixes: bool = False) -> None:
    """A logarithmic axis with plain numbers, or with `prefixes` such as k and M."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(EngFormatter(sep="") if prefixes else "{x:g}")
    if ticks is not None:
        axis.set_ticks(sorted(set(ticks)))
    elif which == "x":
        axis.set_major_locator(LogLocator(numticks=7))  # more plain numbers would run into each other


def distinct_labels(texts: Iterable[str], length: int) -> list[str]:
    """Labels of about that length at most, in characters that the font has."""
    font = get_font(findfont(_SETTINGS["font.family"]))

    def fitted(text: str) -> str:
        drawable = spelled(text, lambda c: bool(font.get_char_index(ord(c))))
        if is_mathematical(drawable):  # a cut would break it
            return drawable
        return shorten(drawable, length)

    return numbered_apart(map(fitted, texts))
