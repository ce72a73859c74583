"""Check a proof that irsbench wrote. This file needs only NumPy, and may be sent along with a paper.

    python check_proof.py PROOF.npz      exit 0: it holds; 1: it does not; 2: the file cannot be read

The claim, for each instance: the `phases` reach the gain `lower`, and no phases (of `bits` bits, unless that
is 0) exceed `upper`. The gain is ‖h_rᴴ diag(e^{jθ}) G + hᴴ‖². With B = [diag(h_rᴴ) G ; hᴴ], whose rows are
b_i, and u = [e^{-jθ}, 1], its root is the amplitude

    ‖uᴴB‖ = max over unit beams f of Σ Re(conj(u_i) b_i f) ≤ Σ |b_i f| at u's best beam.

Turning all of u by one angle changes nothing. Only the channels are trusted: all else in the file merely
chooses among inequalities that hold for any choice. The arithmetic is float64, with an allowance for
rounding. That allowance assumes the `RANGES` below, and any overflow or invalid operation refuses the proof.
"""

import hashlib
import itertools
import math
import sys
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

VERSION = 1
KINDS = ("norms", "root", "beam", "arc", "lifted")
MAX_BYTES = 2**31
MAX_CELLS = 2**28
MAX_LIFTED_RANK = 20
EPSILON = 2.0**-52
TINY = 1e-30
Array = np.ndarray[Any, Any]
Read = Callable[..., Array]

CLAIM = ("proof_version", "bits", "kind", "G", "h_r", "h", "phases", "lower", "upper")
IGNORED = {"irsbench_format", "allow_pickle"}  # irsbench 0.2.0 wrote the second under NumPy 2.0 and 2.1
TREE = ("axes", "split", "cuts", "levels")
ARGUMENTS = {  # the members NAME_k that instance k has, by its kind
    "norms": (),
    "root": ("weights",),
    "beam": TREE,
    "arc": (*TREE, "anchor", "multipliers"),
    "lifted": (*TREE, "conditions", "contacts", "L", "N"),
}
RANGES = {  # of every number, or of its real and imaginary parts
    **dict.fromkeys(("G", "h_r", "h"), (-sys.float_info.max, sys.float_info.max)),  # but see `check`
    **dict.fromkeys(("lower", "upper"), (0, 1e300)),
    **dict.fromkeys(("bits", "kind"), (0, 4)),
    **dict.fromkeys(("axes", "levels"), (-2, 2)),
    **dict.fromkeys(("cuts", "conditions", "L", "N"), (-1e15, 1e15)),
    "phases": (-100, 100),
    "weights": (1e-100, 1e100),
    "split": (0, 1),
    "anchor": (0, 1e15),
    "multipliers": (-1e100, 1e100),
    "contacts": (1e-15, 1e15),
}
OUT_OF_RANGE = "the channels are out of float64's range"


class Unreadable(Exception):
    """The file is damaged, too large, or no proof."""


class Refuted(Exception):
    """A step of the proof fails."""


def require(condition: Any, step: str) -> None:
    """Conditions are written so that NaN makes them false."""
    if not np.all(condition):
        raise Refuted(step)


def load(path: str) -> dict[str, Array]:
    """The file's arrays, exactly as `numpy.load` shows them. Nothing is unpickled."""
    try:
        with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES >> 30} GiB")
            names = [member.filename for member in members]
            if len(set(names)) < len(names) or not all(name.endswith(".npy") for name in names):
                raise ValueError("a member occurs twice, or is no .npy file")
            file.seek(0)
            if file.read(4) != b"PK\x03\x04":
                raise ValueError("something else stands before the archive")
            arrays = {
                name[:-4]: np.lib.format.read_array(archive.open(name), allow_pickle=False) for name in names
            }
    except Exception as error:
        raise Unreadable(
            f"it is damaged, oversized or no .npz file ({type(error).__name__}: {error})"
        ) from None
    if "proof_version" not in arrays or arrays["proof_version"].tolist() != VERSION:
        raise Unreadable(f"it is not a proof of version {VERSION}")
    return arrays


