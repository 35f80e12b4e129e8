"""The detection of data symbols, from which a study counts bit errors.

The default detector is the linear minimum mean-square-error (LMMSE) estimator (Kay 1993). It needs only the
channel matrix, so it treats every waveform alike.
"""

from abc import ABC, abstractmethod

import attrs
import numpy as np

from waveforms import Constellation
from waveforms._core import Array, power


class DataDetector(ABC):
    """The base class of data detectors, which estimate the data z from y = G·z + noise.

    A subclass implements `detect`, and keeps no state between calls.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import DataDetector
    >>> from waveforms import PSK
    >>> class ZeroForcing(DataDetector):
    ...     def detect(self, matrix, received, noise_power, constellation):
    ...         return (np.linalg.pinv(matrix) @ received[..., None])[..., 0]
    >>> matrix = np.array([[[1.0, 0.5], [0.0, 1.0]]])
    >>> ZeroForcing().detect(matrix, matrix @ [1, -1], np.array([0.01]), PSK(2)).round(2)
    array([[ 1., -1.]])
    """

    @abstractmethod
    def detect(
        self, matrix: Array, received: Array, noise_power: Array, constellation: Constellation
    ) -> Array:
        """Estimate the data symbols of each frame.

        For a waveform with `real_symbols`, G and y are real: their real parts are stacked above their
        imaginary parts.

        Parameters
        ----------
        matrix : ndarray, shape (frames, values received, data symbols)
            The matrix G that the receiver assumes. It is read-only.
        received : ndarray, shape (frames, values received)
            The frames y, after the assumed echo of the pilots has been subtracted.
        noise_power : ndarray, shape (frames,)
            The noise power N0 per value received.
        constellation : Constellation
            The data are drawn from its `points`, with its `probabilities`.

        Returns
        -------
        ndarray, shape (frames, data symbols)
            The estimates of z. Each counts as a decision for the nearest point of the constellation.
        """


@attrs.frozen
class LMMSE(DataDetector):
    """Linear minimum mean-square-error detection over the whole frame: (GᴴG + N0·I)⁻¹·Gᴴ·y.

    That estimate shrinks each symbol towards zero, and the detector undoes the shrinkage. Otherwise the outer
    points of a QAM constellation would be mistaken for inner ones.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import LMMSE
    >>> from waveforms import PSK
    >>> matrix = np.array([[[1.0, 0.5], [0.0, 1.0]]])
    >>> LMMSE().detect(matrix, matrix @ [1, -1], np.array([0.001]), PSK(2)).real.round(2)
    array([[ 1., -1.]])
    """

    def detect(
        self, matrix: Array, received: Array, noise_power: Array, constellation: Constellation
    ) -> Array:
        is_one_matrix = matrix.strides[0] == 0  # it is broadcast over the frames
        if is_one_matrix and not np.ptp(noise_power):  # so all frames share one inverse
            matrix = matrix[:1]
            noise_power = noise_power[:1]
        mean = constellation.probabilities @ constellation.points
        variance = constellation.probabilities @ power(constellation.points - mean)
        centred = received - mean * matrix.sum(axis=2)
        relative_noise = noise_power / variance

        adjoint = matrix.conj().swapaxes(1, 2)
        gram = adjoint @ matrix
        inverse = np.linalg.inv(gram + relative_noise[:, None, None] * np.eye(matrix.shape[2]))
        shrunk = (inverse @ (adjoint @ centred[..., None]))[..., 0]
        shrinkage = np.einsum("fij,fji->fi", inverse, gram).real
        return mean + shrunk / np.maximum(shrinkage, 1e-300)
