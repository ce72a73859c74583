"""Counting PyTorch's operators as they are dispatched. That includes those of autograd."""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch._C import DispatchKey
from torch.utils._python_dispatch import TorchDispatchMode

from irsbench.counting import costs
from irsbench.counting.costs import Cost, Operand
from irsbench.counting.tally import running, untraced

_FREE = """
    alias all any arange as_strided as_strided_scatter assert_async bernoulli broadcast_tensors cat clone
    complex conj conj_physical constant_pad_nd copy count_nonzero detach diag_embed diagonal
    diagonal_backward diagonal_copy diagonal_scatter efficientzerotensor embedding empty empty_like
    empty_permuted empty_strided expand exponential eye fill flip full full_like gather im2col index
    index_copy index_fill index_select is_all_true is_any_true is_same_size isinf isnan isneginf isposinf
    lift_fresh lift_fresh_copy linalg_check_errors linspace logical_and logical_not logical_or masked_fill
    masked_scatter masked_select multinomial nan_to_num neg neg_view new_empty new_empty_strided new_full
    new_ones new_zeros nonzero normal ones ones_like permute pixel_shuffle rand rand_like randint
    randint_like randn randn_like random randperm record_function_enter record_function_enter_new
    record_function_exit reflection_pad1d reflection_pad2d repeat repeat_interleave replication_pad1d
    replication_pad2d reshape_alias resize roll scalar_tensor select select_backward select_scatter set
    signbit slice slice_backward slice_scatter split split_with_sizes squeeze stack t take to_copy transpose
    tril tril_indices triu triu_indices unbind unfold uniform unsafe_index unsafe_split unsafe_view
    unsqueeze upsample_nearest1d upsample_nearest2d view view_as_complex view_as_real where zero zeros
    zeros_like linalg_lu_unpack lu_unpack block_diag
"""
FREE = frozenset(_FREE.split())
_REDUCTIONS = {
    "add": "sum nansum mean cumsum",
    "mul": "prod cumprod",
    "maximum": "amax amin max min argmax argmin cummax cummin median nanmedian kthvalue",
}
_REDUCED_BY = {name: step for step, names in _REDUCTIONS.items() for name in names.split()}
_SEQUENCES = (tuple, list)
_NUMERIC = (Tensor, int, float, complex)

Rule = Callable[[str, dict[str, Any], Any], list[Cost]]
"""From an operator's name, its arguments by their names, and its first result."""


