"""The discrete affine Fourier transform: a chirp, an FFT and a second chirp."""

from functools import lru_cache

import numpy as np
from scipy import fft

from waveforms._arrays import Array, cis


@lru_cache(maxsize=16)
def chirp(rate: float, length: int) -> Array:
    """exp(j2π·rate·n²) for n = 0 … length − 1, read-only."""
    values = cis(rate * np.arange(length, dtype=float) ** 2 % 1)
    values.flags.writeable = False
    return values


def idaft(symbols: Array, c1: float, c2: float) -> Array:
    """s[n] = Σ_m x[m]·exp(j2π(c1·n² + m·n/N + c2·m²))/√N along the last axis."""
    size = symbols.shape[-1]
    samples = fft.ifft(symbols * chirp(c2, size), norm="ortho", overwrite_x=True)
    samples *= chirp(c1, size)
    return samples


def daft(samples: Array, c1: float, c2: float) -> Array:
    """The inverse of `idaft`."""
    size = samples.shape[-1]
    symbols = fft.fft(samples * chirp(c1, size).conj(), norm="ortho", overwrite_x=True)
    symbols *= chirp(c2, size).conj()
    return symbols


def chirp_prefix(blocks: Array, c1: float, length: int) -> Array:
    """The same sum at n = −length … −1, from the `blocks` that `idaft` gave."""
    size, times = blocks.shape[-1], np.arange(-length, 0)
    return blocks[..., times] * cis(-c1 * size * (size + 2 * times) % 1)
