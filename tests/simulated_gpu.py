"""A device `simgpu` that keeps its data on the CPU and behaves as CUDA does at the boundary.

Importing this registers PyTorch's one spare backend, for the rest of the process.
`counts` holds what was done.
"""

import collections
import functools
import math
import sys

import torch
from torch.utils.backend_registration import _DummyBackendModule, _setup_privateuseone_for_python_backend

from irsbench.running import meters

NAME = "simgpu"
EIGH_BATCH = 2**15  # about where cuSOLVER is reported to refuse
SVD_SIDE = 32  # up to which it takes a whole batch at once
WATCHED = ("/irsbench/", "/irsbench_baselines/")

counts = collections.Counter()
"""`ops` (views and allocations aside), `syncs` (the host waits for a result), `uploads` (blocking too),
`looped` (matrices that CUDA factorises one after another)."""
places = collections.Counter()
"""By (kind, operation, file:line)."""
largest = {}
"""By (operation, dtype), the shape of the largest first argument."""

_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_TAKE_SCALARS = {"where", "masked_fill", "masked_fill_", "fill_", "index_fill_", "rsub", "floor_divide"}
_REFUSE_SCALARS = {"clamp", "clamp_", "polar", "complex"}  # to be safe
_PRODUCTS = {"mm", "bmm", "mv", "dot", "addmm", "baddbmm"}
_SOLVERS = {"_linalg_eigh", "_linalg_svd"}
_WAITS = {
    *(
        "_local_scalar_dense",
        "equal",
        "allclose",
        "nonzero",
        "masked_select",
        "bincount",
        "repeat_interleave",
    ),
    *("_unique2", "unique_dim", "unique_consecutive", "_linalg_check_errors", "_linalg_eigh", "_linalg_svd"),
    *("linalg_eig", "linalg_pinv", "linalg_lstsq"),
}
_FREE = {"empty", "empty_strided", "empty_like", "new_empty", "_unsafe_view", "_local_scalar_dense"}
_INCLUDED, _EXCLUDED = torch._C._dispatch_tls_local_include_set(), torch._C._dispatch_tls_local_exclude_set()
_EXCLUDED = _EXCLUDED.add(torch._C.DispatchKey.AutogradFunctionality).add(
    torch._C.DispatchKey.ADInplaceOrView
)


class _Module(_DummyBackendModule):
    def get_rng_state(self, device=None):  # random numbers come from the CPU's generator
        return torch.get_rng_state()

    def set_rng_state(self, state, device=None):
        pass


_setup_privateuseone_for_python_backend(NAME, _Module())
torch._C._set_only_lift_cpu_tensors(True)  # torch.tensor(..., device=) then uploads in the ordinary way
DEVICE = torch.device(NAME, 0)


class SimulatedTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        self = cls._make_wrapper_subclass(
            cls, held.shape, held.stride(), held.storage_offset(), dtype=held.dtype, device=DEVICE
        )
        if held.is_conj():
            torch._C._set_conj(self, True)
        if held.is_neg():
            torch._C._set_neg(self, True)
        self.held = held
        return self

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        return _run(op, *args, **(kwargs or {}))

    def numpy(self, *, force=False):
        if not force:
            raise TypeError(f"can't convert {DEVICE} device type tensor to numpy. Use Tensor.cpu() first.")
        return self.detach().cpu().numpy(force=True)

    def tolist(self):
        return self.detach().cpu().tolist()

    def __repr__(self):
        return f"{self.held!r} on {DEVICE}"

    def __format__(self, spec):
        return format(self.item(), spec) if self.ndim == 0 else repr(self)

    def __reduce_ex__(self, protocol):
        return _restored, (self.detach().cpu(), self.requires_grad, isinstance(self, torch.nn.Parameter))

    def __deepcopy__(self, memo):
        if not self.is_leaf:
            raise RuntimeError("Only Tensors created explicitly by the user support the deepcopy protocol")
        twin = self.detach().clone().requires_grad_(self.requires_grad)
        return torch.nn.Parameter(twin, self.requires_grad) if isinstance(self, torch.nn.Parameter) else twin


def _restored(tensor, requires_grad, parameter):
    tensor = tensor.to(DEVICE).requires_grad_(requires_grad)
    return torch.nn.Parameter(tensor, requires_grad) if parameter else tensor


def _note(kind, name):
    frame = sys._getframe(2)
    while frame and not any(part in frame.f_code.co_filename for part in WATCHED):
        frame = frame.f_back
    counts[kind] += 1
    places[kind, name, f"{frame.f_code.co_filename}:{frame.f_lineno}" if frame else ""] += 1


