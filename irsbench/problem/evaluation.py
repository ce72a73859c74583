"""What a choice of phases achieves. Everything is differentiable in the phases and the channels."""

import torch
from torch import Tensor

from irsbench.circle import normalize, squared, sweep, to_phases
from irsbench.problem.channels import Channels, require_one_user
from irsbench.problem.objectives.gain import NOISE_DBM, POWER_DBM, matched_beams, rate_of_gain
from irsbench.problem.tensors import Array, as_tensor
from irsbench.support.errors import InputError


def per_instance(name: str, value: Array, channels: Channels, *shapes: tuple[int, ...]) -> Tensor:
    """(n, *shape) for one of the shapes, on the channels' device, and no less precise than they are.

    The axis n may be left out.
    """
    tensor, count = as_tensor(name, value, channels.device), len(channels)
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
    """H, (n, K, Nt) complex, for (n, M) radians or complex coefficients: row k is h_r,kᴴ Θ G + h_kᴴ."""
    surface = channels.surface
    given = per_instance("phases", phases, channels, *surface.shapes(channels.M))
    return surface.effective(channels, surface.setting(given))


def value(channels: Channels, phases: Array, beams: Array | None = None) -> Tensor:
    """The channels' objective, (n,) real, for (n, M) radians or complex coefficients.

    `beams` are (n, Nt, K) complex in √mW; without them the best beams are used. Given beams are taken as they
    are, whether or not they keep to the power or meet the targets.
    """
    H = effective_channels(channels, phases)
    if beams is None:
        return channels.objective.best_value(H)
    beams = per_instance("beams", beams, channels, (channels.Nt, H.shape[1]))
    dtype = torch.promote_types(H.dtype, beams.dtype)
    return channels.objective.checked_value(H.to(dtype), beams.to(dtype))


def best_beams(channels: Channels, phases: Array) -> Tensor:
    """The beams that reach `value(channels, phases)`, (n, Nt, K) complex in √mW. Column k serves user k."""
    return channels.objective.best_beams(effective_channels(channels, phases))


def _one_row(channels: Channels, phases: Array) -> Tensor:
    if channels.K > 1:
        raise InputError(f"these channels have K={channels.K} users; use ib.value and ib.best_beams")
    return effective_channels(
        channels, as_phases("phases", phases, channels) if channels.surface.ideal else phases
    )[:, 0]


def gain(channels: Channels, phases: Array) -> Tensor:
    """‖h_rᴴ diag(e^{jθ}) G + hᴴ‖², (n,) real and linear, for (n, M) phases in radians.

    On a surface that is not ideal the phases set its own coefficients, which may also be given directly.
    """
    return squared(_one_row(channels, phases)).sum(-1)


def rate(
    channels: Channels, phases: Array, power_dbm: float | None = None, noise_dbm: float | None = None
) -> Tensor:
    """The spectral efficiency log2(1 + P · gain / σ²) with MRT, (n,) in bit/s/Hz.

    A power or a noise that is left out is that of the channels' objective.
    """
    if power_dbm is None:
        power_dbm = getattr(channels.objective, "power_dbm", POWER_DBM)
    if noise_dbm is None:
        noise_dbm = getattr(channels.objective, "noise_dbm", NOISE_DBM)
    return rate_of_gain(gain(channels, phases), power_dbm - noise_dbm)


def mrt(channels: Channels, phases: Array) -> Tensor:
    """The maximum-ratio beamformer of unit norm, (n, Nt) complex. Multiply by √P to transmit.

    Where the effective channel is zero every beam is as good, and the first antenna is used.
    """
    return matched_beams(_one_row(channels, phases))


def align(channels: Channels, beams: Array) -> Tensor:
    """The best phases for fixed (n, Nt) beams, (n, M) radians; exact on a discrete surface too.

    For a list of states it returns their coefficients, since a phase need not tell them apart.
    """
    require_one_user("align", channels)
    rows, surface = channels.cascaded(), channels.surface.elements
    beams = normalize(per_instance("beams", beams, channels, (channels.Nt,)).to(rows.dtype))
    z = normalize((rows @ beams[:, :, None])[:, :, 0])
    if surface.ideal:
        return to_phases(sweep(z, channels.bits), channels.bits)
    return surface.answer(surface.hull.sweep(z[:, :-1], z[:, -1]))


def paper_matrix(channels: Channels) -> Tensor:
    """The paper's R, (n, M+1, M+1) complex: gain = ‖h‖² − vᴴRv for v = [e^{-jθ}, 1]."""
    require_one_user("paper_matrix", channels)
    rows = channels.cascaded()
    direct = torch.nn.functional.pad(squared(channels.h).sum(-1, keepdim=True), (channels.M, 0))
    return torch.diag_embed(direct) - rows @ rows.mH
