"""The sections of `speed.py` on several users."""

import itertools
from collections import deque
from functools import partial

import numpy as np
import peers
from timing import ROOT, SEED, Rows, certify, one_by_one, timed

import irsbench as ib

GUO = ROOT.parent / "shared/several-users/guo2020_fig4.npz"
rayleigh = partial(ib.get_scenario("rayleigh").sample, seed=SEED)


def users() -> Rows:
    """Proofs to 1e-3 on `rayleigh` at Nt=4, one instance at a time: the sum rate at an SNR of 10 dB, and the
    least power for targets of 10 dB.
    """
    work = [(8, 2, None, 10, 10), (16, 2, None, 10, 10), (16, 4, 1, 5, 30), (4, 4, None, 5, 30)]
    for objective in (ib.SumRate(10), ib.MinPower(10)):
        certify(rayleigh(2, 2, K=2, objective=objective))
        for M, K, bits, count, seconds in work:
            channels = rayleigh(M, 4, count, K=K, objective=objective).with_bits(bits)
            size: dict[str, object] = {"objective": objective.name, "M": M, "K": K, "bits": bits or ""}
            yield size | one_by_one(channels, seconds)


def guo() -> Rows:
    """The 100 draws behind Figure 4 of Guo et al., where their file is at hand; 10 s for each. `value` is the
    best of 40 starts of independent code.
    The authors stored means of 1.3409 and 1.3490 for the methods that `wmmse-cg` and `fp` follow,
    after 100 iterations, which is also their limit here. They start as theirs do, with `warm_up=10`.
    """
    if not GUO.exists():
        return
    stored = np.load(GUO)
    objective = ib.SumRate(**{name: stored[name] for name in ("power_dbm", "noise_dbm", "weights")})
    channels = ib.Channels(stored["G"], stored["h_r"], stored["h"], objective=objective)
    certify(rayleigh(2, 2, K=2))
    lower, upper = np.array(
        [(best.lower.item(), best.upper.item()) for best in (certify(one, time_limit=10) for one in channels)]
    ).T
    methods = {name: ib.get_method(name, iterations=100, warm_up=10) for name in ("wmmse-cg", "fp")}
    yield {
        **{name: f"{ib.value(channels, *method(channels)).mean():.4f}" for name, method in methods.items()},
        "mean stored value": f"{stored['value'].mean():.4f}",
        "mean best found": f"{lower.mean():.4f}",
        "draws below the stored value": int((lower < stored["value"] * (1 - 1e-6)).sum()),
        "mean bound above the best": f"{(upper / lower - 1).mean():.2%}",
        "widest": f"{(upper / lower - 1).max():.2%}",
    }


def pan() -> Rows:
    """20 draws of `pan2022` at M=100, Nt=10 and K=4, with the default options. Pan et al. (2022) store mean
    rates from 43.1 to 46.95 bit/s/Hz for 13 methods, and 46.14 for their element-wise one, on other draws.
    """
    methods = ["joint-cg", "wmmse-cg", "fp", "zf", "elementwise"]
    board = ib.benchmark(methods, scenario="pan2022", M=100, Nt=10, count=20, seed=SEED, baselines=False)
    steps = board.traces.groupby("method", observed=True)["iteration"].max()
    for row in board.summary().itertuples():
        yield {
            "Method": row.method,
            "mean rate": f"{row.rate:.2f}",
            "gap to the best known": f"{row.mean_gap:.2%}",
            "at its limit": f"{row.limit_share:.0%}",
            "iterations": steps[row.method],
            "iterations a second": f"{steps[row.method] / (20 * row.seconds):.0f}",
        }
    yield {"Method": "best known", "mean rate": f"{board.results['optimum'].mean():.2f}"}
    yield {"Method": "proved bound", "mean rate": f"{board.results['bound'].mean():.2f}"}