@functools.cache
def _facts(op):
    """Its name; whether it computes; whether it writes to an argument; whether it takes a CPU scalar."""
    name = op._schema.name.removeprefix("aten::")
    scalars = name in _INDEXING | _TAKE_SCALARS or (
        torch.Tag.pointwise in op.tags and name not in _REFUSE_SCALARS
    )
    return name, not (op.is_view or name in _FREE), op._schema.is_mutable, scalars


def _on_device(value):
    return type(value) is SimulatedTensor


def _unwrapped(value, tensors):
    if isinstance(value, torch.Tensor):
        tensors.append(value)
        return value.held if _on_device(value) else value
    if type(value) in (list, tuple):
        return [_unwrapped(part, tensors) for part in value]
    return "cpu" if type(value) is torch.device and value.type == NAME else value


def _wrapped(value, written):
    if type(value) in (list, tuple):
        return type(value)(_wrapped(part, written) for part in value)
    for original in written:
        if getattr(original, "held", original) is value:
            if (original.shape, original.stride()) != (value.shape, value.stride()):  # by squeeze_ or out=
                original.data = SimulatedTensor(value)
            return original
    return SimulatedTensor(value) if isinstance(value, torch.Tensor) else value


def _check(name, scalars, args, kwargs, tensors):
    """Raise where CUDA would, and count where it would wait."""
    on_host = [tensor for tensor in tensors if not _on_device(tensor)]
    if name in ("_to_copy", "copy_"):
        target = (kwargs.get("device") or args[0].device).type == NAME
        if _on_device(args[name == "copy_"]) != target:
            _note("uploads" if target else "syncs", "copy")
        return
    if (generator := kwargs.get("generator")) is not None and generator.device.type != NAME:
        raise RuntimeError(
            f"Expected a '{NAME}' device type for generator but found '{generator.device.type}'"
        )
    if name in _PRODUCTS and not (args[1].is_floating_point() or args[1].is_complex()):
        raise NotImplementedError(f'"{name}_cuda" not implemented for {args[1].dtype}')
    forms_q = name == "linalg_qr" and "r" not in args[1:]
    if forms_q or (name == "_linalg_svd" and max(args[0].shape[-2:]) > SVD_SIDE):
        counts["looped"] += math.prod(args[0].shape[:-2])
    if name in _SOLVERS:
        if not args[0].held.isfinite().all():
            raise torch.linalg.LinAlgError(f"{name}: the algorithm may fail to converge on NaN or infinity")
        if name == "_linalg_eigh" and math.prod(args[0].shape[:-2]) > EIGH_BATCH:
            raise RuntimeError(f"cusolver error: CUSOLVER_STATUS_INVALID_VALUE for eigh of {args[0].shape}")
    if name in _INDEXING:
        indices = [index for index in args[1] if index is not None]
        if not _on_device(args[0]) and any(map(_on_device, indices)):
            raise RuntimeError(
                "indices should be either on cpu or on the same device as the indexed tensor (cpu)"
            )
        fills = name != "index" and len(indices) == 1 and args[2].numel() == 1 and not _on_device(args[2])
        for index in indices:
            if not _on_device(index):
                _note("uploads", "index")
            elif index.dtype == torch.bool and not fills:
                _note("syncs", "mask")
        on_host = [tensor for tensor in on_host if not any(tensor is index for index in indices)]
    elif name in _WAITS and "output_size" not in kwargs:
        _note("syncs", name)
    for tensor in on_host if len(on_host) < len(tensors) else ():
        if (
            tensor.ndim
            or not scalars
            or tensor is kwargs.get("out")
            or (name[-1] == "_" and tensor is args[0])
        ):
            raise RuntimeError(
                f"Expected all tensors to be on the same device, but {name} found {DEVICE} and cpu!"
            )


def _run(op, *args, **kwargs):
    (name, computes, writes, scalars), tensors = _facts(op), []
    plain, options = (
        _unwrapped(args, tensors),
        {key: _unwrapped(part, tensors) for key, part in kwargs.items()},
    )
    if not op.is_view:
        _check(name, scalars, args, kwargs, tensors)
    if computes:
        counts["ops"] += 1
        if tensors and tensors[0].numel() >= math.prod(largest.get(key := (name, tensors[0].dtype), [0])):
            largest[key] = tuple(tensors[0].shape)
    with torch._C._ForceDispatchKeyGuard(_INCLUDED, _EXCLUDED):  # lazy conjugates must be resolved below too
        result = op(*plain, **options)
        if name == "_linalg_svd":  # CUDA returns Vh as a lazy conjugate
            result = *result[:2], result[2].conj_physical().conj()
    if (kwargs.get("device") or DEVICE).type != NAME:
        return result
    return _wrapped(result, tensors if writes else ())


_LIBRARY = torch.library.Library("_", "IMPL")
_LIBRARY.fallback(_run, "PrivateUse1")
meters.synchronize = lambda: _note("syncs", "synchronize")  # which would wait only for CUDA
