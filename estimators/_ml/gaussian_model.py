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
    """One frame's log-likelihood to second order about a point of `Parameters`.

    Attributes
    ----------
    value : float
        The log-likelihood, in nats.
    gradient : ndarray, shape (columns,)
        Its derivative with respect to each column of the point.
    curvature : ndarray, shape (columns, columns)
        An approximation of minus its Hessian.
    evidence : float
        The log-likelihood ratio, in nats, that the pilots give for the faintest target.
    """

    value: float
    gradient: Array
    curvature: Array
    evidence: float


class GaussianModel(ABC):
    """The log-likelihood −log det R − (y − Hp)ᴴ·R⁻¹·(y − Hp) and its derivatives.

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
    def posterior(self, received: Received, frame: int, fit: Parameters) -> Posterior:
        """Return the posterior of one frame under `fit`. `received` is a result of `observe`."""

    @abstractmethod
    def derivatives(self, received: Received, frame: int, fit: Parameters) -> tuple[Posterior, Array, Array]:
        """Return the `posterior`, and what `expand` needs to differentiate it.

        Returns
        -------
        posterior : Posterior
            The posterior under `fit`.
        jacobians : ndarray, shape (blocks, K·(1 + D), J + 1, size)
            For each target at gain 1, the probes' echoes and their D derivatives.
        back_projections : ndarray, shape (blocks, K·(1 + D), unknowns)
            The vector ∂Gᴴ·R⁻¹(y − Hp) for each of those rows.
        """

    def to_frame(self, unknowns: Array) -> Array:
        """Put values of the data, shaped (blocks, unknowns), at their positions in a flat frame."""
        return unknowns[0]

    def split_blocks(self, vectors: Array) -> Array:
        """Rearrange flat vectors (..., size) as (blocks, ..., size/blocks)."""
        batch_shape = vectors.shape[:-1]
        by_element = vectors.reshape(*batch_shape, prod(self.model.shapes.elements), self.n_blocks, -1)
        block_axis = len(batch_shape) + 1
        blocks_first = by_element.transpose(block_axis, *range(block_axis), block_axis + 1)
        return blocks_first.reshape(self.n_blocks, *batch_shape, -1)

    def join_blocks(self, vectors: Array) -> Array:
        """Undo `split_blocks`, from (blocks, n, size/blocks) to (n, size)."""
        by_element = vectors.reshape(*vectors.shape[:2], prod(self.model.shapes.elements), -1)
        return np.moveaxis(by_element, 0, 2).reshape(-1, self.model.size)

    def observe(self, received: Received) -> Received:
        """Return `received` in the working basis, with its frames shaped (frames, blocks, size/blocks)."""
        blocks = self.split_blocks(self.model.basis.project(received.frames))
        return received._replace(frames=blocks.swapaxes(0, 1))

    def coords(self, fit: Parameters) -> Array:
        """Return the coordinates (K, D) of the targets of `fit`, in working units."""
        return fit.targets.reshape(-1, self.n_coords) * self.model.units.cell

    def expand(self, received: Received, frame: int, fit: Parameters) -> QuadraticModel:
        """Expand the log-likelihood of one frame about `fit`.

        The curvature is the "average information". Its mean is the Slepian-Bangs matrix, but it needs no
        product of matrices. With u = R⁻¹(y − Hp), it is 2·Re mᴴR⁻¹m + Re qᴴR⁻¹q, where m = ∂H·p is the
        change of the mean, and q = ∂R·u is the change of the covariance.
        """
        posterior, jacobians, back_projections = self.derivatives(received, frame, fit)
        covariance = posterior.covariance
        row_weights = _row_weights(fit, self.model.units.cell).astype(jacobians.dtype)
        misfit = posterior.misfit
        expected_misfit = posterior.expected_misfit

        # The gradient follows from the chain rule, through the probes' echoes.
        echo_gradient = posterior.echo_gradient().conj().reshape(self.n_blocks, -1, 1)
        by_row = (jacobians.reshape(*jacobians.shape[:2], -1) @ echo_gradient).sum(axis=0)
        by_target = 2 * (row_weights @ by_row).real
        by_noise = NOISE_UNIT * (misfit - expected_misfit)
        gradient = np.concatenate([by_target, by_noise], axis=None, dtype=float)

        # q = ∂G·(Gᴴu) + G·(∂Gᴴu), where Gᴴu is the estimate of the data.
        data_echoes = (posterior.probe_weights[:, None, None, :-1] @ jacobians[:, :, :-1])[:, :, 0]
        # Far from the peak, u is many times its expected size. The curvature would then stall the climb.
        back_projections *= min(1.0, (2 * (expected_misfit + 4) / (misfit + 1e-30)) ** 0.5)
        q_of_targets = row_weights @ data_echoes + row_weights.conj() @ covariance.apply(back_projections)
        q_of_noise = NOISE_UNIT * covariance.noise * posterior.weighted_residual[:, None]

        # One solution with R serves both terms of the curvature.
        pilot_rows = jacobians[:, :, -1]
        gram = covariance.metric(np.concatenate([q_of_targets, q_of_noise, pilot_rows], axis=1))
        n_columns = len(gradient)
        curvature = gram[:n_columns, :n_columns].real
        pilot_gram = gram[n_columns:, n_columns:]
        curvature[:-1, :-1] += 2 * (row_weights.conj() @ pilot_gram @ row_weights.T).real
        curvature += np.diag(1e-13 * curvature.diagonal())

        # A target's evidence is |aᴴR⁻¹r|²/(aᴴR⁻¹a), for the echo a of its pilots and the residual r plus
        # that target's own echo.
        echo_rows = slice(None, None, 1 + self.n_coords)
        energies = pilot_gram.diagonal().real[echo_rows] + 1e-30
        correlations = np.einsum("bkn,bn->k", pilot_rows[:, echo_rows].conj(), posterior.weighted_residual)
        evidence = power(correlations + fit.gains * energies) / energies
        return QuadraticModel(posterior.log_likelihood, gradient, curvature, float(min(evidence)))

    def _posteriors(self, received: Received, paths: Paths) -> Iterator[Posterior]:
        """Yield the posterior of each flat frame, given its paths."""
        observed = self.observe(received)
        points = paths.coords / self.model.units.cell
        for frame, (targets, gains) in enumerate(zip(points, paths.gains, strict=True)):
            yield self.posterior(observed, frame, Parameters.with_gains(targets.ravel(), gains))

    def log_likelihood(self, received: Received, paths: Paths) -> Array:
        """Return the log-likelihood of each flat frame in nats, given its paths."""
        return np.array([posterior.log_likelihood for posterior in self._posteriors(received, paths)])

    def data(self, received: Received, coords: Array, gains: Array) -> Data:
        """Estimate the data of each flat frame, given its `coords` (frames, K, D) and `gains` (frames, K)."""
        means = []
        shares = []
        for posterior in self._posteriors(received, Paths(coords, gains)):
            means.append(self.to_frame(posterior.data))
            shares.append(self.to_frame(posterior.covariance.shares()))
        return Data(np.array(means), np.array(shares))


def noise_of(received: Received, frame: int, fit: Parameters) -> float:
    """Return the noise power of one frame under `fit`. The exponent is limited, so it cannot overflow."""
    return float(received.noise[frame] * np.exp(min(NOISE_UNIT * fit.excess_noise[0], 50)))


def _row_weights(fit: Parameters, cell: Array) -> Array:
    """Write the derivative of H with respect to each unknown as weights on the rows of the jacobians.

    The result is shaped (K·(D + 2), K·(1 + D)). The noise is left out, because H does not depend on it.
    """
    n_targets = len(fit.gains)
    n_coords = len(cell)
    weights = np.zeros((n_targets * (n_coords + 2), n_targets, 1 + n_coords), complex)

    coord_columns = np.arange(n_targets * n_coords)
    target_of_column, axis_of_column = np.divmod(coord_columns, n_coords)
    weights[coord_columns, target_of_column, 1 + axis_of_column] = np.outer(fit.gains, cell).ravel()

    targets = np.arange(n_targets)
    amplitude_columns = n_targets * n_coords + targets
    phase_columns = amplitude_columns + n_targets
    weights[amplitude_columns, targets, 0] = cis(fit.phases)
    weights[phase_columns, targets, 0] = 2j * np.pi * fit.gains
    return weights.reshape(len(weights), -1)
