"""Any linear modulator, with a receiver that keeps every sample."""

from abc import abstractmethod

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, batches
from waveforms._modulation.waveform import Waveform, read_only_grid, returned
from waveforms._subclasses import once

MAX_SAMPLES = 2**24


@attrs.frozen(kw_only=True)
class LinearWaveform(Waveform):
    """s = A·x for any matrix A: it need not be unitary, square or invertible. A subclass writes `transmit`.

    The receiver keeps all L samples, so a received frame is (..., L), and time 0 is its first sample. Pad
    with zeros to keep an echo's tail. Nothing rescales A: with columns of unit energy, the SNR is a symbol's
    energy over N0. `sample_rate` is that of the samples, and `prefix_length` is for `transmit` to use.

    A subclass may override `adjoint`, `real_symbols`, `used_columns`, `default_source` and `label`.
    """

    @abstractmethod
    def transmit(self, grid: Array) -> Array:
        """Symbols (..., n_symbols, n_subcarriers) to samples (..., L). Must be linear."""

    def adjoint(self, samples: Array) -> Array:
        """Aᴴ·s, the matched filter: samples (..., L) to a grid. The default sends every unit vector."""
        found = np.empty((*np.shape(samples)[:-1], self.frame_size), complex)
        for part in batches(self.frame_size, self.n_samples):
            units = np.eye(part.stop - part.start, self.frame_size, part.start, complex)
            found[..., part] = samples @ self._samples(units).conj().T
        return found.reshape(*found.shape[:-1], self.n_symbols, self.n_subcarriers)

    @property
    def real_symbols(self) -> bool:
        """True if the data are real, as in offset QAM. Rates and data detectors then know that."""
        return False

    @property
    def n_samples(self) -> int:
        """L."""
        return _length(self)

    def synthesize(self, grid: Array) -> Array:
        raise TypeError(
            f"{self.label} is not unitary, so it has no synthesize or analyze; use modulate and adjoint."
        )

    def analyze(self, blocks: Array) -> Array:
        return self.synthesize(blocks)

    def demodulate(self, samples: ArrayLike) -> Array:
        """The samples as they are, (..., L), since the receiver keeps them all."""
        return checks.frames("samples", samples, self.n_samples, "n_samples").copy()

    @property
    def _unitary(self) -> Waveform | None:
        return None

    @property
    def _dropped(self) -> int:
        return 0

    @property
    def _doppler_unit(self) -> float:
        return self.sample_rate / self.n_subcarriers

    def _check_blocks(self) -> None:
        """L is known only once a subclass's own fields are set."""

    def _blocks(self) -> tuple[int, int]:
        return 1, _length(self)

    def _samples(self, symbols: Array) -> Array:
        samples = self.transmit(read_only_grid(self, symbols, symbols.shape[:-1]))
        samples = returned(self, "transmit", samples, (*symbols.shape[:-1], _length(self)))
        return np.require(samples, requirements=["C", "W"])

    def _to_blocks(self, symbols: Array) -> Array:
        return self._samples(symbols)[..., None, :]

    def _from_blocks(self, blocks: Array) -> Array:
        return blocks.reshape(*blocks.shape[:-2], -1)

    def _received_blocks(self, frames: Array) -> Array:
        return frames[..., None, :]


@once
def _length(waveform: LinearWaveform) -> int:
    name, ones = type(waveform).__name__, np.ones((1, waveform.frame_size), complex)
    samples = checks.array(
        f"{name}.transmit's result", waveform.transmit(read_only_grid(waveform, ones, (1,))), complex
    )
    if samples.ndim != 2 or len(samples) != 1 or samples.size < 2:
        raise ValueError(
            f"{name}.transmit returned shape {samples.shape} for a grid shaped (1, {waveform.n_symbols}, "
            f"{waveform.n_subcarriers}); keep the leading axes, and return two or more samples on one last "
            "axis."
        )
    checks.size_limit(f"The length of a frame of {name}", samples.size, MAX_SAMPLES, "use a shorter one")
    return samples.size
