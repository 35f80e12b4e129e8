"""What a fixed filter does to a frame, in a channel that delays by multiplying a spectrum."""

from abc import ABC, abstractmethod

from waveforms._arrays import Array
from waveforms._channels.doppler import Timing
from waveforms._modulation.waveform import Waveform


class Convolution(ABC):
    """The steps from symbols to a spectrum, and from a filtered spectrum to the samples that are kept.

    Spectra are shaped (..., transforms, bins). A frame is one transform in the band-limited channel, and one
    per block in the cyclic channel. A filter is shaped (..., bins), and multiplies every transform.
    """

    joins_blocks: bool
    """Whether the echo of a block reaches the other blocks."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.timing = Timing.of(waveform)

    @property
    @abstractmethod
    def n_bins(self) -> int:
        """The length of a transform."""

    @abstractmethod
    def filters(self, delays: Array) -> Array:
        """Return the filter that delays by each of `delays` samples, shaped (delays, bins)."""

    @abstractmethod
    def spectra(self, symbols: Array, precision: type) -> Array:
        """Return the spectra of flat frames (frames, M·N), in this complex `precision`."""

    @abstractmethod
    def spectra_adjoint(self, spectra: Array) -> Array:
        """Apply the adjoint of `spectra`. It may overwrite its argument."""

    @abstractmethod
    def samples(self, spectra: Array) -> Array:
        """Return the samples that are kept, (..., blocks, length). It may overwrite its argument."""

    @abstractmethod
    def samples_adjoint(self, blocks: Array) -> Array:
        """Apply the adjoint of `samples`. It may overwrite its argument."""

    @property
    @abstractmethod
    def prefix(self) -> Array | None:
        """The weights (blocks, P) with which P samples before each block repeat its last P, or None.

        P is 0 if the convolution wraps round by itself. None means that the prefix is no such copy.
        """

    @abstractmethod
    def impulse_responses(self, filters: Array, lags: Array) -> Array:
        """Return the response of `filters` at whole `lags`, in samples, shaped (..., lags)."""
