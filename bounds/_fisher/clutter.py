"""The Gram matrix of a link's Jacobian in clutter: N0·Jᴴ·(K + N0·I)⁻¹·J.

Gaussian clutter of covariance K is coloured noise, so the information is that of the whitened echoes in white
noise (Kay, 1993). K depends on the symbols sent, and the whitening is not linear in them. An average over
symbols must therefore be sampled.
"""

from collections.abc import Iterator

import numpy as np

from waveforms import Link, SymbolSource
from waveforms._core import Array, ClutterCovariance, checks, clutter_of, model_of, tracked

_WORK = 2**22  # limits frames × the clutter's paths × values, and so the time of an average over symbols
_FEWEST_FRAMES = 4
_MOST_FRAMES = 512
# Past this many modes in time × their samples, a frame takes seconds and is so long that it differs little
# from the next. Two frames then suffice, which is the fewest that have a standard error.
_HUGE_FRAME = 2**25


def clutter_grams(link: Link, symbols: Array, coords: Array, noise: Array) -> Array:
    """Return the Gram matrices (levels, frames, n, n) at the `noise` powers (levels, frames).

    `symbols` are flat frames, and `coords` (frames or 1, K, D) are the targets in working units.
    """
    grams = []
    for batch, covariance in _covariances(link, symbols):
        _check_rounding(covariance.least_noise / noise[:, batch])
        frames = np.arange(batch.stop - batch.start)
        grams.append(covariance.grams(frames, noise[:, batch], coords if len(coords) == 1 else coords[batch]))
    return np.concatenate(grams, axis=1)


def mean_clutter_grams(link: Link, source: SymbolSource, coords: Array, noise: Array, seed: int) -> Array:
    """Return the Gram matrices (scenes, n, n) of many scenes, each averaged over the frames of `source`.

    The scenes have the `coords` (scenes, K, D) in working units, and the `noise` powers (scenes,). The frames
    are those of `frames_to_average`, and each is factorised once for all the scenes.
    """
    symbols = frames_to_average(link, source, seed)
    size = coords.shape[1] * (1 + coords.shape[2])
    total = np.zeros((len(coords), size, size), complex)
    if not len(coords):
        return total
    for batch, covariance in _covariances(link, symbols):
        _check_rounding(covariance.least_noise / noise.min())
        for frame in tracked(range(batch.stop - batch.start), "bound"):
            total += covariance.grams(np.full(len(coords), frame), noise[None], coords)[0]
    return total / len(symbols)


def frames_to_average(link: Link, source: SymbolSource, seed: int) -> Array:
    """Draw as many flat frames from `source` as their size affords, or one if it has no random data."""
    model = model_of(link)
    clutter = clutter_of(link)
    assert clutter is not None
    n_frames = np.clip(_WORK // (clutter.n_paths * model.size), _FEWEST_FRAMES, _MOST_FRAMES)
    if len(clutter.kept) * clutter.time_model.size > _HUGE_FRAME:
        n_frames = 2
    if not model.streams.has_random_data(source):
        n_frames = 1
    return model.streams.draw(np.random.default_rng(seed), n_frames, source)


def _covariances(link: Link, symbols: Array) -> Iterator[tuple[slice, ClutterCovariance]]:
    """Yield the batches of the flat frames `symbols`, each with the link's clutter in its frames."""
    clutter = clutter_of(link)
    assert clutter is not None
    for batch in tracked(clutter.parts(len(symbols)), "bound"):
        yield batch, ClutterCovariance(clutter, symbols[batch])


def _check_rounding(excess: Array) -> None:
    """Refuse noise powers that are below the least that rounding allows, by the factors `excess`."""
    if excess.max() > 1:
        raise checks.SizeLimitError(
            "The clutter is so far above the noise that rounding would show; lower snr_db or the "
            f"clutter's power by {np.ceil(10 * np.log10(excess.max())):.0f} dB."
        )
