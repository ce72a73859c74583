import numpy as np
import peers
import pytest
import torch
from irsbench_baselines.several_users.downlink import Downlink
from support import more_problems, random_links, several_users, user_links

import irsbench as ib
from irsbench.methods.standing import baselines_for
from irsbench.suites.catalogue import load_suite

OBJECTIVES = {
    objective.name: objective for objective in (ib.SumRate(0), ib.MinPower(5), ib.Capacity(0), ib.MaxMin(0))
}
CASES = [
    (name, key, bits)
    for key in OBJECTIVES
    for bits in (None, 2)
    for name in baselines_for(OBJECTIVES[key], [ib.Surface().with_bits(bits)])
]


def value(channels, name, **options):
    answer = ib.get_method(name, **options)(channels)
    return ib.value(channels, *answer) if isinstance(answer, tuple) else ib.value(channels, answer)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "objective", "bits"), CASES)
def test_conformance(name, objective, bits, device):
    limits = {"iterations": 1 if "sdr-ao" in name else 3} | ({"starts": 2} if "multistart" in name else {})
    method = ib.get_method(name, **({} if name == "random" else limits))
    ib.check_method(
        method, deterministic=name != "random", bits=bits, objective=OBJECTIVES[objective], device=device
    )
    channels = (
        ib.get_scenario("rayleigh").sample(4, 2, 2, K=2, objective=OBJECTIVES[objective]).with_bits(bits)
    )
    with torch.device("meta"):
        assert method(channels)[0].device.type == "cpu"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "published"), [("wmmse-cg", 1.3409), ("fp", 1.3490)])
def test_the_methods_of_guo_et_al_reach_their_published_means(name, published):
    channels = several_users("guo2020_fig4")[0]
    as_theirs = value(channels, name, iterations=100, warm_up=10).mean().item()
    assert as_theirs == pytest.approx(published, rel=0.001)
    assert value(channels, name, iterations=100).mean() > published


@pytest.mark.parametrize("name", ["wmmse-cg", "fp", "elementwise"])
def test_the_start_does_not_switch_off_a_user_who_is_worth_serving(name):
    channels = ib.get_scenario("rayleigh", power_dbm=-10).sample(64, 4, 6, K=4)
    beams = ib.get_method(name, iterations=30)(channels)[1]
    assert (beams.norm(dim=1) ** 2 > 1e-3).all()


