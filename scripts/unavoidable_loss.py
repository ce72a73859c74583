"""Estimate the loss that no method avoids, on the suites that withhold the channels.

python scripts/unavoidable_loss.py [SUITE ...]

Under probes it is the loss of a genie. Under pilots and noisy estimates it is that of the Bayes decision, for
the law of the scenario itself. Each point is stored as it ends, and a later run goes on from there.
"""

import json
import sys

import torch
from bayes_decision import bayes_values
from genie import genie_values

from irsbench.files.storage import write_text
from irsbench.suites.catalogue import load_suite
from irsbench.suites.references import find_references, references_of
from irsbench.suites.unavoidable import BAYES, FILE, GENIE, key_of
from irsbench.support.workers import Workers

SUITES = ("probes", "probes-users", "pilots", "pilots-geometric")


def estimate(name: str) -> None:
    """Add the points of a suite that the file lacks."""
    suite = load_suite(name)
    found = find_references(suite, "cpu", Workers())
    known = json.loads(FILE.read_text("utf-8"))
    for number, point in enumerate(suite.points):
        if key_of(point) in known:
            continue
        if point.csi.blind:
            kind = GENIE
            values = genie_values(point)
        else:
            kind = BAYES
            values = bayes_values(point)
        losses = 1 - values / torch.tensor(references_of(point, suite, found).value)
        known[key_of(point)] = {"kind": kind, "loss": round(float(losses.mean()), 5)}
        write_text(FILE, json.dumps(known, indent=0) + "\n")
        print(f"{name}, point {number}: {losses.mean():.1%}", flush=True)


if __name__ == "__main__":
    for suite_name in sys.argv[1:] or SUITES:
        estimate(suite_name)