class TorchCounter(TorchDispatchMode):
    """An operator with no formula is counted by its parts, if PyTorch knows them."""

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Otherwise PyTorch imports its compiler, which takes seconds."""
        return False

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        # The `Watch` has nothing to see in here, and would make each operator several times slower.
        # PyTorch switches lazy conjugation off in here, and an operator such as `pinv` relies on it inside.
        with untraced(), _included(DispatchKey.Conjugate), _included(DispatchKey.Negative):
            return self._counted(func, args, kwargs or {})

    def _counted(self, func: Any, args: Any, kwargs: Any) -> Any:
        tally = running()
        if tally is None:
            return func(*args, **kwargs)
        name, rule, parameters = _described(func)
        if name in FREE:
            tally.add()
            return func(*args, **kwargs)
        if name == "local_scalar_dense":
            if _is_inexact(args[0]):
                tally.leak(args[0].is_complex())
            return func(*args, **kwargs)

        is_arithmetic = rule is _product or (
            name in costs.ARITHMETIC and getattr(args[0], "dtype", None) != torch.bool
        )
        if not is_arithmetic and not _is_inexact(args):
            result = func(*args, **kwargs)
            if not _is_inexact(result):  # the work is on indices and masks
                return result
        if rule is None or not _are_dense(args):
            return self._by_parts(func, args, kwargs)
        result = func(*args, **kwargs)
        first = result[0] if isinstance(result, _SEQUENCES) else result
        tally.add(*rule(name, dict(zip(parameters, args, strict=False)) | kwargs, first))
        return result

    def _by_parts(self, func: Any, args: Any, kwargs: Any) -> Any:
        with self:
            # Under `inference_mode`, composite operators arrive whole.
            result = func.decompose(*args, **kwargs)
        if result is not NotImplemented:
            return result

        from torch._decomp import decomposition_table

        tally = running()
        assert tally is not None
        if func not in decomposition_table or not _are_dense(args):
            tally.refuse(f"PyTorch's operator {func.overloadpacket.__name__} has no formula")
        # The parts run on copies and only for the count, since their result may be laid out otherwise.
        copies = torch.utils._pytree.tree_map_only(Tensor, torch.clone, (args, kwargs))
        with self, torch.random.fork_rng(devices=[]):
            decomposition_table[func](*copies[0], **copies[1])
        return func(*args, **kwargs)


def _included(key: DispatchKey) -> Any:
    return torch._C._SetExcludeDispatchKeyGuard(key, False)


@functools.cache
def _described(func: Any) -> tuple[str, Rule | None, list[str]]:
    """One name for an operator and its variants, such as that in place; its rule and its parameters."""
    name: str = func.overloadpacket.__name__.strip("_").removeprefix("special_")
    if func.namespace not in ("aten", "profiler", "prim", "prims"):
        name = f"{func.namespace}::{name}"
    if func.is_view and not func.has_kernel_for_dispatch_key(DispatchKey.CompositeImplicitAutograd):
        name = "view"
    return name, _rule_for(name), [argument.name for argument in func._schema.arguments]


def _are_dense(args: Any) -> bool:
    return all(given.layout is torch.strided for given in args if isinstance(given, Tensor))


def _is_inexact(given: Any) -> bool:
    if isinstance(given, Tensor):
        return given.is_floating_point() or given.is_complex()
    return isinstance(given, _SEQUENCES) and any(map(_is_inexact, given))


def _operand(given: Any) -> Operand:
    if isinstance(given, Tensor):
        return Operand(given.shape, given.is_complex())
    return Operand((), isinstance(given, complex))


def _operands(arguments: dict[str, Any]) -> list[Operand]:
    return [_operand(given) for given in arguments.values() if isinstance(given, _NUMERIC)]


def _entrywise(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    operands = _operands(arguments)[:2]
    entries = result.numel() if isinstance(result, Tensor) else operands[0].size
    if name == "pow" and isinstance(exponent := arguments["exponent"], int | float) and exponent in (1, 2):
        return [costs.entrywise("square", entries, operands[0])] if exponent == 2 else []
    if name == "clamp" and (arguments.get("min") is None or arguments.get("max") is None):
        name = "maximum"
    found = [costs.entrywise(name, entries, *operands)]
    if arguments.get("alpha", 1) != 1:
        found.append(costs.entrywise("mul", entries, operands[1], _operand(arguments["alpha"])))
    return found


def _fused(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    """`addcmul` and `addcdiv`."""
    total, first, second = _operands(arguments)[:3]
    term = Operand((), first.is_complex or second.is_complex)
    entries = result.numel()
    found = [costs.entrywise(name[-3:], entries, first, second), costs.entrywise("add", entries, total, term)]
    if arguments.get("value", 1) != 1:
        found.append(costs.entrywise("mul", entries, term, _operand(arguments["value"])))
    return found


def _reduction(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    return [costs.reduction(_REDUCED_BY[name], _operand(arguments["self"]))]


def _product(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    tensors = [given for key, given in arguments.items() if isinstance(given, Tensor) and key != "out"]
    first, second = map(_operand, tensors[-2:])
    found = [costs.product(result.numel() * first.shape[-1], first, second)]
    if len(tensors) > 2:
        found.append(costs.entrywise("add", result.numel(), _operand(result), _operand(tensors[0])))
    return found


def _convolution(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    given = _operand(arguments["input"])
    weight = _operand(arguments["weight"])
    output = _operand(arguments.get("grad_output", result))
    positions = given if arguments["transposed"] else output
    passes = sum(arguments.get("output_mask", [True])[:2])
    found = [costs.product(passes * positions.size * math.prod(weight.shape[1:]), given, weight)]
    if arguments.get("bias") is not None or arguments.get("output_mask", [False])[-1]:
        found.append(costs.entrywise("add", output.size, output, output))
    return found


def _attention(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    query, key, value = (_operand(arguments[part]) for part in ("query", "key", "value"))
    scores = math.prod(query.shape[:-1]) * key.shape[-2]
    passes = 2.5 if name.endswith("backward") else 1  # which computes the scores again
    terms = scores * (query.shape[-1] + value.shape[-1])
    # A scale, and then the five steps of a softmax.
    return [costs.product(passes * terms, query, key), Cost(costs.ENTRYWISE, passes * 6 * scores)]


def _scatter(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    """It is a move, unless the entries are combined."""
    if name.endswith("put"):
        if not arguments.get("accumulate"):
            return []
        moved = arguments["values"]
    elif name == "scatter" and "reduce" not in arguments:
        return []
    else:
        moved = arguments.get("src", arguments.get("source", arguments["index"]))
    return [costs.reduction("add", _operand(moved))]


def _sorting(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    given = _operand(arguments["self"])
    if name in ("searchsorted", "bucketize"):
        length = arguments["boundaries" if name == "bucketize" else "sorted_sequence"].shape[-1]
    elif name.startswith("unique"):
        length = given.size
    else:
        length = arguments.get("k") or (given.shape or (1,))[arguments.get("dim", -1)]
    return [costs.sorting(given.size, length)]


def _fourier(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    whole = result if name == "fft_c2r" else arguments["self"]
    length = math.prod(whole.shape[axis] for axis in arguments["dim"])
    return [costs.fourier(whole.numel(), length, name != "fft_c2c")]


_FACTORISATIONS = {
    "cholesky": "linalg_cholesky_ex cholesky",
    "lu": "linalg_lu_factor_ex linalg_lu linalg_det linalg_slogdet",
    "inverse": "linalg_inv_ex cholesky_inverse",
    "eigh": "linalg_eigh",
    "eig": "linalg_eig",
    "eigvals": "linalg_eigvals",
    "svd": "linalg_svd",
    "pinv": "linalg_pinv",
    "qr": "linalg_qr",
    "r of qr": "geqrf linalg_householder_product",
    "expm": "linalg_matrix_exp",
}
_FACTORED_BY = {name: row for row, names in _FACTORISATIONS.items() for name in names.split()}
# The row of the table, and the place of the matrix among the arguments.
_SOLVES = {
    "linalg_solve_ex": ("lu", 0),
    "linalg_lu_solve": ("factored", 0),
    "cholesky_solve": ("factored", 1),
    "linalg_solve_triangular": ("triangular", 0),
    "triangular_solve": ("triangular", 1),
    "linalg_lstsq": ("lstsq", 0),
}


def _factorisation(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    operands = _operands(arguments)
    if name in _SOLVES:
        row, place = _SOLVES[name]
        return [costs.factorisation(row, operands[place], _operand(result))]
    row = _FACTORED_BY[name]
    if not arguments.get("compute_v", True):
        row = "eigvalsh"
    elif not arguments.get("compute_uv", True):
        row = "svdvals"
    elif arguments.get("full_matrices"):
        row = "full svd"
    elif row == "qr":
        row = {"r": "r of qr", "complete": "full qr"}.get(arguments.get("mode", ""), row)
    return [costs.factorisation(row, operands[0])]


def _each_entry(kind: str, flops: int) -> Rule:
    """For real layers, by the size of their first argument."""
    return lambda name, arguments, result: [Cost(kind, flops * _operands(arguments)[0].size)]


def _of_first(formula: Callable[[Operand], Cost]) -> Rule:
    return lambda name, arguments, result: [formula(_operands(arguments)[0])]


def _pooling(name: str, arguments: dict[str, Any], result: Any) -> list[Cost]:
    window = arguments.get("kernel_size", [1])
    entries = result.numel() * (math.prod(window) if len(window) > 1 else window[0] ** 2)
    return [Cost(costs.REDUCTIONS, max(entries, arguments["self"].numel()))]


_NAMES_OF_RULES: list[tuple[Rule, str]] = [
    (_fused, "addcmul addcdiv"),
    (_reduction, " ".join(_REDUCED_BY)),
    (_product, "mm bmm mv dot vdot addmm baddbmm addmv"),
    (_convolution, "convolution convolution_backward"),
    (_attention, "scaled_dot_product_flash_attention_for_cpu"),
    (_attention, "scaled_dot_product_flash_attention_for_cpu_backward"),
    (_scatter, "index_put unsafe_index_put scatter scatter_add scatter_reduce index_add index_reduce"),
    (_sorting, "sort topk searchsorted bucketize unique2"),
    (_fourier, "fft_c2c fft_r2c fft_c2r"),
    (_factorisation, " ".join([*_FACTORED_BY, *_SOLVES])),
    (_pooling, "max_pool2d_with_indices avg_pool2d adaptive_avg_pool2d adaptive_max_pool2d"),
    (_of_first(costs.norm), "linalg_vector_norm norm"),
    (_of_first(costs.variance), "var std var_mean std_mean"),
    (_each_entry(costs.ENTRYWISE, 5), "softmax safe_softmax log_softmax gelu silu softplus elu"),
    (_each_entry(costs.ENTRYWISE, 2), "leaky_relu prelu_kernel"),
    (_each_entry(costs.ENTRYWISE, 8), "native_layer_norm native_group_norm"),
    (_each_entry(costs.REDUCTIONS, 4), "logsumexp logcumsumexp"),
    (_each_entry(costs.ENTRYWISE, 1), "threshold_backward max_pool2d_with_indices_backward"),
]
_RULES = {name: rule for rule, names in _NAMES_OF_RULES for name in names.split()}


def _rule_for(name: str) -> Rule | None:
    if name in _RULES:
        return _RULES[name]
    return _entrywise if costs.is_entrywise(name) else None
