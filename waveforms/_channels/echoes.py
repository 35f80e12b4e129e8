"""The echoes of a batch of frames, as a function of the target's coordinates.

Bounds and estimators need only inner products, and those are the same in every orthonormal basis.
So each channel works in the basis that is cheapest for it, which `project` and `restore` lead to
and from, and keeps what it can compute once per frame.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from math import prod
from typing import Literal, NamedTuple, Self

import numpy as np

from waveforms._arrays import Array, gram, power
from waveforms._channels.channel import Channel
from waveforms._channels.chart import CorrelationTable, Expansion
from waveforms._modulation.waveform import Waveform, block_shape, returned

Expander = Callable[[Array | slice, Array, Array], Expansion]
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


class Echoes(ABC):
    """A `coord` is one array for each of the D coordinates: (frames,), or (1,) if all frames share it.

    `coords` are shaped (frames or 1, K, D), and `axes` are one flat array for each coordinate.
    """

    per_frame: tuple[str, ...]
    """The attributes whose first axis is the frame."""
    in_time = False
    """Whether the working basis is the time samples that the receiver keeps."""
    _cache: Mapping[bytes, Array] = {}

    def take(self, index: Array | slice) -> Self:
        """The echoes of the frames `index`."""
        chosen = copy.copy(self)
        for name in self.per_frame:
            setattr(chosen, name, getattr(self, name)[index])
        chosen._cache = {key: values[index] for key, values in self._cache.items()}
        return chosen

    def in_single_precision(self) -> Self:
        """These echoes, free to work in single precision where that is quicker."""
        return self

    def cached(self, key: bytes, compute: Callable[[], Array]) -> Array:
        """What `compute` gives for each frame: computed once for each `key`, and kept by `take`."""
        if key not in self._cache:
            self._cache = {**self._cache, key: compute()}
        return self._cache[key]

    def project(self, frames: Array) -> Array:
        """Demodulated frames in the working basis, (frames, size)."""
        return frames

    def restore(self, vectors: Array) -> Array:
        """The inverse of `project`."""
        return vectors

    @abstractmethod
    def echo(self, *coord: Array) -> Array:
        """a, shaped (frames, size)."""

    @abstractmethod
    def jacobian(self, *coord: Array) -> Array:
        """a and its derivative in each coordinate, shaped (frames, 1 + D, size)."""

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

    def chart(self, inputs: Array, box: Array, steps: Array) -> CorrelationTable | None:
        """Return rough maps over `box`, at `steps` or finer, if the channel's can be interpolated."""
        return None

    def expander(self, observed: Array) -> Expander | None:
        """A function (frame index, delay, doppler) → `Expansion`, if second derivatives are cheap."""
        return None

    def echoes_at(self, coords: Array) -> Array:
        """`echo` at each of K `coords` (K, D) that all frames share, shaped (frames, K, size)."""
        return np.stack([self.echo(*coord[:, None]) for coord in coords], axis=1)

    def jacobians(self, coords: Array) -> Array:
        """`jacobian` at each of K points, shaped (frames, K, 1 + D, size)."""
        each = [self.jacobian(*coord.T) for coord in coords.swapaxes(0, 1)]
        return each[0][:, None] if len(each) == 1 else np.stack(each, axis=1)

    def gram(self, coords: Array) -> Array:
        """JᴴJ of the `jacobians`, with rows in order of target, then derivative."""
        return gram(_rows(self.jacobians(coords)))

    def metric(self, coord: Array) -> Array:
        """M, shaped (frames, D, D): a small offset δ from `coord` costs δᵀMδ of the squared correlation.

        It is the signal's spread in frequency, time and space; zero where there is no echo.
        """
        inner = self.gram(coord.reshape(-1, 1, coord.shape[-1]))
        norm = np.where(inner[:, :1, :1].real > 1e-12, inner[:, :1, :1].real, np.inf)
        return ((inner[:, 1:, 1:] - inner[:, 1:, :1] * inner[:, :1, 1:] / norm) / norm).real

    def normal(self, coords: Array, observed: Array) -> Normal:
        """`gram`, and the same rows' products with `observed`."""
        rows = _rows(self.jacobians(coords))
        return Normal(gram(rows), (rows @ observed.conj()[..., None])[..., 0].conj())

    def sum_and_gram(self, coords: Array, gains: Array) -> tuple[Array, Array]:
        """`superpose` and `gram`."""
        jacobians = self.jacobians(coords)
        total = (
            gains * jacobians[:, 0, 0] if gains.shape[1] == 1 else (gains[:, None] @ jacobians[:, :, 0])[:, 0]
        )
        return total, gram(_rows(jacobians))

    def superpose(self, coords: Array, gains: Array) -> Array:
        """Σ_k gain_k·a_k, for gains shaped (frames or 1, K)."""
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
    return jacobians.reshape(len(jacobians), -1, jacobians.shape[-1])


def normalised_power(products: Array, energies: Array) -> Array:
    """|products|²/energies; zero where the energy is no more than rounding error."""
    nonzero = energies > 1e-12 * energies.max(axis=tuple(range(1, energies.ndim)), keepdims=True)
    values = power(products)
    values *= np.divide(1, energies, out=np.zeros(energies.shape, values.dtype), where=nonzero)
    return values


class HookEchoes(Echoes):
    """Echoes of any channel, through its public methods."""

    per_frame = ("symbols",)

    def __init__(self, channel: Channel, waveform: Waveform, symbols: Array) -> None:
        self.channel, self.waveform, self.symbols = channel, waveform, symbols

    def _arguments(self, delay: Array, doppler: Array) -> tuple[Waveform, Array, Array, Array]:
        each = np.zeros(len(self.symbols))
        return self.waveform, self.symbols.copy(), delay + each, doppler + each

    def _checked(self, hook: str, result: Array, shape: tuple[int, ...]) -> Array:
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
        return np.stack([echo, *(self._checked("derivatives", each, echo.shape) for each in slopes)], axis=1)

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        shape = (len(self.symbols), *map(len, axes))
        maps = []
        for observed in np.ascontiguousarray(inputs.swapaxes(0, 1)):
            products, energies = self.channel.correlate(self.waveform, self.symbols, observed, *axes)
            maps.append(self._checked("correlate", products, shape).conj())  # the channel gives aᴴy
        return Correlations(np.stack(maps, axis=1), np.broadcast_to(energies, shape))
