"""Whitening for a batch of covariances R = N0·I + Σ v·vᴴ, each given by its vectors v.

A Cholesky factor is the quick way, but it serves one noise power and squares the condition number. In the
singular vectors of the v's every noise power is a mere weighting, and nothing is squared before the noise is
added, so any SNR stays exact.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from waveforms._core import Array, energy, power

# The most power in all the vectors, over the noise, at which a Cholesky factor has three digits in single
# precision, and eight in double.
_LOUDEST = {np.complex64: 4e5, np.complex128: 1e8}
_LARGE = 768  # columns; the factorisation then takes tens of milliseconds
_SMALLEST_HALF = 32  # below this size, halving a matrix costs more in calls than it saves


class Whitening(NamedTuple):
    """A map W = diag(scales)·T with Wᴴ·W = R⁻¹. The two leading axes are those of the batch.

    Attributes
    ----------
    basis : ndarray, shape (scenes, groups, rows, size)
        The matrix T.
    scales : ndarray, shape (scenes, groups, SNRs, outputs), or None
        The diagonal at each noise power. It is None if `basis` whitens by itself.
    rank : int
        The vectors v have only so many leading outputs that are not zero.
    thin : bool
        Whether `basis` spans the v's alone. What it leaves of a vector then follows as `size` more outputs.
    log_det : ndarray, shape (scenes, groups, SNRs)
        The logarithm of det(R/N0).
    ratios : ndarray, shape (scenes, groups, SNRs, outputs), or None
        The power of the v's over N0 in each output, if `scales` is given.
    """

    basis: Array
    scales: Array | None
    rank: int
    thin: bool
    log_det: Array
    ratios: Array | None = None

    @classmethod
    def of(cls, vectors: Array, noise: Array) -> Self:
        """Choose the quicker way for `vectors` (scenes, groups, count, size) and `noise` (scenes, SNRs)."""
        count, size = vectors.shape[-2:]
        thin = size > 2 * count
        if thin or not suits_cholesky(vectors, noise):
            return cls.by_singular_values(vectors, noise, thin=thin)
        return cls.by_cholesky(vectors, noise)

    @classmethod
    def by_cholesky(cls, vectors: Array, noise: Array) -> Self:
        """Whiten with the inverse of R's Cholesky factor, for one noise power in each scene."""
        size = vectors.shape[-1]
        covariance = _outer_sum(vectors)
        # Adding about the rounding error to the diagonal keeps every matrix positive definite.
        diagonal = np.einsum("...ii->...i", covariance)
        rounding = 2 * np.sqrt(size) * np.finfo(vectors.dtype).eps * diagonal.real.max(axis=2, keepdims=True)
        diagonal += noise[:, None] + rounding
        if _is_one_large(vectors):
            cholesky, triangular_inverse = get_lapack_funcs(("potrf", "trtri"), (covariance,))
            root = cholesky(covariance[0, 0], lower=1, overwrite_a=1)[0]
            basis = triangular_inverse(root, lower=1, overwrite_c=1)[0][None, None]
        else:
            basis = _lower_inverse(np.linalg.cholesky(covariance))
        squares = np.einsum("...ii->...i", basis).real.astype(float) ** 2 * noise[:, None]
        return cls(basis, None, size, False, -np.log(squares).sum(axis=-1, keepdims=True))

    @classmethod
    def by_singular_values(cls, vectors: Array, noise: Array, *, thin: bool) -> Self:
        """Whiten in the singular vectors of the v's. A `thin` basis suits a few vectors of great size."""
        count, size = vectors.shape[-2:]
        _, values, directions = np.linalg.svd(vectors, full_matrices=count < size and not thin)
        rank = values.shape[-1]
        outputs = rank + size if thin else size
        powers = np.pad(values.astype(float) ** 2, [(0, 0), (0, 0), (0, outputs - rank)])
        levels = noise[:, None, :, None]
        ratios = powers[:, :, None] / levels
        scales = ((1 + ratios) * levels) ** -0.5
        return cls(directions.conj(), scales, rank, thin, np.log1p(ratios).sum(axis=-1), ratios)

    def rotate(self, vectors: Array, *, overwrite: bool = False) -> Array:
        """Apply T to `vectors` (scenes, groups, ..., size), which gives (scenes, groups, ..., outputs).

        With `overwrite`, the result may take the place of the vectors.
        """
        flat = vectors.reshape(*vectors.shape[:2], -1, vectors.shape[-1])
        if self.scales is None and _is_one_large(flat):
            product = get_blas_funcs("trmm", (self.basis, flat))
            outputs = product(1.0, self.basis[0, 0], flat[0, 0].T, lower=1, overwrite_b=overwrite).T
        else:
            outputs = flat @ self.basis.swapaxes(-1, -2)
        if self.thin:
            outputs = np.concatenate([outputs, flat - outputs @ self.basis.conj()], axis=-1)
        return outputs.reshape(*vectors.shape[:-1], outputs.shape[-1])

    def scaled(self, outputs: Array, level: int) -> Array:
        """Finish whitening what `rotate` gave, for the noise power of index `level`."""
        if self.scales is None:
            return outputs
        scales = self.scales[:, :, level].astype(outputs.real.dtype)
        return outputs * scales.reshape(*scales.shape[:2], *[1] * (outputs.ndim - 3), -1)

    def adjoint(self, outputs: Array) -> Array:
        """Apply Wᴴ to `outputs` (scenes, groups, ..., size), for a whitening `by_cholesky`."""
        flat = outputs.reshape(*outputs.shape[:2], -1, outputs.shape[-1])
        return (flat @ self.basis.conj()).reshape(outputs.shape)

    def diagonals(self, noise: Array) -> tuple[Array, Array]:
        """Return the diagonal of N0·R⁻¹, and one minus that, each shaped (scenes, groups, SNRs, size).

        Either may be tiny, so in the singular vectors they are summed apart. The basis must not be thin.
        """
        if self.ratios is None:
            diagonal = power(self.basis).sum(axis=2, keepdims=True, dtype=float) * noise[:, None, None]
            return diagonal, np.maximum(1 - diagonal, 0)
        shares = power(self.basis)
        return 1 / (1 + self.ratios) @ shares, self.ratios / (1 + self.ratios) @ shares


