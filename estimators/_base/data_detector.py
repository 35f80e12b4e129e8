"""Detection of data symbols, for a study's bit errors."""

from abc import ABC, abstractmethod

import attrs
import numpy as np

from waveforms import Constellation
from waveforms._core import Array, power


class DataDetector(ABC):
    """The data z from y = G·z + noise. A subclass writes `detect`, and keeps no state."""

    @abstractmethod
    def detect(
        self, matrix: Array, received: Array, noise_power: Array, constellation: Constellation
    ) -> Array:
        """Estimates of z, shaped (frames, data symbols). Each counts as the nearest of the points.

        Parameters
        ----------
        matrix : G as the receiver believes it to be, read-only, (frames, values received, data symbols).
        received : y, (frames, values received), less the pilots' echo under that belief.
        noise_power : N0, (frames,).
        constellation : z is drawn from its `points`, with its `probabilities`.

        For a waveform with `real_symbols`, G and y are real: their real parts above their imaginary ones.
        """


@attrs.frozen
class LMMSE(DataDetector):
    """Linear minimum mean-square-error detection over the whole frame: (GᴴG + N0·I)⁻¹·Gᴴ·y.

    Each symbol's shrinkage is undone. Without that, the outer points of a QAM constellation would be
    mistaken for inner ones.
    """

    def detect(
        self, matrix: Array, received: Array, noise_power: Array, constellation: Constellation
    ) -> Array:
        if not matrix.strides[0] and not np.ptp(noise_power):  # all frames share one inverse
            matrix, noise_power = matrix[:1], noise_power[:1]
        mean = constellation.probabilities @ constellation.points
        variance = constellation.probabilities @ power(constellation.points - mean)
        received, noise_power = received - mean * matrix.sum(axis=2), noise_power / variance
        adjoint = matrix.conj().swapaxes(1, 2)
        inner = adjoint @ matrix
        inverse = np.linalg.inv(inner + noise_power[:, None, None] * np.eye(matrix.shape[2]))
        shrinkage = np.einsum("fij,fji->fi", inverse, inner).real
        return mean + (inverse @ (adjoint @ received[..., None]))[..., 0] / np.maximum(shrinkage, 1e-300)
