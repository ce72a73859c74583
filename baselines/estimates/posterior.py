"""What the true channels may be, given an estimate and mixtures that were fitted to other draws.

Cascaded channels get one mixture. Noisy estimates of the separate links get one for each link.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from irsbench import Channels
from irsbench.circle import squared

from .mixture import Mixture, cluster, directions

ENTRIES = 2**26  # of all the training channels together
MOST_DRAWS = 32_000
MOST_PRODUCTS = 2**33  # in one pass over them
MOST_STATISTICS = 2**25  # entries of the covariances of all the groups
HELD_OUT = 40  # one draw in so many
GROUPS = (1, 4, 16, 64, 256, 1024)
LEAST_MEMBERS = 32  # of a group, on average
MARGIN = 0.99  # the share of the error that a larger model must stay below
LEAST_NOISE = 1e-6  # relative to the signal, since single precision resolves no less
ENTRIES_AT_ONCE = 2**23


class Measured(NamedTuple):
    """One unknown (n, K, D, C), as its `usual` estimate and as (n, K, T, C) measurements with white noise."""

    usual: Tensor
    Y: Tensor
    design: Tensor
    noise: Tensor
    """(n, K) the variances."""


class Model(NamedTuple):
    """A mixture for one unknown, which it takes in units of `scale`."""

    mixture: Mixture
    scale: float

    def estimate(self, seen: Measured) -> Tensor:
        """(n, K, D, C) the posterior mean."""
        return self.scale * torch.cat([self.mixture.estimate(*piece) for piece in self._pieces(seen)])

    def sample(self, seen: Measured, count: int, seed: int) -> Tensor:
        """(n, count, K, D, C) draws of the posterior."""
        return self.scale * torch.cat(
            [self.mixture.sample(*piece, count, seed) for piece in self._pieces(seen)]
        )

    def _pieces(self, seen: Measured) -> Iterator[tuple[Tensor, Tensor]]:
        Y = (seen.Y / self.scale).to(torch.complex64)
        noise = (seen.noise / self.scale**2).float() + LEAST_NOISE * squared(Y).mean((2, 3)) + 1e-20
        size = max(1, ENTRIES_AT_ONCE // (len(self.mixture.means) * Y[0].numel()))
        return zip(Y.split(size), noise.split(size), strict=True)


class Posterior:
    """For some estimated `channels`. It works on the CPU, where the mixtures are."""

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._models = channels.learn(fit_models) or {}

    @property
    def has_structure(self) -> bool:
        """Whether a mixture beat the given estimate on held-out draws."""
        return bool(self._models)

    def mean(self) -> Channels:
        """The best estimate of the channels."""
        if not self._models:
            return self._channels
        unknowns = {
            name: self._models[name].estimate(seen) if name in self._models else seen.usual
            for name, seen in _measured(self._channels.to("cpu")).items()
        }
        return self._as_channels(unknowns, self._channels.dtype)

    def draws(self, count: int, seed: int) -> Tensor:
        """(n, M+1, count·K·Nt) draws of the cascaded channels side by side, in single precision."""
        unknowns = {}
        for number, (name, seen) in enumerate(_measured(self._channels.to("cpu")).items()):
            if name in self._models:
                drawn = self._models[name].sample(seen, count, 3 * seed + number)
            else:
                drawn = seen.usual[:, None].expand(-1, count, -1, -1, -1)
            unknowns[name] = drawn.flatten(0, 1)
        like = self._channels
        B = self._as_channels(unknowns, torch.complex64).cascaded()
        return B.reshape(len(like), -1, like.M + 1, like.Nt).transpose(1, 2).flatten(2)

    def _as_channels(self, unknowns: dict[str, Tensor], dtype: torch.dtype) -> Channels:
        like = self._channels
        links = {name: X.to(like.device, dtype) for name, X in unknowns.items()}
        if "B" in links:
            return like.estimated(like.csi, links)
        return like.estimated(
            like.csi, {"G": links["G"][:, 0], "h_r": links["h_r"][..., 0], "h": links["h"][..., 0]}
        )


def fit_models(batches: Iterator[tuple[Channels, Channels]]) -> dict[str, Model]:
    """By unknown, the mixture with the least error on held-out draws, unless the usual estimate has it."""
    shown, truth = next(batches)
    entries = truth[0].cascaded().numel()
    longest = max(len(seen.design) for seen in _measured(shown).values())
    draws = min(MOST_DRAWS, ENTRIES // entries, MOST_PRODUCTS // (entries * longest))
    held_out = [(shown, truth), *(next(batches) for _ in range(draws // HELD_OUT // len(truth)))]
    cascaded = not shown.separate
    training = [_unknowns(next(batches)[1], cascaded) for _ in range(1 + draws // len(truth))]
    models = {}
    for name, seen in _measured(shown).items():
        X = torch.cat([unknowns.pop(name) for unknowns in training])
        tests = [(_measured(shown)[name], _unknowns(truth, cascaded)[name]) for shown, truth in held_out]
        if model := _best_model(X, seen.design, tests):
            models[name] = model
    return models


def _best_model(X: Tensor, design: Tensor, tests: list[tuple[Measured, Tensor]]) -> Model | None:
    scale = float(squared(X[:1024].to(torch.complex128)).mean().sqrt())
    if not scale:  # a blocked link
        return None
    X /= scale
    points = torch.cat([directions(piece) for piece in X.flatten(0, 1).split(4096)])
    best = None
    least = sum(_error(seen.usual, truth) for seen, truth in tests)
    errors: list[float] = []
    most = max(1, min(len(points) // LEAST_MEMBERS, MOST_STATISTICS // design.numel()))
    for count in (count for count in GROUPS if count <= most):
        model = Model(Mixture.fit(X, design, cluster(points, count).view(X.shape[:2])), scale)
        errors.append(sum(_error(model.estimate(seen), truth) for seen, truth in tests))
        if errors[-1] < MARGIN * least:
            best = model
            least = errors[-1]
        # Stop when more groups have twice brought no gain.
        if len(errors) >= 3 and min(errors[-2:]) > MARGIN * min(errors[:-2]):
            break
    return best


def _error(estimate: Tensor, truth: Tensor) -> float:
    """The sum of the users' normalised squared errors."""
    missed, whole = (squared(X.to(torch.complex128)).sum((2, 3)) for X in (estimate - truth, truth))
    return float((missed / whole).nan_to_num(0, 0).sum())