def test_wmmse_cg_matches_a_version_on_pymanopt():
    channels = ib.get_scenario("guo2020").sample(16, 4, 8)
    settings = channels.objective.settings(4)
    rows = channels.cascaded().numpy() * np.sqrt(settings["power"] / settings["noise"])
    theirs = [peers.pymanopt_wmmse(each, settings["weights"]) for each in rows]
    assert np.median(value(channels, "wmmse-cg", warm_up=10).numpy() / theirs) == pytest.approx(1, abs=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_sdr_ao_for_max_min_keeps_up_with_exactly_solved_relaxations():
    channels = ib.get_scenario("rayleigh").sample(5, 3, 3, K=2, objective=ib.MaxMin(0))
    theirs = [peers.cvxpy_max_min(rows, iterations=5) for rows in channels.cascaded().numpy()]
    assert np.mean(theirs) > 1.1 * value(channels, "sdr-ao", iterations=0).mean()
    assert value(channels, "sdr-ao", iterations=5).mean() > 0.99 * np.mean(theirs)


@pytest.mark.parametrize("name", ["rate_k2", "rate_k4", "power_k2"])
def test_multistart_reaches_the_best_known(name):
    channels, stored = several_users(name)
    assert np.allclose(value(channels, "multistart"), stored["value"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wmmse-cg", "fp", "zf", "elementwise", "joint-cg", "sdr-ao"])
def test_every_iteration_helps_and_beats_chance(name):
    channels = several_users("power_k2" if name == "sdr-ao" else "rate_k2")[0]
    merits = torch.stack([channels.goal.merit(value(channels, name, iterations=n)) for n in (0, 1, 3, 10)])
    assert (
        merits[1:] >= merits[:-1] * (1 - 1e-9)
    ).all() or name == "joint-cg"  # whose powers are not the best
    assert merits[-1].mean() > 1.1 * channels.goal.merit(value(channels, "random")).mean()


def test_zero_forcing_leaves_no_interference_with_more_users_than_antennas():
    channels = several_users("rate_k3_nt2_1bit")[0].with_bits(None)
    phases, beams = ib.get_method("zf")(channels)
    u = torch.nn.functional.pad((1j * phases).exp(), (0, 1), value=1.0)
    heard = (torch.einsum("ni,nkit->nkt", u, channels.cascaded()) @ beams).abs()
    served = beams.norm(dim=1) > 1e-9
    assert (served.sum(1) == 2).all()
    assert (heard * served[:, :, None] * (1 - torch.eye(3))).max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-30, 0, 20, 40])
@pytest.mark.parametrize("name", ["wmmse-cg", "fp", "zf", "elementwise", "joint-cg"])
def test_no_method_stops_while_it_still_gains(name, snr_db):
    channels = ib.get_scenario("rayleigh", power_dbm=snr_db).sample(8, 3, 4, K=3)
    stopped, run_on = (value(channels, name, iterations=120, tolerance=tolerance) for tolerance in (1e-7, 0))
    assert (stopped >= run_on * (1 - 1e-4)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["manifold-cg", "bcd", "alternating", "sca"])
def test_no_method_for_one_user_stops_while_it_still_gains(name):
    for scale in (10**-1.5, 100):
        channels = ib.Channels(*(scale * link for link in random_links(0, 20, 24, 3)))
        assert (
            value(channels, name) >= value(channels, name, iterations=600, tolerance=0) * (1 - 1e-5)
        ).all()


def test_fp_goes_on_after_a_rejected_first_step():
    """The code of Guo et al. reaches 35.84 in its 100 iterations."""
    channels = ib.get_scenario("rayleigh", power_dbm=20).sample(16, 4, 6, K=4)
    assert value(channels, "fp", iterations=100).mean() > 35.84


def test_the_gradient_by_hand_is_that_of_the_rate():
    for surface in (ib.Surface(), ib.Surface.coupled()):
        channels = ib.Channels(
            *user_links(0, 2, 5, 3, 2), objective=ib.SumRate(0, 0, [1, 0.3]), surface=surface
        )
        phases = torch.linspace(0, 5, 10, dtype=torch.float64).view(2, 5).requires_grad_()
        beams, link = ib.best_beams(channels, 0 * phases), Downlink(channels)
        expected = ib.value(channels, phases, beams) * np.log(2)
        rate, gradient = link.rate_slope(link.through(link.rows, beams))(phases.detach())
        assert torch.allclose(rate[:, 0], expected)
        assert torch.allclose(gradient, torch.autograd.grad(expected.sum(), phases)[0])


def test_elementwise_refines_discrete_states_at_a_high_snr():
    channels = ib.get_scenario("rayleigh", power_dbm=30).sample(12, 3, 6, K=3).with_bits(2)
    assert value(channels, "elementwise").mean() > 0.97 * value(channels, "multistart").mean()


def test_sdr_ao_leaves_a_nearly_singular_start():
    channels = load_suite("min-power").points[3].select(6, 7).channels()
    assert value(channels, "sdr-ao", iterations=3) < value(channels, "sdr-ao", iterations=0) / 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mimo-ao", "pgm", "joint-cg", "multistart"])
def test_the_methods_for_the_capacity_reach_the_best_known_at_a_high_snr(name):
    channels = ib.get_scenario("zhao2024", power_dbm=20).sample(32, 4, 4)
    best = ib.certify(channels, node_limit=0).value
    assert (value(channels, name) / best).mean() > 0.995


def test_the_diagonal_rows_of_zhao_et_al_are_met_within_the_sampling_error():
    channels = ib.get_scenario("zhao2024", power_dbm=10).sample(128, 4, 40)
    for name, theirs in (("mimo-ao", 29.159), ("channel-power", 26.955)):
        values = value(channels, name)
        assert abs(values.mean() - theirs) < 3 * values.std() * (1 / 40 + 1 / 100) ** 0.5


@pytest.mark.parametrize("surface", [ib.Surface().with_bits(1), ib.Surface([1, 0.5j, -0.7])], ids=str)
def test_no_single_change_improves_on_the_element_wise_method_with_its_beams(surface):
    channels = more_problems("capacity_1bit", [0])[0].posed(surface=surface)
    found = surface.check(ib.get_method("mimo-ao")(channels))[0]
    changed = [found.index_fill(1, torch.tensor([m]), s) for m in range(10) for s in surface.states.tolist()]
    beams = ib.best_beams(channels, found).expand(len(changed), -1, -1)
    rivals = ib.value(channels[[0] * len(changed)], torch.cat(changed), beams)
    assert rivals.max() == pytest.approx(ib.value(channels, found).item())


def test_the_relaxation_for_fairness_climbs_from_its_start():
    channels = more_problems("max_min_1bit")[0].with_bits(None)
    values = torch.stack([value(channels, "sdr-ao", iterations=steps) for steps in (0, 1, 6)])
    assert (values[1:] > values[:-1]).all()
    assert (values[-1] / value(channels, "multistart")).mean() > 0.8


def test_zero_forcing_drops_a_user_that_costs_more_than_it_gains():
    """The two users have nearly one channel, and no surface. Serving the first alone gives log2(1 + 10)."""
    direct = [[1.0, 0.0], [0.9, 0.01]]
    channels = ib.Channels(np.zeros((1, 2)), np.zeros((2, 1)), direct, objective=ib.SumRate())
    assert ib.value(channels, *ib.get_method("zf")(channels)).item() == pytest.approx(np.log2(11))
