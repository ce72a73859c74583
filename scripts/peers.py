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
    rows = rows / scale
    model = Model()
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
    adjoint = rows.conj().T.copy()
    manifold = pymanopt.manifolds.ComplexCircle(len(rows))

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


def cvxpy_max_min(rows: Complexes, iterations: int = 100, samples: int = 1000) -> float:
    """The least rate of the best precoder and an exactly solved relaxation in turn, from θ = 0.

    `rows` (K, M+1, Nt) have unit noise and power. It stops once an iteration gains less than 1e-4.
    """
    rng = np.random.default_rng(0)
    u = np.ones(rows.shape[1], dtype=complex)
    sinr = 0.0
    for _ in range(iterations):
        fixed = (rows @ _balanced_beams(u @ rows)).transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(_max_min_relaxation(fixed, abs(fixed @ u) ** 2))
        draws = rng.normal(size=(samples, 2 * len(u))).view(complex) @ (vectors * values.clip(0) ** 0.5).T
        points = np.vstack([u, np.exp(1j * np.angle(draws / draws[:, -1:]))])
        u = points[_least_sinr(abs(np.einsum("sn,kjn->skj", points, fixed)) ** 2).argmax()]
        before = sinr
        sinr = _least_sinr(abs(u @ rows @ _balanced_beams(u @ rows)) ** 2)
        if sinr < before * (1 + 1e-4):
            break
    return float(np.log2(1 + sinr))


def _least_sinr(powers: Any) -> Any:
    """From the (..., K, K) power that each user receives of each beam."""
    signal = powers.diagonal(0, -2, -1)
    return (signal / (1 + powers.sum(-1) - signal)).min(-1)


def _balanced_beams(H: Complexes) -> Any:
    """The precoder that gives all users the same, largest SINR, by the uplink's fixed point."""
    others = 1 - np.eye(len(H))
    powers = np.full(len(H), 1 / len(H))
    for _ in range(200):
        filters = np.linalg.solve(np.eye(H.shape[1]) + H.conj().T @ (powers[:, None] * H), H.conj().T)
        filters /= np.linalg.norm(filters, axis=0)
        gains = abs(H @ filters) ** 2
        powers = (1 + powers @ (gains * others)) / gains.diagonal()
        powers /= powers.sum()
    for _ in range(200):
        powers = (1 + (gains * others) @ powers) / gains.diagonal()
        powers /= powers.sum()
    return filters * np.sqrt(powers)


def _max_min_relaxation(fixed: Complexes, powers: Any) -> Any:
    """The matrix V with the largest least SINR, by Dinkelbach's method from the present `powers`."""
    import cvxpy as cp

    K, _, size = fixed.shape
    V = cp.Variable((size, size), hermitian=True)
    margin = cp.Variable()
    own = np.eye(K)
    outer = fixed[..., :, None] * fixed.conj()[..., None, :]
    for _ in range(8):
        level = _least_sinr(powers)
        noises = 1 + (powers * (1 - own)).sum(1)
        forms = np.einsum("kj,kjab->kab", own - level * (1 - own), outer)
        reached = [
            cp.real(cp.sum(cp.multiply(form, V))) - level >= margin * noise
            for form, noise in zip(forms, noises, strict=True)
        ]
        cp.Problem(cp.Maximize(margin), [V >> 0, cp.diag(V) == 1, *reached]).solve(solver=cp.CLARABEL)
        powers = np.einsum("kjab,ab->kj", outer, V.value).real
        if _least_sinr(powers) < level * (1 + 1e-5):
            break
    return V.value


def pymanopt_wmmse(rows: Complexes, weights: npt.NDArray[np.float64], iterations: int = 100) -> float:
    """The sum rate of WMMSE and Pymanopt's CG in turn, from θ = 0.

    `rows` (K, M+1, Nt) have unit noise and power.
    """
    import pymanopt

    K, size, Nt = rows.shape
    manifold = pymanopt.manifolds.ComplexCircle(size - 1)
    u = np.ones(size - 1, dtype=complex)
    wrap = pymanopt.function.numpy(manifold)
    optimiser = pymanopt.optimizers.ConjugateGradient(verbosity=0, min_gradient_norm=1e-4, max_iterations=50)

    def parts(received: Complexes) -> tuple[Any, Any]:
        total = 1 + (abs(received) ** 2).sum(1)
        return total, total - abs(received.diagonal()) ** 2

    def loss(received: Complexes) -> float:
        return float(weights @ np.log(np.divide(*parts(received)[::-1])))

    def cost(u: Complexes) -> float:
        return loss(u @ fixed[:, :-1] + fixed[:, -1])

    def gradient(u: Complexes) -> Any:
        total, noise = parts(received := u @ fixed[:, :-1] + fixed[:, -1])
        slope = weights[:, None] * received * ((1 - np.eye(K)) / noise[:, None] - 1 / total[:, None])
        return 2 * np.einsum("kij,kj->i", fixed[:, :-1].conj(), slope)

    H = rows.sum(1)
    before = np.inf
    beams = np.linalg.solve(H.conj().T @ H + K * np.eye(Nt), H.conj().T)
    beams /= np.linalg.norm(beams, axis=0) * np.sqrt(K)
    for _ in range(iterations):
        for _ in range(10 if before == np.inf else 4):
            total, noise = parts(received := H @ beams)
            curvature = weights * (1 / noise - 1 / total)
            system = H.conj().T @ (curvature[:, None] * H) + curvature.sum() * np.eye(Nt)
            beams = np.linalg.solve(system, H.conj().T * (weights * received.diagonal() / noise))
            beams /= np.linalg.norm(beams)
        fixed = rows @ beams
        u = optimiser.run(
            pymanopt.Problem(manifold, wrap(cost), euclidean_gradient=wrap(gradient)), initial_point=u
        ).point
        H = u @ rows[:, :-1] + rows[:, -1]
        if before - (before := cost(u)) < 1e-7 * abs(before):
            break
    return float(-before / np.log(2))