def _is_one_large(matrices: Array) -> bool:
    """Return whether a batch is one matrix so large that it repays SciPy's pool of threads.

    SciPy's routines for triangular and Hermitian matrices take half the time or less. But they run on a
    second pool of threads, and alternating between the two pools made a small frame's rate five times slower.
    """
    return matrices.shape[:2] == (1, 1) and matrices.shape[-1] >= _LARGE


def _outer_sum(vectors: Array) -> Array:
    """Return at least the lower triangle of Σ v·vᴴ, for `vectors` (scenes, groups, count, size)."""
    if _is_one_large(vectors):
        return get_blas_funcs("herk", (vectors,))(1.0, vectors[0, 0].T, lower=1)[None, None]
    # The product of a real matrix with its own transpose takes half the multiplications of any other.
    parts = np.ascontiguousarray(vectors).view(vectors.real.dtype)
    products = parts.swapaxes(2, 3) @ parts
    size = vectors.shape[-1]
    total = np.empty((*vectors.shape[:2], size, size), vectors.dtype)
    total.real = products[..., ::2, ::2] + products[..., 1::2, 1::2]
    total.imag = products[..., 1::2, ::2] - products[..., ::2, 1::2]
    return total


def _lower_inverse(matrices: Array) -> Array:
    """Invert a batch of lower triangular matrices, half by half, since NumPy has no triangular inverse."""
    size = matrices.shape[-1]
    if size <= _SMALLEST_HALF:
        return np.tril(np.linalg.inv(matrices))
    half = size // 2
    inverse = np.zeros_like(matrices)
    inverse[..., :half, :half] = first = _lower_inverse(matrices[..., :half, :half])
    inverse[..., half:, half:] = second = _lower_inverse(matrices[..., half:, half:])
    inverse[..., half:, :half] = -second @ matrices[..., half:, :half] @ first
    return inverse


def suits_cholesky(vectors: Array, noise: Array) -> bool:
    """Return whether there is one noise power in each scene, and it is not lost in rounding."""
    if noise.shape[1] > 1:
        return False
    return bool(np.all(total_power(vectors) < _LOUDEST[vectors.dtype.type] * noise))


def total_power(vectors: Array) -> Array:
    """Return Σ‖v‖² of `vectors` (scenes, groups, count, size), shaped (scenes, groups)."""
    return energy(vectors.reshape(*vectors.shape[:2], -1))
