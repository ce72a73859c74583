"""The lifted bound, against exact fractions, sampled beams, and the optima of other solvers."""

import math
from fractions import Fraction

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_agrees, gaussian, optima, random_links, sample

import irsbench as ib
from irsbench.exact.lifted import engine
from irsbench.exact.lifted.bound import Lift, LiftMultipliers, above_root, lifted_bound
from irsbench.exact.lifted.cells import Conditions, cap_row, divide, quadric_row
from irsbench.exact.lifted.gradient import pull_back

seeds = st.integers(0, 10**6)
contacts = st.floats(-9, 3).map(lambda exponent: 10**exponent)


@settings(max_examples=100)
@given(contacts, contacts | st.none(), st.sampled_from([0, 1e-15, 1e-8]))
def test_the_cubic_lies_above_the_root_and_touches_it(a, b, apart):
    b = a * (1 + apart) if b is None else b
    coefficients = [
        Fraction(part.item()) for part in above_root(torch.tensor([[[a], [b]]], dtype=torch.float64))
    ]
    for y in map(Fraction, (a, b, 0, 1, a / 2, 1.001 * b, (a + b) / 2, 50 * a)):
        terms = [coefficient * y ** (2 * k) for k, coefficient in enumerate(coefficients)]
        excess, rounding = sum(terms) - y, sum(map(abs, terms)) / 10**14
        assert excess >= -rounding
        assert y not in (a, b) or excess <= rounding


def random_quadric(rng, rank):
    square = gaussian(rng, 1, rank, rank)
    return quadric_row(torch.tensor(square + square.conj().swapaxes(1, 2)) * rng.choice([0.1, 1, 30]))


def holds(cell, k, beams):
    """Whether cell k holds each of the unit beams (S, r), by the definition."""
    centre, floor, side, matrix = (
        part[k].numpy() for part in (cell.centre, cell.floor, cell.side, cell.matrix)
    )
    quadrics = np.einsum("si,cij,sj->sc", beams.conj(), matrix, beams).real
    return (side * (abs(beams @ centre.conj().T) ** 2 - floor + quadrics) >= 0).all(1)


def random_cell(rng, rank, tangent, scale):
    centres = gaussian(rng, 1, rank) + tangent * gaussian(rng, 3, rank)
    table = cap_row(
        torch.tensor(centres),
        torch.tensor([tangent, tangent / 3, 3.0]).double(),
        torch.full((3,), scale).double(),
    )
    table[1, 1] = -1
    return Conditions.of(torch.cat([table, random_quadric(rng, rank)])[None])


def random_multipliers(rng, size, rank, strength):
    squares = rank * (rank + 1) // 2
    shapes = (1, 2, 3, rank * squares), (1, 4, 2, 2, squares)
    return LiftMultipliers(
        torch.tensor(rng.uniform(0.1, 1, (1, 2, size))),
        *(torch.tensor(strength * rng.normal(size=s)) for s in shapes),
    )


def largest_in(rows, cell, k, rng):
    """The highest amplitude that a random search finds within cell k."""

    def value(beams):
        beams = beams / np.linalg.norm(beams, axis=1, keepdims=True)
        return abs(beams @ rows.T).sum(1) * holds(cell, k, beams)

    centre, radius = cell.centre[k, 0].numpy(), min(2, cell.tangent()[k].item())
    beams = centre + radius * rng.uniform(0, 0.6, (60, 1)) * gaussian(rng, 60, len(centre))
    for step in np.geomspace(0.3, 1e-3, 150):
        trial = beams + step * radius * gaussian(rng, *beams.shape)
        beams = np.where((value(trial) > value(beams))[:, None], trial, beams)
    return value(beams).max()


@given(
    seeds,
    st.integers(1, 4),
    st.sampled_from([0.01, 0.4, 5]),
    st.sampled_from([0.005, 0.3, 1]),
    st.sampled_from(["any", "merged", "extreme"]),
)
def test_any_multipliers_give_a_true_bound(seed, rank, tangent, scale, kind):
    rng = np.random.default_rng(seed)
    rows, cell = (
        gaussian(rng, 7, rank) * (np.arange(7) > 0)[:, None] / 10,
        random_cell(rng, rank, tangent, scale),
    )
    multipliers = random_multipliers(rng, 7, rank, rng.choice([0, 0.01, 1]))
    if kind == "merged":
        multipliers.contacts[:, 1] = multipliers.contacts[:, 0]
    if kind == "extreme":
        multipliers.contacts.pow_(torch.tensor(rng.uniform(-8, 20, (1, 2, 7))))
    level = torch.tensor([rng.uniform(0, 3)], dtype=torch.float64)
    assert lifted_bound(torch.tensor(rows)[None], cell, level, multipliers) >= largest_in(rows, cell, 0, rng)


@pytest.mark.parametrize("junk", [0.0, -0.5, math.nan, math.inf, 1e-200])
def test_a_contact_out_of_range_proves_nothing(junk):
    rng = np.random.default_rng(0)
    multipliers = random_multipliers(rng, 5, 2, 0.1)
    multipliers.contacts[0, :, 0] = junk
    rows = torch.tensor(gaussian(rng, 1, 5, 2))
    assert (
        lifted_bound(rows, random_cell(rng, 2, 0.5, 1), torch.ones(1).double(), multipliers).item()
        == math.inf
    )


