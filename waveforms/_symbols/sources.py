"""Where symbols come from. Every source here has mean power 1 over the frame."""

from abc import ABC, abstractmethod
from math import isqrt, sqrt
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, cis, complex_normal

Moments = tuple[Array, Array]


class SymbolSource(ABC):
    """A distribution of symbol grids. A subclass writes `draw`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        """Symbols shaped `shape` = (frames, n_symbols, n_subcarriers)."""

    def moments(self, shape: tuple[int, int]) -> Moments | None:
        """Mean and variance of each symbol of a grid, if the symbols are uncorrelated.

        With them an averaged bound is exact. The default, None, has it sampled from `draw`.
        """
        return None


def _power_of_two(name: str, value: Any) -> int:
    order = checks.integer(name, value, 2, 4096)
    if order & (order - 1):
        raise ValueError(f"{name}={order} is not a power of two; pass 2, 4, 8, 16, …")
    return order


def _gray_ranks(count: int) -> Array:
    """The position, along a line or circle, of each Gray label."""
    positions = np.arange(count)
    return np.argsort(positions ^ (positions >> 1))


@attrs.frozen
class Constellation(SymbolSource):
    """Independent, equally likely points."""

    @property
    @abstractmethod
    def points(self) -> Array:
        """The points; the binary digits of an index are that point's Gray-coded bits."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        points = self.points
        return points[rng.integers(len(points), size=shape)]

    def moments(self, shape: tuple[int, int]) -> Moments:
        return np.zeros(shape), np.ones(shape)


@attrs.frozen
class PSK(Constellation):
    """Phase-shift keying. `PSK(2)` is ±1 and `PSK(4)`, the default, is (±1 ± j)/√2."""

    order: int = attrs.field(default=4, validator=checks.field(_power_of_two))

    @property
    def points(self) -> Array:
        return cis(_gray_ranks(self.order) / self.order + (1 / 8 if self.order == 4 else 0))


@attrs.frozen
class QAM(Constellation):
    """Square quadrature amplitude modulation."""

    order: int = attrs.field(default=16, validator=checks.field(_power_of_two))

    def __attrs_post_init__(self) -> None:
        if isqrt(self.order) ** 2 != self.order:
            raise ValueError(f"order={self.order} is not a square; pass 4, 16, 64, 256, 1024 or 4096.")

    @property
    def points(self) -> Array:
        side = isqrt(self.order)
        levels = 2 * _gray_ranks(side) - (side - 1)
        return (levels[:, None] + 1j * levels).ravel() / sqrt(2 * (self.order - 1) / 3)


@attrs.frozen
class Gaussian(SymbolSource):
    """Independent circular Gaussian symbols."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return complex_normal(rng, shape)

    def moments(self, shape: tuple[int, int]) -> Moments:
        return np.zeros(shape), np.ones(shape)


@attrs.frozen
class Constant(SymbolSource):
    """Every symbol is 1: no data."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return np.ones(shape, complex)

    def moments(self, shape: tuple[int, int]) -> Moments:
        return np.ones(shape), np.zeros(shape)


@attrs.frozen
class Pilot(SymbolSource):
    """The whole frame's energy on subcarrier `index`: in every symbol, or in `symbol` alone."""

    index: int = attrs.field(default=0, validator=checks.field(checks.integer))
    symbol: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(checks.integer))
    )

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return np.broadcast_to(self.moments(shape[1:])[0], shape).astype(complex)

    def moments(self, shape: tuple[int, int]) -> Moments:
        rows = slice(None) if self.symbol is None else checks.integer("symbol", self.symbol, 0, shape[0] - 1)
        grid = np.zeros(shape)
        grid[rows, checks.integer("index", self.index, 0, shape[1] - 1)] = 1
        return grid / sqrt(grid.mean()), np.zeros(shape)


@attrs.frozen(repr=False)
class FixedFrame(SymbolSource):
    """The same `symbols` in every frame, at their own scale. An array that stands for a source is one."""

    symbols: Array = attrs.field(eq=np.ndarray.tobytes)

    def by_stream(self, count: int, size: int) -> list[SymbolSource]:
        """The source of each of `count` streams of `size` symbols: its own row, if there is one for each."""
        return (
            [FixedFrame(row) for row in self.symbols]
            if self.symbols.shape == (count, size)
            else [self] * count
        )

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return np.tile(self.moments(shape[1:])[0], (shape[0], 1, 1))

    def moments(self, shape: tuple[int, int]) -> Moments:
        if self.symbols.shape not in ((shape[0] * shape[1],), tuple(shape)):
            raise ValueError(
                f"symbols has shape {self.symbols.shape}; pass a source, or one frame shaped "
                f"({shape[0] * shape[1]},) or {tuple(shape)}, or a flat one for each transmit stream."
            )
        return self.symbols.reshape(shape), np.zeros(shape)

    def __repr__(self) -> str:
        return f"a fixed frame of shape {self.symbols.shape}"


