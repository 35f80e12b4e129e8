"""The abstract waveform: a unitary modulator, a prefix, and the timing of a frame."""

from abc import ABC, abstractmethod

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._subclasses import built_in, warn_of
from waveforms._symbols.allocation import Allocation
from waveforms._symbols.constellation import PSK
from waveforms._symbols.frame import PilotFrame
from waveforms._symbols.probe import sample_of, source_faults
from waveforms._symbols.schedules import Schedule
from waveforms._symbols.sources import FixedFrame, Source, SymbolSource, as_source


@attrs.frozen(kw_only=True)
class Waveform(ABC):
    """M symbols of N subcarriers, each behind a prefix of P samples.

    A subclass writes `synthesize` and `analyze`. It may override `prefix`,
    `symbols_per_prefix`, `used_columns`, `default_source`, `chirp_rates` and `label`. For a modulator
    that is not unitary, or a receiver that keeps the guard, subclass `LinearWaveform`.

    Parameters
    ----------
    n_subcarriers : N.
    sample_rate : in hertz.
    prefix_length : P, in samples.
    n_symbols : M.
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
        """Symbols to time samples, both shaped (..., n_symbols, n_subcarriers). Must be unitary."""

    @abstractmethod
    def analyze(self, blocks: Array) -> Array:
        """The inverse of `synthesize`."""

    def prefix(self, blocks: Array) -> Array:
        """The P samples sent before each block (last axis). By default, the block's last P."""
        return blocks[..., blocks.shape[-1] - self.prefix_length :]

    def _longest_prefix(self, block_length: int) -> int:
        return block_length

    @property
    def symbols_per_prefix(self) -> int:
        """How many consecutive symbols form one block behind one prefix."""
        return 1

    @property
    def used_columns(self) -> Array:
        """The indices, of the N in a symbol, that sources fill. By default all."""
        return np.arange(self.n_subcarriers)

    @property
    def default_source(self) -> SymbolSource:
        """The symbols used where none are named: QPSK."""
        return source_for(self, PSK(4))

    @property
    def chirp_rates(self) -> tuple[float, float] | None:
        """(c1, c2) if the modulator is an inverse DAFT, up to a constant phase; else None."""
        return None

    @property
    def label(self) -> str:
        """The name in tables and figures."""
        return type(self).__name__

    @property
    def frame_size(self) -> int:
        """Symbols in a frame, M·N."""
        return self.n_symbols * self.n_subcarriers

    @property
    def n_samples(self) -> int:
        """Samples in a frame, prefixes included."""
        return self.frame_size + self.n_symbols // self.symbols_per_prefix * self.prefix_length

    @property
    def subcarrier_spacing(self) -> float:
        """sample_rate / N, in hertz."""
        return self.sample_rate / self.n_subcarriers

    @property
    def sample_times(self) -> Array:
        """The time, in samples, of each of the M·N samples that the receiver keeps.

        Time 0 is the first sample after the first prefix.
        """
        count, length = block_shape(self)
        return (np.arange(count)[:, None] * (length + self._dropped) + np.arange(length)).ravel()

    def random_symbols(
        self, rng: np.random.Generator, n_frames: int | None = None, source: Source | None = None
    ) -> Array:
        """Frames from `source` (default: `default_source`), shaped (n_frames, M·N), or (M·N,)."""
        source = source_for(self, source)
        count = 1 if n_frames is None else checks.integer("n_frames", n_frames, 1)
        what = f"n_frames={count} × {self.frame_size} symbols"
        checks.size_limit(what, count * self.frame_size, checks.MAX_ELEMENTS, "draw them in parts")
        shape = (count, self.n_symbols, self.n_subcarriers)
        drawn = returned(source, "draw", source.draw(checks.generator(rng), shape), shape)
        if (
            len(self.used_columns) < self.n_subcarriers
            and not built_in(source)
            and drawn[..., _unused(self)].any()
        ):
            raise ValueError(
                f"{checks.show(source)} now and then fills places that {self.label} leaves empty; pass "
                "Allocation(source, nulls=...) with the columns that are not among its used_columns."
            )
        return drawn.reshape(-1) if n_frames is None else drawn.reshape(count, -1)

    def modulate(self, symbols: ArrayLike) -> Array:
        """Symbols (..., M·N) to time samples with their prefixes, (..., n_samples)."""
        return self._samples(checks.frames("symbols", symbols, self.frame_size))

    def demodulate(self, samples: ArrayLike) -> Array:
        """Time samples (..., n_samples) to symbols (..., M·N); the prefixes are dropped."""
        values = checks.frames("samples", samples, self.n_samples, "n_samples, prefixes included")
        blocks = values.reshape(*values.shape[:-1], block_shape(self)[0], -1)
        return from_blocks(self, blocks[..., self.prefix_length :])

    # What a channel needs of either kind of waveform. The receiver keeps blocks of samples, `_dropped`
    # samples apart, and a received frame is what they demodulate to.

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
        return self.prefix_length

    @property
    def _doppler_unit(self) -> float:
        """In hertz."""
        return self.subcarrier_spacing

    def _blocks(self) -> tuple[int, int]:
        group = self.symbols_per_prefix
        if group < 1 or self.n_symbols % group:
            raise ValueError(
                f"symbols_per_prefix={group} does not divide n_symbols={self.n_symbols}; return a divisor."
            )
        length = group * self.n_subcarriers
        checks.integer("prefix_length", self.prefix_length, 0, self._longest_prefix(length))
        return self.n_symbols // group, length

    def _to_blocks(self, symbols: Array) -> Array:
        grid = read_only_grid(self, symbols, symbols.shape[:-1])
        samples = returned(self, "synthesize", self.synthesize(grid), grid.shape)
        return _owned(samples).reshape(*symbols.shape[:-1], *block_shape(self))

    def _from_blocks(self, blocks: Array) -> Array:
        grid = read_only_grid(self, blocks, blocks.shape[:-2])
        symbols = returned(self, "analyze", self.analyze(grid), grid.shape)
        return _owned(symbols).reshape(*blocks.shape[:-2], -1)

    def _received_blocks(self, frames: Array) -> Array:
        """The inverse of `from_blocks`."""
        return self._to_blocks(frames)

    def _samples(self, symbols: Array) -> Array:
        """`modulate`, unchecked."""
        blocks = self._to_blocks(symbols)
        prefixes = returned(self, "prefix", self.prefix(blocks), (*blocks.shape[:-1], self.prefix_length))
        return np.concatenate([prefixes, blocks], axis=-1).reshape(*blocks.shape[:-2], -1)


