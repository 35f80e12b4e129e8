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
    """The base class of waveforms with any linear modulator, s = A·x.

    The matrix A need not be unitary, square or invertible. The receiver keeps all L samples, so a received
    frame has shape (..., L), and time 0 is its first sample. Pad with zeros to keep the tail of an echo.
    A is not rescaled: if its columns have unit energy, the SNR is the energy of a symbol over N0.

    A subclass implements `transmit`. It may override `adjoint`, `real_symbols`, `used_columns`,
    `default_source` and `label`.

    Parameters
    ----------
    n_subcarriers : int
        The number N of columns in the grid of symbols, at least 2.
    sample_rate : float
        The rate of the samples that `transmit` returns, in hertz.
    prefix_length : int, default 0
        A number of samples for `transmit` to use. No prefix is added to its result.
    n_symbols : int, default 1
        The number M of rows in the grid of symbols.

    Examples
    --------
    This single carrier is followed by zeros in place of a prefix.

    >>> import numpy as np
    >>> from waveforms import LinearWaveform
    >>> class ZeroPadded(LinearWaveform):
    ...     def transmit(self, grid):
    ...         symbols = grid.reshape(*grid.shape[:-2], -1)
    ...         zeros = np.zeros((*grid.shape[:-2], self.prefix_length))
    ...         return np.concatenate([symbols, zeros], axis=-1)
    >>> ZeroPadded(n_subcarriers=3, sample_rate=1e6, prefix_length=2).modulate([1, 2, 3]).real
    array([1., 2., 3., 0., 0.])
    """

    @abstractmethod
    def transmit(self, grid: Array) -> Array:
        """Map symbols to the time samples that are sent, s = A·x. The map must be linear.

        Parameters
        ----------
        grid : ndarray, shape (..., n_symbols, n_subcarriers)
            The symbols. The array may be read-only.

        Returns
        -------
        ndarray, shape (..., L)
            All the time samples of each frame.
        """

    def adjoint(self, samples: Array) -> Array:
        """Apply the matched filter, Aᴴ·s.

        The default builds A by sending every unit vector. Override it for speed.

        Parameters
        ----------
        samples : ndarray, shape (..., L)
            The time samples of each frame.

        Returns
        -------
        ndarray, shape (..., n_symbols, n_subcarriers)
            The output of the filter that is matched to each symbol.
        """
        outputs = np.empty((*np.shape(samples)[:-1], self.frame_size), complex)
        for columns in batches(self.frame_size, self.n_samples):
            unit_vectors = np.eye(columns.stop - columns.start, self.frame_size, columns.start, complex)
            outputs[..., columns] = samples @ self._samples(unit_vectors).conj().T
        return outputs.reshape(*outputs.shape[:-1], self.n_symbols, self.n_subcarriers)

    @property
    def real_symbols(self) -> bool:
        """Whether the data are real, as in offset QAM. Rates and data detectors make use of that."""
        return False

    @property
    def n_samples(self) -> int:
        """The number L of samples that `transmit` returns for a frame."""
        return _length(self)

    def synthesize(self, grid: Array) -> Array:
        raise TypeError(
            f"{self.label} is not unitary, so it has no synthesize or analyze; use modulate and adjoint."
        )

    def analyze(self, blocks: Array) -> Array:
        return self.synthesize(blocks)

    def demodulate(self, samples: ArrayLike) -> Array:
        """Return a copy of the samples, because the receiver keeps them all.

        Parameters
        ----------
        samples : array_like, shape (..., L)
            The time samples of each frame.

        Returns
        -------
        ndarray, shape (..., L)
            The same samples.
        """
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
        """Check nothing, because L is known only after the fields of a subclass are set."""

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
    """Find the length L of a frame by sending one, and check the shape that `transmit` returns."""
    name = type(waveform).__name__
    grid = read_only_grid(waveform, np.ones((1, waveform.frame_size), complex), (1,))
    samples = checks.array(f"{name}.transmit's result", waveform.transmit(grid), complex)
    if samples.ndim != 2 or len(samples) != 1 or samples.size < 2:
        raise ValueError(
            f"{name}.transmit returned shape {samples.shape} for a grid shaped (1, {waveform.n_symbols}, "
            f"{waveform.n_subcarriers}); keep the leading axes, and return two or more samples on one last "
            "axis."
        )
    checks.size_limit(f"The length of a frame of {name}", samples.size, MAX_SAMPLES, "use a shorter one")
    return samples.size
