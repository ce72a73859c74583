"""Turning what researchers write into a method: a function from `Channels` to an answer."""

import contextlib
import functools
import inspect
import itertools
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from irsbench.methods.answers import arrange
from irsbench.methods.iterates import last_answer, stepwise
from irsbench.problem.channels import Channels
from irsbench.problem.outcome import Outcome
from irsbench.problem.tensors import as_tensor
from irsbench.support.errors import InputError

Method: TypeAlias = Callable[..., Any]

SETTINGS = (
    "power",
    "noise",
    "weights",
    "sinr",
    "min_rate",
    "subcarriers",
    "water_filling",
    "bits",
    "states",
    "extras",
    "pilot_noise",
)
FORMS = (
    "a method is f(channels), batched in PyTorch; or f(G, h_r, h) or f(G, h_r) on one instance in NumPy, "
    f"which may also ask for {', '.join(SETTINGS)}; or f(probe, M); "
    "or a module with forward(channels) or forward(G, h_r, h)"
)
PROBING = ("probe", "budget", "M", "Nt", "K", "probe_noise")  # for a function that asks for the first
OBSERVED = ("B", "pilots", "patterns")  # what a function may take in place of the separate links
_LINK_NAMES = {"G": "G", "h_r": "h_r", "h": "h", "h_d": "h"}
_DIRECT_NAME = re.compile(r"d|h_?(d|0|dir|(a|ap|b|bs)_?(u|ue|user))?(_all)?|(h_?)?direct\w*", re.IGNORECASE)


def _parameters(function: Method) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def _required(function: Method, options: Collection[str]) -> list[str]:
    """The positional parameters that only channels can fill."""
    positional = [p for p in _parameters(function) if p.kind <= p.POSITIONAL_OR_KEYWORD]
    filled = *options, *SETTINGS, *_probing(function)
    return [p.name for p in positional if p.default is p.empty and p.name not in filled]


def _probing(function: Method) -> list[str]:
    """What a function asks for of `PROBING`; nothing, unless it has a parameter `probe` with no default."""
    asked = {p.name: p for p in _parameters(function) if p.name in PROBING}
    return list(asked) if "probe" in asked and asked["probe"].default is asked["probe"].empty else []


def _probing_of(one: Channels) -> dict[str, Any]:
    """`PROBING` for one instance. Its `probe` takes one pattern or T of them, and works in NumPy."""

    def probe(patterns: Any) -> Any:
        given = as_tensor("the patterns", patterns)
        single = given.shape in (one.surface.shape(one.M), (one.M,)) and (one.M > 1 or given.ndim == 1)
        measured = one.probe(given[None, None])[0, 0] if single else one.probe(given[None])[0]
        return measured.numpy(force=True)

    sizes = {"M": one.M, "Nt": one.Nt, "K": one.K}
    return sizes | {"probe": probe, "budget": one.probes_left, "probe_noise": one.probe_noise}


def _links_for(function: Method, options: Collection[str]) -> list[str]:
    """The links that a function takes, in its order.

    They go by position, unless their names say otherwise.
    """
    names = _required(function, options)
    parameters = _parameters(function)
    if len(names) > 3:
        raise InputError(f"cannot fill the arguments ({', '.join(names)}): {FORMS}")
    if names and set(names) <= set(OBSERVED):
        return names
    if sorted(_LINK_NAMES.get(name, "") for name in names) == ["G", "h", "h_r"]:
        return [_LINK_NAMES[name] for name in names]
    third = parameters[2] if len(parameters) > 2 else None
    if len(names) == 2 and not (third and third.name not in options and _takes_direct_link(third)):
        return ["G", "h_r"]
    return ["G", "h_r", "h"]


def _takes_direct_link(optional: inspect.Parameter) -> bool:
    """It does if it is `*args`, or if it has a usual name of that link and a default that means no link."""
    if optional.kind >= optional.VAR_POSITIONAL:
        return optional.kind == optional.VAR_POSITIONAL
    default = optional.default
    no_link = default is None or (isinstance(default, int | float | complex) and default == 0)
    return no_link and _DIRECT_NAME.fullmatch(optional.name) is not None


def _link(channels: Channels, name: str) -> Tensor:
    link: Tensor = channels.cascaded() if name == "B" else getattr(channels, name)
    return link


def _each(channels: Channels, name: str) -> Tensor:
    """With a row for each instance, even where all of them share it."""
    link = _link(channels, name)
    return link.expand(len(channels), -1, -1) if name == "patterns" else link