def check_members(arrays: dict[str, Array], kinds: list[str]) -> None:
    """The file holds what these kinds of proof need and nothing else, and every number is in its range."""
    expected = {name: name for name in CLAIM}
    expected |= {f"{name}_{k}": name for k, kind in enumerate(kinds) for name in ARGUMENTS[kind]}
    if odd := (arrays.keys() - IGNORED) ^ expected.keys():
        raise Unreadable(f"the member {min(odd)!a} is missing, or does not belong to this proof")
    del expected["proof_version"]
    for member, name in expected.items():
        array = numeric(arrays, member, complex)
        (low, high) = RANGES[name]
        for part in (array.real, array.imag) if np.iscomplexobj(array) else (array,):
            inside = (part >= np.float64(low)) & (part <= np.float64(high))
            require(inside, f"{member} has a number that is not between {low:g} and {high:g}")


def numeric(arrays: dict[str, Array], member: str, dtype: type) -> Array:
    """A member, provided that `dtype` holds its kind of numbers. A long double would be changed."""
    array = arrays.get(member)
    largest = {"b": 1, "i": 8, "u": 8, "f": 8, "c": 16 if dtype is complex else 0}
    if array is None or not 0 < array.dtype.itemsize <= largest.get(array.dtype.kind, 0):
        raise Unreadable(f"{member} is missing, or is not numbers of the right type")
    return array


def reader(arrays: dict[str, Array], suffix: str = "") -> Read:
    """A function from a name and a shape, with -1 for any size, to numbers of that shape."""

    def read(name: str, *shape: int, dtype: type = float) -> Array:
        array = numeric(arrays, name + suffix, dtype)
        fits = array.ndim == len(shape) and all(a in (-1, b) for a, b in zip(shape, array.shape, strict=True))
        require(fits, f"{name}{suffix} has the shape {array.shape}, which does not fit")
        return array.astype(dtype)

    return read


def digest(G: Array, h_r: Array, h: Array) -> str:
    """The SHA-256 of the channels: of the text "n M Nt", then of each link as little-endian complex128."""
    hashed = hashlib.sha256(" ".join(map(str, G.shape)).encode())
    for link in (G, h_r, h):
        hashed.update((link + 0j).astype("<c16").tobytes())  # the sum turns −0 into 0
    return hashed.hexdigest()


def walk(read: Read, cells: Array, split: Callable[[Array, slice], Array]) -> Iterator[tuple[Array, slice]]:
    """The leaves of the tree, level by level, and their numbers. They cover the first cells, since each cell
    is either a leaf or is replaced by children that cover it.
    """
    flags = read("split", -1, dtype=bool)
    seen = 0
    splits = 0
    while len(cells):
        inner = flags[seen : seen + len(cells)]
        require(len(inner) == len(cells), "the cells do not cover the space: a leaf is missing")
        require(2 * cells.size <= MAX_CELLS, "the tree is too wide to be checked")
        leaves = cells[~inner]
        count = int(inner.sum())
        for start in range(0, len(leaves), 256):
            part = leaves[start : start + 256]
            yield part, slice(seen - splits + start, seen - splits + start + len(part))
        cells = split(cells[inner], slice(splits, splits + count)) if count else cells[:0]
        seen = seen + len(inner)
        splits = splits + count
    require(seen == len(flags), "the tree has more nodes than its splits make")


def ball_maximum(rows: Array, slope: Array, along: Array, across: Array, shift: Any = 0.0) -> Array:
    """A bound on Σ slope·P + ½ along·P² + ½ across·Q² − shift·‖x‖² over ‖x‖ ≤ 1, where P + jQ = row · x.

    That is gᵀx + ½xᵀHx. For any λ ≥ 0 with λI ≻ H, adding ½λ(1 − ‖x‖²) gives at most ½λ + ½gᵀ(λI − H)⁻¹g.
    """
    P = rows
    Q = 0 * rows
    if np.iscomplexobj(rows):
        P = np.concatenate([rows.real, -rows.imag], 2)
        Q = np.concatenate([rows.imag, rows.real], 2)
    H = P.swapaxes(1, 2) @ (along[..., None] * P) + Q.swapaxes(1, 2) @ (across[..., None] * Q)
    require(np.isfinite(H), "a leaf's multipliers overflow")
    values, vectors = np.linalg.eigh(H)
    values = values - 2 * shift
    g2 = (slope[:, None] @ P @ vectors)[:, 0] ** 2
    low = np.maximum(values[:, -1:], 0) * (1 + 4 * EPSILON) + TINY
    high = low + np.sqrt(g2.sum(1, keepdims=True))
    for _ in range(56):  # bisection only chooses λ
        middle = (low + high) / 2
        small = (g2 / (middle - values) ** 2).sum(1, keepdims=True) > 1
        low = np.where(small, middle, low)
        high = np.where(small, high, middle)
    return np.asarray(high[:, 0] + (g2 / (high - values)).sum(1)) / 2


