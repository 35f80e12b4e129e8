"""The Gram matrix of a link's Jacobian in clutter: N0·Jᴴ·(K + N0·I)⁻¹·J."""

import numpy as np

from waveforms import Link, SymbolSource
from waveforms._core import Array, WhitenedEchoes, checks, clutter_of, model_of, tracked

_WORK = 2**22  # frames × the clutter's paths × values, for an average over symbols


def clutter_grams(link: Link, symbols: Array, coords: Array, noise: Array) -> Array:
    """One for each `noise` power (levels, frames), for flat `symbols` and `coords` (frames or 1, K, D)."""
    model, clutter, found = model_of(link), clutter_of(link), []
    assert clutter is not None
    for part in tracked(clutter.parts(len(symbols)), "bound"):
        plain = model.echoes(symbols[part])
        echoes = WhitenedEchoes.of(plain, clutter.columns(plain))
        least = noise[:, part].min(axis=0)
        if (excess := np.max(echoes.with_noise(least).noise / least)) > 1:
            raise checks.SizeLimitError(
                "The clutter is so far above the noise that rounding would show; lower snr_db or the "
                f"clutter's power by {np.ceil(10 * np.log10(excess)):.0f} dB."
            )
        places = coords if len(coords) == 1 else coords[part]
        found.append([echoes.with_noise(each).gram(places) for each in noise[:, part]])
    return np.concatenate(found, axis=1)


def frames_to_average(link: Link, source: SymbolSource, seed: int) -> Array:
    """Seeded frames from `source`, as many as their size affords; one, if it has no data."""
    model, clutter = model_of(link), clutter_of(link)
    assert clutter is not None
    moments, count = (
        model.streams.moments(source),
        np.clip(_WORK // (len(clutter.coords) * model.size), 4, 512),
    )
    fixed = moments is not None and not moments[1].any()
    return model.streams.draw(np.random.default_rng(seed), 1 if fixed else count, source)
