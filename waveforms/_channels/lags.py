"""The correlation Σ_t conj(y[t])·s(t − d)·exp(j2π·v·t/N) for many whole-sample lags d and many Dopplers v.

There are three methods, and `correlate_lags` takes the one with the least estimated cost:

- `_direct` multiplies the signals at each lag, and sums with a Doppler bank. It suits few lags.
- `_by_doppler` gets all lags from one FFT correlation for each Doppler. It suits few Dopplers.
- `_by_symbol` correlates each symbol at a few Chebyshev nodes in Doppler, and interpolates. It suits long
  frames with many lags and many Dopplers.

All take `conjugate`, which is conj(y) shaped (frames, inputs, blocks, length), and `signals`, which holds one
`Shifted` signal for each fraction of a sample. They fill the signals' rows of `out`, which is shaped
(frames, inputs, delays, dopplers).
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

_TOO_MANY_NODES = 2**40  # a count whose cost rules out interpolation


class Shifted(NamedTuple):
    """The sent signal, delayed by one fraction of a sample, and the lags that are windows of it.

    Attributes
    ----------
    signal : ndarray, shape (frames, blocks, length + reach)
        The signal about each block. The reach is the range of the whole-sample lags.
    starts : ndarray, shape (lags,)
        The sample of `signal` at which each lag's window starts.
    rows : ndarray, shape (lags,)
        The index of each lag on the map's delay axis.
    """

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
    """Fill the signals' rows of `out`, by the cheapest method whose error is within `tolerance`."""
    bank = DopplerBank(timing, dopplers)
    symbol_timing = timing.by_symbol()
    n_signals = len(signals)
    n_lags = sum(len(shifted.rows) for shifted in signals)
    reach = signals[0].signal.shape[-1] - timing.length
    n_nodes = _node_count(dopplers * (symbol_timing.length / symbol_timing.subcarriers), tolerance)

    # The costs are rough nanoseconds per input, at about 6 per sample of an FFT and 2 per sample of a
    # product. Only their ratios matter.
    direct_cost = n_lags * timing.count * timing.length * (2 + bank.cost)
    cost_per_sample = timing.count * (6 + 2 * n_signals) + 6 * n_signals
    by_doppler_cost = len(dopplers) * (timing.length + reach) * cost_per_sample
    fft_cost = (symbol_timing.length + reach) * 6 * (1 + n_signals)
    interpolation_cost = 0.25 * n_lags * len(dopplers)
    by_symbol_cost = n_nodes * symbol_timing.count * (fft_cost + interpolation_cost)

    if direct_cost <= min(by_doppler_cost, by_symbol_cost):
        _direct(conjugate, signals, bank, out)
    elif by_doppler_cost <= by_symbol_cost:
        _by_doppler(timing, conjugate, signals, dopplers, out)
    else:
        _by_symbol(symbol_timing, conjugate, signals, dopplers, n_nodes, out)


def _direct(conjugate: Array, signals: Sequence[Shifted], bank: DopplerBank, out: Array) -> None:
    """Multiply the inputs by the signal at each lag, and pass each product through the Doppler `bank`."""
    length = conjugate.shape[-1]
    for signal, starts, rows in signals:
        for batch in tracked(batches(len(rows), conjugate.size, 2**18), "map"):
            products = np.empty((batch.stop - batch.start, *conjugate.shape), out.dtype)
            for product, start in zip(products, starts[batch], strict=True):
                np.multiply(signal[:, None, :, start : start + length], conjugate, out=product)
            sums = bank(products.reshape(*products.shape[:3], -1))
            out[:, :, rows[batch]] = np.moveaxis(sums, 0, 2)


def _by_doppler(
    timing: Timing, conjugate: Array, signals: Sequence[Shifted], dopplers: Array, out: Array
) -> None:
    """Apply each Doppler to the inputs, and get all lags from one FFT correlation."""
    size = fft.next_fast_len(signals[0].signal.shape[-1])
    signal_spectra = [fft.fft(shifted.signal, size)[:, None, None] for shifted in signals]
    for batch in tracked(batches(len(dopplers), conjugate.size), "map"):
        phases = timing.phases(dopplers[batch]).astype(out.dtype).reshape(-1, *conjugate.shape[2:])
        input_spectra = fft.ifft(conjugate[:, :, None] * phases, size, norm="forward")
        for spectrum, shifted in zip(signal_spectra, signals, strict=True):
            by_lag = fft.ifft((input_spectra * spectrum).sum(axis=3), overwrite_x=True)
            out[:, :, shifted.rows, batch] = by_lag[..., shifted.starts].swapaxes(2, 3)


