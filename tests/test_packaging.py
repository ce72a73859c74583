import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from support import ROOT


@pytest.mark.slow
def test_a_wheel_works_outside_the_checkout(tmp_path):
    for name in ("irsbench", "baselines"):
        shutil.copytree(ROOT / name, f"source/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "source"], check=True)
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
