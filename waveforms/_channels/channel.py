"""The abstract channel: one method to write, and correct defaults for the rest."""

from abc import ABC, abstractmethod

import numpy as np

from waveforms._arrays import Array
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.probes import TOLERANCE, relative_error
from waveforms._modulation.waveform import Waveform

_STEP = 1e-5  # of a cell; balances truncation against rounding, both near 1e-10


class Channel(ABC):
    """How one target of gain 1 turns symbols sent into symbols received.

    A subclass writes `response`. In all methods, delay is in samples and Doppler in units of
    sample_rate/N, the subcarrier spacing; `symbols` is shaped (frames, M·N), and `delay` and `doppler`
    (frames,).
    """

    _positive_band = False  # whether its frequencies run from 0 up, and are not centred

    @abstractmethod
    def response(self, waveform: Waveform, symbols: Array, delay: Array, doppler: Array) -> Array:
        """The demodulated echo, shaped (frames, M·N), or (frames, L) for a `LinearWaveform`.

        It must be linear in `symbols`, and the same at each call.
        """

    def propagate(self, waveform: Waveform, samples: Array, delay: Array, doppler: Array) -> Array:
        """The echo of any time samples, both shaped (frames, n_samples). Impairments need it.

        The default goes through `response`. So it refuses samples that no symbols give, and fills the
        echo's prefixes as a transmitter would.
        """
        if isinstance(waveform, LinearWaveform):
            raise ValueError(
                f"The {self.label} channel takes symbols, which the impaired samples of {waveform.label} do "
                "not give back; use BandLimitedChannel, or give your own channel a propagate method."
            )
        symbols = waveform.demodulate(samples)
        if relative_error(waveform.modulate(symbols), samples) > TOLERANCE:
            raise ValueError(
                f"The {self.label} channel assumes that each prefix continues its block, and an impairment "
                "has changed that; use BandLimitedChannel, or give your own channel a propagate method."
            )
        return waveform.modulate(self.response(waveform, symbols, delay, doppler))

    @property
    def _carries_any_samples(self) -> bool:
        """Whether `propagate` takes samples whose prefixes do not continue their blocks."""
        return type(self).propagate is not Channel.propagate

    @property
    def _stretches(self) -> bool:
        """Whether a link's carrier stretches the echo. It does in the band-limited channel alone."""
        return False

    @property
    def _holds_phase(self) -> bool:
        """Whether the Doppler's phase is constant over each symbol."""
        return False

    def derivatives(
        self, waveform: Waveform, symbols: Array, delay: Array, doppler: Array
    ) -> tuple[Array, Array]:
        """∂response/∂delay and ∂response/∂doppler.

        The default takes second-order differences that stay inside `delay_range` and never
        straddle one of `delay_jumps`. At a jump it looks towards smaller delays.
        """
        low, high = self.delay_range(waveform)
        near = self.delay_jumps(waveform, max(low, delay.min() - 1), min(high, delay.max() + 1))
        edges = np.unique([low, *(jump for jump in near if low + 1e-9 < jump < high - 1e-9), high])
        cell = np.clip(np.searchsorted(edges, delay - 1e-10), 1, len(edges) - 1)
        step = np.minimum(_STEP, (edges[cell] - edges[cell - 1]) / 4)
        centre = np.clip(delay, edges[cell - 1] + 1.5 * step, edges[cell] - 1.5 * step)
        before, at, after = (self.response(waveform, symbols, centre + k * step, doppler) for k in (-1, 0, 1))
        offset = ((delay - centre) / step)[:, None]
        by_delay = ((after - before) / 2 + offset * (after - 2 * at + before)) / step[:, None]
        shift = _STEP / waveform.n_symbols
        below, above = (self.response(waveform, symbols, delay, doppler + k * shift) for k in (-1, 1))
        return by_delay, (above - below) / (2 * shift)

    def correlate(
        self, waveform: Waveform, symbols: Array, received: Array, delays: Array, dopplers: Array
    ) -> tuple[Array, Array]:
        """aᴴy and ‖a‖² on the grid `delays` × `dopplers`, each shaped (frames, delays, dopplers).

        a is `response` and y is `received`. The default evaluates a at every point.
        """
        count = len(symbols)
        products = np.empty((count, len(delays), len(dopplers)), complex)
        energies = np.empty(products.shape)
        rows = max(1, 2**16 // received.size)
        for i, delay in enumerate(delays):
            for first in range(0, len(dopplers), rows):
                shifts = dopplers[first : first + rows]
                sent = np.repeat(symbols, len(shifts), axis=0)
                echo = self.response(waveform, sent, np.full(len(sent), delay), np.tile(shifts, count))
                echo = np.reshape(echo, (count, len(shifts), -1))
                products[:, i, first : first + rows] = np.einsum("fvn,fn->fv", echo.conj(), received)
                energies[:, i, first : first + rows] = np.linalg.norm(echo, axis=-1) ** 2
        return products, energies

    def validate(self, waveform: Waveform) -> None:
        """Raise ValueError if the channel cannot carry `waveform`. By default it carries any."""
        return None

    def delay_range(self, waveform: Waveform) -> tuple[float, float]:
        """The least and greatest delay modelled. By default, any whose echo reaches the receiver."""
        return float(waveform._dropped + 1 - waveform.n_samples), float(waveform.n_samples - 1)

    def delay_jumps(self, waveform: Waveform, low: float, high: float) -> Array:
        """The delays from `low` to `high` at which `response` jumps or has a kink. By default none."""
        return np.empty(0)

    def delay_step(self, waveform: Waveform) -> float:
        """The widest delay grid that finds every likelihood peak. By default half a sample."""
        return 0.5

    @property
    def label(self) -> str:
        """The name in tables and figures."""
        return type(self).__name__
