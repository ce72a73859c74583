"""Numbers as a reader should see them, and the tables and remarks that are made of them."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from irsbench.leaderboard.measure import Measure
from irsbench.leaderboard.statistics import NMSE, counted, is_own_counterpart
from irsbench.problem.physics.grouped import Grouped
from irsbench.problem.physics.network import Network
from irsbench.problem.physics.own import OwnPhysics
from irsbench.problem.physics.two_sided import TwoSided
from irsbench.problem.probing.probes import Probes

AT_BEST_KNOWN = "best known"  # in place of a gap of 0 to a reference that is only our own search
# By the kind of physics, what a surface is compared with: in a legend, and in a sentence.
COUNTERPARTS = {
    Grouped.kind: ("ideal diagonal", "an ideal diagonal surface"),
    TwoSided.kind: ("two halves", "the half-and-half split"),
    Network.kind: ("continuous loads", "the same network with continuous loads"),
}
OFTEN = 0.25  # the share of instances at a limit from which a gap is marked


def percent(gap: float, tol: float, zero: str = "optimal") -> str:
    """Three digits, but none that the certificate's tolerance cannot support."""
    if math.isnan(gap) or gap == 0:
        return zero if gap == 0 else ""
    if abs(gap) <= tol:
        return f"<{100 * tol:g}%" if gap > 0 else "0%"
    decimals = min(2 - math.floor(math.log10(100 * abs(gap))), math.ceil(-math.log10(100 * tol)))
    return f"{100 * gap:.{max(0, decimals)}f}%"


def no_gap(proved: bool, ceiling: bool) -> str:
    """The words for a gap of 0, which say what the reference is."""
    if ceiling:
        return "0%"
    return "optimal" if proved else AT_BEST_KNOWN


def point_name(row: Any, scenario: bool = True, rows: str = "K") -> str:
    """As in `rician, M=64, Nt=4, bits=2`, from anything with those attributes."""
    parts = [row.scenario] if scenario else []
    parts += [f"M={row.M}", f"Nt={row.Nt}"]
    if row.K > 1:
        parts.append(f"{rows}={row.K}")
    if row.surface != "ideal":
        parts.append(row.surface)
    if row.bits:
        parts.append(f"bits={row.bits}")
    if row.csi:
        parts.append(row.csi)
    return ", ".join(parts)


