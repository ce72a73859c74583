"""The sections of `speed.py` on the bounds that come from an objective's cut."""

from pathlib import Path

import torch
from timing import SEED, Rows, certify, one_by_one, sample

import irsbench as ib
from irsbench.suites.catalogue import DATA

POWERS = (-20, -10, 0, 10, 20)


def zhao() -> Rows:
    """Mean capacities in bit/s/Hz on 100 draws of `zhao2024` at M=128 and Nt=Nr=4, with their standard
    errors. The figures in brackets are those that Zhao et al. (2024) store, on 100 other draws. The connected
    surfaces are not symmetric, and have 25 draws.
    """
    ideal, fours, whole = (ib.Surface.connected(group) for group in (1, 4, None))
    work = [
        ("no surface", ideal, (0.966, 4.181, 11.441, 22.196, 34.893)),
        ("channel-power", ideal, (1.681, 6.328, 15.164, 26.955, 39.934)),
        ("mimo-ao", ideal, (1.785, 6.411, 15.869, 29.159, 42.546)),
        ("pgm", ideal, ()),
        ("multistart", ideal, ()),
        ("geodesic", fours, (2.041, 7.660, 18.304, 32.121, 45.532)),
        ("multistart", whole, (2.284, 9.038, 20.912, 34.038, 47.309)),
    ]
    for name, surface, theirs in work:
        row = {"Method": name, "surface": surface.label}
        count = 100 if len(surface.shape(4)) == 1 else 25
        for place, power in enumerate(POWERS):
            channels = ib.get_scenario("zhao2024", power_dbm=power).sample(
                128, 4, count, SEED, surface=surface
            )
            off = torch.zeros(count, 128, dtype=torch.complex128)
            values = ib.value(channels, off if name == "no surface" else ib.get_method(name)(channels))
            row[f"{power} dB"] = f"{values.mean():.2f} ± {values.std() / count**0.5:.2f}"
            if theirs:
                row[f"{power} dB"] += f" ({theirs[place]:.2f})"
        yield row


def cuts() -> Rows:
    """Intervals and proofs to 1e-3, one instance at a time. The capacity is on `zhao2024`, and max-min
    fairness on `rayleigh`.
    """
    work = [
        *(("capacity", power, 128, 4, 4, None, 2) for power in POWERS),
        *(("capacity", power, 16, 2, 2, None, 10) for power in (20, 0)),
        *(("capacity", power, 16, 4, 4, 1, 10) for power in (20, 0)),
        ("max-min", 10, 16, 4, 2, None, 10),
    ]
    for name, power, M, Nt, K, bits, seconds in work:
        scenario = ib.get_scenario("zhao2024" if name == "capacity" else "rayleigh", power_dbm=power)
        channels = scenario.sample(M, Nt, 5, SEED, K=K, objective=scenario.objective(K, name)).with_bits(bits)
        certify(channels[0], node_limit=1)
        size = {"objective": name, "power, dB": power, "M": M, "Nt": Nt, "Nr or K": K, "bits": bits or ""}
        yield size | one_by_one(channels, seconds)


def grams() -> Rows:
    """Intervals for several users where no proof closes, on 3 instances at Nt=4. The sum rate is on
    `rayleigh` at −10 dB, and the power minimisation on `kumar2023`.
    """
    rayleigh = ib.get_scenario("rayleigh", power_dbm=-10)
    kumar = ib.get_scenario("kumar2023")
    for scenario, M, K in ((rayleigh, 64, 8), (rayleigh, 64, 4), (rayleigh, 256, 4), (kumar, 256, 4)):
        channels = scenario.sample(M, 4, 3, SEED, K=K)
        yield {"objective": channels.objective.name, "M": M, "K": K} | one_by_one(channels, 60)


def sight() -> Rows:
    """Intervals on 6 instances, one at a time. `munich` is from the suite `city`. `rayleigh`, at −10 dB, has
    no line of sight. The capacity is at −75 dBm, and the Rician factor of `rician` is 10 dB.
    """
    city = str(DATA / "city/munich.npz")
    work: list[tuple[str, str, dict[str, float], int, int, int]] = [
        ("sum-rate", "jiang2021", {}, 100, 8, 3),
        ("sum-rate", city, {}, 256, 4, 4),
        ("sum-rate", "guo2020", {}, 100, 4, 4),
        ("sum-rate", "rayleigh", {"power_dbm": -10}, 64, 4, 4),
        ("capacity", "rician", {"power_dbm": -75, "k_factor_db": 10}, 64, 4, 4),
        ("capacity", "mmwave", {"power_dbm": -75}, 64, 4, 4),
    ]
    for name, source, parameters, M, Nt, K in work:
        scenario = ib.get_scenario(source, **parameters)
        channels = scenario.sample(M, Nt, 6, SEED, K=K, objective=scenario.objective(K, name))
        runs = [certify(instance, time_limit=10) for instance in channels]
        gaps = torch.cat([best.upper / best.lower - 1 for best in runs])
        size = {"objective": name, "scenario": Path(source).stem, "M": M, "Nt": Nt, "Nr or K": K}
        yield size | {"limit, s": 10, "mean interval": f"{gaps.mean():.1%}", "widest": f"{gaps.max():.1%}"}


def connected() -> Rows:
    """Beyond-diagonal surfaces, on 10 instances, one at a time. The capacity is on `zhao2024` at M=128 and
    Nt=Nr=4, to 1e-3. The gain is on `yu2020` at M=256 and Nt=4, to 1e-5.
    """
    certify(sample(8, 2, 1, surface=ib.Surface.connected()))
    for group, symmetric in ((4, False), (4, True), (None, False)):
        surface = ib.Surface.connected(group, symmetric)
        for power in (0, 10, 20):
            channels = ib.get_scenario("zhao2024", power_dbm=power).sample(128, 4, 10, SEED, surface=surface)
            yield {"objective": "capacity", "surface": surface.label, "power, dB": power} | one_by_one(
                channels, 5
            )
    surface = ib.Surface.connected(4)
    yield {"objective": "gain", "surface": surface.label} | one_by_one(sample(256, 4, 10, surface=surface), 1)
