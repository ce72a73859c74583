"""`irsbench fit` on logs as laboratories write them."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from support import gaussian

import irsbench as ib
from irsbench.files.readings.power_logs import read_log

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
    log = read_log(written(kind), None, None, None, None)
    assert (log.numbers == STATES).all() and np.allclose(log.powers, received(STATES))
    assert log.notation.written(STATES[0]).lower().removeprefix("0x") in LOGS[kind][1](0).lower().replace(
        " ", ","
    ).replace(";", ",")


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
        ("a,rx_dBm,tx_dBm\n0101,-1.5,-2.5\n0110,-2.5,-3.5", "which column holds the power"),
        ("p,dBm\n0101,-1.5\n0110,-2.5", "too short"),
    ],
)
def test_a_doubt_is_a_question(cli, text, words):
    Path("log.csv").write_text(text)
    assert words in cli("fit", "log.csv", status=2).err


def test_options_settle_a_doubt():
    Path("log.csv").write_text("p,x\n1907,1.5\n815,2.5")
    log = read_log(Path("log.csv"), "p:hex", "2:linear", 8, 4)
    assert log.numbers.tolist() == [[0, 1, 2, 1, 0, 0, 1, 3], [0, 0, 2, 0, 0, 1, 1, 1]]
