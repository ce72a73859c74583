"""The sections of `speed.py` on STAR surfaces, wideband channels and mutual coupling."""

import statistics

import numpy as np
from timing import ROOT, SEED, Rows, certify, one_by_one, timed

import irsbench as ib


def star() -> Rows:
    """The sum rate on `wang2023` at M=20, Nt=8 and K=4, on 9 instances, one at a time."""
    for protocol in ("split", "coupled", "switch"):
        channels = ib.get_scenario("wang2023").sample(20, 8, 9, SEED, surface=ib.Surface.star(protocol))
        certify(channels[0], node_limit=1)
        yield {"protocol": protocol} | one_by_one(channels, 5)


def wang() -> Rows:
    """The mean sum rate in bit/s/Hz on 20 draws of `wang2023` with coupled phases, at M=20, Nt=8 and K=4.
    Wang et al. plot one unseeded instance at 35.2. The first row only imitates the stopping rule of their
    code. On six draws, that code with its two CVX blocks replaced reached 41.44, and the first row 38.45.
    """
    channels = ib.get_scenario("wang2023").sample(20, 8, 20, SEED)
    best = ib.value(channels, ib.get_method("multistart", starts=512)(channels))
    rules = ["(tolerance=1e-3, inner_steps=40, shrink=0.1)", "(tolerance=1e-5, shrink=0.1)", ""]
    for name in (*(f"penalty{rule}" for rule in rules), "joint-cg"):
        answer, seconds = timed(ib.get_method(name), channels)
        values = ib.value(channels, *answer) if isinstance(answer, tuple) else ib.value(channels, answer)
        yield {
            "Method": name,
            "sum rate": f"{values.mean():.1f}",
            "spread": f"{values.std():.1f}",
            "short of 512 starts by": f"{(1 - values / best).mean():.1%}",
            "seconds": f"{seconds:.3g}",
        }


def wideband() -> Rows:
    """Wideband channels at Nt=1, on 9 instances, one at a time. `bjornson2022` has 500 subcarriers, and
    `rayleigh-taps` has 16 taps and 64 subcarriers.
    """
    work = [
        ("bjornson2022", {}, 400, None),
        ("bjornson2022", {}, 64, None),
        ("rayleigh-taps", {"power_dbm": 10}, 64, None),
        ("rayleigh-taps", {"power_dbm": -20}, 64, None),
        ("rayleigh-taps", {"power_dbm": 10}, 12, 1),
    ]
    for name, parameters, M, bits in work:
        channels = ib.get_scenario(name, **parameters).sample(M, 1, 9, SEED).with_bits(bits)
        certify(channels[0], node_limit=1)
        size = {"scenario": name, "SNR, dB": parameters.get("power_dbm", ""), "M": M, "bits": bits or ""}
        yield size | one_by_one(channels, 2)


def cup() -> Rows:
    """Mean rates in Mbit/s of the 50 users of the IEEE Signal Processing Cup 2021 (E. Björnson,
    github.com/emilbjornson/SP_Cup_2021), with perfect CSI, equal powers and no mutual coupling. Each of the
    64 columns takes one of the two states. The bound had 1 s for each user, and holds for such patterns only.
    """
    path = ROOT.parent / "shared/more-problems/sp_cup_2021.npz"
    if not path.exists():
        return
    stored = np.load(path)
    objective = ib.Wideband(int(stored["subcarriers"]), power_dbm=0, water_filling=False)
    channels = ib.Channels.from_cascaded(
        stored["B"], objective=objective, surface=ib.Surface(stored["states"])
    )
    best = certify(channels, time_limit=len(channels))
    rates = {
        "every column in one state": ib.value(channels, np.full(channels.M, stored["states"][0])),
        "strongest-tap": ib.value(channels, ib.get_method("strongest-tap")(channels)),
        "our best": best.lower,
        f"proved bound, which {int(best.certified.sum())} users reach to 1e-3": best.upper,
    }
    yield {
        "Setting": "every column in one state, as published",
        "Mbit/s": f"{stored['uniform_mbit'].mean():.4f}",
    }
    for name, values in rates.items():
        yield {"Setting": name, "Mbit/s": f"{10 * 500 / 519 * values.mean():.4f}"}


def coupling() -> Rows:
    """One user's gain on `nerini2025`, to 1e-3, on 7 instances, one at a time. The last column is the time of
    `multistart` on one instance. At M=256 there are 3 instances.
    """
    work: list[tuple[int, int, float, float, int | None, int]] = [
        (64, 1, 0.5, 50, None, 2),
        (64, 1, 0.25, 50, None, 2),
        (64, 4, 0.25, 50, None, 2),
        (64, 1, 0.25, 13.5, None, 10),
        (64, 1, 0.5, 50, 1, 10),
        (64, 1, 0.25, 50, 1, 10),
        (24, 1, 0.25, 50, 1, 10),
        (24, 4, 0.25, 50, 1, 10),
        (256, 1, 0.25, 50, None, 0),
        (256, 1, 0.25, 50, 1, 0),
    ]
    for M, Nt, spacing, resistance, bits, seconds in work:
        surface = ib.Surface.dipoles(spacing, resistance=resistance).with_bits(bits)
        channels = ib.get_scenario("nerini2025").sample(M, Nt, 7 if seconds else 3, SEED, surface=surface)
        size = {"M": M, "Nt": Nt, "spacing": spacing, "resistance, Ω": resistance, "bits": bits or ""}
        search = statistics.median(timed(ib.get_method("multistart"), one)[1] for one in channels[:3])
        yield (
            size
            | (one_by_one(channels, seconds, tol=1e-3) if seconds else {})
            | {"multistart, s": f"{search:.2g}"}
        )