def _node_count(dopplers: Array, tolerance: float) -> int:
    """Return how many Chebyshev nodes interpolate the phase within a symbol to `tolerance`.

    The `dopplers` are in cycles per symbol. If the phase changes by ±φ over their range, the error with n
    nodes is at most 2·(φ/2)ⁿ/n!.
    """
    half_phase = np.pi * np.ptp(dopplers) / 4
    n_nodes = 0
    log_error = np.log(2)
    while log_error > np.log(tolerance) and n_nodes < len(dopplers):
        n_nodes += 1
        log_error += np.log(max(half_phase, 1e-300) / n_nodes)
    return n_nodes if log_error <= np.log(tolerance) else _TOO_MANY_NODES


def _by_symbol(
    timing: Timing, conjugate: Array, signals: Sequence[Shifted], dopplers: Array, n_nodes: int, out: Array
) -> None:
    """Correlate each symbol at a few Dopplers, interpolate to the rest, and then sum across the symbols.

    Within a symbol the phase changes slowly with Doppler, so the cost grows only as the frame does.
    """
    n_frames, n_inputs = conjugate.shape[:2]
    length = timing.length
    reach = signals[0].signal.shape[-1] - conjugate.shape[-1]
    size = fft.next_fast_len(length + reach)

    # Split the Doppler's phase into that at a symbol's centre, which is exact, and the interpolated rest.
    nodes, node_weights = _interpolation(dopplers, n_nodes)
    node_weights = node_weights.astype(out.real.dtype)
    centre = (length - 1) / 2 / timing.subcarriers
    within_symbol = ramp(nodes / timing.subcarriers, length) * cis(-nodes * centre)[:, None]
    within_symbol = within_symbol.astype(out.dtype)
    at_centres = (timing.block_phases(dopplers) * cis(dopplers * centre)[:, None]).T.astype(out.dtype)

    # Cut the inputs into symbols, and the signals into pieces that overlap by the reach.
    padding = -conjugate.shape[-1] % length
    conjugate = _padded(conjugate, padding).reshape(n_frames, n_inputs, -1, length)
    pieces = []
    for shifted in signals:
        windows = sliding_window_view(_padded(shifted.signal, padding), length + reach, axis=-1)
        pieces.append(windows[:, :, ::length].reshape(n_frames, 1, -1, length + reach))

    n_vectors = n_frames * n_inputs
    totals = [np.zeros((n_vectors * len(shifted.rows), len(dopplers)), out.dtype) for shifted in signals]
    for symbols in tracked(batches(timing.count, n_vectors * size, 2**16), "map"):
        signal_spectra = [fft.fft(piece[:, :, symbols], size) for piece in pieces]
        for phases, weights in zip(within_symbol, node_weights, strict=True):
            input_spectra = fft.ifft(conjugate[:, :, symbols] * phases, size, norm="forward")
            for total, spectrum, shifted in zip(totals, signal_spectra, signals, strict=True):
                by_lag = fft.ifft(input_spectra * spectrum, overwrite_x=True)
                by_lag = by_lag.swapaxes(2, 3)[:, :, shifted.starts]
                total += by_lag.reshape(len(total), -1) @ (at_centres[symbols] * weights)
    for total, shifted in zip(totals, signals, strict=True):
        out[:, :, shifted.rows] = total.reshape(n_frames, n_inputs, len(shifted.rows), -1)


def _interpolation(points: Array, n_nodes: int) -> tuple[Array, Array]:
    """Return Chebyshev nodes over the range of `points`, and the weights (nodes, points) that interpolate."""
    middle = (points.max() + points.min()) / 2
    half_width = np.ptp(points) / 2
    unit_nodes = chebyshev.chebpts1(n_nodes)
    at_points = chebyshev.chebvander((points - middle) / (half_width or 1), n_nodes - 1)
    at_nodes = chebyshev.chebvander(unit_nodes, n_nodes - 1)
    return middle + half_width * unit_nodes, np.linalg.solve(at_nodes.T, at_points.T)


def _padded(values: Array, count: int) -> Array:
    """Return `values` with `count` zeros after the end of the last axis."""
    if not count:
        return values
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, count)])
