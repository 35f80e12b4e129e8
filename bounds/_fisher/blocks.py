"""A frame whose data are unknown, cut into blocks that the link keeps apart.

Many links treat each symbol as a link of one symbol would, but for a phase. That is found by sending a
random frame through both, so it holds for a user's waveform or channel too. Any other frame is one block.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from waveforms import ConformanceWarning, LinearWaveform, Link, SymbolSource
from waveforms._core import (
    Array,
    LinkModel,
    Source,
    batches,
    checks,
    complex_normal,
    model_of,
    power,
)

MAX_BLOCK = 2048
MAX_COUPLED = 4096
MAX_STORED = 2**28
MAX_WORK = 2**42
MAX_SNR_DB = 120
_COUPLED_SNR_DB = 60
_BOTH = "For rates and unknown data,"
_MATCH = 1e-8  # above the error of a user's channel, whose derivatives are differences


class Scene(NamedTuple):
    """`positions` (K, D) and `gains` (K,), and the first target's `snr` (SNRs,) as power ratios."""

    positions: Array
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
    def coupled(self) -> Array:
        """The columns whose power is uneven."""
        return np.flatnonzero(np.ptp(self.power, axis=0) > 1e-14 * self.power.max(axis=0))


@attrs.frozen(eq=False)
class Blocks:
    """Block b is y = Σ_k gain_k·H_k·x + noise, with H_k's jacobian `mixes[b, k]` times that of `model`."""

    model: LinkModel
    scene: Scene
    moments: Moments
    mixes: Array
    spread: Spread | None = None

    def groups(self) -> Iterator[Array]:
        """The blocks in sets that share one `matrix`."""
        keys = np.hstack([self.moments.power, np.round(self.mixes[:, :, 0, 0], 13).view(float)]) + 0.0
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
        gains = self.scene.relative * self.mixes[block, :, 0, 0]
        columns = np.empty((count, self.model.size), complex)
        for part in batches(count, self.model.size):
            echoes = self.model.echoes(self.data(block, np.eye(part.stop - part.start, count, part.start)))
            columns[part] = echoes.superpose(self.scene.positions[None], gains[None])
        return columns.T


def moments_of(model: LinkModel, source: Source | None) -> Moments:
    """The moments of a whole frame, as one block."""
    chosen = model.source(source)
    stated = model.moments(chosen)
    if stated is None:
        raise ValueError(
            f"{type(chosen).__name__}.moments gives None, so pilots cannot be told from data; return the "
            "symbols' mean and variance from it, or pass a PilotFrame."
        )
    if source is not None and not isinstance(source, SymbolSource):
        warnings.warn(
            "symbols is a fixed frame, so all of it counts as pilots and none as data; to say which are "
            "data, pass a source, such as PilotFrame(pilots, data_power).",
            stacklevel=3,
        )
    return Moments(stated[0][None], stated[1][None])


def blocks_of(link: Link, moments: Moments, scene: Scene) -> Blocks:
    """The frame in the smallest blocks that are exact, if those are within the limits."""
    if scene.highest_db > MAX_SNR_DB:
        raise checks.SizeLimitError(
            f"snr_db puts the strongest target at {scene.highest_db:.4g} dB, past the limit of {MAX_SNR_DB} "
            "dB for rates and unknown data, where rounding would show; pass a lower SNR."
        )
    model, (count, width) = model_of(link), scene.positions.shape
    side = model.sent_size // link.waveform.n_symbols
    checks.size_limit(f"{_BOTH} subcarriers × streams", side, MAX_BLOCK, "use fewer")
    rows = link.waveform.n_symbols
    # No cut does better than this, and looking for one in a huge frame takes long.
    _limit_work(
        count * (1 + width) * model.size // rows, int(np.count_nonzero(moments.power)) // rows, 1, rows
    )
    blocks = _by_symbol(link, moments, scene)
    if blocks is None:
        checks.size_limit(
            f"{_BOTH} the size of a frame that does not split into its symbols",
            model.sent_size,
            MAX_BLOCK,
            "use a smaller frame, or the cyclic channel and a prefix before each symbol (with OTFS, also a "
            f"guard across all Doppler bins, or one of at most {MAX_COUPLED:,}/n_symbols delay bins and SNRs "
            f"within ±{_COUPLED_SNR_DB} dB)",
        )
        blocks = Blocks(model, scene, moments, np.tile(np.eye(1 + width, dtype=complex), (1, count, 1, 1)))
    data = np.count_nonzero(blocks.moments.power, axis=1).max()
    _limit_work(
        count * (1 + width) * blocks.model.size, int(data), len(list(blocks.groups())), len(blocks.mixes)
    )
    return blocks


