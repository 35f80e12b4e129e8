"""The chirp channel's mean Gram matrix E[JᴴJ] over random symbols, computed exactly.

Each row of the Jacobian is a matrix times the symbols. For independent symbols, the mean of a product of two
rows is the inner product of their matrices, with each column weighted by its symbol's variance. The matrices
are built a few rows at a time, so that no N × N matrix is ever stored.
"""

from typing import Any

import numpy as np
from scipy import fft

from waveforms._arrays import Array, cis, gram, ramp
from waveforms._channels.chirp_echoes import Chirps
from waveforms._channels.doppler import Timing
from waveforms._channels.staircase import dft_rows, row_blocks
from waveforms._modulation.waveform import Waveform


def chirp_average(waveform: Waveform, chirps: Chirps, coords: Array, variance: Array) -> Array:
    """Return E[JᴴJ] at `coords` (K, 2), shaped (3·K, 3·K), for zero-mean symbols of this `variance` (M, N).

    Every symbol sees the same matrix except for a Doppler phase, so the cost is O(N² log N) for any M.
    """
    n_rows = 3 * len(coords)
    profiles, profile_of_symbol = np.unique(variance, axis=0, return_inverse=True)
    grams = _first_symbol_grams(chirps, coords, profiles)
    start_rates = Timing.of(waveform).rates[:: chirps.size]  # j2π·t/N at the start of each symbol
    total = np.zeros((n_rows, n_rows), complex)
    for rate, profile in zip(start_rates, profile_of_symbol.ravel(), strict=True):
        # A later symbol has the phase exp(rate·v), which also adds rate·a to the derivative in Doppler.
        product_rule = np.eye(3, dtype=complex)
        product_rule[0, 2] = rate
        from_first_symbol = np.kron(np.diag(np.exp(rate * coords[:, 1])), product_rule)
        total += from_first_symbol.conj().T @ grams[profile] @ from_first_symbol
    return total


def _first_symbol_grams(chirps: Chirps, coords: Array, profiles: Array) -> Array:
    """Return E[JᴴJ] of the first symbol, (profiles, 3·K, 3·K), for each row of variances in `profiles`."""
    size = chirps.size
    n_targets = len(coords)
    delays, dopplers = coords.T
    rates = 2j * np.pi / size * np.arange(size)
    staircase = chirps.staircase(delays)
    envelopes, log_slopes = chirps.envelope(staircase.base_counts, delays, dopplers)
    delay_phases = ramp(-delays / size, size)
    wrap_phases = cis(delays)
    grams = np.zeros((len(profiles), 3 * n_targets, 3 * n_targets), complex)
    for rows in row_blocks(size):
        # A row is a received chirp m with receive wrap, and otherwise a sent chirp m'. A column is a sample.
        chirp_indices = np.arange(size)[rows]
        tones = dft_rows(size, rows.start, rows.stop)
        if chirps.at_receiver:
            tones = tones.conj()
        jacobians = np.empty((n_targets, 3, *tones.shape), complex)
        for k, (echo, by_delay, by_doppler) in enumerate(jacobians):
            mask = staircase.of_delay(k).mask(chirp_indices)
            np.multiply(tones, np.where(mask, envelopes[k] * wrap_phases[k], envelopes[k]), out=echo)
            np.multiply(echo, np.where(mask, log_slopes[k] + 2j * np.pi, log_slopes[k]), out=by_delay)
            np.multiply(echo, rates, out=by_doppler)

        # This index lays a vector over the sent chirps m' along their axis of the matrices.
        along_sent: tuple[Any, ...] = np.s_[..., rows, None]
        if chirps.at_receiver:
            jacobians = fft.ifft(jacobians, norm="ortho", overwrite_x=True)  # the columns become sent chirps
            along_sent = np.s_[..., None, :]
        jacobians[:, 1] -= rates[along_sent] * jacobians[:, 0]
        if n_targets > 1:  # a phase per subcarrier cancels within one target
            jacobians *= delay_phases[along_sent][:, None]
        for total, profile in zip(grams, profiles, strict=True):
            weighted = jacobians if np.all(profile == 1) else jacobians * np.sqrt(profile)[along_sent]
            total += gram(weighted.reshape(3 * n_targets, -1))
    return grams
