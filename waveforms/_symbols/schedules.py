"""How several transmit elements share one signal, so that a receiver can tell them apart."""

from abc import abstractmethod

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._symbols.constellation import PSK
from waveforms._symbols.layouts import Modulator
from waveforms._symbols.probe import Moments, moments_of
from waveforms._symbols.sources import SymbolSource, as_source


@attrs.frozen
class Schedule(SymbolSource):
    """One frame from `source` on every stream, with weights that change in time from symbol to symbol."""

    source: SymbolSource | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(as_source))
    )

    @abstractmethod
    def _weights(self, streams: Array, symbols: Array) -> Array:
        """Return the weights (S, M), given the indices of the `streams` (S, 1) and of the `symbols` (M,)."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return (self.source or PSK(4)).draw(rng, shape)

    def moments(self, shape: tuple[int, int]) -> Moments | None:
        return moments_of(self.source or PSK(4), shape)

    def _on_streams(self, waveform: Modulator, frames: Array, count: int) -> Array:
        """Spread the `frames` (frames, M·N) of one stream over `count` streams, as (frames, count, M·N)."""
        if waveform.n_symbols < count:
            raise ValueError(
                f"{type(self).__name__} needs a symbol for each of {count} streams, but n_symbols="
                f"{waveform.n_symbols}; use more symbols, or fewer transmit elements."
            )
        grids = frames.reshape(len(frames), 1, waveform.n_symbols, -1)
        weights = self._weights(np.arange(count)[:, None], np.arange(waveform.n_symbols))[..., None]
        unitary = waveform._unitary
        if unitary is None:
            weighted = grids * weights
        else:
            # The weights act in time, and the rows of a grid need not be times: in OTFS they are Dopplers.
            weighted = unitary.analyze(unitary.synthesize(grids) * weights)
        return np.reshape(weighted, (len(frames), count, -1))


@attrs.frozen
class TimeDivision(Schedule):
    """Time-division multiplexing: the transmit streams take turns, one symbol each.

    Stream s of S sends symbols s, s + S, … with all the power, and is silent in between. Doppler and angle
    then have a joint ambiguity, which repeats every 1/S of the symbol rate.

    Parameters
    ----------
    source : SymbolSource, optional
        The source of the one frame that the streams share. By default it is the waveform's own.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import LinearArray, LinearChirp, Link, TimeDivision
    >>> sweeps = LinearChirp(n_subcarriers=8, sample_rate=1e6, n_symbols=4)
    >>> link = Link(sweeps, tx_array=LinearArray(2))
    >>> symbols = link.random_symbols(np.random.default_rng(0), source=TimeDivision())
    >>> abs(symbols.reshape(2, 4, 8)[:, :, 0]) > 0
    array([[ True, False,  True, False],
           [False,  True, False,  True]])
    """

    def _weights(self, streams: Array, symbols: Array) -> Array:
        n_streams = len(streams)
        return np.where(symbols % n_streams == streams, np.sqrt(n_streams), 0.0)


@attrs.frozen
class DopplerDivision(Schedule):
    """Doppler-division multiplexing: all transmit streams send at once, each with its own Doppler offset.

    The phase of stream s of S advances by s/S of a cycle per symbol. Doppler then has an ambiguity, which
    repeats every 1/S of the symbol rate.

    Parameters
    ----------
    source : SymbolSource, optional
        The source of the one frame that the streams share. By default it is the waveform's own.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import DopplerDivision, LinearArray, LinearChirp, Link
    >>> sweeps = LinearChirp(n_subcarriers=8, sample_rate=1e6, n_symbols=4)
    >>> link = Link(sweeps, tx_array=LinearArray(2))
    >>> symbols = link.random_symbols(np.random.default_rng(0), source=DopplerDivision())
    >>> np.sign(symbols.reshape(2, 4, 8)[:, :, 0].real)
    array([[ 1.,  1.,  1.,  1.],
           [ 1., -1.,  1., -1.]])
    """

    def _weights(self, streams: Array, symbols: Array) -> Array:
        return cis(streams * symbols / len(streams))
