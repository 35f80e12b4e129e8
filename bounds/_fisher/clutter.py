"""The Gram matrix of a link's Jacobian in clutter: N0·Jᴴ·(K + N0·I)⁻¹·J.

Gaussian clutter of covariance K is coloured noise, so the information is that of the whitened echoes in white
noise (Kay, 1993). K depends on the symbols sent, and the whitening is not linear in them. An average over
symbols must therefore be sampled.
"""

import numpy as np

from waveforms import Link, SymbolSource
from waveforms._core import Array, WhitenedEchoes, checks, clutter_of, model_of, tracked

_WORK = 2**22  # limits frames × the clutter's paths × values, and so the time of an average over symbols
_FEWEST_FRAMES = 4
_MOST_FRAMES = 512


def clutter_grams(link: Link, symbols: Array, coords: Array, noise: Array) -> Array:
    """Return the Gram matrices (levels, frames, n, n) at the `noise` powers (levels, frames).

    `symbols` are flat frames, and `coords` (frames or 1, K, D) are the targets in working units.
    """
    model = model_of(link)
    clutter = clutter_of(link)
    assert clutter is not None
    grams = []
    for batch in tracked(clutter.parts(len(symbols)), "bound"):
        echoes = model.echoes(symbols[batch])
        whitened = WhitenedEchoes.of(echoes, clutter.columns(echoes))
        # The whitening raises a noise power that would be lost in the clutter's rounding error.
        least_noise = noise[:, batch].min(axis=0)
        excess = np.max(whitened.with_noise(least_noise).noise / least_noise)
        if excess > 1:
            raise checks.SizeLimitError(
                "The clutter is so far above the noise that rounding would show; lower snr_db or the "
                f"clutter's power by {np.ceil(10 * np.log10(excess)):.0f} dB."
            )
        batch_coords = coords if len(coords) == 1 else coords[batch]
        grams.append([whitened.with_noise(level).gram(batch_coords) for level in noise[:, batch]])
    return np.concatenate(grams, axis=1)


def frames_to_average(link: Link, source: SymbolSource, seed: int) -> Array:
    """Draw as many flat frames from `source` as their size affords, or one if it has no random data."""
    model = model_of(link)
    clutter = clutter_of(link)
    assert clutter is not None
    n_frames = np.clip(_WORK // (len(clutter.coords) * model.size), _FEWEST_FRAMES, _MOST_FRAMES)
    moments = model.streams.moments(source)
    if moments is not None and not moments[1].any():
        n_frames = 1
    return model.streams.draw(np.random.default_rng(seed), n_frames, source)
