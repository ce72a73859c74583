"""Random numbers that depend only on a seed and an instance's index.

NumPy promises the raw bits of PCG64 and SeedSequence across releases, which no sampler of NumPy or
PyTorch does. So the bits come from there, and are shaped in PyTorch on the device.
"""

import itertools
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from irsbench.support.errors import whole_number

PRIOR_SEED = 2**62  # of the draws behind an estimator's statistics, far from any that a person would choose


@dataclass(frozen=True)
class Draws:
    """Independent named streams for the instances `indices`. Each instance owns a stretch of each stream."""

    key: tuple[int, ...]
    indices: Sequence[int]
    device: torch.device
    user: int = 0
    """Each user has streams of its own."""
    antenna: int | None = None
    """Its place in the array of a receiver that has one. Each antenna has Gaussian streams of its own."""

    def row(self, k: int) -> "Draws":
        """Those of row k of the effective channel: a user's, or else an antenna's."""
        return replace(self, user=k) if self.antenna is None else replace(self, antenna=k)

    def whole_array(self) -> "Draws":
        """Those that all the antennas of a receiver share."""
        return replace(self, antenna=None)

    def uniform(self, stream: str, *shape: int) -> Tensor:
        """(n, *shape) float64, uniform on the open interval (0, 1)."""
        words = math.prod(shape)
        entropy = [zlib.crc32(stream.encode()), *self.key]
        spawn_key = (self.user,) if self.user else ()
        generator = np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=spawn_key))
        pieces = []
        position = 0
        for first, count in _stretches(self.indices):
            generator.advance((first * words - position) % 2**128)
            pieces.append(generator.random_raw(count * words))
            position = (first + count) * words
        bits = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        bits >>= np.uint64(12)
        integers = torch.from_numpy(bits.view(np.int64)).to(self.device)
        return integers.double().add_(0.5).mul_(2.0**-52).reshape(len(self.indices), *shape)

    def normal(self, stream: str, *shape: int) -> Tensor:
        """(n, *shape) complex128, circular Gaussian of unit variance."""
        if self.antenna:
            stream = f"{stream}, antenna {self.antenna}"
        size, turn = self.uniform(stream, *shape, 2).unbind(-1)
        radius = size.contiguous().log_().neg_().sqrt_()
        angle = math.tau * turn
        return torch.complex(angle.cos().mul_(radius), angle.sin_().mul_(radius))


def instance_key(M: int, Nt: int, seed: int, training: bool) -> tuple[int, ...]:
    """The key of a seed's instances, and of their noise.

    A key for training begins with 0. Any other begins with M ≥ 1, so no two seeds make them meet.
    """
    key = whole_number("M", M), whole_number("Nt", Nt), whole_number("seed", seed, least=0)
    return (0, *key) if training else key


def is_for_learning(key: tuple[int, ...]) -> bool:
    """Whether an `instance_key` is one of training, or of an estimator's statistics."""
    return key[0] == 0 or key[-1] == PRIOR_SEED


def _stretches(indices: Sequence[int]) -> list[tuple[int, int]]:
    """The first index and the length of each run of consecutive indices."""
    if isinstance(indices, range) and indices.step == 1:
        return [(indices.start, len(indices))]
    runs = itertools.groupby(enumerate(indices), lambda pair: pair[1] - pair[0])
    return [(next(run)[1], 1 + sum(1 for _ in run)) for _, run in runs]
