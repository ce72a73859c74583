import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import ROOT, optima, optima_path, random_links

import irsbench as ib
from irsbench.suites.catalogue import load_suite

pytestmark = pytest.mark.usefixtures("no_report")
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="GNU Octave is not installed")
CHANNELS, BEST = optima_path("m10_nt4"), optima("m10_nt4")[1]["phases"]


@pytest.fixture
def score(cli):
    def run(*options, on=("--channels", CHANNELS), **variables):
        if variables:
            scipy.io.savemat("phases.mat", variables)
        printed = cli("score", "phases.mat", *options, *on, "--no-baselines", "--out", "out")
        return pd.read_csv("out/results.csv"), printed.err

    return run


def octave(*arguments):
    subprocess.run(["octave", "--no-gui", "--norc", *map(str, arguments)], check=True, timeout=120)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "options"),
    [
        (BEST, []),
        (BEST.T + 2 * np.pi, []),
        (np.exp(1j * BEST).astype(np.complex64), []),
        (np.stack([np.diag(np.exp(1j * row)) for row in BEST], -1), []),
        (np.stack([np.diag(np.exp(1j * row)) for row in BEST]), []),
        (np.rad2deg(BEST), ["--degrees"]),
    ],
)
def test_every_form_of_phases(values, options, score):
    results, printed = score(*options, theta=values, M=10)
    assert (results["gap"] < 1e-5).all()
    assert "warning" not in printed


@pytest.mark.parametrize(
    ("values", "options", "hint"),
    [
        (-BEST, [], "negated"),
        (np.exp(-1j * BEST), [], "negated"),
        (np.rad2deg(BEST), ["--notation", "radians"], "look like degrees"),
        (BEST, ["--degrees"], "look like radians"),
    ],
)
def test_slips_are_pointed_out_and_not_corrected(values, options, hint, score):
    results, printed = score(*options, phases=values)
    assert hint in printed
    assert results["gap"].mean(skipna=False) > 0.3


def test_missing_instances_fail(score):
    results, _ = score(phases=BEST[:5])
    assert results["status"].tolist() == ["ok"] * 5 + ["failed"] * 3


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"phases": np.ones((10, 10))}, "--phases phases:ms"),
        ({"phases": BEST[:, :9]}, "neither vectors of M=10"),
        ({"phases": np.tile(BEST, (2, 1))}, "there are only 8"),
        ({"a": BEST, "b": BEST}, "say where the phases are"),
    ],
)
def test_mistakes_are_named(variables, message, cli):
    scipy.io.savemat("phases.mat", variables)
    assert message in cli("score", "phases.mat", "--channels", CHANNELS, status=2).err


def test_real_coefficients_of_one_bit(score):
    best = ib.certify(optima("m10_nt4")[0], bits=1)
    assert (score("--bits", 1, phases=best.phases.cos().round().numpy())[0]["gap"] < 1e-5).all()


def test_solved_phases_of_mixed_sizes_score_as_optimal(cli, score):
    G, h_r, h = random_links(0, 3, 5, 2)
    entries = [(G[s, :M], h_r[s, :M], h[s]) for s, M in enumerate([5, 3, 5])]
    scipy.io.savemat(
        "mine.mat", {"ch": np.array(entries, dtype=[(key, object) for key in ("G", "Hr", "Hd")])}
    )
    options = [
        "mine.mat",
        "--ap-irs",
        "ch.G:mt",
        "--irs-user",
        "ch.Hr",
        "--direct",
        "ch.Hd",
        "--convention",
        "plain",
    ]
    cli("solve", *options, "--out", "phases.mat")
    results, _ = score(on=["--channels", *options])
    assert results[["instance", "M"]].to_numpy().tolist() == [[0, 5], [2, 5], [1, 3]]
    assert (results["gap"] < 1e-5).all()


@pytest.mark.parametrize("name", ["suite.npz", "suite.mat"])
def test_an_export_reads_back_with_no_options(name, cli):
    cli("export", "--suite", "quick", "--out", name)
    for batch, point in zip(ib.load_channels(name, by_size=True), load_suite("quick").points, strict=True):
        assert batch.cascaded().equal(point.channels().cascaded())


def test_the_numpy_round_trip(cli):
    cli("export", "--suite", "quick", "--out", "suite.npz")
    file, eigen = np.load("suite.npz"), ib.get_method("eigen")
    np.savez(
        "mine.npz",
        **{
            f"phases_{k}": eigen(ib.Channels(file[f"G_{k}"], file[f"h_r_{k}"], file[f"h_{k}"]))
            for k in (0, 2)
        },
    )
    cli("score", "mine.npz", "--suite", "quick", "--method", "eigen", "--no-baselines", "--out", "out")
    gains = pd.read_csv("out/results.csv").pivot(index=["point", "instance"], columns="method", values="gain")
    assert np.allclose(gains.loc[[0, 2], "mine"], gains.loc[[0, 2], "eigen"])
    assert gains["mine"].isna().sum() == 250


@pytest.mark.slow
@needs_octave
def test_the_octave_round_trip(cli, score):
    cli("export", "--suite", "quick", "--out", "suite.mat")
    octave(ROOT / "examples/round_trip.m")
    results, _ = score("--method", "alternating(iterations=20, tolerance=0)", on=["--suite", "quick"])
    theirs, ours = (rows["gain"].to_numpy() for _, rows in results.groupby("method"))
    assert np.allclose(theirs, ours, rtol=1e-9, atol=0)


@needs_octave
def test_octave_reads_an_optimum_and_saves_a_workspace(cli):
    setup = "randn('seed', 1); G = randn(6,3) + 1i*randn(6,3); Hr = randn(1,6) + 1i; Hd = 1i*randn(1,3) + 1;"
    octave("--eval", f"{setup} name = 'x'; s = struct('a', {{1, 'b'}}); save -v7 a.mat; save text.mat")
    assert "save -v7" in cli("solve", "text.mat", status=2).err
    cli("solve", "a.mat", "--convention", "plain", "--out", "optimum.mat")
    check = "assert(abs((Hr * diag(exp(1i * o.phases)) * G + Hd) * o.beamformers)^2, o.lower, -1e-12)"
    octave(
        "--eval",
        f"load a.mat; o = load('optimum.mat'); {check}; assert(o.lower <= o.upper); save done.txt name",
    )
    assert Path("done.txt").exists()


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_exports_and_optima_of_format_1_open(suffix, cli):
    export, optimum = (ROOT / f"tests/data/format-1/{name}.{suffix}" for name in ("export", "optimum"))
    cli("score", optimum, "--channels", export, "--no-baselines", "--out", "out")
    results = pd.read_csv("out/results.csv")
    assert results["M"].tolist() == [2] * 4 + [3] * 4
    assert (results["gap"] < 1e-5).all()


@needs_octave
@pytest.mark.parametrize("layout", ["-hdf5", "-v4", "-v6"])
def test_octaves_other_formats(layout):
    setup = "G = sparse([1 2i; 0 4; 5 6i]); h_r = [1; 2i; 3]; h = [1i 7]; name = 'x';"
    setup += "c = {h, 2}; s.a = 1; e = [];" * (layout != "-v4")
    octave("--eval", f"{setup} save {layout} a.mat")
    expected = ib.Channels(np.array([[1, 2j], [0, 4], [5, 6j]]), np.array([1, 2j, 3]), np.array([1j, 7]))
    assert ib.load_channels("a.mat").cascaded().equal(expected.cascaded())
