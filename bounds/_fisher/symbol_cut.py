"""A frame of M symbols, cut in time into M frames of one symbol.

Matrices of one symbol are M³ times cheaper to factorise than those of the frame. Many links treat each
symbol as a link of one symbol would, apart from a phase. That is found by sending a random frame through
both links, so it holds for a user's waveform or channel too.
"""

import warnings
from typing import NamedTuple
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from bounds._fisher.paths import Moments
from waveforms import ConformanceWarning, Link, Waveform
from waveforms._core import Array, LinkModel, complex_normal, model_of, power

_MATCH = 1e-8  # above the error of a user's channel, whose derivatives are finite differences
_MAX_SPREAD = 2**24  # entries of the matrices that spread a grid over the blocks


class SymbolCut(NamedTuple):
    """How the frames of the waveform `whole` fall into blocks of one symbol's duration.

    Attributes
    ----------
    whole : Waveform
        The waveform of M symbols.
    model : LinkModel
        The same link with one symbol.
    spread : ndarray, shape (columns, M, M), or None
        None if row b of the grid is block b. OTFS spreads each column over all blocks instead, and entry
        [n, b, k] is then the part of row k of column n that goes to block b.
    """

    whole: Waveform
    model: LinkModel
    spread: Array | None

    def split(self, frames: Array) -> Array:
        """Cut flat frames (count, antennas × M·N) into blocks, shaped (count, M, antennas × N)."""
        n_symbols = self.whole.n_symbols
        n_subcarriers = self.whole.n_subcarriers
        samples = self.whole.synthesize(frames.reshape(-1, n_symbols, n_subcarriers).copy())
        symbols = self.model.waveform.analyze(np.reshape(samples, (-1, 1, n_subcarriers)))
        by_antenna = np.reshape(symbols, (len(frames), -1, n_symbols, n_subcarriers))
        return by_antenna.swapaxes(1, 2).reshape(len(frames), n_symbols, -1)

    def join(self, blocks: Array) -> Array:
        """Undo `split`. Both are unitary, so this is its adjoint too."""
        n_subcarriers = self.whole.n_subcarriers
        samples = self.model.waveform.synthesize(blocks.reshape(-1, 1, n_subcarriers).astype(complex))
        by_antenna = np.reshape(samples, (*blocks.shape[:2], -1, n_subcarriers)).swapaxes(1, 2)
        return np.reshape(self.whole.analyze(by_antenna), (len(blocks), -1))

    def rows(self, frame: Array) -> Array:
        """Return the rows of one flat frame's grid, shaped (M, streams × N)."""
        grid = frame.reshape(-1, self.whole.n_symbols, self.whole.n_subcarriers)
        return grid.swapaxes(0, 1).reshape(self.whole.n_symbols, -1)

    def couples(self, moments: Moments) -> bool:
        """Return whether the data of different blocks are correlated.

        They are if a column whose power is uneven is spread over the blocks.
        """
        if self.spread is None:
            return False
        data_power = self.rows(moments.power)
        return bool(np.any(np.ptp(data_power, axis=0) > 1e-14 * data_power.max(axis=0)))

    def moments(self, frame: Moments) -> Moments:
        """Return the moments of each block of a whole `frame` whose data do not couple them."""
        data_power = self.rows(frame.power)
        if self.spread is not None:
            data_power = np.tile(data_power.max(axis=0), (len(data_power), 1))
        return Moments(self.split(frame.pilots)[0], data_power)

    def mixes(self, model: LinkModel, coords: Array) -> Array | None:
        """Relate each block's jacobians to those of the link of one symbol, for paths at `coords` (K, D).

        `model` is that of the whole link. Path k's jacobian in block b is entry [b, k] of the result, shaped
        (M, K, 1 + D, 1 + D), times its jacobian in the link of one symbol. The result is None if no such
        matrices exist, as when one symbol's echo leaks into the next.
        """
        probe = _probe(model)
        in_frame = model.echoes(probe)
        alone = self.model.echoes(self.split(probe)[0])
        by_path = []
        for coord in coords[:, :, None]:
            wanted = self.split(in_frame.restore(in_frame.jacobian(*coord)[0])).swapaxes(0, 1)
            rows = alone.jacobian(*coord).swapaxes(0, 1)
            offered = np.stack([alone.restore(row) for row in rows], axis=1)
            mix = wanted @ np.linalg.pinv(offered, 1e-9)
            mix[:, 0, 1:] = 0  # an echo has no part of a derivative
            fitted = mix @ offered
            if not all(_same(wanted[:, row], fitted[:, row]) for row in range(len(rows))):
                return None
            by_path.append(mix)
        return np.stack(by_path, axis=1)


_CUTS = WeakKeyDictionary[LinkModel, SymbolCut | None]()


def symbol_cut(link: Link) -> SymbolCut | None:
    """Return the cut of the link's frames, or None if its waveform has none."""
    model = model_of(link)
    if model not in _CUTS:
        _CUTS[model] = _find_cut(link, model)
    return _CUTS[model]


def _find_cut(link: Link, model: LinkModel) -> SymbolCut | None:
    n_symbols = link.waveform.n_symbols
    n_subcarriers = link.waveform.n_subcarriers
    if n_symbols == 1 or not model.has_symbol_grid:
        return None
    try:
        one_symbol = attrs.evolve(link.waveform, n_symbols=1)
        with warnings.catch_warnings(action="ignore", category=ConformanceWarning):
            cut = SymbolCut(link.waveform, model_of(attrs.evolve(link, waveform=one_symbol)), None)
    except (TypeError, ValueError):  # a user's waveform or channel may need several symbols
        return None

    probe = _probe(model)
    blocks = cut.split(probe)[0]
    if _same(blocks, cut.rows(probe)):
        return cut
    if n_symbols * probe.size > _MAX_SPREAD:
        return None
    full_rows = np.eye(n_symbols, dtype=complex).repeat(n_subcarriers, axis=1)
    spread = cut.split(np.tile(full_rows, model.streams.count)).T
    if not _same(blocks, np.einsum("nbk,kn->bn", spread, cut.rows(probe))):
        return None
    return cut._replace(spread=spread)


def _probe(model: LinkModel) -> Array:
    return complex_normal(np.random.default_rng(0), (1, model.sent_size))


def _same(left: Array, right: Array) -> bool:
    return bool(power(left - right).sum() <= _MATCH**2 * power(left).sum())
