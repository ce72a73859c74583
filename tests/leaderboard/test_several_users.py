import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch
from support import ROOT, several_users, user_links

import irsbench as ib
from irsbench.leaderboard import benchmark as benchmark_module
from irsbench.leaderboard.records import merge_records
from irsbench.suites.catalogue import make_suite
from irsbench.suites.references import References, find_references, shards_of, version_of
from irsbench.support.workers import Workers

pytestmark = pytest.mark.usefixtures("no_report")
SIZES = ["--M", 3, "--Nt", 2, "--K", 2, "--count", 2, "--scenario", "rayleigh"]


def run(methods, suite, **options):
    return ib.benchmark(methods, suite, baselines=False, progress=False, **options)


def with_beams(factor):
    def method(channels):
        phases = torch.zeros(len(channels), channels.M)
        return phases, factor * ib.best_beams(channels, phases)

    return method


@pytest.mark.parametrize(
    ("name", "bad", "reason"),
    [("rate_k2", 1.1, "exceed the power of 10 mW by 21.00%"), ("power_k2", 0.5, "misses its SINR target by")],
)
def test_own_beams_are_scored_exactly_and_must_keep_the_constraints(name, bad, reason):
    methods = {"phases": lambda c: np.zeros((len(c), c.M)), "same": with_beams(1), "bad": with_beams(bad)}
    methods |= {"worse": with_beams(1 / bad), "rounding": with_beams(bad**1e-5)}
    board = run(methods, several_users(name, [0, 4])[0])
    rows = dict(list(board.results.groupby("method")))
    for same in ("same", "rounding"):
        assert np.allclose(rows[same]["value"], rows["phases"]["value"], rtol=1e-9)
    assert (rows["worse"]["gap"].to_numpy() > rows["phases"]["gap"].to_numpy() + 0.01).all()
    assert rows["bad"]["reason"].str.contains(reason).all()
    assert (rows["phases"]["beams"].iloc[0], rows["same"]["beams"].iloc[0]) == ("best", "own")
    assert "Beams" in repr(board)


def test_a_function_gets_the_settings_it_asks_for():
    def method(G, h_r, h, power, noise, weights, bits=5):
        assert (h_r.shape, h.shape, power, noise, weights.tolist(), bits) == (
            (2, 8),
            (2, 4),
            10,
            1,
            [1, 0.6],
            None,
        )
        return np.zeros(8), np.ones((4, 2))

    assert not run(method, several_users("rate_k2", [0])[0]).results["reason"].any()


@pytest.mark.slow
def test_an_open_instance_is_never_called_optimal_and_a_record_is_kept(monkeypatch):
    suite = make_suite({"M": 24, "Nt": 4, "K": 4, "count": 2, "scenario": "guo2020", "time_limit": 0})
    found = find_references(suite, "cpu", Workers())
    ((key, known),) = found.items()
    flat = torch.ones(2, 24, dtype=torch.complex128)
    found[key] = References.of(suite.points[0].channels(), flat, torch.tensor(known.bound))
    monkeypatch.setattr(benchmark_module, "find_references", lambda *_: found)
    assert "Record" not in repr(run(["multistart", "random"], suite))
    board = run({"mine": lambda c: ib.get_method("multistart")(c), "random": "random"}, suite, out="out")
    assert "optimal" not in repr(board).lower().replace("optimum is not proved", "")
    assert all(words in repr(board) for words in ("Record: mine", "(best known)", "Proved at most"))
    assert board.results["gap"][:2].tolist() == [0, 0] and (board.results["record"][:2] > 0.05).all()
    assert board.results["optimum"].tolist() == 2 * board.results["value"][:2].tolist()
    assert board.record["references"] == version_of(found)
    assert merge_records(Path("out/records.npz"), suite, found) == 2
    assert np.allclose(next(iter(found.values())).value, board.results["value"][:2], rtol=1e-9)
    assert version_of(found) != board.record["references"]
    assert ib.Leaderboard.load("out").records.keys() == board.records.keys()
    assert merge_records(Path("out/records.npz"), suite, found) == 0

    ((key, known),) = found.items()
    assert key in shards_of(suite)
    wrong = {key: References(known.points, known.value / 2, known.value * 0.9)}
    monkeypatch.setattr(benchmark_module, "find_references", lambda *_: wrong)
    with pytest.raises(ib.CertificateError, match="beats a proved upper bound"):
        run("multistart", suite)