def fairness() -> Rows:
    """Max-min fairness on 10 draws of `rayleigh` at M=8, K=Nt=4 and an SNR of 0 dB. The first row alternates
    as `sdr-ao` does, but CVXPY solves each relaxation exactly, and it takes 1000 Gaussian draws.
    Both stop at the first iteration that gains less than 1e-4.
    """
    channels = rayleigh(8, 4, 10, K=4, objective=ib.MaxMin(0))
    runs = {"CVXPY": timed(lambda: np.array([peers.cvxpy_max_min(B) for B in channels.cascaded().numpy()]))}
    for name in ("sdr-ao", "joint-cg", "multistart"):
        phases, seconds = timed(ib.get_method(name), channels)
        runs[name] = ib.value(channels, phases).numpy(), seconds
    for name, (rates, seconds) in runs.items():
        yield {
            "Method": name,
            "mean least rate, bit/s/Hz": f"{rates.mean():.3f}",
            "draws above the first row": int((rates > runs["CVXPY"][0]).sum()),
            "seconds each": f"{seconds / len(channels):.2g}",
        }


def pilots() -> Rows:
    """Mean sum rates in bit/s/Hz on 1000 draws of `jiang2021` at M=100, Nt=8 and K=3, with their standard
    errors. `joint-cg` runs to convergence on the LMMSE estimate. The authors are Jiang, Cheng and Yu (2021),
    whose figures are for their own draws. The last column is the speed of `training_batches`, in batches
    of 256.
    """
    scenario = ib.get_scenario("jiang2021")
    truth = scenario.sample(100, 8, 1000, SEED)
    theirs = {
        3: (2.844, 2.970),
        15: (3.361, 4.861),
        30: (3.698, 5.242),
        60: (4.177, 5.294),
        120: (4.596, 5.295),
    }
    for length, (estimated, learned) in theirs.items():
        shown = ib.Pilots(length).observe(truth, SEED, scenario=scenario)
        phases = ib.get_method("joint-cg")(shown)
        plain = ib.value(truth, phases, ib.best_beams(shown, phases))
        mixture = ib.value(truth, *ib.get_method("gmm")(shown))
        batches = ib.training_batches(scenario, 100, 8, csi=ib.Pilots(length), seed=SEED)
        seconds = timed(deque, itertools.islice(batches, 40), maxlen=0)[1]
        yield {
            "pilots": length,
            "LMMSE and joint-cg": f"{plain.mean():.3f} ± {plain.std() / len(plain) ** 0.5:.3f}",
            "their LMMSE and optimiser": f"{estimated:.3f}",
            "gmm": f"{mixture.mean():.3f} ± {mixture.std() / len(mixture) ** 0.5:.3f}",
            "their network": f"{learned:.3f}",
            "instances drawn a second": f"{40 * 256 / seconds:,.0f}",
        }


def beams() -> Rows:
    """On 1000 instances of `guo2020` at M=100, K=Nt=4. Pymanopt runs the same alternation on the first 50."""
    channels = ib.get_scenario("guo2020").sample(100, 4, 1000, SEED)
    ib.get_method("wmmse-cg")(channels[:2])
    (phases, own), ours = timed(ib.get_method("wmmse-cg", iterations=100), channels)
    given = channels.objective.settings(4)
    rows = (channels[:50].cascaded() * (given["power"] / given["noise"]) ** 0.5).numpy()
    rates, theirs = timed(lambda: [peers.pymanopt_wmmse(one, given["weights"]) for one in rows])
    rate = ib.value(channels, phases, own)[:50].mean()
    yield {
        "work": "Pymanopt",
        "ms/instance": f"{20 * theirs:.3g}",
        "mean rate on the first 50": f"{np.mean(rates):.4f}",
    }
    yield {
        "work": "wmmse-cg",
        "ms/instance": f"{ours:.3g}",
        "mean rate on the first 50": f"{rate:.4f}",
        "speed-up": f"{20 * theirs / ours:.1f}",
    }
    yield {
        "work": "best_beams",
        "ms/instance": f"{timed(ib.best_beams, channels, phases)[1]:.3g}",
    }
