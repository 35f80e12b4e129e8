"""Σ_t conj(y[t])·s(t − d)·exp(j2π·v·t/N) for many whole-sample lags and many Dopplers, three ways.

The arguments are `conjugate`, the inputs at each frame (frames, inputs, blocks, length), and `signals`, one
(frames, blocks, length + reach) for each fraction of a sample. Lag i takes the samples from starts[i] on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy import fft

from waveforms._arrays import Array, batches, cis, ramp
from waveforms._channels.doppler import DopplerBank, Timing
from waveforms._progress import tracked


class Shifted(NamedTuple):
    """One fraction's `signal`, and the `starts` of the lags that fill these `rows` of the result."""

    signal: Array
    starts: Array
    rows: Array


def correlate_lags(
    timing: Timing,
    conjugate: Array,
    signals: Sequence[Shifted],
    dopplers: Array,
    tolerance: float,
    out: Array,
) -> None:
    """Fill those rows of `out` (frames, inputs, delays, dopplers), by the cheapest way within `tolerance`."""
    bank, symbols = DopplerBank(timing, dopplers), timing.by_symbol()
    lags, reach = sum(len(each.rows) for each in signals), signals[0].signal.shape[-1] - timing.length
    nodes = _node_count(dopplers * (symbols.length / symbols.subcarriers), tolerance)
    # Rough nanoseconds for each vector; only their ratios matter.
    direct = lags * timing.count * timing.length * (2 + bank.cost)
    by_doppler = (
        len(dopplers) * (timing.length + reach) * (timing.count * (6 + 2 * len(signals)) + 6 * len(signals))
    )
    by_node = (
        nodes
        * symbols.count
        * ((symbols.length + reach) * 6 * (1 + len(signals)) + 0.25 * lags * len(dopplers))
    )
    if direct <= min(by_doppler, by_node):
        _direct(conjugate, signals, bank, out)
    elif by_doppler <= by_node:
        _by_doppler(timing, conjugate, signals, dopplers, out)
    else:
        _by_symbol(symbols, conjugate, signals, dopplers, nodes, out)


def _direct(conjugate: Array, signals: Sequence[Shifted], bank: DopplerBank, out: Array) -> None:
    """One product and one Doppler bank for each lag."""
    for signal, starts, rows in signals:
        for part in tracked(batches(len(rows), conjugate.size, 2**18), "map"):
            mixed = np.empty((part.stop - part.start, *conjugate.shape), out.dtype)
            for target, start in zip(mixed, starts[part], strict=True):
                np.multiply(signal[:, None, :, start : start + conjugate.shape[-1]], conjugate, out=target)
            out[:, :, rows[part]] = np.moveaxis(bank(mixed.reshape(*mixed.shape[:3], -1)), 0, 2)


def _by_doppler(
    timing: Timing, conjugate: Array, signals: Sequence[Shifted], dopplers: Array, out: Array
) -> None:
    """One FFT of the frame for each Doppler gives every lag."""
    size = fft.next_fast_len(signals[0].signal.shape[-1])
    spectra = [fft.fft(each.signal, size)[:, None, None] for each in signals]
    for part in tracked(batches(len(dopplers), conjugate.size), "map"):
        phases = timing.phases(dopplers[part]).astype(out.dtype).reshape(-1, *conjugate.shape[2:])
        turned = fft.ifft(conjugate[:, :, None] * phases, size, norm="forward")
        for spectrum, (_, starts, rows) in zip(spectra, signals, strict=True):
            sums = fft.ifft((turned * spectrum).sum(axis=3), overwrite_x=True)
            out[:, :, rows, part] = sums[..., starts].swapaxes(2, 3)


def _node_count(dopplers: Array, tolerance: float) -> int:
    """How many Chebyshev nodes give the phase within one symbol, at all of `dopplers`, to `tolerance`."""
    half_turn, count, error = np.pi * np.ptp(dopplers) / 4, 0, np.log(2)
    while error > np.log(tolerance) and count < len(dopplers):
        count += 1
        error += np.log(max(half_turn, 1e-300) / count)
    return count if error <= np.log(tolerance) else 2**40


def _by_symbol(
    timing: Timing, conjugate: Array, signals: Sequence[Shifted], dopplers: Array, count: int, out: Array
) -> None:
    """Correlate each symbol at a few Dopplers, interpolate to the rest, and then sum across the symbols.

    Within a symbol the phase changes slowly with Doppler, so the cost grows only as the frame does.
    """
    frames, inputs, length = *conjugate.shape[:2], timing.length
    extent = signals[0].signal.shape[-1] - conjugate.shape[-1] + length
    size, middle, half = (
        fft.next_fast_len(extent),
        (dopplers.max() + dopplers.min()) / 2,
        np.ptp(dopplers) / 2,
    )
    nodes = chebyshev.chebpts1(count)
    basis = chebyshev.chebvander((dopplers - middle) / (half or 1), count - 1)
    weights = np.linalg.solve(chebyshev.chebvander(nodes, count - 1).T, basis.T)
    nodes, centre = middle + half * nodes, (length - 1) / 2 / timing.subcarriers
    within = (ramp(nodes / timing.subcarriers, length) * cis(-nodes * centre)[:, None]).astype(out.dtype)
    across = (timing.block_phases(dopplers) * cis(dopplers * centre)[:, None]).T.astype(out.dtype)
    lacking = -conjugate.shape[-1] % length
    pieces = [
        sliding_window_view(_padded(each.signal, lacking), extent, axis=-1)[:, :, ::length].reshape(
            frames, 1, -1, extent
        )
        for each in signals
    ]
    conjugate = _padded(conjugate, lacking).reshape(frames, inputs, -1, length)
    sums = [np.zeros((frames * inputs * len(each.rows), len(dopplers)), out.dtype) for each in signals]
    for part in tracked(batches(timing.count, frames * inputs * size, 2**16), "map"):
        spectra = [fft.fft(each[:, :, part], size) for each in pieces]
        for phases, weight in zip(within, weights.astype(out.real.dtype), strict=True):
            turned = fft.ifft(conjugate[:, :, part] * phases, size, norm="forward")
            for total, spectrum, each in zip(sums, spectra, signals, strict=True):
                lags = fft.ifft(turned * spectrum, overwrite_x=True).swapaxes(2, 3)[:, :, each.starts]
                total += lags.reshape(len(total), -1) @ (across[part] * weight)
    for total, each in zip(sums, signals, strict=True):
        out[:, :, each.rows] = total.reshape(frames, inputs, len(each.rows), -1)


def _padded(values: Array, count: int) -> Array:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, count)]) if count else values
