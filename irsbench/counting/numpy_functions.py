"""The costs of NumPy's functions, and of the common ones of SciPy, which mostly share their names."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from irsbench.counting import costs
from irsbench.counting.costs import Cost, Operand

_FREE = """
    all any append arange argwhere array array_split array2string array_repr array_str asanyarray asarray
    ascontiguousarray asfortranarray astype atleast_1d atleast_2d atleast_3d block block_diag
    broadcast_arrays broadcast_shapes broadcast_to can_cast choose circulant column_stack compress concat
    concatenate conj conjugate copy copyto count_nonzero delete diag diag_indices diag_indices_from diagflat
    diagonal dstack empty empty_like expand_dims extract eye fftshift fill_diagonal flatnonzero flip fliplr
    flipud full full_like hadamard hsplit hstack identity ifftshift imag indices insert iscomplex
    iscomplexobj isfinite isinf isnan isreal isrealobj isscalar issubdtype ix_ load loadtxt logical_and
    logical_not logical_or logical_xor matrix_transpose may_share_memory meshgrid moveaxis nan_to_num ndim
    negative nonzero ones ones_like pad permute_dims place positive promote_types put put_along_axis putmask
    ravel ravel_multi_index real repeat reshape resize result_type roll rot90 select set_printoptions seterr
    shape shares_memory signbit size sliding_window_view split squeeze stack swapaxes take take_along_axis
    tile toeplitz transpose tri tril tril_indices triu triu_indices unravel_index vsplit vstack where zeros
    zeros_like fromiter binary_repr
"""
FREE = frozenset(_FREE.split())


class Call(NamedTuple):
    """A finished call, with plain arrays."""

    name: str
    args: tuple[Any, ...]
    options: dict[str, Any]
    result: Any

    def operand(self, place: int) -> Operand:
        """An argument, even if it was passed by name."""
        return operand((*self.args, *self.options.values())[place])

    def option(self, name: str, place: int, default: Any = None) -> Any:
        """An optional argument."""
        return self.args[place] if len(self.args) > place else self.options.get(name, default)

    @property
    def output(self) -> Operand:
        """The result, or the first of them."""
        return operand(self.result[0] if isinstance(self.result, tuple | list) else self.result)


class NoFormula(Exception):
    """The cost of a call is not known."""


def operand(given: Any) -> Operand:
    """Of an array, a number or a list."""
    array = np.asarray(given)
    return Operand(array.shape, array.dtype.kind == "c")


def of_ufunc(call: Call, method: str) -> list[Cost]:
    """For a ufunc's `__call__`, `reduce`, `accumulate`, `outer` or `at`."""
    name = call.name
    if name in FREE:
        return []
    if name in ("matmul", "vecdot", "matvec", "vecmat"):
        return _dot(call)
    kinds = {np.asarray(each).dtype.kind for each in (*call.args, call.result)}
    if kinds <= set("biu") and ("b" in kinds or name not in costs.ARITHMETIC):
        return []
    if not costs.is_entrywise(name):
        raise NoFormula
    if method in ("reduce", "accumulate", "reduceat"):
        return [costs.reduction(name, call.operand(0))]
    if method == "at":
        return [costs.reduction(name, operand(call.args[0][call.args[1]]))]
    if name == "power" and np.ndim(call.args[1]) == 0 and call.args[1] == 2:
        return [costs.entrywise("square", call.output.size, call.operand(0))]
    return [costs.entrywise(name, call.output.size, *map(operand, call.args))]


def of_function(call: Call) -> list[Cost]:
    """For any other function."""
    if call.name in FREE:
        return []
    if call.name not in _RULES:
        raise NoFormula
    return _RULES[call.name](call)


def _dot(call: Call) -> list[Cost]:
    first = call.operand(0)
    second = call.operand(1)
    if not (first.shape and second.shape):
        return _outer(call)
    length = first.size if call.name == "vdot" else first.shape[-1]
    return [costs.product(call.output.size * length, first, second)]


def _outer(call: Call) -> list[Cost]:
    return [costs.entrywise("multiply", call.output.size, call.operand(0), call.operand(1))]


def _tensordot(call: Call) -> list[Cost]:
    first = call.operand(0)
    second = call.operand(1)
    return [costs.product(math.sqrt(first.size * second.size * call.output.size), first, second)]


