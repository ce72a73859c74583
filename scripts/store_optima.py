"""Prove the optima of published suites and store them in the package. It resumes where it was stopped.

python scripts/store_optima.py quick standard
"""

import sys

from irsbench.suites.catalogue import DATA, load_suite
from irsbench.suites.references import find_references, pack
from irsbench.workers import Workers

if __name__ == "__main__":
    for name in sys.argv[1:]:
        suite = load_suite(name)
        pack(DATA / f"{name}.npz", suite, find_references(suite, "cpu", Workers(progress=True)))
        print(f"{name}: stored {sum(map(len, suite.points))} optima", flush=True)
