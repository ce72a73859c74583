import itertools

import numpy as np
import pytest
import scipy.optimize
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, USERS, downlink_sinr, several_users, user_links

import irsbench as ib

seeds = st.integers(0, 10**6)


def direct(H, objective):
    """Channels whose effective channel is H, (n, K, Nt)."""
    n, K, Nt = H.shape
    return ib.Channels(np.zeros((n, 1, Nt)), np.zeros((n, K, 1)), H.conj(), objective=objective), np.zeros(
        (n, 1)
    )


def exhaustive_rate(H, weights, power):
    """A grid over the uplink powers, with its best points on each face polished."""

    def rate(shares):
        powers = power * shares / shares.sum()
        total = 0
        for k, row in enumerate(H):
            others = np.sqrt(np.delete(powers, k))[:, None] * np.delete(H, k, 0)
            _, singular, axes = np.linalg.svd(others)
            levels = 1 + np.pad(singular**2, (0, H.shape[1] - len(singular)))
            total += weights[k] * np.log2(1 + powers[k] * (abs(axes @ row.conj()) ** 2 / levels).sum())
        return total

    best = {}
    for point in map(np.array, itertools.product([0, 0.01, 0.3, 1], repeat=len(H))):
        if point.any():
            best[tuple(point > 0)] = max(best.get(tuple(point > 0), (-1,)), (rate(point), tuple(point)))
    starts = [np.sqrt(point) for _, point in sorted(best.values())[-4:]]
    return max(
        -scipy.optimize.minimize(lambda x: -rate(x**2), x, options={"gtol": 1e-10}).fun for x in starts
    )


@pytest.mark.parametrize("name", [*USERS, "guo2020_fig4"])
def test_values_agree_with_independent_code(name, device):
    channels, stored = several_users(name)
    channels = channels.to(device)
    assert np.allclose(ib.value(channels, stored["phases"]).cpu(), stored["value"], rtol=1e-9)
    beams = ib.best_beams(channels, np.exp(1j * stored["phases"]))
    assert np.allclose(ib.value(channels, stored["phases"], beams).cpu(), stored["value"], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-30, 0, 15, 100])
@settings(max_examples=4)
@given(seed=seeds, Nt=st.integers(1, 5))
def test_the_best_beams_match_an_exhaustive_search(snr_db, seed, Nt):
    H, weights = user_links(seed, 1, 1, Nt, 4)[2], np.random.default_rng(seed).uniform(0.2, 1, 4)
    channels, phases = direct(H, ib.SumRate(snr_db - 20, -20, weights))
    beams = ib.best_beams(channels, phases)[0].numpy()
    reached = weights @ np.log2(1 + downlink_sinr(10 * H[0], beams))
    assert np.linalg.norm(beams) ** 2 == pytest.approx(10 ** (snr_db / 10 - 2), rel=1e-12)
    assert ib.value(channels, phases).item() == pytest.approx(reached, rel=1e-9)
    assert reached == pytest.approx(exhaustive_rate(H[0], weights, 10 ** (snr_db / 10)), rel=1e-6)


def test_many_users_are_chosen_greedily_and_well():
    H = user_links(0, 20, 1, 2, 10)[2]
    pairs = [ib.value(*direct(H[:, pair], ib.SumRate(30))) for pair in itertools.combinations(range(10), 2)]
    assert (ib.value(*direct(H, ib.SumRate(30))) >= torch.stack(pairs).amax(0) * (1 - 1e-9)).all()


@settings(max_examples=6)
@given(seed=seeds, K=st.integers(1, 4), sinr_db=st.sampled_from([-30, 0, 20]))
def test_the_least_power_matches_the_second_order_cone_program(seed, K, sinr_db):
    import cvxpy as cp

    H, targets = user_links(seed, 1, 1, 4, K)[2], sinr_db + np.arange(K)
    channels, phases = direct(H, ib.MinPower(targets))
    gamma, W = 10 ** (targets / 10), cp.Variable((4, K), complex=True)
    heard = H[0] @ W * np.sqrt(gamma[0])
    cones = [
        cp.norm(cp.hstack([*(heard[k, j] for j in range(K) if j != k), 1]))
        <= cp.real(heard[k, k]) / np.sqrt(gamma[k])
        for k in range(K)
    ]
    expected = cp.Problem(cp.Minimize(cp.norm(W, "fro")), cones).solve(solver=cp.CLARABEL) ** 2 * gamma[0]
    assert ib.value(channels, phases).item() == pytest.approx(expected, rel=1e-5)
    assert np.allclose(downlink_sinr(H[0], ib.best_beams(channels, phases)[0].numpy()), gamma, rtol=1e-9)


