"""`irsbench fit` on logs as laboratories write them."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, gaussian

import irsbench as ib
from irsbench.files.readings.power_logs import Stated, read_log

DATA = ROOT / "tests/data/logs"
RNG = np.random.default_rng(3)
ROW = 1e-3 * gaussian(RNG, 9)
STATES = RNG.integers(2, size=(60, 8))
BITS = ["".join(map(str, row)) for row in STATES]


def received(states):
    return abs((1 - 2 * np.asarray(states)) @ ROW[:8] + ROW[8]) ** 2


DBM = 10 * np.log10(received(STATES))
LOGS = {
    "columns": (
        "t,run," + ",".join(f"e{k}" for k in range(8)) + ",RSSI (dBm)",
        lambda k: f"{k},1,{','.join(BITS[k])},{DBM[k]}",
    ),
    "from 1": ("", lambda k: " ".join(map(str, STATES[k] + 1)) + f" {DBM[k]}"),
    "signs": ("", lambda k: f"{DBM[k]};" + ";".join(map(str, 1 - 2 * STATES[k]))),
    "bits": ("pattern,power_mW", lambda k: f"{BITS[k]},{10 ** (DBM[k] / 10)}"),
    "hex": ("n,config,power", lambda k: f"{k},0x{int(BITS[k], 2):02X},{DBM[k]}"),
    "bare hex": ("", lambda k: f"{int(BITS[k], 2):02x}\t{DBM[k]}"),
}


def written(kind, rows=60):
    heading, line = LOGS[kind]
    Path("log.csv").write_text("\n".join(filter(None, [heading, *map(line, range(rows))])))
    return Path("log.csv")


@pytest.mark.parametrize("kind", LOGS)
def test_each_notation_is_read(kind):
    log = read_log(written(kind), Stated())
    assert np.allclose(log.coefficients, 1 - 2 * STATES)
    assert np.allclose(log.powers, received(STATES))
    printed = log.pattern_in_words(log.coefficients[0]).lower().removeprefix("0x")
    assert printed in re.sub("[ ;]", ",", LOGS[kind][1](0).lower())


def test_the_optimum_is_that_of_the_room(cli):
    printed = cli("fit", written("hex")).out
    every = list(itertools.product((0, 1), repeat=8))
    best = received(every).argmax()
    assert (
        f"proved optimum: {10 * np.log10(received(every[best])):.2f} dB predicted\n  0x{best:02X}" in printed
    )
    assert float(re.search(r"held-out rows: ([\d.]+)", printed)[1]) < 0.1
    assert "not of the room" in printed and "Warning" not in printed
    assert ib.certify(ib.load_channels("log-channels.mat")).value.item() == pytest.approx(
        received(every).max(), 1e-3
    )


@pytest.mark.slow
def test_it_says_when_not_to_trust_it(cli):
    assert "too short" in cli("fit", written("bits", 12)).out
    Path("noise.csv").write_text("\n".join(f"{bits},{-40 - 5 * RNG.random()}" for bits in BITS))
    assert "fit is poor" in cli("fit", "noise.csv").out
    weak = np.argsort(DBM)[:40]
    Path("weak.csv").write_text("\n".join(f"{BITS[k]},{DBM[k]}" for k in weak))
    assert "far from what was measured" in cli("fit", "weak.csv").out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0101,1.5\n0110,2.5\n1110,0.5", "unit of the power"),
        ("p,dBm\n0101,-1.5\n0110,n/a\n1110,-3.5", "line 3, column 2"),
        ("p,dBm\n0x1F,-1.5\n0xF,-2.5", "--elements"),
        ("p,dBm\n1907,-1.5\n0815,-2.5", "two notations"),
        ("a,rx1_dBm,rx2_dBm\n0101,-1.5,-2.5\n0110,-2.5,-3.5", "which column holds the power"),
        ("p,dBm\n0101,-1.5\n0110,-2.5", "too short"),
    ],
)
def test_a_doubt_is_a_question(cli, text, words):
    Path("log.csv").write_text(text)
    assert words in cli("fit", "log.csv", status=2).err


def test_options_settle_a_doubt():
    Path("log.csv").write_text("p,x\n1907,1.5\n815,2.5")
    log = read_log(Path("log.csv"), Stated(ib.Surface().with_bits(2), "p:hex", "2:linear", elements=8))
    assert np.allclose(log.coefficients, 1j ** np.array([[0, 1, 2, 1, 0, 0, 1, 3], [0, 0, 2, 0, 0, 1, 1, 1]]))


@pytest.mark.parametrize(
    ("log", "patterns"),
    [("bang_hex.csv", None), ("bang_hex.csv", "1:hex"), ("rx_angle.csv", None), ("sent_power.csv", None)],
)
def test_the_log_of_a_laboratory_gives_its_pattern(log, patterns):
    read = read_log(DATA / log, Stated(patterns=patterns))
    assert read.pattern_in_words(read.coefficients[0]) == "0xA2EB"
    assert read.level_in_words(read.powers[0]) == "-47.16 dB"


def test_three_states_are_asked_about_and_the_first_offer_is_right(cli):
    question = cli("fit", DATA / "three_states.csv", "--out", "c.mat", status=2).err
    offer = question.splitlines()[-3].split()
    assert offer[-1] == "--notation=0/1/2"
    printed = cli("fit", DATA / "three_states.csv", "--out", "c.mat", *offer).out
    assert "-41.48 dB predicted\n  2,0,1,0,0,2,2,1" in printed


@pytest.mark.usefixtures("no_report")
def test_groups_need_few_rows_and_score_reads_their_optimum(cli):
    printed = cli("fit", DATA / "grouped.csv", "--out", "c.mat")
    assert "move in 16 groups" in printed.err
    assert "too short" not in printed.out
    Path("best.txt").write_text(printed.out.splitlines()[4])
    assert Path("best.txt").read_text().strip() == "0x" + 16 * "CCAE"
    board = ib.score("best.txt", ib.load_channels("c.mat"), baselines=False)
    assert board.results["gap"].item() < 1e-5


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("kind", LOGS)
def test_score_reads_a_pattern_as_fit_prints_it(kind):
    log = read_log(written(kind), Stated())
    Path("mine.txt").write_text(f"  {log.pattern_in_words(log.coefficients[1])}\n")
    channels = ib.Channels.from_cascaded(ROW[None, :, None], surface=log.surface)
    assert ib.score("mine.txt", channels, baselines=False).results["gain"].item() == pytest.approx(
        received(STATES[1])
    )


def test_an_element_that_never_moves_stays_as_it_is(cli):
    states = np.where(np.arange(8) == 2, 1, STATES)
    rows = [f"{''.join(map(str, row))},{10 * np.log10(received(row))}" for row in states]
    Path("log.csv").write_text("\n".join(rows))
    printed = cli("fit", "log.csv").out
    best = max((row for row in itertools.product((0, 1), repeat=8) if row[2]), key=received)
    assert f"predicted\n  {''.join(map(str, best))}" in printed
    assert "never changes 1 of the elements" in printed


def test_continuous_phases_are_fitted_too(cli):
    phases = np.random.default_rng(1).uniform(0, 360, (40, 3))
    levels = 20 * np.log10(abs(np.exp(1j * np.deg2rad(phases)) @ ROW[:3] + ROW[8]))
    np.savetxt("log.csv", np.c_[phases, levels], header="deg1 deg2 deg3 power_dBm", comments="")
    found = np.array(cli("fit", "log.csv").out.splitlines()[4].split(","), dtype=float)
    assert np.allclose(found, np.rad2deg(np.angle(ROW[8] / ROW[:3])) % 360, atol=1)


def test_a_cut_last_line_is_the_one_that_is_blamed(cli):
    Path("log.csv").write_text(written("columns").read_text() + "\n60,1,0,1")
    assert "line 62: 4 cells, but the other rows have 11" in cli("fit", "log.csv", status=2).err


def test_far_more_elements_than_the_patterns_have_are_refused(cli):
    assert "are not 1000000000 elements" in cli("fit", written("hex"), "--elements", 10**9, status=2).err
