"""The textbook channel: a phase ramp on each block's DFT."""

import attrs
import numpy as np
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array, gram
from waveforms._channels.convolution import Convolution
from waveforms._channels.cyclic_echoes import CyclicEchoes, NoIciEchoes, _from_spectra, _to_spectra, band_of
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Echoes
from waveforms._channels.fast import FastChannel
from waveforms._channels.shift import shift_average
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.probes import TOLERANCE, prefix_weights
from waveforms._modulation.waveform import Waveform, block_shape


@attrs.frozen
class CyclicChannel(FastChannel):
    """The textbook channel, in which a delay is a phase ramp on each symbol's DFT.

    It multiplies the DFT by exp(−j2π·f·d), and then applies Doppler sample by sample. It needs a truly cyclic
    prefix, and models delays d from 0 to the prefix length.

    Parameters
    ----------
    band : {"centered", "positive"}, default "centered"
        The frequencies f, in cycles per sample. "centered" takes f = fftfreq(N), and "positive" takes m/N.
    ici : bool, default True
        Whether there is inter-carrier interference. False holds the Doppler phase at each symbol's first
        sample, which is the classical model of OFDM radar (Sturm and Wiesbeck, 2011).

    Examples
    --------
    A delay of half a sample turns each of four subcarriers by 45° more than the one below it:

    >>> import numpy as np
    >>> from waveforms import OFDM, CyclicChannel, Link, Target
    >>> link = Link(OFDM(n_subcarriers=4, prefix_length=1, sample_rate=1e6), CyclicChannel())
    >>> echo = link.echo(np.ones(4), Target(delay=0.5e-6))
    >>> np.angle(echo, deg=True).round().astype(int).tolist()
    [0, -45, 90, 45]
    """

    band: str = attrs.field(
        default="centered", validator=checks.field(checks.choice, ("centered", "positive"))
    )
    ici: bool = attrs.field(default=True, validator=checks.field(checks.flag))

    @property
    def label(self) -> str:
        options = []
        if self.band == "positive":
            options.append("positive band")
        if not self.ici:
            options.append("no ICI")
        return f"cyclic ({', '.join(options)})" if options else "cyclic"

    @property
    def _positive_band(self) -> bool:  # type: ignore[override]
        return self.band == "positive"

    def validate(self, waveform: Waveform) -> None:
        if isinstance(waveform, LinearWaveform):
            raise ValueError(
                f"waveform={waveform.label} keeps every sample, so it has no cyclic blocks, which "
                "CyclicChannel needs; use BandLimitedChannel."
            )
        weights = prefix_weights(waveform)
        if weights is None or np.any(np.abs(weights - 1) > TOLERANCE):
            raise ValueError(
                f"waveform={waveform.label} with n_subcarriers={waveform.n_subcarriers} has a prefix that "
                "is not cyclic, which CyclicChannel needs (a chirp prefix is cyclic only for whole C and "
                "even C·N); choose such a C, or use BandLimitedChannel or ChirpChannel."
            )
        if not self.ici and waveform.symbols_per_prefix != 1:
            raise ValueError(
                f"ici=False needs a prefix before every symbol, but waveform={waveform.label} has one for "
                f"{waveform.symbols_per_prefix} symbols; pass ici=True."
            )

    def delay_range(self, waveform: Waveform) -> tuple[float, float]:
        return 0.0, float(waveform.prefix_length)

    @property
    def _holds_phase(self) -> bool:
        return not self.ici

    def _echoes(self, waveform: Waveform, symbols: Array) -> Echoes:
        band = band_of(block_shape(waveform)[1], self.band)
        if self.ici:
            return CyclicEchoes(waveform, band, symbols)
        return NoIciEchoes(waveform, band, symbols)

    def _convolution(self, waveform: Waveform) -> Convolution | None:
        return CircularConvolution(waveform, self.band) if self.ici and self._keeps("response") else None

    def _average(self, waveform: Waveform, coords: Array, variance: Array) -> Array | None:
        if np.ptp(variance) > 0:
            return None
        # White symbols stay white under a unitary modulator, so the waveform drops out.
        timing = Timing.of(waveform)
        band = band_of(timing.length, self.band)
        filters = band.phases(coords[:, 0])[:, None] * band.slopes[:2]
        n_targets = len(coords)
        inner = gram(filters.reshape(2 * n_targets, -1)).reshape(n_targets, 2, n_targets, 2) / timing.length

        def covariance(first: int, second: int) -> Array:
            return inner[first, :, second, :, None]  # it is the same at all times

        times = timing.times
        if not self.ici:
            times = times[:, :1].repeat(timing.length, axis=1)
        average = shift_average(waveform, times.ravel(), coords[:, 1:], covariance)
        return variance.flat[0] * average


class CircularConvolution(Convolution):
    """A filter on each block's unitary DFT, whose frequencies lie in the `band` of a `CyclicChannel`."""

    joins_blocks = False

    def __init__(self, waveform: Waveform, band: str) -> None:
        super().__init__(waveform)
        self.band = band_of(self.timing.length, band)

    @property
    def n_bins(self) -> int:
        return self.timing.length

    def filters(self, delays: Array) -> Array:
        return self.band.phases(delays)

    def spectra(self, symbols: Array, precision: type) -> Array:
        return _to_spectra(self.waveform, symbols).astype(precision, copy=False)

    def spectra_adjoint(self, spectra: Array) -> Array:
        return _from_spectra(self.waveform, spectra)

    def samples(self, spectra: Array) -> Array:
        return fft.ifft(spectra, norm="ortho", overwrite_x=True)

    def samples_adjoint(self, blocks: Array) -> Array:
        return fft.fft(blocks, norm="ortho", overwrite_x=True)

    @property
    def prefix(self) -> Array:
        return np.ones((self.timing.count, 0))

    def impulse_responses(self, filters: Array, lags: Array) -> Array:
        return fft.ifft(filters).take(lags, axis=-1, mode="wrap")
