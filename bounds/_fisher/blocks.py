"""A link in a batch of scenes as dense matrices, one block of the frame at a time.

A *slope* is one row of a path's jacobian: its channel matrix H_k, or the derivative of H_k by one coordinate.
K paths of D coordinates have S = K·(1 + D) slopes. The channel H and its derivative by every parameter are
weighted sums of the slopes. As everywhere, a matrix holds its echoes as rows.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from bounds._fisher.paths import Moments, PathSet
from bounds._fisher.symbol_cut import SymbolCut, symbol_cut
from waveforms import Link
from waveforms._core import Array, DataOperator, LinkModel, batches, model_of, tracked

CACHE_ENTRIES = 2**19  # of the slopes in one batch, which then stays in the processor's cache
_MOST_KEPT = 2**22  # entries of slopes that are worth keeping for another frame
_SINGLE_SNR = 2e3  # the highest SNR, as a power ratio, at which single precision leaves three digits


class Jacobians(NamedTuple):
    """What some blocks of a frame receive through each slope.

    The blocks come in groups. The members of a group have the same channel matrix and the same data power,
    and so share one covariance.

    Attributes
    ----------
    data : ndarray, shape (scenes, groups, S, J, size)
        The echo of each of J data symbols, sent at its own amplitude.
    pilots : ndarray, shape (scenes, groups, members, S, size)
        The echo of each block's pilots.
    gains : ndarray, shape (scenes, groups, K)
        The weight of each path's H_k in H.
    weights : ndarray, shape (scenes, groups, members, parameters, S)
        The weights of the slopes in the derivative of H by each real parameter.
    """

    data: Array
    pilots: Array
    gains: Array
    weights: Array

    @property
    def channel(self) -> Array:
        """The echoes of the data symbols over all paths, G = H·diag(√power): (scenes, groups, J, size)."""
        by_path = self.data[:, :, :: self.data.shape[2] // self.gains.shape[2]]
        return combined(self.gains[:, :, None], by_path)[:, :, 0]


def combined(weights: Array, matrices: Array) -> Array:
    """Return the sums of `matrices` (..., S, rows, columns) under each row of `weights` (..., sums, S)."""
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    sums = weights.astype(matrices.dtype) @ flat
    return sums.reshape(*sums.shape[:-1], *matrices.shape[-2:])


class Channels:
    """One link in a batch of scenes, with the matrices that all frames sent through it share.

    Parameters
    ----------
    link : Link
        The link.
    paths : PathSet
        The batch of scenes.
    three_digits : bool
        Whether three digits are enough, as they are for a mean over a random scene. The matrices are then in
        single precision if the SNR allows it.
    folded : bool
        Whether to take the symbols one at a time even if their echoes leak into each other. That is an
        approximation, which `folded_slopes` describes.
    derivatives : bool
        Whether the slopes include the derivatives. The rate of a known channel needs none.
    """

    def __init__(
        self,
        link: Link,
        paths: PathSet,
        *,
        three_digits: bool = False,
        folded: bool = False,
        derivatives: bool = True,
    ) -> None:
        self.link = link
        self.model = model_of(link)
        self.paths = paths
        self.folded = folded
        self.slopes_per_path = 1 + paths.coords.shape[2] if derivatives or folded else 1
        loudest = np.max(np.abs(paths.relative).sum(axis=1, keepdims=True) ** 2 / paths.noise)
        self.precision: type = np.complex64 if three_digits and loudest < _SINGLE_SNR else np.complex128
        self._kept: dict[object, Array] = {}

    @classmethod
    def batches(
        cls, link: Link, paths: PathSet, *, three_digits: bool, folded: bool = False, derivatives: bool = True
    ) -> Iterator[Self]:
        """Split `paths` into batches that fit the cache. A large frame gets one scene at a time."""
        model = model_of(link)
        n_scenes, n_paths, n_coordinates = paths.coords.shape
        entries = n_paths * (1 + n_coordinates) * model.size * model.sent_size
        if folded:
            entries //= link.waveform.n_symbols
        for part in tracked(batches(n_scenes, entries, CACHE_ENTRIES), "scenes"):
            yield cls(
                link, paths.take(part), three_digits=three_digits, folded=folded, derivatives=derivatives
            )

    @cached_property
    def mixes(self) -> Array | None:
        """`SymbolCut.mixes` of every scene, or None unless the symbols stay apart in all of them."""
        cut = symbol_cut(self.link)
        if cut is None:
            return None
        by_scene = []
        for coords in self.paths.coords:
            by_scene.append(cut.mixes(self.model, coords))
            if by_scene[-1] is None:
                return None
        return np.array(by_scene)

    def echoes(self, model: LinkModel, symbols: Array, precision: type | None = None) -> Array:
        """Take frames (count, sent_size) to their echoes through each slope, (scenes, S, count, size).

        They are in the channels' own precision, unless another `precision` is given.
        """
        precision = precision or self.precision
        n_scenes, n_paths = self.paths.gains.shape
        slopes: Array = np.empty(
            (n_scenes, n_paths, self.slopes_per_path, len(symbols), model.size), precision
        )
        for part in batches(len(symbols), model.size, 2**15):
            echoes = model.echoes(symbols[part])
            if precision is np.complex64:
                echoes = echoes.in_single_precision()
            for scene, path in np.ndindex(n_scenes, n_paths):
                coord = self.paths.coords[scene, path, :, None]
                if self.slopes_per_path == 1:
                    slopes[scene, path, 0, part] = echoes.echo(*coord)
                else:
                    slopes[scene, path, :, part] = echoes.jacobian(*coord).swapaxes(0, 1)
        return slopes.reshape(n_scenes, -1, len(symbols), model.size)

    def slopes(self, model: LinkModel) -> Array:
        """Return the `echoes` of every unit symbol."""
        key = model, self.precision
        if key not in self._kept:
            self._kept[key] = self.echoes(model, np.eye(model.sent_size, dtype=complex))
        return self._kept[key]

    def folded_slopes(self, cut: SymbolCut, rows: Array) -> Array:
        """Return the slopes of the blocks `rows`, shaped (scenes, rows, S, symbols of a block, size).

        Each unit symbol is sent in every block at once. What leaks out of a block is then replaced by what
        leaks in from its neighbours, as if each block had a cyclic prefix of its own. Where nothing leaks,
        this is exact.
        """
        key = rows.tobytes(), self.precision
        if key in self._kept:
            return self._kept[key]
        n_scenes, n_paths, n_coordinates = self.paths.coords.shape
        units = np.eye(cut.model.sent_size, dtype=complex)
        shape = n_scenes, len(rows), n_paths, 1 + n_coordinates, len(units), cut.model.size
        slopes = np.empty(shape, self.precision)
        for part in batches(len(units), self.model.size):
            echoes = self.model.echoes(cut.join(units[part, None].repeat(cut.whole.n_symbols, axis=1)))
            for scene, path in np.ndindex(n_scenes, n_paths):
                jacobian = echoes.jacobian(*self.paths.coords[scene, path, :, None])
                frames = jacobian.reshape(-1, self.model.size)
                if not echoes.in_time:
                    blocks = cut.split(echoes.restore(frames))[:, rows]
                else:  # any orthonormal basis within a block will do
                    by_element = frames.reshape(len(frames), -1, cut.whole.n_symbols, cut.whole.n_subcarriers)
                    blocks = by_element[:, :, rows].swapaxes(1, 2)
                blocks = blocks.reshape(*jacobian.shape[:2], len(rows), -1)
                slopes[scene, :, path, :, part] = blocks.transpose(2, 1, 0, 3)
        self._kept[key] = slopes.reshape(n_scenes, len(rows), -1, *shape[-2:])
        return self._kept[key]


@attrs.frozen(eq=False, slots=False)
class Blocks:
    """One frame in some `channels`, as blocks that do not interfere with each other.

    Attributes
    ----------
    channels : Channels
        The link and the scenes.
    frame : Moments
        The moments of the whole frame.
    cut : SymbolCut or None
        How the frame is cut, or None if it is one block.
    """

    channels: Channels
    frame: Moments
    cut: SymbolCut | None = None

    @property
    def model(self) -> LinkModel:
        """The link of one block."""
        return self.channels.model if self.cut is None else self.cut.model

    @cached_property
    def moments(self) -> Moments:
        """The moments of each block."""
        return self.frame if self.cut is None else self.cut.moments(self.frame)

    @cached_property
    def columns(self) -> Array:
        """The indices of the J symbols that hold data in any block."""
        return np.flatnonzero(self.moments.power.any(axis=0))

    @cached_property
    def _mixes(self) -> Array:
        """`Channels.mixes`, less the phase of each block's first path, which changes nothing."""
        mixes = None if self.cut is None or self.channels.folded else self.channels.mixes
        if mixes is not None:
            return mixes * np.exp(-1j * np.angle(mixes[:, :, :1, :1, :1]))
        n_scenes, n_paths, n_coordinates = self.channels.paths.coords.shape
        identity = np.eye(1 + n_coordinates, dtype=complex)
        return np.broadcast_to(identity, (n_scenes, len(self.moments.power), n_paths, *identity.shape))

    @cached_property
    def groups(self) -> list[list[int]]:
        """The blocks, in sets that share one covariance. For a lone path only the data's power matters."""
        if self.channels.folded:
            return [[block] for block in range(len(self.moments.power))]
        groups: dict[bytes, list[int]] = {}
        for block, data_power in enumerate(self.moments.power):
            phases = np.round(self._mixes[:, block, :, 0, 0], 13) + 0.0  # + 0.0 clears −0.0
            groups.setdefault(data_power.tobytes() + phases.tobytes(), []).append(block)
        return list(groups.values())

    def parts(self, *, grouped: bool = True) -> list[Array]:
        """Return the indices of all blocks in batches that fit the cache, each shaped (groups, members)."""
        by_size: dict[int, list[list[int]]] = {}
        for group in self.groups if grouped else [[block] for block in range(len(self.moments.power))]:
            by_size.setdefault(len(group), []).append(group)
        entries = self._mixes[:, 0, :, 0].size * len(self.columns) * self.model.size
        return [
            np.array(groups[part])
            for groups in by_size.values()
            for part in batches(len(groups), entries, CACHE_ENTRIES)
        ]

    def jacobians(self, blocks: Array) -> Jacobians:
        """Return the jacobians of the `blocks`, which are one of the `parts`."""
        channels = self.channels
        first = blocks[:, 0]
        slopes = self._all_slopes(first)
        pilots: Array
        if slopes is not None:
            pilots = (self.moments.pilots[blocks][:, None].astype(channels.precision) @ slopes).swapaxes(2, 3)
            slopes = slopes.take(self.columns, axis=3)
        else:  # a frame with few data needs few columns
            units = np.zeros((len(self.columns), self.model.sent_size), complex)
            units[np.arange(len(units)), self.columns] = 1
            slopes = channels.echoes(self.model, units)[:, None]
            pilots = channels.echoes(self.model, self.moments.pilots[blocks.ravel()]).swapaxes(1, 2)
            pilots = pilots.reshape(len(pilots), *blocks.shape, *pilots.shape[2:])
        amplitudes = np.sqrt(self.moments.power[first][:, self.columns]).astype(slopes.real.dtype)

        mixes = self._mixes[:, blocks]
        derivatives = channels.paths.derivative_weights(channels.model)
        weights = np.einsum("fakr,fgmkrs->fgmaks", derivatives, mixes[..., : channels.slopes_per_path])
        return Jacobians(
            data=slopes * amplitudes[:, None, :, None],
            pilots=pilots,
            gains=channels.paths.relative[:, None] * mixes[:, :, 0, :, 0, 0],
            weights=weights.reshape(*weights.shape[:4], -1),
        )

    def _all_slopes(self, blocks: Array) -> Array | None:
        """Return the slopes of all symbols of the `blocks`, which frames share, or None if they are large."""
        channels = self.channels
        if self.cut is not None and channels.folded:
            return channels.folded_slopes(self.cut, np.arange(self.cut.whole.n_symbols))[:, blocks]
        if (
            channels.paths.gains.size * channels.slopes_per_path * self.model.size * self.model.sent_size
            > _MOST_KEPT
        ):
            return None
        return channels.slopes(self.model)[:, None]


class BlockOperator(DataOperator):
    """The channel of one scene, for a link that has no adjoint but keeps its symbols apart.

    The adjoint is taken block by block, from the matrices of one symbol.
    """

    def __init__(self, channels: Channels, data_power: Array, cut: SymbolCut, mixes: Array) -> None:
        paths = channels.paths.take(0)
        super().__init__(channels.model, paths.coords, paths.relative, data_power)
        units = cut.model.echoes(np.eye(cut.model.sent_size, dtype=complex))
        slopes = units.jacobians(self.coords[None]).reshape(-1, cut.model.size)
        self.cut = cut
        self.mixes = mixes[0]
        self.adjoints = units.restore(slopes).conj().T

    def backward(self, vectors: Array, weights: Array) -> Array:
        by_block = np.einsum("fkr,bkrs->fbks", weights, self.mixes[:, :, : weights.shape[2]]).conj()
        by_block = by_block.reshape(*by_block.shape[:2], -1, 1)
        by_slope = self.cut.split(self.model.basis.restore(vectors)) @ self.adjoints
        by_slope = by_slope.reshape(*by_slope.shape[:2], -1, by_block.shape[2])
        return self.cut.join((by_slope @ by_block)[..., 0])