Source = SymbolSource | ArrayLike
"""A source, or the fixed frame that stands for one."""


def as_source(name: str, value: Any) -> SymbolSource:
    """`value` if it is a source, and an array as a `FixedFrame`."""
    if not isinstance(value, np.ndarray | list | tuple):
        return checks.instance(name, value, SymbolSource, "PSK(4), or one frame as an array")
    symbols = checks.array(name, value, complex).copy()
    if not symbols.any():
        raise ValueError(f"{name}={checks.show(value)} is empty or all zeros; pass the symbols sent.")
    return FixedFrame(symbols)


def is_mask(value: Any) -> bool:
    """Whether `value` is an array or sequence of truth values."""
    try:
        return np.ndim(value) > 0 and np.asarray(value).dtype == bool
    except ValueError:  # ragged
        return False


def chosen(name: str, value: Any, size: int) -> tuple[int, ...]:
    """Some of `size` places, from a mask or from distinct indices, negative ones from the end."""
    if is_mask(value):
        if np.shape(value) != (size,) or not np.any(value):
            raise ValueError(
                f"{name} is a mask of shape {np.shape(value)} with {np.count_nonzero(value)} True; pass one "
                f"of shape ({size},) with at least one."
            )
        value = np.flatnonzero(value)
    indices = tuple(checks.integer(name, each, -size, size - 1) % size for each in checks.vector(name, value))
    if len(set(indices)) < len(indices):
        raise ValueError(
            f"{name}={checks.show(value)} names a place twice; pass distinct indices, or a mask of True "
            "and False."
        )
    return indices


def _powers(value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    powers = checks.vector("power", np.asarray(value, float) if is_mask(value) else value)
    if powers.min() < 0:
        raise ValueError(f"power holds {powers.min():g}; pass powers of 0 or more, not decibels.")
    return tuple(powers.tolist())


def _nulls(value: Any) -> tuple[int, ...]:
    if is_mask(value):  # kept whole, so that its length can be checked against the waveform's
        return tuple(checks.vector("nulls", np.asarray(value, float)).astype(bool).tolist())
    limit = checks.MAX_FRAME_SIZE
    return tuple(checks.integer("nulls", index, -limit, limit) for index in np.ravel(value))


@attrs.frozen
class Allocation(SymbolSource):
    """`source` with a relative `power` on each of a symbol's N places, and the places `nulls` left empty.

    Those places are subcarriers only in OFDM. In AFDM and OCDM they are chirps that cross the whole
    band, and in OTFS and single carriers they are instants, so there nulls make no guard band.

    The profile is scaled to mean 1, so the frame's energy, and with it the SNR, stays the same.
    `nulls` are indices, negative ones from the end, or a mask that is True where empty. `power` may be
    a mask that is True where used.

    >>> Allocation(nulls=[0, -1]).moments((1, 4))[1].round(9)
    array([[0., 2., 2., 0.]])
    """

    source: SymbolSource = attrs.field(factory=PSK, validator=checks.field(as_source))
    power: tuple[float, ...] | None = attrs.field(default=None, converter=_powers, kw_only=True)
    nulls: tuple[int, ...] = attrs.field(default=(), converter=_nulls, kw_only=True)

    def _amplitudes(self, shape: tuple[int, int]) -> Array:
        size = shape[1]
        profile = np.ones(size) if self.power is None else np.array(self.power)
        nulls = np.array(self.nulls)
        for name, count in (("power", len(profile)), ("nulls", len(nulls) if is_mask(nulls) else size)):
            if count != size:
                raise ValueError(f"{name} has {count} entries; pass one for each of {size} subcarriers.")
        if len(nulls):
            if not is_mask(nulls):
                if len(nulls) == size > 2 and set(self.nulls) <= {0, 1}:
                    raise ValueError(
                        f"nulls={checks.show(self.nulls)} looks like a mask, but numbers are indices; pass "
                        "a mask as truth values, as in np.array(nulls, bool)."
                    )
                checks.integer("nulls", nulls[np.abs(nulls + 0.5).argmax()], -size, size - 1)
            profile[nulls] = 0
        moments = self.source.moments(shape)
        mean_power = np.mean(profile * (1 if moments is None else np.abs(moments[0]) ** 2 + moments[1]))
        if mean_power == 0:
            raise ValueError(
                f"power={checks.show(self.power)} and nulls={checks.show(self.nulls)} leave nothing to "
                "send; keep at least one subcarrier in use."
            )
        return np.sqrt(profile / mean_power)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return self.source.draw(rng, shape) * self._amplitudes(shape[1:])

    def moments(self, shape: tuple[int, int]) -> Moments | None:
        moments, amplitudes = self.source.moments(shape), self._amplitudes(shape)
        return None if moments is None else (moments[0] * amplitudes, moments[1] * amplitudes**2)
