"""Methods that see only an estimate, and channels that are only cascaded."""

import math
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.linalg
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from my_objective import Multicast
from support import ROOT, downlink_sinr, gaussian, random_links, user_links

import irsbench as ib
from irsbench.methods.standing import baselines_for
from irsbench.problem.knowledge import pilots
from irsbench.problem.surfaces.surface import parts_of

RAYLEIGH = ib.get_scenario("rayleigh", power_dbm=0)
SMALL = {"scenario": RAYLEIGH, "M": 4, "Nt": 2, "K": 2, "count": 3, "time_limit": 0}
KINDS = [ib.NoisyCSI(-5), ib.Pilots(4, 0)]


def flat(channels):
    return np.zeros((len(channels), channels.M))


def run(methods, **options):
    return ib.benchmark(methods, baselines=False, **SMALL | options)


def test_each_links_error_follows_its_own_power():
    G, h_r, h = user_links(0, 300, 16, 8, 2)
    h_r[:, 1] *= 30
    h[:, 0] = 0
    truth = ib.Channels(1e-3 * G, h_r, h, objective=ib.SumRate())
    for channels in (truth, ib.Channels.from_cascaded(truth.cascaded(), objective=ib.SumRate())):
        seen = ib.NoisyCSI(-7).observe(channels)
        pairs = [(seen.links()[name], link) for name, link in channels.links().items() if name != "h"]
        for noisy, link in [*pairs, (seen.h[:, 1:], channels.h[:, 1:])]:
            ratios = (noisy - link).abs().square().flatten(2).sum((0, 2)) / link.abs().square().flatten(
                2
            ).sum((0, 2))
            assert ratios.numpy() == pytest.approx(10**-0.7, rel=0.1)
        assert not seen.h[:, 0].any()


def test_pilots_are_the_effective_channels_with_noise_and_the_estimate_is_lmmse():
    truth, csi = RAYLEIGH.sample(6, 3, 2000, K=2), ib.Pilots(length=8, power_dbm=3)
    seen, variance = csi.observe(truth, scenario=RAYLEIGH), 1 / (2 * 10**0.3)
    assert (seen.pilots.shape, seen.patterns.shape) == ((2000, 2, 4, 3), (4, 6))
    design = np.column_stack([seen.patterns.numpy(), np.ones(4)])
    assert np.mean(abs(seen.pilots.numpy() - design @ truth.cascaded().numpy()) ** 2) == pytest.approx(
        variance, rel=0.02
    )
    exact = design.conj().T @ np.linalg.solve(
        design @ design.conj().T + variance * np.eye(4), seen.pilots.numpy()
    )
    assert np.linalg.norm(seen.cascaded().numpy() - exact) < 0.06 * np.linalg.norm(
        exact
    )  # the prior is white


@pytest.mark.parametrize("csi", KINDS)
def test_what_may_be_true_has_the_spread_of_the_truth(csi):
    truth, ones = RAYLEIGH.sample(32, 8, 300, K=2), torch.ones(300, 32, dtype=torch.complex128)
    draws = csi.observe(truth, scenario=RAYLEIGH).plausible(200)(ones)
    missed = ib.effective_channels(truth, ones) - draws.mean(1)
    assert draws.var(1).mean().item() == pytest.approx(missed.abs().square().mean().item(), rel=0.1)


@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.parametrize("surface", [ib.Surface([0.3, -0.3]), ib.Surface.coupled()], ids=str)
def test_that_spread_follows_the_amplitudes_of_the_elements(surface, cascaded):
    truth = ib.get_scenario("rayleigh", direct_link=0).sample(32, 2, 400, K=2, surface=surface)
    if cascaded:
        truth = ib.Channels.from_cascaded(truth.cascaded(), objective=truth.objective, surface=surface)
    elements = parts_of(surface).elements
    coefficients = elements.setting(elements.random(400, 32, torch.Generator().manual_seed(0)))
    draws = ib.NoisyCSI(-10).observe(truth).plausible(128)(coefficients)
    missed = ib.effective_channels(truth, coefficients) - draws.mean(1)
    assert draws.var(1).mean().item() == pytest.approx(missed.abs().square().mean().item(), rel=0.12)


