"""The capacity of a link to one receiver with several antennas."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.numerics.spectra import eigh
from irsbench.problem.objectives.base import Objective, linear, unit_scale
from irsbench.problem.objectives.beams.shares import in_variables, to_variables
from irsbench.problem.objectives.cuts.capacity import capacity_cut
from irsbench.problem.objectives.cuts.cut import Cut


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

    name = "capacity"
    quantity = "Capacity, bit/s/Hz"
    column = "rate"
    formula = "maximise log2 det(I + H W W' H' / noise) within the power"
    one_receiver = True
    exact_beams = True
    smooth = True

    def __post_init__(self) -> None:
        self._check_decibels("power_dbm", "noise_dbm")

    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """By the envelope theorem, the gradient with the best beams is the one with them held fixed."""
        beams = self.best_beams(H) if beams is None else beams
        received = H / math.sqrt(linear(self.noise_dbm)) @ beams
        finite = received.isfinite().all((1, 2))
        singular: Tensor = torch.linalg.svdvals(received.where(finite[:, None, None], 0))
        return (singular.square().log1p().sum(1) / math.log(2)).where(finite, math.nan)

    @torch.no_grad()
    def best_beams(self, H: Tensor) -> Tensor:
        """Water-filling over the singular vectors."""
        _, singular, right = torch.linalg.svd(unit_scale(self) * H.nan_to_num(0, 0, 0), full_matrices=False)
        beams = right.mH * (linear(self.power_dbm) * water_filling(singular.square())).sqrt()[:, None]
        return torch.nn.functional.pad(beams, (0, H.shape[1] - beams.shape[2]))

    def cut(self, H: Tensor) -> Cut:
        return capacity_cut(H, unit_scale(self))

    def variables(self, beams: Tensor) -> Tensor:
        """The roots of the streams' powers, the weakest first.

        A stream that water-filling switches off has no gradient. With its power as a variable, a start can
        strengthen that stream before the power leaves it.
        """
        return to_variables(beams).sort().values

    def slope(self, H: Tensor, variables: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The score is the rate in nats, with the variables' powers on the singular vectors."""
        scaled, roots = unit_scale(self) * H, normalize(variables)
        gains, vectors = eigh((scaled @ scaled.mH).nan_to_num(0, 0, 0))
        snr = squared(roots) * gains.clamp(min=0)
        slope = (vectors * (2 * squared(roots) / (1 + snr))[:, None]) @ (vectors.mH @ scaled)
        in_roots = 2 * roots * gains / (1 + snr)
        return snr.log1p().sum(1), unit_scale(self) * slope, in_variables(in_roots, variables)


def water_filling(gains: Tensor) -> Tensor:
    """(n, d) powers that add up to 1, for gains in falling order."""
    tiny = torch.finfo(gains.dtype).tiny ** 0.5
    floors = 1 / gains.clamp(min=tiny)
    floors = floors - floors[:, :1]  # or else a low SNR would lose the power to rounding
    counts = torch.arange(1, gains.shape[1] + 1, device=gains.device)
    level = ((1 + floors.cumsum(1)) / counts).amin(1, keepdim=True)
    return (level - floors).clamp(min=0)
