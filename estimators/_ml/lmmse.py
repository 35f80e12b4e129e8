"""Linear minimum mean-square-error detection of data symbols."""

import numpy as np

from waveforms._core import Array


def lmmse(matrices: Array, received: Array, noise_power: float) -> Array:
    """(HᴴH + N0·I)⁻¹·Hᴴ·y for H (frames, n, n) and y (frames, n), with each symbol's shrinkage undone.

    Without that, the outer points of a QAM constellation would be mistaken for inner ones.
    """
    adjoint = matrices.conj().swapaxes(1, 2)
    inner = adjoint @ matrices
    inverse = np.linalg.inv(inner + noise_power * np.eye(matrices.shape[-1]))
    shrinkage = np.einsum("fij,fji->fi", inverse, inner).real
    return (inverse @ (adjoint @ received[..., None]))[..., 0] / np.maximum(shrinkage, 1e-300)
