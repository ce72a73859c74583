"""The score must belong to the code that the user wrote.

Each method here is optimal if K is 1, and poor if not.
"""

import contextlib
import importlib
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import COMMAND, sample

import irsbench as ib
from irsbench.methods.lookup import Spec
from irsbench.running.calls import Request
from irsbench.running.remote import Parcel
from irsbench.running.runners import ChildRunner, Recipe

pytestmark = pytest.mark.usefixtures("no_report")
ALIGNED = "import numpy as np\ndef aligned(G, h_r, h): return -np.angle(h_r.conj() * (G @ h))\n"
HELPER = ALIGNED + "K = {}\ndef f(G, h_r, h): return K * aligned(G, h_r, h)\n"
SIZES = ["--M", "8", "--Nt", "1", "--count", "6", "--no-baselines", "--out", "out"]


def write(**files):
    for name, text in files.items():
        path = Path(name.replace("__", "/") + ".py")
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)


def results():
    return pd.read_csv("out/results.csv", keep_default_na=False, na_values={"gap": ""})


def optimal():
    return results().groupby("method", sort=False)["gap"].agg(lambda gaps: (gaps < 1e-5).all()).tolist()


@pytest.fixture
def run(cli):
    def run(*methods, options=(), status=0):
        return cli("run", *SIZES, *(f"--method={method}" for method in methods), *options, status=status)

    return run


@pytest.mark.slow
def test_set_up_at_the_top_of_the_file_counts(run):
    write(
        helper=HELPER.format(0),
        mine="import argparse, torch, helper\nargparse.ArgumentParser().parse_args()\nhelper.K = 1\n"
        "torch.set_default_dtype(torch.float64)\n"
        "def solve(G, h_r, h): return torch.tensor(helper.f(G, h_r, h)) @ torch.eye(8)",
    )
    run("mine.py:solve")
    assert optimal() == [True]


@pytest.mark.slow
def test_two_methods_with_a_helper_of_one_name(run):
    method = "def solve(G, h_r, h):\n    import twin\n    return twin.f(G, h_r, h)"
    write(a__mine=method, a__twin=HELPER.format(0), b__mine=method, b__twin=HELPER.format(1))
    run("a/mine.py:solve", "b/mine.py:solve")
    assert optimal() == [False, True]
    ib.get_method("a/mine.py:solve")
    with pytest.raises(ib.InputError, match="already uses .*twin.py"):
        ib.get_method("b/mine.py:solve")


