"""Solvers for the covariance R = G·Gᴴ + N0·I: Cholesky factors for a small G, else conjugate gradients.

Both work through A = Gᴴ·G + N0·I, whose size is the number of unknowns, whatever the number of antennas.
Vectors are rows, shaped (blocks, count, size). R is block-diagonal, and an `Operator` is one block. Any
axes before the blocks are a batch of covariances, each with its own N0.

The log-determinant of a large R comes from stochastic Lanczos quadrature (Ubaru et al., 2017), which also
needs only products with G and Gᴴ.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import eigh_tridiagonal, get_blas_funcs, get_lapack_funcs

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, energy, gram, real_inner
from waveforms._covariance.operator import Operator
from waveforms._progress import tracked

MAX_ITERATIONS = 20_000
_FIRST_PROBES = 4  # `Iterative.shares` starts with these, and then doubles their number
_SHARES_TOLERANCE = 2e-3  # what sampling the shares may add to the power of the estimates' errors
_LOG_DET_TOLERANCE = 5e-4  # the relative change, between doublings of the steps, at which Lanczos stops


class SlowConvergenceError(checks.SizeLimitError):
    """Conjugate gradients need more steps than they were allowed."""


class Covariance(ABC):
    """The covariance R = G·Gᴴ + N0·I, where N0 is the `noise` power."""

    noise: float | Array

    @abstractmethod
    def apply(self, unknowns: Array) -> Array:
        """Return G·z, shaped (blocks, count, size), for the `unknowns` z (blocks, count, unknowns)."""

    @abstractmethod
    def split(self, vectors: Array) -> tuple[Array, Array]:
        """Return the LMMSE estimate z = Gᴴ·R⁻¹·v of the unknowns, and the residual v − G·z = N0·R⁻¹·v."""

    @abstractmethod
    def shares(self) -> Array:
        """Return the share of each unknown's variance that `split` explains, shaped (blocks, unknowns).

        It is the diagonal of Gᴴ·R⁻¹·G.
        """

    def metric(self, vectors: Array) -> Array:
        """Return Vᴴ·R⁻¹·V, (count, count), as a sum of squares so that rounding cannot make it negative."""
        unknowns, residuals = self.split(vectors)
        noise = np.asarray(self.noise)[..., None, None, None]
        return (gram(unknowns.astype(complex)) + gram(residuals.astype(complex)) / noise).sum(axis=-3)


class Factored(Covariance):
    """A covariance that is solved with the Cholesky factor L of A = L·Lᴴ.

    The `columns` of G are shaped (blocks, unknowns, size), and the work is done in their precision. If
    `n_coupled` is given, each column after so many is orthogonal to all others, and needs no factorising.
    """

    def __init__(self, columns: Array, noise: float | Array, n_coupled: int | None = None) -> None:
        self.n_coupled = columns.shape[-2] if n_coupled is None else n_coupled
        self.columns = np.ascontiguousarray(columns)
        self.noise = noise

    @property
    def filters(self) -> Array:
        """The columns of R⁻¹·G = G·A⁻¹, shaped like `columns`."""
        return self._solved[0]

    @property
    def log_det(self) -> Array:
        """The natural logarithm of det R."""
        return self._solved[1]

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        """The `filters` and the `log_det`, which share their Cholesky factors."""
        *batch_shape, n_unknowns, size = self.columns.shape
        n_coupled = self.n_coupled
        noise = np.broadcast_to(np.asarray(self.noise)[..., None], batch_shape)
        # An orthogonal column only adds its energy to the diagonal of A.
        diagonal = np.ones((*batch_shape, n_unknowns))
        diagonal[..., n_coupled:] = energy(self.columns[..., n_coupled:, :]) + noise[..., None]
        filters = self.columns * (1 / diagonal[..., None]).astype(self.columns.dtype)
        pivots = np.sqrt(diagonal)
        gram_of, triangular_solve = get_blas_funcs(("herk", "trsm"), (filters,))
        cholesky = get_lapack_funcs("potrf", (filters,))
        for block in np.ndindex(*batch_shape):
            # G·A⁻¹ = (G·L⁻ᴴ)·L⁻¹. In BLAS, 2 selects the adjoint, and side=1 divides from the right.
            matrix = filters[block][:n_coupled].T
            inner = gram_of(1.0, matrix, trans=2, lower=1)
            inner.flat[:: n_coupled + 1] += noise[block]
            root = cholesky(inner, lower=1, clean=0, overwrite_a=1)[0]
            pivots[block][:n_coupled] = root.diagonal().real
            half = triangular_solve(1.0, root, matrix, side=1, lower=1, trans_a=2, overwrite_b=1)
            matrix[...] = triangular_solve(1.0, root, half, side=1, lower=1, overwrite_b=1)
        by_block = 2 * np.log(pivots).sum(axis=-1) + (size - n_unknowns) * np.log(noise)
        return filters, by_block.sum(axis=-1)

    def apply(self, unknowns: Array) -> Array:
        return unknowns @ self.columns

    def split(self, vectors: Array) -> tuple[Array, Array]:
        vectors = vectors.astype(self.columns.dtype, copy=False)
        unknowns = (vectors.conj() @ self.filters.swapaxes(-1, -2)).conj()
        return unknowns, vectors - self.apply(unknowns)

    def shares(self) -> Array:
        return real_inner(self.columns, self.filters)


class Iterative(Covariance):
    """A covariance that is solved by preconditioned conjugate gradients, from products with G and Gᴴ alone.

    It starts with the operator's quick preconditioner, or with that of a similar covariance, `precondition`.
    Once the steps that the `block_preconditioner` would have saved have taken as long as building it, it
    changes to that one. A solve that needs more steps than the `limit` raises `SlowConvergenceError`.
    """

    noise: float
    tolerance = 1e-4
    """A guaranteed bound on the relative error of vᴴ·R⁻¹·v, which is usually far above the true one."""

    def __init__(
        self,
        operator: Operator,
        noise: float,
        limit: float = MAX_ITERATIONS,
        precondition: Callable[[Array], Array] | None = None,
    ) -> None:
        self.operator = operator
        self.noise = noise
        self.limit = min(limit, MAX_ITERATIONS)
        self.precondition = precondition or operator.preconditioner(noise)
        self._steps_before_blocks = operator.steps_before_blocks

    def apply(self, unknowns: Array) -> Array:
        rows = unknowns.reshape(-1, unknowns.shape[-1])
        return self.operator.apply(rows).reshape(*unknowns.shape[:-1], -1)

    def roughly(self, tolerance: float) -> Self:
        """Return the same covariance with another `tolerance`."""
        rough = copy.copy(self)
        rough.tolerance = tolerance
        return rough

    def split(self, vectors: Array, start: Array | None = None) -> tuple[Array, Array]:
        """Solve as `Covariance.split` does. A guess of the unknowns to `start` from saves steps."""
        if start is None:
            unknowns = np.zeros((*vectors.shape[:-1], len(self.operator.used)), complex)
            residuals = np.array(vectors, complex, order="C")
        else:
            unknowns = np.array(start, complex, order="C")
            residuals = np.ascontiguousarray(vectors - self.apply(unknowns))
        unknown_rows = unknowns.reshape(-1, unknowns.shape[-1])
        residual_rows = residuals.reshape(-1, residuals.shape[-1])
        for batch in tracked(batches(*residual_rows.shape, 2**14), "solve"):
            self._conjugate_gradients(unknown_rows[batch], residual_rows[batch])
        return unknowns, residuals

    def metric(self, vectors: Array) -> Array:
        """Return Vᴴ·R⁻¹·V through an orthonormal basis, so that small differences keep their digits."""
        basis, weights = np.linalg.qr(vectors[..., 0, :, :].swapaxes(-1, -2))
        of_basis = super().metric(basis.swapaxes(-1, -2)[..., None, :, :])
        return weights.conj().swapaxes(-1, -2) @ of_basis @ weights

    def shares(self) -> Array:
        """Estimate the shares from random probes, until that adds under 0.2% to the estimates' error power.

        Where the unknowns have similar shares, their mean is the better estimate. So each share is shrunk
        towards the mean, by the part of their spread that the probes cause (James and Stein, 1961).
        """
        rng = np.random.default_rng(0)
        used = self.operator.used
        samples: list[Array] = []
        while True:
            probes = self.operator.probes(rng, max(len(samples), _FIRST_PROBES))[None]
            estimates, _ = self.split(self.apply(probes))
            samples.extend((probes.conj() * estimates).real[0][:, used])

            raw_shares = np.mean(samples, axis=0)
            mean_share = raw_shares.mean()
            sampling_variance = np.var(samples, axis=0, ddof=1).mean() / len(samples)
            weight = max(1 - sampling_variance / (raw_shares.var() + 1e-300), 0)
            error_variance = weight * sampling_variance
            if error_variance <= _SHARES_TOLERANCE * mean_share * max(1 - mean_share, 0) + 1e-12:
                shrunk = mean_share + weight * (raw_shares - mean_share)
                shares = np.zeros((1, len(used)))
                shares[0, used] = np.clip(shrunk, np.sqrt(error_variance), 1)
                return shares

    def _conjugate_gradients(self, unknowns: Array, residuals: Array) -> None:
        """Minimise the cost ‖v − G·z‖² + N0·‖z‖² for each row, updating z and v − G·z in place.

        The cost can fall by at most ‖gradient‖²/N0 more, which gives the rule for stopping. A row that has
        converged takes steps of zero while the others go on.
        """
        operator = self.operator
        noise = self.noise
        direction = np.zeros_like(unknowns)
        last_norm = np.ones(len(residuals))
        patience = min(operator.steps_with_blocks, self.limit / 4)  # a low limit must leave the blocks room
        for n_steps in range(int(self.limit) + 1):
            gradient = operator.adjoint(residuals) - noise * unknowns
            cost = energy(residuals) + noise * energy(unknowns)
            active = energy(gradient) > self.tolerance * noise * cost
            if not active.any():
                return
            if n_steps >= patience:
                self._steps_before_blocks -= len(residuals)
            if self._steps_before_blocks < 0:
                self.precondition = operator.block_preconditioner(noise)
                self._steps_before_blocks = np.inf
                direction[:] = 0  # the earlier directions are not conjugate under the new preconditioner
            preconditioned = self.precondition(gradient)
            norm = np.where(active, real_inner(gradient, preconditioned), 1)  # squared, and preconditioned
            momentum = np.where(active, norm / last_norm, 0)
            direction = preconditioned + momentum[:, None] * direction
            received = operator.apply(direction)
            curvature = energy(received) + noise * energy(direction)
            step = np.divide(norm, curvature, out=np.zeros(len(norm)), where=active)
            unknowns += step[:, None] * direction
            residuals -= step[:, None] * received
            last_norm = norm
        raise SlowConvergenceError(
            f"Conjugate gradients did not converge in {self.limit:,.0f} steps: at this SNR the channel is "
            "nearly singular. Pass a lower SNR, or use a smaller frame."
        )

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Draw `count` unknowns z, and the vectors G·z + noise, whose covariance is R.

        Both the unknowns and the noise have constant modulus, as `Operator.probes` do.
        """
        unknowns = self.operator.probes(rng, count)[None]
        noise_cycles = rng.random((count, self.operator.size))
        # With real unknowns, the noise's real part alone must have the power N0.
        noise_power = 2 * self.noise if self.operator.real else self.noise
        return unknowns, self.apply(unknowns) + np.sqrt(noise_power) * np.exp(2j * np.pi * noise_cycles)


