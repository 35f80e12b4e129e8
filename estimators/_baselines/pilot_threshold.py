"""The threshold estimator for an embedded pilot, in AFDM and in OTFS (Raviteja et al., 2019).

A path with a whole delay and Doppler moves the pilot to one other place in the grid of symbols, and a guard
keeps the data away from those places. So each received symbol there is either one path or noise. The places
are found by sending the pilot through the link, so that no formula is needed for each waveform.
"""

from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Paths, UnsuitableLinkError, in_si
from estimators._baselines.pilot_peak import one_antenna
from estimators._ml.frames import FrameMoments, KnownNoiseEstimator, pilots_of
from waveforms import LinearWaveform, Link
from waveforms._core import Array, LinkModel, batches, checks, complex_normal, daft_rates, power, tracked

_NUDGE = 0.2  # in bins; a path this far off the grid must still move the pilot to the same place
_MIN_CONCENTRATION = 0.8  # the fraction of the pilot's echo that must land on its own places
_MAX_LEAKAGE = 0.01  # the power of the data allowed on those places, relative to a data symbol
MAX_PATHS = 1024


class PilotResponses(NamedTuple):
    """Where a path on each bin of the window moves the pilot.

    Attributes
    ----------
    coords : ndarray, shape (bins, 2)
        The delay and Doppler of each bin, in working units.
    places : ndarray, shape (bins, pilots)
        The indices in the received frame at which the pilots land.
    echo : ndarray, shape (bins,)
        The value received at the first of those places, for a gain of 1.
    """

    coords: Array
    places: Array
    echo: Array


@attrs.frozen
class PilotThreshold(KnownNoiseEstimator):
    """Report a path wherever a received symbol near the embedded pilot passes a threshold.

    Each whole delay and Doppler bin of the window moves the pilot to a place of its own, and that
    symbol over the pilot's echo is the path's gain. A path between bins is reported on several of them.
    Results have a last axis of `max_targets` slots, strongest first; `detected` marks those in use. If
    every symbol of the frame has the pilot, their powers are averaged, and the first gives the gain. See
    Raviteja et al., 2019.

    Parameters
    ----------
    window : SearchWindow
        The range of each coordinate to search.
    frame : SymbolSource, optional
        The frame that was sent. If it is given, its guard is checked. `MonteCarlo(data="unknown")` supplies
        it.
    noise_power : float or "known", default "known"
        The noise power N0 per sample. `MonteCarlo` replaces "known" with the true value.
    threshold : float, default 3.0
        The threshold, in standard deviations of the noise. Noise alone exceeds it with probability
        exp(−threshold²) at each place.
    max_targets : int, default 8
        The largest number of paths to report per frame.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import PilotThreshold, SearchWindow
    >>> from waveforms import AFDM, Link, Target
    >>> waveform = AFDM.from_wraps(5, n_subcarriers=64, sample_rate=1e6, prefix_length=4)
    >>> link = Link(waveform)
    >>> x = np.eye(64)[0]  # one pilot
    >>> y = link.echo(x, [Target(delay=1e-6), Target(delay=3e-6, gain=0.5)])
    >>> window = SearchWindow(delay=(0, 4e-6), doppler=(-20e3, 20e3))
    >>> estimate = PilotThreshold(window, noise_power=1e-3).estimate(link, y, x)
    >>> print(estimate.delay[estimate.detected] * 1e6)
    [1. 3.]
    """

    threshold: float = attrs.field(default=3.0, kw_only=True, validator=checks.field(checks.positive))
    max_targets: int = attrs.field(
        default=8, kw_only=True, validator=checks.field(checks.integer, 1, MAX_PATHS)
    )

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = one_antenna("PilotThreshold", link)
        if isinstance(link.waveform, LinearWaveform):
            raise UnsuitableLinkError(
                f"PilotThreshold reads a grid of symbols, but the receiver of {link.waveform.label} keeps "
                "samples; use PilotAidedML or MatchingPursuit."
            )
        observed, sent, shape = self._pair(model, received, symbols)
        layout = pilots_of("PilotThreshold", self.frame, model, sent)
        box = model.units.box(self.window)
        responses = _pilot_responses(model, layout, box)
        threshold = self.threshold * np.sqrt(self._noise())

        paths = []
        for batch in batches(len(observed), responses.places.size):
            readings = observed[batch][:, responses.places]
            heights = np.sqrt(power(readings / threshold).mean(axis=2))
            order = np.argsort(-heights, axis=1, kind="stable")[:, : self.max_targets]
            frames, slots = np.nonzero(np.take_along_axis(heights, order, axis=1) > 1)
            bins = order[frames, slots]
            gains = np.full((len(readings), self.max_targets), np.nan, complex)
            coords = np.full((*gains.shape, 2), np.nan)
            coords[frames, slots] = np.clip(responses.coords[bins], *box)
            gains[frames, slots] = readings[frames, bins, 0] / responses.echo[bins]
            paths.append(Paths(coords, gains, np.ones(len(readings), bool)))
        return in_si(model, box, paths, (*shape, self.max_targets), detecting=True)


