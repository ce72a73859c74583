"""One test for every method, irsbench's own and anyone else's."""

import contextlib
import warnings

import torch

from irsbench.methods.answers import arrange, read_answer
from irsbench.methods.forms import Method, as_method
from irsbench.methods.slips import advantages, hint
from irsbench.problem.channels import Channels
from irsbench.scenarios import get_scenario
from irsbench.user_code import summary


def check_method(
    method: Method, *, deterministic: bool = True, bits: int | None = None, device: str | torch.device = "cpu"
) -> None:
    """Raise AssertionError, naming each case that fails, unless `method` behaves as a method should.

    It must give valid phases for ordinary and degenerate channels, and leave its input unchanged. If it
    is `deterministic`, an instance's gain must not depend on what else is in the batch. It warns if the
    answers would score far better under another sign, convention or unit.
    """
    method, sample = as_method(method), get_scenario("yu2020").sample
    usual = sample(M=8, Nt=3, count=6, device=device)
    dead = usual.h_r * (torch.arange(usual.M, device=usual.device) % 3 > 0)
    cases = {
        "ordinary channels": usual,
        "one instance": usual[0],
        "one element": sample(M=1, Nt=3, count=2, device=device),
        "one antenna": sample(M=8, Nt=1, count=2, device=device),
        "more antennas than elements": sample(M=2, Nt=5, count=2, device=device),
        "no direct link": Channels(usual.G, usual.h_r),
        "dead elements": Channels(usual.G, dead, usual.h),
        "zero channels": Channels(0 * usual.G, 0 * usual.h_r),
        "physical scale": Channels(1e-4 * usual.G, 1e-4 * usual.h_r, 1e-8 * usual.h),
        "single precision": usual.to(dtype=torch.complex64),
    }

    def gains(channels: Channels) -> torch.Tensor:
        given = channels.clone().with_bits(bits)
        answer = read_answer(arrange(method(given), given), channels.with_bits(bits))
        if any(answer.reasons):
            raise AssertionError(next(filter(None, answer.reasons)))
        if not all(map(torch.equal, (given.G, given.h_r, given.h), (channels.G, channels.h_r, channels.h))):
            raise AssertionError("it changed its input")
        return answer.values

    failures, slip = [], ""
    for name, channels in cases.items():
        try:
            gains(channels)
        except Exception as error:
            failures.append(f"{name}: {summary(error)}")
    with contextlib.suppress(Exception):  # the cases have reported any error
        channels = sample(M=8, Nt=3, count=24, device=device).with_bits(bits)
        answer = arrange(method(channels.clone()), channels)
        slip = hint(advantages(answer, channels, read_answer(answer, channels).values))
    if slip:
        warnings.warn(slip, stacklevel=2)
    if deterministic and not failures and not torch.allclose(gains(usual)[3:5], gains(usual[3:5]), 1e-6, 0):
        failures.append(
            "an instance's gain depends on the rest of its batch; pass deterministic=False if it may"
        )
    if failures:
        raise AssertionError("the method fails on\n  " + "\n  ".join(failures))
