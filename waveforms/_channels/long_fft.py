"""An FFT for convolutions, whose spectrum may come in any order."""

from functools import lru_cache
from math import isqrt

import numpy as np
from scipy import fft

from waveforms._arrays import Array, ramp

_LONG = 2**13


class ConvolutionFFT:
    """Transforms the last axis, at the least fast `size` that holds `length` samples.

    A long one is taken as short ones down the columns and along the rows of a matrix. Those fit the
    cache and fill the vector units, and a convolution has no need of the final transposition.
    """

    def __init__(self, length: int) -> None:
        self.rows = 1 if length < _LONG else fft.next_fast_len(isqrt(length) // 2, real=True)
        self.size = self.rows * fft.next_fast_len(-(-length // self.rows))

    def forward(self, samples: Array) -> Array:
        """The spectrum of `samples`, padded with zeros."""
        if self.rows == 1:
            return fft.fft(samples, self.size)
        padded = np.zeros((*samples.shape[:-1], self.size), np.result_type(samples, np.complex64))
        padded[..., : samples.shape[-1]] = samples
        matrix = fft.fft(padded.reshape(*samples.shape[:-1], self.rows, -1), axis=-2, overwrite_x=True)
        matrix *= _twiddles(self.rows, self.size, -1)
        return fft.fft(matrix, overwrite_x=True).reshape(padded.shape)

    def backward(self, spectrum: Array) -> Array:
        """`size` times the inverse of `forward`. It may overwrite `spectrum`."""
        if self.rows == 1:
            return fft.ifft(spectrum, norm="forward", overwrite_x=True)
        matrix = fft.ifft(
            spectrum.reshape(*spectrum.shape[:-1], self.rows, -1), norm="forward", overwrite_x=True
        )
        matrix *= _twiddles(self.rows, self.size, 1)
        return fft.ifft(matrix, axis=-2, norm="forward", overwrite_x=True).reshape(spectrum.shape)


@lru_cache(maxsize=2)
def _twiddles(rows: int, size: int, sign: int) -> Array:
    return ramp(sign / size * np.arange(rows), size // rows)
