"""Counting some work, in one or in several steps."""

import contextlib
import gc
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from irsbench.counting.numpy_arrays import counted, note_list
from irsbench.counting.stand_ins import package_of
from irsbench.counting.tally import Tally, Uncountable, counting_for, running
from irsbench.counting.torch_operators import TorchCounter
from irsbench.counting.watch import Watch

PYTHON_SHARE = 0.1  # of a count, which may rest on the estimate for Python's own numbers


class Counter:
    """For one call of a method, whose code lives in `package`."""

    def __init__(self, package: str) -> None:
        self.tally = Tally()
        self._watch = Watch(self.tally, package)

    def count(self, work: Callable[[], Any]) -> tuple[Any, Any]:
        """The work's result, and its flops of each kind. `Uncountable` ends it if it cannot be counted."""
        before = np.array(list(self.tally.flops.values()))
        with _tensors_watched(), counting_for(self.tally), TorchCounter(), self._watch.following():
            output = work()
        if self.tally.refusal:  # the method has caught even that
            raise Uncountable(self.tally.refusal)
        return output, np.array(list(self.tally.flops.values())) - before


@contextlib.contextmanager
def counter_for(module: str) -> Iterator[Counter]:
    """At the end, it refuses a count of which too much is an estimate."""
    counter = Counter(package_of(module))
    with _new_arrays_traced(), _unfused(), _no_collection():
        yield counter
    tally = counter.tally
    if tally.python_flops > PYTHON_SHARE * sum(tally.flops.values()):
        tally.refuse("much of the work is on Python's own numbers, from float(), item() or tolist()")


@contextlib.contextmanager
def _new_arrays_traced() -> Iterator[None]:
    """The `Watch` starts the tracing, which must know no array from before the call."""
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.clear_traces()
    try:
        yield
    finally:
        if not was_tracing:
            tracemalloc.stop()


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """The garbage collector calls other libraries at any moment, which would look like the method's work."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def _unfused() -> Iterator[None]:
    """A transformer or an LSTM would otherwise run as one operator."""
    was_enabled = torch.backends.mha.get_fastpath_enabled()
    had_mkldnn = torch.backends.mkldnn.enabled
    torch.backends.mha.set_fastpath_enabled(False)
    torch.backends.mkldnn.enabled = False  # type: ignore[assignment]
    try:
        yield
    finally:
        torch.backends.mha.set_fastpath_enabled(was_enabled)
        torch.backends.mkldnn.enabled = had_mkldnn


@contextlib.contextmanager
def _tensors_watched() -> Iterator[None]:
    """The two ways out of a tensor that no operator shows."""
    to_numpy = Tensor.numpy
    to_list = Tensor.tolist

    def numpy(tensor: Tensor, **options: Any) -> Any:
        array = to_numpy(tensor, **options)
        return counted(array) if running() else array

    def tolist(tensor: Tensor) -> Any:
        if (tally := running()) and (tensor.is_floating_point() or tensor.is_complex()):
            tally.leak(tensor.is_complex())
            note_list(tensor.numel())
        return to_list(tensor)

    earlier = {name: vars(Tensor).get(name) for name in ("numpy", "tolist")}
    Tensor.numpy = numpy  # type: ignore[method-assign, assignment]
    Tensor.tolist = tolist  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        for name, member in earlier.items():
            if member is None:
                delattr(Tensor, name)
            else:
                setattr(Tensor, name, member)
