"""The limit on the places at which a link's information in clutter is computed.

The clutter's notch is too sharp to interpolate, so each place is exact. What is slow in one bound is the
whitening, and that is the same for all places.
"""

from collections.abc import Iterable

import numpy as np

from bounds._fisher.clutter import frames_to_average, mean_clutter_grams
from bounds._position.interpolation import FEW_PLACES
from waveforms import Link, SymbolSource
from waveforms._core import Array, checks, clutter_of, model_of

MAX_SECONDS = 60
# The processor time at one place, as measured on one thread. See docs/performance.md for the machine.
_SECONDS_PER_CALL = 1.5e-4
_SECONDS_PER_FRAME = 3e-5
_SECONDS_PER_SAMPLE = 2.5e-8  # of a narrow-band echo and its derivatives
_SECONDS_PER_PRODUCT = 1.2e-9  # of one of the Jacobian's values with one of a mode's


def require_affordable(tasks: Iterable[tuple[Link, SymbolSource, int]]) -> None:
    """Refuse some links in clutter, each with its source and its number of places, if they take too long."""
    seconds = 0.0
    n_bounds = 0
    remedy = "pass {:.0%} of the places or fewer at a time (for a map, fewer points), or use fewer elements"
    for link, source, n_places in tasks:
        clutter = clutter_of(link)
        if clutter is None or n_places <= FEW_PLACES:
            continue
        model = model_of(link)
        n_frames = len(frames_to_average(link, source, 0))
        n_samples = model.streams.count * model.waveform.n_samples * model.echo_cost
        n_products = len(clutter.kept) * clutter.time_model.size * (1 + len(model.names))
        per_frame = _SECONDS_PER_FRAME + n_samples * _SECONDS_PER_SAMPLE + n_products * _SECONDS_PER_PRODUCT
        seconds += n_places * (_SECONDS_PER_CALL + n_frames * per_frame)
        n_bounds += n_places
        if n_frames > 1:
            remedy = "pass {:.0%} of the places or fewer at a time, or one fixed frame as symbols"
    if seconds > MAX_SECONDS:
        share = max(np.floor(100 * MAX_SECONDS / seconds), 1) / 100
        raise checks.SizeLimitError(
            f"In clutter, {n_bounds:,} places × pairs would take about {seconds / 60:,.1f} minutes, past the "
            f"limit of one; {remedy.format(share)}."
        )


def grams_in_clutter(link: Link, source: SymbolSource, coords: Array, noise: Array, seed: int) -> Array:
    """Return `mean_clutter_grams` of one target at each of `coords` (count, D)."""
    return mean_clutter_grams(link, source, coords[:, None], noise, seed)
