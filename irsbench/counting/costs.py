"""The real operations that each step takes. One table serves both libraries.

A flop is one real addition, product, division, comparison, root or elementary function. Moving, indexing,
conjugating, changing a sign and drawing random numbers are free. The counts of the factorisations are those
of Golub and Van Loan, "Matrix Computations", and four times as much for complex matrices.
"""

import math
from typing import NamedTuple

PRODUCTS = "products"
FACTORISATIONS = "factorisations"
TRANSFORMS = "transforms"
ENTRYWISE = "entrywise"
REDUCTIONS = "reductions"
KINDS = (PRODUCTS, FACTORISATIONS, TRANSFORMS, ENTRYWISE, REDUCTIONS)


class Operand(NamedTuple):
    """All that a count depends on."""

    shape: tuple[int, ...]
    is_complex: bool

    @property
    def size(self) -> int:
        """The number of its entries."""
        return math.prod(self.shape)


class Cost(NamedTuple):
    """Some operations of one of the `KINDS`."""

    kind: str
    flops: float


FREE = Cost(ENTRYWISE, 0.0)

# For one entry, by the number of complex operands: none, one or two.
_ENTRYWISE = {
    "add": (1, 1, 2),
    "multiply": (1, 2, 6),
    "divide by real": (1, 2, 2),
    "divide by complex": (6, 6, 11),
    "square": (1, 6, 6),
    "abs": (1, 4, 4),
    "sign": (1, 6, 6),
    "angle": (1, 1, 1),
    "exp": (1, 5, 5),
    "compare": (1, 2, 2),
    "clip": (2, 4, 4),
    "polar": (4, 4, 4),
    "function": (1, 12, 12),  # of a complex number: through its modulus and its angle, and back
}
_ENTRYWISE_NAMES = {
    "add": "add sub subtract rsub",
    "multiply": "mul multiply deg2rad rad2deg radians degrees",
    "square": "square",
    "abs": "abs absolute fabs",
    "sign": "sgn sign",
    "angle": "angle",
    "exp": "exp",
    "clip": "clip clamp hardtanh",
    "polar": "polar hypot sigmoid expit logaddexp",
    "compare": "eq ne lt le gt ge equal not_equal less less_equal greater greater_equal maximum minimum fmax "
    "fmin clamp_min clamp_max relu threshold round rint around floor ceil trunc fix heaviside copysign",
    "function": "sqrt rsqrt cbrt pow power float_power exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh "
    "tanh asin acos atan atan2 asinh acosh atanh arcsin arccos arctan arctan2 arcsinh arccosh arctanh sinc "
    "erf erfc erfinv erfcx ndtr log_ndtr ndtri lgamma digamma i0 i0e i1 i1e j0 j1 bessel_j0 bessel_j1 "
    "remainder mod fmod floor_divide frexp ldexp nextafter",
}
_ROW_OF = {name: row for row, names in _ENTRYWISE_NAMES.items() for name in names.split()}
ARITHMETIC = ("add", "sub", "subtract", "mul", "multiply", "sum")
"""These count on integers too, which may be quantised numbers. Other work on indices and masks is free."""
_DIVISIONS = ("div", "divide", "true_divide", "reciprocal")


def is_entrywise(name: str) -> bool:
    """Whether `entrywise` knows that name of NumPy's or PyTorch's."""
    return name in _ROW_OF or name in _DIVISIONS


def entrywise(name: str, entries: int, *operands: Operand) -> Cost:
    """For a result of so many entries."""
    if name in _DIVISIONS:
        row = "divide by complex" if operands[-1].is_complex else "divide by real"
    else:
        row = _ROW_OF[name]
    complexes = min(2, sum(operand.is_complex for operand in operands))
    return Cost(ENTRYWISE, entries * _ENTRYWISE[row][complexes])


def product(terms: float, first: Operand, second: Operand) -> Cost:
    """So many products, each of which is added to a sum."""
    return Cost(PRODUCTS, terms * (2, 4, 8)[first.is_complex + second.is_complex])


def reduction(name: str, given: Operand) -> Cost:
    """An entrywise operation that runs along an array, as in a sum or a maximum."""
    return Cost(REDUCTIONS, entrywise(name, given.size, given, given).flops)


def norm(given: Operand) -> Cost:
    """A sum of squares. Any other norm of a vector takes about as much."""
    return Cost(REDUCTIONS, given.size * (4 if given.is_complex else 2))


def variance(given: Operand) -> Cost:
    """The mean, the differences and their squares."""
    return Cost(REDUCTIONS, 2 * norm(given).flops)


def sorting(entries: int, length: int) -> Cost:
    """Sorting along an axis of that length, or searching for each entry in a sorted list of it."""
    return Cost(REDUCTIONS, entries * math.log2(max(2, length)))


def fourier(entries: int, length: int, is_real: bool) -> Cost:
    """FFTs of that length, over so many entries in all."""
    return Cost(TRANSFORMS, (2.5 if is_real else 5) * entries * math.log2(max(2, length)))


def factorisation(name: str, matrices: Operand, sides: Operand | None = None) -> Cost:
    """For a stack of matrices. `sides` is the whole solution of a solve, which may have further axes."""
    *stack, rows, columns = matrices.shape
    m = max(rows, columns)
    n = min(rows, columns)
    thin_svd = min(14 * m * n**2 + 8 * n**3, 6 * m * n**2 + 20 * n**3)
    # Those of the factorisation, and those for each entry of the solution.
    factoring, solving = {
        "cholesky": (n**3 / 3, 2 * n),
        "lu": (m * n**2 - n**3 / 3, 2 * n),
        "factored": (0, 2 * n),
        "triangular": (0, n),
        "inverse": (2 * n**3, 0),
        "eigvalsh": (4 * n**3 / 3, 0),
        "eigh": (9 * n**3, 0),
        "eigvals": (10 * n**3, 0),
        "eig": (25 * n**3, 0),
        "svdvals": (4 * m * n**2 - 4 * n**3 / 3, 0),
        "svd": (thin_svd, 0),
        "full svd": (min(4 * m**2 * n + 8 * m * n**2 + 9 * n**3, 4 * m**2 * n + 22 * n**3), 0),
        "pinv": (thin_svd + 2 * m * n**2, 0),
        "lstsq": (4 * m * n**2 + 8 * n**3, 4 * m),
        "r of qr": (2 * m * n**2 - 2 * n**3 / 3, 0),
        "qr": (4 * m * n**2 - 4 * n**3 / 3, 0),
        "full qr": (4 * m**2 * n - 2 * m * n**2 + 2 * n**3 / 3, 0),
        "expm": (20 * n**3, 0),  # a Padé approximant of degree 13, and a few squarings
    }[name]
    flops = math.prod(stack) * factoring * (4 if matrices.is_complex else 1)
    if sides is not None:
        flops += sides.size * solving * (1, 2, 4)[matrices.is_complex + sides.is_complex]
    return Cost(FACTORISATIONS, flops)
