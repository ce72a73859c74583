"""Local search nearly always finds the optimum, so agreement alone would not reveal an unsound bound.

These tests watch the cells of real searches, and then check that they would notice a bound 0.1% too tight.
"""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from support import assert_agrees, enumerated, optima, random_links

import irsbench as ib
from irsbench.exact.beam_boxes.engine import BeamEngine
from irsbench.exact.phase_arcs import conic_solver
from irsbench.exact.single_user import tree

make_engine = tree.make_engine

FAST = [
    (engine, bits, fused) for engine in ("arc", "beam") for bits in (None, 1, 2, 3) for fused in (True, False)
]
CASES = [*FAST, ("conic", None, False), ("conic", 2, False), ("paper", None, False)]
SAMPLES = 40


class Watched:
    """An engine that records its cells, and whose bounds on the gain are multiplied by `factor`."""

    def __init__(self, engine, rows, bits, factor):
        self.engine, self.factor, self.bounded, self.splits = engine, factor, [], []
        self.shape = (
            Boxes(rows[0].numpy(), bits)
            if isinstance(engine, BeamEngine)
            else Arcs(engine.rows[0].numpy(), bits)
        )

    def __getattr__(self, name):
        return getattr(self.engine, name)

    def bound(self, instance, cells, target, seconds):
        found = self.engine.bound(instance, cells, target, seconds)
        found = found._replace(upper=found.upper * math.sqrt(self.factor))
        self.bounded.append((cells.numpy(), found.upper.numpy(), found.lower.numpy()))
        return found

    def split(self, instance, cells, notes):
        parent, children = self.engine.split(instance, cells, notes)
        self.splits += [(cells[k].numpy(), children[parent == k].numpy()) for k in range(min(len(cells), 4))]
        return parent, children


class Arcs:
    """Points are the angles of the coefficients."""

    def __init__(self, rows, bits):
        self.rows, self.size, self.step = rows, len(rows), bits and 2 * np.pi / 2**bits

    def clip(self, cell, points):
        centre, half = cell[: self.size], cell[self.size : 2 * self.size]
        points = centre + np.angle(np.exp(1j * (points - centre))).clip(-half, half)
        return np.round(points / self.step) * self.step if self.step else points

    def sample(self, cell, rng):
        spread = cell[self.size : 2 * self.size] * rng.uniform(-1.2, 1.2, (SAMPLES, self.size))
        return self.clip(cell, cell[: self.size] + spread)

    def climb(self, cell, points):
        for _ in range(60):
            points = self.clip(cell, np.angle(np.exp(1j * points) @ self.rows.conj() @ self.rows.T))
        return points

    def value(self, points):
        return np.linalg.norm(np.exp(-1j * points) @ self.rows, axis=1)

    def largest(self, cell, points):
        return self.value(points).max()

    def covered(self, cells, points):
        distance = abs(np.angle(np.exp(1j * (points[:, None] - cells[:, : self.size]))))
        return (distance <= cells[:, self.size : 2 * self.size] + 1e-12).all(2).any(1)


