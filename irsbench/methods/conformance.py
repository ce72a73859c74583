"""One test for every method, irsbench's own and anyone else's."""

import contextlib
import functools
import warnings

import torch
from torch import Tensor

from irsbench.methods.answers import arrange, read_answer
from irsbench.methods.forms import Method, as_method, objectives_of
from irsbench.methods.iterates import last_answer
from irsbench.methods.slips import evidence, hint
from irsbench.problem.channels import Channels
from irsbench.problem.evaluation import value
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios import get_scenario
from irsbench.support.user_code import summary


def check_method(
    method: Method,
    *,
    deterministic: bool = True,
    bits: int | None = None,
    device: str | torch.device = "cpu",
    objective: Objective | None = None,
    surface: Surface | None = None,
) -> None:
    """Test that a method behaves as a method should, as the baselines do.

    It must give valid answers for ordinary and degenerate channels, and leave its input unchanged. There is a
    warning if the answers would score far better under another sign, convention or unit.

    Args:
        method: a function or a module.
        deterministic: whether an instance's value must not depend on what else is in the batch.
        bits, surface, device: as in `Channels` and `Channels.to`.
        objective: by default the first that the method names in its attribute `objectives`, or else `Gain()`.

    Raises:
        AssertionError: if the method fails. It names each case.

    Example:
        >>> ib.check_method(ib.get_method("eigen"))
    """
    method = as_method(method)
    objective = objective or get_scenario("rayleigh").objective(name=(objectives_of(method) or ["gain"])[0])
    surface = (surface or Surface()).with_bits(bits) if bits else surface
    cases = _cases(objective, surface, device)
    usual = cases["ordinary channels"]
    many = cases.pop("many")

    def values(channels: Channels) -> Tensor:
        given = channels.clone()
        answer = read_answer(arrange(last_answer(method(given)), given), channels.to(dtype=torch.complex128))
        if any(answer.reasons):
            raise AssertionError(next(filter(None, answer.reasons)))
        if not all(map(torch.equal, (given.G, given.h_r, given.h), (channels.G, channels.h_r, channels.h))):
            raise AssertionError("it changed its input")
        return answer.values

    failures = []
    slip = ""
    for name, channels in cases.items():
        try:
            values(channels)
        except Exception as error:
            failures.append(f"{name}: {summary(error)}")
    with contextlib.suppress(Exception):  # the cases have reported any error
        answer = arrange(last_answer(method(many.clone())), many)
        slip = hint(evidence(answer, many))
    if slip:
        warnings.warn(slip, stacklevel=2)
    agreement = 1e-3 if objective.several_users else 1e-6  # slow iterations amplify the rounding of a batch
    if (
        deterministic
        and not failures
        and not torch.allclose(values(usual)[3:5], values(usual[3:5]), agreement, 0)
    ):
        failures.append(
            "an instance's gain depends on the rest of its batch; pass deterministic=False if it may"
        )
    if failures:
        raise AssertionError("the method fails on\n  " + "\n  ".join(failures))


def _cases(objective: Objective, surface: Surface | None, device: str | torch.device) -> dict[str, Channels]:
    """Without the degenerate channels on which the objective has no feasible answer."""
    scenario = get_scenario("rayleigh" if objective.several_users else "yu2020")
    K = scenario.user_count(None, objective)
    K = 2 if K == 1 and objective.several_users else K
    sample = functools.partial(scenario.sample, device=device, K=K, objective=objective, surface=surface)
    make = functools.partial(Channels, objective=objective, surface=surface)
    Nt = max(3, K)
    usual = sample(M=8, Nt=Nt, count=6)
    G = usual.G
    h_r = usual.h_r
    h = usual.h
    cases = {
        "ordinary channels": usual,
        "one instance": usual[0],
        "one element": sample(M=1, Nt=Nt, count=2),
        "one antenna": sample(M=8, Nt=1, count=2),
        "more antennas than elements": sample(M=2, Nt=Nt + 2, count=2),
        "no direct link": make(G, h_r),
        "dead elements": make(G, h_r * (torch.arange(8, device=usual.device) % 3 > 0), h),
        "zero channels": make(0 * G, 0 * h_r),
        "physical scale": make(1e-4 * G, 1e-4 * h_r, 1e-8 * h),
        "single precision": usual.to(dtype=torch.complex64),
        "many": sample(M=8, Nt=Nt, count=24),
    }
    return {name: c for name, c in cases.items() if value(c, torch.ones_like(c.G[:, :, 0])).isfinite().all()}
