"""How a waveform's signal spreads in frequency and time, which sets its resolution.

The mean power by frequency and by time is measured on seeded frames, so that it also works for users'
waveforms and sources. A signal is taken to resolve as well as a flat one with the same RMS width.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from waveforms._arrays import Array, batches, power
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.pulse_shaped import PulseShaped
from waveforms._modulation.waveform import Waveform, block_shape, frames_for, source_for, to_blocks
from waveforms._subclasses import once
from waveforms._symbols.constellation import PSK, QAM
from waveforms._symbols.sources import FixedFrame, Gaussian, SymbolSource

SAME_BAND = 1.1  # bands, and durations, within this ratio count as equal
_PROFILE_SYMBOLS = 2**16  # enough symbols for an RMS width to about 0.3%
_OUT_OF_BAND = 1e-5  # the share of the energy that may lie beyond the edge of the band
_WHITE = PSK(4)  # one object, because `profiles_of` remembers its arguments by identity


class Profiles(NamedTuple):
    """The power of the samples that the receiver keeps.

    Attributes
    ----------
    by_frequency : ndarray, shape (block length,)
        The power spectrum of the blocks, in FFT order and on an arbitrary scale.
    by_time : ndarray, shape (blocks·block length,)
        The mean power of each sample.
    """

    by_frequency: Array
    by_time: Array


@once
def profiles_of(waveform: Waveform, source: SymbolSource | None) -> Profiles:
    """Measure the power by frequency and by time, on seeded frames from `source`."""
    if isinstance(source, FixedFrame):  # it may hold several streams
        frames = source.symbols.reshape(-1, waveform.frame_size)
    else:
        n_frames = max(1, _PROFILE_SYMBOLS // waveform.frame_size)
        frames = frames_for(waveform, source, n_frames, seed=0)
    n_blocks, block_length = block_shape(waveform)
    by_frequency = np.zeros(block_length)
    by_time = np.zeros((n_blocks, block_length))
    for batch in batches(len(frames), waveform.n_samples):
        blocks = to_blocks(waveform, frames[batch])
        by_frequency += power(fft.fft(blocks)).sum(axis=(0, 1))
        by_time += power(blocks).sum(axis=0)
    return Profiles(by_frequency, by_time.ravel() / len(frames))


def _deviation(values: Array, weights: Array) -> float:
    """Return the weighted standard deviation of `values`."""
    if not weights.any():
        raise ValueError("The waveform sends nothing but zeros for these symbols; check its modulator.")
    mean = np.average(values, weights=weights)
    return float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))


def rms_frequency(waveform: Waveform, source: SymbolSource | None, positive: bool) -> float:
    """Return the RMS bandwidth, in cycles per sample. A full, flat band has 1/√12.

    Frequencies run from 0 to 1 if `positive` is True, and from −1/2 to 1/2 otherwise.
    """
    density = profiles_of(waveform, source).by_frequency
    frequencies = fft.fftfreq(len(density))
    return round(_deviation(frequencies % 1 if positive else frequencies, density), 12)


def cell_widths(waveform: Waveform, source: SymbolSource | None, positive: bool) -> tuple[float, float]:
    """Return the resolution cell in delay and Doppler, relative to a signal that fills the band and frame.

    A signal within 10% of full counts as full. A root raised cosine counts as the waveform under it.
    """
    is_white = type(source_for(waveform, source)) in (PSK, QAM, Gaussian)
    if is_white and not isinstance(waveform, LinearWaveform):
        return 1.0, 1.0
    if type(waveform) is PulseShaped and waveform.pulse is None:
        delay, doppler = cell_widths(waveform.waveform, source, positive)
        length_without_tails = waveform.oversampling * waveform.waveform.n_samples
        return delay * waveform.oversampling, doppler * waveform.n_samples / length_without_tails

    _, block_length = block_shape(waveform)
    # These are the base class's times, even if a subclass overrides the property.
    times = Waveform.sample_times.fget(waveform)  # type: ignore[attr-defined]
    rms_bandwidth = rms_frequency(waveform, source, positive)
    rms_duration = _deviation(times, profiles_of(waveform, source).by_time) / (times[-1] + 1)
    return _cell_width(rms_bandwidth, block_length), _cell_width(rms_duration, len(times))


def _cell_width(rms_share: float, n_bins: int) -> float:
    """Return the relative width of a cell, to two digits, for a signal on an axis of `n_bins` bins.

    `rms_share` is the signal's RMS width as a share of that axis. The signal fills at least one bin.
    """
    filled_share = max(np.sqrt(12) * rms_share, 1 / n_bins)
    width = 1 / filled_share
    return float(f"{width:.2g}") if width > SAME_BAND else 1.0


@once
def band_edge(waveform: Waveform) -> float:
    """Return the frequency, in cycles per sample, beyond which white symbols have almost no energy."""
    density = profiles_of(waveform, _WHITE).by_frequency
    frequencies = np.abs(fft.fftfreq(len(density)))
    highest_first = np.argsort(-frequencies, kind="stable")
    energy_beyond = np.cumsum(density[highest_first])
    edge = highest_first[np.searchsorted(energy_beyond, _OUT_OF_BAND * density.sum())]
    return float(frequencies[edge])