def check_root(B: Array, weights: Array, level: float) -> None:
    """For any weights w > 0, Cauchy–Schwarz gives (Σ|b_i f|)² ≤ Σw_i · λmax(Σ b_iᴴb_i / w_i)."""
    require(
        np.sqrt(weights.sum()) * np.linalg.norm(B / np.sqrt(weights)[:, None], 2) <= level,
        "the root's bound exceeds the claim",
    )


def check_arcs(B: Array, bits: int, read: Read, level: float) -> None:
    """A cell confines each u_i to an arc, in turns; with bits it ends on levels. One u_i is 1."""
    B = np.hstack([B.real, B.imag]) + 0j if bits == 1 else B  # for real u that has the same amplitude
    n = len(B)
    step = 0.5**bits if bits else 0.0
    cuts, multipliers = read("cuts", -1, -1), read("multipliers", -1, 3, n)

    def split(cells: Array, numbers: slice) -> Array:
        require(cuts[numbers].shape == (len(cells), 2), "a split is missing")
        (row, start) = cuts[numbers].T
        each = np.arange(len(cells))
        require((row >= 0) & (row < n) & (abs(start) <= 4), "a split is out of range")
        row = row.astype(int)
        start = np.round(start / step) * step if bits else start
        low, high = cells[each, :, row].T
        low, high = np.where(
            high - low == 1, [start, start + 1 - step], [low, high]
        )  # a whole circle opens anywhere
        require(high - low >= step, "a single level is split")
        children = np.stack([cells, cells], 1)
        children[each, 0, :, row] = np.stack([low, (low + high - step) / 2], 1)
        children[each, 1, :, row] = np.stack([(low + high + step) / 2, high], 1)
        return children.reshape(-1, 2, n)

    free = np.arange(n) != read("anchor")
    for cells, numbers in walk(read, np.array([[np.zeros(n), free]]), split):
        # Turn each arc's middle to 1, and write u_i = x + jy and b_i f = P + jQ. For any 0 < α ≤ β and any ν,
        # xP + yQ ≤ νP + ½αP² + ½βQ² + (x − ν)²/2α + y²/2β. With y² = 1 − x², the last two terms are convex
        # in x, and so are largest at the arc's end or its middle. A fixed u_i adds exactly P.
        require(len(multipliers[numbers]) == len(cells), "a leaf has no multipliers")
        half = np.pi * (cells[:, 1] - cells[:, 0])
        (alpha, beta, nu) = multipliers[numbers].swapaxes(0, 1)
        loose = half > 0
        beta = np.maximum(beta, TINY)
        alpha = np.clip(alpha, TINY, beta)
        nu = np.where(loose, nu, 1)
        ends = np.maximum((np.cos(half) - nu) ** 2 / alpha + np.sin(half) ** 2 / beta, (1 - nu) ** 2 / alpha)
        turned = np.exp(-1j * np.pi * cells.sum(1))[..., None] * B
        bound = (loose * ends).sum(1) / 2 + ball_maximum(turned, nu, loose * alpha, loose * beta)
        require(bound <= level, "the bound on a cell of arcs exceeds the claim")


