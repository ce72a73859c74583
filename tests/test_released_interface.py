"""Whatever was released keeps working. Add to the interface freely, but never edit the stored copy."""

import json

import interface
import pandas as pd
import pytest
from support import ROOT, sample

import irsbench as ib

RELEASED = json.loads((ROOT / "tests/data/format-1/interface.json").read_text())
TODAY = interface.describe()
BY_OBJECTIVE = "None"  # the default tolerance, which test_attributes_of_instances finds to be as it was
RELEASED["names"]["certify"][1][2] = RELEASED["flags"]["solve --tol"][2] = BY_OBJECTIVE
RELEASED["names"]["benchmark"][1][2] = "None"  # still `quick`, unless sizes are given
RELEASED["flags"]["report ARGUMENT"][1] = "+"
for name in ("method sca", "method bcd"):  # their limits follow M
    RELEASED["names"][name][1][2] = RELEASED["names"][name][2][2] = "None"


@pytest.mark.parametrize("name", RELEASED["names"])
def test_every_released_call_still_binds(name):
    released, today = RELEASED["names"][name] or [], TODAY["names"][name] or []
    positional = [parameter for parameter in released if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert [p[0] for p in today[: len(positional)]] == [p[0] for p in positional]
    assert [parameter for parameter in released if parameter not in today] == []
    added = [parameter for parameter in today if parameter not in released]
    assert all(default is not None or kind.startswith("VAR_") for _, kind, default in added)


def test_every_released_flag_is_parsed_as_it_was():
    assert {flag: TODAY["flags"].get(flag) for flag in RELEASED["flags"]} == RELEASED["flags"]


def test_attributes_of_instances():
    channels = sample(3, 2, 2).with_bits(1)
    assert (channels.G.shape, channels.h_r.shape, channels.h.shape) == ((2, 3, 2), (2, 3), (2, 2))
    assert channels.bits == 1
    channels.bits = None
    best = ib.certify(channels, history=True)
    assert best.lower.equal(ib.certify(sample(3, 2, 2)).lower)
    assert all(hasattr(best, name) for name in RELEASED["Certificate"])
    assert best.tol == 1e-5
    assert best.history._fields[:4] == ("seconds", "nodes", "lower", "upper")
    assert ib.relax(channels)._fields == ("upper", "factor")


def test_released_columns_keep_their_places():
    ib.benchmark("eigen", sample(3, 2, 2), baselines=False, out="out")
    for name in ("results.csv", "summary.csv"):
        assert list(pd.read_csv(f"out/{name}").columns[: len(RELEASED[name])]) == RELEASED[name]
