"""The likelihood of any number of targets when the data are unknown, with its gradient and curvature.

The data are modelled as Gaussian, so a frame is y ~ CN(Hp, R), in the notation of `posterior.py`. The targets
change both the mean and the covariance, so the echo of the data carries information too (Slepian 1954).
This module derives the gradient and the curvature from solutions with R. Its two subclasses provide those:
`Dense` by matrices, and `Probed` by conjugate gradients.
"""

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
    """The log-likelihood to second order about each of some points of `Parameters`, or about just one.

    Attributes
    ----------
    value : ndarray, shape (fits,)
        The log-likelihood, in nats.
    gradient : ndarray, shape (fits, columns)
        Its derivative with respect to each column of the point.
    curvature : ndarray, shape (fits, columns, columns)
        An approximation of minus its Hessian.
    evidence : ndarray, shape (fits,)
        The log-likelihood ratio, in nats, that the pilots give for the faintest target.
    """

    value: Array
    gradient: Array
    curvature: Array
    evidence: Array


class Curvature(NamedTuple):
    """The curvature `matrix` (fits, columns, columns), and the `energies` aᴴR⁻¹a of the pilots' echoes a."""

    matrix: Array
    energies: Array


class GaussianModel(ABC):
    """The log-likelihood −log det R − (y − Hp)ᴴ·R⁻¹·(y − Hp) and its derivatives.

    Its methods take one of the `batches` of fits. That is `fit`, whose leading axis counts them, and for each
    the index of its frame in `received`, which is a result of `observe`.

    Attributes
    ----------
    model : LinkModel
        The link.
    layout : FrameMoments
        The pilots, and the power of the data.
    n_coords : int
        The number D of coordinates per target.
    n_blocks : int
        The number of diagonal blocks of R.
    rounding : float
        The accuracy of the log-likelihood, in nats.
    """

    n_blocks = 1
    rounding = 0.0

    def __init__(self, model: LinkModel, layout: FrameMoments) -> None:
        self.model = model
        self.layout = layout
        self.n_coords = len(model.units.cell)

    @abstractmethod
    def batches(self, n_fits: int) -> Iterator[slice]:
        """Split so many fits into the groups that are evaluated together."""

    @abstractmethod
    def posterior(self, received: Received, frames: Array, fit: Parameters) -> Posterior:
        """Return the posterior under each fit."""

    @abstractmethod
    def derivatives(self, received: Received, frames: Array, fit: Parameters) -> tuple[Posterior, Array]:
        """Return the `posterior`, and its probes' echoes from each target at gain 1, with their derivatives.

        Those jacobians are shaped (fits, blocks, K·(1 + D), J + 1, size).
        """

    @abstractmethod
    def back_projections(self, fit: Parameters, posterior: Posterior, jacobians: Array) -> Array:
        """Return ∂Gᴴ·R⁻¹(y − Hp) for each row of the `jacobians`: (fits, blocks, K·(1 + D), unknowns)."""

    def probe_echoes(self, posterior: Posterior, coords: Array) -> Array:
        """Return the probes' echoes from one target per fit, at `coords`: (fits, blocks, J + 1, size)."""
        return self.split_blocks(posterior.probes.echoes_at(coords).swapaxes(0, 1))

    def metric(self, posterior: Posterior, vectors: Array) -> Array:
        """Return `Covariance.metric` of the `vectors`, as accurately as a curvature needs it."""
        return posterior.covariance.metric(vectors)

    def to_frames(self, unknowns: Array) -> Array:
        """Put values of the data, shaped (fits, blocks, unknowns), at their positions in flat frames."""
        return unknowns.reshape(len(unknowns), -1)

    def split_blocks(self, vectors: Array) -> Array:
        """Rearrange flat vectors (fits, ..., size) as (fits, blocks, ..., size/blocks)."""
        n_fits, *inner_shape, _ = vectors.shape
        by_element = vectors.reshape(
            n_fits, *inner_shape, prod(self.model.shapes.elements), self.n_blocks, -1
        )
        return np.moveaxis(by_element, -2, 1).reshape(n_fits, self.n_blocks, *inner_shape, -1)

    def join_blocks(self, vectors: Array) -> Array:
        """Undo `split_blocks`, from (fits, blocks, n, size/blocks) to (fits, n, size)."""
        by_element = vectors.reshape(*vectors.shape[:3], prod(self.model.shapes.elements), -1)
        return np.moveaxis(by_element, 1, 3).reshape(len(vectors), -1, self.model.size)

    def observe(self, received: Received) -> Received:
        """Return `received` in the working basis, with its frames shaped (frames, blocks, size/blocks)."""
        return received._replace(frames=self.split_blocks(self.model.basis.project(received.frames)))

    def coords(self, fit: Parameters) -> Array:
        """Return the coordinates (fits, K, D) of the targets of `fit`, in working units."""
        return fit.targets.reshape(*fit.amplitudes.shape, self.n_coords) * self.model.units.cell

    def expand(self, received: Received, frames: Array, fit: Parameters) -> QuadraticModel:
        """Expand the log-likelihood about each fit."""
        posterior, jacobians = self.derivatives(received, frames, fit)

        # The gradient follows from the chain rule, through the probes' echoes.
        echo_gradient = posterior.echo_gradient().conj().reshape(*jacobians.shape[:2], -1, 1)
        by_row = (jacobians.reshape(*jacobians.shape[:3], -1) @ echo_gradient).sum(axis=1)
        by_target = 2 * (_row_weights(fit, self.model.units.cell) @ by_row)[..., 0].real
        by_noise = NOISE_UNIT * (posterior.misfit - posterior.expected_misfit)
        gradient = np.column_stack([by_target, by_noise])

        # A target's evidence is |aᴴR⁻¹r|²/(aᴴR⁻¹a), for the echo a of its pilots and the residual r plus
        # that target's own echo.
        curvature, energies = self.curvature(frames, fit, posterior, jacobians)
        pilot_echoes = jacobians[:, :, :: 1 + self.n_coords, -1]
        correlations = np.einsum("fbkn,fbn->fk", pilot_echoes.conj(), posterior.weighted_residual)
        evidence = power(correlations + fit.gains * energies) / energies
        return QuadraticModel(posterior.log_likelihood, gradient, curvature, evidence.min(axis=1))

    def curvature(self, frames: Array, fit: Parameters, posterior: Posterior, jacobians: Array) -> Curvature:
        """Return the "average information", from the results of `derivatives`.

        Its mean is the Slepian-Bangs matrix, but it needs no product of matrices. With u = R⁻¹(y − Hp), it is
        2·Re mᴴR⁻¹m + Re qᴴR⁻¹q, where m = ∂H·p is the change of the mean, and q = ∂R·u is the change of the
        covariance.
        """
        row_weights = _row_weights(fit, self.model.units.cell)
        weights = row_weights[:, None].astype(jacobians.dtype)

        # q = ∂G·(Gᴴu) + G·(∂Gᴴu), where Gᴴu is the estimate of the data.
        data_echoes = (posterior.probe_weights[:, :, None, None, :-1] @ jacobians[..., :-1, :])[..., 0, :]
        back_projections = self.back_projections(fit, posterior, jacobians)
        # Far from the peak, u is many times its expected size. The curvature would then stall the climb.
        shortfall = 2 * (posterior.expected_misfit + 4) / (posterior.misfit + 1e-30)
        back_projections *= np.sqrt(np.clip(shortfall, 0, 1))[:, None, None, None]
        q_of_targets = weights @ data_echoes + weights.conj() @ posterior.covariance.apply(back_projections)
        q_of_noise = posterior.weighted_residual[:, :, None].copy()
        q_of_noise *= NOISE_UNIT * posterior.noise[:, None, None, None]

        # One solution with R serves both terms.
        gram = self.metric(
            posterior, np.concatenate([q_of_targets, q_of_noise, jacobians[..., -1, :]], axis=2)
        )
        n_columns = row_weights.shape[1] + 1
        matrix = gram[:, :n_columns, :n_columns].real
        pilot_gram = gram[:, n_columns:, n_columns:]
        matrix[:, :-1, :-1] += 2 * (row_weights.conj() @ pilot_gram @ row_weights.swapaxes(1, 2)).real
        matrix *= 1 + 1e-13 * np.eye(n_columns)
        energies = np.einsum("fss->fs", pilot_gram).real[:, :: 1 + self.n_coords]
        return Curvature(matrix, energies + 1e-30)

    def _posteriors(self, received: Received, paths: Paths) -> Iterator[Posterior]:
        """Yield the posteriors of the flat frames given their paths, batch by batch."""
        observed = self.observe(received)
        frames = np.arange(len(paths.gains))
        targets = (paths.coords / self.model.units.cell).reshape(len(frames), -1)
        for part in self.batches(len(frames)):
            yield self.posterior(
                observed, frames[part], Parameters.with_gains(targets[part], paths.gains[part])
            )

    def log_likelihood(self, received: Received, paths: Paths) -> Array:
        """Return the log-likelihood of each flat frame in nats, given its paths."""
        return np.concatenate([posterior.log_likelihood for posterior in self._posteriors(received, paths)])

    def data(self, received: Received, coords: Array, gains: Array) -> Data:
        """Estimate the data of each flat frame, given its `coords` (frames, K, D) and `gains` (frames, K)."""
        means = []
        shares = []
        for posterior in self._posteriors(received, Paths(coords, gains)):
            means.append(self.to_frames(posterior.data))
            shares.append(self.to_frames(posterior.covariance.shares()))
        return Data(np.concatenate(means), np.concatenate(shares))


