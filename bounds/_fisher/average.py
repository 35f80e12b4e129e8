"""The Gram matrix of a link's Jacobian, averaged over a symbol source."""

from typing import NamedTuple

import numpy as np

from waveforms import SymbolSource
from waveforms._core import Array, LinkModel, batches, tracked


class Average(NamedTuple):
    """A mean Gram matrix and, if it was sampled, the frames' own."""

    mean: Array
    samples: Array | None


def average_gram(model: LinkModel, source: SymbolSource, positions: Array, seed: int) -> Average:
    """E[JᴴJ], which depends on the symbols only through E[x·xᴴ] = mean·meanᴴ + diag(variance)."""
    shape = (model.waveform.n_symbols, model.waveform.n_subcarriers)
    moments = source.moments(shape)
    if moments is not None:
        mean, variance = (np.broadcast_to(each, shape) for each in moments)
        random_part = model.mean_gram(positions, variance)
        if random_part is not None:
            if mean.any():  # every stream has the same mean
                random_part = (
                    random_part + model.grams(np.resize(mean + 0j, (1, model.sent_size)), positions)[0]
                )
            return Average(random_part, None)
    rng, count = np.random.default_rng(seed), int(np.clip(2**20 // model.waveform.frame_size, 32, 4096))
    parts = tracked(batches(count, model.sent_size), "bound")
    drawn = (model.random_symbols(rng, part.stop - part.start, source) for part in parts)
    samples = np.concatenate([model.grams(symbols, positions) for symbols in drawn])
    return Average(samples.mean(axis=0), samples)
