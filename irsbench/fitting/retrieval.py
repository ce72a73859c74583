"""Phase retrieval that models the noise: a Gibbs sampler, which can end as expectation maximisation.

Each measurement is ‖x_t‖², where x_t = a_t B + z_t has Gaussian noise, and B has a Gaussian prior. Given B,
the direction of x_t has a von Mises–Fisher distribution, for which a Gaussian of the same mean and variance
stands in. Given all x_t, B is Gaussian. The prior's variances, and any unknown noise, are fitted too.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import squared

STAGE = 10  # sweeps between two updates of the variances
HOT = 0.3  # the share of the signal's power that a cold start first takes for noise
COOLING = 0.75  # the share of the stages in which that falls to the true noise
STRAY = 4.0  # standard deviations of the log posterior, past which a chain is restarted from the best one
SPARSE_FLOOR = 0.03  # the least variance of an entry, over the mean one


class Data(NamedTuple):
    """N independent problems, scaled so that the mean measured power is 1."""

    design: Tensor
    """(N, T, M+1) the patterns, with a last 1 for the direct link."""
    measured: Tensor
    """(N, 1, 1, T) real amplitudes, or (N, 1, Nt, T) complex channels."""
    noise: Tensor | None
    """(N,) the variance of z, if it is known."""


class Chains:
    """S draws of each problem's B, as `rows` (N, S, Nt, M+1). All problems share the random numbers."""

    def __init__(
        self, data: Data, shape: tuple[int, int], sparse: bool, seed: int, start: Tensor | None
    ) -> None:
        """`shape` is (S, Nt). With `sparse`, each element has a prior variance of its own."""
        self._data = data
        self._sparse = sparse
        self._generator = torch.Generator().manual_seed(seed)
        self._gram = data.design.mH @ data.design
        count, _, size = data.design.shape
        ones = data.design.real.new_ones(count)
        self._least = max(1e-10, 1000 * torch.finfo(ones.dtype).eps)
        self.noise = (HOT * ones / shape[1] if data.noise is None else data.noise).clamp(min=self._least)
        self._signal = (1 / shape[1] - self.noise).maximum(0.1 * self.noise)
        self._cold = start is None
        # At first the surface and the direct link get half of the power each.
        self._prior = self._signal[:, None].repeat(1, size) / 2
        self._prior[:, :-1] /= size - 1
        self.rows = (
            self._gaussian(*shape, size) * self._prior.sqrt()[:, None, None] if start is None else start
        )

    def sample(self, sweeps: int) -> None:
        """Move the chains on. From a cold start the noise is first overstated, which avoids poor optima."""
        stages = math.ceil(sweeps / STAGE)
        cools = self._cold and self._data.noise is not None and not self._data.measured.is_complex()
        hottest = self.noise.maximum(HOT * self._signal) if cools else self.noise
        for stage in range(stages):
            if not self._cold or 3 * stage >= stages:
                self._fit_prior()
            heat = max(0.0, 1 - stage / (COOLING * stages)) if cools else 0.0
            noise = self.noise * (hottest / self.noise) ** heat
            self._stage(noise, randomly=True)
            if 2 * stage >= stages:
                self._restart_strays(noise)
        self._cold = False

    def settle(self, sweeps: int) -> None:
        """Keep each problem's likeliest chain alone, and climb from it to the mode of the posterior."""
        best = self._log_posterior(self.noise).argmax(1)
        self.rows = self.rows.take_along_dim(best[:, None, None, None], dim=1)
        for _ in range(math.ceil(sweeps / STAGE)):
            self._stage(self.noise, randomly=False)

    def _stage(self, noise: Tensor, randomly: bool) -> None:
        design = self._data.design
        factor = torch.linalg.cholesky(self._gram + torch.diag_embed(noise[:, None] / self._prior))
        inverse = torch.cholesky_inverse(factor)
        root = noise.sqrt()[:, None, None] * inverse @ factor  # of the covariance of B, given all x_t
        conjugate = design.conj().resolve_conj()
        for _ in range(STAGE):
            predicted = self._predicted()
            received = self._received(predicted, noise, randomly)
            rows = (received.flatten(1, 2) @ conjugate) @ inverse.mT
            if randomly:
                rows = rows + self._gaussian(*rows.shape[1:]) @ root.mT
            self.rows = rows.view(self.rows.shape)
            if randomly and self._data.noise is None:
                self.noise = squared(received - self._predicted()).mean((1, 2, 3)).clamp(min=self._least)

    def _predicted(self) -> Tensor:
        """(N, S, Nt, T) a_t B."""
        predicted = self.rows.flatten(1, 2) @ self._data.design.mT
        return torch.unflatten(predicted, 1, self.rows.shape[1:3])

    def _received(self, predicted: Tensor, noise: Tensor, randomly: bool) -> Tensor:
        """A draw of each x_t, or else its mean."""
        measured = self._data.measured
        if measured.is_complex():
            return measured.expand(predicted.shape)
        antennas = predicted.shape[2]
        amplitudes = squared(predicted).sum(2, keepdim=True).sqrt() + 1e-15
        directions = predicted * amplitudes.reciprocal()
        concentration = amplitudes * (2 * measured / noise[:, None, None, None]) + 1e-15
        mean = _bessel_ratio(concentration, antennas)
        if not randomly:
            return directions * (measured * mean)
        # The variances of one real coordinate across the direction, and along it.
        across = mean / concentration
        along = (1 - (2 * antennas - 1) * across - mean.square()).clamp(min=0)
        steps = math.sqrt(2) * self._gaussian(*predicted.shape[1:])
        steps_along = (directions.conj() * steps).real.sum(2, keepdim=True)
        across = across.sqrt()
        forward = mean + steps_along * (along.sqrt() - across)
        return (directions * (measured * forward)).addcmul_(steps, measured * across)

    def _fit_prior(self) -> None:
        powers = squared(self.rows).mean((1, 2))
        mean = powers[:, :-1].mean(1, keepdim=True) + self._least**2
        elements = powers[:, :-1] + SPARSE_FLOOR * mean if self._sparse else mean.expand_as(powers[:, :-1])
        self._prior = torch.cat([elements, powers[:, -1:] + mean], dim=1)

    def _log_posterior(self, noise: Tensor) -> Tensor:
        """(N, S) up to a constant. The Bessel function is the integral of `_rough_ratio`."""
        measured = self._data.measured
        predicted = self._predicted()
        noise = noise[:, None, None, None]
        if measured.is_complex():
            fit = -squared(predicted - measured) / noise
        else:
            amplitudes = squared(predicted).sum(2, keepdim=True).sqrt()
            order = predicted.shape[2] - 0.5
            concentration = 2 * amplitudes * measured / noise
            root = (concentration.square() + (order + 1) ** 2).sqrt()
            fit = (
                root - concentration - order * (order + root).log() - (amplitudes - measured).square() / noise
            )
        return fit.sum((2, 3)) - (squared(self.rows) / self._prior[:, None, None]).sum((2, 3))

    def _restart_strays(self, noise: Tensor) -> None:
        heights = self._log_posterior(noise)
        highest, best = heights.max(1, keepdim=True)
        strays = heights < highest - STRAY * math.sqrt(self.rows[0, 0].numel())
        leader = self.rows.take_along_dim(best[:, :, None, None], dim=1)
        self.rows = torch.where(strays[:, :, None, None], leader, self.rows)

    def _gaussian(self, *shape: int) -> Tensor:
        design = self._data.design
        numbers = torch.randn(shape, generator=self._generator, dtype=design.dtype, device="cpu")
        return numbers.to(design.device)


def _bessel_ratio(x: Tensor, order: int) -> Tensor:
    """I_order(x) / I_(order−1)(x), by a few steps of its continued fraction."""
    ratio = _rough_ratio(x, order + 3)
    inverse = 2 / x
    for lower in range(order + 2, order - 1, -1):
        ratio = ratio.add(inverse, alpha=lower).reciprocal()
    return ratio


def _rough_ratio(x: Tensor, order: int) -> Tensor:
    """Amos's lower bound on that ratio, which is right for small and for large x."""
    return x / (order - 0.5 + (x.square() + (order + 0.5) ** 2).sqrt())
