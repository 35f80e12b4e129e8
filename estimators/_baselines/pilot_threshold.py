"""The threshold estimator for an embedded pilot, in AFDM and in OTFS."""

from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Paths, UnsuitableLinkError, in_si
from estimators._baselines.pilot_peak import one_antenna
from estimators._ml.frames import FrameMoments, KnownNoiseEstimator, pilots_of
from waveforms import LinearWaveform, Link
from waveforms._core import Array, LinkModel, batches, checks, complex_normal, daft_rates, power, tracked

_NUDGE = 0.2  # of a bin: a path this far off the grid must still land on its own place
MAX_PATHS = 1024


class PilotResponses(NamedTuple):
    """For each of the grid's `coords`: the `places` where the pilots land, and the `echo` on the first."""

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
    frame : what was sent; with it the guard is checked. `MonteCarlo(data="unknown")` supplies it.
    noise_power : N0, per sample; or "known", for `MonteCarlo` to fill in.
    threshold : in noise deviations. Noise alone passes with probability exp(−threshold²) a place.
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
        layout, box = pilots_of("PilotThreshold", self.frame, model, sent), model.units.box(self.window)
        grid = _landings(model, layout, box)
        level, parts = self.threshold * np.sqrt(self._noise()), []
        for part in batches(len(observed), grid.places.size):
            read = observed[part][:, grid.places]
            heights = np.sqrt(power(read / level).mean(axis=2))
            order = np.argsort(-heights, axis=1, kind="stable")[:, : self.max_targets]
            frames, slots = np.nonzero(np.take_along_axis(heights, order, axis=1) > 1)
            chosen, gains = order[frames, slots], np.full((len(read), self.max_targets), np.nan, complex)
            coords = np.full((*gains.shape, 2), np.nan)
            coords[frames, slots] = np.clip(grid.coords[chosen], *box)
            gains[frames, slots] = read[frames, chosen, 0] / grid.echo[chosen]
            parts.append(Paths(coords, gains, np.ones(len(read), bool)))
        return in_si(model, box, parts, (*shape, self.max_targets), detecting=True)


def _bins(model: LinkModel) -> Array:
    """The delay and the Doppler that move a symbol by one place."""
    waveform = model.waveform
    if daft_rates(waveform) is not None:
        return np.ones(2)
    alone = waveform.symbols_per_prefix == waveform.n_symbols
    return np.array([1, waveform.n_subcarriers / (waveform.frame_size if alone else waveform.n_samples)])


def _landings(model: LinkModel, layout: FrameMoments, box: Array) -> PilotResponses:
    """Where the pilot lands, found by sending it; if the places are its own, and free of data."""
    columns = np.flatnonzero(layout.pilots) % model.waveform.n_subcarriers
    if np.ptp(columns):
        raise UnsuitableLinkError(
            f"PilotThreshold needs one pilot, but the symbols use {len(set(columns))} columns; send "
            'PilotFrame.embedded(waveform), and pass its pilots, as a study does with data="unknown".'
        )
    bins, count = _bins(model), len(columns)
    first, last = np.round(box / bins).astype(int)
    _require(model, np.prod(last - first + 1) * count <= model.size, "there are fewer places than bins")
    coords = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1).T * bins
    coords[:, 0] = np.clip(coords[:, 0], *model.coordinates[0].limits)
    nudged = np.clip(coords + _NUDGE * bins * np.array([[[1, -1]], [[-1, 1]]]), *box)
    nudged = np.clip(nudged, coords - _NUDGE * bins, coords + _NUDGE * bins)
    data = np.sqrt(layout.data_power) * complex_normal(np.random.default_rng(0), (model.size,))
    places, echo, leak = (
        np.empty((len(coords), count), int),
        np.empty(len(coords), complex),
        0 * data.real,
    )
    for part in tracked(batches(len(coords), 4 * model.size), "pilot"):
        received, *others = (_echoes_from(model, layout.pilots, each[part]) for each in (coords, *nudged))
        places[part], *moved = (np.sort(np.argsort(-power(each))[:, :count]) for each in (received, *others))
        landed = np.take_along_axis(received, places[part], axis=1)
        kept = power(landed).sum(axis=1) > 0.8 * power(received).sum(axis=1)
        _require(model, kept.all(), "a path on the grid spreads the pilot over several places")
        _require(model, np.all(places[part] == moved), "a fifth of a bin moves the pilot to another's place")
        echo[part], leak = (
            landed[:, 0],
            np.maximum(leak, power(_echoes_from(model, data, coords[part])).max(0)),
        )
    _require(model, len(np.unique(places)) == places.size, "two bins of the window share a place")
    if leak[places].max() > 0.01 * layout.data_power.max():
        raise UnsuitableLinkError(
            "PilotThreshold would take data for paths: the window moves them to where it looks for the "
            "pilot. Narrow the window, widen the guard (PilotFrame.embedded works it out from max_delay and "
            "max_doppler), or use PilotAidedML."
        )
    return PilotResponses(coords, places, echo)


def _echoes_from(model: LinkModel, symbols: Array, coords: Array) -> Array:
    echoes = model.echoes(np.tile(symbols, (len(coords), 1)))
    return echoes.restore(echoes.echo(*coords.T))


def _require(model: LinkModel, holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise UnsuitableLinkError(
            "PilotThreshold needs each whole delay and Doppler bin to move the pilot to a place of its own, "
            f"but with {model.waveform.label} in the {model.channel.label} channel {otherwise}; use OTFS, or "
            "AFDM with a whole C and a window of at most C Doppler bins, or use PilotAidedML."
        )
