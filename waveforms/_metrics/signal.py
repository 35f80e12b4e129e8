"""What the transmitted signal asks of an amplifier and of the band: PAPR and spectrum."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, power
from waveforms._link.first_use import waveform_faults
from waveforms._modulation.duty import steady_samples
from waveforms._modulation.waveform import Waveform, frames_for, to_blocks
from waveforms._progress import tracked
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
    """Compute the peak-to-average power ratio (PAPR) of each frame.

    The peaks lie between the samples, so each block is interpolated within the centred band, as a
    digital-to-analogue converter does. Prefixes, which repeat those samples, and idle time are left out. For
    a `LinearWaveform`, the mean power leaves out silence and the pulses' tails.

    Parameters
    ----------
    waveform : Waveform
        The waveform to measure.
    symbols : array_like or SymbolSource, optional
        Frames shaped (..., M·N), or a source to draw them from. The default is the waveform's own source.
    oversampling : int, default 4
        The number of interpolated points per sample, from 1 to 64.
    n_frames : int, default 2000
        The number of frames to draw from a source.
    seed : int, default 0
        The seed of those draws.

    Returns
    -------
    ndarray
        The PAPR in dB, shaped (frames,).

    Examples
    --------
    At its sampling instants, a single carrier of QPSK symbols has a constant power.

    >>> from waveforms import SingleCarrier
    >>> papr(SingleCarrier(n_subcarriers=64, sample_rate=1.0), oversampling=1, n_frames=2).round(6) + 0.0
    array([0., 0.])
    """
    sent = frames_for(waveform, symbols, n_frames, seed)
    oversampling = checks.integer("oversampling", oversampling, 1, 64)
    steady = steady_samples(waveform)
    warn_of(fault.text for fault in waveform_faults(waveform) if fault.fatal)
    ratios = []
    for rows in tracked(batches(len(sent), waveform.frame_size), "PAPR"):
        blocks = to_blocks(waveform, sent[rows])
        highest = reduce(np.maximum, map(power, _interpolated(blocks, oversampling)))
        mean_powers = power(blocks[..., steady]).mean(axis=(1, 2))
        ratios.append(highest.max(axis=(1, 2)) / mean_powers)
    return 10 * np.log10(np.concatenate(ratios))


def _interpolated(blocks: Array, oversampling: int) -> Iterator[Array]:
    """Yield `blocks` advanced cyclically by k/oversampling of a sample, for k = 0 … oversampling − 1."""
    spectra = fft.fft(blocks)
    advance = 2j * np.pi * fft.fftfreq(spectra.shape[-1]) / oversampling
    return (fft.ifft(spectra * np.exp(advance * k)) for k in range(oversampling))


def peak_samples(waveform: Waveform, symbols: Array) -> Array:
    """Return the samples among which `papr` seeks the peak by default, shaped (frames, samples)."""
    shifted_blocks = list(_interpolated(to_blocks(waveform, symbols), oversampling=4))
    return np.stack(shifted_blocks, axis=-1).reshape(len(symbols), -1)


def spectrum(
    waveform: Waveform,
    *,
    symbols: ArrayLike | SymbolSource | None = None,
    rolloff: float = 0.0,
    oversampling: int = 4,
    n_frames: int = 200,
    seed: int = 0,
) -> tuple[Array, Array]:
    """Estimate the power spectral density of the transmitted signal.

    The estimate is the mean periodogram of whole frames, prefixes included, after the raised-cosine pulse of
    ``BandLimitedChannel(rolloff)``. At a roll-off of 0 it integrates to the signal's mean power.

    Parameters
    ----------
    waveform : Waveform
        The waveform to measure.
    symbols : array_like or SymbolSource, optional
        Frames shaped (..., M·N), or a source to draw them from. The default is the waveform's own source.
    rolloff : float, default 0
        The roll-off of the pulse, from 0 to 1.
    oversampling : int, default 4
        How many times finer the frequency grid is than the frame's resolution, from 1 to 64.
    n_frames : int, default 200
        The number of frames to draw from a source.
    seed : int, default 0
        The seed of those draws.

    Returns
    -------
    frequencies : ndarray
        The frequencies in hertz, which span ±(1 + rolloff)·sample_rate/2.
    density : ndarray
        The power per hertz at each frequency.

    Examples
    --------
    >>> from waveforms import OFDM
    >>> frequencies, density = spectrum(OFDM(n_subcarriers=64, sample_rate=1e6), n_frames=10)
    >>> print(f"{density.sum() * (frequencies[1] - frequencies[0]):.2f}")
    1.00
    """
    sent = frames_for(waveform, symbols, n_frames, seed)
    fft_size = waveform.n_samples * checks.integer("oversampling", oversampling, 1, 64)
    rolloff = checks.real("rolloff", rolloff, 0, 1)
    batch_sums = []
    for rows in tracked(batches(len(sent), fft_size), "spectrum"):
        batch_sums.append(power(fft.fft(waveform.modulate(sent[rows]), fft_size)).sum(axis=0))
    summed_power = np.sum(batch_sums, axis=0)

    # The samples' spectrum repeats at the sample rate, and a pulse with a roll-off passes a part of the
    # repeats.
    edge_bin = (1 + rolloff) * fft_size / 2
    bins = np.arange(-int(edge_bin), int(np.ceil(edge_bin)))
    pulse = _raised_cosine(bins / fft_size, rolloff)
    density = (
        summed_power[bins % fft_size] * pulse**2 / (len(sent) * waveform.n_samples * waveform.sample_rate)
    )
    return bins / fft_size * waveform.sample_rate, density


def _raised_cosine(frequencies: Array, rolloff: float) -> Array:
    """Return the pulse's frequency response at `frequencies` within its band, in cycles per sample."""
    if not rolloff:
        return np.ones(frequencies.shape)
    share_of_slope = np.clip((np.abs(frequencies) - (1 - rolloff) / 2) / rolloff, 0, 1)
    return np.cos(np.pi / 2 * share_of_slope) ** 2
