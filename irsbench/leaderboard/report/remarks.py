"""What a reader must not miss, in sentences under the ranking."""

import math
from typing import Any, NamedTuple

import pandas as pd

from irsbench.exact.certificate import ENOUGH
from irsbench.leaderboard.records import RECORDS
from irsbench.leaderboard.report.tables import (
    COUNTERPARTS,
    all_proved,
    has_bounds,
    one_method,
    surface_gains,
    under_a_ceiling,
    under_probes,
)
from irsbench.leaderboard.statistics import NMSE, SHOWN_EXTRAS, UNSOLVED, counted
from irsbench.problem.physics.network import Network

HIGH_RATE = 20.0  # bit/s/Hz for one user, which is an SNR of 60 dB


class Remark(NamedTuple):
    """A sentence, and whether it warns of a fault or only states a fact."""

    text: str
    warns: bool


def remarks(results: pd.DataFrame, description: dict[str, Any]) -> list[Remark]:
    """The facts about the problem, the references and the times; and then the warnings."""
    facts = [f"The objective is {description['problem']}."] if "problem" in description else []
    facts += [
        *_high_snr(results),
        *_knowledge(results),
        *_repeats(results),
        *_references(results),
        *_surface_gains(results),
        *_unaware(results),
        *_records(results),
        *_learning(description.get("learning", {})),
    ]
    if description.get("users_cut") and has_bounds(results):
        facts.append(
            "The bounds rest on the cut that the objective's author supplied. irsbench checked it on random "
            "points, and has not proved it."
        )
    if budget := description.get("budget_ms"):
        facts.append(f"Each method is ranked on what it had after {budget:g} ms an instance.")
    if deadline := description.get("deadline_ms"):
        facts.append(
            f"Each method is ranked on what it had within {deadline:g} ms, on each instance by itself. "
            "An instance with no answer by then is missed, and counts as a gap of 100%."
        )
    facts += [*_timing(results), *description.get("notes", [])]
    warnings = [
        *_doubt(results),
        *_failures(results),
        *_late_failures(results, description.get("tracebacks", {})),
        *_limits(results),
        *description.get("hints", {}).values(),
    ]
    return [Remark(text, False) for text in facts] + [Remark(text, True) for text in warnings]


def _high_snr(results: pd.DataFrame) -> list[str]:
    rate = results.loc[results["gain"].notna(), "rate_optimum"].mean()
    if not rate > HIGH_RATE:
        return []
    return [
        f"The rates are high because the SNR is about {10 * math.log10(2) * rate:.0f} dB. No gap depends on "
        "it. For a figure of rates, take a scenario with a real path loss, such as geometric; or for "
        "your own channels, give --noise-dbm."
    ]


def _learning(seconds: dict[str, float]) -> list[str]:
    parts = [f"{method} for up to {longest:.1f} s" for method, longest in seconds.items()]
    if not parts:
        return []
    return [f"Fitted once at each point, on other draws, and not counted in the times: {', '.join(parts)}."]


def _knowledge(results: pd.DataFrame) -> list[str]:
    if not under_a_ceiling(results):
        return []
    kinds = set(results.loc[(results["csi"] != "") & (results["status"] == "ok"), "beams"])
    sources = [
        words
        for kind, words in (("estimate", "the estimate"), ("best", "the true effective channel"))
        if kind in kinds
    ]
    seen = "their own probes" if under_probes(results) else "estimates"
    scored_on = "the true channels"
    if results["csi"].isin(["", SHOWN_EXTRAS]).all():
        seen = "the shown extras"
        scored_on = "the true ones"
    lines = [
        f"The methods saw only {seen}, and were scored on {scored_on}. The reference has perfect "
        "knowledge. So it is a ceiling, and a loss against it is partly the price of the missing knowledge."
    ]
    if results[NMSE].notna().any():
        lines.append(
            "The NMSE is that of a method's estimate of the cascaded channels, with the direct link."
        )
    if sources:
        lines.append(f"Phases alone got beams made from {' or '.join(sources)}.")
    return lines


def _doubt(results: pd.DataFrame) -> list[str]:
    once = counted(one_method(results))
    doubtful = (~once["certified"] & once["agreeing"].between(0, ENOUGH - 1)).sum()
    if not doubtful:
        return []
    return [
        f"On {doubtful} of {_instances(len(once))}, fewer than {ENOUGH} independent starts reached the "
        "best known value. It may be poor there, and the true gaps larger. --effort N buys more search."
    ]


def _failures(results: pd.DataFrame) -> list[str]:
    failed = results[results["status"] == "failed"]
    lines = []
    kinds = failed["reason"].str.replace(
        r"(?<=user )\d+|(?<=constraint )\d+|(?<= by )[-+.e\d]+|^\d+(?= probes)", "", regex=True
    )  # any amount
    groups = failed.groupby(["method", kinds], sort=False)["reason"].agg(["size", "first", "nunique"])
    for (method, _), (count, reason, different) in groups.groupby(level=0, sort=False).head(5).iterrows():
        lines.append(f"{method} failed on {_instances(count)}{', as in' if different > 1 else ''}: {reason}")
    return lines


