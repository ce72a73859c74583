import csv
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import irsbench as ib
from irsbench.leaderboard.report.drawing import styles
from irsbench.suites.catalogue import make_suite

NAMES = ["<b>a_b|c</b>", "=1+1", "../../escape", "_$x^{\\$", "'quoted", "NA"]
FIGURES = ["gap-vs-M", "gap-vs-Nt", "gap-distribution", "rate-vs-M"]
FIGURES += ["convergence-by-iteration", "convergence-by-time", "within-0_1-percent"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def fails(channels):
        raise ValueError("<script>alert(1)</script>")

    out = tmp_path_factory.mktemp("report") / "a" / "b"
    methods = {name: f"bcd(iterations={k})" for k, name in enumerate(NAMES)} | {"fails": fails}
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setenv("IRSBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        suite = make_suite({"count": 6, "points": [{"M": [4, 8], "Nt": 2}, {"M": 4, "Nt": 3}]})
        return ib.benchmark(methods, suite, baselines=False, out=out), out


@pytest.mark.slow
def test_every_part_is_written_inside_the_directory(saved):
    _, out = saved
    assert {path.name for path in (out / "figures").iterdir()} == {
        f"{f}.{x}" for f in FIGURES for x in ("png", "pdf")
    }
    assert all(path.is_relative_to(out) for path in out.parents[1].rglob("*") if path.is_file())
    page = (out / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == len(FIGURES)
    assert all(words in page for words in ("Suite version 1", "torch", "cores", "no IRS"))


@pytest.mark.slow
def test_names_stay_text(saved):
    _, out = saved
    page, markdown, latex = ((out / name).read_text() for name in ("report.html", "report.md", "ranking.tex"))
    assert all(tag not in page + markdown for tag in ("<b>", "<script>alert"))
    assert "&lt;b&gt;a_b|c&lt;/b&gt;" in page
    assert r"| &lt;b&gt;a\_b\|c&lt;/b&gt; |" in markdown
    assert r"\textless{}b\textgreater{}a\_b\textbar{}c" in latex
    assert r"\_\$x\textasciicircum{}\{\textbackslash{}\$" in latex
    for name in ("results.csv", "summary.csv"):
        methods = {row["method"] for row in csv.DictReader((out / name).read_text().splitlines())}
        assert "'=1+1" in methods
        assert "=1+1" not in methods


@pytest.mark.slow
def test_stored_results_come_back_exactly_and_redraw_the_same_report(saved, cli):
    board, out = saved
    pd.testing.assert_frame_equal(ib.Leaderboard.load(out).results, board.results, check_exact=True)
    os.mkdir("copy")
    for name in ("run.json", "results.csv", "traces.npz"):
        shutil.copy(out / name, "copy")
    cli("report", "copy")
    assert Path("copy/report.html").read_bytes() == (out / "report.html").read_bytes()


@pytest.mark.slow
def test_results_of_format_1_open():
    board = ib.Leaderboard.load(ROOT / "tests/data/format-1")
    assert board.summary()["method"].tolist() == ["eigen"]
    stored = pd.read_csv(ROOT / "tests/data/format-1/results.csv", float_precision="round_trip").drop(
        columns="reason"
    )
    pd.testing.assert_frame_equal(board.results[stored.columns], stored, check_exact=True)
    board.save("again")
    pd.testing.assert_frame_equal(ib.Leaderboard.load("again").results, board.results)


def test_a_later_format_or_a_cut_table_is_refused(saved, cli):
    shutil.copytree(saved[1], "copy")
    table, record = Path("copy/results.csv"), Path("copy/run.json")
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:-1]))
    assert "not as irsbench wrote it" in cli("report", "copy", status=2).err
    record.write_text(json.dumps(json.loads(record.read_text()) | {"irsbench_format": 99}))
    assert "has format 99" in cli("report", "copy", status=2).err


def test_damaged_traces_are_refused(saved, cli):
    shutil.copytree(saved[1], "copy")
    np.savez("copy/traces.npz", **dict(np.load(saved[1] / "traces.npz")) | {"names": "one"})
    assert "not as irsbench wrote it" in cli("report", "copy", status=2).err


def test_a_baseline_looks_the_same_in_any_company():
    assert styles(["bcd"])["bcd"] == styles(["mine", "sdr", "bcd"])["bcd"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_table_sorts_in_a_browser(saved, tmp_path):
    board, out = saved
    probe = """<script>
    const heading = document.querySelectorAll("th")[2];
    heading.click(); heading.click();
    const ranks = [...heading.closest("table").tBodies[0].rows].map(row => row.cells[0].textContent);
    document.title = `ranks ${ranks.join("")} images ${[...document.images].length}`;
    </script>"""
    (page := tmp_path / "page.html").write_text((out / "report.html").read_text() + probe)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags = [*flags.split(), "disable-component-update", f"user-data-dir={tmp_path / 'profile'}", "dump-dom"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    dom = subprocess.run(
        ["chromium", *(f"--{flag}" for flag in flags), page.as_uri()], capture_output=True, timeout=120
    )
    descending = "".join(map(str, board.summary()["rank"][::-1]))
    assert (
        re.search("<title>(.*)</title>", dom.stdout.decode())[1]
        == f"ranks {descending} images {len(FIGURES)}"
    )


@pytest.mark.slow
def test_the_papers_experiments(cli):
    printed = cli("paper", "--count", 30, "--time-limit", 1, "--out", "paper").out
    assert "More elements help more than more antennas: holds" in printed
    assert "not settled in the time" in printed
    assert len(list(Path("paper/figures").iterdir())) == 6