def noise_of(received: Received, frames: Array, fit: Parameters) -> Array:
    """Return the noise power under each fit. The exponent is limited, so it cannot overflow."""
    return received.noise[frames] * np.exp(np.minimum(NOISE_UNIT * fit.excess_noise[:, 0], 50))


def _row_weights(fit: Parameters, cell: Array) -> Array:
    """Write the derivative of H with respect to each unknown as weights on the rows of the jacobians.

    The result is shaped (fits, K·(D + 2), K·(1 + D)). The noise is left out, since H does not depend on it.
    """
    gains = fit.gains
    n_fits, n_targets = gains.shape
    n_coords = len(cell)
    weights = np.zeros((n_fits, n_targets * (n_coords + 2), n_targets, 1 + n_coords), complex)

    coord_columns = np.arange(n_targets * n_coords)
    target_of_column, axis_of_column = np.divmod(coord_columns, n_coords)
    by_coord = gains[:, target_of_column] * cell[axis_of_column]
    weights[:, coord_columns, target_of_column, 1 + axis_of_column] = by_coord

    targets = np.arange(n_targets)
    amplitude_columns = n_targets * n_coords + targets
    phase_columns = amplitude_columns + n_targets
    weights[:, amplitude_columns, targets, 0] = cis(fit.phases)
    weights[:, phase_columns, targets, 0] = 2j * np.pi * gains
    return weights.reshape(*weights.shape[:2], -1)