def check_boxes(B: Array, bits: int, read: Read, level: float) -> None:
    """A cell holds the u whose best beam, scaled so that its largest entry is 1, lies in a box."""
    if bits:
        # The levels are the corners of a polygon, which is a sum of segments. So a beam reaches Σ|a_j · x|
        # with real rows a_j, where x is its real and imaginary parts. From 2 bits on, j·f is as good.
        angles = np.pi * (2 * np.arange(2 ** (bits - 1)) + 1) / 2**bits
        B = (1j * np.sin(np.pi / 2**bits) * np.exp(1j * angles)[:, None] * B.conj()[:, None]).reshape(
            -1, B.shape[1]
        )
        B = np.ascontiguousarray(B).view(float)
    parts = 1 if bits else 2
    place = np.arange(B.shape[1] * parts)
    pivots = np.arange(0, B.shape[1], 2 if bits > 1 else 1)[:, None]

    def split(cells: Array, _: slice) -> Array:
        step = np.eye(len(place))[cells[:, 1].argmax(1)] * cells[:, 1] / 2
        children = np.stack(
            [cells[:, 0] - step, cells[:, 1] - step, cells[:, 0] + step, cells[:, 1] - step], 1
        )
        children = children.reshape(-1, 2, len(place))
        require(step.max(1) > 2.0**-45, "a box is too small to be split exactly")
        nearest = np.maximum(abs(children[:, 0]) - children[:, 1], 0).reshape(len(children), -1, parts)
        return np.asarray(
            children[((nearest**2).sum(2) <= 1).all(1)]
        )  # elsewhere another entry is the largest

    aims = read("levels", -1)
    for cells, _ in walk(read, np.stack([place == parts * pivots, place // parts != pivots], 1) + 0.0, split):
        length = np.linalg.norm(cells[:, 0], axis=1)
        sine = np.linalg.norm(cells[:, 1], axis=1) / length
        centre = cells[:, 0] / length[:, None]
        require(sine < 0.9, "a box is too wide to be bounded")
        # The box lies within that angle of its centre. A beam at δ from u's best reaches cos δ of the best.
        centre = centre if bits else centre.view(complex)
        left = ~(abs(centre @ B.T).sum(1) <= level * np.sqrt(1 - sine**2))
        for aim in aims[:10_000]:
            if left.any():
                left[left] = ~(cap_excess(B, centre[left], np.arcsin(sine[left]), aim, level) <= 0)
        require(~left, "the bound on a box of beams exceeds the claim")


def cap_excess(B: Array, centre: Array, angle: Array, aim: float, level: float) -> Array:
    """At most 0 if no beam within angle − δ of the centre reaches more than level · cos δ. `aim` chooses δ.

    Such a beam is centre + ρe with e ⟂ centre and ‖e‖ ≤ 1. Its length is at least 1 + (√(1 + ρ²) − 1)‖e‖².
    """
    z = centre @ B.T
    real = not np.iscomplexobj(B)
    size = abs(z)
    share = 1 / max(1, (B.shape[1] - 1) * (1 if real else 2))
    slack = (1 - size.sum(1) / aim).clip(0, 1) if aim else np.zeros(len(size))
    delta = np.minimum(angle, np.arccos(1 - slack * np.minimum(0.4, 2 * slack / (np.sin(angle) ** 2 + TINY))))
    rho = np.tan(angle - delta)[:, None]
    goal = level * np.cos(delta)
    tangents = np.linalg.qr(centre[:, :, None], mode="complete")[0][:, :, 1:]
    require(tangents.size, "the bound at rank one exceeds the claim")
    steps = np.exp(-1j * np.angle(z))[..., None] * (B @ (rho[..., None] * tangents))
    reach = np.linalg.norm(steps, axis=2) + 1e-15  # so the turned row is X + jY, with X ≥ size − reach
    if (
        real
    ):  # |X| = X + 2(−X)₊, and on X ≥ −depth the ratio (−X)₊ / (knee − X)² peaks at −X = min(depth, knee)
        depth = np.maximum(reach - size, 0)
        knee = np.minimum(np.maximum(depth, size + share * reach), np.sqrt(size**2 + share * reach**2))
        steps = steps.real
        along = 4 * np.minimum(depth, knee) / (knee + np.minimum(depth, knee)) ** 2
        across = 0 * size
        offset = knee - size
    else:
        # |X + jY| ≤ X + ((w − X)₊² + Y²) / 2w, and (w − X)₊ ≤ |knee − X| (w − low) / (knee − low) if knee ≥ w
        low = size - reach
        spread = share * reach**2
        w = np.sqrt(np.minimum(low**2 + reach**2 + spread, size**2 + 2 * spread) + TINY)
        offset = np.maximum(w - size, share * reach)  # knee − size
        along = ((w - low) / (offset + reach)) ** 2 / w
        across = 1 / w
    shift = goal[:, None] * (np.sqrt(1 + rho**2) - 1)
    constant = (size + along * offset**2 / 2).sum(1)
    return np.asarray(constant + ball_maximum(steps, 1 - along * offset, along, across, shift) - goal)


def check_lifted(B: Array, read: Read, level: float) -> None:
    """A cell is a set of conditions side · (|centreᴴf|² − floor + fᴴQf) ≥ 0 on unit beams. A split adds one,
    on each side. Its row is floor, side, a zoom, the centre's parts, and Re Q + Im Q.
    """
    n, r = B.shape
    require(r <= MAX_LIFTED_RANK, "the rank is too high for a lifted bound")
    width = 3 + 2 * r + r * r
    cuts, tables = read("cuts", -1, -1), read("conditions", -1, -1, width)
    count = len(tables)
    squares = r * (r + 1) // 2
    contacts, levels = read("contacts", count, 2, n), read("levels", count)
    L, N = (
        read("L", count, -1, r * squares, dtype=complex),
        read("N", *tables.shape[:2], -1, squares, dtype=complex),
    )

    def split(cells: Array, numbers: slice) -> Array:
        require(cuts[numbers].shape == (len(cells), width), "a split is missing")
        pairs = zip(cells, cuts[numbers], strict=True)
        return np.array([cell | {(cut[0], side, *cut[2:])} for cell, cut in pairs for side in (1, -1)])

    for cells, numbers in walk(read, np.array([frozenset()]), split):
        require(numbers.stop <= count, "a leaf has no multipliers")
        for cell, k in zip(cells, range(numbers.start, numbers.stop), strict=True):
            # A cap has no Q. With a floor of 0 it holds every beam. The leaf lies inside its first one.
            cap = (tables[k, :, 1] == 1) & ~tables[k, :, -r * r :].any(1)
            idle = (tables[k, :, 1] == 0) | (cap & (tables[k, :, 0] == 0))
            known = all(tuple(row) in cell for row in tables[k, ~idle])
            require(known and cap[:1].any(), "a leaf uses a condition that its cell does not have")
            require(
                lifted_bound(B, tables[k], contacts[k], L[k], N[k], levels[k]) <= level,
                "a lifted bound exceeds the claim",
            )


def lifted_bound(B: Array, table: Array, contacts: Array, L: Array, N: Array, T: float) -> float:
    """With x_i = |b_i f|² / ‖b_i‖² and cubics p_i above √x, on the cell's unit beams f = A g,

        Σ|b_i f| − T ≤ Σ‖b_i‖ p_i(x_i) − T + ‖L (conj(g) ⊗ φ)‖² + Σ condition · ‖N φ‖² ≤ λmax · ‖g‖⁶.

    φ are g's quadratic monomials. Filled up with powers of ‖f‖², the middle is a Hermitian form in its cubic
    ones.
    """
    r = B.shape[1]
    (floor, side, zoom) = table[:, :3].T
    centres = table[:, 3 : -r * r].copy().view(complex)
    Q = table[:, -r * r :].reshape(-1, r, r)
    Q = (Q + Q.swapaxes(1, 2)) / 2 + 0.5j * (Q - Q.swapaxes(1, 2))
    radii = np.linalg.norm(centres, axis=1)
    in_range = (floor >= 0) & (floor <= 1) & (radii < 1 + 8 * EPSILON) & (radii[0] > 1 - 8 * EPSILON)
    require(in_range.all() and 1e-6 <= zoom[0] <= 1, "a lifted leaf's numbers are out of range")
    # A shrinks all but the first cap's centre by the zoom, so in the cap 1 ≤ ‖g‖² ≤ stretch. The centre's
    # length is 1 only up to rounding, which widens the cap.
    stretch = floor[0] + (1 - floor[0] + 32 * EPSILON) / zoom[0] ** 2
    normal = centres[0] * np.exp(-1j * np.angle(centres[0, 0])) + np.eye(r)[0]
    lengths = np.where(np.arange(r) == 0, 1, zoom[0])
    A = (np.eye(r) - 2 * (zoom[0] < 1) * np.outer(normal, normal.conj()) / np.vdot(normal, normal)) * lengths
    # With s = a + b and m = ab, p(y²) − y = (y − a)²(y − b)²(y² + 2sy + s² + m) / 2ms³ ≥ 0 for y ≥ 0.
    norms = np.linalg.norm(B, axis=1)
    s = contacts.sum(0)
    m = contacts.prod(0)
    p = (
        norms
        * np.array([m**2 * (s**2 + m), s**4 - m * s**2 + 3 * m**2, 3 * m - 2 * s**2, 1 + 0 * s])
        / (2 * m * s**3)
    )
    rows = B @ A / np.where(norms > 0, norms, 1)[:, None]
    metric = np.diag(lengths**2)
    form = np.array([[p[0].sum() - T]])
    lower = list[tuple[int, ...]]([()])
    for degree in (1, 2, 3):
        own = list(itertools.combinations_with_replacement(range(r), degree))
        counts = np.array([len(set(itertools.permutations(monomial))) for monomial in own])
        place = np.array([[own.index(tuple(sorted((j, *monomial)))) for monomial in lower] for j in range(r)])
        terms = np.multiply.outer(metric, form) + 0j  # (i, j, α, β) multiplies conj(g_i φ_α) · g_j φ_β
        if degree == 3:
            for c in side.nonzero()[0]:
                condition = np.outer(centres[c], centres[c].conj()) - floor[c] * np.eye(r) + Q[c]
                terms += np.multiply.outer(side[c] * A.T.conj() @ condition @ A, N[c].T.conj() @ N[c])
            terms += (L.T.conj() @ L).reshape(place.shape * 2).transpose(2, 0, 1, 3)
        powers = counts * rows[:, np.array(own)].prod(2)
        lower = own
        form = powers.T.conj() @ (p[degree][:, None] * powers)
        np.add.at(form, (place[:, None, :, None], place[None, :, None, :]), terms)
    size = (abs(p) * (abs(rows) ** 2).sum(1) ** np.arange(4)[:, None]).sum() + abs(T) + (abs(L) ** 2).sum()
    size += (abs(N) ** 2).sum((1, 2)) @ (1 + np.linalg.norm(Q, axis=(1, 2)))
    require(size < 1e100 and np.isfinite(form).all(), "a leaf's multipliers overflow")
    largest = np.linalg.eigvalsh(form / np.sqrt(np.outer(counts, counts)))[-1]
    largest += 4 * (2 * len(B) + len(form) + 64) * EPSILON * size
    return float(T + largest * (stretch**3 if largest > 0 else 1))


def check_lower(B: Array, bits: int, phases: Array, lower: float) -> float:
    """A gain that the phases surely reach. The claim may exceed it only by the rounding of one evaluation."""
    if bits:
        levels = np.round(phases * 2**bits / math.tau) * math.tau / 2**bits
        require(abs(phases - levels) < 1e-9, "a phase is off the grid of levels")
        phases = levels
    reached = np.linalg.norm(np.exp(1j * np.append(phases, 0)) @ B)
    rounding = (sum(B.shape) + 128) * EPSILON * np.linalg.norm(B, axis=1).sum()  # 128 pays for the phasors
    require(math.sqrt(lower) <= reached + rounding, "the phases do not reach the claimed gain")
    return min(lower, float(max(reached - rounding, 0)) ** 2)


def check_upper(B: Array, bits: int, upper: float, kind: str, read: Read) -> None:
    """Rows are scaled so that Σ‖b_i‖ = 1. A sum of n of them then loses about n units of 2⁻⁵² at most."""
    scale = np.linalg.norm(B, axis=1).sum()
    (n, Nt) = B.shape
    allowance = 2 * min(n, Nt) * (n * 2 ** max(bits - 1, 0) + Nt + 16 * min(n, Nt) + 16) * EPSILON
    if math.sqrt(upper) >= scale * (1 + allowance):  # the triangle inequality
        return None
    require(kind != "norms", "the sum of the rows' norms exceeds the claim")
    B = B / scale
    claim = upper / scale**2
    if kind == "root":
        return check_root(B, read("weights", n), math.sqrt(claim) - allowance)
    # Split B along orthonormal axes V and across them. The part across adds at most n‖rest‖² to any gain.
    axes = read("axes", -1, Nt, dtype=complex)
    require(1 <= len(axes) <= min(n, Nt), "the axes have a wrong rank")
    V, triangle = np.linalg.qr(axes.T.conj())
    V = V * np.exp(1j * np.angle(triangle.diagonal()))
    rest = (math.sqrt(n) * np.linalg.norm(B - B @ V @ V.T.conj(), 2) + allowance) ** 2
    require(
        rest + 4 * allowance**2 < claim, "the axes that were left out exceed the claim: the rank is wrong"
    )
    level = math.sqrt(claim - rest) - allowance
    if kind == "lifted":
        return check_lifted(B @ V, read, level)
    return (check_arcs if kind == "arc" else check_boxes)(B @ V, bits, read, level)


def check(path: str) -> str:
    """What the file proves, and for which channels. Raises `Refuted` or `Unreadable` otherwise."""
    arrays = load(path)
    read = reader(arrays)
    bits, codes = read("bits").item(), read("kind", -1)
    if not len(codes) or bits not in range(5) or not set(codes) <= set(range(len(KINDS))):
        raise Unreadable("it has no instance, or an unknown kind of proof or number of bits")
    kinds = [KINDS[int(code)] for code in codes]
    check_members(arrays, kinds)
    G = read("G", len(kinds), -1, -1, dtype=complex)
    n, M, Nt = G.shape
    require(G.size, "the channels are empty")
    h_r, h, phases = read("h_r", n, M, dtype=complex), read("h", n, Nt, dtype=complex), read("phases", n, M)
    lower, upper = read("lower", n).tolist(), read("upper", n).tolist()
    for k, kind in enumerate(kinds):
        try:
            # An underflow loses less than 1e-307, which the ranges keep far below the allowance.
            with np.errstate(all="raise", under="ignore"):
                B = np.vstack([h_r[k].conj()[:, None] * G[k], h[k].conj()])
                require(B.any() or not (G[k].any(1) & (h_r[k] != 0)).any(), "the channels underflow")
                require(not B.any() or 1e-130 <= abs(B).max() <= 2e130, OUT_OF_RANGE)
                require(lower[k] <= upper[k], "the claimed bounds are not in order")
                lower[k] = check_lower(B, int(bits), phases[k], lower[k])
                check_upper(B, int(bits), upper[k], kind, reader(arrays, f"_{k}"))
        except (Refuted, ArithmeticError, np.linalg.LinAlgError) as error:
            raise Refuted(f"instance {k}: {error}") from None
    gaps = (high / low - 1 if low else math.inf for low, high in zip(lower, upper, strict=True) if high > low)
    claim = f"all {n} optimal gains are in their intervals"
    if n == 1:
        claim = f"the optimal gain is in [{lower[0]!r}, {upper[0]!r}]"
    setting = f"M={M}, Nt={Nt}, {f'{bits:g}-bit' if bits else 'continuous'} phases"
    return (
        f"proved: at {setting}, {claim}; the phases given are within {max(gaps, default=0):.2e} of optimal\n"
        f"channels: sha256 {digest(G, h_r, h)}"
    )


def main(path: str) -> int:
    """Print the verdict, and return the exit status."""
    try:
        print(check(path))
    except Refuted as error:
        print(f"NOT proved: {error}")
        return 1
    except (Unreadable, MemoryError) as error:
        print(f"cannot check {path}: {str(error) or 'it needs too much memory'}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) == 2 else "(give one PROOF.npz)"))
