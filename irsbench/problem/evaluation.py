"""What a choice of phase shifts achieves. Values are differentiable in the phases and in the channels."""

import torch
from torch import Tensor

from irsbench.circle import normalize, squared
from irsbench.numerics.derivatives import largest
from irsbench.problem.channels import Channels, require_one_user
from irsbench.problem.objectives.gain import NOISE_DBM, POWER_DBM, matched_beams, rate_of_gain
from irsbench.problem.objectives.rating import Rating
from irsbench.problem.physics.base import RESONANCE
from irsbench.problem.tensors import Array, as_tensor
from irsbench.support.errors import InputError


def per_instance(name: str, value: Array, channels: Channels, *shapes: tuple[int, ...]) -> Tensor:
    """(n, *shape) for one of the shapes, on the channels' device, and no less precise than they are.

    The axis n may be left out.
    """
    tensor = as_tensor(name, value, channels.device)
    count = len(channels)
    if tensor.shape[:1] != (count,) or tensor.shape[1:] not in shapes:
        if tensor.shape not in shapes:
            raise InputError(f"{name} must have shape {(count, *shapes[0])}, not {tuple(tensor.shape)}")
        tensor = tensor.expand(count, *tensor.shape)
    return tensor.to(torch.promote_types(tensor.dtype, channels.dtype.to_real()))


def as_phases(name: str, phases: Array, channels: Channels) -> Tensor:
    """(n, M) real radians."""
    tensor = per_instance(name, phases, channels, (channels.M,))
    if tensor.is_complex():
        raise InputError(f"{name} must be real angles in radians; take the angle of complex coefficients")
    return tensor


def effective_channels(channels: Channels, phases: Array) -> Tensor:
    """The channels from the access point to the users, through the surface and directly.

    Args:
        channels: n instances.
        phases: (n, M) phase shifts in radians, or complex reflection coefficients. A connected surface also
            takes its (n, M/group, group, group) blocks, or the (n, M, M) matrix Θ.

    Returns:
        H, (n, K, Nt) complex, in linear amplitude. Row k is h_r,kᴴ Θ G + h_kᴴ.

    Raises:
        InputError: if the phases have another shape.

    Example:
        >>> channels = ib.Channels(G=[[1.0], [2.0]], h_r=[1.0, 1.0], h=[4.0])
        >>> ib.effective_channels(channels, [0.0, 0.0]).real.tolist()
        [[[7.0]]]
    """
    return _rating(channels, phases).H


def _rating(channels: Channels, phases: Array) -> Rating:
    given = per_instance("phases", phases, channels, *channels.elements.shapes(channels.M))
    rating = channels.rating(channels.elements.setting(given))
    if channels.physics.resonates(channels.M):
        unknown = rating.H.isnan().any((1, 2)) & given.isfinite().flatten(1).all(1)
        if largest(unknown):
            raise InputError(RESONANCE)
    return rating


def value(channels: Channels, phases: Array, beams: Array | None = None) -> Tensor:
    """The value of the channels' objective. It is differentiable in all three arguments.

    Args:
        channels: n instances, with their objective.
        phases: as in `effective_channels`.
        beams: the precoder, (n, Nt, K) complex in √mW. It is taken as it is, even if it exceeds the power or
            misses a constraint. By default the best precoder for these phases is used.

    Returns:
        (n,) real, in the objective's unit: a linear gain, bit/s/Hz, or mW.

    Raises:
        InputError: if the phases or the precoder have another shape.

    Example:
        >>> channels = ib.Channels([[1.0], [2.0]], [[1.0, 1.0]], objective=ib.MinPower(sinr_db=10))
        >>> round(ib.value(channels, [0.0, 0.0]).item(), 4)  # 10 / 3² mW
        1.1111
    """
    rating = _rating(channels, phases)
    if beams is None:
        return rating.best_value()
    counts = range(channels.goal.beam_count(channels.K), 0, -1)
    beams = per_instance("beams", beams, channels, *((channels.Nt, count) for count in counts))
    return rating.value(channels.goal.padded(beams, channels.K))


def best_beams(channels: Channels, phases: Array) -> Tensor:
    """The precoder that reaches `value(channels, phases)`.

    For one user's gain it is differentiable. For the other built-in objectives it has no gradient, because it
    need not be unique. `value` has the right gradient all the same, by the envelope theorem.

    Args:
        channels: n instances, with their objective.
        phases: as in `effective_channels`.

    Returns:
        (n, Nt, K) complex in √mW. Column k is user k's beamforming vector. It is NaN where no way
        to meet the constraints is found.

    Raises:
        InputError: if the phases have another shape.

    Example:
        >>> channels = ib.get_scenario("rayleigh", power_dbm=10).sample(M=8, Nt=4, K=2)
        >>> round(ib.best_beams(channels, torch.zeros(8)).norm().item() ** 2, 6)
        10.0
    """
    return _rating(channels, phases).best_beams()


