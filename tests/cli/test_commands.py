import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import COMMAND, ROOT, needs_signals, optima, optima_path, sample

import irsbench as ib
from irsbench.methods.standing import baselines_for


def test_help_needs_no_heavy_library():
    script = (
        "import sys, irsbench.cli; irsbench.cli.build_parser(); print({'torch', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.slow
def test_solving_needs_neither_cvxpy_nor_seaborn():
    script = "import sys, irsbench.cli.solve; print({'cvxpy', 'seaborn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.slow
def test_the_main_job_with_a_users_file():
    Path("my.py").write_text(
        "print('noise')\ndef solve(channels):\n    print('more')\n    return channels.h_r.angle()"
    )
    command = [sys.executable, ROOT / "scripts/leaderboard.py", "--method", "my.py:solve", "--out", "out"]
    printed = subprocess.check_output(command, text=True)
    results = pd.read_csv("out/results.csv")
    assert printed.startswith("Rank")
    assert {"method", "M", "Nt", "instance", "gain", "gap", "status"} < set(results.columns)
    assert results.groupby("method").size().to_dict() == dict.fromkeys(
        ["solve", *baselines_for(ib.Gain())], 350
    )
    assert (results["status"] == "ok").all()
    assert Path("out/figures/gap-vs-Nt.png").exists()


@pytest.mark.slow
def test_a_discrete_report_has_the_loss_figure(cli):
    cli("run", "--M", "4,6", "--Nt", 2, "--bits", 1, 2, "--count", 3)
    assert "loss-vs-bits.png" in Path("results/custom/report.md").read_text()


def test_solve_prints_json_alone_and_saves(cli):
    _, stored = optima("m8_nt4")
    printed = cli(
        "solve", optima_path("m8_nt4"), "--first", 3, "--json", "--out", "best.npz", "--power-dbm", 0
    )
    rows, saved = json.loads(printed.out), np.load("best.npz")
    assert [row["lower"] for row in rows] == pytest.approx(stored["lower"][:3], rel=1e-5)
    assert all(row["certified"] is True and row["lower"] <= row["upper"] for row in rows)
    assert saved["phases"].tolist() == [row["phases"] for row in rows]
    assert np.allclose(saved["rate"], np.log2(1 + 1e9 * saved["lower"]))


@pytest.mark.slow
@needs_signals
def test_ctrl_c_keeps_the_bounds():
    channels = sample(256, 16)
    np.savez("far.npz", G=channels.G.numpy(), h_r=channels.h_r.numpy(), h=channels.h.numpy())
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "solve", "far.npz", "--json", "--out", "best.npz"], **pipes) as process:
        assert any("beyond the measured reach" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        (row,) = json.loads(process.communicate(timeout=120)[0])
    assert (process.returncode, row["certified"]) == (130, False)
    assert 0 < row["lower"] < row["upper"] == np.load("best.npz")["upper"][0]


@pytest.mark.slow
def test_list(cli):
    assert all(name in cli("list").out for name in ("manifold-cg", "standard", "wu2019", "beam"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --method nope", "unknown method 'nope'"),
        ("run --suite nope", "quick, standard"),
        ("run --M 0", "M must be a whole number"),
        ("run --M eight", "not a whole number"),
        ("run --count 0", "count must be a whole number"),
        ("run --no-baselines", "nothing to run"),
        ("run --device tpu", "unknown device"),
        ("run --M 4 --tol 1e-15", "float64"),
        ("run --convention plain", "needs --channels"),
        ("run --channels a.npz --suite quick", "cannot be combined"),
        ("run --out a.npz", "cannot write"),
        ("run --method-timeout 0", "positive"),
        ("solve a.npz --out a.npz", "one of the input files"),
        ("solve a.npz --out a.txt", "must end in"),
        ("solve a.npz --first 0", "whole number"),
        ("solve a.npz --engine nope", "unknown engine"),
        ("score a.npz", "--suite NAME, or --channels FILE"),
        ("report nowhere", "no irsbench results"),
        ("verify --suite quick --point 9", "numbered 0 to 6"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(arguments, message, cli):
    np.savez("a.npz", G=np.ones((2, 2)), h_r=np.ones(2))
    assert message in cli(*arguments.split(), status=2).err
    assert not Path("results").exists()
