"""The genetic algorithm, beside that of pymoo."""

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize

import irsbench as ib

GENERATIONS = 30


class OneBit(Problem):
    def __init__(self, rows):
        super().__init__(n_var=len(rows) - 1, xl=0, xu=1, vtype=bool)
        self.rows = rows

    def _evaluate(self, bits, out):
        out["F"] = -(abs((1 - 2.0 * bits) @ self.rows[:-1] + self.rows[-1]) ** 2).sum(1)


@pytest.mark.slow
def test_it_gains_as_fast_as_that_of_pymoo():
    channels = ib.get_scenario("rayleigh").sample(128, 2, 16).with_bits(1)
    operators = {
        "sampling": BinaryRandomSampling(),
        "crossover": UniformCrossover(),
        "mutation": BitflipMutation(),
    }
    theirs = []
    ours = []
    for seed, one in enumerate(channels):
        algorithm = GA(60, **operators, eliminate_duplicates=False)
        # pymoo counts the first population as a generation.
        theirs.append(
            -minimize(OneBit(one.cascaded()[0].numpy()), algorithm, ("n_gen", 1 + GENERATIONS), seed=seed).F[
                0
            ]
        )
        ours.append(ib.gain(one, ib.get_method("genetic", iterations=GENERATIONS, seed=seed)(one)).item())
    differences = np.log(ours) - np.log(theirs)
    assert abs(differences.mean()) < 3 * differences.std() / len(differences) ** 0.5