def log_det(
    operator: Operator, probe: Array, noise: Array, *, steps: int | None = None, limit: float = MAX_ITERATIONS
) -> Array:
    """Return zᴴ·log(I + Gᴴ·G/N0)·z for the `probe` z at each `noise` power, by Lanczos quadrature.

    Its mean over probes is log det(I + Gᴴ·G/N0) (Ubaru et al., 2017). It takes the given number of `steps`.
    Without one, it doubles the steps, up to the `limit`, until the result stops changing.
    Several probes, shaped (count, unknowns), share one recurrence and give the sum of their results.
    """
    probe_energy = energy(probe).sum()
    estimate = np.zeros(len(noise))
    # The Lanczos recurrence reduces Gᴴ·G to a tridiagonal matrix.
    vector = np.atleast_2d(probe) / np.sqrt(probe_energy)
    previous_vector = np.zeros_like(probe)
    diagonal: list[float] = []
    off_diagonal = [0.0]
    max_steps = steps or int(min(limit, MAX_ITERATIONS))
    for step in range(1, max_steps + 1):
        product = operator.adjoint(operator.apply(vector))
        diagonal.append(real_inner(vector, product).sum())
        product -= diagonal[-1] * vector + off_diagonal[-1] * previous_vector
        off_diagonal.append(np.sqrt(energy(product).sum()))

        exhausted = off_diagonal[-1] <= 1e-10 * max(diagonal)  # no direction is left, so the result is exact
        is_power_of_two = step.bit_count() == 1
        due = step == steps if steps else is_power_of_two
        if exhausted or due:
            # The quadrature's nodes are the eigenvalues, and its weights are the eigenvectors' first entries
            # squared.
            nodes, eigenvectors = eigh_tridiagonal(diagonal, off_diagonal[1:-1])
            at_nodes = probe_energy * np.log1p(np.maximum(nodes, 0) / noise[:, None])
            last_estimate = estimate
            estimate = at_nodes @ eigenvectors[0] ** 2
            if exhausted or steps:
                return estimate
            if np.all(np.abs(estimate - last_estimate) <= _LOG_DET_TOLERANCE * estimate):
                return estimate
        previous_vector = vector
        vector = product / off_diagonal[-1]
    raise SlowConvergenceError("The log-determinant did not converge; pass a lower SNR.")