def one_method(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each instance."""
    return results[(results["method"] == results["method"].iloc[0]) & (results["repeat"] == 0)]


def all_proved(results: pd.DataFrame) -> bool:
    """Whether every reference that counts is an optimum, so that the word may be used."""
    return bool(counted(results)["certified"].all())


def under_a_ceiling(results: pd.DataFrame) -> bool:
    """Whether the methods saw less than the reference did, so that none can be expected to reach it."""
    return bool((results["csi"] != "").any())


def under_probes(results: pd.DataFrame) -> bool:
    """Whether the methods saw no channels, and chose their own measurements."""
    return bool((results["knowledge"] == Probes.name).any())


def has_bounds(results: pd.DataFrame) -> bool:
    """Whether any instance has a bound that says something."""
    return bool(((results["bound"] > 0) & (results["bound"] < math.inf) | results["certified"]).any())


def surface_gains(results: pd.DataFrame, physics: str) -> pd.Series:
    """By M, scenario and surface, the mean gain over its counterpart, for one kind of physics."""
    once = counted(one_method(results))
    once = once[once["physics"] == physics]
    ratio = once["optimum"] / once["optimum_continuous"]
    gains = ratio.where(once["bound"] >= once["optimum"], 1 / ratio) - 1
    # A scenario's label also holds the swept parameters of the surface, which that names already.
    scenarios = once["scenario"].str.replace(r"(?:, )?\b(?:group|symmetric|spacing)=[^,)]*", "", regex=True)
    scenarios = scenarios.str.replace("(, ", "(").str.removesuffix("()")
    means = (
        once.assign(gains=gains, scenario=scenarios)
        .groupby(["M", "scenario", "surface"], sort=False)["gains"]
        .mean()
    )
    return means[(means > 1e-3) & (means < math.inf)]


def reference_names(results: pd.DataFrame) -> dict[str, str]:
    """The lines that the methods are set beside: their columns' suffixes, and their names."""
    proved = all_proved(results)
    names = {"optimum": "optimum" if proved else "best known"}
    if has_bounds(results) and not proved:
        names["bound"] = "proved bound"
    if under_a_ceiling(results):
        names = {suffix: f"ceiling, {name}" for suffix, name in names.items()}
    # A user's own model of H may give the links any meaning, so the usual model is no yardstick for it.
    if (results["physics"] == OwnPhysics.kind).all():
        return names
    if not is_own_counterpart(results).all():
        known = [name for physics, (name, _) in COUNTERPARTS.items() if (results["physics"] == physics).any()]
        names["continuous"] = known[0] if known else "ideal surface"
    return names | {"no_irs": "no IRS"}


def ranking(
    summary: pd.DataFrame, results: pd.DataFrame, measure: Measure, target: float, brief: bool = False
) -> pd.DataFrame:
    """The ranked table, and under it the references. `brief` fits a terminal."""
    tol = measure.tol
    proved = all_proved(results)
    bounded = has_bounds(results)
    ceiling = under_a_ceiling(results)
    zero = no_gap(proved, ceiling)
    to_target = f"ms to {100 * target:g}%"
    answered = results[results["status"] == "ok"]
    beams = answered.groupby("method")["beams"].agg(lambda kinds: ", ".join(sorted(set(kinds))))
    if ceiling:
        beams = beams.str.replace("best", "true")
    rows = [
        {
            "Rank": str(row.rank),
            "Method": row.method,
            "Mean gap": percent(row.mean_gap, tol, zero),
            "95% CI": _interval(row.ci_low, row.ci_high, tol),
            "Proved at most": "" if proved or not bounded else percent(row.mean_gap_upper, tol, "0%"),
            "95th pct": percent(row.p95_gap, tol, zero),
            "Worst": percent(row.worst_gap, tol, zero),
            "Optimal" if proved else "At best known": share(row.best_known_share),
            "Loss, dB": _digits(row.loss_db, ".4f"),
            "Loss, bit/s/Hz": _digits(row.loss_rate, ".4f"),
            measure.quantity: _level(getattr(row, measure.column), measure),
            "NMSE, dB": _digits(getattr(row, NMSE, math.nan), ".1f"),
            "Probes": _digits(getattr(row, "probes", math.nan), ".0f"),
            "Beams": beams.get(row.method, "") if measure.several_users or (beams != "best").any() else "",
            "At its limit": share(row.limit_share) if summary["limit_share"].max() > 0 else "",
            "Failed": str(row.failures),
            "Missed": share(getattr(row, "missed_share", math.nan)),
            "ms/instance": milliseconds(row.seconds),
            to_target: _time_to_target(row),
            "Tied with": ", ".join(map(str, row.tied_with)),
        }
        for row in summary.itertuples()
    ]
    once = counted(one_method(results))
    for suffix, name in reference_names(results).items():
        levels = once[f"{measure.column}_{suffix}"]
        loss = _digits((once["rate_optimum"] - levels).mean(), ".4f")
        level = _level(levels.mean(), measure)
        rows.append({"Method": f"({name})", "Loss, bit/s/Hz": loss, measure.quantity: level})
    table = pd.DataFrame(rows).fillna("")
    optional = ["Proved at most", "Loss, dB", "Loss, bit/s/Hz", "Beams", "At its limit", to_target]
    optional += ["NMSE, dB", "Probes", "Missed"]
    elsewhere = table["Method"].isin(results.loc[results["timing"] == "elsewhere", "method"])
    table.loc[elsewhere & (table["ms/instance"] != ""), "ms/instance"] += " (elsewhere)"
    dropped = [name for name in optional if not table[name].any()]
    if brief:
        dropped += ["95th pct", "Loss, dB", "Loss, bit/s/Hz"]
    if results["latency"].notna().any():  # whose own table says it better
        dropped.append(to_target)
    if ceiling:
        dropped += ["Optimal", "At best known", to_target]
        table = table.rename(columns={"Mean gap": "Mean loss"})
    return table.drop(columns=dropped, errors="ignore")


def by_point(points: pd.DataFrame, results: pd.DataFrame, order: list[str], measure: Measure) -> pd.DataFrame:
    """Mean gaps, with a row for each point and a column for each method; and how open each point is."""
    tol = measure.tol
    several = points["scenario"].nunique() > 1
    ceiling = under_a_ceiling(results)
    rows = []
    for (_, point), (_, own) in zip(
        points.groupby("point"), one_method(results).groupby("point"), strict=True
    ):
        proved = own["certified"]
        ranked = point.set_index("method").loc[order]
        width = (own[["optimum", "bound"]].max(axis=1) / own[["optimum", "bound"]].min(axis=1) - 1).where(
            ~proved, 0
        )
        state = [
            f"{proved.sum()} of {len(own)}",
            percent(counted(own.assign(width=width))["width"].replace(math.inf, math.nan).mean(), tol, ""),
        ]
        cells = [
            percent(row.mean_gap, tol, no_gap(proved.all(), ceiling)) + limit_mark(row.limit_share)
            for row in ranked.itertuples()
        ]
        rows.append([point_name(point.iloc[0], several, measure.row_symbol), *cells, *state])
    table = pd.DataFrame(rows, columns=["Point", *order, "Proved", "Interval"])
    return table.iloc[:, :-2] if results["certified"].all() or not has_bounds(results) else table


def limit_mark(limit_share: float) -> str:
    """What follows a gap that may be due to a limit of iterations."""
    return " (at its limit)" if limit_share >= OFTEN else ""


def baseline_settings(used: dict[str, str], summary: pd.DataFrame) -> pd.DataFrame:
    """The options that each baseline ran with, and how often it ran into its limit."""
    shares = summary.set_index("method")["limit_share"]
    rows = []
    for name, options in used.items():
        if name in shares:
            rows.append({"Method": name, "Options": options or "none", "At its limit": share(shares[name])})
    return pd.DataFrame(rows)


def share(part: float) -> str:
    """A percentage that is rounded down, so that 100% means all."""
    return "" if math.isnan(part) else f"{math.floor(1000 * part + 1e-9) / 10:.1f}%"


def milliseconds(seconds: float) -> str:
    """A time, or nothing for NaN."""
    return _digits(1000 * seconds, ".3f" if seconds < 0.01 else ".0f")


def three_digits(number: float) -> str:
    """Without an exponent; nothing for NaN."""
    if math.isnan(number) or number == 0:
        return "0" if number == 0 else ""
    rounded = float(f"{number:.3g}")
    return f"{rounded:,.{max(0, 2 - math.floor(math.log10(abs(rounded))))}f}"


def expected_cost(cost: float) -> str:
    """It is infinite only if no instance reached the target."""
    return "never" if cost == math.inf else three_digits(cost)


def _time_to_target(row: Any) -> str:
    """With the share of the instances that got there, unless all did."""
    if row.seconds_to_target == math.inf:
        return "never"
    if row.timed_share < 1:
        return f"{milliseconds(row.seconds_to_target)} ({share(row.timed_share)})"
    return milliseconds(row.seconds_to_target)


def timed_alike(results: pd.DataFrame, methods: Sequence[str]) -> list[str]:
    """Those that were timed as the first was: in batches, one instance at a time, or elsewhere."""
    timed = results[results["seconds"].notna()]
    forms = timed.groupby("method")["batch"].max().clip(upper=2)
    present = [name for name in methods if name in forms.index]
    return [name for name in present if forms[name] == forms[present[0]]]


def reference_in_words(results: pd.DataFrame) -> str:
    """What a gap is measured against."""
    words = "the optimum" if all_proved(results) else "the best known value"
    return f"{words} with perfect CSI" if under_a_ceiling(results) else words


def _level(value: float, measure: Measure) -> str:
    """A rate or a power in dBm gets three decimals. The size of a user's quantity is not known beforehand."""
    if math.isinf(value):
        return "none found"
    return _digits(value, ".5g" if measure.column == "level" else ".3f")


def _interval(low: float, high: float, tol: float) -> str:
    if math.isnan(low):
        return ""
    return f"[{percent(low, tol, '0%')}, {percent(high, tol, '0%')}]"


def _digits(value: float, layout: str) -> str:
    return "" if math.isnan(value) else format(value, layout)
