"""What the transmitted signal asks of an amplifier and of the band: PAPR and spectrum."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, power
from waveforms._link.first_use import waveform_faults
from waveforms._modulation.duty import steady_samples
from waveforms._modulation.waveform import Waveform, frames_for, to_blocks
from waveforms._subclasses import warn_of
from waveforms._symbols.sources import SymbolSource


def papr(
    waveform: Waveform,
    *,
    symbols: ArrayLike | SymbolSource | None = None,
    oversampling: int = 4,
    n_frames: int = 2000,
    seed: int = 0,
) -> Array:
    """Each frame's peak power over its mean power, in dB, shaped (frames,).

    Each block is interpolated `oversampling` times within the centred band, as a DAC does, since
    the peaks lie between the samples. Prefixes, which repeat those samples, and idle time are
    left out; of a `LinearWaveform`, the mean leaves out silence and the pulses' tails. `symbols` is frames,
    or a source to draw `n_frames` from with `seed`.

    >>> from waveforms import SingleCarrier
    >>> papr(SingleCarrier(n_subcarriers=64, sample_rate=1.0), oversampling=1, n_frames=2).round(6) + 0.0
    array([0., 0.])
    """
    sent = frames_for(waveform, symbols, n_frames, seed)
    factor = checks.integer("oversampling", oversampling, 1, 64)
    ratios, active = [], steady_samples(waveform)
    warn_of(each.text for each in waveform_faults(waveform) if each.fatal)
    for part in batches(len(sent), waveform.frame_size):
        blocks = to_blocks(waveform, sent[part])
        peaks = [power(each).max(axis=(1, 2)) for each in _interpolated(blocks, factor)]
        ratios.append(np.max(peaks, axis=0) / power(blocks[..., active]).mean(axis=(1, 2)))
    return 10 * np.log10(np.concatenate(ratios))


def _interpolated(blocks: Array, factor: int) -> Iterator[Array]:
    """`blocks` at each of `factor` fractions of a sample."""
    spectra = fft.fft(blocks)
    advance = 2j * np.pi * fft.fftfreq(spectra.shape[-1]) / factor
    return (fft.ifft(spectra * np.exp(advance * k)) for k in range(factor))


def peak_samples(waveform: Waveform, symbols: Array) -> Array:
    """The samples among which `papr` seeks the peak by default, (frames, samples)."""
    return np.stack(list(_interpolated(to_blocks(waveform, symbols), 4)), axis=-1).reshape(len(symbols), -1)


def spectrum(
    waveform: Waveform,
    *,
    symbols: ArrayLike | SymbolSource | None = None,
    rolloff: float = 0.0,
    oversampling: int = 4,
    n_frames: int = 200,
    seed: int = 0,
) -> tuple[Array, Array]:
    """Frequencies in hertz, and the mean power spectral density there, per hertz.

    It is the mean periodogram of whole frames, prefixes included, on a grid `oversampling` times
    finer than the frame resolves, through the raised-cosine pulse of `BandLimitedChannel(rolloff)`.
    It spans ±(1 + rolloff)·sample_rate/2; at roll-off 0 it integrates to the mean power.
    `symbols` is frames, or a source to draw `n_frames` from with `seed`.
    """
    sent = frames_for(waveform, symbols, n_frames, seed)
    size = waveform.n_samples * checks.integer("oversampling", oversampling, 1, 64)
    excess = checks.real("rolloff", rolloff, 0, 1)
    parts = batches(len(sent), size)
    total = np.sum(
        [power(fft.fft(waveform.modulate(sent[part]), size)).sum(axis=0) for part in parts], axis=0
    )
    edge = (1 + excess) * size / 2
    bins = np.arange(-int(edge), int(np.ceil(edge)))
    into_rolloff = np.clip((np.abs(bins) / size - (1 - excess) / 2) / excess, 0, 1) if excess else 0
    pulse = np.cos(np.pi / 2 * into_rolloff) ** 2
    density = total[bins % size] * pulse**2 / (len(sent) * waveform.n_samples * waveform.sample_rate)
    return bins / size * waveform.sample_rate, density
