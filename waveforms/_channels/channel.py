"""The abstract channel: one method to write, and correct defaults for the rest."""

from abc import ABC, abstractmethod

import numpy as np

from waveforms._arrays import Array, batches
from waveforms._channels.convolution import Convolution
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.probes import TOLERANCE, relative_error
from waveforms._modulation.waveform import Waveform

# The step of finite differences, in resolution cells. It balances truncation and rounding, both near 1e-10.
_STEP = 1e-5
_BATCH_VALUES = 2**16  # echo values per call of `response`, which bounds the memory of `correlate`


class Channel(ABC):
    """The base of all channels, which say how one target of gain 1 turns sent symbols into received ones.

    A subclass writes `response`. Every other method has a correct default. In all methods, delay is in
    samples and Doppler is in subcarrier spacings, sample_rate/N. A frame has M symbols of N subcarriers.

    Examples
    --------
    A channel that only turns the phase of each subcarrier, and ignores Doppler:

    >>> import numpy as np
    >>> from waveforms import OFDM, Channel
    >>> class DelayOnly(Channel):
    ...     def response(self, waveform, symbols, delay, doppler):
    ...         frequencies = np.tile(np.fft.fftfreq(waveform.n_subcarriers), waveform.n_symbols)
    ...         return symbols * np.exp(-2j * np.pi * np.outer(delay, frequencies))
    >>> waveform = OFDM(n_subcarriers=4, sample_rate=1e6)
    >>> by_delay, by_doppler = DelayOnly().derivatives(waveform, np.ones((1, 4)), np.ones(1), np.zeros(1))
    >>> np.abs(by_delay / (2 * np.pi)).round(3).tolist()
    [[0.0, 0.25, 0.5, 0.25]]
    """

    _positive_band = False  # whether its frequencies run from 0 up, and are not centred

    @abstractmethod
    def response(self, waveform: Waveform, symbols: Array, delay: Array, doppler: Array) -> Array:
        """Return the demodulated echo of each frame.

        It must be linear in `symbols`, and the same at each call.

        Parameters
        ----------
        waveform : Waveform
            The waveform that carries the symbols.
        symbols : ndarray, shape (frames, M·N)
            The symbols that are sent.
        delay, doppler : ndarray, shape (frames,)
            The target of each frame, in samples and in subcarrier spacings.

        Returns
        -------
        ndarray, shape (frames, M·N)
            The echo. For a `LinearWaveform` of L samples it is shaped (frames, L).
        """

    def propagate(self, waveform: Waveform, samples: Array, delay: Array, doppler: Array) -> Array:
        """Return the echo of any time samples, which a link with impairments needs.

        The default goes through `response`. So it refuses samples that no symbols give, and it fills the
        echo's prefixes as a transmitter would.

        Parameters
        ----------
        waveform : Waveform
            The waveform that sets the frame's timing.
        samples : ndarray, shape (frames, n_samples)
            The samples that are sent, prefixes included.
        delay, doppler : ndarray, shape (frames,)
            The target of each frame, in samples and in subcarrier spacings.

        Returns
        -------
        ndarray, shape (frames, n_samples)
            The samples of the echo, prefixes included.
        """
        if isinstance(waveform, LinearWaveform):
            raise ValueError(
                f"The {self.label} channel takes symbols, but they cannot be recovered from the impaired "
                f"samples of {waveform.label}; use BandLimitedChannel, or give your own channel a propagate "
                "method."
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

    def _convolution(self, waveform: Waveform) -> Convolution | None:
        """Return how the channel filters a frame, if a path is a filter and then Doppler sample by sample."""
        return None

    def derivatives(
        self, waveform: Waveform, symbols: Array, delay: Array, doppler: Array
    ) -> tuple[Array, Array]:
        """Return the derivatives of `response` in delay and in Doppler.

        The default takes second-order finite differences that stay inside `delay_range` and never cross one
        of `delay_jumps`. At a jump it takes the side of the smaller delays.

        Parameters
        ----------
        waveform : Waveform
            The waveform that carries the symbols.
        symbols : ndarray, shape (frames, M·N)
            The symbols that are sent.
        delay, doppler : ndarray, shape (frames,)
            The target of each frame, in samples and in subcarrier spacings.

        Returns
        -------
        by_delay : ndarray
            The derivative per sample of delay, shaped like `response`.
        by_doppler : ndarray
            The derivative per subcarrier spacing of Doppler, shaped like `response`.
        """
        # Find the interval around each delay in which the response is smooth.
        low, high = self.delay_range(waveform)
        nearby_jumps = self.delay_jumps(waveform, max(low, delay.min() - 1), min(high, delay.max() + 1))
        inner_jumps = [jump for jump in nearby_jumps if low + 1e-9 < jump < high - 1e-9]
        edges = np.unique([low, *inner_jumps, high])
        interval = np.clip(np.searchsorted(edges, delay - 1e-10), 1, len(edges) - 1)
        start = edges[interval - 1]
        end = edges[interval]

        # Fit a parabola to three points inside that interval, and take its slope at the delay.
        step = np.minimum(_STEP, (end - start) / 4)
        centre = np.clip(delay, start + 1.5 * step, end - 1.5 * step)
        before = self.response(waveform, symbols, centre - step, doppler)
        middle = self.response(waveform, symbols, centre.copy(), doppler)
        after = self.response(waveform, symbols, centre + step, doppler)
        offset = ((delay - centre) / step)[:, None]
        by_delay = ((after - before) / 2 + offset * (after - 2 * middle + before)) / step[:, None]

        doppler_step = _STEP / waveform.n_symbols
        below = self.response(waveform, symbols, delay, doppler - doppler_step)
        above = self.response(waveform, symbols, delay, doppler + doppler_step)
        return by_delay, (above - below) / (2 * doppler_step)

    def correlate(
        self, waveform: Waveform, symbols: Array, received: Array, delays: Array, dopplers: Array
    ) -> tuple[Array, Array]:
        """Correlate received frames y with the echo a at each point of a delay-Doppler grid.

        The default evaluates `response` at every point.

        Parameters
        ----------
        waveform : Waveform
            The waveform that carries the symbols.
        symbols : ndarray, shape (frames, M·N)
            The symbols that were sent.
        received : ndarray
            The demodulated frames y, shaped like `response`.
        delays, dopplers : ndarray
            The two flat axes of the grid, in samples and in subcarrier spacings.

        Returns
        -------
        products : ndarray, shape (frames, delays, dopplers)
            The correlations aᴴy.
        energies : ndarray, shape (frames, delays, dopplers)
            The energies ‖a‖².
        """
        n_frames = len(symbols)
        products = np.empty((n_frames, len(delays), len(dopplers)), complex)
        energies = np.empty(products.shape)
        for row, delay in enumerate(delays):
            for columns in batches(len(dopplers), received.size, _BATCH_VALUES):
                shifts = dopplers[columns]
                sent = np.repeat(symbols, len(shifts), axis=0)
                echo = self.response(waveform, sent, np.full(len(sent), delay), np.tile(shifts, n_frames))
                echo = np.reshape(echo, (n_frames, len(shifts), -1))
                products[:, row, columns] = np.einsum("fvn,fn->fv", echo.conj(), received)
                energies[:, row, columns] = np.linalg.norm(echo, axis=-1) ** 2
        return products, energies

    def validate(self, waveform: Waveform) -> None:
        """Raise ValueError if the channel cannot carry a waveform. By default it carries any.

        Parameters
        ----------
        waveform : Waveform
            The waveform to check.
        """
        return None

    def delay_range(self, waveform: Waveform) -> tuple[float, float]:
        """Return the least and the greatest delay that the channel models.

        The default is every delay whose echo reaches the receiver.

        Parameters
        ----------
        waveform : Waveform
            The waveform that is sent.

        Returns
        -------
        low : float
            The least delay, in samples.
        high : float
            The greatest delay, in samples.
        """
        return float(waveform._dropped + 1 - waveform.n_samples), float(waveform.n_samples - 1)

    def delay_jumps(self, waveform: Waveform, low: float, high: float) -> Array:
        """Return the delays at which `response` jumps or has a kink. By default there are none.

        Parameters
        ----------
        waveform : Waveform
            The waveform that is sent.
        low, high : float
            The interval of delays to look in, in samples.

        Returns
        -------
        ndarray, shape (jumps,)
            The delays, in samples.
        """
        return np.empty(0)

    def delay_step(self, waveform: Waveform) -> float:
        """Return the largest step of a delay grid that finds every peak of the likelihood.

        Parameters
        ----------
        waveform : Waveform
            The waveform that is sent.

        Returns
        -------
        float
            The step in samples, which is 0.5 by default.
        """
        return 0.5

    @property
    def label(self) -> str:
        """The name in tables and figures."""
        return type(self).__name__
