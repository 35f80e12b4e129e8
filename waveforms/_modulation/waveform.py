"""The abstract waveform: a unitary modulator, a prefix, and the timing of a frame."""

from abc import ABC, abstractmethod

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._progress import announced
from waveforms._subclasses import built_in, warn_of
from waveforms._symbols.allocation import Allocation
from waveforms._symbols.constellation import PSK
from waveforms._symbols.frame import PilotFrame
from waveforms._symbols.probe import sample_of, source_faults
from waveforms._symbols.schedules import Schedule
from waveforms._symbols.sources import FixedFrame, Source, SymbolSource, as_source


@attrs.frozen(kw_only=True)
class Waveform(ABC):
    """The base class of waveforms: a unitary modulator of M symbols with N subcarriers each.

    Each symbol is sent after a prefix of P samples, which the receiver drops.

    A subclass implements `synthesize` and `analyze`. It may override `prefix`, `symbols_per_prefix`,
    `used_columns`, `default_source`, `chirp_rates` and `label`. For a modulator that is not unitary, or a
    receiver that keeps the guard interval, subclass `LinearWaveform`.

    Parameters
    ----------
    n_subcarriers : int
        The number N of subcarriers in a symbol, at least 2.
    sample_rate : float
        The sample rate, in hertz.
    prefix_length : int, default 0
        The length P of the prefix, in samples.
    n_symbols : int, default 1
        The number M of symbols in a frame.

    Examples
    --------
    This waveform sends each block of symbols in reverse order.

    >>> from waveforms import Waveform
    >>> class Reversed(Waveform):
    ...     def synthesize(self, grid):
    ...         return grid[..., ::-1]
    ...     def analyze(self, blocks):
    ...         return blocks[..., ::-1]
    >>> waveform = Reversed(n_subcarriers=4, sample_rate=1e6, prefix_length=1)
    >>> waveform.modulate([1, 2, 3, 4]).real
    array([1., 4., 3., 2., 1.])
    """

    n_subcarriers: int = attrs.field(validator=checks.field(checks.integer, 2))
    sample_rate: float = attrs.field(validator=checks.field(checks.positive))
    prefix_length: int = attrs.field(default=0, validator=checks.field(checks.integer))
    n_symbols: int = attrs.field(default=1, validator=checks.field(checks.integer, 1))

    @n_symbols.validator
    def _check_sizes(self, _: object, __: int) -> None:
        checks.size_limit(
            f"n_subcarriers={self.n_subcarriers} × n_symbols={self.n_symbols}",
            self.frame_size,
            checks.MAX_FRAME_SIZE,
            "use a smaller frame",
        )
        self._check_blocks()

    def _check_blocks(self) -> None:
        block_shape(self)

    @abstractmethod
    def synthesize(self, grid: Array) -> Array:
        """Map symbols to time samples, without the prefixes. The map must be unitary.

        Parameters
        ----------
        grid : ndarray, shape (..., n_symbols, n_subcarriers)
            The symbols. The array may be read-only.

        Returns
        -------
        ndarray, shape (..., n_symbols, n_subcarriers)
            The time samples of each symbol.
        """

    @abstractmethod
    def analyze(self, blocks: Array) -> Array:
        """Map time samples back to symbols. This is the inverse of `synthesize`.

        Parameters
        ----------
        blocks : ndarray, shape (..., n_symbols, n_subcarriers)
            The time samples of each symbol, without the prefixes. The array may be read-only.

        Returns
        -------
        ndarray, shape (..., n_symbols, n_subcarriers)
            The symbols.
        """

    def prefix(self, blocks: Array) -> Array:
        """Return the samples that are sent before each block. The default is a cyclic prefix.

        Parameters
        ----------
        blocks : ndarray, shape (..., symbols_per_prefix·n_subcarriers)
            The time samples of each block.

        Returns
        -------
        ndarray, shape (..., prefix_length)
            The prefix of each block.
        """
        return blocks[..., blocks.shape[-1] - self.prefix_length :]

    def _longest_prefix(self, block_length: int) -> int:
        """Return the greatest `prefix_length` that is allowed before a block of this length."""
        return block_length

    @property
    def symbols_per_prefix(self) -> int:
        """The number of consecutive symbols that form one block after one prefix."""
        return 1

    @property
    def used_columns(self) -> Array:
        """The indices of the subcarriers that a source fills. By default these are all N."""
        return np.arange(self.n_subcarriers)

    @property
    def default_source(self) -> SymbolSource:
        """The source of symbols that is used when none is given. By default it is QPSK."""
        return source_for(self, PSK(4))

    @property
    def chirp_rates(self) -> tuple[float, float] | None:
        """The rates (c1, c2) of the inverse discrete affine Fourier transform (DAFT) that the modulator is.

        The two may differ by a constant phase. For any other modulator this is None.
        """
        return None

    @property
    def label(self) -> str:
        """The waveform's name in tables and figures."""
        return type(self).__name__

    @property
    def frame_size(self) -> int:
        """The number of symbols in a frame, M·N."""
        return self.n_symbols * self.n_subcarriers

    @property
    def n_samples(self) -> int:
        """The number of samples in a frame, prefixes included."""
        return self.frame_size + self.n_symbols // self.symbols_per_prefix * self.prefix_length

    @property
    def subcarrier_spacing(self) -> float:
        """The spacing of the subcarriers, sample_rate/N, in hertz."""
        return self.sample_rate / self.n_subcarriers

    @property
    def sample_times(self) -> Array:
        """The time, in samples, of each of the M·N samples that the receiver keeps.

        Time 0 is the first sample after the first prefix.
        """
        n_blocks, block_length = block_shape(self)
        block_starts = np.arange(n_blocks) * (block_length + self._dropped)
        return (block_starts[:, None] + np.arange(block_length)).ravel()

    def random_symbols(
        self, rng: np.random.Generator, n_frames: int | None = None, source: Source | None = None
    ) -> Array:
        """Draw frames of random symbols.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        n_frames : int, optional
            The number of frames. By default one frame is returned, without a leading axis.
        source : SymbolSource or array_like, optional
            The distribution of the symbols, or one fixed frame. By default it is `default_source`.

        Returns
        -------
        ndarray, shape (n_frames, M·N) or (M·N,)
            The symbols of each frame.
        """
        source = source_for(self, source)
        count = 1 if n_frames is None else checks.integer("n_frames", n_frames, 1)
        request = f"n_frames={count} × {self.frame_size} symbols"
        checks.size_limit(request, count * self.frame_size, checks.MAX_ELEMENTS, "draw them in parts")
        shape = (count, self.n_symbols, self.n_subcarriers)
        grids = returned(source, "draw", source.draw(checks.generator(rng), shape), shape)
        has_unused_columns = len(self.used_columns) < self.n_subcarriers
        if has_unused_columns and not built_in(source) and grids[..., _unused_columns(self)].any():
            raise ValueError(
                f"{checks.show(source)} sometimes fills places that {self.label} leaves empty; pass "
                "Allocation(source, nulls=...) with the columns that are not among its used_columns."
            )
        return grids.reshape(-1) if n_frames is None else grids.reshape(count, -1)

    def modulate(self, symbols: ArrayLike) -> Array:
        """Turn frames of symbols into the time samples that are sent.

        Parameters
        ----------
        symbols : array_like, shape (..., M·N)
            The symbols of each frame.

        Returns
        -------
        ndarray, shape (..., n_samples)
            The time samples, prefixes included.
        """
        return self._samples(checks.frames("symbols", symbols, self.frame_size))

    def demodulate(self, samples: ArrayLike) -> Array:
        """Drop the prefixes from time samples, and turn the rest into symbols.

        Parameters
        ----------
        samples : array_like, shape (..., n_samples)
            The time samples of each frame, prefixes included.

        Returns
        -------
        ndarray, shape (..., M·N)
            The received symbols.
        """
        values = checks.frames("samples", samples, self.n_samples, "n_samples, prefixes included")
        blocks = values.reshape(*values.shape[:-1], block_shape(self)[0], -1)
        return from_blocks(self, blocks[..., self.prefix_length :])

    # Channels use the members below, which `LinearWaveform` overrides. The receiver keeps blocks of samples
    # and drops `_dropped` samples before each. A received frame is the result of demodulating those blocks.

    @property
    def _symbols_are_tones(self) -> bool:
        """Whether `synthesize` is known to be the inverse DFT of each symbol."""
        return False

    @property
    def _unitary(self) -> "Waveform | None":
        """The unitary modulator whose grid this one has, if any."""
        return self

    @property
    def _dropped(self) -> int:
        """The number of samples that the receiver drops before each block."""
        return self.prefix_length

    @property
    def _doppler_unit(self) -> float:
        """The working unit of Doppler, in hertz."""
        return self.subcarrier_spacing

    def _blocks(self) -> tuple[int, int]:
        per_block = self.symbols_per_prefix
        if per_block < 1 or self.n_symbols % per_block:
            raise ValueError(
                f"symbols_per_prefix={per_block} does not divide n_symbols={self.n_symbols}; return a "
                "divisor."
            )
        block_length = per_block * self.n_subcarriers
        checks.integer("prefix_length", self.prefix_length, 0, self._longest_prefix(block_length))
        return self.n_symbols // per_block, block_length

    def _to_blocks(self, symbols: Array) -> Array:
        grid = read_only_grid(self, symbols, symbols.shape[:-1])
        samples = returned(self, "synthesize", self.synthesize(grid), grid.shape)
        return _writeable(samples).reshape(*symbols.shape[:-1], *block_shape(self))

    def _from_blocks(self, blocks: Array) -> Array:
        grid = read_only_grid(self, blocks, blocks.shape[:-2])
        symbols = returned(self, "analyze", self.analyze(grid), grid.shape)
        return _writeable(symbols).reshape(*blocks.shape[:-2], -1)

    def _received_blocks(self, frames: Array) -> Array:
        """Map received `frames` back to the blocks of samples. This is the inverse of `from_blocks`."""
        return self._to_blocks(frames)

    def _samples(self, symbols: Array) -> Array:
        """Do the work of `modulate`, without checking the argument."""
        blocks = self._to_blocks(symbols)
        prefixes = returned(self, "prefix", self.prefix(blocks), (*blocks.shape[:-1], self.prefix_length))
        return np.concatenate([prefixes, blocks], axis=-1).reshape(*blocks.shape[:-2], -1)


