"""A Gaussian mixture as the prior of a matrix X, of which Y = design · X + white noise is seen.

The columns of X are the antennas. They are turned to their principal axes, and are then independent within a
group. The first axis has a covariance of its own, since a line of sight puts its power there. The other axes
share one.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from irsbench.circle import normalize, squared

ROUNDS = 8  # of clustering
KEPT_MEMBERS = 8  # of each group, from which draws of the posterior are made


class Axes(NamedTuple):
    """For G groups, the statistics of some columns. The covariance of design · X is U diag(powers) Uᴴ."""

    columns: slice
    U: Tensor
    """(G, T, T)"""
    powers: Tensor
    """(G, T)"""
    cross: Tensor
    """(G, D, T) the covariance of X with Uᴴ · design · X."""


class Mixture(NamedTuple):
    """Its tensors are in single precision, so X must be of about unit size."""

    design: Tensor
    """(T, D)"""
    turn: Tensor
    """(C, C) unitary, from the antennas to their principal axes."""
    shares: Tensor
    """(K, G) how often each user's X is in each group."""
    means: Tensor
    """(G, D, C)"""
    axes: list[Axes]
    members: Tensor
    """(G, KEPT_MEMBERS, D, C) some of each group's X."""

    @staticmethod
    def fit(X: Tensor, design: Tensor, labels: Tensor) -> "Mixture":
        """From (N, K, D, C) matrices and their (N, K) groups, of which none is empty."""
        pooled = X[:1024].flatten(0, 2)
        turn = torch.linalg.eigh(pooled.mH @ pooled)[1].flip(1)
        sizes = labels.flatten().bincount()
        parts = [slice(0, 1), slice(1, None)][: X.shape[3]]
        means = []
        members = []
        crosses: list[list[Tensor]] = [[] for _ in parts]
        for chosen in labels.flatten().argsort(stable=True).split(sizes.tolist()):
            group = X.flatten(0, 1)[chosen] @ turn
            means.append(group.mean(0))
            members.append(group[torch.arange(KEPT_MEMBERS, device=X.device) % len(group)])
            for cross, columns in zip(crosses, parts, strict=True):
                centred = (group - means[-1])[:, :, columns].transpose(0, 1).flatten(1)
                cross.append(centred @ (design @ centred).mH / centred.shape[1])
        axes = []
        for by_group, columns in zip(crosses, parts, strict=True):
            covariances = torch.stack(by_group)
            powers, U = torch.linalg.eigh(design @ covariances)
            axes.append(Axes(columns, U, powers.clamp(min=0), covariances @ U))
        counts = torch.stack([own.bincount(minlength=len(sizes)) for own in labels.T]) + 0.1
        shares = counts / counts.sum(1, keepdim=True)
        return Mixture(design, turn, shares, torch.stack(means), axes, torch.stack(members))

    def estimate(self, Y: Tensor, noise: Tensor) -> Tensor:
        """(n, K, D, C) the posterior mean, from (n, K, T, C) measurements with (n, K) noise variances."""
        weights, innovations = self._posterior(Y, noise)
        X = torch.einsum("nkg,gdc->nkdc", weights + 0j, self.means)
        for axes, innovation in zip(self.axes, innovations, strict=True):
            weighted = weights[..., None, None] * innovation
            X[..., axes.columns] += torch.einsum("gdt,nkgtc->nkdc", axes.cross, weighted)
        return X @ self.turn.mH

    def sample(self, Y: Tensor, noise: Tensor, count: int, seed: int) -> Tensor:
        """(n, count, K, D, C) draws of the posterior. All instances share the random numbers.

        Each takes a member X' of a likely group, and adds the group's LMMSE estimate of X − X'.
        """
        generator = torch.Generator().manual_seed(seed)
        n, K, T, C = Y.shape
        places = torch.rand(K, count, generator=generator, device="cpu").expand(n, -1, -1).contiguous()
        picks = torch.randint(self.members.shape[1], (K, count), generator=generator, device="cpu")
        errors = torch.randn(K, count, T, C, generator=generator, dtype=Y.dtype, device="cpu")
        bounds = self._posterior(Y, noise)[0].cumsum(2)
        groups = torch.searchsorted(bounds, places).clamp(max=len(self.means) - 1)
        X = self.members[groups, picks]
        # A matrix product would copy the design for every draw.
        clean = torch.einsum("td,nksdc->nkstc", self.design, X)
        missed = (Y @ self.turn)[:, :, None] - clean - noise.sqrt()[..., None, None, None] * errors
        variances = noise[:, :, None].expand(groups.shape)
        for group in groups.unique().tolist():
            own = groups == group
            steps = []
            for axes in self.axes:
                spread = (axes.powers[group] + variances[own][:, None])[:, :, None]
                turned = torch.einsum("tu,stc->suc", axes.U[group].conj(), missed[own][..., axes.columns])
                steps.append(torch.einsum("dt,stc->sdc", axes.cross[group], turned / spread))
            X[own] += torch.cat(steps, dim=2)
        return (X @ self.turn.mH).transpose(1, 2)

    def _posterior(self, Y: Tensor, noise: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The groups' (n, K, G) probabilities; and by `Axes`, Uᴴ(Y − design · mean) over its variance."""
        turned = Y @ self.turn
        expected = self.design @ self.means
        log_weights = self.shares.log()
        innovations = []
        for axes in self.axes:
            seen = torch.einsum("gts,nktc->nkgsc", axes.U.conj(), turned[..., axes.columns])
            missed = seen - axes.U.mH @ expected[..., axes.columns]
            spread = (axes.powers + noise[:, :, None, None])[..., None]
            log_weights = log_weights - (squared(missed) / spread + spread.log()).sum((3, 4))
            innovations.append(missed / spread)
        return log_weights.softmax(2), innovations


def directions(X: Tensor) -> Tensor:
    """(..., D) the strongest unit direction along the rows of each (..., D, C) matrix, by power steps."""
    direction = X.take_along_dim(squared(X).sum(-2, keepdim=True).argmax(-1, keepdim=True), dim=-1)
    for _ in range(3):
        direction = normalize((X @ (direction.mH @ X).mH).mT).mT
    return direction[..., 0]


def cluster(points: Tensor, count: int) -> Tensor:
    """(N,) at most `count` groups of (N, D) unit vectors, up to their phases. No number is skipped."""
    centres = points[:count]
    for _ in range(ROUNDS):
        sums = torch.zeros_like(centres)
        labels = []
        for piece in points.split(2048):
            overlaps = piece @ centres.mH
            labels.append(squared(overlaps).argmax(1))
            # The sums are one power step towards each group's principal direction.
            sums.index_add_(0, labels[-1], piece * overlaps.gather(1, labels[-1][:, None]).conj())
        centres = normalize(sums)
    numbered: Tensor = torch.cat(labels).unique(return_inverse=True)[1]
    return numbered
