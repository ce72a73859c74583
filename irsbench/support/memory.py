"""Refusing work that cannot fit in memory, before it starts."""

import psutil
import torch

from irsbench.support.errors import InputError

GPU_SHARE = 0.8  # of its free memory, which leaves room for the solvers' workspaces


def room_on(device: torch.device) -> float:
    """The bytes that a GPU still has for this process, or else the machine."""
    if device.type == "cuda":
        kept = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return GPU_SHARE * (torch.cuda.mem_get_info(device)[0] + kept)
    room = psutil.virtual_memory().total
    process = psutil.Process()
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room = min(room, limit - process.memory_info().vms)
    return float(room)


def check_memory(what: str, needed: float, device: torch.device | None = None) -> None:
    """Raise if `needed` bytes do not fit on the device."""
    if needed >= 1e8 and needed > (room := room_on(device or torch.device("cpu"))):
        raise InputError(
            f"{what} would need about {needed / 1e9:.3g} GB of memory, and there is room for "
            f"{room / 1e9:.3g} GB"
        )
