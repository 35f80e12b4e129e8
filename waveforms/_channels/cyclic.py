"""The textbook channel: a phase ramp on each block's DFT."""

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, gram
from waveforms._channels.cyclic_echoes import CyclicEchoes, NoIciEchoes, band_of
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Echoes
from waveforms._channels.fast import FastChannel
from waveforms._channels.shift import shift_average
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.probes import TOLERANCE, prefix_weights
from waveforms._modulation.waveform import Waveform, block_shape


@attrs.frozen
class CyclicChannel(FastChannel):
    """Multiply each symbol's DFT by exp(−j2π·f·d), then apply Doppler sample by sample.

    It needs a truly cyclic prefix, and models delays 0 ≤ d ≤ P.

    Parameters
    ----------
    band : "centered" takes f = fftfreq(N); "positive" takes f = m/N.
    ici : False holds the Doppler phase at each symbol's first sample, so that there is no
        inter-carrier interference: the classical OFDM radar model.
    """

    band: str = attrs.field(
        default="centered", validator=checks.field(checks.choice, ("centered", "positive"))
    )
    ici: bool = attrs.field(default=True, validator=checks.field(checks.flag))

    @property
    def label(self) -> str:
        notes = ["positive band"] * (self.band == "positive") + ["no ICI"] * (not self.ici)
        return "cyclic" + (f" ({', '.join(notes)})" if notes else "")

    @property
    def _positive_band(self) -> bool:  # type: ignore[override]
        return self.band == "positive"

    def validate(self, waveform: Waveform) -> None:
        if isinstance(waveform, LinearWaveform):
            raise ValueError(
                f"waveform={waveform.label} keeps every sample, so it has no cyclic blocks for CyclicChannel "
                "to turn; use BandLimitedChannel."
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
        kind = CyclicEchoes if self.ici else NoIciEchoes
        return kind(waveform, band_of(block_shape(waveform)[1], self.band), symbols)

    def _average(self, waveform: Waveform, coords: Array, variance: Array) -> Array | None:
        if np.ptp(variance) > 0:
            return None
        # White symbols stay white under a unitary modulator, so the waveform drops out.
        timing = Timing.of(waveform)
        band = band_of(timing.length, self.band)
        filters = band.phases(coords[:, 0])[:, None] * band.slopes[:2]
        count = len(coords)
        inner = gram(filters.reshape(2 * count, -1)).reshape(count, 2, count, 2) / timing.length
        times = timing.times if self.ici else timing.times[:, :1].repeat(timing.length, axis=1)
        average = shift_average(
            times.ravel(), timing.subcarriers, coords[:, 1], lambda k, other: inner[k, :, other, :, None]
        )
        return variance.flat[0] * average