class Boxes:
    """Points are beams, as real and imaginary parts in turn. A cell bounds the channels along them."""

    def __init__(self, rows, bits):
        self.rows, self.bits = rows, bits

    def clip(self, cell, points):
        centre, half = np.split(cell[1:], 2)
        return points.clip(centre - half, centre + half)

    def sample(self, cell, rng):
        centre, half = np.split(cell[1:], 2)
        return self.clip(cell, centre + half * rng.uniform(-1.5, 1.5, (SAMPLES, len(half))))

    def climb(self, cell, points):
        rng, half = np.random.default_rng(0), np.split(cell[1:], 2)[1]
        for step in np.geomspace(1, 0.01, 60):
            trial = self.clip(cell, points + step * half * rng.normal(size=points.shape))
            points = np.where((self.reach(trial) > self.reach(points))[:, None], trial, points)
        return points

    def value(self, points):
        """The length of an effective channel along each beam, from coefficients within the surface's hull."""
        beams, rows = np.ascontiguousarray(points).view(complex), self.rows
        if self.bits:
            sides = np.diff(np.exp(2j * np.pi * np.arange(2 ** (self.bits - 1) + 1) / 2**self.bits)) / 2
            beams, rows = points, (sides[:, None, None] * rows).conj().reshape(-1, rows.shape[1]).view(float)
        weights, best = np.ones((len(beams), len(rows))), 0
        for _ in range(12):  # weighted least squares gives u with Bᴴu = beam exactly
            normal = rows.conj().T @ (weights[:, :, None] * rows) + 1e-30 * np.eye(rows.shape[1])
            dual = np.linalg.solve(normal * (1 + 1e-15 * np.eye(rows.shape[1])), beams[:, :, None])[:, :, 0]
            u = weights * (dual @ rows.T)
            exact = abs(u @ rows.conj() - beams).max(1) < 1e-14
            best = np.maximum(best, exact * np.linalg.norm(beams, axis=1) / abs(u).max(1))
            weights = (weights / abs(u).clip(1e-9)).clip(
                0, 1e4 * (weights / abs(u).clip(1e-9)).min(1, keepdims=True)
            )
        return best

    def best_inside(self, cell, points):
        """The amplitude of the best phases for the beams, where their own effective channel is in the box."""
        angles = np.angle(np.ascontiguousarray(points).view(complex) @ self.rows.T)
        step = 2 * np.pi / 2 ** (self.bits or 40)
        channels = np.exp(1j * np.round(angles / step) * step) @ self.rows.conj()
        pivots = (channels.view(float) if self.bits else channels)[:, int(cell[0]), None]
        beams = (channels / np.where(pivots == 0, 1e-9, pivots)).view(float)
        return (np.linalg.norm(channels, axis=1) * (abs(beams - self.clip(cell, beams)) < 1e-15).all(1)).max()

    def largest(self, cell, points):
        return max(self.value(points).max(), self.best_inside(cell, points))

    def reach(self, points):
        z = np.ascontiguousarray(points).view(complex) @ self.rows.T / np.linalg.norm(points, axis=1)[:, None]
        if self.bits is None:
            return abs(z).sum(1)
        return (
            (z[:, :, None] * np.exp(2j * np.pi * np.arange(2**self.bits) / 2**self.bits)).real.max(2).sum(1)
        )

    def covered(self, cells, points):
        """A beam with an entry outside the unit disc has another pivot, and belongs to that chart."""
        centre, half = np.split(cells[:, 1:], 2, axis=1)
        elsewhere = (abs(points.view(complex)) > 1).any(1) & (self.bits is None)
        return (abs(points[:, None] - centre) <= half).all(2).any(1) | elsewhere


