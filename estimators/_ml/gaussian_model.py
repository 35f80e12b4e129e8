"""The Gaussian likelihood of any number of targets, with its slopes, from either solver of its covariance."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from estimators._base.estimator import Paths
from estimators._ml.frames import Data, FrameMoments, Received
from estimators._ml.posterior import NOISE_UNIT, Parameters, Posterior
from waveforms._core import Array, LinkModel, cis, power


class QuadraticModel(NamedTuple):
    """One frame's log-likelihood to second order, and the `evidence`, in nats, for its faintest target."""

    value: float
    gradient: Array
    curvature: Array
    evidence: float


class GaussianModel(ABC):
    """Computes −log det R − (y − Hp)ᴴ·R⁻¹·(y − Hp) and its slopes, to within `rounding` nats.

    R falls into so many diagonal `blocks`.
    """

    blocks, rounding = 1, 0.0

    def __init__(self, model: LinkModel, layout: FrameMoments) -> None:
        self.model, self.layout, self.width = model, layout, len(model.units.cell)

    @abstractmethod
    def posterior(self, received: Received, frame: int, fit: Parameters) -> Posterior:
        """That of one of the frames that `observe` gives."""

    @abstractmethod
    def slopes(self, received: Received, frame: int, fit: Parameters) -> tuple[Posterior, Array, Array]:
        """The `posterior`; its probes' jacobians (blocks, K·(1 + D), J + 1, size); and ∂Gᴴ·R⁻¹(y − Hp) for
        each of those, (blocks, K·(1 + D), unknowns)."""

    def spread(self, unknowns: Array) -> Array:
        """Values (blocks, unknowns) in their places in a flat frame."""
        return unknowns[0]

    def by_block(self, vectors: Array) -> Array:
        """Flat vectors (..., size) as (blocks, ..., size/blocks)."""
        return by_block(self.model, self.blocks, vectors)

    def flat(self, vectors: Array) -> Array:
        """The inverse of `by_block`, for (blocks, n, size/blocks)."""
        split = vectors.reshape(*vectors.shape[:2], prod(self.model.shapes.elements), -1)
        return np.moveaxis(split, 0, 2).reshape(-1, self.model.size)

    def observe(self, received: Received) -> Received:
        """`received` with each frame as (blocks, size) in the working basis."""
        return received._replace(
            frames=self.by_block(self.model.basis.project(received.frames)).swapaxes(0, 1)
        )

    def coords(self, fit: Parameters) -> Array:
        """Its targets', (K, D)."""
        return fit.places.reshape(-1, self.width) * self.model.units.cell

    def expand(self, received: Received, frame: int, fit: Parameters) -> QuadraticModel:
        """The likelihood about `fit`.

        The curvature is the average information: its mean is the Slepian-Bangs matrix, and it needs no
        product of matrices. It is 2·Re mᴴR⁻¹m + Re qᴴR⁻¹q, with m = ∂H·p and q = ∂R·R⁻¹(y − Hp).
        """
        now, jacobians, back = self.slopes(received, frame, fit)
        rows, (misfit, expected) = _rows(fit, self.model.units.cell).astype(jacobians.dtype), now.misfit
        pulled = jacobians.reshape(*jacobians.shape[:2], -1) @ now.pull().conj().reshape(self.blocks, -1, 1)
        by_parameter = 2 * (rows @ pulled.sum(axis=0)).real
        gradient = np.concatenate([by_parameter, NOISE_UNIT * (misfit - expected)], axis=None, dtype=float)
        # ∂R·u = ∂G·(Gᴴu) + G·(∂Gᴴu), for u = R⁻¹(y − Hp), and Gᴴu is the data's estimate.
        carried = (now.symbols[:, None, None, :-1] @ jacobians[:, :, :-1])[:, :, 0]
        # Far from the peak u is many times its expected size, and would stall the climb.
        back *= min(1.0, (2 * (expected + 4) / (misfit + 1e-30)) ** 0.5)
        spread = rows @ carried + rows.conj() @ now.covariance.apply(back)
        by_noise = NOISE_UNIT * now.covariance.noise * now.weighted[:, None]
        pilots, own, count = jacobians[:, :, -1], slice(None, None, 1 + self.width), len(gradient)
        both = now.covariance.metric(np.concatenate([spread, by_noise, pilots], axis=1))
        curvature, inner = both[:count, :count].real, both[count:, count:]
        curvature[:-1, :-1] += 2 * (rows.conj() @ inner @ rows.T).real
        curvature += np.diag(1e-13 * curvature.diagonal())
        norms = inner.diagonal().real[own] + 1e-30
        products = np.einsum("bkn,bn->k", pilots[:, own].conj(), now.weighted) + fit.gains * norms
        return QuadraticModel(
            now.value, gradient.astype(float), curvature, float(min(power(products) / norms))
        )

    def _posteriors(self, received: Received, paths: Paths) -> Iterator[Posterior]:
        received = self.observe(received)
        for frame, (places, own) in enumerate(
            zip(paths.coords / self.model.units.cell, paths.gains, strict=True)
        ):
            fit = Parameters(places.ravel(), np.abs(own), np.angle(own) / (2 * np.pi), np.zeros(1))
            yield self.posterior(received, frame, fit)

    def log_likelihood(self, received: Received, paths: Paths) -> Array:
        """That of each frame, given its paths."""
        return np.array([each.value for each in self._posteriors(received, paths)])

    def data(self, received: Received, coords: Array, gains: Array) -> Data:
        """The data of each frame, given its `coords` (frames, K, D) and `gains` (frames, K)."""
        each = [
            (self.spread(now.data), self.spread(now.covariance.shares()))
            for now in self._posteriors(received, Paths(coords, gains))
        ]
        return Data(*map(np.array, zip(*each, strict=True)))


def noise_of(received: Received, frame: int, fit: Parameters) -> float:
    """The fit's noise power."""
    return float(received.noise[frame] * np.exp(min(NOISE_UNIT * fit.excess[0], 50)))


def _rows(fit: Parameters, cell: Array) -> Array:
    """∂H along each of the fit's columns but the last, as weights on the rows of the targets' jacobians."""
    count, width = len(fit.gains), len(cell)
    targets, rows = np.arange(count), np.zeros((count * (width + 2), count, 1 + width), complex)
    own, axis = np.divmod(np.arange(count * width), width)
    rows[own * width + axis, own, 1 + axis] = np.outer(fit.gains, cell).ravel()
    rows[count * width + targets, targets, 0] = cis(fit.phases)
    rows[count * (width + 1) + targets, targets, 0] = 2j * np.pi * fit.gains
    return rows.reshape(len(rows), -1)


def by_block(model: LinkModel, blocks: int, vectors: Array) -> Array:
    """As `GaussianModel.by_block`."""
    split = vectors.reshape(*vectors.shape[:-1], prod(model.shapes.elements), blocks, -1)
    last = vectors.ndim - 1
    return split.transpose(last + 1, *range(last + 1), last + 2).reshape(blocks, *vectors.shape[:-1], -1)
