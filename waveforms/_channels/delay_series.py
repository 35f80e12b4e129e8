"""The echoes of a few frames from very many targets, without an FFT for each target.

A delayed signal is band-limited, so a short Chebyshev series in the fraction of a sample gives it and its
derivative to rounding. Whole samples only move the window that the receiver keeps.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from waveforms._arrays import Array
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Echoes

N_TERMS: dict[type, int] = {np.complex64: 12, np.complex128: 22}
"""The terms that each precision needs for frequencies of up to one cycle per sample."""


class DelaySeries:
    """The `EchoTable` of time-shifted `echoes`, for the delays from `first` to `last` + 1.

    `extended` is their `ShiftEchoes.extended`, and the table is in this `precision`. Other delays are passed
    on to the `echoes`.
    """

    def __init__(
        self,
        echoes: Echoes,
        timing: Timing,
        extended: Callable[[float, int, int], Array],
        precision: type,
        first: int,
        last: int,
    ) -> None:
        self.echoes = echoes
        self.timing = timing
        self.first = first
        self.last = last
        n_terms = N_TERMS[precision]
        nodes = chebyshev.chebpts1(n_terms)
        self.at_nodes: Array = np.array([extended((x + 1) / 2, first, last) for x in nodes], precision)
        # These take the polynomials at a fraction to each node's weight in the signal and in its slope.
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, n_terms - 1))
        to_slope = np.vstack([chebyshev.chebder(to_series, scl=2), np.zeros(n_terms)])
        self.to_weights = np.stack([to_series, to_slope], axis=1)

    def echoes_at(self, coords: Array) -> Array:
        """Return the echoes at `coords` (K, 2), shaped (frames, K, size)."""
        if not self._covers(coords):
            return self.echoes.echoes_at(coords)
        return self._rows(coords, n_delayed=1, n_rows=1)[:, 0].swapaxes(0, 1)

    def jacobians_at(self, coords: Array) -> Array:
        """Return the echoes at `coords` (K, 2) and their derivatives, shaped (K, 3, frames, size)."""
        if not self._covers(coords):
            return self.echoes.jacobians_at(coords)
        jacobians = self._rows(coords, n_delayed=2, n_rows=3)
        np.multiply(jacobians[:, 0], self.timing.rates.astype(jacobians.dtype), out=jacobians[:, 2])
        return jacobians

    def _covers(self, coords: Array) -> bool:
        delays = coords[:, 0]
        return bool(self.first - 1e-9 <= delays.min() and delays.max() <= self.last + 1 + 1e-9)

    def _rows(self, coords: Array, n_delayed: int, n_rows: int) -> Array:
        """Return an array (K, n_rows, frames, size) whose first rows are the echo and its slope in delay."""
        timing = self.timing
        at_nodes = self.at_nodes
        n_terms, n_frames = at_nodes.shape[:2]
        delays, dopplers = coords.T
        whole_delays = np.clip(np.floor(delays), self.first, self.last).astype(int)
        polynomials = chebyshev.chebvander(2 * (delays - whole_delays) - 1, n_terms - 1)
        weights = polynomials @ self.to_weights[:, :n_delayed].reshape(n_terms, -1)
        real_table = at_nodes.reshape(n_terms, -1).view(at_nodes.real.dtype)
        signals = (weights.reshape(-1, n_terms).astype(real_table.dtype) @ real_table).view(at_nodes.dtype)
        signals = signals.reshape(len(coords), n_delayed, *at_nodes.shape[1:])

        phases = timing.phases(dopplers).astype(at_nodes.dtype).reshape(-1, timing.count, timing.length)
        rows = np.empty((len(coords), n_rows, n_frames, timing.count, timing.length), at_nodes.dtype)
        for target, start in enumerate(self.last - whole_delays):
            window = signals[target, ..., start : start + timing.length]
            np.multiply(window, phases[target], out=rows[target, :n_delayed])
        return rows.reshape(len(coords), n_rows, n_frames, -1)
