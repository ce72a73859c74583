"""The long table: one row per method and instance, and its CSV file."""

import json
import re
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from irsbench.exact.certificate import SAME, UNCOUNTED
from irsbench.files.storage import NumpyArray, atomically
from irsbench.leaderboard.measure import Measure, facts_of
from irsbench.leaderboard.statistics import (
    NMSE,
    OF_COSTS,
    SHOWN_EXTRAS,
    STATISTICS,
    UNSOLVED,
    is_own_counterpart,
)
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.objectives.rating import Rating
from irsbench.running.shards import TRIAL_ENTRIES
from irsbench.running.trial import CONVERGED, FAILED, LIMIT, Scores
from irsbench.suites.definition import Point, Suite
from irsbench.suites.references import AGREEMENT, References, references_of
from irsbench.support.errors import CertificateError, InputError

RELEASED = (  # the columns of format 1, which stay first
    *("method", "scenario", "M", "Nt", "bits", "point", "instance", "status", "gain", "gap", "gap_upper"),
    *("certified", "optimum", "optimum_upper", "optimum_continuous", "rate", "rate_optimum", "rate_no_irs"),
    *("seconds", "reason"),
)
ADDED = ("stopped", "record", "csi", "repeat", "timing")  # by format 3
NEWEST = {"agreeing": UNCOUNTED, NMSE: np.nan, "probes": 0}  # added by format 4, with their blanks
KINDS = ("physics", "counterpart", "knowledge")  # added by format 5, as are the costs
COSTS = {"flops": np.nan, "latency": np.nan}
RESERVED = (  # the other names that a column of the results has, in a file or on the way to a report
    *("value", "bound", "counted", "widest", "optimal", "best", "failed", "limit", "time", "row", "order"),
)
CLAIMED = (  # names that an objective's own quantity could have up to format 4
    *KINDS,
    *OF_COSTS,
    *("board", "gains", "width", "iteration", "missed"),
    *(f"{cost}_{part}" for cost in ("seconds", *COSTS) for part in ("spent", "reached")),
)
PLACE = ["point", "instance"]
TEXT = (
    "method",
    "scenario",
    "status",
    "reason",
    "objective",
    "surface",
    "parameters",
    "draws",
    "beams",
    "stopped",
    "csi",
    "timing",
    *KINDS,
)
WHOLE = ("M", "Nt", "K", "bits", "point", "instance", "batch", "repeat", "agreeing", "probes")
STOPS = {CONVERGED: "converged", LIMIT: "limit", FAILED: "failed"}
RECORD_MARGIN = 1e-6  # by which a value must beat the best known, so that rounding sets no record
_FORMULA = re.compile(r"^(?=\s*[=+\-@']|[\t\r])")  # what a spreadsheet would evaluate


def tabulate(
    suite: Suite,
    found: dict[str, References],
    scores: Mapping[str, list[Scores]],
    baselines: Container[str] = (),
) -> pd.DataFrame:
    """Join the scores with the references. A value past a proved bound stops everything.

    An answer of one of the `baselines` counts as known already, and so sets no record.
    """
    measure = Measure(**facts_of(suite.objective), tol=suite.tol)
    tables = []
    for number, point in enumerate(suite.points):
        known = references_of(point, suite, found)
        ideal = references_of(point.ideal(), suite, found).value
        shared = _reference_columns(point, known, ideal) | {"point": number}
        for name, per_point in scores.items():
            for repeat, own in enumerate(per_point[number :: len(suite.points)]):
                columns = _score_columns(name, point, own, known, measure)
                tables.append(pd.DataFrame(shared | columns | {"repeat": repeat}))
    table = pd.concat(tables, ignore_index=True)
    known_answers = table["value"].where(table["method"].isin(baselines))
    before = _with_references(table.assign(value=known_answers), measure)
    gain = -measure.gap(table["value"], before["optimum"])
    table["record"] = np.where(~before["certified"] & (gain > RECORD_MARGIN), gain, 0.0)
    table = with_gaps(table, measure)
    table["gain"] = table["value"] if measure.grows_with_gain else np.nan
    last = [*ADDED, *NEWEST, *KINDS, *COSTS, *map(column_of, suite.points[0].quantities)]
    later = [name for name in table if name not in (*RELEASED, *last)]
    return table.reindex(columns=[*RELEASED, *later, *last])


def column_of(quantity: str) -> str:
    """The column of an objective's own quantity, which gives way to one that irsbench has added since."""
    return f"own_{quantity}" if quantity in CLAIMED else quantity


