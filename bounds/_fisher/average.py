"""The Gram matrix of a link's Jacobian, averaged over a symbol source.

The Jacobian J is linear in the symbols x, so E[JᴴJ] depends on them only through
E[x·xᴴ] = mean·meanᴴ + diag(variance). Where the source states those moments and the link can use them, the
average is exact. Otherwise it is a mean over seeded random frames.
"""

from typing import NamedTuple

import numpy as np

from waveforms import SymbolSource
from waveforms._core import Array, LinkModel, SeparatedGram, batches, tracked

_SAMPLED_SYMBOLS = 2**20  # in all frames together: a long frame averages over its own symbols
_FEWEST_FRAMES = 32  # enough for a source whose frames may differ as a whole
_MOST_FRAMES = 4096  # limits the time that short frames take
# A frame with more symbols than this, or more values over all elements, is huge. Its bound varies by a few
# parts in 100,000 from frame to frame, so it needs only as many frames as hold `_HUGE_SAMPLED_SYMBOLS`.
_HUGE_FRAME = 2**22
_HUGE_RECEIVED = 2**24
_HUGE_SAMPLED_SYMBOLS = 2**24
_FEWEST_LONG_FRAMES = 3  # enough for a rough standard error
_SLIGHT_SPREAD = 2e-4  # of a symbol's length: the most by which `_average_by_element` lets delays differ


class Average(NamedTuple):
    """A `mean` Gram matrix (n, n) and, if it was sampled, the `samples` (frames, n, n) that it averages."""

    mean: Array
    samples: Array | None


def average_gram(
    model: LinkModel, source: SymbolSource, coords: Array, seed: int, n_copies: int = 1
) -> Average:
    """Return E[JᴴJ] over the frames of `source`, for targets at `coords` (K, D) in working units.

    `n_copies` is as for `LinkModel.mean_gram`.
    """
    moments = model.streams.moments(source)
    if moments is not None:
        mean, variance = moments
        # Every stream has the same variance.
        variance_grid = variance[: model.waveform.frame_size].reshape(model.waveform.n_symbols, -1)
        gram_of_data = model.mean_gram(coords, variance_grid, n_copies)
        if gram_of_data is not None and (model.copies_fit or not mean.any()):
            gram_of_mean = model.grams(mean[None], coords)[0] if mean.any() else 0
            return Average(gram_of_data + gram_of_mean, None)
    if not model.copies_fit and len(coords) == 1:
        by_element = _average_by_element(model, source, coords, seed)
        if by_element is not None:
            return by_element
    model.require_copies()  # before any frame is drawn
    rng = np.random.default_rng(seed)
    grams = []
    for batch in tracked(batches(_frames_to_sample(model, source), model.sent_size), "bound"):
        symbols = model.streams.draw(rng, batch.stop - batch.start, source)
        grams.append(model.grams(symbols, coords))
    samples = np.concatenate(grams)
    return Average(samples.mean(axis=0), samples)


def _average_by_element(model: LinkModel, source: SymbolSource, coords: Array, seed: int) -> Average | None:
    """Return the average for one target from one element's echo, or None if that does not stand for all.

    The receive elements' noise is independent, so their Gram matrices add up, and those differ only through
    each element's own delay. Two delays stand for all of them, each with its own random data. So the standard
    error covers both the data and that difference.
    """
    if model.at_transmitter is not None:
        return None
    samples = []
    for index in tracked(range(2), "bound"):
        separated = SeparatedGram(model, source, seed + index)
        if not separated.is_possible or separated.spread > _SLIGHT_SPREAD * model.waveform.n_subcarriers:
            return None
        (in_channel,) = separated.channel_coords(coords)
        in_channel[0] += (-1) ** index * separated.spread / np.sqrt(3)  # the two nodes of Gauss's rule
        samples.append(separated.grams(coords, separated.in_time(in_channel)[None])[0])
    return Average(np.mean(samples, axis=0), np.array(samples))


def _frames_to_sample(model: LinkModel, source: SymbolSource) -> int:
    """Return the number of random frames to average over."""
    frame_size = model.waveform.frame_size
    n_frames = np.clip(_SAMPLED_SYMBOLS // frame_size, _FEWEST_FRAMES, _MOST_FRAMES)
    if frame_size > _HUGE_FRAME or model.size > _HUGE_RECEIVED:
        n_frames = np.clip(_HUGE_SAMPLED_SYMBOLS // frame_size, _FEWEST_LONG_FRAMES, _FEWEST_FRAMES)
    n_independent = model.streams.independent_symbols(source)
    return int(np.clip(np.ceil(_SAMPLED_SYMBOLS / n_independent), _FEWEST_LONG_FRAMES, n_frames))
