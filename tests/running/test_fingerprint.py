import subprocess
import sys
import threading
from pathlib import Path

import torch

import irsbench as ib
from irsbench.running.fingerprint import fingerprint

SCRIPT = """
import torch, irsbench as ib
from irsbench.running.fingerprint import fingerprint

class Net(torch.nn.Linear):
    def forward(self, channels):
        return super().forward(channels.h_r.real) * ("a" in {"a", "b", "c"})

torch.manual_seed(0)
print(fingerprint(ib.from_module(Net(3, 3))), fingerprint(ib.get_method("rotated:bcd(seed=1)")))
"""


def test_it_is_the_same_in_every_process():
    Path("script.py").write_text(SCRIPT)
    first, second = (subprocess.check_output([sys.executable, "script.py"]) for _ in range(2))
    assert first == second


def test_it_follows_weights_options_and_closures():
    net = torch.nn.Linear(2, 2)
    before = fingerprint(ib.from_module(net))
    assert fingerprint(ib.from_module(net)) == before
    net.bias.data += 1e-3
    assert fingerprint(ib.from_module(net)) != before
    assert fingerprint(ib.get_method("bcd", seed=1)) != fingerprint(ib.get_method("bcd", seed=2))
    assert len({fingerprint(lambda c, k=k: k) for k in (1, 1, 2)}) == 2


def test_what_cannot_be_pickled_is_always_new():
    lock = threading.Lock()
    assert len({fingerprint(lambda c: lock) for _ in range(2)}) == 2