def _convolve(call: Call) -> list[Cost]:
    first = call.operand(0)
    second = call.operand(1)
    terms = min(first.size * second.size, call.output.size * min(first.size, second.size))
    return [costs.product(terms, first, second)]


def _einsum(call: Call) -> list[Cost]:
    """NumPy runs one loop over all the indices, unless it is asked to `optimize`."""
    formula, *arrays = call.args
    if not isinstance(formula, str):
        raise NoFormula
    inputs, arrow, output = formula.replace(" ", "").partition("->")
    if not arrow:
        output = "".join(index for index in inputs if inputs.count(index) == 1) + "..."
    terms = [
        _indexed(indices, operand(array)) for indices, array in zip(inputs.split(","), arrays, strict=True)
    ]
    steps = [tuple(range(len(terms)))]
    if how := call.options.get("optimize"):
        steps = np.einsum_path(formula, *arrays, optimize=how)[0][1:]

    found = []
    for step in steps:
        joined = [terms.pop(place) for place in sorted(step, reverse=True)]
        sizes: dict[str, int] = {}
        for indices, _ in joined:
            sizes |= {index: max(size, sizes.get(index, 1)) for index, size in indices.items()}
        later = {index for indices, _ in terms for index in indices}
        kept = {index: size for index, size in sizes.items() if index[0] in output or index in later}
        entries = math.prod(sizes.values())
        running = joined[0][1]
        flops = 0.0
        for _, factor in joined[1:]:
            flops += costs.entrywise("multiply", entries, running, factor).flops
            running = Operand((), running.is_complex or factor.is_complex)
        if len(kept) < len(sizes):
            flops += costs.entrywise("add", entries, running, running).flops
        found.append(Cost(costs.PRODUCTS, flops))
        terms.append((kept, running))
    return found


def _indexed(indices: str, given: Operand) -> tuple[dict[str, int], Operand]:
    """The size of each index. Those that dots stand for are numbered from the last."""
    before, _, after = indices.partition("...")
    hidden = len(given.shape) - len(before) - len(after)
    names = [*before, *(f".{hidden - place}" for place in range(hidden)), *after]
    return dict(zip(names, given.shape, strict=True)), given


def _multi_dot(call: Call) -> list[Cost]:
    """NumPy takes the cheapest order, as `einsum` does when asked to."""
    arrays = [np.atleast_2d(array) for array in call.args[0]]
    if np.ndim(call.args[0][-1]) == 1:
        arrays[-1] = arrays[-1].T
    letters = "abcdefghijklmnopqrstuvwxyz"[: len(arrays) + 1]
    inputs = ",".join(letters[place : place + 2] for place in range(len(arrays)))
    return _einsum(Call("einsum", (inputs, *arrays), {"optimize": ("optimal", 2**40)}, call.result))


def _norm(call: Call) -> list[Cost]:
    given = call.operand(0)
    axis = call.option("axis", 2)
    of_matrices = isinstance(axis, tuple) or (axis is None and len(given.shape) == 2)
    if of_matrices and call.option("ord", 1) in (2, -2, "nuc"):
        return [costs.factorisation("svdvals", given)]
    return [costs.norm(given)]


def _sorting(call: Call) -> list[Cost]:
    given = call.operand(0)
    if call.name == "searchsorted":
        return [costs.sorting(call.output.size, given.size)]
    axis = call.option("axis", 1, -1) if call.name.endswith("sort") else None
    return [costs.sorting(given.size, given.size if axis is None else given.shape[axis])]


def _fourier(call: Call) -> list[Cost]:
    whole = call.output
    axes: Any = [call.option("axis", 2, -1)]
    if call.name.endswith(("2", "n")):
        every = (-2, -1) if call.name.endswith("2") else range(len(whole.shape))
        axes = call.option("axes", 2) or every
    shape = list(whole.shape)
    if call.name == "rfft":
        shape[axes[0]] = call.option("n", 1) or call.operand(0).shape[axes[0]]
    return [costs.fourier(math.prod(shape), math.prod(shape[axis] for axis in axes), "rfft" in call.name)]


def _factorisation(row: str) -> Callable[[Call], list[Cost]]:
    return lambda call: [costs.factorisation(row, call.operand(0))]


def _solve(row: str) -> Callable[[Call], list[Cost]]:
    def rule(call: Call) -> list[Cost]:
        matrices = operand(call.args[0][0]) if row == "factored" else call.operand(0)
        return [costs.factorisation(row, matrices, call.output)]

    return rule


