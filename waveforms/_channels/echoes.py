"""The echoes of a batch of frames, as a function of the target's coordinates.

Bounds and estimators need only inner products, and those are the same in every orthonormal basis.
So each channel works in the basis that is cheapest for it, which `project` and `restore` lead to
and from, and keeps what it can compute once per frame.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from math import prod
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np

from waveforms._arrays import Array, gram, power
from waveforms._channels.channel import Channel
from waveforms._channels.correlation_table import CorrelationTable, Expansion
from waveforms._modulation.waveform import Waveform, block_shape, returned

_NO_ENERGY = 1e-12  # an echo with less energy than this is only rounding error

Expander = Callable[[Array | slice, Array, Array], Expansion]
"""A function that takes frame indices, delays and Dopplers, and returns the `Expansion` there."""
Accuracy = Literal["exact", "search", "rough"]
"""How good a map must be.

A "search" map may be that of nearby echoes, if its products and energies belong together. A "rough" one may
be in single precision too. Both serve to shortlist peaks, which are then climbed on the exact likelihood.
"""


class Normal(NamedTuple):
    """The normal equations of K jacobians J: JᴴJ (frames, rows, rows) and Jᴴy (frames, rows)."""

    gram: Array
    products: Array


class Correlations(NamedTuple):
    """Maps over a grid: the `products` yᴴa (frames, inputs, *axes), and `energies` ‖a‖² (frames, *axes).

    The energies have length 1 along an axis on which they do not depend.
    """

    products: Array
    energies: Array


class NoAdjointError(Exception):
    """The link cannot apply Hᴴ without a matrix."""


class EchoTable(Protocol):
    """The two methods of `Echoes` that serve many targets which all frames share."""

    def echoes_at(self, coords: Array) -> Array: ...

    def jacobians_at(self, coords: Array) -> Array: ...


class Echoes(ABC):
    """The echoes a of a batch of frames from a target of gain 1, with their derivatives and correlations.

    The methods take a target's D coordinates, in working units, in one of three forms:

    - `coord` is one array for each coordinate, shaped (frames,), or (1,) if all frames share it.
    - `coords` holds K targets, and is shaped (frames or 1, K, D).
    - `axes` are one flat array for each coordinate, and span a grid.
    """

    per_frame: tuple[str, ...]
    """The attributes whose first axis is the frame."""
    in_time = False
    """Whether the working basis is the time samples that the receiver keeps."""
    by_element = False
    """Whether an `ArrayScan` can map these echoes one factor at a time."""
    _cache: Mapping[bytes, Array] = {}

    def take(self, index: Array | slice) -> Self:
        """Return the echoes of the frames `index`."""
        chosen = copy.copy(self)
        for name in self.per_frame:
            setattr(chosen, name, getattr(self, name)[index])
        chosen._cache = {key: values[index] for key, values in self._cache.items()}
        return chosen

    def in_single_precision(self) -> Self:
        """Return the same echoes, allowed to work in single precision where that is faster."""
        return self

    def cached(self, key: bytes, compute: Callable[[], Array]) -> Array:
        """Return the values per frame that `compute` gives. It runs once per `key`, and `take` keeps them."""
        if key not in self._cache:
            self._cache = {**self._cache, key: compute()}
        return self._cache[key]

    def project(self, frames: Array) -> Array:
        """Convert demodulated `frames` to the working basis, shaped (frames, size)."""
        return frames

    def restore(self, vectors: Array) -> Array:
        """Convert `vectors` (frames, size) in the working basis back to demodulated frames."""
        return vectors

    @abstractmethod
    def echo(self, *coord: Array) -> Array:
        """Return the echo a, shaped (frames, size)."""

    @abstractmethod
    def jacobian(self, *coord: Array) -> Array:
        """Return a and its derivative in each coordinate, shaped (frames, 1 + D, size)."""

    @abstractmethod
    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        """Correlate the `inputs` y, shaped (frames, inputs, size), with the echo a at each grid point."""

    def products(self, observed: Array, *axes: Array, accuracy: Accuracy = "exact") -> Array:
        """Return yᴴa for `observed` (frames, size). Echoes whose energy is costly override this."""
        return self.correlate(observed[:, None], *axes, accuracy=accuracy).products[:, 0]

    def likelihood(self, observed: Array, *axes: Array, accuracy: Accuracy = "exact") -> Array:
        """Return |yᴴa|²/‖a‖² for `observed` (frames, size). It is zero where there is no echo."""
        products, energies = self.correlate(observed[:, None], *axes, accuracy=accuracy)
        return normalised_power(products[:, 0], energies)

    def correlation_table(self, inputs: Array, box: Array, steps: Array) -> CorrelationTable | None:
        """Tabulate the correlation with `inputs`, or return None if it cannot be interpolated.

        The rows of `box` (2, D) are the window's lower and upper limits. The table's steps are `steps` (D,)
        or finer.
        """
        return None

    def expander(self, observed: Array) -> Expander | None:
        """Return the `Expander` for `observed` (frames, size), or None if second derivatives are costly."""
        return None

    def echoes_at(self, coords: Array) -> Array:
        """Return `echo` at each of the `coords` (K, D) that all frames share, shaped (frames, K, size)."""
        return np.stack([self.echo(*coord[:, None]) for coord in coords], axis=1)

    def jacobians_at(self, coords: Array) -> Array:
        """Return `jacobian` at each of such `coords` (K, D), shaped (K, 1 + D, frames, size)."""
        first = self.jacobian(*coords[0, :, None]).swapaxes(0, 1)
        jacobians = np.empty((len(coords), *first.shape), first.dtype)
        jacobians[0] = first
        for k in range(1, len(coords)):
            jacobians[k] = self.jacobian(*coords[k, :, None]).swapaxes(0, 1)
        return jacobians

    def tabulated(self, low: float, high: float) -> EchoTable:
        """Return what gives `echoes_at` and `jacobians_at` soonest, over many delays from `low` to `high`."""
        return self

    def jacobians(self, coords: Array) -> Array:
        """Return `jacobian` for each of K targets, shaped (frames, K, 1 + D, size)."""
        by_target = [self.jacobian(*coord.T) for coord in coords.swapaxes(0, 1)]
        if len(by_target) == 1:
            return by_target[0][:, None]  # a view, which saves a copy
        return np.stack(by_target, axis=1)

    def gram(self, coords: Array) -> Array:
        """Return JᴴJ of the `jacobians`, with rows in order of target, then derivative."""
        return gram(_rows(self.jacobians(coords)))

    def metric(self, coord: Array) -> Array:
        """Return the curvature M of the ambiguity function at `coord`, shaped (frames, D, D).

        A small offset δ lowers the squared, normalised correlation by δᵀMδ. So M is the signal's spread in
        frequency, time and space. It is zero where there is no echo.
        """
        inner = self.gram(coord.reshape(-1, 1, coord.shape[-1]))
        echo_energy = inner[:, :1, :1].real
        echo_energy = np.where(echo_energy > _NO_ENERGY, echo_energy, np.inf)
        along_echo = inner[:, 1:, :1] * inner[:, :1, 1:] / echo_energy
        return ((inner[:, 1:, 1:] - along_echo) / echo_energy).real

    def normal(self, coords: Array, observed: Array) -> Normal:
        """Return the normal equations JᴴJ and Jᴴy at `coords`, for the frames y in `observed`."""
        rows = _rows(self.jacobians(coords))
        return Normal(gram(rows), (rows @ observed.conj()[..., None])[..., 0].conj())

    def sum_and_gram(self, coords: Array, gains: Array) -> tuple[Array, Array]:
        """Return both `superpose` and `gram`, from one evaluation of the echoes."""
        jacobians = self.jacobians(coords)
        if gains.shape[1] == 1:
            total = gains * jacobians[:, 0, 0]
        else:
            total = (gains[:, None] @ jacobians[:, :, 0])[:, 0]
        return total, gram(_rows(jacobians))

    def superpose(self, coords: Array, gains: Array) -> Array:
        """Return the sum of the echoes Σ_k gain_k·a_k, for `gains` shaped (frames or 1, K)."""
        total = gains[:, :1] * self.echo(*coords[:, 0].T)
        for k in range(1, gains.shape[1]):
            total += gains[:, k, None] * self.echo(*coords[:, k].T)
        return total

    def adjoint(self, vectors: Array, coords: Array, weights: Array) -> Array:
        """Return Hᴴ·v for any `vectors` (count, size) without a matrix, or raise `NoAdjointError`.

        H takes symbols to Σ_kr weights[·, k, r]·(row r of their jacobian at coords[k]). `coords` are
        (K, D), and `weights` (count or 1, K, 1 + D), or (count or 1, K, 1) for the echoes alone. These
        frames' own symbols play no part. `LinkModel.adjoint` has the dense default.
        """
        raise NoAdjointError


def _rows(jacobians: Array) -> Array:
    """Flatten `jacobians` (frames, K, 1 + D, size) to (frames, K·(1 + D), size)."""
    return jacobians.reshape(len(jacobians), -1, jacobians.shape[-1])


def normalised_power(products: Array, energies: Array) -> Array:
    """Return |products|²/energies, or zero where the energy is no more than rounding error."""
    nonzero = energies > _NO_ENERGY * energies.max(axis=tuple(range(1, energies.ndim)), keepdims=True)
    values = power(products)
    values *= np.divide(1, energies, out=np.zeros(energies.shape, values.dtype), where=nonzero)
    return values


class GenericEchoes(Echoes):
    """Echoes of any channel, through its public methods."""

    per_frame = ("symbols",)

    def __init__(self, channel: Channel, waveform: Waveform, symbols: Array) -> None:
        self.channel = channel
        self.waveform = waveform
        self.symbols = symbols

    def _arguments(self, delay: Array, doppler: Array) -> tuple[Waveform, Array, Array, Array]:
        """Return a method's arguments, with one target per frame, as new arrays that it may overwrite."""
        zeros = np.zeros(len(self.symbols))
        return self.waveform, self.symbols.copy(), delay + zeros, doppler + zeros

    def _checked(self, hook: str, result: Array, shape: tuple[int, ...]) -> Array:
        """Return the `result` of the channel's method `hook`, if it has this `shape` and is finite."""
        values = returned(self.channel, hook, result, shape)
        if not np.isfinite(values).all():
            raise ValueError(
                f"{type(self.channel).__name__}.{hook} gave NaN or infinite values; keep response finite "
                "over the whole of delay_range, whole-sample delays included."
            )
        return values

    def echo(self, *coord: Array) -> Array:
        echo = self.channel.response(*self._arguments(*coord))
        return self._checked("response", echo, (len(self.symbols), prod(block_shape(self.waveform))))

    def jacobian(self, *coord: Array) -> Array:
        echo = self.echo(*coord)
        slopes = self.channel.derivatives(*self._arguments(*coord))
        checked_slopes = [self._checked("derivatives", slope, echo.shape) for slope in slopes]
        return np.stack([echo, *checked_slopes], axis=1)

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        shape = (len(self.symbols), *map(len, axes))
        maps = []
        for observed in np.ascontiguousarray(inputs.swapaxes(0, 1)):
            products, energies = self.channel.correlate(self.waveform, self.symbols, observed, *axes)
            maps.append(self._checked("correlate", products, shape).conj())  # the channel gives aᴴy
        return Correlations(np.stack(maps, axis=1), np.broadcast_to(energies, shape))
