"""Estimates of the loss that no method avoids, at the published points that withhold the channels.

`scripts/unavoidable_loss.py` makes them. They are no bounds, and no gap or ranking depends on them.
"""

import json
from typing import Any

from irsbench.suites.catalogue import DATA
from irsbench.suites.definition import Point, Suite
from irsbench.support.fingerprint import digest

FILE = DATA / "unavoidable.json"
GENIE = "genie"
BAYES = "bayes"


def key_of(point: Point) -> str:
    """It changes with the instances, and with what a method is shown of them."""
    return digest(*point.result_key)


def unavoidable_losses(suite: Suite) -> list[dict[str, Any]] | None:
    """For each point, the mean `loss` and the `kind` of its estimate; None unless every point has one."""
    if any(point.csi.perfect for point in suite.points):
        return None
    known = json.loads(FILE.read_text("utf-8"))
    keys = [key_of(point) for point in suite.points]
    if not all(key in known for key in keys):
        return None
    return [known[key] for key in keys]
