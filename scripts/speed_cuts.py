"""The sections of `speed.py` on the capacity, on max-min fairness and on large sizes for several users."""

import torch
from timing import SEED, Rows, certify, one_by_one

import irsbench as ib

POWERS = (-20, -10, 0, 10, 20)


def zhao() -> Rows:
    """Mean capacities in bit/s/Hz on 100 draws of `zhao2024` at M=128 and Nt=Nr=4, with their standard
    errors. The figures in brackets are those that Zhao et al. (2024) store for a diagonal surface, on 100
    other draws.
    """
    theirs = {
        "no surface": (0.966, 4.181, 11.441, 22.196, 34.893),
        "channel-power": (1.681, 6.328, 15.164, 26.955, 39.934),
        "mimo-ao": (1.785, 6.411, 15.869, 29.159, 42.546),
    }
    for name in (*theirs, "pgm", "multistart"):
        row = {"Method": name}
        for place, power in enumerate(POWERS):
            channels = ib.get_scenario("zhao2024", power_dbm=power).sample(128, 4, 100, SEED)
            off = torch.zeros(100, 128, dtype=torch.complex128)
            values = ib.value(channels, off if name == "no surface" else ib.get_method(name)(channels))
            row[f"{power} dB"] = f"{values.mean():.2f} ± {values.std() / 10:.2f}"
            if name in theirs:
                row[f"{power} dB"] += f" ({theirs[name][place]:.2f})"
        yield row


def cuts() -> Rows:
    """Intervals and proofs to 1e-3, one instance at a time. The capacity is on `zhao2024`, and max-min
    fairness on `rayleigh`.
    """
    work = [
        *(("capacity", power, 128, 4, 4, None, 2, "1%" if power >= 0 else "") for power in POWERS[1:]),
        ("capacity", -20, 128, 4, 4, None, 2, "10%"),
        ("capacity", 20, 16, 2, 2, None, 10, "proved"),
        ("capacity", 0, 16, 2, 2, None, 10, "proved"),
        ("capacity", 20, 16, 4, 4, 1, 10, "proved"),
        ("capacity", 0, 16, 4, 4, 1, 10, "proved"),
        ("max-min", 10, 16, 4, 2, None, 10, "proved"),
    ]
    for name, power, M, Nt, K, bits, seconds, target in work:
        scenario = ib.get_scenario("zhao2024" if name == "capacity" else "rayleigh", power_dbm=power)
        channels = scenario.sample(M, Nt, 5, SEED, K=K, objective=scenario.objective(K, name)).with_bits(bits)
        certify(channels[0], node_limit=1)
        size = {"objective": name, "power, dB": power, "M": M, "Nt": Nt, "Nr or K": K, "bits": bits or ""}
        yield size | one_by_one(channels, seconds) | {"target": target}


def grams() -> Rows:
    """Intervals for several users where no proof closes, on 3 instances at Nt=4. The sum rate is on
    `rayleigh` at −10 dB, and the power minimisation on `kumar2023`.
    """
    rayleigh, kumar = ib.get_scenario("rayleigh", power_dbm=-10), ib.get_scenario("kumar2023")
    work = [
        (rayleigh, 64, 8, "15%"),
        (rayleigh, 64, 4, "3%"),
        (rayleigh, 256, 4, "1%"),
        (kumar, 256, 4, "20%"),
    ]
    for scenario, M, K, target in work:
        channels = scenario.sample(M, 4, 3, SEED, K=K)
        yield (
            {"objective": channels.objective.name, "M": M, "K": K}
            | one_by_one(channels, 60)
            | {"target": target}
        )