@pytest.mark.slow
def test_infeasible_instances_count_for_no_one(cli):
    G, h_r, h = user_links(0, 3, 3, 2, 2)
    h_r[0, 0] = h[0, 0] = 0
    board = run("joint-cg", ib.Channels(G, h_r, h, objective=ib.MinPower()))
    assert board.results["status"].tolist() == ["infeasible", "ok", "ok"]
    assert board.summary()["instances"].tolist() == [2]
    assert "cannot be met on 1 instance" in repr(board)
    np.savez("a.npz", G=G, h_r=h_r, h=h)
    assert "infeasible" in cli("solve", "a.npz", "--sinr-db", 10).out.splitlines()[1]
    first = json.loads(cli("solve", "a.npz", "--objective", "min-power", "--json").out)[0]
    assert (first["feasible"], first["value"], first["certified"]) == (False, None, True)
    assert (
        "cannot be met on 2" in cli("run", "--M", 3, "--Nt", 1, "--K", 2, "--count", 2, "--sinr-db", 10).out
    )


@pytest.mark.slow
@pytest.mark.parametrize("problem", [["--weights", "1,2"], ["--sinr-db", 3, 6, "--bits", 1]])
@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_export_solve_and_score_agree_with_no_further_options(suffix, problem, cli):
    cli("export", *SIZES, *problem, "--out", f"suite.{suffix}")
    cli("solve", f"suite.{suffix}", "--out", f"best.{suffix}")
    for number, source in enumerate(([*SIZES, *problem], ["--channels", f"suite.{suffix}"])):
        cli("score", f"best.{suffix}", *source, "--no-baselines", "--out", number)
        results = pd.read_csv(f"{number}/results.csv")
        assert (results["gap"] < 1e-3).all()
        assert (results["beams"] == "own").all()


def test_the_user_axis_of_a_file_becomes_k():
    G, h_r, h = user_links(0, 5, 6, 3, 2)
    expected = ib.Channels(G, h_r, h, objective=ib.SumRate()).cascaded()
    scipy.io.savemat("a.mat", {"A": G.T, "B": h_r.conj().T, "C": h.conj().T, "all": expected.numpy().T})
    links = {"ap_irs": "A:tms", "irs_user": "B:mus", "direct": "C:tus", "convention": "plain"}
    for options in (links, {"cascaded": "all:tmus", "direct": "last"}):
        assert torch.allclose(
            ib.load_channels("a.mat", objective=ib.SumRate(), **options).cascaded(), expected
        )


@pytest.mark.skipif(not shutil.which("octave"), reason="GNU Octave is not installed")
def test_the_octave_round_trip(cli):
    cli("export", *SIZES, "--weights", 1, 0.5, "--out", "suite.mat")
    script = f"source('{ROOT}/examples/round_trip_users.m'); save -v7 rates.mat rates"
    subprocess.run(["octave", "--no-gui", "--norc", "--eval", script], check=True, timeout=120)
    cli("score", "phases.mat", *SIZES, "--weights", 1, 0.5, "--no-baselines", "--out", "out")
    assert np.allclose(pd.read_csv("out/results.csv")["value"], scipy.io.loadmat("rates.mat")["rates"][0, 0])


@pytest.mark.slow
def test_workers_and_resuming(cli):
    pytest.importorskip("distributed")
    arguments = ["run", *SIZES, "--method", "zf", "--no-baselines"]
    cli(*arguments, "--workers", 1, "--out", "spread")
    assert "reused" in cli(*arguments, "--out", "spread").err
    cli(*arguments, "--out", "local")
    assert np.allclose(*(pd.read_csv(f"{out}/results.csv")["value"] for out in ("spread", "local")))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--K 2 --method sdr", "sdr solves gain, not sum-rate"),
        ("--method rounded:zf", "zf solves sum-rate, not gain"),
        ("--K 2 --objective gain", "one user, not K=2"),
        ("--K 2 --weights 1 2 3", "3 entries"),
        ("--objective sum-rate --sinr-db 3", "sinr_db does not apply"),
        ("--objective speed", "unknown objective"),
    ],
)
def test_mistakes_are_named(arguments, message, cli):
    assert message in cli("run", *arguments.split(), status=2).err
