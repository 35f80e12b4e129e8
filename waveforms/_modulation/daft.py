"""The discrete affine Fourier transform (DAFT) of AFDM (Bemani et al. 2023).

The transform is a chirp, an FFT and a second chirp, so it takes N·log N operations and needs no matrix.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from waveforms._arrays import Array, cis


@lru_cache(maxsize=16)
def chirp(rate: float, length: int) -> Array:
    """Return exp(j2π·rate·n²) for n = 0 … length − 1. The array is cached, so it is read-only."""
    values = cis(rate * np.arange(length, dtype=float) ** 2 % 1)
    values.flags.writeable = False
    return values


def idaft(symbols: Array, c1: float, c2: float) -> Array:
    """Compute s[n] = Σ_m x[m]·exp(j2π(c1·n² + m·n/N + c2·m²))/√N along the last axis."""
    size = symbols.shape[-1]
    samples = fft.ifft(symbols * chirp(c2, size), norm="ortho", overwrite_x=True)
    samples *= chirp(c1, size)
    return samples


def daft(samples: Array, c1: float, c2: float) -> Array:
    """Apply the inverse of `idaft` along the last axis."""
    size = samples.shape[-1]
    symbols = fft.fft(samples * chirp(c1, size).conj(), norm="ortho", overwrite_x=True)
    symbols *= chirp(c2, size).conj()
    return symbols


def chirp_prefix(blocks: Array, c1: float, length: int) -> Array:
    """Evaluate the sum of `idaft` at n = −length … −1, from the `blocks` (..., N) that it returned.

    The sum is chirp-periodic: s[n] = s[n + N]·exp(−j2π·c1·N·(N + 2n)).
    """
    size = blocks.shape[-1]
    times = np.arange(-length, 0)
    return blocks[..., times] * cis(-c1 * size * (size + 2 * times) % 1)
