"""The same small computations on two devices. Each gives numbers that must agree."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.exact.certify import certify
from irsbench.methods.answers import arrange, read_answer
from irsbench.methods.forms import options_of
from irsbench.methods.lookup import get_method
from irsbench.methods.standing import baselines_for
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import value
from irsbench.problem.knowledge.noisy import NoisyCSI
from irsbench.problem.knowledge.pilots import Pilots
from irsbench.problem.objectives.names import OBJECTIVES
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.probing.probes import Probes
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios import SCENARIOS, get_scenario
from irsbench.support.devices import synchronize
from irsbench.support.user_code import summary

AGREEMENT = 1e-4  # iterations amplify the devices' different rounding
SECONDS = 20.0  # for one search, which is too short to be spent on compiling the CPU's kernels
RAYLEIGH = get_scenario("rayleigh")


class Size(NamedTuple):
    """Of the instances, and of the work on them."""

    instances: int = 64
    M: int = 16
    iterations: int = 10
    nodes: int = 4


class Case(NamedTuple):
    """`run` gives a tensor for a device. With `interval`, its two rows are bounds that need only overlap."""

    name: str
    run: Callable[[torch.device], Tensor]
    interval: bool = False


class Verdict(NamedTuple):
    """`fault` is empty if the devices agree."""

    name: str
    cpu_seconds: float
    seconds: float
    fault: str


def cases(size: Size) -> Iterator[Case]:
    """Every scenario, baseline, engine, objective, kind of surface and kind of knowledge."""
    for name in SCENARIOS:
        yield Case(f"scenario {name}", functools.partial(_draw, size, name))
    objectives = {name: RAYLEIGH.objective(name=name) for name in OBJECTIVES}
    gain = objectives["gain"]
    rate = objectives["sum-rate"]
    seen = set()
    practical = [Surface().with_bits(2), Surface.coupled(), Surface([0.9, 0.7j, -0.5 - 0.2j])]
    connected = [Surface.connected(2), Surface.connected(None, symmetric=True)]
    problems = [(objective, Surface()) for objective in objectives.values()]
    problems += [(gain, surface) for surface in (*practical, *connected)]
    problems += [(rate, practical[0]), (objectives["capacity"], connected[0])]
    problems += [(rate, Surface.star(protocol)) for protocol in ("split", "coupled", "switch")]
    problems += [(gain, Surface.dipoles()), (gain, Surface.dipoles().with_bits(1)), (rate, Surface.dipoles())]
    for objective, surface in problems:
        title = f"{objective.name}, {surface}"
        sample = functools.partial(_sample, size, objective, surface)
        yield Case(f"gradient: {title}", functools.partial(_gradient, sample))
        for name in baselines_for(objective, [surface]):
            if ":" not in name or name not in seen:
                seen.add(name)
                yield Case(f"{name}: {title}", functools.partial(_method, size, name, sample))
        yield Case(f"certify: {title}", functools.partial(_bounds, size, "auto", sample), True)
    for engine, bits in (("arc", None), ("arc", 1), ("beam", None), ("beam", 1), ("lifted", None)):
        sample = functools.partial(_sample, size, gain, Surface().with_bits(bits))
        yield Case(f"engine {engine}, bits={bits}", functools.partial(_bounds, size, engine, sample), True)
    # A fit to powers is a sampler, which turns a difference in rounding into another answer.
    for csi in (NoisyCSI(), Pilots(4), Probes(4 * size.M, measure="channel")):
        sample = functools.partial(_sample, size, rate, Surface())
        for name in sorted({*baselines_for(rate, knowledge=[csi])} - {*baselines_for(rate)}):
            shown = functools.partial(csi.observe, scenario=RAYLEIGH)
            yield Case(f"{name}: {csi.label}", functools.partial(_method, size, name, sample, shown=shown))


def compare(case: Case, device: torch.device) -> Verdict:
    """Run a case on the CPU and on the device."""
    expected, cpu_seconds = _timed(case, torch.device("cpu"))
    try:
        found, seconds = _timed(case, device)
    except Exception as error:
        return Verdict(case.name, cpu_seconds, 0.0, summary(error))
    if found.device.type != device.type:
        return Verdict(case.name, cpu_seconds, seconds, f"the result is on {found.device}")
    found = found.cpu()
    if case.interval:
        agree = bool((found[0].maximum(expected[0]) <= found[1].minimum(expected[1]) * (1 + 1e-9)).all())
        agree &= bool((found[1].isfinite() | expected[1].isinf()).all())
    else:
        agree = torch.allclose(found, expected, AGREEMENT, AGREEMENT * float(expected.abs().median()))
    return Verdict(case.name, cpu_seconds, seconds, "" if agree else "the results differ")


def _timed(case: Case, device: torch.device) -> tuple[Tensor, float]:
    began = time.perf_counter()
    with contextlib.redirect_stderr(None):
        result = case.run(device)
    synchronize()
    return result, time.perf_counter() - began


def _draw(size: Size, scenario: str, device: torch.device) -> Tensor:
    return get_scenario(scenario).sample(size.M, 3, size.instances, device=device).rows()


def _sample(size: Size, objective: Objective, surface: Surface, device: torch.device) -> Channels:
    K = 2 if objective.several_users else 1
    scenario = get_scenario("rayleigh-taps") if objective.rows == "taps" else RAYLEIGH
    return scenario.sample(
        size.M, 3, size.instances, device=device, K=K, objective=objective, surface=surface
    )


def _gradient(sample: Callable[[torch.device], Channels], device: torch.device) -> Tensor:
    channels = sample(device)
    phases = torch.zeros(len(channels), channels.M, dtype=torch.float64, device=device)
    variable = (channels.G if channels.separate else phases).requires_grad_()
    return torch.autograd.grad(value(channels, channels.elements.mapped(phases)).sum(), variable)[0]


def _method(
    size: Size,
    name: str,
    sample: Callable[[torch.device], Channels],
    device: torch.device,
    shown: Callable[[Channels], Channels] = Channels.clone,
) -> Tensor:
    truth = sample(device)
    usual = options_of(get_method(name)) or {}
    limits = {"iterations": 1 if name == "sdr-ao" else size.iterations, "starts": 2, "samples": 4}
    method = get_method(name, **{option: limit for option, limit in limits.items() if option in usual})
    return read_answer(arrange(method(shown(truth)), truth), truth).values


def _bounds(
    size: Size, engine: str, sample: Callable[[torch.device], Channels], device: torch.device
) -> Tensor:
    channels = sample(device)[:2]
    best = certify(
        channels, engine=engine, time_limit=SECONDS, heuristics=False, node_limit=size.nodes, progress=False
    )
    return torch.stack([best.lower, best.upper])
