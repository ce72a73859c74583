"""Prove the references of published suites and store them in the package. It resumes where it was stopped.

python scripts/store_optima.py quick standard
python scripts/store_optima.py sum-rate --restarts 3 --again 2

Open instances get that many further rounds of local searches, each with a seed of its own. With --again their
bounds get that many more seconds each, which is for an engine that has improved. Intervals only narrow.
"""

import argparse

from irsbench.local.starts import polish, search
from irsbench.problem.evaluation import best_beams
from irsbench.suites.catalogue import DATA, load_suite
from irsbench.suites.definition import Point
from irsbench.suites.references import References, find_references, improve, narrow, pack, shards_of
from irsbench.support.workers import Workers

STARTS = 256


def restart(shard: Point, known: References, restarts: int) -> References:
    """The references after that many more rounds."""
    channels = shard.channels()
    for seed in range(1001, 1001 + restarts):
        found = search(channels, STARTS, seed)[0]
        known = improve(shard, known, polish(channels, found, best_beams(channels, found))[0])
    return known


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suites", nargs="+", metavar="SUITE")
    parser.add_argument("--restarts", type=int, default=0)
    parser.add_argument("--again", type=float, metavar="SECONDS")
    options = parser.parse_args()
    for name in options.suites:
        suite = load_suite(name)
        found = find_references(suite, "cpu", Workers(progress=True))
        raised = 0
        for key, shard in shards_of(suite).items():
            before = known = found[key]
            if not before.certified(suite.tol).all():
                if options.again:
                    known = narrow(shard, known, suite.tol, options.again)
                found[key] = restart(shard, known, options.restarts)
            raised += int((abs(found[key].value / before.value - 1) > 1e-6).sum())
            pack(DATA / f"{name}.npz", suite, found)
        proved = [flag for known in found.values() for flag in known.certified(suite.tol)]
        print(f"{name}: {sum(proved)} of {len(proved)} proved; {raised} best values improved", flush=True)
