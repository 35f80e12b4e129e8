"""The limit on the places at which a link's information in clutter is computed.

The clutter's notch is too sharp to interpolate, so each place is exact. What is slow in one bound is the
whitening, and that is the same for all places.
"""

from collections.abc import Iterable

import numpy as np

from bounds._fisher.clutter import frames_to_average
from bounds._position.interpolation import FEW_PLACES
from waveforms import Link, SymbolSource
from waveforms._core import ClutterModes, LinkModel, checks, clutter_of, model_of

MAX_SECONDS = 60
# The processor time for one place and one frame, on one thread. See docs/performance.md for the machine.
_SECONDS_PER_FRAME = 5e-6
_SECONDS_PER_SAMPLE = 2.5e-8  # of a narrow-band echo and its derivatives
_SECONDS_PER_PRODUCT = 5e-10  # as `ClutterModes.product_cost` counts them
_SECONDS_PER_MODE = 2e-8  # in space and time together
_SIGNALS = 3  # an echo and its derivatives in delay and Doppler


def require_affordable(tasks: Iterable[tuple[Link, SymbolSource, int]]) -> None:
    """Refuse some links in clutter, each with its source and its number of places, if they take too long."""
    slow = [
        (link, source, n_places)
        for link, source, n_places in tasks
        if link.clutter is not None and link.clutter.power and n_places > FEW_PLACES
    ]
    is_random = any(model_of(link).streams.has_random_data(source) for link, source, _ in slow)
    alternative = "pass one fixed frame as symbols" if is_random else "use a smaller frame"
    # The clutter's modes can take seconds to compute, so a lower limit that needs none comes first.
    for qualifier, seconds_per_place in (("at least", _least_seconds), ("about", _expected_seconds)):
        seconds = sum(n_places * seconds_per_place(link, source) for link, source, n_places in slow)
        if seconds > MAX_SECONDS:
            n_bounds = sum(n_places for _, _, n_places in slow)
            share = np.floor(100 * MAX_SECONDS / seconds) / 100
            raise checks.SizeLimitError(
                f"In clutter, {n_bounds:,} places × pairs would take {qualifier} {seconds / 60:,.1f} "
                f"minutes, past the limit of one; keep at most {max(share, 0.01):.0%} of the places (a map's "
                f"points or a track's steps), or {alternative}."
            )


def _least_seconds(link: Link, source: SymbolSource) -> float:
    """Return a lower limit on the time of one place."""
    assert link.clutter is not None
    model = model_of(link)
    n_frames = 2 if model.streams.has_random_data(source) else 1
    return n_frames * _frame_seconds(model, ClutterModes.least_product_cost(model, link.clutter))


def _expected_seconds(link: Link, source: SymbolSource) -> float:
    """Return the time of one place."""
    clutter = clutter_of(link)
    assert clutter is not None
    per_frame = _frame_seconds(clutter.time_model, clutter.product_cost)
    per_frame += len(clutter.space_modes[1]) * len(clutter.kept) * _SECONDS_PER_MODE
    return len(frames_to_average(link, source, 0)) * per_frame


def _frame_seconds(model: LinkModel, product_cost: int) -> float:
    """Return the time of one frame's echo at one place, with its derivatives and their whitening."""
    n_samples = model.streams.count * model.waveform.n_samples * model.echo_cost
    n_products = _SIGNALS * product_cost
    return _SECONDS_PER_FRAME + n_samples * _SECONDS_PER_SAMPLE + n_products * _SECONDS_PER_PRODUCT
