"""The baselines that a reviewer expects in a figure. The manual's table is made from this one."""

from typing import NamedTuple

import pandas as pd


class Field(NamedTuple):
    """A kind of paper."""

    words: str
    suites: str
    baselines: str
    when: str
    """A pandas query that the rows of such a board meet."""


_USUAL = "physics == 'cascade' and knowledge == 'perfect'"
_GAIN = f"{_USUAL} and objective == 'gain'"
FIELDS = (
    Field(
        "one user's rate or SNR",
        "`standard`; `large` for large surfaces",
        "sdr manifold-cg alternating",
        f"{_GAIN} and counterpart == ''",
    ),
    Field(
        "the same with discrete phase shifts",
        "`discrete`",
        "bcd alternating rounded:manifold-cg",
        f"{_GAIN} and surface == 'ideal' and bits > 0",
    ),
    Field(
        "the same with practical elements",
        "`hardware`",
        "bcd alternating rounded:multistart",
        f"{_GAIN} and surface != 'ideal'",
    ),
    Field(
        "the weighted sum rate",
        "`sum-rate`; `users-exact` for proved optima; `city` for [ray-traced channels](tracing.md)",
        "wmmse-cg fp zf",
        f"{_USUAL} and objective == 'sum-rate'",
    ),
    Field("the transmit power, with SINR targets", "`min-power`", "sdr-ao", "objective == 'min-power'"),
    Field("max-min fairness", "`max-min`", "sdr-ao", "objective == 'max-min'"),
    Field("the MIMO capacity", "`capacity`", "mimo-ao pgm", "objective == 'capacity'"),
    Field(
        "a beyond-diagonal surface",
        "`connected`, `connected-gain` or `connected-sum-rate`",
        "geodesic projection diagonal:multistart closed-form",
        "physics == 'grouped'",
    ),
    Field(
        "a [STAR surface](surfaces.md#star-surfaces)",
        "`star`",
        "penalty star-wmmse halves",
        "physics == 'two-sided'",
    ),
    Field(
        "a surface with [mutual coupling](surfaces.md#mutual-coupling)",
        "`coupling`; `coupling-users` for the sum rate",
        "unaware:multistart neumann port-by-port genetic",
        "physics == 'network'",
    ),
    Field(
        "one user's rate over [many subcarriers](wideband.md)",
        "`wideband`",
        "strongest-tap wideband-ao",
        "objective == 'wideband'",
    ),
    Field(
        "a channel estimator, or the sum rate from pilots or noisy CSI",
        "`pilots` and `pilots-geometric`",
        "gmm lmmse ls omp",
        "knowledge in ['pilots', 'noisy']",
    ),
    Field(
        "[blind beamforming or beam training](probes.md)",
        "`probes`; `probes-users` for the sum rate",
        "csm greedy codebook fit thompson ep",
        "knowledge == 'probes'",
    ),
)


def expected_baselines(results: pd.DataFrame) -> list[str]:
    """Those of them that are on a board, and `multistart`."""
    points = results.drop_duplicates("point")
    names = [name for field in FIELDS if len(points.query(field.when)) for name in field.baselines.split()]
    present = set(results["method"])
    return [name for name in dict.fromkeys([*names, "multistart"]) if name in present]