def test_nothing_that_is_shown_changes_with_what_the_patterns_cannot_see():
    def all_that_is_shown(B):
        pilots._estimators.clear()  # or else the second call would reuse whatever the first had learned
        truth = ib.Channels.from_cascaded(B, objective=ib.SumRate())
        shown = ib.Pilots(6).observe(truth, scenario=RAYLEIGH)
        draws = shown.plausible(512)(torch.ones(5, 8, dtype=torch.complex128))
        return shown.links() | shown.observations() | {"plausible": draws}

    B = RAYLEIGH.sample(8, 2, 5, K=2).cascaded()
    first = all_that_is_shown(B)
    design = np.column_stack([first["patterns"].numpy(), np.ones(3)])
    unseen = scipy.linalg.null_space(design) @ gaussian(np.random.default_rng(0), 5, 2, 6, 2)
    second = all_that_is_shown(B + torch.tensor(unseen))
    assert first.keys() == second.keys() >= {"B", "pilots", "errors"}
    for name, tensor in first.items():
        assert torch.allclose(tensor, second[name], rtol=0, atol=1e-10), name


@settings(max_examples=6)
@given(st.sampled_from(KINDS), st.integers(0, 99), st.integers(0, 4))
def test_what_is_shown_is_seeded_and_independent_of_the_batch(csi, seed, index):
    truth = RAYLEIGH.sample(4, 2, 5, seed, K=2)
    whole = csi.observe(truth, seed, scenario=RAYLEIGH).cascaded()
    alone = csi.observe(truth[index], seed, scenario=RAYLEIGH, indices=[index]).cascaded()
    assert torch.allclose(alone[0], whole[index], rtol=1e-12)
    assert not torch.allclose(csi.observe(truth, seed + 1, scenario=RAYLEIGH).cascaded(), whole)