def _settings_for(function: Method, channels: Channels) -> dict[str, object]:
    """The settings that a function asks for. With one user, a parameter keeps a default that is not None."""
    states = channels.surface.states
    asked = [p for p in _parameters(function) if p.name in SETTINGS]
    known: dict[str, object] = {"bits": channels.bits, "states": None if states is None else states.numpy()}
    if channels.extras:
        known["extras"] = channels.extras
    if hasattr(channels, "pilot_noise"):
        known["pilot_noise"] = channels.pilot_noise
    if any(p.name not in known for p in asked):
        known |= channels.objective.settings(channels.K)
    if missing := [p.name for p in asked if p.name not in known and p.default is p.empty]:
        if missing[0] == "pilot_noise":
            raise InputError("the method asks for pilot_noise, which comes only with csi=ib.Pilots(...)")
        raise InputError(f"the objective {channels.objective.name} has no {missing[0]} to give to the method")
    own = not channels.objective.several_users
    return {
        p.name: known[p.name]
        for p in asked
        if p.name in known and not (own and p.default is not None and p.default is not p.empty)
    }


@dataclass(frozen=True)
class PerInstance:
    function: Method

    def bind(self, channels: Channels, **options: Any) -> list[Callable[[], Any]]:
        """One call for each instance, with nothing left to prepare."""
        options = _settings_for(self.function, channels) | options
        if asked := _probing(self.function):
            each = ({name: known[name] for name in asked} for known in map(_probing_of, channels))
            calls = [functools.partial(self.function, **own | options) for own in each]
        else:
            links = [_each(channels, name).numpy(force=True) for name in _links_for(self.function, options)]
            calls = [functools.partial(self.function, *own, **options) for own in zip(*links, strict=True)]
        if not (channels.extras and "extras" in options):
            return list(calls)
        extras = {name: extra.numpy(force=True) for name, extra in channels.extras.items()}
        return [
            functools.partial(call, extras={name: extra[i] for name, extra in extras.items()})
            for i, call in enumerate(calls)
        ]

    def __call__(self, channels: Channels, **options: Any) -> Any:
        one = channels[0]
        answers = [arrange(last_answer(call()), one)[:2] for call in self.bind(channels, **options)]
        phases, beams = (
            np.concatenate([part.numpy(force=True) for part in parts]) if parts[0] is not None else None
            for parts in zip(*answers, strict=True)
        )
        return phases if beams is None else (phases, beams)


@contextlib.contextmanager
def _evaluating(module: torch.nn.Module) -> Iterator[None]:
    modes = [(part, part.training) for part in module.modules()]
    try:
        module.eval()
        yield
    finally:
        for part, training in modes:
            part.training = training


def _weight(module: torch.nn.Module) -> Tensor | None:
    weights = (w for w in itertools.chain(module.parameters(), module.buffers()) if w.dtype.itemsize >= 4)
    return next((w for w in weights if w.is_floating_point() or w.is_complex()), None)


@dataclass
class _Evaluated:
    function: torch.nn.Module
    needs_autograd: bool = False

    def __call__(self, channels: Channels, **options: Any) -> Any:
        module = self.function
        weight = _weight(self.function)
        if weight is not None:
            channels = channels.to(weight.device, weight.dtype.to_complex())
        inputs: list[Any] = [channels]
        if len(_required(module.forward, options)) > 1:
            inputs = [_link(channels, name) for name in _links_for(module.forward, options)]
            options = _settings_for(module.forward, channels) | options
        call = functools.partial(module, *inputs, **options)
        if inspect.isgeneratorfunction(module.forward):
            return self._iterates(call)
        with _evaluating(module):
            return self._forward(call)

    def _iterates(self, call: Callable[[], Any]) -> Generator[Any, None, Any]:
        """Gradients stay on, since a generator cannot be tried twice."""
        with _evaluating(self.function):
            return (yield from call())

    def _forward(self, call: Callable[[], Any]) -> Any:
        """Without gradients, which saves time and memory, until the module turns out to take some itself."""
        if not self.needs_autograd:
            try:
                with torch.no_grad():
                    return call()
            except RuntimeError as error:
                if "require grad" not in str(error):
                    raise
        self.needs_autograd = True
        with torch.enable_grad():
            return call()


@dataclass(frozen=True)
class Wrapper(ABC):
    """A method that is made of another one."""

    function: Method

    def __call__(self, channels: Channels, **options: Any) -> Any:
        return self.outcome(channels, **options).answer

    @abstractmethod
    def outcome(self, channels: Channels, **options: Any) -> Outcome:
        """The answer, with all else that a benchmark records."""

    @property
    def mark(self) -> str:
        """What its name in a report must show, since it changes the method's answers."""
        return ""


def from_numpy(function: Method) -> Method:
    """Make a batched method of a NumPy function that solves one instance.

    Args:
        function: it takes the arrays G (M, Nt), h_r (M,) and h (Nt,), and returns M phase shifts in radians.

    Returns:
        A function from `Channels` to the answers for all its instances.

    Example:
        >>> method = ib.from_numpy(lambda G, h_r, h: np.zeros(len(G)))
        >>> method(ib.get_scenario("rayleigh").sample(M=8, Nt=2, count=3)).shape
        (3, 8)
    """
    return PerInstance(function)