def instance(engine, bits):
    """One loose instance within the engine's reach, and its independent optimum."""
    if bits is None and engine in ("arc", "conic"):
        return optima("m8_nt4", [0])
    if bits is None and engine == "beam":
        channels = ib.Channels(*random_links(901, 1, 12, 3))
        best = ib.certify(channels, 1e-9, "arc")
        return channels, {name: getattr(best, name).numpy() for name in ("lower", "upper", "phases")}
    if bits is None:
        channels = ib.Channels(*random_links(1744, 1, 3, 2))
        best = ib.certify(channels, 1e-9, "beam")
        return channels, {name: getattr(best, name).numpy() for name in ("lower", "upper", "phases")}
    channels = ib.Channels(*random_links(1, 1, 4 if engine == "conic" else 18 // bits, 2), bits=bits)
    optimum = enumerated(channels, 2**bits) * (1 - 1e-13)
    return channels, {"lower": optimum, "upper": optimum, "phases": None}


def search(monkeypatch, channels, engine, fused, factor=1.0, **options):
    watched = []

    def watch(name, rows, batch, *rest):
        engine = make_engine(name, rows, batch, *rest)
        watched.append(Watched(engine, rows, batch.bits, factor))
        return watched[-1]

    monkeypatch.setattr(tree, "make_engine", watch)
    monkeypatch.setenv("IRSBENCH_KERNELS", str(int(fused)))
    tol = 1e-4 if engine == "paper" else 1e-5  # with no anchor, the last digit takes minutes
    return ib.certify(channels, tol, engine, heuristics=False, **options), watched


def just_below(channels, stored):
    """Phases 0.1% below the optimum. On a grid there are none, and the start is θ = 0."""
    if stored["phases"] is None:
        return None

    def moved(step):
        return stored["phases"] + step * np.cos(np.arange(channels.M))

    return moved(
        brentq(lambda step: ib.gain(channels, moved(step)).item() / stored["lower"][0] - 0.999, 0, 1)
    )


def assert_bounds_hold(watched):
    cells, upper, lower = map(np.concatenate, zip(*watched.bounded, strict=True))
    rng, shape = np.random.default_rng(0), watched.shape
    tightest = np.argsort(upper / lower.clip(1e-9))[:30]
    for k in {*tightest, *rng.integers(len(cells), size=50)}:
        points = shape.sample(cells[k], rng)
        assert (
            not shape.largest(cells[k], np.concatenate([points, shape.climb(cells[k], points)]))
            > upper[k] + 1e-13
        )


def assert_children_cover(watched):
    rng = np.random.default_rng(0)
    assert watched.splits
    for parent, children in watched.splits:
        assert watched.shape.covered(children, watched.shape.sample(parent, rng)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "bits", "fused"), CASES)
def test_the_tree_alone_finds_and_proves_the_optimum(engine, bits, fused, monkeypatch):
    channels, stored = instance(engine, bits)
    best, (watched,) = search(monkeypatch, channels, engine, fused, start=just_below(channels, stored))
    assert_agrees(best, stored)
    assert_bounds_hold(watched)
    assert_children_cover(watched)


@pytest.mark.parametrize(("engine", "bits", "fused"), CASES)
def test_upper_holds_wherever_the_search_stops(engine, bits, fused, monkeypatch):
    channels, stored = instance(engine, bits)
    for limit in (0, 1, 2, 5, 12) + (40, 150, 600, 2500) * (engine in ("arc", "beam")):
        best, _ = search(monkeypatch, channels, engine, fused, node_limit=limit)
        assert best.lower.item() <= stored["upper"][0] * (1 + 1e-12)
        assert best.upper.item() >= stored["lower"][0]


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "bits", "fused"), CASES)
def test_a_bound_too_tight_is_noticed(engine, bits, fused, monkeypatch):
    channels, stored = instance(engine, bits)
    _, (watched,) = search(monkeypatch, channels, engine, fused)
    watched.bounded = [(cells, upper * math.sqrt(0.999), lower) for cells, upper, lower in watched.bounded]
    with pytest.raises(AssertionError):
        assert_bounds_hold(watched)
    if engine == "paper":
        return  # at its wider tolerance, rounding alone finds a point that passes
    with pytest.raises((AssertionError, ib.CertificateError)):
        assert_agrees(
            search(monkeypatch, channels, engine, fused, 0.999, start=just_below(channels, stored))[0], stored
        )


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "bits", "fused"), FAST)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), M=st.integers(4, 30), Nt=st.integers(2, 4))
def test_no_point_of_a_cell_exceeds_its_bound(engine, bits, fused, seed, M, Nt):
    G, h_r, h = random_links(seed, 1, M, Nt)
    channels = ib.Channels(G, h_r**3, h * (seed % 2), bits=bits)  # elements of very unequal strength
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr("irsbench.exact.single_user.root.bound_by_relaxation", lambda *_: None)
        _, (watched,) = search(
            monkeypatch, channels, engine, fused, node_limit=100 if engine == "arc" else 4000
        )
    assert_bounds_hold(watched)


