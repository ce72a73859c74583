"""A log under random headings, separators and spare columns gives the right rows, or a question."""

import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import irsbench as ib
from irsbench.files.readings.power_logs import Stated, read_log

ROWS = 40
M = 6
ELEMENT_HEADINGS = [
    [f"e{k}" for k in range(M)],
    [f"Element {k + 1}" for k in range(M)],
    ["A1", "A2", "A3", "B1", "B2", "B3"],
    ["A1", "A2", "A3", "A4", "A5", "B1"],
    ["state", *(f"state.{k}" for k in range(1, M))],
    list("abcdef"),
    list(map(str, range(M))),
]
LABELS = [(0, 1), (1, 2), (1, -1), (0, 5), (0, 3.3), (0, 180), (0, 1, 2), (0, 1, 2, 3), (0, 90, 180, 270)]
POWERS = {
    "power_dBm": lambda power: 10 * np.log10(power),
    "RSSI (dBm)": lambda power: 10 * np.log10(power),
    "Result": lambda power: 10 * np.log10(power),
    "S21": lambda power: 10 * np.log10(power),
    "path_loss_dB": lambda power: -10 * np.log10(power),
    "PL (dB)": lambda power: -10 * np.log10(power),
    "att": lambda power: -10 * np.log10(power),
    "x_dB": lambda power: -10 * np.log10(power),
    "power_mW": lambda power: power,
    "amplitude_linear": np.sqrt,
    "S21 linear": np.sqrt,
    "magnitude": np.sqrt,
}
SPARE = {
    "": lambda rng: range(ROWS),
    "time": lambda rng: [f"2026-03-01 10:00:{k:02}" for k in range(ROWS)],
    "unix": lambda rng: 1.7e9 + np.arange(ROWS) / 4,
    "run": lambda rng: 1 + np.arange(ROWS) // 20,
    "antenna": lambda rng: rng.integers(2, size=ROWS),
    "tx_power_dBm": lambda rng: (20 + rng.normal(size=ROWS) / 20).round(2),
    "Power": lambda rng: [-15.0] * ROWS,
    "noise_dBm": lambda rng: (-90 + rng.normal(size=ROWS)).round(1),
    "temperature": lambda rng: (21 + rng.normal(size=ROWS)).round(1),
    "Rx Angle": lambda rng: [41.5] * ROWS,
    "remark": lambda rng: rng.choice(["ok", "door open, fan on"], ROWS),
}


def write_log(seed, elements, labels, power, spare, separator, as_string):
    """Returns its coefficients and its powers."""
    rng = np.random.default_rng(seed)
    numbers = rng.permuted(np.tile(np.arange(ROWS) % len(labels), (M, 1)), axis=1).T
    powers = 10 ** rng.uniform(-6, -4, ROWS)
    patterns = [
        [heading, *(labels[k] for k in column)] for heading, column in zip(elements, numbers.T, strict=True)
    ]
    if as_string and set(labels) <= set(range(4)):
        patterns = [["pattern", *("".join(str(labels[k]) for k in row) for row in numbers)]]
    blocks = [patterns, [[power, *POWERS[power](powers)]]]
    blocks += [[[heading, *SPARE[heading](rng)]] for heading in spare if heading]
    columns = [column for place in rng.permutation(len(blocks)) for column in blocks[place]]
    if "" in spare and separator != " ":
        columns.insert(0, ["", *range(ROWS)])
    with Path("log.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(zip(*columns, strict=True))
    return np.exp(2j * np.pi * numbers / len(labels)), powers


def is_right(log, coefficients, powers):
    same_patterns = log.coefficients.shape == coefficients.shape and np.allclose(
        log.coefficients, coefficients
    )
    return same_patterns and np.allclose(log.powers, powers, 1e-9, 0)


def pasted(offer):
    words = offer.replace("--notation=", "--notation ").split()
    return Stated(
        **{name.removeprefix("--"): value for name, value in zip(words[::2], words[1::2], strict=True)}
    )


@settings(max_examples=100)
@given(
    st.integers(0, 1000),
    st.sampled_from(ELEMENT_HEADINGS),
    st.sampled_from(LABELS),
    st.sampled_from(list(POWERS)),
    st.lists(st.sampled_from(list(SPARE)), max_size=3, unique=True),
    st.sampled_from(",;\t "),
    st.booleans(),
)
def test_a_log_is_read_rightly_or_an_offered_reading_is_right(
    seed, elements, labels, power, spare, separator, as_string
):
    truth = write_log(seed, elements, labels, power, spare, separator, as_string)
    try:
        logs = [read_log(Path("log.csv"), Stated())]
    except ib.InputError as question:
        offers = [line for line in str(question).splitlines() if line.startswith("  --power")]
        logs = [read_log(Path("log.csv"), pasted(offer)) for offer in offers]
    assert any(is_right(log, *truth) for log in logs)


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("power", ["RSSI (dBm)", "path_loss_dB", "amplitude_linear", "S21"])
def test_a_plain_log_needs_no_question(power, separator):
    spare = ["time", "run", "temperature", "tx_power_dBm", "remark"]
    truth = write_log(0, ELEMENT_HEADINGS[1], (0, 1), power, spare, separator, False)
    assert is_right(read_log(Path("log.csv"), Stated()), *truth)


def test_commas_separate_beside_a_time_with_a_space_and_whole_levels():
    rows = [f"2026-03-01 10:00:{k:02},{k % 2},{k // 2 % 2},{-40 - k % 7}" for k in range(12)]
    Path("log.csv").write_text("\n".join(rows))
    assert read_log(Path("log.csv"), Stated()).coefficients.shape == (12, 2)


def test_with_no_headings_a_constant_outer_column_is_asked_about():
    Path("log.csv").write_text(
        "\n".join(f"1,{k % 2},{k // 2 % 2},{k // 4 % 2},{-40.5 - k % 7}" for k in range(12))
    )
    with pytest.raises(ib.InputError, match=r"(?s)--patterns 1-4 .*--patterns 2-4 "):
        read_log(Path("log.csv"), Stated())


def test_a_voltage_is_not_taken_for_the_level_beside_another_measured_column():
    rows = [f"{k % 2},{k // 2 % 2},{4.9 + k % 5 / 30},{-40.5 - k % 7}" for k in range(12)]
    Path("log.csv").write_text("\n".join(["e1,e2,supply_V,analyser", *rows]))
    with pytest.raises(ib.InputError, match="--power 4:dBm"):
        read_log(Path("log.csv"), Stated())
