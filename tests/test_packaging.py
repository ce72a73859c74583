import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import zipfile

import pytest
from support import ROOT


def build(kind):
    for name in ("irsbench", "baselines"):
        shutil.copytree(ROOT / name, f"source/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "tests", "source/tests", ignore=shutil.ignore_patterns("__pycache__", "data"))
    for name in ("pyproject.toml", "README.md", "LICENSE", "MANIFEST.in"):
        shutil.copy(ROOT / name, "source")
    subprocess.run([sys.executable, "-m", "build", kind, "--no-isolation", "source"], check=True)


@pytest.mark.slow
def test_the_sdist_names_both_licences_and_holds_no_tests(tmp_path):
    build("--sdist")
    with tarfile.open(next(tmp_path.glob("source/dist/*.tar.gz"))) as sdist:
        names = sdist.getnames()
        metadata = sdist.extractfile(f"{names[0]}/PKG-INFO").read().decode()
    assert "License-Expression: MIT AND ODbL-1.0" in metadata
    assert not [name for name in names if "/tests" in name]


@pytest.mark.slow
def test_a_wheel_works_outside_the_checkout(tmp_path):
    build("--wheel")
    with zipfile.ZipFile(next(tmp_path.glob("source/dist/*.whl"))) as wheel:
        wheel.extractall("installed")
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {
            "irsbench",
            "irsbench_baselines",
        }
    # -S leaves out the checkout's own editable install.
    path = os.pathsep.join([str(tmp_path / "installed"), sysconfig.get_path("purelib")])
    command = [
        sys.executable,
        "-S",
        "-m",
        "irsbench",
        "run",
        "--method",
        "eigen",
        "--no-baselines",
        "--out",
        "out",
    ]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, check=True)
    assert "| 1 | eigen |" in (tmp_path / "out/report.md").read_text()
    assert not (tmp_path / "cache").exists()  # the optima came with the wheel


def test_the_published_boards_stay_small():
    assert sum(path.stat().st_size for path in (ROOT / "leaderboards").rglob("*")) < 6e6