def _unused_columns(waveform: Waveform) -> Array:
    return np.setdiff1d(np.arange(waveform.n_subcarriers), waveform.used_columns)


def source_for(waveform: Waveform, source: Source | None) -> SymbolSource:
    """Return `source`, or the default, as the waveform sends it: with all its energy on `used_columns`."""
    source = as_source("source", waveform.default_source if source is None else source)
    if isinstance(source, Schedule):
        inner = source_for(waveform, source.source)
        return source if inner is source.source else attrs.evolve(source, source=inner)

    shape = (waveform.n_symbols, waveform.n_subcarriers)
    warn_of(source_faults(source, shape))
    if len(waveform.used_columns) == waveform.n_subcarriers or isinstance(source, FixedFrame):
        return source

    unused = _unused_columns(waveform)
    filled = _filled_columns(source, shape)
    if not filled[unused].any():
        return source
    if isinstance(source, PilotFrame) or not filled[waveform.used_columns].any():
        raise ValueError(
            f"{checks.show(source)} fills places that {waveform.label} leaves empty; build the frame for "
            f"this waveform, whose used_columns are {checks.show(waveform.used_columns.tolist())}."
        )
    return Allocation(source, nulls=unused)


def _filled_columns(source: SymbolSource, shape: tuple[int, int]) -> Array:
    """Return an array of shape (N,) that is zero for the columns that `source` leaves empty."""
    moments = source.moments(shape) if built_in(source) else None
    if moments is None:
        return sample_of(source, shape).columns
    mean, variance = moments
    return (np.abs(mean) + variance).sum(axis=0)