def _eigen(call: Call) -> list[Cost]:
    row = call.name
    if call.options.get("eigvals_only"):
        row = "eigvalsh"
    given = call.operand(0)
    found = [costs.factorisation(row, given)]
    if np.ndim(call.option("b", 1)) > 1:  # SciPy's generalised problem
        further = ["cholesky", "inverse", "inverse"] if row.endswith("h") else [row, "inverse", "eigvals"]
        found += [costs.factorisation(each, given) for each in further]
    return found


def _svd(call: Call) -> list[Cost]:
    row = "full svd" if call.option("full_matrices", 1, True) else "svd"
    return [costs.factorisation(row if call.option("compute_uv", 2, True) else "svdvals", call.operand(0))]


def _qr(call: Call) -> list[Cost]:
    given = call.operand(0)
    if call.option("mode", 1) == "r":
        return [costs.factorisation("r of qr", given)]
    is_full = call.output.shape[-1] > min(given.shape[-2:])
    return [costs.factorisation("full qr" if is_full else "qr", given)]


def _matrix_power(call: Call) -> list[Cost]:
    given = call.operand(0)
    exponent = int(call.option("n", 1))
    products = max(0, abs(exponent).bit_length() + abs(exponent).bit_count() - 2)
    found = [costs.product(products * given.size * given.shape[-1], given, given)]
    if exponent < 0:
        found.append(costs.factorisation("inverse", given))
    return found


def _reduction(step: str) -> Callable[[Call], list[Cost]]:
    return lambda call: [costs.reduction(step, call.operand(0))]


def _steps(*names: str) -> Callable[[Call], list[Cost]]:
    """So many entrywise steps on the first argument, or on the result if that is larger."""

    def rule(call: Call) -> list[Cost]:
        given = call.operand(0)
        entries = max(given.size, call.output.size)
        return [costs.entrywise(name, entries, given, given) for name in names]

    return rule


def _trace(call: Call) -> list[Cost]:
    given = call.operand(0)
    return [costs.reduction("add", Operand((given.size // max(given.shape[:2]),), given.is_complex))]


_NAMES_OF_RULES: list[tuple[Callable[[Call], list[Cost]], str]] = [
    (_dot, "dot vdot inner matmul"),
    (_outer, "outer kron khatri_rao"),
    (_tensordot, "tensordot"),
    (_convolve, "convolve correlate convolve2d correlate2d"),
    (_einsum, "einsum"),
    (_multi_dot, "multi_dot"),
    (_norm, "norm"),
    (_trace, "trace"),
    (_sorting, "sort argsort unique searchsorted median percentile quantile partition argpartition"),
    (_fourier, "fft ifft rfft irfft fft2 ifft2 fftn ifftn"),
    (_eigen, "eig eigh eigvals eigvalsh"),
    (_svd, "svd"),
    (_qr, "qr"),
    (_matrix_power, "matrix_power"),
    (_factorisation("inverse"), "inv"),
    (_factorisation("pinv"), "pinv"),
    (_factorisation("cholesky"), "cholesky cho_factor"),
    (_factorisation("lu"), "det slogdet lu lu_factor"),
    (_factorisation("svdvals"), "svdvals matrix_rank cond"),
    (_factorisation("full svd"), "null_space"),
    (_factorisation("expm"), "expm"),
    (_solve("lu"), "solve"),
    (_solve("lstsq"), "lstsq"),
    (_solve("triangular"), "solve_triangular"),
    (_solve("factored"), "cho_solve lu_solve"),
    (_reduction("add"), "sum nansum mean nanmean cumsum diff bincount"),
    (_reduction("multiply"), "prod cumprod"),
    (_reduction("maximum"), "max min amax amin nanmax nanmin argmax argmin nanargmax nanargmin array_equal"),
    (lambda call: [costs.variance(call.operand(0))], "var std average ptp"),
    (_steps("angle"), "angle"),
    (_steps("round"), "round around fix"),
    (_steps("clip"), "clip"),
    (_steps("multiply", "add"), "linspace"),
    (_steps("multiply", "add", "power"), "logspace geomspace"),
    (_steps("multiply", "sin", "divide"), "sinc"),
    (_steps("subtract", "abs", "abs", "less"), "allclose isclose"),
    (_steps("maximum", "subtract", "exp", "add", "divide"), "softmax logsumexp"),
]
_RULES = {name: rule for rule, names in _NAMES_OF_RULES for name in names.split()}
