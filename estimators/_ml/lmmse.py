"""Linear minimum mean-square-error detection of data symbols."""

from collections.abc import Callable

import numpy as np

from waveforms._core import Array


def lmmse(matrices: Array) -> Callable[[Array, float], Array]:
    """The detector (y, N0) → (HᴴH + N0·I)⁻¹·Hᴴ·y for H (frames, m, n) and y (frames, m).

    Each symbol's shrinkage is undone. Without that, the outer points of a QAM constellation would be
    mistaken for inner ones.
    """
    adjoint = matrices.conj().swapaxes(1, 2)
    inner = adjoint @ matrices

    def detect(received: Array, noise_power: float) -> Array:
        inverse = np.linalg.inv(inner + noise_power * np.eye(matrices.shape[-1]))
        shrinkage = np.einsum("fij,fji->fi", inverse, inner).real
        return (inverse @ (adjoint @ received[..., None]))[..., 0] / np.maximum(shrinkage, 1e-300)

    return detect
