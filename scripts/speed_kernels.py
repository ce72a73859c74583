"""The compiled baselines against Pymanopt in a batch, and against a plain NumPy copy on one instance.

python scripts/speed_kernels.py
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from peers import pymanopt_cg

import irsbench as ib


def least_seconds(work: Callable[[], object], repeats: int) -> float:
    """In the processor's time, after a first call."""
    work()
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def plain_alternating(G: Any, h_r: Any, h: Any) -> Any:
    """Twenty iterations, as a student would write them."""
    B = np.vstack([h_r.conj()[:, None] * G, h.conj()])
    u = np.ones(len(B), dtype=complex)
    for _ in range(20):
        z = B @ (u.conj() @ B).conj()
        u = z / np.abs(z)
    return np.angle(u[:-1].conj() * u[-1])


def against_pymanopt(M: int) -> str:
    """Pymanopt takes the first ten of the 200 instances."""
    channels = ib.get_scenario("rayleigh").sample(M, 4, 200).to(dtype=torch.complex128)
    method = ib.get_method("manifold-cg")
    ours = least_seconds(lambda: method(channels), 5) / 200
    theirs = least_seconds(lambda: [pymanopt_cg(rows) for rows in channels.cascaded()[:10].numpy()], 2) / 10
    return f"manifold-cg, M={M}: {1000 * ours:.3f} ms, {theirs / ours:.0f} times as fast as Pymanopt"


def against_numpy() -> str:
    """At M=64 and Nt=4."""
    one = ib.get_scenario("rayleigh").sample(64, 4, 1).to(dtype=torch.complex128)
    links = [link[0].numpy() for link in (one.G, one.h_r, one.h)]
    method = ib.get_method("alternating", iterations=20, tolerance=0)
    ours = least_seconds(lambda: method(one), 200)
    theirs = least_seconds(lambda: plain_alternating(*links), 200)
    return (
        f"20 iterations of alternating: {1000 * ours:.3f} ms, {ours / theirs:.1f} times a NumPy copy's time"
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    for size in (16, 64, 256):
        print(against_pymanopt(size))
    print(against_numpy())
