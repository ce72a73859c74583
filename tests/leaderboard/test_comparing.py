import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from support import ROOT, sample

import irsbench as ib
from irsbench.leaderboard.report.drawing import distinct_labels
from irsbench.leaderboard.report.markup import as_latex

pytestmark = pytest.mark.usefixtures("no_report")
SIZES = ["--M", 6, "--Nt", 3, "--count", 12, "--no-baselines"]
NAMES = [
    "提案法 θ-net",
    "提案法 Θ-net",
    "Müller's 50%_a|b $x^2$ & #1 \\ 🙂",
    *(f"{'x' * 40} {k} {'x' * 40}" for k in (4, 8)),
]


def test_a_comparison_agrees_with_an_exact_permutation_test():
    board = ib.benchmark(["eigen", "alternating(iterations=1)"], sample(12, 3, 10), baselines=False)
    gaps = board.results.pivot(index="instance", columns="method", values="gap")
    differences = (gaps["eigen"] - gaps["alternating(iterations=1)"]).to_numpy()
    found = board.compare("eigen", "alternating(iterations=1)")
    exact = scipy.stats.permutation_test([differences], np.mean, permutation_type="samples").pvalue
    assert found.p_value == pytest.approx(exact, abs=0.01)
    assert (
        found.ci_low < found.difference == pytest.approx(differences.mean())
        and found.difference < found.ci_high
    )
    assert (found.wins, found.ties, found.losses) == ((differences < 0).sum(), 0, (differences > 0).sum())
    with pytest.raises(ib.InputError, match="unknown method on this board 'mine'"):
        board.compare("eigen", "mine")


@pytest.mark.slow
def test_merged_runs_equal_one_run(cli):
    cli("run", *SIZES, "--method", "bcd", "--method", "eigen", "--out", "a")
    cli("run", *SIZES, "--method", "eigen", "--method", "sca", "--out", "b")
    cli("run", *SIZES, "--method", "bcd", "--method", "eigen", "--method", "sca", "--out", "whole")
    printed = cli("report", "a", "b", "--out", "c", "--compare", "sca", "eigen")
    assert "sca wins" in printed.out and "warning" not in printed.err
    merged, whole = (ib.Leaderboard.load(name) for name in ("c", "whole"))
    assert merged.results.drop(columns="seconds").equals(whole.results.drop(columns="seconds"))
    assert merged.traces["value"].equals(whole.traces["value"])
    assert "--out" in cli("report", "a", "b", status=2).err
    cli("run", *SIZES, "--seed", 1, "--method", "eigen", "--out", "other")
    assert "different instances" in cli("report", "a", "other", "--out", "d", status=2).err
    record = json.loads(Path("b/run.json").read_text())
    Path("b/run.json").write_text(json.dumps(record | {"machine": "another"}))
    printed = cli("report", "a", "b", "--out", "c")
    assert "different machines" in printed.err and "different machines" in printed.out


def test_a_merge_takes_the_better_reference_and_tells_namesakes_apart():
    channels = ib.get_scenario("rayleigh").sample(6, 2, 2, K=2)
    loose = ib.benchmark({"mine": "random"}, channels, baselines=False, time_limit=0)
    tight = ib.benchmark({"mine": "fp"}, channels, baselines=False)
    assert not loose.results["certified"].any()
    results = ib.merge(loose, tight).results
    assert results["method"].tolist() == ["mine"] * 2 + ["mine (run 2)"] * 2
    for column in ("optimum", "bound", "certified", "rate_optimum"):
        assert results[column].tolist() == 2 * tight.results[column].tolist()
    assert np.allclose(results["gap"], 1 - results["value"] / results["optimum"], atol=1e-3)


def test_results_of_format_1_merge(cli):
    old = ROOT / "tests/data/format-1"
    cli("report", old, shutil.copytree(old, "copy"), "--out", "out")
    assert ib.Leaderboard.load("out").results["gap"].equals(ib.Leaderboard.load(old).results["gap"])


def test_labels_stay_distinct_and_readable():
    labels = distinct_labels(
        [*NAMES, "Proposed unrolled network, 4 layers", "Proposed unrolled network, 8 layers"], 26
    )
    assert len(set(labels)) == len(labels)
    assert max(map(len, labels)) < 32
    assert labels[0] == "TiAnFa θ-net" and labels[-1].endswith("8 layers")


def test_latex_has_only_what_its_fonts_have():
    text = as_latex(pd.DataFrame({"Method": NAMES}))
    assert r"TiAnFa $\theta$-net" in text and r"$\Theta$" in text
    assert text.replace("ü", "").isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_table_compiles():
    Path("table.tex").write_text(
        as_latex(pd.DataFrame({"Method": [*NAMES, "αβγδλΩ<[*]>~"]})), encoding="utf-8"
    )
    Path("a.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    assert subprocess.run(["pdflatex", "-halt-on-error", "a"], stdin=subprocess.DEVNULL).returncode == 0
