"""Other draws of a problem's scenario, which training and estimators learn from."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import pickle
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import torch

from irsbench.counting.tally import uncounted
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.observation import Model
from irsbench.problem.surfaces.surface import Surface
from irsbench.support import user_code
from irsbench.support.devices import float64_device, resolve_device
from irsbench.support.fingerprint import fingerprint

# A batch has at most so many entries of the cascaded channels, and so many instances.
BATCH_ENTRIES = 2**19
LARGEST_BATCH = 256
KEPT_MODELS = 10


class Distribution(Protocol):
    """What channel knowledge needs of a scenario."""

    @property
    def noise_dbm(self) -> float: ...

    def instances(
        self,
        M: int,
        Nt: int,
        indices: Sequence[int],
        seed: int = 0,
        device: str | torch.device = "cpu",
        *,
        K: int | None = None,
        objective: Objective | None = None,
        surface: Surface | None = None,
        training: bool = False,
    ) -> Channels: ...


class Observer(Protocol):
    """What a prior needs of channel knowledge."""

    def observe(
        self,
        channels: Channels,
        seed: int = 0,
        *,
        scenario: Distribution | None = None,
        indices: Sequence[int] | None = None,
        training: bool = False,
    ) -> Channels: ...


class Batch(NamedTuple):
    """What a method is shown, and the true channels on which to compute its value."""

    shown: Channels
    truth: Channels


class Learned(NamedTuple):
    """What a function made of other draws, and the seconds that it took."""

    model: Any
    seconds: float


@dataclass
class LearningClock:
    """The seconds of learning within a call of a method."""

    spent: float = 0.0
    """Those that passed during the call, and are not charged to the method."""
    used: dict[object, float] = dataclasses.field(default_factory=dict)
    """Those of each model that the call used, even if an earlier call had made it."""


_models: OrderedDict[object, Learned] = OrderedDict()
_clocks: list[LearningClock] = []


@contextlib.contextmanager
def learning_clock() -> Iterator[LearningClock]:
    """A clock for all that is learned within the block."""
    _clocks.append(clock := LearningClock())
    try:
        yield clock
    finally:
        _clocks.pop()


@dataclass(frozen=True)
class Prior:
    """A scenario with a problem's sizes and parts. It holds no seed and no instance of any benchmark."""

    scenario: Distribution
    M: int
    Nt: int
    K: int | None
    objective: Objective | None
    surface: Surface | None
    csi: Observer

    def posed(self, objective: Objective, surface: Surface) -> Prior:
        """The same, with those parts."""
        return dataclasses.replace(self, objective=objective, surface=surface)

    def draw(
        self, indices: Sequence[int], seed: int, device: str | torch.device, dtype: torch.dtype
    ) -> Batch:
        """The seed's training instances at those indices."""
        problem: dict[str, Any] = {"K": self.K, "objective": self.objective, "surface": self.surface}
        device = resolve_device(device)
        home = float64_device(device)  # the random numbers are shaped in double precision
        truth = self.scenario.instances(self.M, self.Nt, indices, seed, home, training=True, **problem)
        truth = truth.to(dtype=dtype)
        shown = self.csi.observe(truth, seed, scenario=self.scenario, indices=indices, training=True)
        if home == device:
            return Batch(shown, truth)
        return Batch(shown.to(device), truth.to(device))

    def batches(
        self,
        size: int,
        seed: int,
        device: str | torch.device,
        dtype: torch.dtype,
        first: int = 0,
        every: int = 1,
    ) -> Iterator[Batch]:
        """All those instances in turn, without end; or only every so many batches of them."""
        for start in itertools.count(first * size, every * size):
            yield self.draw(range(start, start + size), seed, device, dtype)

    @uncounted()
    def learn(self, fit: Callable[..., Model], options: dict[str, Any]) -> Model:
        """As `Channels.learn`."""
        key = fit, fingerprint((self, options))
        spent = 0.0
        if key not in _models:
            entries = (self.K or 1) * (self.M + 1) * self.Nt
            size = max(1, min(LARGEST_BATCH, BATCH_ENTRIES // entries))
            began = time.perf_counter()
            with torch.inference_mode(False), torch.enable_grad(), torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(0)  # so that it does not matter which call comes first
                fitted = fit(self.batches(size, 0, "cpu", torch.complex64), **options)
            spent = time.perf_counter() - began
            _models[key] = Learned(fitted, spent)
            if len(_models) > KEPT_MODELS:
                _models.popitem(last=False)
        for clock in _clocks:
            clock.spent += spent
            clock.used[key] = _models[key].seconds
        model: Model = _models[key].model
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        """A user's scenario travels with its code, since another process may be unable to import it."""
        fields = [getattr(self, field.name) for field in dataclasses.fields(self)]
        return _rebuilt, (user_code.pickled(fields[0]), *fields[1:])


def _rebuilt(scenario: bytes, *fields: Any) -> Prior:
    return Prior(pickle.loads(scenario), *fields)