def test_the_gradient_is_that_of_the_form():
    rng = np.random.default_rng(0)
    lift = Lift.of(
        torch.tensor(gaussian(rng, 1, 5, 3)), random_cell(rng, 3, 0.5, 0.4), torch.ones(1).double()
    )
    multipliers, density = random_multipliers(rng, 5, 3, 1), torch.tensor(rng.normal(size=(1, 10, 10)))
    found = pull_back(lift, multipliers, density)
    expected = torch.autograd.functional.vjp(
        lambda *parts: lift.form(LiftMultipliers(*parts)), tuple(multipliers), density
    )[1]
    assert torch.allclose(found.contacts, expected[0] * multipliers.contacts)
    assert all(map(torch.allclose, found[1:], expected[1:]))


@given(seeds, st.booleans())
def test_the_two_halves_cover_a_cell(seed, quadric):
    rng = np.random.default_rng(seed)
    table = cap_row(
        torch.tensor(gaussian(rng, 4, 2)), torch.tensor([2, 0.3, 0.2, 0.8]).double(), torch.ones(4).double()
    )
    table[1, 1], table[2] = -1, 0
    cut, beams = random_quadric(rng, 2) if quadric else table[3:], gaussian(rng, 300, 2)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    inside, outside = (holds(Conditions.of(half), 0, beams) for half in divide(table[None, :3], cut))
    assert np.array_equal(inside | outside, holds(Conditions.of(table[None, :3]), 0, beams))
    assert not (inside & outside).any()


def watched_search(monkeypatch, channels, factor=1.0, **options):
    seen = []

    def watch(rows, cell, *rest):
        seen.append((rows, cell, lifted_bound(rows, cell, *rest) * math.sqrt(factor)))
        return seen[-1][2]

    monkeypatch.setattr(engine, "lifted_bound", watch)
    return ib.certify(channels, engine="lifted", heuristics=False, **options), seen


def test_no_beam_of_a_real_cell_exceeds_its_bound_and_one_too_tight_is_noticed(monkeypatch):
    channels = sample(300, 3, 1, seed=5)
    best, seen = watched_search(monkeypatch, channels)
    rng = np.random.default_rng(0)
    ratios = [
        largest_in(rows[k].numpy(), cell, k, rng) / upper[k].item()
        for rows, cell, upper in seen
        for k in range(len(rows))
    ]
    assert len(ratios) > 3
    assert any(cell.matrix.any() for _, cell, _ in seen), "the tree should have a quadric"
    assert math.sqrt(0.999) < max(ratios) <= 1
    other = ib.certify(channels, 1e-8, "beam")
    assert_agrees(best, {"lower": other.lower.numpy(), "upper": other.upper.numpy()})
    with pytest.raises(ib.CertificateError):
        watched_search(monkeypatch, channels, 0.999, start=other.phases)


@pytest.mark.parametrize("name", ["m8_nt4", "m64_nt4", "m256_nt4"])
def test_it_proves_the_optima_of_other_solvers_and_holds_wherever_it_stops(name):
    channels, stored = optima(name, [0, 1])
    assert_agrees(ib.certify(channels, engine="lifted"), stored)
    for limits in ({"node_limit": 1}, {"time_limit": 0.03}):
        assert (
            ib.certify(channels, engine="lifted", heuristics=False, **limits).upper.numpy() >= stored["lower"]
        ).all()


@settings(max_examples=5)
@given(seeds, st.integers(2, 14), st.integers(1, 5))
def test_it_agrees_with_arc_on_unequal_and_dead_elements(seed, M, Nt):
    G, h_r, h = random_links(seed, 2, M, Nt)
    h_r[0, 0] = 0
    channels = ib.Channels(G, h_r**3, h * (seed % 2))
    other = ib.certify(channels, 1e-8, "arc")
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr("irsbench.exact.single_user.root.bound_by_relaxation", lambda *_: None)
        assert_agrees(
            ib.certify(channels, engine="lifted"),
            {"lower": other.lower.numpy(), "upper": other.upper.numpy()},
        )


def test_auto_takes_it_for_many_antennas_and_narrows_the_interval():
    best = ib.certify(sample(128, 7, 1), node_limit=3, history=True)
    gaps = best.history.upper[:, 0] / best.lower - 1
    assert gaps[-1] < gaps[0] / 5


def test_no_tensor_is_made_on_the_default_device():
    channels = sample(100, 3, 2)
    with torch.device("meta"):
        assert ib.certify(channels, engine="lifted").certified.all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bits": 1}, "continuous phases"),
        ({"tol": 1e-9}, "1e-07 or more"),
        ({"memory_gb": 0.01}, "needs memory_gb="),
    ],
)
def test_what_it_cannot_do_is_refused(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.certify(sample(20, 8, 1), engine="lifted", **options)
