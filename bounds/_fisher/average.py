"""The Gram matrix of a link's Jacobian, averaged over a symbol source."""

from typing import NamedTuple

import numpy as np

from waveforms import SymbolSource
from waveforms._core import Array, LinkModel, batches, tracked


class Average(NamedTuple):
    """A mean Gram matrix and, if it was sampled, the frames' own."""

    mean: Array
    samples: Array | None


def average_gram(model: LinkModel, source: SymbolSource, coords: Array, seed: int) -> Average:
    """E[JᴴJ], which depends on the symbols only through E[x·xᴴ] = mean·meanᴴ + diag(variance)."""
    moments = model.streams.moments(source)
    if moments is not None:
        mean, variance = moments
        # Every stream has the same variance.
        grid = variance[: model.waveform.frame_size].reshape(model.waveform.n_symbols, -1)
        if (random_part := model.mean_gram(coords, grid)) is not None:
            return Average(random_part + (model.grams(mean[None], coords)[0] if mean.any() else 0), None)
    rng, count = np.random.default_rng(seed), int(np.clip(2**20 // model.waveform.frame_size, 32, 4096))
    parts = tracked(batches(count, model.sent_size), "bound")
    drawn = (model.streams.draw(rng, part.stop - part.start, source) for part in parts)
    samples = np.concatenate([model.grams(symbols, coords) for symbols in drawn])
    return Average(samples.mean(axis=0), samples)