def _unknowns(channels: Channels, cascaded: bool) -> dict[str, Tensor]:
    """Each as (n, K, D, C). G has one user."""
    n = len(channels)
    K = channels.K
    if cascaded:
        return {"B": channels.cascaded().reshape(n, K, channels.M + 1, channels.Nt)}
    return {
        "G": channels.G[:, None],
        "h_r": channels.h_r.reshape(n, K, -1, 1),
        "h": channels.h.reshape(n, K, -1, 1),
    }


def _measured(shown: Channels) -> dict[str, Measured]:
    if hasattr(shown, "pilots"):
        design = torch.nn.functional.pad(shown.patterns, (0, 1), value=1.0).to(torch.complex64)
        noise = shown.pilots.real.new_full(shown.pilots.shape[:2], shown.pilot_noise)
        Y = shown.pilots
        if len(design) > shown.M + 1:  # an orthonormal basis of the patterns' span loses nothing
            basis, design = torch.linalg.qr(design)
            Y = basis.mH.to(Y.dtype) @ Y
        return {"B": Measured(_unknowns(shown, True)["B"], Y, design, noise)}
    # An error has `ratio` times the power of its link, so the estimate has 1 + ratio times that power.
    ratio = 10 ** (shown.csi.parameters()["nmse_db"] / 10)
    measured = {}
    for name, Y in _unknowns(shown, not shown.separate).items():
        identity = torch.eye(Y.shape[2], dtype=torch.complex64, device=Y.device)
        measured[name] = Measured(Y, Y, identity, squared(Y).mean((2, 3)) * ratio / (1 + ratio))
    return measured
