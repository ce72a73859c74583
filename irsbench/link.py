"""What a choice of phases achieves. Everything is differentiable in the phases and the channels."""

import math

import torch
from torch import Tensor

from irsbench.channels import Array, Channels, as_tensor
from irsbench.circle import normalize, phasor, squared, sweep, to_phases
from irsbench.errors import InputError

POWER_DBM = 10.0
NOISE_DBM = -90.0


def _per_instance(name: str, value: Array, channels: Channels, length: int) -> Tensor:
    tensor = as_tensor(name, value, channels.device)
    if tensor.shape not in ((len(channels), length), (length,)):
        raise InputError(f"{name} must have shape {(len(channels), length)}, not {tuple(tensor.shape)}")
    return tensor.expand(len(channels), length)


def as_phases(name: str, phases: Array, channels: Channels) -> Tensor:
    """(n, M) real radians on the channels' device, no less precise than the channels."""
    tensor = _per_instance(name, phases, channels, channels.M)
    if tensor.is_complex():
        raise InputError(f"{name} must be real angles in radians; take the angle of complex coefficients")
    return tensor.to(torch.promote_types(tensor.dtype, channels.G.real.dtype))


def _effective_channel(channels: Channels, phases: Array) -> Tensor:
    reflected = channels.h_r.conj() * phasor(as_phases("phases", phases, channels))
    return (reflected[:, None] @ channels.G.to(reflected.dtype))[:, 0] + channels.h.conj()


def gain(channels: Channels, phases: Array) -> Tensor:
    """‖h_rᴴ diag(e^{jθ}) G + hᴴ‖², (n,) real and linear, for (n, M) phases in radians."""
    return squared(_effective_channel(channels, phases)).sum(-1)


def rate(
    channels: Channels, phases: Array, power_dbm: float = POWER_DBM, noise_dbm: float = NOISE_DBM
) -> Tensor:
    """The spectral efficiency log2(1 + P · gain / σ²) with MRT, (n,) in bit/s/Hz."""
    return rate_of_gain(gain(channels, phases), power_dbm - noise_dbm)


def rate_of_gain(gains: Tensor, snr_db: float) -> Tensor:
    """log2(1 + P · gain / σ²) in bit/s/Hz, where `snr_db` is P / σ²."""
    return torch.log1p(gains * 10 ** (snr_db / 10)) / math.log(2)


def mrt(channels: Channels, phases: Array) -> Tensor:
    """The maximum-ratio beamformer of unit norm, (n, Nt) complex. Multiply by √P to transmit.

    Where the effective channel is zero every beam is as good, and the first antenna is used.
    """
    beams = normalize(_effective_channel(channels, phases).conj())
    first_antenna = torch.arange(channels.Nt, device=channels.device) == 0
    return beams + (first_antenna & (beams == 0).all(-1, keepdim=True))


def align(channels: Channels, beams: Array) -> Tensor:
    """The best phases for fixed (n, Nt) beams, (n, M) radians; exact on a grid of levels too."""
    rows = channels.cascaded()
    beams = normalize(_per_instance("beams", beams, channels, channels.Nt).to(rows.dtype))
    return to_phases(sweep(normalize((rows @ beams[:, :, None])[:, :, 0]), channels.bits), channels.bits)


def paper_matrix(channels: Channels) -> Tensor:
    """The paper's R, (n, M+1, M+1) complex: gain = ‖h‖² − vᴴRv for v = [e^{-jθ}, 1]."""
    rows = channels.cascaded()
    direct = torch.nn.functional.pad(squared(channels.h).sum(-1, keepdim=True), (channels.M, 0))
    return torch.diag_embed(direct) - rows @ rows.mH
