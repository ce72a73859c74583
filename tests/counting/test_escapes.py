"""Work that the counter cannot see gives no count, and a warning that names it."""

import cmath
import gc
import math
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest
import scipy.optimize
import torch
from scipy.linalg import sqrtm

import irsbench as ib
from irsbench.counting import tally

M = 8
CHANNELS = ib.get_scenario("rayleigh").sample(M, 2, 1).to(dtype=torch.complex128)
HIDDEN = (np.ones((M, M)), np)  # nothing in a tuple can be swapped


@numba.njit
def compiled_sum(values):
    return values.sum()


def optimiser(G, h_r, h):
    return scipy.optimize.minimize(lambda x: (x**2).sum(), np.ones(M)).x


def imported_by_name(G, h_r, h):
    return np.angle(sqrtm(G @ G.conj().T + np.eye(M))[0])


def compiled(G, h_r, h):
    return np.angle(h_r * compiled_sum(G))


def convex(G, h_r, h):
    import cvxpy

    return np.zeros(cvxpy.Variable(M).size)


def another_program(G, h_r, h):
    subprocess.run([sys.executable, "-c", ""], check=True)
    return np.zeros(M)


def another_thread(G, h_r, h):
    thread = threading.Thread(target=lambda: G @ h)
    thread.start()
    thread.join()
    return np.zeros(M)


def lists(G, h_r, h):
    rows = G.tolist()
    beam = h.tolist()
    return [cmath.phase(sum(a * b for a, b in zip(row, beam, strict=True))) for row in rows]


def floats(G, h_r, h):
    x = float(G[0, 0].real)
    for _ in range(100):
        x = math.cos(x) * x + 1
    return np.full(M, x)


def on_stored_arrays(G, h_r, h):
    return (HIDDEN[0] @ HIDDEN[0]) @ h_r.real


def a_stored_array_s_method(G, h_r, h):
    return HIDDEN[0].dot(h_r.real)


def out_of_sight(G, h_r, h):
    return HIDDEN[1].cos(HIDDEN[1].asarray(h_r).real)


def in_place_on_a_stored_array(G, h_r, h):
    stored = HIDDEN[0]
    stored *= 1.0
    return h_r.real


def with_matrices(G, h_r, h):
    return np.angle(np.asarray(np.matrix(G) * np.matrix(G).H)[0])


def with_numpy_s_scalars(G, h_r, h):
    x = np.complex128(G[0, 0])
    for _ in range(100):
        x = x * x / 9
    return np.full(M, x.real)


def beside_an_array(G, h_r, h):
    x = float(h[0].real)
    phases = np.zeros(M)
    for m in range(M):
        phases[m] += x * x * x * x * x + x
    return phases


def no_formula(G, h_r, h):
    return np.polyval(h_r.real, h_r.imag)


def no_formula_in_torch(channels):
    return torch.special.airy_ai(channels.h_r.real)


def sparse(channels):
    return torch.sparse.mm(torch.eye(M).double().to_sparse(), channels.h_r.real.T).T


def swallows_errors(G, h_r, h):
    try:
        return np.polyval(h_r.real, h_r.imag)
    except BaseException:
        return np.zeros(M)


def looks_at_the_type(G, h_r, h):
    return np.angle(h_r) if type(G) is np.ndarray else np.zeros(M)


REASONS = {
    optimiser: "minimize",
    imported_by_name: "sqrtm",
    compiled: "numba",
    convex: "cvxpy",
    another_program: "subprocess",
    another_thread: "threading",
    lists: "Python's own numbers",
    floats: "Python's own numbers",
    on_stored_arrays: "test_escapes.py, line",
    a_stored_array_s_method: "dot of a stored array",
    out_of_sight: "cannot follow",
    in_place_on_a_stored_array: "cannot follow",
    with_matrices: "matrix is a class",
    with_numpy_s_scalars: "Python's own numbers",
    beside_an_array: "Python's own numbers",
    no_formula: "polyval",
    no_formula_in_torch: "airy_ai",
    sparse: "has no formula",
    swallows_errors: "polyval",
    looks_at_the_type: "answer changes",
}


@pytest.mark.parametrize("method", REASONS, ids=lambda method: method.__name__)
def test_there_is_no_count_but_a_reason(method):
    with pytest.warns(UserWarning, match=REASONS[method]):
        assert ib.count_flops(method, CHANNELS).isnan().all()


def test_a_test_for_convergence_on_a_float_is_charged_and_allowed():
    def method(G, h_r, h):
        before = 0.0
        for _ in range(3):
            gain = float(np.linalg.norm(G @ G.conj().T))
            if abs(gain - before) / gain < 0:
                break
        return np.zeros(M)

    assert ib.count_flops(method, CHANNELS).item() == 3 * (8 * M * M * 2 + 4 * M * M + 2)


def test_a_very_long_call_is_stopped(monkeypatch):
    monkeypatch.setattr(tally, "MOST_CALLS", 10)
    with pytest.warns(UserWarning, match="more than 10 calls"):
        assert ib.count_flops("manifold-cg", CHANNELS).isnan().all()


def test_a_librarys_callback_in_the_garbage_collector_is_not_the_methods_work():
    def littering(G, h_r, h):
        return np.angle(h_r) + len([[] for _ in range(200)])

    library = {"__name__": "profiler", "__file__": "/site-packages/profiler.py"}
    gc.callbacks.append(eval("lambda *_: None", library))
    usual = gc.get_threshold()
    gc.set_threshold(1, 10**6, 10**6)
    try:
        assert ib.count_flops(littering, CHANNELS).isfinite().all()
    finally:
        gc.set_threshold(*usual)
        gc.callbacks.pop()