def _late_failures(results: pd.DataFrame, tracebacks: dict[str, str]) -> list[str]:
    lines = []
    for method, count in results.loc[results["stopped"] == "failed", "method"].value_counts().items():
        errors = [f": {line}" for line in tracebacks.get(method, "").splitlines()[-1:]]
        lines.append(
            f"{method} failed on {_instances(count)} after it had yielded an answer, "
            f"which is ranked{''.join(errors)}."
        )
    return lines


def _repeats(results: pd.DataFrame) -> list[str]:
    counts = results.groupby("method", sort=False)["repeat"].max() + 1
    parts = [f"{method} under {count} seeds" for method, count in counts.items() if count > 1]
    return [f"Repeated: {', '.join(parts)}. The mean on each instance counts as one draw."] if parts else []


def _references(results: pd.DataFrame) -> list[str]:
    once = one_method(results)
    lines = []
    gap = "loss" if under_a_ceiling(results) else "gap"
    unsolved = once[once["status"].isin(UNSOLVED)]
    if proved := unsolved["certified"].sum():
        lines.append(f"The constraints cannot be met on {_instances(proved)}. That counts for no method.")
    if unproved := len(unsolved) - proved:
        lines.append(f"No feasible point was found on {_instances(unproved)}. That counts for no method.")
    if not has_bounds(results):
        lines.append(f"No bound is known for this problem, so each {gap} is against the best known value.")
    elif not all_proved(results):
        lines.append(
            f"{(~counted(once)['certified']).sum()} of {len(once)} instances are open: their optimum is not "
            f"proved. The {gap} there is against the best known value, "
            f'and "Proved at most" is the {gap} against the proved bound.'
        )
    return lines


def _unaware(results: pd.DataFrame) -> list[str]:
    if not results["method"].str.startswith("unaware:").any():
        return []
    lines = ["A method marked unaware designs for the usual linear H, and is scored with the true physics."]
    rows = counted(results[results["method"] == "unaware:multistart"]).dropna(subset="gap")
    costs = rows.groupby(["surface", "bits"], sort=False)["gap"].mean()
    parts = [
        f"{cost:.1%} on {surface}{f', bits={bits}' if bits else ''}"
        for (surface, bits), cost in costs.items()
    ]
    what = "the coupling" if (rows["physics"] == Network.kind).all() else "that physics"
    if parts:
        lines.append(f"Ignoring {what} costs on average: {'; '.join(parts)}.")
    return lines


def _surface_gains(results: pd.DataFrame) -> list[str]:
    sentences: dict[str, list[str]] = {}
    for physics, (_, counterpart) in COUNTERPARTS.items():
        gains = surface_gains(results, physics)
        several = gains.index.get_level_values("scenario").nunique() > 1
        for (M, scenario, surface), gain in gains.items():
            where = f"M={M} on {scenario}" if several else f"M={M}"
            start = f"At {where}, the best known value gains over {counterpart}"
            sentences.setdefault(start, []).append(f"{gain:.1%} with {surface}")
    return [f"{start}: {'; '.join(parts)}." for start, parts in sentences.items()]


def _limits(results: pd.DataFrame) -> list[str]:
    counts = (results["stopped"] == "limit").groupby(results["method"], sort=False).sum()
    stopped = [f"{method} on {_instances(count)}" for method, count in counts.items() if count]
    if not stopped:
        return []
    return [
        f"Stopped at a limit before converging: {', '.join(stopped)}. "
        "Part of such a gap may be due to the limit."
    ]


def _records(results: pd.DataFrame) -> list[str]:
    return [
        f"Record: {method} beats the best known value on {_instances(len(gains))}, by up to "
        f"{100 * gains.max():.3g}%. That raises the reference, "
        f"and the saved board holds the answers in {RECORDS}."
        for method, gains in results[results["record"] > 0].groupby("method", sort=False)["record"]
    ]


def _timing(results: pd.DataFrame) -> list[str]:
    sizes = results[results["batch"] > 0].groupby("method", sort=False)["batch"].max()
    outside = ", ".join(results.loc[results["timing"] == "elsewhere", "method"].unique())
    lines = (
        [f"{outside}: the times were measured elsewhere, and do not compare with those measured here."]
        if outside
        else []
    )
    if not 0 < (sizes == 1).sum() < len(sizes):
        return lines
    return [
        *lines,
        f"{', '.join(sizes.index[sizes == 1])}: timed one instance at a time. The others share each call "
        f"among up to {sizes.max()} instances, so their times are throughput, not latency, and do not "
        "compare with that. The costs that --cost measures do compare.",
    ]


def _instances(count: int) -> str:
    return "1 instance" if count == 1 else f"{count} instances"
