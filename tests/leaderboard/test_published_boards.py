"""What the published boards and the two READMEs advertise."""

import front_pages
import pandas as pd
import pytest
import speed
import speed_pages
from publish import FURTHER
from support import ROOT

import irsbench as ib
from irsbench.methods.lookup import registered
from irsbench.running.participants import baseline_participants
from irsbench.suites.catalogue import PUBLISHED, load_suite

FOR_ESTIMATES = {"gmm", "robust", "best-pilot", "lmmse", "ls", "omp"}
FOR_PROBES = {"best-random", "codebook", "greedy", "csm", "fit", "adaptive-fit", "thompson", "ep"}
FOR_BLOCKS = {"closed-form", "geodesic", "projection"}
FOR_STAR = {"penalty", "star-wmmse", "halves"}
FOR_COUPLING = {"neumann", "port-by-port", "pair-flips"}
FOR_ANY = {"multistart", "joint-cg", "random"}


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_board_has_every_baseline_that_applies(name):
    suite = load_suite(name)
    shown = set(pd.read_csv(ROOT / f"leaderboards/{name}/summary.csv")["method"]) - {
        "example network",
        FURTHER.get(name),
    }
    assert shown == {participant.name for participant in baseline_participants(suite, [])}

    def takes_the_objective(baseline):
        return suite.objective.name in getattr(ib.get_method(baseline), "objectives", [suite.objective.name])

    if suite.points[0].csi.blind:
        left_out = set() if suite.points[0].Nt == 1 else {"ep"}
        assert shown == FOR_PROBES - left_out | {"random"}
        return
    expected = set(filter(takes_the_objective, registered())) - {"mm"} - FOR_PROBES
    if suite.points[0].csi.perfect:
        expected -= FOR_ESTIMATES
    physics = suite.points[-1].physics.kind
    if all(point.surface.states is None for point in suite.points):
        expected -= {"genetic"}
    if any(point.surface != ib.Surface() for point in suite.points):
        expected -= {"momentum", "joint-lbfgs"}
    if physics == "two-sided":
        expected &= FOR_STAR | FOR_ANY
    elif physics == "network":  # `unaware:multistart` stands for all that ignore the coupling
        expected &= FOR_COUPLING | FOR_ANY | {"genetic"}
    elif all(point.physics.elements.diagonal for point in suite.points):
        expected -= FOR_BLOCKS | FOR_STAR | FOR_COUPLING
    else:  # `diagonal:multistart` stands for all that leave the wiring unused
        expected &= FOR_BLOCKS | FOR_ANY
    assert {method.rpartition(":")[2] for method in shown} == expected
    assert "multistart" in shown


@pytest.mark.slow
def test_the_readmes_have_the_figures_of_the_boards():
    for page, text in front_pages.renewed_pages().items():
        assert "| --- |" in text and page.read_text("utf-8") == text, "run scripts/front_pages.py"


def test_each_measurement_has_its_place_on_a_page(tmp_path):
    assert {name for _, headings in speed_pages.PAGES.values() for name in headings} == speed.SECTIONS.keys()
    for name, text in (("users", "old"), ("exact", "| M |\n| --: |\n| 4 |"), ("users", "new")):
        speed_pages.write_section(tmp_path, name, text)
    assert list(speed_pages.read_page(tmp_path / "proofs.md")) == ["One user", "Several users"]
    assert speed_pages.read_page(tmp_path / "proofs.md")["Several users"] == "new"
    assert speed_pages.read_table(tmp_path, "exact") == [{"M": "4"}]
