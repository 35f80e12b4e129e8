"""Where symbols come from. Every source here has mean power 1 over the frame."""

from abc import ABC, abstractmethod
from math import sqrt
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, complex_normal
from waveforms._symbols.probe import Moments


class SymbolSource(ABC):
    """A distribution of symbol grids. A subclass writes `draw`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        """Symbols shaped `shape` = (frames, n_symbols, n_subcarriers)."""

    def moments(self, shape: tuple[int, int]) -> Moments | None:
        """Mean and variance of each symbol of a grid, if the symbols are uncorrelated.

        With them an averaged bound is exact, once a few draws have borne them out.
        The default, None, has it sampled from `draw`.
        """
        return None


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


def require_source(value: Source | None) -> None:
    """Refuse a fixed frame where pilots must be told from data."""
    if isinstance(value, np.ndarray | list | tuple):
        raise ValueError(
            f"symbols is a fixed frame of shape {np.shape(value)}, which does not say which symbols are "
            "pilots and which are data; pass the PilotFrame that it was drawn from, or "
            "PilotFrame(symbols, 0) if all are pilots."
        )
