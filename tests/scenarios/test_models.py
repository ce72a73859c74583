import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import several_users

import irsbench as ib
from irsbench.scenarios import SCENARIOS

YU = (5.0**-3, 2.0**-3, 5.0**-3)
AREA = np.meshgrid(np.linspace(5, 35, 300), np.linspace(-35, 35, 300))
OF_USERS = [name for name, kind in SCENARIOS.items() if "users" in kind.rows and name != "nerini2025"]
POWERS = dict.fromkeys(OF_USERS, YU) | {
    "rayleigh": (1, 1, 1),
    "guo2020": (
        10**-3.56 / 200**2.2,
        10**-3.56 / np.hypot(5.65, 34.48) ** 2.2,
        10**-3.26 / np.hypot(205.65, 34.48) ** 3.67,
    ),
    "kumar2023": (
        40 * (0.15 / 4) ** 2 / 1325**1.5,
        20 * (0.15 / 4 / np.pi) ** 2 / 102509**1.5,
        (0.15 / 4 / np.pi) ** 2 / 122664**1.5,
    ),
    "geometric": (1e-3 / 2625**1.1, 1e-3 / 37.25**1.4, 1e-3 / 2597.25**1.75),
    "pan2022": (1, 1, 4),
    "zhao2024": (10**-5.4, 10**-4.6, 10**-6.5),
    "jiang2021": (
        1e-3 / 20000**1.1,
        np.mean(1e-3 / (AREA[0] ** 2 + AREA[1] ** 2 + 400) ** 1.1),
        np.mean(10**-3.26 / ((AREA[0] - 100) ** 2 + (AREA[1] + 100) ** 2 + 400) ** 1.835),
    ),
    "wang2023": (1e-3 / 50**2.2, 1e-3 / 3**2.2, 0),
    "blocked": (*YU[:2], 0),
    "wu2019": (1e-3 / 51**2, 1e-3 / np.hypot(3, 2) ** 2.8, 1e-3 / np.hypot(48, 2) ** 3.5),
}


def links(name, M, Nt, count, **parameters):
    channels = ib.get_scenario(name, **parameters).sample(
        M, Nt, count, objective=ib.Gain(), surface=ib.Surface()
    )
    return channels.G.numpy(), channels.h_r.numpy(), channels.h.numpy()


@given(st.sampled_from(sorted(SCENARIOS)), st.integers(0, 2**40), st.integers(0, 11))
def test_an_instance_does_not_depend_on_its_batch(name, seed, index):
    scenario = ib.get_scenario(name)
    batch, alone = scenario.sample(6, 3, 12, seed), scenario.instances(6, 3, [index], seed)
    assert torch.allclose(batch[index].rows(), alone.rows(), rtol=1e-10, atol=0)
    assert not torch.equal(batch.rows(), scenario.sample(6, 3, 12, seed + 1).rows())


@pytest.mark.parametrize("name", OF_USERS)
def test_mean_power_is_the_path_gain(name):
    measured = [np.mean(abs(link) ** 2) for link in links(name, 16, 4, 4000)]
    assert measured == pytest.approx(POWERS[name], rel=0.05, abs=0)


@pytest.mark.parametrize(("name", "k"), [("yu2020", 0), ("rician", 10**0.3)])
def test_fourth_moment(name, k):
    for link in links(name, 16, 4, 4000)[:2]:
        moment = np.mean(abs(link) ** 4) / np.mean(abs(link) ** 2) ** 2
        assert moment == pytest.approx((k**2 + 4 * k + 2) / (k + 1) ** 2, rel=0.02)


def test_spatial_correlation():
    _, h_r, h = links("correlated", 4, 3, 20000)
    distances = 0.25 * np.sqrt([0, 1, 1, 2])
    assert np.mean(h_r * h_r[:, :1].conj(), 0) / YU[1] == pytest.approx(np.sinc(2 * distances), abs=0.03)
    assert np.mean(h * h[:, :1].conj(), 0) / YU[2] == pytest.approx([1, 0.5, 0.25], abs=0.03)


@pytest.mark.parametrize(("name", "rank"), [("wu2019", 1), ("mmwave", 3), ("yu2020", 6)])
def test_rank(name, rank):
    assert set(np.linalg.matrix_rank(links(name, 36, 6, 20)[0])) == {rank}


@pytest.mark.parametrize("M", [16, 64, 256])
def test_the_square_law(M):
    gains = ib.certify(ib.get_scenario("blocked").sample(M, 1, 2000)).lower
    assert gains.mean().item() == pytest.approx(YU[0] * YU[1] * (M + M * (M - 1) * np.pi**2 / 16), rel=0.03)


