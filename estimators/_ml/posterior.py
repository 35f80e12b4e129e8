"""One frame under one fit of targets: its Gaussian likelihood, and what it says of the data.

With G = H·diag(√w), the samples have mean Hp and covariance R = GGᴴ + N0·I. All is done through
A = GᴴG + N0·I, which is as small as the data are few, whatever the number of antennas.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from waveforms._core import Array, cis, energy, gram

NOISE_UNIT = 6.0  # nepers of noise power to one unit of a point's last column


class Parameters(NamedTuple):
    """K targets and the noise. A point is these fields end to end; any leading axes are a batch.

    `places` (K·D) are in cells and `phases` in cycles. `excess` is log(noise/N0)/`NOISE_UNIT`: targets
    that are not yet fitted count as noise.
    """

    places: Array
    amplitudes: Array
    phases: Array
    excess: Array

    @classmethod
    def at(cls, points: Array, width: int) -> "Parameters":
        count = points.shape[-1] // (width + 2)
        first, second = count * width, count * (width + 1)
        return cls(points[..., :first], points[..., first:second], points[..., second:-1], points[..., -1:])

    @property
    def point(self) -> Array:
        return np.concatenate(self, axis=-1)

    @property
    def gains(self) -> Array:
        return self.amplitudes * cis(self.phases)


class Posterior:
    """One frame under one fit. Vectors are (blocks, size), and matrices hold their columns as rows.

    `echoes` (blocks, J + 1, size) are the columns of G, and then Hp.
    """

    def __init__(self, echoes: Array, observed: Array, noise: float) -> None:
        self.columns, self.noise = np.ascontiguousarray(echoes[:, :-1]), noise
        blocks, count, size = self.columns.shape
        self.filters = np.empty_like(self.columns)
        """The columns of R⁻¹G = G·A⁻¹."""
        log_det = blocks * (size - count) * np.log(noise)
        herk, trsm = get_blas_funcs(("herk", "trsm"), (echoes,))
        (potrf,) = get_lapack_funcs(("potrf",), (echoes,))
        for block, columns in enumerate(self.columns):
            inner = herk(1.0, columns.T, trans=2)
            inner.flat[:: count + 1] += noise
            root = potrf(inner, overwrite_a=1)[0]
            log_det += 2 * np.log(root.diagonal().real, dtype=float).sum()
            half = trsm(1.0, root, columns.T, side=1)
            self.filters[block] = trsm(1.0, root, half, side=1, trans_a=2, overwrite_b=1).T
        self.shares = np.einsum(
            "bjn,bjn->bj", *(each.view(each.real.dtype) for each in (self.columns, self.filters))
        )
        """The diagonal of GᴴR⁻¹G: the share of each data symbol's variance that the samples explain."""
        data, left = self._split((observed - echoes[:, -1])[:, None])
        self.data, self.weighted = data[:, 0], left[:, 0] / noise
        """E[z | y], and R⁻¹(y − Hp)."""
        self.symbols = np.concatenate([self.data, np.ones((blocks, 1), data.dtype)], axis=1)
        """The weights on `echoes` that make the frame's expected echo."""
        self.value = -(
            energy(left.astype(complex)).sum() / noise + energy(data.astype(complex)).sum() + log_det
        )

    def _split(self, vectors: Array) -> tuple[Array, Array]:
        """The data that best explain `vectors` (blocks, n, size), and what they leave."""
        vectors = vectors.astype(self.columns.dtype, copy=False)
        data = (vectors.conj() @ self.filters.swapaxes(1, 2)).conj()
        return data, vectors - data @ self.columns

    def metric(self, vectors: Array) -> Array:
        """VᴴR⁻¹V, as a sum of squares so that rounding cannot make it negative."""
        data, left = self._split(vectors)
        return (gram(data.astype(complex)) + gram(left.astype(complex)) / self.noise).sum(axis=0)

    def pull(self) -> Array:
        """P, such that a change Δ of `echoes` raises the likelihood by 2·Re⟨P, Δ⟩."""
        pull = self.symbols.conj()[..., None] * self.weighted[:, None]
        pull[:, :-1] -= self.filters
        return pull