def frames_for(
    waveform: Waveform, symbols: ArrayLike | SymbolSource | None, n_frames: int, seed: int
) -> Array:
    """Return the frames to average over, shaped (frames, M·N): those given, or `n_frames` seeded draws."""
    checks.instance("waveform", waveform, Waveform, "OFDM(...)")
    if symbols is None or isinstance(symbols, SymbolSource):
        rng = np.random.default_rng(checks.integer("seed", seed))
        with announced("symbols"):
            return waveform.random_symbols(rng, n_frames, symbols)
    return checks.symbols(symbols, waveform.frame_size).reshape(-1, waveform.frame_size)


def returned(owner: object, hook: str, result: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Check the shape of the `result` of a subclass's method `hook`, and return it as a complex array."""
    values = np.asarray(result, dtype=complex)
    if values.shape != shape:
        raise ValueError(
            f"{type(owner).__name__}.{hook} returned shape {values.shape}; it must return shape {shape}. "
            "Keep the leading (batch) axes."
        )
    return values


def block_shape(waveform: Waveform) -> tuple[int, int]:
    """Return the number of blocks that the receiver keeps of a frame, and the number of samples in each."""
    return waveform._blocks()


def kept_samples(waveform: Waveform, samples: Array) -> Array:
    """Drop the prefixes and idle time from `samples` (..., n_samples), as the receiver does."""
    blocks = samples.reshape(*samples.shape[:-1], block_shape(waveform)[0], -1)
    return blocks[..., waveform._dropped :].reshape(*samples.shape[:-1], -1)


def read_only_grid(waveform: Waveform, values: Array, batch: tuple[int, ...]) -> Array:
    """View `values` as read-only grids (*batch, M, N), so that a subclass cannot change the caller's data."""
    grid = values.reshape(*batch, waveform.n_symbols, waveform.n_subcarriers).view()
    grid.flags.writeable = False
    return grid


def _writeable(values: Array) -> Array:
    return values if values.flags.writeable else values.copy()


def to_blocks(waveform: Waveform, symbols: Array) -> Array:
    """Map symbols (..., M·N) to the time samples that the receiver keeps, (..., blocks, block length)."""
    return waveform._to_blocks(symbols)


def from_blocks(waveform: Waveform, blocks: Array) -> Array:
    """Map time samples (..., blocks, block length) to flat received frames."""
    return waveform._from_blocks(blocks)
