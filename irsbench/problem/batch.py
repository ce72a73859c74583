"""The links of a batch of instances. They are all that a model of H needs to know of `Channels`."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeAlias

import torch
from torch import Tensor

from irsbench.problem.links import NamedLinks, with_rows
from irsbench.support.errors import InputError

Change: TypeAlias = Callable[[Tensor], Tensor]


class Unavailable(InputError, AttributeError):
    """These channels do not have what was asked for. `hasattr` is then False."""


class LinkBatch:
    """G, h_r and h, or else their products B, for n instances; and any extras."""

    rearranged = False
    """Whether G and h_r only stand in for the links of a file, with the same products."""

    _links: NamedLinks
    _extras: NamedLinks
    _shown_extras: NamedLinks
    _hidden = False  # whether the links are only zeros, which give the sizes

    @property
    def G(self) -> Tensor:
        """(n, M, Nt), from the access point to the surface."""
        return self._link("G")

    @G.setter
    def G(self, link: Tensor) -> None:
        self._replace("G", link)

    @property
    def h_r(self) -> Tensor:
        """(n, M) or (n, K, M), from the surface to the users."""
        return self._link("h_r")

    @h_r.setter
    def h_r(self, link: Tensor) -> None:
        self._replace("h_r", link)

    @property
    def h(self) -> Tensor:
        """(n, Nt) or (n, K, Nt), the direct link."""
        if self.separate:
            return self._links["h"]
        return self._links["B"][..., -1, :].conj()

    @h.setter
    def h(self, link: Tensor) -> None:
        self._replace("h", link)

    @property
    def extras(self) -> NamedLinks:
        """Further (n, ...) data by name. It follows the instances, and is known exactly under any CSI."""
        return dict(self._extras)

    @property
    def shown_extras(self) -> NamedLinks:
        """What a method gets in the place of the `extras` of these names, which only the score then sees."""
        return dict(self._shown_extras)

    @property
    def separate(self) -> bool:
        """Whether G and h_r are known, and not only their products."""
        return "B" not in self._visible

    @property
    def M(self) -> int:
        """The number of reflecting elements."""
        if "G" in self._links:
            return self._links["G"].shape[1]
        return self._links["B"].shape[-2] - 1

    @property
    def Nt(self) -> int:
        """The number of antennas at the access point."""
        return self._direct_like.shape[-1]

    @property
    def K(self) -> int:
        """The number of users."""
        return self._direct_like.shape[1:-1].numel()

    @property
    def device(self) -> torch.device:
        """Where the tensors live."""
        return self._direct_like.device

    @property
    def dtype(self) -> torch.dtype:
        """complex64 or complex128."""
        return self._direct_like.dtype

    def links(self) -> NamedLinks:
        """`G`, `h_r` and `h` by name; or for cascaded channels, `B`."""
        return dict(self._visible)

    def rows(self) -> Tensor:
        """`cascaded` with its axis of users, whatever the objective: (n, K, M+1, Nt)."""
        links = with_rows(self._visible, True)
        if not self.separate:
            return links["B"]
        reflected = links["h_r"].conj()[..., None] * self.G[:, None]
        return torch.cat([reflected, links["h"].conj()[:, :, None]], dim=2)

    def cascaded(self) -> Tensor:
        """B = [diag(h_rᴴ) G ; hᴴ], (n, M+1, Nt) complex, so that the effective channel is [e^{jθ}, 1] B.

        With several users it is (n, K, M+1, Nt).
        """
        return self.rows().reshape(*self.h.shape[:-1], self.M + 1, self.Nt)

    def reflects(self) -> Tensor:
        """(n,) bool: whether some element has both of its hops, even if their product underflows."""
        if not self.separate:
            return (self.rows()[:, :, :-1] != 0).flatten(1).any(1)
        arrives = (self.G != 0).any(2)
        leaves = (with_rows(self._links, True)["h_r"] != 0).any(1)
        return (arrives & leaves).any(1)

    def to(self, device: str | torch.device | None = None, dtype: torch.dtype | None = None) -> Self:
        """The same instances on another device or in another complex dtype."""
        if dtype is not None and not dtype.is_complex:
            raise InputError(f"channels are complex; dtype {dtype} would drop their imaginary parts")

        def moved(part: Tensor) -> Tensor:
            if dtype is None or not (part.is_complex() or part.is_floating_point()):
                return part.to(device=device)
            if part.is_complex():
                return part.to(device=device, dtype=dtype)
            return part.to(device=device, dtype=dtype.to_real())

        return self._changed(moved)

    def clone(self) -> Self:
        """A copy that shares neither memory nor autograd history with this batch."""
        return self._changed(lambda link: link.detach().resolve_conj().clone())

    def __len__(self) -> int:
        return self._direct_like.shape[0]

    def __getitem__(self, index: Any) -> Self:
        """The instances at an integer, a slice, a list of indices or a mask; always a batch."""
        if not isinstance(index, slice):
            index = torch.as_tensor(index, device=self.device).reshape(-1)
        selected = self._selected(index)
        if not len(selected):
            raise InputError("the selection is empty: a batch needs at least one instance")
        return selected

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    @property
    def _visible(self) -> NamedLinks:
        if self._hidden:
            raise Unavailable(
                "under probes a method sees no channels; measure with channels.probe(coefficients)"
            )
        return self._links

    @property
    def _direct_like(self) -> Tensor:
        """A tensor with the shape, the dtype and the device of h."""
        if "h" in self._links:
            return self._links["h"]
        return self._links["B"][..., -1, :]

    def _link(self, name: str) -> Tensor:
        if name not in self._visible:
            raise Unavailable(
                f"these channels have no {name}: only the products of G and h_r are known; "
                "use channels.cascaded(), or in NumPy take B with ib.from_numpy"
            )
        return self._links[name]

    def _replace(self, name: str, link: Tensor) -> None:
        self._link(name)
        self._links = self._links | {name: link}

    def _changed(self, change: Change) -> Self:
        """With the same change to every tensor."""
        return self._with_each(change)

    def _selected(self, index: slice | Tensor) -> Self:
        return self._with_each(lambda part: part[index])

    def _with_each(self, change: Change) -> Self:
        other = copy.copy(self)
        other._links = {name: change(link) for name, link in self._links.items()}
        other._extras = {name: change(extra) for name, extra in self._extras.items()}
        other._shown_extras = {name: change(extra) for name, extra in self._shown_extras.items()}
        return other
