"""A heuristic of the kind that a letter proposes. One command gives the letter's whole section of results:

    irsbench run --method examples/letter.py:proposed --scenario rayleigh --M 16 32 64 128 --Nt 4 \
        --cost 30 --target 1% --label proposed=Proposed --compare proposed manifold-cg --out results/letter
"""

from collections.abc import Iterator
from typing import Any

import numpy as np


def proposed(G: Any, h_r: Any, h: Any, iterations: int = 12) -> Iterator[Any]:
    """Begin with the beam that suits the whole surface, and then align the phases and the beam in turn."""
    B = np.vstack([h_r.conj()[:, None] * G, h.conj()])
    R = B.conj().T @ B
    w = R[:, np.argmax(np.diag(R).real)]
    for _ in range(4):  # power iterations, for the strongest direction of R
        w = R @ w
        w = w / np.linalg.norm(w)
    for _ in range(iterations):
        z = B @ w
        v = z.conj() / np.abs(z)
        yield v[:-1] * v[-1].conj()
        w = (v @ B).conj()