@pytest.mark.usefixtures("no_report")
class TestWithoutFigures:
    @pytest.mark.slow
    @pytest.mark.parametrize("csi", KINDS)
    def test_a_method_holds_nothing_of_the_truth_in_any_process(self, csi):
        def spy(channels):
            with Path("seen.pickle").open("wb") as file:
                pickle.dump(channels, file)
            return flat(channels)

        truth = RAYLEIGH.sample(4, 2, 3, K=2)
        secrets = [
            link.flatten()[5].numpy().tobytes() for link in (*truth.links().values(), truth.cascaded())
        ]
        for options in ({}, {"method_timeout": math.inf}):
            run(spy, csi=csi, **options)
            held = Path("seen.pickle").read_bytes()
            assert not any(secret in held for secret in secrets)
            assert pickle.loads(held).cascaded().equal(csi.observe(truth, scenario=RAYLEIGH).cascaded())

    @pytest.mark.slow
    @pytest.mark.parametrize("csi", KINDS)
    def test_phases_get_beams_from_the_estimate_unless_asked_otherwise(self, csi):
        truth = RAYLEIGH.sample(4, 2, 3, K=2)
        beams = ib.best_beams(csi.observe(truth, scenario=RAYLEIGH), flat(truth)).numpy()
        H = truth.cascaded().sum(2).numpy()
        board = run(flat, csi=csi)
        expected = [np.log2(1 + downlink_sinr(*pair)).sum() for pair in zip(H, beams, strict=True)]
        assert np.allclose(board.results["value"], expected) and "made from the estimate" in repr(board)
        two_stage, perfect = run(flat, csi=csi.with_parameters(beams="true")), run(flat)
        assert two_stage.results["value"].equals(perfect.results["value"])
        assert "made from the true effective channel" in repr(two_stage)
        assert board.record["references"] == perfect.record["references"]
        assert len({each.record["suite"]["key"] for each in (board, two_stage, perfect)}) == 3

    @pytest.mark.slow
    @pytest.mark.parametrize(
        "problem",
        [
            {"K": None, "surface": "coupled"},
            {"K": None, "bits": 1},
            {"surface": ib.Surface([1, 0.7j, -0.5]), "count": 1},
            {"objective": Multicast(), "count": 1, "M": 2},
        ],
    )
    def test_other_objectives_and_surfaces(self, problem):
        methods = ["robust(iterations=5, samples=8)", "best-pilot", "rounded:joint-cg(iterations=5)"]
        results = run(methods, csi=[ib.Pilots(4, 60), ib.NoisyCSI(-60)], **problem).results
        assert (results["status"] == "ok").all()
        assert (
            results.query("csi.str.startswith('noisy') and method.str.startswith('robust')")["gap"].max(
                skipna=False
            )
            < 0.05
        )

    def test_numpy_takes_the_pilots_and_is_told_why_it_cannot_have_the_links(self):
        def from_pilots(pilots, patterns):
            return patterns[np.linalg.norm(pilots, axis=(0, 2)).argmax()]

        methods = {"pilots": from_pilots, "B": ib.from_numpy(lambda B: -np.angle(B[0, :-1, 0]))}
        results = run(methods | {"links": lambda G, h_r, h: np.zeros(4)}, csi=ib.Pilots(4)).results
        assert results["status"].tolist() == ["ok"] * 6 + ["failed"] * 3
        assert results["reason"][6:].str.contains("only the products of G and h_r are known").all()

    @pytest.mark.slow
    def test_given_channels_and_a_function_as_the_scenario(self):
        def drawn(M, Nt, rng):
            return [link[0] for link in random_links(rng.integers(2**30), 1, M, Nt)]

        given = ib.benchmark(
            flat, RAYLEIGH.sample(4, 2, 3, K=2), csi="noisy(nmse_db=-5)", baselines=False, time_limit=0
        )
        assert np.allclose(given.results["value"], run(flat, csi=KINDS[0]).results["value"])
        assert (
            run("multistart", scenario=drawn, K=None, csi=ib.Pilots(20, 0)).results["gap"].max(skipna=False)
            < 1e-4
        )

    @pytest.mark.slow
    @pytest.mark.parametrize("suffix", ["npz", "mat"])
    def test_an_export_holds_what_may_be_seen_and_is_scored_on_the_truth(self, suffix):
        options = {key: value for key, value in SMALL.items() if key != "time_limit"} | {"csi": KINDS[1]}
        assert "These channels are estimates" in ib.export(f"suite.{suffix}", **options)
        names = np.load("suite.npz").keys() if suffix == "npz" else scipy.io.loadmat("suite.mat").keys()
        assert {"B", "pilots", "patterns"} <= {name.removesuffix("_0") for name in names}
        assert not {"G", "h_r", "h", "errors"} & {name.removesuffix("_0") for name in names}
        with pytest.warns(UserWarning, match="holds estimates"):
            seen = ib.load_channels(f"suite.{suffix}")
        np.savez("answer.npz", phases_0=ib.get_method("joint-cg")(seen).numpy())
        scored = ib.score(
            "answer.npz", None, methods="joint-cg", baselines=False, time_limit=0, **options
        ).results
        assert np.allclose(scored["value"][:3], scored["value"][3:], rtol=1e-5)

    @pytest.mark.slow
    @pytest.mark.skipif(not shutil.which("octave"), reason="GNU Octave is not installed")
    def test_the_octave_round_trip(self, cli):
        sizes = [
            "--scenario",
            "rayleigh",
            "--M",
            3,
            "--Nt",
            2,
            "--K",
            2,
            "--count",
            2,
            "--csi",
            "pilots(length=16,power_dbm=150)",
        ]
        cli("export", *sizes, "--out", "suite.mat")
        script = f"source('{ROOT}/examples/round_trip_pilots.m'); save -v7 rates.mat rates"
        subprocess.run(["octave", "--no-gui", "--norc", "--eval", script], check=True, timeout=120)
        cli("score", "phases.mat", *sizes, "--time-limit", 0, "--no-baselines", "--out", "out")
        assert np.allclose(
            pd.read_csv("out/results.csv")["value"], scipy.io.loadmat("rates.mat")["rates"][0, 0]
        )


