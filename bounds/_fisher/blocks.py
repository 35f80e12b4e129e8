"""A frame whose data are unknown, cut into blocks that the link keeps apart.

Many links treat each symbol as a link of one symbol would, but for a phase. That is found by sending a
random frame through both, so it holds for a user's waveform or channel too. Any other frame is one block.
"""

import warnings
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import attrs
import numpy as np

from waveforms import (
    ConformanceWarning,
    DopplerDivision,
    Link,
    TimeDivision,
    Waveform,
)
from waveforms._core import (
    Array,
    DataOperator,
    LinkModel,
    Source,
    batches,
    checks,
    complex_normal,
    model_of,
    power,
    require_source,
)

MAX_STORED = 2**28
_MATCH = 1e-8  # above the error of a user's channel, whose derivatives are differences


class PathSet(NamedTuple):
    """The paths: `coords` (K, D), `gains` (K,), and the first one's `snr` (SNRs,) as power ratios."""

    coords: Array
    gains: Array
    snr: Array

    @property
    def relative(self) -> Array:
        """The gains, with the strongest at magnitude 1."""
        return self.gains / np.abs(self.gains).max()

    @property
    def noise(self) -> Array:
        """N0 at each SNR, for the `relative` gains."""
        return abs(self.relative[0]) ** 2 / self.snr

    def scaled(self, factor: float) -> "PathSet":
        """Return these paths at `factor` times the SNR."""
        return self._replace(snr=self.snr * factor)

    @property
    def highest_db(self) -> float:
        """The strongest target's highest SNR."""
        return float(10 * np.log10(self.snr.max()) - 20 * np.log10(abs(self.relative[0]))) - 1e-9


class Moments(NamedTuple):
    """The `pilots` and the data's `power`, each shaped (blocks, symbols of all streams in a block)."""

    pilots: Array
    power: Array


class Spread(NamedTuple):
    """A modulator that spreads each column of its grid over the blocks, as OTFS does.

    `matrices[n, b, k]` is the share of row k of column n that goes to block b, and `power` (rows, columns)
    is the data's on the grid. Where a column's power is uneven, its data couple the blocks.
    """

    matrices: Array
    power: Array

    @property
    def couples(self) -> bool:
        """Whether any column's power is uneven."""
        return bool(np.any(np.ptp(self.power, axis=0) > 1e-14 * self.power.max(axis=0)))


@attrs.frozen(eq=False, slots=False)
class Blocks:
    """Block b is y = Σ_k gain_k·H_k·x + noise, with H_k's jacobian `mixes[b, k]` times that of `model`."""

    model: LinkModel
    scene: PathSet
    moments: Moments
    mixes: Array
    spread: Spread | None = None

    @classmethod
    def whole(cls, model: LinkModel, moments: Moments, scene: PathSet) -> "Blocks":
        """The frame as one block."""
        count, width = scene.coords.shape
        return cls(model, scene, moments, np.tile(np.eye(1 + width, dtype=complex), (1, count, 1, 1)))

    @cached_property
    def turned(self) -> Array:
        """`mixes`, with each block's phase taken from its first target."""
        return self.mixes * np.exp(-1j * np.angle(self.mixes[:, :1, :1, :1]))

    def groups(self) -> Iterator[Array]:
        """The blocks in sets that share one `matrix`."""
        # Turning a whole block changes nothing, so the blocks of a lone target share one.
        keys = np.hstack([self.moments.power, np.round(self.turned[:, :, 0, 0], 13).view(float)]) + 0.0
        found: dict[bytes, list[int]] = {}
        for block, key in enumerate(keys):
            found.setdefault(key.tobytes(), []).append(block)
        return map(np.array, found.values())

    def data(self, block: int, values: Array) -> Array:
        """The block's symbols, for `values` (frames, data symbols) of unit power."""
        used = np.flatnonzero(self.moments.power[block])
        symbols = np.zeros((len(values), self.model.sent_size), complex)
        symbols[:, used] = values * np.sqrt(self.moments.power[block, used])
        return symbols

    def matrix(self, block: int) -> Array:
        """G = H·diag(√power) of one block, shaped (values received, data symbols)."""
        count = int(np.count_nonzero(self.moments.power[block]))
        gains = self.scene.relative * self.turned[block, :, 0, 0]
        columns = np.empty((count, self.model.size), complex)
        for part in batches(count, self.model.size):
            echoes = self.model.echoes(self.data(block, np.eye(part.stop - part.start, count, part.start)))
            columns[part] = echoes.superpose(self.scene.coords[None], gains[None])
        return columns.T


