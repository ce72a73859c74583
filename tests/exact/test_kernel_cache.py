"""A copy of the package with a small kernel of its own stands in for an installation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from support import ROOT

from irsbench.exact.common import kernels
from irsbench.support import compiling

FILES = {
    "level.py": "LEVEL = 1\n",
    "inner.py": "from irsbench.support.compiling import compiled\nfrom irsbench.level import LEVEL\n"
    "@compiled\ndef inner(): return LEVEL + 10\n",
    "outer.py": "from irsbench.support.compiling import compiled\nfrom irsbench.inner import inner\n"
    "@compiled\ndef outer(): return inner()\n",
}
CALL = "from irsbench.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
ARC = "exact.phase_arcs.ascent_kernel"


@pytest.fixture
def installed():
    shutil.copytree(ROOT / "irsbench", "irsbench", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in FILES.items():
        Path("irsbench", name).write_text(text)


def python(code, **variables):
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, env=os.environ | variables, text=True).split()


def edit_keeping_the_time(name, old, new):
    path = Path("irsbench", name)
    stat = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))


@pytest.mark.slow
def test_a_kernel_follows_every_function_and_constant_it_uses(installed):
    assert [python(CALL), python(CALL)] == [["11", "0"], ["11", "1"]]
    edit_keeping_the_time("inner.py", "10", "20")
    assert python(CALL) == ["21", "0"]
    edit_keeping_the_time("level.py", "1", "2")
    assert python(CALL) == ["22", "0"]


@pytest.mark.slow
def test_with_nowhere_to_write_it_compiles_each_time(installed):
    shutil.copytree(ROOT / "baselines", "copied", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in ("irsbench/__pycache__", "copied/__pycache__", "home"):
        Path(blocked).touch()  # unlike permissions, a file in the way stops root too
    home = str(Path("home").resolve())
    assert python(f"import copied.element_kernel; {CALL}", HOME=home, XDG_CACHE_HOME=home) == ["11", "0"]


@pytest.mark.slow
def test_without_the_compiler_pytorch_does_the_work():
    code = "import irsbench as ib; c = ib.get_scenario('yu2020').sample(16, 3, 4)\n"
    code += "print(ib.certify(c, engine='arc', time_limit=20).certified.all().item())"
    assert python(code, NUMBA_DISABLE_JIT="1") == ["True"]


def test_another_processors_cache_does_not_count(monkeypatch, tmp_path):
    source = compiling.PACKAGE / f"{ARC.replace('.', '/')}.py"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "cache_folder", compiling.cache_folder.__wrapped__)
    monkeypatch.delitem(sys.modules, f"irsbench.{ARC}", raising=False)
    (folder := compiling.cache_folder(source) / "any").mkdir()
    (folder / "ascent_kernel.solve_cells-1.py311.1.nbc").touch()
    assert compiling.is_cached(source, "solve_cells")
    assert kernels.load(ARC, "solve_cells", torch.device("cpu"), 1.0) is None  # too short even to load
    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "another")
    assert kernels.load(ARC, "solve_cells", torch.device("cpu"), 20.0) is None
