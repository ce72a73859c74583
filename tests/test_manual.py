"""The README, the notebook, the docstrings and the help say what is true, and leave nothing out."""

import argparse
import dataclasses
import doctest
import importlib
import inspect
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
import torch
from support import ROOT

import irsbench as ib
from irsbench.cli.parser import build_parser
from irsbench.methods.lookup import registered


def test_the_readmes_example_runs(no_report):
    scope = {"__name__": "readme"}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1], scope)
    assert (scope["board"].results["status"] == "ok").all()
    assert Path("results/mine/results.csv").exists()


@pytest.mark.slow
def test_the_notebook_runs(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    notebook, scope = nbformat.read(ROOT / "examples/tour.ipynb", 4), {"__name__": "tour"}
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, scope)
    rows = scope["board"].results.query("method == 'two_rounds' and M == 16")
    assert np.allclose(rows["gap"], scope["gaps"], atol=2e-5)
    assert Path("tour.pdf").exists()


def test_the_examples_in_the_docstrings_give_what_they_show():
    sources = [path for path in (ROOT / "irsbench").rglob("*.py") if ">>> " in path.read_text("utf-8")]
    assert sources
    failed = []
    for path in sources:
        module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
        known = {"ib": ib, "torch": torch, "np": np, "dataclasses": dataclasses}
        if doctest.testmod(module, extraglobs=known).failed:
            failed.append(path.name)
    assert not failed


def undocumented(function):
    arguments = set(inspect.signature(function).parameters)
    described = re.findall(r"(?m)^    ([\w, ]+): ", inspect.getdoc(function).partition("Args:")[2])
    return arguments - set(", ".join(described).split(", "))


@pytest.mark.parametrize("name", ib.__all__)
def test_a_public_name_has_an_example_and_describes_its_arguments(name):
    found = getattr(ib, name)
    assert ">>> " in found.__doc__
    if inspect.isfunction(found):
        assert not undocumented(found)
        assert "Returns:" in found.__doc__ or name == "check_method"


def test_a_baseline_names_its_source_and_describes_its_options():
    for name in registered():
        method = ib.get_method(name)
        assert method.__doc__.splitlines()[0].endswith(")."), name
        assert not undocumented(method), name


def test_every_option_has_help_and_every_command_an_example():
    commands = next(each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        assert all(action.help for action in parser._actions), name
        assert f"irsbench {name}" in parser.format_help().partition("examples:")[2]


@pytest.mark.slow
def test_the_examples_of_own_problems_run(no_report):
    scope = {"__name__": "manual"}
    for code in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/own-problems.md").read_text("utf-8"), re.DOTALL
    ):
        exec(code, scope)
    assert (scope["board"].results["status"] == "ok").all()
    channels = ib.get_scenario("rayleigh").sample(4, 4, 2, K=2, objective=scope["PerAntenna"]())
    assert ib.best_beams(channels, torch.zeros(4)).abs().square().sum(2).max() <= 3.001


@pytest.mark.slow
def test_the_commands_of_the_guide_run(cli):
    guide = (ROOT / "docs/guide.md").read_text("utf-8")
    Path("my.py").write_text(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1])
    *_, measuring, reporting = re.findall(r"(?m)^irsbench (.*)$", guide)
    cli(*measuring.replace("16 32 64 128 --cost 30", "8 --count 4 --cost 1").split(), "--in-process")
    assert "real operations" in cli(*reporting.split()).out
    assert Path("results/paper/cost.tex").exists()