def _one_row(channels: Channels, phases: Array) -> Tensor:
    if channels.K > 1:
        raise InputError(f"these channels have K={channels.K} users; use ib.value and ib.best_beams")
    if channels.physics.ideal:
        phases = as_phases("phases", phases, channels)
    return effective_channels(channels, phases)[:, 0]


def gain(channels: Channels, phases: Array) -> Tensor:
    """One user's channel power gain, ‖h_rᴴ Θ G + hᴴ‖².

    Args:
        channels: n instances with one user.
        phases: as in `effective_channels`.

    Returns:
        (n,) real and linear.

    Raises:
        InputError: if the channels have several users, or the phases have another shape.

    Example:
        >>> channels = ib.Channels(G=[[1.0], [2.0]], h_r=[1.0, 1.0], h=[4.0])
        >>> ib.gain(channels, [0.0, 0.0]).tolist()
        [49.0]
    """
    return squared(_one_row(channels, phases)).sum(-1)


def rate(
    channels: Channels, phases: Array, power_dbm: float | None = None, noise_dbm: float | None = None
) -> Tensor:
    """One user's spectral efficiency with maximum-ratio transmission, log2(1 + P · gain / σ²).

    Args:
        channels: n instances with one user.
        phases: as in `effective_channels`.
        power_dbm, noise_dbm: P and σ² in dBm. By default they are those of the channels' objective.

    Returns:
        (n,) in bit/s/Hz.

    Raises:
        InputError: if the channels have several users, or the phases have another shape.

    Example:
        >>> channels = ib.Channels(G=[[1.0], [2.0]], h_r=[1.0, 1.0], h=[4.0])
        >>> round(ib.rate(channels, [0.0, 0.0], power_dbm=0, noise_dbm=0).item(), 3)  # log2(50)
        5.644
    """
    if power_dbm is None:
        power_dbm = getattr(channels.objective, "power_dbm", POWER_DBM)
    if noise_dbm is None:
        noise_dbm = getattr(channels.objective, "noise_dbm", NOISE_DBM)
    return rate_of_gain(gain(channels, phases), power_dbm - noise_dbm)


def mrt(channels: Channels, phases: Array) -> Tensor:
    """The beamforming vector of maximum-ratio transmission (MRT), which is the best one for one user.

    Args:
        channels: n instances with one user.
        phases: as in `effective_channels`.

    Returns:
        (n, Nt) complex, of unit norm; multiply it by √P to transmit. Where the effective channel is zero, the
        first antenna is used.

    Raises:
        InputError: if the channels have several users, or the phases have another shape.

    Example:
        >>> ib.mrt(ib.Channels(G=[[3.0, 4.0]], h_r=[1.0]), [0.0]).real.numpy().round(6).tolist()
        [[0.6, 0.8]]
    """
    return matched_beams(_one_row(channels, phases))


def align(channels: Channels, beams: Array) -> Tensor:
    """The best phase shifts for a fixed beamforming vector. They are exact on a discrete surface too.

    Args:
        channels: n instances with one user.
        beams: (n, Nt) complex. Only the direction counts.

    Returns:
        (n, M) radians. For a surface with a list of states it returns their complex coefficients, since a
        phase need not tell two states apart.

    Raises:
        InputError: if the channels have several users, or the vector has another shape.

    Example:
        >>> channels = ib.Channels(G=[[1j], [-2.0]], h_r=[1.0, 1.0], h=[4.0])
        >>> round(ib.gain(channels, ib.align(channels, [1.0])).item(), 6)
        49.0
    """
    require_one_user("align", channels)
    if not channels.physics.linear:
        raise InputError(f"align assumes the usual linear H, and {channels.surface.name} has its own")
    rows = channels.cascaded()
    beams = normalize(per_instance("beams", beams, channels, (channels.Nt,)).to(rows.dtype))
    return channels.elements.alone.aligned((rows @ beams[:, :, None])[:, :, 0])


def paper_matrix(channels: Channels) -> Tensor:
    """The matrix R of Yu, Xu and Schober (2020), for which gain = ‖h‖² − vᴴRv with v = [e^{-jθ}, 1].

    Args:
        channels: n instances with one user.

    Returns:
        (n, M+1, M+1) complex and Hermitian.

    Raises:
        InputError: if the channels have several users.

    Example:
        >>> ib.paper_matrix(ib.Channels(G=[[2.0]], h_r=[1.0], h=[3.0])).real.tolist()
        [[[-4.0, -6.0], [-6.0, 0.0]]]
    """
    require_one_user("paper_matrix", channels)
    rows = channels.cascaded()
    direct = torch.nn.functional.pad(squared(channels.h).sum(-1, keepdim=True), (channels.M, 0))
    return torch.diag_embed(direct) - rows @ rows.mH