@pytest.mark.parametrize("bits", [None, 1, 2])
def test_the_charts_cover_every_beam_up_to_symmetry(bits):
    beams = random_links(0, 500, 1, 3)[2]
    cells = BeamEngine(torch.ones(1, 4, 3, dtype=torch.complex128), bits, seconds=0).roots()[1].numpy()
    if bits is None:
        points = (beams / beams[np.arange(500), abs(beams).argmax(1), None]).view(float)
    else:
        on_imaginary = abs(beams.view(float)).argmax(1) % 2 == 1
        points = (beams * np.where(on_imaginary & (bits > 1), 1j, 1)[:, None]).view(float)
        points = points / points[np.arange(500), abs(points).argmax(1), None]
    centre, half = np.split(cells[:, 1:], 2, axis=1)
    assert (abs(points[:, None] - centre) <= half + 1e-12).all(2).any(1).all()


@pytest.mark.parametrize("engine", ["conic", "paper"])
@settings(max_examples=4)
@given(index=st.integers(0, 5), accuracy=st.sampled_from([1.0, 0.1, 0.01]))
def test_a_sloppy_solver_costs_only_tightness(engine, index, accuracy):
    channels, stored = optima("m8_nt4", [index])
    solve = conic_solver.solve_nodes
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(
            conic_solver, "solve_nodes", lambda rows, arcs, _, seconds: solve(rows, arcs, accuracy, seconds)
        )
        best, (watched,) = search(monkeypatch, channels, engine, False, node_limit=30)
    assert_bounds_hold(watched)
    assert best.upper.item() >= stored["lower"][0]


@pytest.mark.parametrize("junk", [math.nan, math.inf, 0.0, -1.0])
def test_a_failed_solve_keeps_the_parents_bound(junk, monkeypatch):
    channels, stored = optima("m8_nt4", [0])
    root = ib.certify(channels, engine="conic", node_limit=1).upper
    solve, calls = conic_solver._solve, []

    def failing(*arguments):
        calls.append(solve(*arguments))
        return calls[0] if len(calls) == 1 else [torch.full_like(part, junk) for part in calls[-1]]

    monkeypatch.setattr(conic_solver, "_solve", failing)
    best = ib.certify(channels, engine="conic", node_limit=10)
    assert len(calls) > 2
    assert stored["lower"][0] < best.upper.item() == pytest.approx(root.item(), rel=1e-12)
    assert not best.certified.item()


@pytest.mark.parametrize("engine", ["conic", "arc", "beam"])
def test_a_poor_start_still_reaches_the_optimum(engine):
    channels, stored = optima("m8_nt4", [2, 3])
    assert_agrees(ib.certify(channels, engine=engine, start=stored["phases"] + 3, heuristics=False), stored)


@pytest.mark.parametrize("junk", [-math.inf, math.nan, math.inf])
@pytest.mark.parametrize("engine", ["arc", "beam"])
def test_a_bound_that_is_not_finite_never_prunes(engine, junk, monkeypatch):
    channels, stored = optima("m8_nt4", [0])
    bound = Watched.bound

    def spoiled(*arguments):
        found = bound(*arguments)
        return found._replace(upper=torch.full_like(found.upper, junk))

    monkeypatch.setattr(Watched, "bound", spoiled)
    best, _ = search(monkeypatch, channels, engine, False, node_limit=20)
    assert not best.certified.item()
    assert best.upper.item() >= stored["lower"][0]


@pytest.mark.parametrize("bits", [None, 2])
def test_rows_in_several_tiles_give_the_bounds_of_one(bits, monkeypatch):
    """The searches above are small enough for one tile."""
    _, (watched,) = search(monkeypatch, ib.Channels(*random_links(0, 1, 40, 3), bits=bits), "beam", True)
    cells, _, lower = (torch.tensor(np.concatenate(part)) for part in zip(*watched.bounded, strict=True))
    request = (
        torch.zeros(len(cells), dtype=torch.long),
        cells,
        lower.max().expand(len(cells)).clone(),
        math.inf,
    )
    monkeypatch.setattr("irsbench.exact.beam_boxes.engine.TILE", 12)
    tiled = BeamEngine(torch.tensor(watched.shape.rows)[None], bits, math.inf)
    assert torch.allclose(
        tiled.bound(*request).upper, watched.engine.bound(*request).upper, rtol=1e-9, atol=0
    )