@given(seeds, st.sampled_from([-30, 10, 100]))
def test_one_user_agrees_with_the_gain(seed, level):
    G, h_r, h = user_links(seed, 2, 4, 3, 1)
    theta = np.random.default_rng(seed).uniform(0, 7, (2, 4))
    gain = ib.gain(ib.Channels(G, h_r[:, 0], h[:, 0]), theta)
    rate = ib.value(ib.Channels(G, h_r, h, objective=ib.SumRate(level, 0)), theta)
    power = ib.value(ib.Channels(G, h_r[:, 0], h[:, 0], objective=ib.MinPower(level, 0)), theta)
    assert torch.allclose(rate, torch.log2(1 + 10 ** (level / 10) * gain), rtol=1e-9, atol=0)
    assert torch.allclose(power, 10 ** (level / 10) / gain, rtol=1e-9, atol=0)


def test_a_user_with_no_channel_or_no_weight_gets_nothing():
    H = user_links(0, 5, 1, 2, 3)[2]
    expected = ib.value(*direct(H[:, :2], ib.SumRate()))
    assert torch.allclose(ib.value(*direct(H, ib.SumRate(weights=[1, 1, 0]))), expected)
    H[:, 2] = 0
    assert torch.allclose(ib.value(*direct(H, ib.SumRate())), expected)
    assert not ib.value(*direct(0 * H, ib.SumRate())).any()


def test_targets_that_cannot_be_met_are_never_a_number():
    H = user_links(0, 4, 1, 2, 2)[2]
    H[0, 1], H[1, 1] = 0, 2j * H[1, 0]
    channels, phases = direct(H, ib.MinPower(10))
    assert ib.value(channels, phases).isinf().tolist() == [True, True, False, False]
    assert ib.best_beams(channels, phases).isnan().all((1, 2)).tolist() == [True, True, False, False]
    crowded = user_links(0, 4, 1, 2, 3)[2]  # three users on two antennas need a target below 3.01 dB
    assert ib.value(*direct(crowded, ib.MinPower(3.0))).isfinite().all()
    assert ib.value(*direct(crowded, ib.MinPower(3.02))).isinf().all()


@pytest.mark.slow
@pytest.mark.parametrize("objective", [ib.SumRate(0, 3, [1, 0.5]), ib.MinPower([3, 5], 2)])
def test_gradients(objective):
    inputs = [torch.tensor(a, requires_grad=True) for a in (*user_links(2, 1, 2, 2, 2), np.eye(1, 2))]
    assert torch.autograd.gradcheck(
        lambda *x: ib.value(ib.Channels(*x[:3], objective=objective), x[3]), inputs
    )
    single = ib.Channels(*inputs[:3], objective=objective).to(dtype=torch.complex64)
    assert ib.value(single, torch.zeros(1, 2)).dtype == torch.float32


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda links: ib.Channels(*links), "several users need objective="),
        (lambda links: ib.Channels(*links, objective="sum-rate"), "must be an object"),
        (
            lambda links: ib.Channels(*links, objective=ib.SumRate(weights=[1, 2, 3])),
            "3 entries, but there are K=2",
        ),
        (lambda links: ib.SumRate(weights=[1, -1]), "negative"),
        (lambda links: ib.MinPower(np.nan), "sinr_db must be a number"),
        (lambda links: ib.gain(ib.Channels(*links, objective=ib.SumRate()), np.zeros(3)), "use ib.value"),
        (lambda links: ib.get_method("bcd")(ib.Channels(*links, objective=ib.SumRate())), "bcd solves gain"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ib.InputError, match=message):
        call(user_links(0, 2, 3, 2, 2))


@pytest.mark.parametrize("name", ["beams_K8", "beams_K12"])
def test_stored_beams_do_not_beat_the_best(name):
    stored = np.load(ROOT / f"tests/data/beams/{name}.npz")
    channels, phases = direct(stored["H"][None], ib.SumRate(float(stored["snr"]), 0, stored["w"]))
    assert ib.value(channels, phases) >= ib.value(channels, phases, stored["W"]) * (1 - 1e-9)


@pytest.mark.parametrize("snr_db", [0, 30, 100])
def test_no_set_of_nine_users_beats_the_best_beams(snr_db):
    H = user_links(snr_db, 4, 1, 4, 9)[2]
    sets = [list(users) for users in itertools.combinations(range(9), 4)]
    each = ib.value(*direct(H[:, sets].reshape(-1, 4, 4), ib.SumRate(snr_db))).view(4, -1)
    assert (ib.value(*direct(H, ib.SumRate(snr_db))) >= each.amax(1) * (1 - 1e-9)).all()


@pytest.mark.parametrize("angle", [1e-3, 3e-7, 1e-9])
def test_the_least_power_for_users_who_are_nearly_parallel(angle):
    H = np.array([[[1, 0], [np.sqrt(1 - angle**2), angle]]])
    expected = (9 + np.sqrt(81 + 40 * angle**2)) / angle**2
    assert ib.value(*direct(H, ib.MinPower(10))).item() == pytest.approx(expected, rel=1e-6)
