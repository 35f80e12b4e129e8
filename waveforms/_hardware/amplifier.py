"""A power amplifier that saturates.

An amplifier acts on the analogue signal, whose peaks lie between the samples, and its distortion spreads
past the band. So the samples are interpolated, amplified, and filtered back to the link's band. The
interpolation is the channel's own: the whole frame with silence around it, or each block as one period.
"""

import attrs
import numpy as np
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._modulation.impairment import LevelledImpairment, Setting
from waveforms._modulation.waveform import Waveform, block_shape

_OVERSAMPLING = 4  # 8 gives the same in-band distortion to 0.01 dB
_SILENCE = 256  # samples after a frame, so that its two ends hardly see each other


@attrs.frozen
class RappAmplifier(LevelledImpairment):
    """A power amplifier on each transmit element, which compresses large amplitudes (Rapp, 1991).

    It turns the signal s into s / (1 + (|s|/A)^(2p))^(1/(2p)), where A is the saturation amplitude. It acts
    on the signal between the samples too, and the link keeps the distortion that falls in its band. Nothing
    restores the power that it takes away.

    Parameters
    ----------
    backoff_db : float
        The input back-off in dB: A² over the element's mean power while it sends. Like the SNR, it is stated
        for symbols of mean power 1. So A is the same for every frame, and larger symbols are compressed more.
    smoothness : float, default 2
        The exponent p. A large value gives a hard limiter.

    Examples
    --------
    At a back-off of 0 dB, a tone's amplitude falls by the factor 2^(−1/4):

    >>> import numpy as np
    >>> from waveforms import CyclicChannel, Link, RappAmplifier, SingleCarrier, Target
    >>> waveform = SingleCarrier(n_subcarriers=4, sample_rate=1e6)
    >>> link = Link(waveform, CyclicChannel(), impairments=[RappAmplifier(backoff_db=0)])
    >>> received = link.receive(np.ones(4), Target(delay=0), snr_db=200, rng=np.random.default_rng(0))
    >>> np.abs(received).round(3).tolist()
    [0.841, 0.841, 0.841, 0.841]
    """

    backoff_db: float = attrs.field(validator=checks.field(checks.real, -100, 300))
    smoothness: float = attrs.field(default=2.0, validator=checks.field(checks.real, 0.1, 1000))

    random = False

    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        frames, elements, length = samples.shape
        setting = self._setting or Setting(np.full(elements, 1 / elements))
        saturation = np.sqrt(10 ** (self.backoff_db / 10) * setting.level)[:, None]
        if not setting.periodic:
            padded = np.zeros((frames, elements, fft.next_fast_len(length + _SILENCE)), complex)
            padded[..., :length] = samples
            return samples + self._distortion(padded, saturation)[..., :length]

        with_prefixes = samples.reshape(frames, elements, block_shape(waveform)[0], -1)
        blocks = with_prefixes[..., waveform._dropped :]
        change = self._distortion(blocks, saturation[..., None])
        if waveform._dropped:  # a prefix repeats its block, and so the block's distortion too
            in_prefix = waveform.prefix(blocks + change) - waveform.prefix(blocks)
            change = np.concatenate([in_prefix, change], axis=-1)
        return samples + change.reshape(samples.shape)

    def _distortion(self, blocks: Array, saturation: Array) -> Array:
        """Return the in-band part of what the amplifier adds to periodic `blocks` (..., period)."""
        spectra = fft.fft(blocks)
        frequencies = fft.fftfreq(blocks.shape[-1])
        exponent = 2 * self.smoothness
        in_band = np.zeros(spectra.shape, complex)
        for fraction in np.arange(_OVERSAMPLING) / _OVERSAMPLING:
            advance = cis(frequencies * fraction)
            signal = fft.ifft(spectra * advance)
            # In logarithms, so that a hard limiter's large exponent cannot overflow.
            log_drive = np.log(np.maximum(np.abs(signal) / saturation, 1e-300))
            compression = np.expm1(-np.logaddexp(0, exponent * log_drive) / exponent)
            in_band += fft.fft(signal * compression) * advance.conj()
        return fft.ifft(in_band / _OVERSAMPLING)
