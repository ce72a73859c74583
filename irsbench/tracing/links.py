"""From paths to the links of a pool of users.

The tracer has no surface, and its arrays assume plane waves, which is several percent off at a few tens of
metres. So only the middle of the surface is traced. A reflected path comes from an image of its source, and
each element gets its exact distance to that image.
"""

import math
from typing import NamedTuple

import numpy as np

from irsbench.files.pools import UserLinks, Users
from irsbench.files.storage import NumpyArray
from irsbench.support.errors import InputError
from irsbench.support.terminal import Progress
from irsbench.tracing.floors import standing_at
from irsbench.tracing.layout import LIGHT, Layout
from irsbench.tracing.tracer import Paths, Tracer

USERS_AT_ONCE = 32  # since the tracer's memory grows with its rays times its targets
TRIES = 20  # places for each user that is asked for
PRECURSORS = 3  # taps before a link's first path, for the pulse's side lobes
LEAST_KEPT = 0.9  # of a link's power in its taps; the pulse's side lobes alone can lose 5%


class Response(NamedTuple):
    """The paths of a link, as they reach each of its D ports."""

    amplitudes: NumpyArray
    """(T, P, D) with the carrier's phase."""
    delays: NumpyArray
    """(T, P, 1), which the ports share."""

    def narrowband(self) -> NumpyArray:
        """(T, D) at the carrier."""
        total: NumpyArray = self.amplitudes.sum(1)
        return total

    def first_delay(self) -> NumpyArray:
        """(T,) that of the earliest path; infinite where there is none."""
        first: NumpyArray = np.where(self.amplitudes != 0, self.delays, math.inf).min((1, 2))
        return first

    def taps_needed(self, start: NumpyArray, layout: Layout) -> int:
        """The fewest taps from the (T,) times `start` on that keep `LEAST_KEPT` of each link's power."""
        powers = (abs(self.amplitudes) ** 2).sum(2)
        lags = self._lags(start, layout)[:, :, 0]
        kept = np.zeros(len(powers))
        count = 0
        while (kept < LEAST_KEPT * powers.sum(1)).any():
            kept += (powers * np.sinc(count - lags) ** 2).sum(1)
            count += 1
        return count

    def _lags(self, start: NumpyArray, layout: Layout) -> NumpyArray:
        """The delays after `start`, in taps."""
        lags: NumpyArray = 1e6 * layout.bandwidth_mhz * (self.delays - start[:, None, None])
        return lags

    def taps(self, start: NumpyArray, layout: Layout) -> NumpyArray:
        """(T, L, D) the samples of sinc pulses, from the (T,) times `start` on."""
        lags = self._lags(start, layout)
        return np.stack(
            [(self.amplitudes * np.sinc(tap - lags)).sum(1) for tap in range(layout.taps)], axis=1
        )


def trace_users(tracer: Tracer, layout: Layout, name: str) -> tuple[Users, NumpyArray]:
    """The pool, and its users' (U, 3) positions. The links are conjugated as irsbench wants them."""
    middle = np.array(layout.surface.position)
    antennas = layout.antennas()
    arriving = [tracer.paths(antenna, middle[None]) for antenna in antennas]
    first_hop = [_at_elements(paths, paths.arrivals, layout) for paths in arriving]
    arrival = min(float(hop.first_delay()[0]) for hop in first_hop)
    if math.isinf(arrival):
        raise InputError(
            "no path from the access point reaches the front of the surface; check position and facing"
        )
    lead = PRECURSORS / (1e6 * layout.bandwidth_mhz)

    places = _places(tracer, layout)
    progress = Progress("users traced", layout.users.count, True)
    batches: list[list[NumpyArray]] = []
    count = 0
    first_sample = np.array([arrival - lead])
    needed = max(hop.taps_needed(first_sample, layout) for hop in first_hop)
    while count < layout.users.count and len(places):
        some = places[:USERS_AT_ONCE]
        places = places[USERS_AT_ONCE:]
        paths = tracer.paths(middle, some)
        second_hop = _at_elements(paths, paths.departures, layout)
        served = np.flatnonzero(np.isfinite(second_hop.first_delay()))[: layout.users.count - count]
        if not len(served):
            continue
        second_hop = Response(*(part[served] for part in second_hop))
        direct = [_at_one_port(tracer.paths(at, some[served]), layout) for at in antennas]
        batch = [
            some[served],
            second_hop.narrowband(),
            np.concatenate([each.narrowband() for each in direct], axis=1),
        ]
        if layout.taps:
            # The two hops' samples add up, so each user's h_r makes good the time at which G begins.
            start = (
                np.min([arrival + second_hop.first_delay(), *(each.first_delay() for each in direct)], axis=0)
                - 2 * lead
            )
            batch.append(second_hop.taps(start - first_sample, layout))
            batch.append(np.concatenate([each.taps(start, layout) for each in direct], axis=2))
            needed = max(needed, second_hop.taps_needed(start - first_sample, layout))
            needed = max(needed, *(each.taps_needed(start, layout) for each in direct))
        batches.append(batch)
        count += len(served)
        progress.update(count, "")
    progress.close()
    if not count:
        raise InputError("no path from the surface reaches the users' area")
    if 0 < layout.taps < needed:
        raise InputError(
            f"at {layout.bandwidth_mhz:g} MHz, {layout.taps} taps would cut off some paths; "
            f"set taps = {needed} or more, or taps = 0 for none"
        )

    positions, *links = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    h_r, h, *later = (link.conj().astype(np.complex64) for link in links)
    G = np.stack([hop.narrowband()[0] for hop in first_hop], axis=1).astype(np.complex64)
    taps = None
    if layout.taps:
        G_taps = np.stack([hop.taps(first_sample, layout)[0] for hop in first_hop], axis=2)
        taps = UserLinks(G_taps.astype(np.complex64), *later)
    return Users(name, UserLinks(G, h_r, h), taps, layout.access_point.power_dbm, layout.noise_dbm), positions


def _places(tracer: Tracer, layout: Layout) -> NumpyArray:
    """(·, 3) random places in the area."""
    area = layout.users
    lows, highs = zip(sorted(area.x), sorted(area.y), strict=True)
    places = np.random.default_rng(layout.seed).uniform(lows, highs, (TRIES * area.count, 2))
    return standing_at(tracer, layout, places)


def _at_one_port(paths: Paths, layout: Layout) -> Response:
    turns = np.exp(-1j * math.tau * LIGHT * paths.delays / layout.wavelength)
    return Response((paths.amplitudes * turns)[:, :, None], paths.delays[:, :, None])


def _at_elements(paths: Paths, directions: NumpyArray, layout: Layout) -> Response:
    """An element's gain is that of the area that the path sees: π cos ψ at λ/2, and 0 from behind."""
    gains = 4 * math.pi * layout.surface.spacing**2 * (directions @ layout.normal).clip(min=0)
    images = LIGHT * paths.delays[:, :, None] * directions
    distances = np.linalg.norm(images[:, :, None] - layout.elements(), axis=3)
    turns = np.exp(-1j * math.tau * distances / layout.wavelength)
    return Response((paths.amplitudes * np.sqrt(gains))[:, :, None] * turns, paths.delays[:, :, None])