def _unused(waveform: Waveform) -> Array:
    return np.setdiff1d(np.arange(waveform.n_subcarriers), waveform.used_columns)


def source_for(waveform: Waveform, source: Source | None) -> SymbolSource:
    """`source`, or the default, as the waveform sends it: all its energy on the `used_columns`."""
    chosen = as_source("source", waveform.default_source if source is None else source)
    if isinstance(chosen, Schedule):
        inner = source_for(waveform, chosen.source)
        return chosen if inner is chosen.source else attrs.evolve(chosen, source=inner)
    shape = (waveform.n_symbols, waveform.n_subcarriers)
    warn_of(source_faults(chosen, shape))
    if len(waveform.used_columns) == waveform.n_subcarriers or isinstance(chosen, FixedFrame):
        return chosen
    unused, moments = _unused(waveform), chosen.moments(shape) if built_in(chosen) else None
    filled = (
        sample_of(chosen, shape).columns if moments is None else (np.abs(moments[0]) + moments[1]).sum(axis=0)
    )
    if not filled[unused].any():
        return chosen
    if isinstance(chosen, PilotFrame) or not filled[waveform.used_columns].any():
        raise ValueError(
            f"{checks.show(chosen)} fills places that {waveform.label} leaves empty; build the frame for "
            f"this waveform, whose used_columns are {checks.show(waveform.used_columns.tolist())}."
        )
    return Allocation(chosen, nulls=unused)


def frames_for(
    waveform: Waveform, symbols: ArrayLike | SymbolSource | None, n_frames: int, seed: int
) -> Array:
    """The frames to average over, (frames, M·N): those given, or `n_frames` seeded draws."""
    checks.instance("waveform", waveform, Waveform, "OFDM(...)")
    if symbols is None or isinstance(symbols, SymbolSource):
        return waveform.random_symbols(np.random.default_rng(checks.integer("seed", seed)), n_frames, symbols)
    return checks.symbols(symbols, waveform.frame_size).reshape(-1, waveform.frame_size)


def returned(owner: object, hook: str, result: ArrayLike, shape: tuple[int, ...]) -> Array:
    """What a subclass's `hook` returned, as a complex array, if it has the promised shape."""
    values = np.asarray(result, dtype=complex)
    if values.shape != shape:
        raise ValueError(
            f"{type(owner).__name__}.{hook} returned shape {values.shape}; it must return shape {shape}. "
            "Keep the leading (batch) axes."
        )
    return values


def block_shape(waveform: Waveform) -> tuple[int, int]:
    """The number of blocks that the receiver keeps of a frame, and the samples in each."""
    return waveform._blocks()


def kept_samples(waveform: Waveform, samples: Array) -> Array:
    """Drop the prefixes and idle time from `samples` (..., n_samples), as the receiver does."""
    blocks = samples.reshape(*samples.shape[:-1], block_shape(waveform)[0], -1)
    return blocks[..., waveform._dropped :].reshape(*samples.shape[:-1], -1)


def read_only_grid(waveform: Waveform, values: Array, batch: tuple[int, ...]) -> Array:
    """A read-only view for a hook, so that it cannot change its caller's data."""
    grid = values.reshape(*batch, waveform.n_symbols, waveform.n_subcarriers).view()
    grid.flags.writeable = False
    return grid


def _owned(values: Array) -> Array:
    return values if values.flags.writeable else values.copy()


def to_blocks(waveform: Waveform, symbols: Array) -> Array:
    """Symbols (..., M·N) to time samples (..., blocks, block length)."""
    return waveform._to_blocks(symbols)


def from_blocks(waveform: Waveform, blocks: Array) -> Array:
    """Time samples (..., blocks, block length) to flat received frames."""
    return waveform._from_blocks(blocks)
