"""The Gram matrix of a link's Jacobian: per frame, and averaged over a symbol source."""

from typing import NamedTuple

import numpy as np

from waveforms import SymbolSource
from waveforms._core import Array, LinkModel, batches, jet_gram

MAX_EXACT_SIZE = 4096


class Average(NamedTuple):
    """A mean Gram matrix and, if it was sampled, the frames' own."""

    mean: Array
    samples: Array | None


def frame_grams(model: LinkModel, symbols: Array, positions: Array) -> Array:
    """JᴴJ for each frame of `symbols` (frames, size), at `positions` (K, 2)."""
    parts = batches(len(symbols), model.size * len(positions))
    return np.concatenate([jet_gram(model.echoes(symbols[part]).jets(positions[None])) for part in parts])


def average_gram(model: LinkModel, source: SymbolSource, positions: Array, seed: int) -> Average:
    """E[JᴴJ], which depends on the symbols only through E[x·xᴴ] = mean·meanᴴ + diag(variance)."""
    shape = (model.waveform.n_symbols, model.waveform.n_subcarriers)
    moments = source.moments(shape)
    if moments is not None:
        mean, variance = (np.broadcast_to(each, shape) for each in moments)
        random_part = _exact(model, positions, variance)
        if random_part is not None:
            if mean.any():
                random_part = random_part + frame_grams(model, mean.reshape(1, -1) + 0j, positions)[0]
            return Average(random_part, None)
    rng, count = np.random.default_rng(seed), int(np.clip(2**20 // model.size, 32, 4096))
    drawn = (
        model.waveform.random_symbols(rng, part.stop - part.start, source)
        for part in batches(count, model.size)
    )
    samples = np.concatenate([frame_grams(model, symbols, positions) for symbols in drawn])
    return Average(samples.mean(axis=0), samples)


def _exact(model: LinkModel, positions: Array, variance: Array) -> Array | None:
    """The zero-mean part: the channel's closed form, else a sum over unit vectors if affordable."""
    used = np.flatnonzero(variance)
    closed = (
        model.exact_average(positions, variance)
        if len(used)
        else np.zeros((positions.size + len(positions),) * 2)
    )
    if closed is not None or len(used) * model.size > MAX_EXACT_SIZE**2:
        return closed
    total = np.zeros(())
    for part in batches(len(used), model.size):
        units = np.zeros((part.stop - part.start, model.size), complex)
        units[np.arange(len(units)), used[part]] = np.sqrt(variance.flat[used[part]])
        total = total + frame_grams(model, units, positions).sum(axis=0)
    return total