EDITS = {
    # Only the last instance reads the file, so the check on the first two cannot notice.
    "late import": ("if last(h):\n        from lib.core import K\n    else: K = 1", "lib/core.py", "K = {}"),
    "late data": ("K = int(open('k.txt').read()) if last(h) else 1", "k.txt", "{}"),
    "another program": (
        "K = int(subprocess.check_output(['sh', 'k.sh'])) if last(h) else 1",
        "k.sh",
        "echo {}",
    ),
    "read unseen": ("K = os.path.getsize('k.bin') - 1", "k.bin", "{}"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", EDITS)
def test_an_edit_runs_it_again_and_reuse_is_said(kind, run):
    line, name, text = EDITS[kind]
    last = f"def last(h): return h[0] == {sample(8, 1, 6).h[5, 0].item()!r}\n"
    write(
        mine=f"import os, subprocess\n{ALIGNED}{last}def solve(G, h_r, h):\n    {line}\n    return K * "
        f"aligned(G, h_r, h)"
    )
    Path("lib").mkdir()
    Path(name).write_text(text.format(0))
    run("mine.py:solve")
    assert optimal() == [False]
    Path(name).write_text(text.format("1 "))
    assert "running again, since" in run("mine.py:solve").err
    assert optimal() == [True]
    if kind == "another program":
        assert "reused the saved results of 6 of 6" in run("mine.py:solve").err
        assert "reused" not in run("mine.py:solve", options=["--fresh"]).err


def test_a_live_function_is_never_reused():
    channels = sample(8, 1, 3)
    for K in (0, 1):
        board = ib.benchmark({"f": lambda c, K=K: K * ib.align(c, c.h)}, channels, baselines=False, out="out")
        assert (board.results["gap"].max(skipna=False) < 1e-5) == K


@pytest.mark.slow
def test_a_live_function_takes_its_state_to_another_process_or_is_refused(monkeypatch):
    write(stateful=HELPER.format(0))
    monkeypatch.syspath_prepend(Path.cwd())
    helper, options = importlib.import_module("stateful"), {"baselines": False, "method_timeout": math.inf}
    helper.K = 1
    assert ib.benchmark(helper.f, sample(8, 1, 3), **options).results["gap"].max(skipna=False) < 1e-5
    with pytest.raises(ib.InputError, match="other values in another process"):
        ib.benchmark(lambda G, h_r, h: __import__("stateful").f(G, h_r, h), sample(8, 1, 3), **options)


@pytest.mark.slow
def test_numba_resumes_and_pools_work(run):
    write(
        mine=f"import multiprocessing, numba\nfrom concurrent.futures import ProcessPoolExecutor\n{ALIGNED}"
        "same = numba.njit(cache=True)(lambda x: x)\n"
        "def solve(c):\n    links = c.G.numpy(), c.h_r.numpy(), c.h.numpy()\n"
        "    with multiprocessing.Pool(2) as pool: first = pool.starmap(aligned, zip(*links))\n"
        "    with ProcessPoolExecutor(2) as pool: second = list(pool.map(aligned, *links))\n"
        "    return same((np.array(first) + second) / 2)"
    )
    run("mine.py:solve")
    assert optimal() == [True]
    assert "reused" in run("mine.py:solve").err


@pytest.mark.slow
def test_the_timeout_is_for_one_call_and_only_failures_are_tried_again(run, ticks):
    third = sample(8, 1, 6).h[2, 0].item()
    write(
        mine=f"import os, time\n{ALIGNED}def solve(G, h_r, h):\n    open('calls', 'a').write('x')\n"
        f"    hangs = h[0] == {third!r} and os.path.exists('hang')\n"
        "    with open('ticks', 'a') as clock: clock.write('x' * (9 if hangs else 1))\n"
        "    time.sleep(600 * hangs)\n    return aligned(G, h_r, h)"
    )
    Path("hang").touch()
    run("mine.py:solve", options=["--method-timeout", 1.5, "--strict"], status=1)
    assert results()["reason"].str.startswith("timeout").tolist() == [0, 0, 1, 0, 0, 0]
    for name in ("hang", "calls"):
        Path(name).unlink()
    assert "5 of 6" in run("mine.py:solve", options=["--strict"]).err
    assert optimal() == [True]
    assert (
        len(Path("calls").read_text()) == 4
    )  # a warm-up, the check on two instances, and the one that failed


@pytest.mark.slow
def test_a_failure_shows_the_users_line(run):
    write(mine="def inner(G):\n    return G[99]\ndef solve(G, h_r, h):\n    return inner(G)")
    printed = run("mine.py:solve").out
    assert all(words in printed for words in ("(mine.py, line 2)", 'mine.py", line 4', "return G[99]"))
    assert "irsbench/running" not in printed
    assert "test_users_code.py" in repr(ib.benchmark(lambda c: 1 / 0, sample(2, 1), baselines=False))


@pytest.mark.slow
def test_breakpoint_and_greek_under_a_windows_code_page():
    write(
        mine=f"{ALIGNED}def greek(G, h_r, h):\n    print('\\u03b8')\n    return aligned(G, h_r, h)\ndef "
        f"debug(c): breakpoint()"
    )
    options = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "capture_output": True}
    done = subprocess.run(
        [*COMMAND, "run", *SIZES, "--method=mine.py:greek", "--method=mine.py:debug"], **options
    )
    assert optimal() == [True, False]
    assert b"add --in-process" in done.stdout
    assert b"\r" not in done.stderr
    command = [*COMMAND, "run", *SIZES, "--method=mine.py:debug", "--in-process"]
    assert b"1008" in subprocess.run(command, input=b"p 1000 + c.M\nq\n", **options).stderr


@pytest.mark.slow
def test_a_worker_without_the_files_gets_copies():
    write(code__helper=HELPER.format(1), code__mine="from helper import f")
    recipe, channels = Recipe(Spec.parse("code/mine.py:f")), sample(8, 1)
    with contextlib.closing(ChildRunner(recipe)) as here, contextlib.ExitStack() as exits:
        expected, parcel = (
            here.call(channels, Request(0)).steps[0].given.phases,
            Parcel.of(recipe, True, here.files),
        )
        shutil.rmtree("code")
        assert parcel.open(exits).call(channels, Request(0)).steps[0].given.phases.equal(expected)


def test_a_method_is_told_of_the_converted_links(cli):
    np.savez("a.npz", G=np.ones((2, 3)), h_r=1j * np.ones(2))
    printed = cli(
        "run", "--channels", "a.npz", "--convention", "plain", "--method=eigen", "--no-baselines"
    ).err
    assert "a method gets h_r = conj(h_r), and its channel is h_r^H" in printed


def test_two_custom_runs_get_a_folder_each(cli):
    for M in (3, 4, 3, 4):
        cli("run", "--M", M, "--count", 2, "--method=eigen", "--no-baselines")
    assert sorted(path.name[:7] for path in Path("results").iterdir()) == ["custom", "custom-"]


def test_sizes_out_of_reach(cli, monkeypatch):
    assert "GB of memory" in cli("export", "--M", 10**6, "--Nt", 4, "--count", 10**6, status=2).err
    monkeypatch.setattr("irsbench.suites.references.prove", lambda *_: sys.exit(9))
    assert "Expect gaps to the best known" in cli("run", "--M", 256, "--Nt", 16, "--count", 1, status=9).err
