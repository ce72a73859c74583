"""Checking the arrays that make up channels."""

from typing import TypeAlias

import torch
from torch import Tensor

from irsbench.problem.tensors import Array, as_tensor, require_finite
from irsbench.support.errors import InputError

NamedLinks: TypeAlias = dict[str, Tensor]

AXES_WITH_ROWS = {"h_r": 3, "h": 3, "B": 4}


def separate_links(G: Array, h_r: Array, h: Array | None, several_users: bool) -> NamedLinks:
    """G, h_r and h as complex tensors with an axis of instances."""
    links = _as_tensors({"G": G, "h_r": h_r} if h is None else {"G": G, "h_r": h_r, "h": h})
    links = _with_users(links) if several_users else links
    _check_shapes(links, several_users)
    links = _as_complex(links)
    if links["G"].ndim == 2:
        links = {name: link[None] for name, link in links.items()}
    if h is None:
        links["h"] = links["G"].new_zeros(*links["h_r"].shape[:-1], links["G"].shape[2])
    return links


def cascaded_links(B: Array, several_users: bool) -> NamedLinks:
    """B as a complex tensor. Its axis of instances must be there, since it could pass for that of users."""
    rows = as_tensor("B", B)
    if rows.ndim != (4 if several_users else 3) or 0 in rows.shape or rows.shape[-2] < 2:
        wanted = "(n, K, M+1, Nt)" if several_users else "(n, M+1, Nt), or an objective for several users"
        raise InputError(f"B has shape {tuple(rows.shape)}, but it needs {wanted}")
    return _as_complex({"B": rows})


def with_rows(links: NamedLinks, shown: bool) -> NamedLinks:
    """Views of the links with their axis of users, or for one user without it."""

    def view(name: str, link: Tensor) -> Tensor:
        if name not in AXES_WITH_ROWS or (link.ndim == AXES_WITH_ROWS[name]) == shown:
            return link
        return link.unsqueeze(1) if shown else link.squeeze(1)

    return {name: view(name, link) for name, link in links.items()}


def _as_tensors(given: dict[str, Array]) -> NamedLinks:
    devices = {link.device for link in given.values() if isinstance(link, Tensor)}
    if len(devices) > 1:
        raise InputError(f"G, h_r and h must be on one device, not on {sorted(map(str, devices))}")
    device = devices.pop() if devices else None
    return {name: as_tensor(name, link, device) for name, link in given.items()}


def _as_complex(links: NamedLinks) -> NamedLinks:
    for name, link in links.items():
        require_finite(name, link)
    single = all(link.dtype in (torch.float32, torch.complex64) for link in links.values())
    return {name: link.to(torch.complex64 if single else torch.complex128) for name, link in links.items()}


def _with_users(links: NamedLinks) -> NamedLinks:
    """NamedLinks with no axis of users have one user."""
    if links["h_r"].ndim != links["G"].ndim - 1:
        return links
    return {
        name: link if name == "G" or not link.ndim else link[..., None, :] for name, link in links.items()
    }


def _check_shapes(links: NamedLinks, several_users: bool) -> None:
    shape = tuple(links["G"].shape)
    if len(shape) not in (2, 3):
        raise InputError(f"G must have shape (n, M, Nt) or (M, Nt), not {shape}")
    if 0 in shape:
        raise InputError(
            f"G is empty, with shape {shape}: at least one instance, element and antenna are needed"
        )
    has_users = links["h_r"].ndim == len(shape)
    front = shape[:-2]
    if several_users:
        K = max(1, links["h_r"].shape[-2]) if has_users else 1
        front = (*front, K)
    for name, expected in (("h_r", (*front, shape[-2])), ("h", (*front, shape[-1]))):
        if name in links and tuple(links[name].shape) != expected:
            advice = ""
            if has_users and not several_users:
                advice = "; several users need objective=ib.SumRate() or ib.MinPower()"
            raise InputError(
                f"{name} has shape {tuple(links[name].shape)}, but G of shape {shape} needs "
                f"{expected}{advice}"
            )