def moments_of(model: LinkModel, source: Source | None) -> Moments:
    """The moments of a whole frame, as one block."""
    require_source(source)
    chosen = model.streams.source(source)
    stated = model.streams.moments(chosen)
    if stated is None and isinstance(chosen, TimeDivision | DopplerDivision):
        raise ValueError(
            f"symbols={checks.show(source)} sends the same data on every stream, but rates and unknown data "
            "take the streams to be independent; pass its source alone, or a PilotFrame."
        )
    if stated is None:
        raise ValueError(
            f"{type(chosen).__name__}.moments gives None, so pilots cannot be told from data; return the "
            "symbols' mean and variance from it, or pass a PilotFrame."
        )
    return Moments(stated[0][None], stated[1][None])


def by_symbol(link: Link, moments: Moments, scene: PathSet) -> Blocks | None:
    """One block for each symbol, if the link keeps them apart."""
    whole, rows, columns = link.waveform, link.waveform.n_symbols, link.waveform.n_subcarriers
    if rows == 1 or not model_of(link).has_symbol_grid:
        return None
    try:
        one = attrs.evolve(whole, n_symbols=1)
        with warnings.catch_warnings(action="ignore", category=ConformanceWarning):
            model = model_of(attrs.evolve(link, waveform=one))
    except (TypeError, ValueError):  # a user's waveform or channel may need several symbols
        return None

    cut = partial(_cut, whole, one)

    def on_grid(frame: Array) -> Array:
        return frame.reshape(-1, rows, columns).swapaxes(0, 1).reshape(rows, -1)

    probe = complex_normal(np.random.default_rng(0), moments.pilots.shape)
    pieces, data, spread = cut(probe)[0], on_grid(moments.power), None
    if not _same(pieces, on_grid(probe)):
        if rows * probe.size > MAX_STORED // 16:
            return None
        units = np.tile(np.eye(rows, dtype=complex).repeat(columns, axis=1), model.sent_size // columns)
        spread, data = Spread(cut(units).T, data), np.tile(data.max(axis=0), (rows, 1))
        if not _same(pieces, np.einsum("nbk,kn->bn", spread.matrices, on_grid(probe))):
            return None
    echoes, parts, mixes = model_of(link).echoes(probe), model.echoes(pieces), []
    for coord in scene.coords[:, :, None]:
        wanted = cut(echoes.restore(echoes.jacobian(*coord)[0])).swapaxes(0, 1)
        found = np.stack([parts.restore(each) for each in parts.jacobian(*coord).swapaxes(0, 1)], axis=1)
        mix = wanted @ np.linalg.pinv(found, 1e-9)
        mix[:, 0, 1:] = 0
        if not all(map(_same, wanted.swapaxes(0, 1), (mix @ found).swapaxes(0, 1))):
            return None
        mixes.append(mix)
    return Blocks(model, scene, Moments(cut(moments.pilots)[0], data), np.stack(mixes, axis=1), spread)


def _cut(whole: Waveform, one: Waveform, frames: Array) -> Array:
    """Whole frames (count, streams or elements × M·N) as those of `one` symbol, (count, M, ·)."""
    rows, columns = whole.n_symbols, whole.n_subcarriers
    samples = whole.synthesize(frames.reshape(-1, rows, columns).copy())
    symbols = np.reshape(one.analyze(np.reshape(samples, (-1, 1, columns))), (len(frames), -1, rows, columns))
    return symbols.swapaxes(1, 2).reshape(len(frames), rows, -1)


class BlockOperator(DataOperator):
    """For a link without an adjoint of its own: that of its `blocks`, by one symbol's matrices."""

    def __init__(self, model: LinkModel, data_power: Array, blocks: Blocks) -> None:
        super().__init__(model, blocks.scene.coords, blocks.scene.relative, data_power)
        units = blocks.model.echoes(np.eye(blocks.model.sent_size, dtype=complex))
        rows = units.jacobians(self.coords[None]).reshape(-1, blocks.model.size)
        self.blocks, self.adjoints = blocks, units.restore(rows).conj().T

    def backward(self, vectors: Array, weights: Array) -> Array:
        whole, one = self.model.waveform, self.blocks.model.waveform
        mixes = np.einsum("fkr,bkrs->fbks", weights, self.blocks.mixes[:, :, : weights.shape[2]]).conj()
        back = _cut(whole, one, self.model.basis.restore(vectors)) @ self.adjoints
        back = back.reshape(*back.shape[:2], -1, mixes[0, 0].size) @ mixes.reshape(*mixes.shape[:2], -1, 1)
        samples = np.reshape(one.synthesize(back.reshape(-1, 1, one.n_subcarriers)), (*back.shape[:2], -1))
        grid = samples.reshape(len(back), whole.n_symbols, -1, one.n_subcarriers).swapaxes(1, 2)
        return np.reshape(whole.analyze(grid), (len(back), -1))


def _same(left: Array, right: Array) -> bool:
    return bool(power(left - right).sum() <= _MATCH**2 * power(left).sum())
