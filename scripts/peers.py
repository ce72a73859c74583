"""Other people's solvers on one instance, for `speed.py` and the tests. `rows` is B, (M+1, Nt) complex."""

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

Complexes = npt.NDArray[np.complex128]


class Bounds(NamedTuple):
    """On the optimal gain, and whether they met."""

    lower: float
    upper: float
    finished: bool


def scip(rows: Complexes, tol: float, seconds: float) -> Bounds:
    """SCIP's spatial branch and bound on the low-rank form: 2·Nt squares of linear sums."""
    from pyscipopt import Model, quicksum

    scale = np.linalg.norm(rows, axis=1).sum() / 10  # its feasibility tolerance is absolute
    rows, model = rows / scale, Model()
    model.hideOutput()
    model.setParams({"limits/gap": tol, "limits/time": seconds})
    x, y = ([model.addVar(lb=-1, ub=1) for _ in rows[:-1]] for _ in range(2))
    for cosine, sine in zip(x, y, strict=True):
        model.addCons(cosine**2 + sine**2 == 1)
    parts = []
    for column in (*rows.T, *(-1j * rows.T)):
        parts.append(model.addVar(lb=-np.abs(column).sum(), ub=np.abs(column).sum()))
        terms = (b.real * cosine - b.imag * sine for b, cosine, sine in zip(column, x, y, strict=False))
        model.addCons(parts[-1] == quicksum(terms) + column[-1].real)
    gain = model.addVar(lb=0, ub=100)
    model.addCons(gain <= quicksum(part**2 for part in parts))
    model.setObjective(gain, "maximize")
    model.optimize()
    finished = model.getStatus() in ("optimal", "gaplimit")
    return Bounds(model.getPrimalbound() * scale**2, model.getDualbound() * scale**2, finished)


def pymanopt_cg(rows: Complexes) -> npt.NDArray[np.float64]:
    """The phases from Pymanopt's conjugate gradient with its default stopping rule, started at θ = 0."""
    import pymanopt

    rows = rows / np.linalg.norm(rows)
    adjoint, manifold = rows.conj().T.copy(), pymanopt.manifolds.ComplexCircle(len(rows))

    def cost(u: Complexes) -> Any:
        return -(np.linalg.norm(adjoint @ u) ** 2)

    def gradient(u: Complexes) -> Any:
        return -2 * (rows @ (adjoint @ u))

    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(manifold, wrap(cost), euclidean_gradient=wrap(gradient))
    optimiser = pymanopt.optimizers.ConjugateGradient(verbosity=0)
    u = optimiser.run(problem, initial_point=np.ones(len(rows), dtype=complex)).point
    return np.asarray(-np.angle(u[:-1] / u[-1]))


def cvxpy_relaxation(rows: Complexes) -> float:
    """The semidefinite relaxation's value from CVXPY with SCS, at its default accuracy."""
    import cvxpy as cp

    scale = np.linalg.norm(rows) ** 2
    V = cp.Variable((len(rows), len(rows)), hermitian=True)
    objective = cp.Maximize(cp.real(cp.trace(rows @ rows.conj().T / scale @ V)))
    return float(cp.Problem(objective, [V >> 0, cp.diag(V) == 1]).solve(solver=cp.SCS) * scale)
