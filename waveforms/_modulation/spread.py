"""How a waveform's signal spreads in frequency and time, which sets its resolution."""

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


class Profiles(NamedTuple):
    """The mean power of the samples that the receiver keeps: `by_frequency` in FFT order, and `by_time`."""

    by_frequency: Array
    by_time: Array


@once
def profiles_of(waveform: Waveform, source: SymbolSource | None) -> Profiles:
    """From seeded frames: enough for an RMS width to about 0.3%."""
    if isinstance(source, FixedFrame):  # it may hold several streams
        sent = source.symbols.reshape(-1, waveform.frame_size)
    else:
        sent = frames_for(waveform, source, max(1, 2**16 // waveform.frame_size), 0)
    by_frequency, by_time = np.zeros(block_shape(waveform)[1]), np.zeros(block_shape(waveform))
    for part in batches(len(sent), waveform.n_samples):
        blocks = to_blocks(waveform, sent[part])
        by_frequency += power(fft.fft(blocks)).sum(axis=(0, 1))
        by_time += power(blocks).sum(axis=0)
    return Profiles(by_frequency, by_time.ravel() / len(sent))


def _deviation(values: Array, weights: Array) -> float:
    if not weights.any():
        raise ValueError("The waveform sends nothing but zeros for these symbols; check its modulator.")
    return float(np.sqrt(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)))


def rms_frequency(waveform: Waveform, source: SymbolSource | None, positive: bool) -> float:
    """In cycles a sample, in a band that is centred or `positive`. A full, flat one has 1/√12."""
    density = profiles_of(waveform, source).by_frequency
    frequencies = fft.fftfreq(len(density))
    return round(_deviation(frequencies % 1 if positive else frequencies, density), 12)


def cell_widths(waveform: Waveform, source: SymbolSource | None, positive: bool) -> tuple[float, float]:
    """A resolution cell in delay and Doppler, over that of a signal which fills the band and the frame.

    A signal resolves as a flat one of the same RMS width does. Within 10% of full counts as full, and a
    root raised cosine as the waveform under it.
    """
    chosen, linear = source_for(waveform, source), isinstance(waveform, LinearWaveform)
    if not linear and type(chosen) in (PSK, QAM, Gaussian):
        return 1.0, 1.0
    if type(waveform) is PulseShaped and waveform.pulse is None:
        (delay, doppler), factor = cell_widths(waveform.waveform, source, positive), waveform.oversampling
        return delay * factor, doppler * waveform.n_samples / (factor * waveform.waveform.n_samples)
    length, times = block_shape(waveform)[1], Waveform.sample_times.fget(waveform)  # type: ignore[attr-defined]
    shares = (
        rms_frequency(waveform, source, positive),
        _deviation(times, profiles_of(waveform, source).by_time) / (times[-1] + 1),
    )
    widths = (
        1 / max(np.sqrt(12) * share, 1 / most)
        for share, most in zip(shares, (length, len(times)), strict=True)
    )
    delay, doppler = (float(f"{width:.2g}") if width > SAME_BAND else 1.0 for width in widths)
    return delay, doppler


@once
def band_edge(waveform: Waveform) -> float:
    """The frequency, in cycles a sample, past which white symbols put under a part in 100,000 of their
    energy."""
    density = profiles_of(waveform, _WHITE).by_frequency
    frequencies = np.abs(fft.fftfreq(len(density)))
    order = np.argsort(-frequencies, kind="stable")
    return float(frequencies[order][np.searchsorted(np.cumsum(density[order]), 1e-5 * density.sum())])


_WHITE = PSK(4)