def _limit_work(slopes: int, data: int, groups: int, blocks: int) -> None:
    """Each block has `slopes` values in its jacobians, and `data` symbols; `groups` of the blocks differ."""
    what = f"{_BOTH} targets × (1 + coordinates) × values received × data symbols of a block"
    checks.size_limit(what, slopes * data, MAX_STORED, "use fewer targets or elements, or a smaller frame")
    what, work = f"{_BOTH} the number of multiplications", slopes * data * (data * groups + 128 * blocks)
    checks.size_limit(what, work, MAX_WORK, "use fewer symbols, targets or elements")


def _by_symbol(link: Link, moments: Moments, scene: Scene) -> Blocks | None:
    """One block for each symbol, if the link keeps them apart."""
    whole, rows, columns = link.waveform, link.waveform.n_symbols, link.waveform.n_subcarriers
    if rows == 1 or isinstance(whole, LinearWaveform):
        return None
    try:
        one = attrs.evolve(whole, n_symbols=1)
        with warnings.catch_warnings(action="ignore", category=ConformanceWarning):
            model = model_of(attrs.evolve(link, waveform=one))
    except (TypeError, ValueError):  # a user's waveform or channel may need several symbols
        return None

    def cut(frames: Array) -> Array:
        """Whole frames (count, streams or elements × M·N) as those of one symbol, (count, M, ·)."""
        samples = whole.synthesize(frames.reshape(-1, rows, columns).copy())
        symbols = np.reshape(
            one.analyze(np.reshape(samples, (-1, 1, columns))), (len(frames), -1, rows, columns)
        )
        return symbols.swapaxes(1, 2).reshape(len(frames), rows, -1)

    def on_grid(frame: Array) -> Array:
        return frame.reshape(-1, rows, columns).swapaxes(0, 1).reshape(rows, -1)

    probe = complex_normal(np.random.default_rng(0), moments.pilots.shape)
    pieces, data, spread = cut(probe)[0], on_grid(moments.power), None
    if not _same(pieces, on_grid(probe)):
        if rows * probe.size > MAX_STORED // 16:
            return None
        units = np.tile(np.eye(rows, dtype=complex).repeat(columns, axis=1), model.sent_size // columns)
        spread, data = Spread(cut(units).T, data), np.tile(data.max(axis=0), (rows, 1))
        if len(spread.coupled) and not _correctable(model, spread, scene):
            return None
        if not _same(pieces, np.einsum("nbk,kn->bn", spread.matrices, on_grid(probe))):
            return None
    echoes, parts, mixes = model_of(link).echoes(probe), model.echoes(pieces), []
    for position in scene.positions[:, :, None]:
        wanted = cut(echoes.restore(echoes.jacobian(*position)[0])).swapaxes(0, 1)
        found = np.stack([parts.restore(each) for each in parts.jacobian(*position).swapaxes(0, 1)], axis=1)
        mix = wanted @ np.linalg.pinv(found, 1e-9)
        mix[:, 0, 1:] = 0
        if not all(map(_same, wanted.swapaxes(0, 1), (mix @ found).swapaxes(0, 1))):
            return None
        mixes.append(mix)
    # Turning a whole block changes nothing, and lets the blocks of a lone target share one matrix.
    turned = np.stack(mixes, axis=1) * np.exp(-1j * np.angle(mixes[0][:, 0, 0]))[:, None, None, None]
    return Blocks(model, scene, Moments(cut(moments.pilots)[0], data), turned, spread)


def _correctable(model: LinkModel, spread: Spread, scene: Scene) -> bool:
    """Whether `coupling` applies. It is a difference, which would lose digits at extreme ratios."""
    uneven = spread.power[:, spread.coupled]
    faint = (uneven > 0) & (uneven < 1e-4 * uneven.max(axis=0))
    moderate = np.abs(10 * np.log10(scene.noise)).max() <= _COUPLED_SNR_DB + 1e-9
    return uneven.size <= MAX_COUPLED and moderate and not faint.any() and model.size >= model.sent_size


def _same(left: Array, right: Array) -> bool:
    return bool(power(left - right).sum() <= _MATCH**2 * power(left).sum())