@pytest.mark.slow
def test_rate_against_pilots_is_one_command_and_the_report_speaks_of_a_ceiling(cli):
    options = [
        "--scenario",
        "rayleigh",
        "--M",
        4,
        "--Nt",
        2,
        "--count",
        4,
        "--csi",
        "pilots",
        "--sweep",
        "length=1,3,9",
    ]
    printed = cli(
        "run", *options, "--method", "bcd", "--method", "best-pilot", "--no-baselines", "--out", "out"
    ).out
    page = Path("out/report.md").read_text(encoding="utf-8")
    assert all("ceiling" in text and "Mean loss" in text for text in (printed, page))
    assert not any(word in page.split("## Figures")[0] for word in ("ptimal", "Mean gap", "0.1%"))
    assert Path("out/figures/rate-vs-length.png").exists() and not list(Path("out/figures").glob("within*"))
    losses = (
        ib.Leaderboard.load("out").results.query("method == 'bcd'").groupby("csi")["gap"].mean(skipna=False)
    )
    assert losses["pilots(length=9)"] < 0.05 < losses["pilots(length=1)"]


@pytest.mark.slow
@pytest.mark.parametrize("csi", [ib.NoisyCSI(-5), ib.Pilots(12, 5)])
def test_the_robust_method_beats_the_plain_one(csi):
    truth = RAYLEIGH.sample(8, 3, 60, K=3)
    seen = csi.observe(truth, scenario=RAYLEIGH)
    plain = ib.get_method("multistart", starts=16)(seen)
    gains = ib.value(truth, *ib.get_method("robust", samples=128, iterations=60)(seen))
    gains -= ib.value(truth, plain, ib.best_beams(seen, plain))
    assert gains.mean() > 2 * gains.std() / 60**0.5


@pytest.mark.slow
@pytest.mark.parametrize("objective", [ib.Gain(), ib.SumRate(-10), ib.MinPower(0)])
def test_every_baseline_and_certify_take_cascaded_channels(objective):
    separate = RAYLEIGH.sample(4, 2, 2, K=2 if objective.several_users else 1, objective=objective)
    cascaded = ib.Channels.from_cascaded(separate.cascaded(), objective=objective)
    assert not hasattr(cascaded, "G") and torch.allclose(cascaded.h, separate.h)
    for name in baselines_for(objective):
        method = ib.get_method(name, **({} if name in ("random", "eigen") else {"iterations": 3}))
        assert torch.allclose(method(cascaded)[0], method(separate)[0]), name
    proof = None if objective.several_users else "proof.npz"
    assert torch.allclose(
        ib.certify(cascaded, node_limit=9, proof=proof).value, ib.certify(separate, node_limit=9).value
    )


def test_a_file_of_cascaded_channels_for_several_users():
    B = user_links(0, 15, 1, 3, 2)[2].reshape(3, 2, 5, 3)
    np.savez("a.npz", all=B)
    channels = ib.load_channels("a.npz", cascaded="all:sumt", direct="last", objective=ib.SumRate())
    assert not channels.separate and np.allclose(channels.cascaded(), B)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"csi": "noisy", "sinr_db": 3}, "min-power is minimised"),
        ({"csi": "pilots(length=5)"}, "multiple of K"),
        ({"csi": "guess"}, "unknown channel knowledge"),
        ({"csi": "noisy(length=4)"}, "length does not apply to noisy"),
        ({"csi": "noisy(beams=best)"}, "unknown source of beams"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ib.InputError, match=message):
        run(flat, **options)


def test_pilots_need_a_scenario():
    with pytest.raises(ib.InputError, match="give a scenario"):
        ib.benchmark(flat, RAYLEIGH.sample(4, 2, 3), csi=ib.Pilots())


@pytest.mark.slow
def test_lmmse_and_an_optimiser_land_on_the_row_of_jiang_et_al():
    scenario = ib.get_scenario("jiang2021")
    truth = scenario.sample(100, 8, 300, seed=5)
    seen = ib.Pilots(30).observe(truth, 5, scenario=scenario)
    phases = ib.get_method("joint-cg")(seen)
    assert ib.value(truth, phases, ib.best_beams(seen, phases)).mean().item() == pytest.approx(
        3.698, rel=0.03
    )
