"""The public form of the fit."""

import math

import torch
from torch import Tensor

from irsbench.circle import phasor, squared
from irsbench.fitting.retrieval import Chains, Data
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.surfaces.surface import Surface
from irsbench.problem.tensors import Array, as_complex, as_tensor, require_finite
from irsbench.support.errors import InputError, positive_number, whole_number
from irsbench.support.memory import check_memory

CHAINS = 8
SWEEPS = 150
SWEEPS_WITH_UNKNOWN_NOISE = 400
SETTLING_SWEEPS = 60


@torch.no_grad()
def fit_channels(
    patterns: Array,
    powers: Array,
    *,
    noise: float | None = None,
    antennas: int = 1,
    surface: Surface | None = None,
    basis: Array | None = None,
    draws: int | None = None,
    start: Channels | None = None,
    sweeps: int | None = None,
    seed: int = 0,
) -> Channels:
    """Find channels that explain the powers which were received under some patterns.

    The model is power = ‖H + z‖², with the usual linear H and Gaussian noise z. Powers leave a common phase
    of each user's channel open, and under real patterns a conjugate too. Neither changes a power.

    Args:
        patterns: (T, M) or (n, T, M) complex coefficients, real ones that are all ±1, or radians.
        powers: linear, and not in dB: (T,), (n, T), or (n, T, K) for K users. Complex (n, T, K, Nt) effective
            channels may stand in their place.
        noise: the variance of an entry of z, in the unit of the powers. By default it is fitted too.
        antennas: the Nt of the model.
        surface: that of the result; ideal by default.
        basis: an (M, M) unitary matrix, of whose columns only a few are expected to make up the channel.
        draws: return so many draws from the posterior side by side, as further antennas, and divided by the
            root of their number. The gain is then the posterior mean gain.
        start: an earlier result with the same `draws`, to go on from.
        sweeps: the steps of the sampler; by default 150, or 400 where the noise is fitted.
        seed: for its random numbers.

    Returns:
        The likeliest `Channels`, whose gain is in the unit of the powers. Several users ask for the sum rate.

    Raises:
        InputError: if the shapes do not fit together, or a power is negative or not finite.

    Example:
        >>> truth = ib.get_scenario("rayleigh").sample(M=4, Nt=1)
        >>> patterns = ib.Surface().random(40, 4, torch.Generator().manual_seed(0))
        >>> model = ib.fit_channels(patterns, ib.gain(truth[[0] * 40], patterns))
        >>> round((ib.optimal_gain(model) / ib.optimal_gain(truth)).item(), 3)
        1.0
    """
    measured = _measurements(powers)
    count, length, K = measured.shape[:3]
    coefficients = _coefficients(patterns, measured)
    Nt = measured.shape[3] if measured.is_complex() else whole_number("antennas", antennas)
    chain_count = CHAINS if draws is None else whole_number("draws", draws)
    M = coefficients.shape[2]
    entries = count * K * (length + M) * (M + 4 * chain_count * Nt)
    check_memory(f"a fit of {length:,} patterns at M={M}", 64 * entries, measured.device)

    # Each user is a problem of its own, in the unit of its mean power.
    measured = measured.permute(0, 2, 3, 1).flatten(0, 1)[:, None]
    scale = squared(measured).sum(2).mean((1, 2)).sqrt()
    units = scale.where(scale > 0, 1)[:, None, None, None]
    turn = torch.eye(M + 1, dtype=coefficients.dtype, device=coefficients.device)
    if basis is not None:
        turn[:M, :M] = _basis(basis, coefficients)
    design = torch.nn.functional.pad(coefficients, (0, 1), value=1.0) @ turn
    variance = None if noise is None else positive_number("noise", noise, zero=True) / units.flatten() ** 2
    data = Data(design.repeat_interleave(K, 0), measured / units, variance)

    shape = count * K, chain_count, Nt, M + 1
    share = 1.0 if draws is None else 1 / math.sqrt(chain_count)
    if start is not None and (draws is None or start.rows().shape != (count, K, M + 1, chain_count * Nt)):
        raise InputError("start must be the result of an earlier fit with the same sizes and draws")
    earlier = (
        None if start is None else (start.rows().mT.reshape(shape) / (share * units)).to(design) @ turn.conj()
    )
    chains = Chains(data, (chain_count, Nt), basis is not None, whole_number("seed", seed, least=0), earlier)
    usual_sweeps = SWEEPS_WITH_UNKNOWN_NOISE if noise is None else SWEEPS
    chains.sample(usual_sweeps if sweeps is None else whole_number("sweeps", sweeps))
    if draws is None:
        chains.settle(SETTLING_SWEEPS)
    rows = share * scale[:, None, None, None] * (chains.rows @ turn.mT)
    return _as_channels(rows.reshape(count, K, -1, M + 1).mT, surface)


def _measurements(powers: Array) -> Tensor:
    """(n, T, K, 1) real amplitudes, or (n, T, K, Nt) complex channels."""
    given = as_tensor("powers", powers)
    require_finite("powers", given)
    if not given.numel() or given.ndim not in ((4,) if given.is_complex() else (1, 2, 3)):
        raise InputError(
            f"powers must be real, of the shape (T,), (n, T) or (n, T, K), not {tuple(given.shape)}"
        )
    if given.is_complex():
        return given
    if (given < 0).any():
        raise InputError("a power is negative; if they are in dBm, pass 10 ** (powers / 10)")
    given = given if given.dtype == torch.float32 else given.double()
    given = given[None] if given.ndim == 1 else given
    return given.reshape(*given.shape[:2], -1, 1).sqrt()


def _coefficients(patterns: Array, measured: Tensor) -> Tensor:
    """(n, T, M), in the precision of the measurements."""
    given = as_tensor("patterns", patterns, measured.device)
    require_finite("patterns", given)
    if given.shape[:-1] not in (measured.shape[:2], measured.shape[1:2]) or not given.numel():
        raise InputError(
            f"for (n, T) = {tuple(measured.shape[:2])} powers, the patterns must be (T, M) or (n, T, M), "
            f"not {tuple(given.shape)}"
        )
    if not given.is_complex():
        given = given.to(measured.real.dtype)
        if not (given.abs() == 1).all():
            if given.any() and given.equal(given.round()):
                raise InputError("the patterns look like state numbers; pass surface.states[numbers] instead")
            given = phasor(given)
    return given.to(as_complex(measured).dtype).expand(len(measured), -1, -1)


def _basis(basis: Array, coefficients: Tensor) -> Tensor:
    matrix = as_tensor("basis", basis).to(coefficients)
    identity = torch.eye(coefficients.shape[2], device=coefficients.device)
    if matrix.shape != identity.shape or not (matrix.mH @ matrix - identity).abs().max() < 1e-3:
        raise InputError(f"basis must be a unitary matrix of the order M={len(identity)}")
    return matrix


def _as_channels(rows: Tensor, surface: Surface | None) -> Channels:
    if rows.shape[1] > 1:
        return Channels.from_cascaded(rows, objective=SumRate(), surface=surface)
    G = rows[:, 0, :-1]
    return Channels(G, torch.ones_like(G[:, :, 0]), rows[:, 0, -1].conj(), surface=surface)