@pytest.mark.parametrize("name", [name for name in OF_USERS if name not in ("rayleigh", "pan2022")])
def test_gradients_in_the_geometry(name):
    own = {"wu2019": "irs_x user_x user_y", "guo2020": "irs_x k_factor_db", "kumar2023": "k_factor_db user_x"}
    own["jiang2021"] = "ap_distance k_factor_db"
    own["zhao2024"] = "direct_gain_db irs_user_gain_db"
    own["wang2023"] = "ap_distance user_distance k_factor_db"
    own["geometric"] = "irs_x user_y ap_irs_rician"
    keys = own.get(name, "ap_irs_distance irs_user_distance exponent").split()

    def draw(values):
        channels = ib.get_scenario(name, **dict(zip(keys, values, strict=False))).sample(
            4, 2, 2, objective=ib.Gain(), surface=ib.Surface()
        )
        return 1e3 * channels.G, 1e3 * channels.h_r, 1e3 * channels.h

    assert torch.autograd.gradcheck(
        draw, torch.tensor([40.0, 25, 3], dtype=torch.float64, requires_grad=True)
    )


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("moon", {}, "unknown scenario 'moon'.*yu2020"),
        ("yu2020", {"height": 1}, "unknown yu2020 parameter"),
        ("yu2020", {"ap_irs_distance": 0}, "must be positive"),
        ("yu2020", {"exponent": "3"}, "one number"),
    ],
)
def test_mistakes_are_named(name, parameters, message):
    with pytest.raises(ib.InputError, match=message):
        ib.get_scenario(name, **parameters)


@pytest.mark.parametrize("name", [name for name in OF_USERS if name != "pan2022"])  # which scales all users
def test_every_scenario_takes_users(name):
    scenario = ib.get_scenario(name)
    alone, three, six = (
        scenario.sample(4, 2, 3, objective=ib.Gain(), surface=ib.Surface()),
        *(scenario.sample(4, 2, 3, K=K, surface=ib.Surface()) for K in (3, 6)),
    )
    usual = {"kumar2023": "min-power", "zhao2024": "capacity"}.get(name, "sum-rate")
    assert (six.K, six.objective.name) == (6, usual)
    assert torch.equal(six.cascaded()[:, :3], three.cascaded())
    assert torch.equal(three.cascaded()[:, 0], alone.cascaded())
    assert six.h_r[0, :, 0].abs().unique().numel() == 6


def test_guo2020_is_the_authors_set_up():
    theirs, ours = several_users("guo2020_fig4")[0], ib.get_scenario("guo2020").sample(100, 4, 1000)
    assert ours.objective.weights == pytest.approx(theirs.objective.weights, rel=1e-3)
    snr = [
        (c.cascaded().abs() ** 2).mean((0, 3)) * 10 ** (-c.objective.noise_dbm / 10) for c in (ours, theirs)
    ]
    assert torch.allclose(snr[0][:, :-1].mean(1), snr[1][:, :-1].mean(1), rtol=0.03, atol=0)
    assert torch.allclose(snr[0][:, -1], snr[1][:, -1], rtol=0.15, atol=0)


def test_the_geometric_scenario_has_the_path_loss_and_the_line_of_sight_of_its_positions():
    places = {"ap": (1, -3, 9), "irs": (400, 300, 5), "user": (350, -100, 2)}
    ap, irs, user = map(np.array, places.values())
    given = {
        f"{name}_{axis}": value
        for name, place in places.items()
        for axis, value in zip("xyz", place, strict=True)
    }
    faded = ib.get_scenario("geometric", blockage_db=7, **given).sample(6, 3, 3000)
    lengths = [np.linalg.norm(path) for path in (irs - ap, user - irs, user - ap)]
    powers = [(link.abs() ** 2).mean().item() for link in (faded.G, faded.h_r, faded.h)]
    assert powers == pytest.approx(1e-3 / np.power(lengths, [2.2, 2.8, 3.5]) * [1, 1, 10**-0.7], rel=0.05)

    clear = {f"{link}_rician": 1e16 for link in ("ap_irs", "irs_user", "ap_user")}
    rows, half = ib.get_scenario("geometric", **given, **clear).sample(6, 3).cascaded()[0].numpy(), 1e-3
    antennas = ap + half * np.outer(range(3), [0, 1, 0])
    elements = irs + half * np.array([(k % 3, 0, k // 3) for k in range(6)])
    by_surface = (
        np.linalg.norm(elements[:, None] - antennas, axis=2)
        + np.linalg.norm(elements - user, axis=1)[:, None]
    )
    for found, distances in ((rows[:-1], by_surface), (rows[-1], np.linalg.norm(antennas - user, axis=1))):
        waves = np.exp(-1j * np.pi * distances / half)
        assert np.allclose(found / found.flat[0], waves / waves.flat[0], atol=1e-3)


def test_pan2022_scales_each_link_exactly():
    channels = ib.get_scenario("pan2022").sample(100, 10, 3)
    norms = [link.abs().square().sum((1, 2)).numpy() for link in (channels.G, channels.h_r, channels.h)]
    assert np.allclose(norms, [[1000], [400], [400]])
    assert channels.objective == ib.SumRate(5, 0)
