"""Solvers for the covariance R = G·Gᴴ + N0·I: Cholesky factors for a small G, else conjugate gradients.

Both work through A = Gᴴ·G + N0·I, whose size is the number of unknowns, whatever the number of antennas.
Vectors are rows, shaped (blocks, count, size). R is block-diagonal, and an `Operator` is one block.

The log-determinant of a large R comes from stochastic Lanczos quadrature (Ubaru et al., 2017), which also
needs only products with G and Gᴴ.
"""

from abc import ABC, abstractmethod
from functools import cached_property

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

    noise: float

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
        return (gram(unknowns.astype(complex)) + gram(residuals.astype(complex)) / self.noise).sum(axis=0)


class Factored(Covariance):
    """A covariance that is solved with the Cholesky factor U of A = Uᴴ·U.

    The `columns` of G are shaped (blocks, unknowns, size), and the work is done in their precision.
    """

    def __init__(self, columns: Array, noise: float) -> None:
        self.columns = np.ascontiguousarray(columns)
        self.noise = noise

    @property
    def filters(self) -> Array:
        """The columns of R⁻¹·G = G·A⁻¹, shaped like `columns`."""
        return self._solved[0]

    @property
    def log_det(self) -> float:
        """The natural logarithm of det R."""
        return self._solved[1]

    @cached_property
    def _solved(self) -> tuple[Array, float]:
        """The `filters` and the `log_det`, which share their Cholesky factors."""
        n_blocks, n_unknowns, size = self.columns.shape
        filters = np.empty_like(self.columns)
        triangular_product = get_blas_funcs("trmm", (filters,))
        triangular_inverse = get_lapack_funcs("trtri", (filters,))
        log_determinant = n_blocks * (size - n_unknowns) * np.log(self.noise)
        for block, columns in enumerate(self.columns):
            root = _cholesky(_upper_gram(columns), self.noise)
            log_determinant += 2 * np.log(root.diagonal().real, dtype=float).sum()
            # G·A⁻¹ = (G·U⁻¹)·U⁻ᴴ. In BLAS, side=1 multiplies from the right and trans_a=2 takes the adjoint.
            inverse = triangular_inverse(root, overwrite_c=1)[0]
            half = triangular_product(1.0, inverse, columns.T, side=1)
            filters[block] = triangular_product(1.0, inverse, half, side=1, trans_a=2, overwrite_b=1).T
        return filters, log_determinant

    def apply(self, unknowns: Array) -> Array:
        return unknowns @ self.columns

    def split(self, vectors: Array) -> tuple[Array, Array]:
        vectors = vectors.astype(self.columns.dtype, copy=False)
        unknowns = (vectors.conj() @ self.filters.swapaxes(1, 2)).conj()
        return unknowns, vectors - self.apply(unknowns)

    def shares(self) -> Array:
        return real_inner(self.columns, self.filters)


def _upper_gram(columns: Array) -> Array:
    """Return the upper triangle of Gᴴ·G, for the `columns` of G shaped (unknowns, size)."""
    return get_blas_funcs("herk", (columns,))(1.0, columns.T, trans=2)


def _cholesky(inner: Array, noise: float) -> Array:
    """Return the upper Cholesky factor U of Gᴴ·G + noise·I. It overwrites `inner`, which is Gᴴ·G."""
    inner.flat[:: len(inner) + 1] += noise
    return get_lapack_funcs("potrf", (inner,))(inner, overwrite_a=1)[0]


class Iterative(Covariance):
    """A covariance that is solved by preconditioned conjugate gradients, from products with G and Gᴴ alone.

    It starts with the operator's quick preconditioner. Once the steps have taken as long as building the
    `block_preconditioner` would, it changes to that one. A solve that needs more steps than the `limit`
    raises `SlowConvergenceError`.
    """

    tolerance = 1e-4
    """A guaranteed bound on the relative error of vᴴ·R⁻¹·v, which is usually far above the true one."""

    def __init__(self, operator: Operator, noise: float, limit: float = MAX_ITERATIONS) -> None:
        self.operator = operator
        self.noise = noise
        self.limit = min(limit, MAX_ITERATIONS)
        self.precondition = operator.preconditioner(noise)
        self._steps_before_blocks = operator.steps_before_blocks

    def apply(self, unknowns: Array) -> Array:
        return self.operator.apply(unknowns[0])[None]

    def split(self, vectors: Array) -> tuple[Array, Array]:
        _, count, size = vectors.shape
        unknowns = np.zeros((1, count, len(self.operator.used)), complex)
        residuals = vectors + 0j
        for batch in tracked(batches(count, size, 2**14), "solve"):
            self._conjugate_gradients(unknowns[0, batch], residuals[0, batch])
        return unknowns, residuals

    def metric(self, vectors: Array) -> Array:
        """Return Vᴴ·R⁻¹·V through an orthonormal basis, so that small differences keep their digits."""
        basis, weights = np.linalg.qr(vectors[0].T)
        return weights.conj().T @ super().metric(np.ascontiguousarray(basis.T)[None]) @ weights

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
        for _ in range(int(self.limit) + 1):
            gradient = operator.adjoint(residuals) - noise * unknowns
            cost = energy(residuals) + noise * energy(unknowns)
            active = energy(gradient) > self.tolerance * noise * cost
            if not active.any():
                return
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
    """
    probe_energy = energy(probe)
    estimate = np.zeros(len(noise))
    # The Lanczos recurrence reduces Gᴴ·G to a tridiagonal matrix.
    vector = probe[None] / np.sqrt(probe_energy)
    previous_vector = np.zeros_like(probe)
    diagonal: list[float] = []
    off_diagonal = [0.0]
    max_steps = steps or int(min(limit, MAX_ITERATIONS))
    for step in range(1, max_steps + 1):
        product = operator.adjoint(operator.apply(vector))
        diagonal.append(real_inner(vector, product)[0])
        product -= diagonal[-1] * vector + off_diagonal[-1] * previous_vector
        off_diagonal.append(np.sqrt(energy(product)[0]))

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