def _bin_sizes(model: LinkModel) -> Array:
    """Return the delay and the Doppler that move a symbol by one place, in working units."""
    waveform = model.waveform
    if daft_rates(waveform) is not None:
        return np.ones(2)
    has_one_prefix = waveform.symbols_per_prefix == waveform.n_symbols
    duration = waveform.frame_size if has_one_prefix else waveform.n_samples
    return np.array([1, waveform.n_subcarriers / duration])


def _pilot_responses(model: LinkModel, layout: FrameMoments, box: Array) -> PilotResponses:
    """Send the pilot through each bin of `box`, and check that it lands on distinct places without data."""
    columns = np.flatnonzero(layout.pilots) % model.waveform.n_subcarriers
    if np.ptp(columns):
        raise UnsuitableLinkError(
            f"PilotThreshold needs one pilot, but the symbols use {len(set(columns))} columns; send "
            'PilotFrame.embedded(waveform), and pass its pilots, as a study does with data="unknown".'
        )
    n_pilots = len(columns)
    bin_sizes = _bin_sizes(model)
    first, last = np.round(box / bin_sizes).astype(int)
    _require(model, np.prod(last - first + 1) * n_pilots <= model.size, "there are fewer places than bins")
    coords = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1).T * bin_sizes
    coords[:, 0] = np.clip(coords[:, 0], *model.coordinates[0].limits)
    nudge = _NUDGE * bin_sizes
    nudged_coords = np.clip(coords + nudge * np.array([[[1, -1]], [[-1, 1]]]), *box)
    nudged_coords = np.clip(nudged_coords, coords - nudge, coords + nudge)
    data = np.sqrt(layout.data_power) * complex_normal(np.random.default_rng(0), (model.size,))

    places = np.empty((len(coords), n_pilots), int)
    echo = np.empty(len(coords), complex)
    leakage = np.zeros(model.size)
    for bins in tracked(batches(len(coords), 4 * model.size), "pilot"):
        received = _echoes_from(model, layout.pilots, coords[bins])
        places[bins] = _strongest_places(received, n_pilots)
        landed = np.take_along_axis(received, places[bins], axis=1)
        concentrated = power(landed).sum(axis=1) > _MIN_CONCENTRATION * power(received).sum(axis=1)
        _require(model, concentrated.all(), "a path on the grid spreads the pilot over several places")
        for nudged in nudged_coords:
            moved = _strongest_places(_echoes_from(model, layout.pilots, nudged[bins]), n_pilots)
            _require(
                model, np.all(places[bins] == moved), "a fifth of a bin moves the pilot to another place"
            )
        echo[bins] = landed[:, 0]
        leakage = np.maximum(leakage, power(_echoes_from(model, data, coords[bins])).max(axis=0))
    _require(model, len(np.unique(places)) == places.size, "two bins of the window share a place")
    if leakage[places].max() > _MAX_LEAKAGE * layout.data_power.max():
        raise UnsuitableLinkError(
            "PilotThreshold would take data for paths: the window moves them to where it looks for the "
            "pilot. Narrow the window, widen the guard (PilotFrame.embedded works it out from max_delay and "
            "max_doppler), or use PilotAidedML."
        )
    return PilotResponses(coords, places, echo)


def _strongest_places(received: Array, count: int) -> Array:
    """Return the indices of the `count` strongest symbols of each frame, in increasing order."""
    return np.sort(np.argsort(-power(received))[:, :count])


def _echoes_from(model: LinkModel, symbols: Array, coords: Array) -> Array:
    """Return the received frames (bins, M·N) for one frame of `symbols` and a path at each of `coords`."""
    echoes = model.echoes(np.tile(symbols, (len(coords), 1)))
    return echoes.restore(echoes.echo(*coords.T))


def _require(model: LinkModel, holds: bool | np.bool_, problem: str) -> None:
    """Refuse the link, naming the `problem`, unless a condition `holds`."""
    if not holds:
        raise UnsuitableLinkError(
            "PilotThreshold needs each whole delay and Doppler bin to move the pilot to a place of its own, "
            f"but with {model.waveform.label} in the {model.channel.label} channel {problem}; use OTFS, or "
            "AFDM with a whole C and a window of at most C Doppler bins, or use PilotAidedML."
        )
