"""The chirp channel's mean Gram matrix, exactly, from one symbol's matrix a few rows at a time."""

import numpy as np
from scipy import fft

from waveforms._arrays import Array, cis, gram, ramp
from waveforms._channels.chirp_echoes import Chirps
from waveforms._channels.doppler import Timing
from waveforms._channels.staircase import dft_rows, row_blocks
from waveforms._modulation.waveform import Waveform


def chirp_average(waveform: Waveform, chirps: Chirps, coords: Array, variance: Array) -> Array:
    """E[JᴴJ] of the K jacobians at `coords`, for zero-mean symbols of this variance (M, N).

    Every symbol sees the same matrix but for a Doppler phase, so the cost is O(N² log N) for any M.
    """
    timing, count = Timing.of(waveform), len(coords)
    profiles, profile_of = np.unique(variance, axis=0, return_inverse=True)
    grams = _one_symbol(chirps, coords, profiles)
    total = np.zeros((3 * count, 3 * count), complex)
    for rate, profile in zip(timing.rates[:: chirps.size], profile_of.ravel(), strict=True):
        later = np.eye(3, dtype=complex)
        later[0, 2] = rate
        change = np.kron(np.diag(np.exp(rate * coords[:, 1])), later)
        total += change.conj().T @ grams[profile] @ change
    return total


def _one_symbol(chirps: Chirps, coords: Array, profiles: Array) -> Array:
    """The Gram matrix of the first symbol's jacobians, for each row of `profiles`."""
    size, count = chirps.size, len(coords)
    rates = 2j * np.pi / size * np.arange(size)
    stairs = chirps.staircase(coords[:, 0])
    envelopes, drifts = chirps.envelope(stairs.steps, *coords.T)
    shifts, turns = ramp(-coords[:, 0] / size, size), cis(coords[:, 0])
    grams = np.zeros((len(profiles), 3 * count, 3 * count), complex)
    for rows in row_blocks(size):
        # A row is a receive index m with receive wrap, and else a transmit index m'.
        indices, tones = np.arange(size)[rows], dft_rows(size, rows.start, rows.stop)
        tones = tones.conj() if chirps.at_receiver else tones
        jacobians = np.empty((count, 3, *tones.shape), complex)
        for k, jacobian in enumerate(jacobians):
            mask = stairs.of_delay(k).mask(indices)
            np.multiply(tones, np.where(mask, envelopes[k] * turns[k], envelopes[k]), out=jacobian[0])
            np.multiply(jacobian[0], np.where(mask, drifts[k] + 2j * np.pi, drifts[k]), out=jacobian[1])
            np.multiply(jacobian[0], rates, out=jacobian[2])
        if chirps.at_receiver:
            jacobians = fft.ifft(jacobians, norm="ortho", overwrite_x=True)
        sent = np.s_[..., None, :] if chirps.at_receiver else np.s_[..., rows, None]
        jacobians[:, 1] -= rates[sent] * jacobians[:, 0]
        if count > 1:  # a phase per subcarrier cancels within one target
            jacobians *= shifts[sent][:, None]
        for total, profile in zip(grams, profiles, strict=True):
            weighted = jacobians if np.all(profile == 1) else jacobians * np.sqrt(profile)[sent]
            total += gram(weighted.reshape(3 * count, -1))
    return grams
