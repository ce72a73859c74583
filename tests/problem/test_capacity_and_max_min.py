import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import capacity, downlink_sinr, gaussian, more_problems, user_links

import irsbench as ib
from irsbench.local import Landscape
from irsbench.scenarios import SCENARIOS

seeds, sizes = st.integers(0, 10**6), st.integers(1, 5)


@given(seeds, sizes, sizes, st.sampled_from([-30, 0, 20, 80]))
def test_the_capacity_is_that_of_water_filling(seed, K, Nt, power_dbm):
    H, objective = gaussian(np.random.default_rng(seed), 3, K, Nt), ib.Capacity(power_dbm - 7, -7)
    beams = objective.best_beams(torch.tensor(H)).numpy()
    received = H @ beams * 10**0.35
    assert np.allclose((abs(beams) ** 2).sum((1, 2)), 10 ** (power_dbm / 10 - 0.7))
    by_determinant = np.linalg.slogdet(np.eye(K) + received @ received.conj().mT)[1] / np.log(2)
    for reached in (by_determinant, objective.value(torch.tensor(H))):
        assert np.allclose(reached, capacity(H * 10 ** (power_dbm / 20)), rtol=1e-7, atol=0)


@given(seeds, sizes, sizes, st.sampled_from([-60, 0, 20, 60]))
def test_the_fair_beams_need_all_the_power_for_their_common_sinr(seed, K, Nt, power_dbm):
    rng = np.random.default_rng(seed)
    H = torch.tensor(gaussian(rng, 1, K, Nt) * 10 ** rng.uniform(-1, 1, (K, 1)))
    beams = ib.MaxMin(power_dbm).best_beams(H)
    sinr = downlink_sinr(H[0].numpy(), beams[0].numpy())
    assert np.allclose(sinr, sinr[0], rtol=1e-6, atol=0)
    assert beams.norm() ** 2 == pytest.approx(10 ** (power_dbm / 10))
    assert ib.MinPower(10 * np.log10(sinr[0] * (1 + 1e-5))).value(H) > beams.norm() ** 2


@pytest.mark.parametrize("name", ["capacity_1bit", "capacity_low_snr_1bit", "max_min_1bit"])
def test_the_values_agree_with_independent_code(name):
    channels, values = more_problems(name)
    grid = np.pi * (np.arange(2**channels.M)[:, None] >> np.arange(channels.M) & 1)
    assert ib.value(channels[[0] * len(grid)], grid).max() == pytest.approx(values[0], rel=1e-8)


@pytest.mark.parametrize("objective", [ib.Capacity(-5), ib.MaxMin(5)])
@pytest.mark.parametrize(("K", "Nt"), [(2, 3), (3, 2)])
def test_the_gradients_are_those_of_finite_differences(objective, K, Nt):
    channels = ib.Channels(*user_links(0, 2, 3, Nt, K), objective=objective)
    phases = torch.tensor(np.random.default_rng(1).normal(size=(2, 3)), requires_grad=True)
    assert torch.autograd.gradcheck(lambda phases: ib.value(channels, phases), phases)
    landscape = Landscape(channels)
    field = landscape.random(2, 0)
    step = 1e-6 * torch.tensor(np.random.default_rng(2).normal(size=field.shape))
    change = (landscape.slope(field + step)[0] - landscape.slope(field - step)[0]) / 2
    assert torch.allclose(change, (landscape.slope(field)[1] * step).sum(2), rtol=1e-5, atol=1e-13)


@pytest.mark.parametrize("objective", [ib.Capacity(), ib.MaxMin()])
def test_a_channel_of_zero_gives_zero_and_one_that_is_not_finite_gives_no_error(objective):
    H = torch.zeros(2, 2, 3, dtype=torch.complex64)
    H[1, 0, 0] = torch.nan
    assert objective.value(H)[0] == 0
    assert objective.value(H)[1].isnan()


@pytest.mark.parametrize("name", [name for name, kind in SCENARIOS.items() if "antennas" in kind.rows])
def test_a_receivers_antennas_stand_at_one_place(name):
    surface = ib.Surface() if name == "wang2023" else None  # whose own surface is for users
    channels = ib.get_scenario(name).sample(4, 2, 400, K=3, objective="capacity", surface=surface)
    powers = channels.h_r.abs().square().mean(2)
    assert torch.allclose(powers.mean(0), powers.mean(), rtol=0.12, atol=0)
    assert not torch.allclose(channels.h_r[:, 0], channels.h_r[:, 1], atol=0)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        *((name, {"k_factor_db": 200}) for name in ("rician", "guo2020", "jiang2021")),
        ("mmwave", {"paths": 1}),
        ("geometric", {"irs_user_rician": 1e20, "user_radius": 3}),
    ],
)
def test_one_wave_reaches_an_array_with_rank_one(name, parameters):
    h_r = ib.get_scenario(name, **parameters).sample(6, 2, 5, K=3, objective="capacity").h_r
    assert (torch.linalg.matrix_rank(h_r, rtol=1e-7) == 1).all()
    assert torch.allclose(h_r[:, 2] / h_r[:, 1], h_r[:, 1] / h_r[:, 0])


@pytest.mark.slow
def test_the_receive_antennas_are_named_on_the_command_line(cli, no_report):
    options = "--scenario", "rayleigh", "--M", 3, "--Nt", 2, "--count", 2
    assert "Capacity, bit/s/Hz" in cli("run", "--Nr", 2, *options, "--time-limit", 0).out
    for clash in (["--K", 2], ["--objective", "sum-rate"]):
        assert "one receiver's antennas" in cli("run", "--Nr", 2, *clash, *options, status=2).err


def test_a_file_of_ones_own_has_the_receive_antennas_on_the_axis_of_users(cli):
    channels, values = more_problems("capacity_1bit", [0])
    np.savez("link.npz", G=channels.G, h_r=channels.h_r, h=channels.h)
    cli("solve", "link.npz", "--Nr", 2, "--power-dbm", 0, "--bits", 1, "--out", "best.npz")
    assert np.load("best.npz")["lower"].item() == pytest.approx(values[0])


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["capacity", "max-min"])
@pytest.mark.parametrize("csi", [ib.NoisyCSI(-5), ib.Pilots(4)])
def test_estimates_are_ranked_under_the_ceiling(objective, csi):
    methods = {name: ib.get_method(name, iterations=20) for name in ("joint-cg", "robust")}
    sizes = {"M": 3, "Nt": 2, "K": 2, "count": 3, "time_limit": 0}
    board = ib.benchmark(methods, scenario="rayleigh", objective=objective, csi=csi, baselines=False, **sizes)
    assert (board.results["status"] == "ok").all()
    assert (board.results["gap"] > 0).all()