def check_quantities(suite: Suite) -> list[str]:
    """The names of the objective's further numbers, which must be the same at all points, and free."""
    names = suite.points[0].quantities
    if any(point.quantities != names for point in suite.points):
        raise InputError(f"{suite.objective.name} must report the same quantities at every point")
    column = suite.goal.column
    own = [column, *(f"{column}_{suffix}" for suffix in ("optimum", "no_irs", "bound", "continuous"))]
    used = {*RELEASED, *ADDED, *NEWEST, *TEXT, *WHOLE, *RESERVED, *STATISTICS, *own}
    columns = [column_of(name) for name in names]
    if taken := [column for column in columns if column in used or columns.count(column) > 1]:
        raise InputError(f"the results have a column {min(taken)} already; give the quantity another name")
    return list(names)


def with_gaps(table: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """The table with references that no answer in it beats, and with the gaps to them."""
    table = _with_references(table, measure)
    status = np.where(table["reason"] == "", "ok", "failed")
    return table.assign(
        status=np.where(np.isinf(table["optimum"]), np.where(table["certified"], *UNSOLVED), status),
        gap=measure.gap(table["value"], table["optimum"]),
        gap_upper=np.maximum(measure.gap(table["value"], table["bound"]), 0),
    )


def _with_references(table: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Each instance gets the best of its rows' references and answers, and the tightest of their bounds."""

    def best_rows(merits: NumpyArray) -> NumpyArray:
        ranked = pd.Series(np.nan_to_num(merits, nan=-np.inf)).groupby(
            [table[key].to_numpy() for key in PLACE]
        )
        rows: NumpyArray = ranked.transform("idxmax").to_numpy(dtype=int)
        return rows

    level = measure.column
    columns = {}
    own, reference, bound = measure.merits(table["value"], table["optimum"], table["bound"])
    for name, answer in (("optimum", "value"), (f"{level}_optimum", level)):
        columns[name] = np.where(own > reference, table[answer], table[name])[
            best_rows(np.fmax(own, reference))
        ]
    # No start of the search has reached a value that an answer has raised by much.
    raised = measure.gap(table["optimum"], columns["optimum"]) > max(SAME, measure.tol)
    columns["agreeing"] = np.where(raised, np.minimum(table["agreeing"], 0), table["agreeing"])
    ideal = is_own_counterpart(table)
    for name, same in (("optimum_continuous", "optimum"), (f"{level}_continuous", f"{level}_optimum")):
        columns[name] = np.where(ideal, columns[same], table[name])
    for name in ("bound", f"{level}_bound"):
        columns[name] = table[name].to_numpy()[best_rows(-bound)]
    lower, upper = (extreme(columns["optimum"], columns["bound"]) for extreme in (np.minimum, np.maximum))
    return table.assign(**columns, optimum_upper=upper, certified=upper <= lower * (1 + measure.tol))


def _shown(goal: Goal[Any], **values: NumpyArray) -> dict[str, NumpyArray]:
    """The columns of the objective's own quantity; a key is a column's suffix."""
    shown = {key: goal.shown(torch.tensor(array, device="cpu")).numpy() for key, array in values.items()}
    return {f"{goal.column}_{key}".removesuffix("_own"): array for key, array in shown.items()}


def _without_surface(channels: Channels) -> NumpyArray:
    direct = channels.h.conj().reshape(len(channels), -1, channels.Nt)
    switched_off = direct.new_zeros(len(channels), *channels.surface.shape(channels.M))
    return Rating(channels.goal, direct, channels, switched_off).best_value().numpy()


def _reference_columns(point: Point, known: References, ideal: NumpyArray) -> dict[str, Any]:
    no_irs = np.concatenate([_without_surface(shard.channels()) for shard in point.shards(TRIAL_ENTRIES)])
    return {
        "scenario": point.label,
        "M": point.M,
        "Nt": point.Nt,
        "bits": point.bits or 0,
        "instance": np.asarray(point.indices),
        "objective": point.objective.name,
        "K": point.K,
        "surface": point.surface.label,
        "parameters": json.dumps(dict(point.parameters)),
        "csi": point.csi.label or (SHOWN_EXTRAS if point.shown_extras else ""),
        "physics": point.physics.kind,
        "counterpart": "" if point.ideal().surface == point.surface else point.ideal().surface.label,
        "knowledge": point.csi.name,
        "draws": point.draws,
        "optimum": known.value,
        "optimum_continuous": ideal,
        "bound": known.bound,
        "agreeing": known.agreeing,
    } | _shown(point.goal, optimum=known.value, no_irs=no_irs, bound=known.bound, continuous=ideal)


def _score_columns(
    name: str, point: Point, scores: Scores, known: References, measure: Measure
) -> dict[str, Any]:
    infeasible = np.isinf(scores.values)
    values = np.where(infeasible, np.nan, scores.values)
    reasons = np.where(
        infeasible, "no beams were found that meet the constraints with these phases", scores.reasons
    )
    merit, bound = measure.merits(values, known.bound)
    if len(beating := np.flatnonzero(merit > bound * (1 + AGREEMENT))):
        at = beating[0]
        raise CertificateError(
            f"{name} beats a proved {'upper' if measure.maximised else 'lower'} bound: "
            f"{values[at]:.17g} against {known.bound[at]:.17g} on instance {point.indices[at]} of "
            f"{point.label} at M={point.M}, Nt={point.Nt}. The certificate is wrong; please report this as "
            "a bug"
        )
    from_shown = point.csi.beams_from_estimate or bool(point.shown_extras)
    return {
        "method": name,
        "value": values,
        "seconds": scores.seconds,
        "batch": scores.batch,
        "reason": reasons.astype(str) if any(reasons) else "",
        "beams": np.where(scores.own_beams, "own", "estimate" if from_shown else "best"),
        "stopped": np.select([scores.converged == code for code in STOPS], list(STOPS.values()), ""),
        "timing": np.where(scores.elsewhere, "elsewhere", ""),
        NMSE: np.where(np.isnan(values), np.nan, scores.nmse_db),
        "probes": scores.probes,
        **dict(zip(map(column_of, point.quantities), scores.quantities.T, strict=True)),
    } | _shown(point.goal, own=values)


def upgrade(table: pd.DataFrame) -> pd.DataFrame:
    """A table of any released format, with the columns that were added since. Its own stay as they are."""
    if "objective" not in table:
        table = _from_format_1(table)
    if "record" not in table:  # format 2 showed a record as a negative gap
        table = table.assign(stopped="", record=(-table["gap"]).clip(lower=0).fillna(0.0) + 0.0)
    blanks = {"csi": "", "repeat": 0, "timing": ""} | NEWEST
    table = table.assign(**{name: blank for name, blank in blanks.items() if name not in table})
    if "physics" not in table:
        table = _with_kinds(table).assign(**COSTS)
    return table


def _with_kinds(table: pd.DataFrame) -> pd.DataFrame:
    """Up to format 4, the labels were all that a board knew of its surfaces and its channel knowledge."""
    surface = table["surface"]
    network = r"(?:dipoles|multiport)\([^()]*\)"
    patterns = {
        "grouped": r"(?:groups of \d+|one group)(?:, symmetric)?",
        "two-sided": r"star\(.*\)",
        "network": f"{network}.*",
    }
    matches = [surface.str.fullmatch(pattern).to_numpy(dtype=bool) for pattern in patterns.values()]
    physics = np.select(matches, list(patterns), "cascade")
    counterpart = surface.str.extract(f"^({network})")[0].fillna("ideal")
    counterpart = counterpart.mask(
        physics == "two-sided", surface.str.replace(r"\(\w+", "(halves", regex=True)
    )
    is_own = (counterpart == surface) & (table["bits"] == 0)
    knowledge = table["csi"].str.extract(r"^(\w+)")[0].fillna("perfect")
    return table.assign(physics=physics, counterpart=counterpart.mask(is_own, ""), knowledge=knowledge)


def _from_format_1(table: pd.DataFrame) -> pd.DataFrame:
    stated = table["scenario"].map(
        lambda label: {k: float(v) for k, v in re.findall(r"(\w+)=([-+.e\d]+)[,)]", label)}
    )
    snr = np.expm1(np.log(2) * table["rate_optimum"]) / table["optimum"]
    return table.assign(
        objective="gain",
        K=1,
        surface="ideal",
        parameters=stated.map(json.dumps),
        draws=table["M"].astype(str) + "x" + table["Nt"].astype(str),
        bound=table["optimum_upper"],
        rate_bound=np.log2(1 + snr * table["optimum_upper"]).fillna(0.0),
        rate_continuous=np.log2(1 + snr * table["optimum_continuous"]).fillna(0.0),
        value=table["gain"],
        beams="best",
        batch=0,
    )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = {name: table[name].str.replace(_FORMULA, "'", regex=True) for name in TEXT if name in table}
    with atomically(path) as temporary:
        table.assign(**text).to_csv(temporary, index=False, lineterminator="\n", errors="replace")


def read_csv(path: Path, columns: list[str], rows: int) -> pd.DataFrame:
    """What `write_csv` wrote, to the last bit."""
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        if list(table.columns) != columns or len(table) != rows:
            raise ValueError(f"it had {rows} rows of {', '.join(columns)}")
        if not {*KINDS, *COSTS} <= set(columns):  # before format 5, such a name is an objective's own
            table = table.rename(columns=column_of)
        table = pd.DataFrame({name: _parsed(name, table[name]) for name in table})
        return upgrade(table)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not as irsbench wrote it: {error}") from None


def _parsed(name: str, column: pd.Series) -> pd.Series:
    if name in TEXT:
        return column.str.removeprefix("'")
    if name == "certified":
        return column == "True"
    return column.map(int if name in WHOLE else lambda text: float(text or "nan"))