def from_module(module: torch.nn.Module) -> Method:
    """Make a method of a PyTorch module. `benchmark` does this by itself.

    The module runs in evaluation mode, in the precision and on the device of its weights. It runs without
    gradients, unless it calls autograd itself.

    Args:
        module: its `forward` takes `Channels`, or the batched tensors G, h_r and h.

    Returns:
        A function from `Channels` to the module's answer.

    Example:
        >>> class Flat(torch.nn.Module):
        ...     def forward(self, G, h_r, h):
        ...         return torch.zeros_like(h_r.real)
        >>> ib.from_module(Flat())(ib.get_scenario("rayleigh").sample(M=8, Nt=2, count=3)).shape
        torch.Size([3, 8])
    """
    return _Evaluated(module)


def layers_of(method: Method) -> list[Method]:
    """The method and all that it wraps, down to the function or the module that its author wrote."""
    if isinstance(method, functools.partial):
        return [method, *layers_of(method.func)]
    if isinstance(method, Wrapper | PerInstance | _Evaluated):
        return [method, *layers_of(method.function)]
    return [method]


def _stated_options(layers: list[Method]) -> dict[str, object]:
    partials = [layer for layer in reversed(layers) if isinstance(layer, functools.partial)]
    return {name: option for layer in partials for name, option in layer.keywords.items()}


def loops_over_instances(method: Method) -> bool:
    """Whether each instance is a call of its own."""
    return any(isinstance(layer, PerInstance) for layer in layers_of(method))


def objectives_of(method: Method) -> tuple[str, ...] | None:
    """The objectives that a method names in its attribute `objectives`; None if it takes any."""
    named = getattr(layers_of(method)[-1], "objectives", None)
    if isinstance(named, tuple | list) and all(isinstance(name, str) for name in named):
        return tuple(named)
    return None


def options_of(method: Method) -> dict[str, object] | None:
    """The options that one of irsbench's baselines will run with; None for any other method."""
    layers = layers_of(method)
    function = layers[-1]
    if stepwise(function) is function or not function.__module__.startswith("irsbench_baselines."):
        return None
    usual = {p.name: p.default for p in _parameters(function) if p.kind == p.KEYWORD_ONLY}
    if not usual:
        return {}
    return usual | _stated_options(layers)


class Habits(NamedTuple):
    """What a method's form implies that its author may not expect."""

    defaults: tuple[str, ...] = ()
    """Its parameters that have the name of a setting, and a default of their own."""
    blind: bool = False
    """Whether it takes the two hops and no direct link."""
    home: str = ""
    """The kind of device that its weights are on."""


def habits_of(method: Method) -> Habits:
    """Those of the function or the module inside the method."""
    layers = layers_of(method)
    adapters = [layer for layer in layers if isinstance(layer, PerInstance | _Evaluated)]
    if not adapters:
        return Habits()
    options = _stated_options(layers[: layers.index(adapters[0])])
    function = adapters[0].function
    home = ""
    if isinstance(function, torch.nn.Module):
        weight = _weight(function)
        function = function.forward
        home = "" if weight is None else weight.device.type
        if len(_required(function, options)) < 2:
            return Habits(home=home)
    asked = [p for p in _parameters(function) if p.name in SETTINGS and p.name not in options]
    defaults = tuple(p.name for p in asked if p.default is not p.empty and p.default is not None)
    blind = 1 < len(_required(function, options)) <= 3 and _links_for(function, options) == ["G", "h_r"]
    return Habits(defaults, blind, home)


def unbound(method: Method, options: dict[str, Any]) -> tuple[Method, dict[str, Any]]:
    """The method without the options that were bound to it, and those together with the further `options`."""
    if isinstance(method, functools.partial) and not method.args:
        return method.func, method.keywords | options
    return method, options


def prepared(method: Method, channels: Channels) -> Callable[[], Any]:
    """The call on these channels, without the adapter's own work where that can be left off the clock."""
    inner, options = unbound(method, {})
    if isinstance(inner, PerInstance) and len(channels) == 1:
        return inner.bind(channels, **options)[0]
    if isinstance(inner, Wrapper):
        return functools.partial(inner.outcome, channels, **options)
    return functools.partial(stepwise(method), channels)


def as_method(candidate: object, options: Collection[str] = ()) -> Method:
    """Adapt a module, or a function that requires several arguments beside `options`."""
    if isinstance(candidate, torch.nn.Module):
        return from_module(candidate)
    if isinstance(candidate, type) and issubclass(candidate, torch.nn.Module):
        raise InputError(
            f"{candidate.__name__} is a class; give an instance of it, with its weights: {FORMS}"
        )
    if not callable(candidate):
        raise InputError(f"a method must be a function or a torch.nn.Module, not {type(candidate).__name__}")
    for_one_instance = len(_required(candidate, options)) > 1 or _probing(candidate)
    return from_numpy(candidate) if for_one_instance else candidate
