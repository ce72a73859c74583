"""Scenarios whose rows are the taps of one user's channel."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from irsbench.circle import phasor
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.wideband import Wideband
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios.arrays import linear_steering, planar_grid
from irsbench.scenarios.base import Links, Scalar, Scenario, scalar
from irsbench.support.errors import InputError, positive_number
from irsbench.support.randomness import Draws

LIGHT = 3e8  # m/s
CARRIER = 3e9  # Hz
SPACING = 15e3  # Hz between subcarriers
ACCESS_POINT = (40.0, -200.0)
USER = (20.0, 0.0)
FIRST_DISTANCE = math.hypot(*ACCESS_POINT)
SECOND_DISTANCE = math.hypot(*USER)
DIRECT_DISTANCE = math.dist(ACCESS_POINT, USER)
PULSE_TAPS = 11


@dataclass(frozen=True, kw_only=True)
class RayleighTaps(Scenario):
    """Independent Rayleigh taps of equal power, 16 unless K says otherwise.

    The M elements' taps together have unit power, so `power_dbm` is the SNR of a random pattern. The direct
    link is as strong as one element. With `flat_first_hop=1`, G has one tap and h_r all of them. The two
    are then known apart, as a connected surface needs.
    """

    noise_dbm: float = 0.0
    flat_first_hop: int = 0

    users = 16
    usual = Wideband
    rows = ("taps",)

    def path_gains(self, device: torch.device) -> Links:
        """Before they are shared out among the taps and the elements."""
        return Links(*[scalar(1.0, device)] * 3)

    def _channels(
        self, draws: Draws, M: int, Nt: int, K: int, objective: Objective, surface: Surface
    ) -> Channels:
        amplitude = 1 / math.sqrt(K * M)
        if self.flat_first_hop:
            G, h_r, h = self.links(draws, M, Nt, K)
            direct = self.direct_link * amplitude * h
            return Channels(G, amplitude * h_r, direct, objective=objective, surface=surface)
        rows = amplitude * torch.stack([draws.row(tap).normal("B", M + 1, Nt) for tap in range(K)], dim=1)
        return self._cascaded(rows[:, :, :-1], rows[:, :, -1], objective, surface)


@dataclass(frozen=True, kw_only=True)
class Bjornson2022(Scenario):
    """Figure 6(a) of Björnson, Wymeersch, Matthiesen, Popovski, Sanguinetti and de Carvalho (2022).

    Their sizes are M=400 and Nt=1. The elements are a quarter of a wavelength apart, at 3 GHz. Both hops have
    a line of sight, with 100 and 50 further paths; the direct link has 100 paths and none. The power is 1 W
    per MHz. The bandwidth sets the number of subcarriers, which are 15 kHz apart, and the number of taps.
    Further antennas form a half-wavelength array, from which each path leaves at a random angle.
    """

    power_dbm: float = 10 * math.log10(SPACING / 1e3)
    noise_dbm: float = -164 + 10 * math.log10(SPACING)
    bandwidth_mhz: Scalar = 7.5

    users = 1
    usual = Wideband
    rows = ("taps",)

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_number("bandwidth_mhz", self.bandwidth_mhz)

    def levels(self, K: int) -> dict[str, Any]:
        return super().levels(K) | {"subcarriers": max(1, round(1e6 * float(self.bandwidth_mhz) / SPACING))}

    def user_count(self, K: int | None, objective: Objective) -> int:
        longest = 2 * (FIRST_DISTANCE + SECOND_DISTANCE) - DIRECT_DISTANCE
        taps = round(1e6 * float(self.bandwidth_mhz) * longest / LIGHT) + PULSE_TAPS
        if K not in (None, taps):
            raise InputError(f"at {float(self.bandwidth_mhz):g} MHz this scenario has {taps} taps, not {K}")
        return taps

    def path_gains(self, device: torch.device) -> Links:
        """The urban microcell of 3GPP TR 25.996. An element has π/4 of the area of an isotropic antenna."""
        first, second = (math.pi / 4 * 10**-3.018 / d**2.6 for d in (FIRST_DISTANCE, SECOND_DISTANCE))
        return Links(*(scalar(gain, device) for gain in (first, second, 10**-3.453 / DIRECT_DISTANCE**3.8)))

    def _channels(
        self, draws: Draws, M: int, Nt: int, K: int, objective: Objective, surface: Surface
    ) -> Channels:
        gains = self.path_gains(draws.device)
        first, first_delays = _paths(draws, "ap_irs", 101, FIRST_DISTANCE, gains.ap_irs, sight=True)
        second, second_delays = _paths(draws, "irs_user", 51, SECOND_DISTANCE, gains.irs_user, sight=True)
        direct, direct_delays = _paths(draws, "direct", 100, DIRECT_DISTANCE, gains.direct, sight=False)
        arriving = first[:, :, None] * _at_surface(draws, "ap_irs", 101, M, ACCESS_POINT)
        leaving = second[:, :, None] * _at_surface(draws, "irs_user", 51, M, USER)
        to_surface, to_user = (
            linear_steering(Nt, math.pi * (draws.uniform(f"{link} departures", count) - 0.5))
            for link, count in (("ap_irs", 101), ("direct", 100))
        )
        # The first sample is taken as the first direct path arrives.
        earliest = direct_delays.amin(1, keepdim=True)
        bandwidth = 1e6 * self.bandwidth_mhz
        lags = bandwidth * ((first_delays - earliest)[:, :, None] + second_delays[:, None])
        taps = [(arriving * ((tap - lags).sinc() + 0j).matmul(leaving)).mT @ to_surface for tap in range(K)]
        samples = torch.arange(K, device=draws.device)[:, None]
        pulses = (samples - bandwidth * (direct_delays - earliest)[:, None]).sinc()
        return self._cascaded(
            torch.stack(taps, dim=1), (pulses * direct[:, None]) @ to_user, objective, surface
        )


def _paths(
    draws: Draws, link: str, count: int, distance: float, gain: Tensor, sight: bool
) -> tuple[Tensor, Tensor]:
    """The (n, count) complex amplitudes and the delays of a link's paths. Any line of sight is the first."""
    scattered = count - sight
    delays = (
        distance
        / LIGHT
        * (1 + torch.nn.functional.pad(draws.uniform(f"{link} delays", scattered), (int(sight), 0)))
    )
    powers = 10 ** (0.2 * math.sqrt(2) * draws.normal(f"{link} powers", scattered).real)
    powers = powers / powers.sum(1, keepdim=True)
    if sight:
        k_factor = 10 ** (1.3 - 0.003 * distance)
        powers = torch.nn.functional.pad(powers, (1, 0), value=k_factor) / (1 + k_factor)
    return (gain * powers).sqrt() * phasor(-math.tau * CARRIER * delays), delays


def _at_surface(draws: Draws, link: str, count: int, M: int, place: tuple[float, float]) -> Tensor:
    """(n, count, M). The scattered paths lie within 40° in azimuth and 10° in elevation of the first."""
    offsets = torch.nn.functional.pad(2 * draws.uniform(f"{link} angles", 2, count - 1) - 1, (1, 0))
    azimuth = math.atan(place[1] / place[0]) + math.radians(40) * offsets[:, 0, :, None]
    elevation = math.radians(10) * offsets[:, 1, :, None]
    column, row = planar_grid(M, draws.device).unbind(1)
    return phasor(math.pi / 2 * (azimuth.sin() * elevation.cos() * column + elevation.sin() * row))
