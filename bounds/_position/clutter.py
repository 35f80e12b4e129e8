"""The limit on the places at which a link's information in clutter is computed.

The clutter's notch is too sharp to interpolate, so each place is exact. What is slow in one bound is the
whitening, and that is the same for all places.
"""

from collections.abc import Iterable

import numpy as np

from bounds._fisher.clutter import frames_to_average
from bounds._position.interpolation import FEW_PLACES
from waveforms import Link, SymbolSource
from waveforms._core import checks, clutter_of

MAX_SECONDS = 60
# The processor time for one place and one frame, on one thread. See docs/performance.md for the machine.
_SECONDS_PER_FRAME = 5e-6
_SECONDS_PER_SAMPLE = 2.5e-8  # of a narrow-band echo and its derivatives
_SECONDS_PER_PRODUCT = 5e-10  # as `ClutterModes.product_cost` counts them
_SECONDS_PER_MODE = 2e-8  # in space and time together


def require_affordable(tasks: Iterable[tuple[Link, SymbolSource, int]]) -> None:
    """Refuse some links in clutter, each with its source and its number of places, if they take too long."""
    seconds = 0.0
    n_bounds = 0
    alternative = "use a smaller frame"
    for link, source, n_places in tasks:
        clutter = clutter_of(link)
        if clutter is None or n_places <= FEW_PLACES:
            continue
        model = clutter.time_model
        n_frames = len(frames_to_average(link, source, 0))
        n_samples = model.streams.count * model.waveform.n_samples * model.echo_cost
        per_frame = _SECONDS_PER_FRAME + n_samples * _SECONDS_PER_SAMPLE
        per_frame += (1 + len(model.names)) * clutter.product_cost * _SECONDS_PER_PRODUCT
        per_frame += len(clutter.space_modes[1]) * len(clutter.kept) * _SECONDS_PER_MODE
        seconds += n_places * n_frames * per_frame
        n_bounds += n_places
        if n_frames > 1:
            alternative = "pass one fixed frame as symbols"
    if seconds > MAX_SECONDS:
        share = max(np.floor(100 * MAX_SECONDS / seconds), 1) / 100
        raise checks.SizeLimitError(
            f"In clutter, {n_bounds:,} places × pairs would take about {seconds / 60:,.1f} minutes, past the "
            f"limit of one; keep at most {share:.0%} of the places (a map's points or a track's steps), or "
            f"{alternative}."
        )
