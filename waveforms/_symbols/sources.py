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
    """The base class of symbol sources. A source is a probability distribution of grids of symbols.

    A subclass implements `draw`, and may override `moments`. The symbols must have mean power 1 over the
    frame, because `snr_db` assumes that.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import SymbolSource
    >>> class RandomPhases(SymbolSource):
    ...     def draw(self, rng, shape):
    ...         return np.exp(2j * np.pi * rng.random(shape))
    >>> RandomPhases().draw(np.random.default_rng(0), (10, 2, 64)).shape
    (10, 2, 64)
    """

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        """Draw grids of symbols.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness that the method may use.
        shape : (int, int, int)
            The numbers of frames, of symbols in a frame and of subcarriers.

        Returns
        -------
        ndarray, shape (frames, n_symbols, n_subcarriers)
            The complex symbols.
        """

    def moments(self, shape: tuple[int, int]) -> Moments | None:
        """Return the mean and variance of each symbol of a grid, if the symbols are uncorrelated.

        With the moments an averaged bound is exact. They are used only after a few draws have confirmed them.

        Parameters
        ----------
        shape : (int, int)
            The numbers of symbols in a frame and of subcarriers.

        Returns
        -------
        (ndarray, ndarray) or None
            The mean and the variance, each of this shape. With None, the default, an averaged bound is
            sampled from `draw`.
        """
        return None


@attrs.frozen
class Gaussian(SymbolSource):
    """Independent circular Gaussian symbols of unit power.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import OFDM, Gaussian
    >>> ofdm = OFDM(n_subcarriers=64, sample_rate=1e6)
    >>> symbols = ofdm.random_symbols(np.random.default_rng(0), 100, Gaussian())
    >>> round(float(np.mean(abs(symbols) ** 2)), 1)
    1.0
    """

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return complex_normal(rng, shape)

    def moments(self, shape: tuple[int, int]) -> Moments:
        return np.zeros(shape), np.ones(shape)


@attrs.frozen
class Constant(SymbolSource):
    """A source whose symbols are all 1, so that it carries no data.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import Constant
    >>> Constant().draw(np.random.default_rng(0), (1, 1, 4)).real
    array([[[1., 1., 1., 1.]]])
    """

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return np.ones(shape, complex)

    def moments(self, shape: tuple[int, int]) -> Moments:
        return np.ones(shape), np.zeros(shape)


@attrs.frozen
class Pilot(SymbolSource):
    """A source that puts the whole frame's energy on one subcarrier.

    Parameters
    ----------
    index : int, default 0
        The index of the subcarrier.
    symbol : int, optional
        The only symbol that holds the pilot. By default every symbol holds it.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import Pilot
    >>> Pilot(index=1).draw(np.random.default_rng(0), (1, 1, 4)).real
    array([[[0., 2., 0., 0.]]])
    """

    index: int = attrs.field(default=0, validator=checks.field(checks.integer))
    symbol: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(checks.integer))
    )

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return np.broadcast_to(self.moments(shape[1:])[0], shape).astype(complex)

    def moments(self, shape: tuple[int, int]) -> Moments:
        rows = slice(None) if self.symbol is None else checks.integer("symbol", self.symbol, 0, shape[0] - 1)
        column = checks.integer("index", self.index, 0, shape[1] - 1)
        grid = np.zeros(shape)
        grid[rows, column] = 1
        return grid / sqrt(grid.mean()), np.zeros(shape)


@attrs.frozen(repr=False)
class FixedFrame(SymbolSource):
    """The same `symbols` in every frame, not rescaled. An array that is passed as a source becomes one."""

    symbols: Array = attrs.field(eq=np.ndarray.tobytes)

    def by_stream(self, count: int, size: int) -> list[SymbolSource]:
        """Return a source for each of `count` streams of `size` symbols: its own row, if it has one."""
        if self.symbols.shape == (count, size):
            return [FixedFrame(row) for row in self.symbols]
        return [self] * count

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
    """Check that `value` is a source, and return it. An array becomes a `FixedFrame`."""
    if not isinstance(value, np.ndarray | list | tuple):
        return checks.instance(name, value, SymbolSource, "PSK(4), or one frame as an array")
    symbols = checks.array(name, value, complex).copy()
    if not symbols.any():
        raise ValueError(f"{name}={checks.show(value)} is empty or all zeros; pass the symbols sent.")
    return FixedFrame(symbols)


def is_mask(value: Any) -> bool:
    """Return whether `value` is an array or sequence of truth values."""
    try:
        return np.ndim(value) > 0 and np.asarray(value).dtype == bool
    except ValueError:  # ragged
        return False


def chosen(name: str, value: Any, size: int) -> tuple[int, ...]:
    """Return the indices of the places, out of `size`, that `value` selects.

    `value` is a mask or distinct indices, of which negative ones count from the end.
    """
    if is_mask(value):
        if np.shape(value) != (size,) or not np.any(value):
            raise ValueError(
                f"{name} is a mask of shape {np.shape(value)} with {np.count_nonzero(value)} True; pass one "
                f"of shape ({size},) with at least one."
            )
        value = np.flatnonzero(value)
    given = checks.vector(name, value)
    indices = tuple(checks.integer(name, index, -size, size - 1) % size for index in given)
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
