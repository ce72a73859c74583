"""Problems from papers, written as a user would, against SciPy's SLSQP on a smooth form of each."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize

import irsbench as ib


@dataclasses.dataclass(frozen=True)
class Swipt(ib.Objective):
    """Wu and Zhang (2020): the last two rows harvest energy, while the first two keep an SINR of 10 dB."""

    power_dbm: float = 0.0

    def beam_count(self, K):
        return 2

    def value(self, H, beams):
        return (H[:, 2:] @ beams).abs().square().sum((1, 2))

    def constraints(self, H, beams):
        return ib.sinr(H[:, :2], beams) / 10 - 1

    @staticmethod
    def smooth(P, slack):
        own = P[:2].diagonal()
        return np.log(P[2:].sum()), own / 10 - (1 + P[:2].sum(1) - own)


@dataclasses.dataclass(frozen=True)
class Cognitive(ib.Objective):
    """Yuan et al. (2021): the first row's rate, while the three primary receivers hear at most 0.1 mW."""

    power_dbm: float = 0.0

    def beam_count(self, K):
        return 1

    def value(self, H, beams):
        return (1 + (H @ beams)[:, 0, 0].abs().square()).log2()

    def constraints(self, H, beams):
        return 1 - (H @ beams)[:, 1:, 0].abs().square() / 0.1

    @staticmethod
    def smooth(P, slack):
        return np.log(np.log2(1 + P[0, 0])), 1 - P[1:, 0] / 0.1


@dataclasses.dataclass(frozen=True)
class Secrecy(ib.Objective):
    """Chen et al. (2019): the least secrecy rate of one stream, for two receivers and two eavesdroppers."""

    power_dbm: float = 0.0

    def beam_count(self, K):
        return 1

    def value(self, H, beams):
        rates = (1 + (H @ beams)[:, :, 0].abs().square()).log2()
        return (rates[:, :2].amin(1) - rates[:, 2:].amax(1)).clamp(min=0)

    @staticmethod
    def smooth(P, slack):
        rates = np.log2(1 + P[:, 0])
        return slack, (rates[:2, None] - rates[2:]).ravel() - slack


def slsqp(one, starts):
    """The variables are the phases, the beams, and a slack for a minimum."""
    G, h_r, h = (link[0].numpy() for link in one.links().values())
    M, Nt = G.shape
    objective = one.objective
    rng = np.random.default_rng(0)

    def parts(x):
        real, imag = x[M:-1].reshape(2, Nt, -1)
        return x[:M], real + 1j * imag

    def terms(x):
        phases, W = parts(x)
        goal, margins = objective.smooth(
            np.abs(((h_r.conj() * np.exp(1j * phases)) @ G + h.conj()) @ W) ** 2, x[-1]
        )
        return -goal, np.append(margins, 1 - np.sum(np.abs(W) ** 2))

    best = 0.0
    for _ in range(starts):
        x = np.r_[rng.uniform(0, 2 * np.pi, M), 0.2 * rng.normal(size=2 * Nt * objective.beam_count(4)), 0]
        inequalities = {"type": "ineq", "fun": lambda x: terms(x)[1]}
        x = minimize(
            lambda x: terms(x)[0],
            x,
            method="SLSQP",
            constraints=inequalities,
            tol=1e-9,
            options={"maxiter": 400},
        ).x
        if terms(x)[1].min() > -1e-6:
            best = max(best, ib.value(one, *parts(x)).item())
    return best


@pytest.mark.slow
@pytest.mark.parametrize("objective", [Swipt(), Cognitive(), Secrecy()], ids=lambda objective: objective.name)
def test_the_reference_is_as_good_as_scipys(objective):
    channels = ib.get_scenario("rayleigh").sample(12, 3, 3, K=4, objective=objective)
    theirs = np.array([slsqp(one, starts=6) for one in channels])
    assert (theirs > 0).all() and (ib.certify(channels).lower.numpy() >= 0.999 * theirs).all()
