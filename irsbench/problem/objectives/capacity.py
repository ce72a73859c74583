"""The capacity of a link to one receiver with several antennas."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.numerics.derivatives import first_order_only, held_fixed
from irsbench.numerics.spectra import eigh
from irsbench.problem.objectives.beams.duality import in_variables, to_variables
from irsbench.problem.objectives.cuts.capacity import capacity_cut
from irsbench.problem.objectives.cuts.cut import Cut
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.units import linear, unit_scale
from irsbench.problem.part import built_in
from irsbench.support.devices import float64_device


class CapacityGoal(Goal["Capacity"]):
    """A search moves the powers of the streams, along the singular vectors of H."""

    kind = "capacity"
    formula = "maximise log2 det(I + H W W' H' / noise) within the power"

    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The score is the rate in nats, with the variables' powers on the singular vectors."""
        scaled = unit_scale(self.objective) * H
        roots = normalize(variables)
        # The streams beyond Nt have no gain, so the smaller of the two Gram matrices is enough.
        tall = H.shape[1] > H.shape[2]
        wide = scaled.mH if tall else scaled
        gains, vectors = eigh((wide @ wide.mH).nan_to_num(0, 0, 0))
        idle = H.shape[1] - gains.shape[1]
        roots = roots[:, idle:]
        snr = squared(roots) * gains.clamp(min=0)
        slope = unit_scale(self.objective) * (
            (vectors * (2 * squared(roots) / (1 + snr))[:, None]) @ (vectors.mH @ wide)
        )
        in_roots = torch.nn.functional.pad(2 * roots * gains / (1 + snr), (idle, 0))
        return snr.log1p().sum(1), slope.mH if tall else slope, in_variables(in_roots, variables)

    def variables(self, beams: Tensor) -> Tensor:
        """The roots of the streams' powers, the weakest first.

        A stream that water-filling switches off has no gradient. With its power as a variable, a start can
        strengthen that stream before the power leaves it.
        """
        return to_variables(beams).sort().values


@built_in
@dataclass(frozen=True)
class Capacity(Objective):
    """Maximise the MIMO capacity log2 det(I + H W Wᴴ Hᴴ / noise), in bit/s/Hz, over the precoder W.

    The K rows of h_r and h are the antennas of one receiver. Each column of W carries one stream.

    Args:
        power_dbm: the total transmit power in dBm.
        noise_dbm: the noise power at each receive antenna in dBm.

    Raises:
        InputError: if a parameter is not a number in its range.

    Example:
        >>> channels = ib.get_scenario("zhao2024").sample(M=8, Nt=4, count=3)
        >>> ib.best_beams(channels, torch.zeros(3, 8)).shape
        torch.Size([3, 4, 4])
    """

    power_dbm: float = 10.0
    noise_dbm: float = 0.0

    quantity = "Capacity, bit/s/Hz"
    rows = "antennas"
    exact_beams = True
    smooth = True
    _goal = CapacityGoal

    def __post_init__(self) -> None:
        self._check_decibels("power_dbm", "noise_dbm")

    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """By the envelope theorem, the gradient with the best beams is the one with them held fixed."""
        home = float64_device(H.device)
        scaled = H.to(home) / math.sqrt(linear(self.noise_dbm))
        precoder = (self.best_beams(H) if beams is None else beams).to(home)
        nats = _log_det(scaled.detach(), precoder.detach())
        rates = ((nats + _change_of_log_det(scaled, precoder).to(nats.dtype)) / math.log(2)).to(H.device)
        return first_order_only(rates, H) if beams is None else rates

    def best_beams(self, H: Tensor) -> Tensor:
        """Water-filling over the singular vectors."""
        return held_fixed(self._water_filled, H)

    def cut(self, H: Tensor) -> Cut:
        return capacity_cut(H, unit_scale(self))

    def _water_filled(self, H: Tensor) -> Tensor:
        scaled = unit_scale(self) * H.to(float64_device(H.device)).nan_to_num(0, 0, 0)
        _, singular, right = torch.linalg.svd(scaled, full_matrices=False)
        beams = right.mH * (linear(self.power_dbm) * water_filling(singular.square())).sqrt()[:, None]
        return torch.nn.functional.pad(beams, (0, H.shape[1] - beams.shape[2])).to(H.device)


def _log_det(H: Tensor, W: Tensor) -> Tensor:
    """log det(I + H W Wᴴ Hᴴ), to its own relative accuracy at any SNR. It is NaN for entries that are."""
    if H.shape[1] > H.shape[2]:
        H = torch.linalg.qr(H, mode="r")[1]
    dtype = torch.promote_types(H.dtype, W.dtype)
    received = H.to(dtype) @ W.to(dtype)
    finite = received.isfinite().all((1, 2))
    singular: Tensor = torch.linalg.svdvals(received.where(finite[:, None, None], 0))
    return singular.square().log1p().sum(1).where(finite, math.nan)


def _change_of_log_det(H: Tensor, W: Tensor) -> Tensor:
    """Zeros with all the derivatives of `_log_det`. Those of singular values fail where two coincide."""
    H = H.to(torch.complex128)
    W = W.to(torch.complex128)
    product = (H.mH @ H) @ (W @ W.mH) if H.shape[1] > H.shape[2] else (H @ W) @ (H @ W).mH
    identity = torch.eye(product.shape[1], device=product.device)
    product = product.where(product.isfinite(), 0)
    # The determinant changes as that of this matrix, which equals I. Some second derivatives of `slogdet` are
    # wrong, and CUDA is slow with those of a QR, so it comes from a Cholesky factor.
    inverse = torch.linalg.inv_ex(identity + product.detach())[0].nan_to_num(0, 0, 0)
    relative = identity + inverse @ (product - product.detach())
    factor = torch.linalg.cholesky_ex(relative.mH @ relative)[0]
    logarithm: Tensor = factor.diagonal(dim1=1, dim2=2).real.log().sum(1)
    return (logarithm - logarithm.detach()).nan_to_num(0, 0, 0)


def water_filling(gains: Tensor) -> Tensor:
    """(n, d) powers that add up to 1, for gains in falling order."""
    tiny = torch.finfo(gains.dtype).tiny ** 0.5
    floors = 1 / gains.clamp(min=tiny)
    floors = floors - floors[:, :1]  # or else a low SNR would lose the power to rounding
    counts = torch.arange(1, gains.shape[1] + 1, device=gains.device)
    level = ((1 + floors.cumsum(1)) / counts).amin(1, keepdim=True)
    return (level - floors).clamp(min=0)
