"""The probability that `Detector` finds one target, without a simulation.

Three things enter the formulas of `marcum`: the detector's own threshold, the echo's energy in the peak, and
the part of the echo that acts as noise because its data are unknown.
"""

from functools import cache
from typing import NamedTuple

import attrs
import numpy as np
from scipy.linalg import orth

from estimators._detection.beams import BeamEchoes
from estimators._detection.decoys import Decoys, decoys_for
from estimators._detection.extent import WindowGeometry
from estimators._detection.false_alarm import known_noise_chance, share_chance
from estimators._detection.marcum import exceedance, fades, searched_coordinates
from estimators._search.climb import LocalSearch
from estimators._search.mixture import unit
from waveforms import Link, PilotFrame, SymbolSource
from waveforms._core import (
    Array,
    ClutterCovariance,
    Echoes,
    SearchWindow,
    WhitenedEchoes,
    batches,
    checks,
    clutter_of,
    energy,
    model_of,
    power,
    tracked,
)

# Random frames are drawn until they hold this many values. The larger a frame, the less its energy varies.
_DRAWN_VALUES = 2**16
_MAX_FRAMES = 1024
_MAX_FRAMES_IN_CLUTTER = 32  # each needs its own whitening filter
_MAX_DECOY_FRAMES = 64  # the decoys' mean is accurate to a few per cent with these
_ENERGY_GROUPS = 16  # the frames are sorted by energy, and each of so many groups counts as its mean
_ON_EDGE = 1e-9  # cells: a target that is no farther outside the window is in it
_HIGHEST_THRESHOLD = 1e14  # times the dimensions; a higher one would round the peak's share to 1
# Noise peaks may take the slots that the target needs. Up to these false-alarm probabilities, with one slot
# and with more, that lowers the probability of detection by less than 0.03.
_MAX_FALSE_ALARM_ONE_SLOT = 0.1
_MAX_FALSE_ALARM = 0.5
_LOW_LEVEL = 4  # noise powers: far below this, the Euler characteristic no longer counts the false alarms
_CLUTTER_STEP_DB = 10  # in clutter the threshold varies slowly with the SNR, so it is found once per step
_SAME_NOISE = 0.02  # noise powers that differ by a smaller fraction whiten clutter alike
_MAX_SIZE_FOR_CHORDS = 2**13  # a map checks its threshold by chords up to this frame size, in about 0.2 s
_NEGLIGIBLE_POWER = 1e-12  # a weaker combination of the streams is rounding error
_NARROW_BAND = 10  # from this carrier over the sample rate, peaks repeat about as they do without a carrier
# A map interpolates the probability between these integrated SNRs, to about 0.001, and rounds the number of
# searched coordinates to this step, which costs up to 0.006.
_MAP_SNRS_DB = np.arange(-20, 80.1, 0.25)
_MAP_SEARCHED_STEP = 0.25


class PeakEnergies(NamedTuple):
    """What a target of gain 1 adds to the detector's statistic.

    Attributes
    ----------
    peak : ndarray, shape (groups,)
        The energy of the known symbols' echo, in equally likely groups of frames.
    in_peak, in_noise : float
        The power that the echo of the unknown data adds to the noise in the peak, and to its estimate.
    total : float
        The mean energy of the whole echo.
    """

    peak: Array
    in_peak: float
    in_noise: float
    total: float


class DetectionModel:
    """The statistics of a detector's test on one link, for a single target.

    The arguments `window`, `false_alarm`, `max_targets`, `noise_power` and `frame` are those of `Detector`.
    `symbols` is what the link sends, if the detector has no `frame` that says so.

    Attributes
    ----------
    sent, known : ndarray, shape (frames, sent_size)
        Some random frames, and what the detector knows of them. With a `frame`, `known` has a single row.
    dimensions : float
        The number of complex dimensions in which the noise is estimated, or infinity if it is not.
    """

    def __init__(
        self,
        link: Link,
        window: SearchWindow,
        false_alarm: float,
        max_targets: int,
        noise_power: float | str,
        frame: SymbolSource | None,
        symbols: SymbolSource | None,
        seed: int,
    ) -> None:
        self.link = link
        self.model = model = model_of(link)
        self.clutter = clutter_of(link)
        self.region = model.units.region(window)
        self.search = LocalSearch(model, self.region)
        self.geometry = WindowGeometry(self.search, false_alarm)
        self.noise_power = noise_power
        self.max_false_alarm = _MAX_FALSE_ALARM if max_targets > 1 else _MAX_FALSE_ALARM_ONE_SLOT
        if false_alarm > self.max_false_alarm:
            raise ValueError(
                f"With false_alarm={false_alarm:g} and max_targets=1, noise often takes the target's slot, "
                f"which the closed form leaves out; pass max_targets=2, or at most {self.max_false_alarm:g}."
            )

        source = symbols if frame is None else frame
        self.cell = model.resolution(source)
        moments = model.streams.moments(source)
        n_frames = np.clip(_DRAWN_VALUES // model.size, 1, _MAX_FRAMES)
        if moments is not None and not moments[1].any():
            n_frames = 1
        elif self.clutter is not None:
            n_frames = min(n_frames, _MAX_FRAMES_IN_CLUTTER)
        self.sent = self.known = model.streams.draw(np.random.default_rng(seed), n_frames, source)
        if isinstance(frame, PilotFrame):
            self.known = np.resize(frame.pilots, (1, model.sent_size))
        elif frame is not None:
            self.known = np.zeros((1, model.sent_size), complex) if moments is None else moments[0][None]
        self.has_unknown_data = frame is not None and not np.allclose(self.sent, self.known)
        if self.has_unknown_data and self.clutter is not None:
            raise ValueError(
                "The link has clutter and the detector's frame has unknown data, whose clutter is not "
                "whitened, so no closed form holds; leave out one of them, or simulate it with MonteCarlo."
            )

        self.decoys: Decoys | None = None
        self.dimensions = np.inf
        if noise_power == "estimated":
            self.decoys = decoys_for(self.search, frame)
            self.dimensions = model.size if self.decoys is None else self.decoys.dimensions

    def contains(self, places: Array) -> Array:
        """Mark those of the SI `places` (count, D) that lie in the window."""
        room = self._room(self.model.units.unchecked(places))
        return np.asarray((room >= -_ON_EDGE * self.search.cell).all(axis=(1, 2)))

    def of_target(self, coord: Array, gain: float, snrs: Array, fluctuation: str) -> Array:
        """Return the probability for a target at `coord` (D,) with this |gain|, at the `snrs` (count,)."""
        noise_powers = gain**2 / snrs
        echoes = self.model.echoes(self.known)
        scaled = self.model.echoes(unit(self.known[:1])[0])  # as the detector scales its symbols
        share = self._share_of_window(coord[None])[0]
        if self.clutter is None:
            volumes = self._volumes(scaled)
            threshold = self._threshold(volumes)
            searched = self._searched(scaled, coord, coord[None], threshold)[0]
            thresholds, false_alarms = self._at_true_noise(volumes, threshold, noise_powers)
            passes = self._passes(self._energies(echoes, coord), snrs, thresholds, searched, fluctuation)
            return self._with_lucky_hits(passes, thresholds, searched, false_alarms, share)

        self._require_true_noise(noise_powers)
        frames = np.arange(len(self.known))
        covariance = ClutterCovariance(self.clutter, self.known)
        scaled_covariance = ClutterCovariance(self.clutter, unit(self.known[:1])[0])

        @cache
        def test_at(snr_db: float) -> tuple[Array, float]:
            noise = gain**2 / 10 ** (snr_db / 10) / energy(self.known[:1])
            in_clutter = WhitenedEchoes(scaled, scaled_covariance, frames[:1], noise)
            threshold = self._threshold(self._volumes(in_clutter))
            return np.array([threshold]), self._searched(in_clutter, coord, coord[None], threshold)[0]

        rounded_db = _CLUTTER_STEP_DB * np.round(10 * np.log10(snrs) / _CLUTTER_STEP_DB)
        probabilities = []
        for k in tracked(range(len(snrs)), "detection"):
            thresholds, searched = test_at(rounded_db[k])
            whitened = WhitenedEchoes(echoes, covariance, frames, np.full(len(frames), noise_powers[k]))
            energies = self._energies(whitened, coord)
            passes = self._passes(energies, snrs[k, None], thresholds, searched, fluctuation)
            probabilities.append(
                self._with_lucky_hits(passes, thresholds, searched, self.geometry.rate, share)
            )
        return np.concatenate(probabilities)

    def of_places(self, places: Array, integrated_snrs: Array, fluctuation: str) -> Array:
        """Return the probability at many SI `places` (count, D), from the `integrated_snrs` of their echoes.

        Those SNRs are of the whole frame, after any whitening. All else is measured at one typical place.
        """
        probabilities = np.zeros(len(places))
        rows = np.flatnonzero(self.contains(places) & (integrated_snrs > 0))
        if not len(rows) or not self.known.any():
            return probabilities
        coords = self.model.units.nearest(places[rows])
        snrs_db = 10 * np.log10(integrated_snrs[rows])
        typical = coords[np.argsort(snrs_db)[len(rows) // 2]]
        link, frame = _with_fewest_streams(self.link, self.known[0])
        scaled = model_of(link).echoes(frame)
        if self.model.size <= _MAX_SIZE_FOR_CHORDS or self.search.has_jumps:
            threshold = self._threshold(self._volumes(scaled))
        else:
            scanned = model_of(_narrow_band(link)).echoes(frame)
            beams = BeamEchoes.of(link, frame, bandwidth=link.waveform.sample_rate / self.cell[0])
            threshold = self._threshold(self.geometry.of_large_frame(scaled, scanned, beams))
        energies = PeakEnergies(np.ones(1), 0.0, 0.0, 1.0)  # only their ratios count
        if self.has_unknown_data or len(self.known) > 1:
            energies = self._energies(self.model.echoes(self.known), typical)
        searched = self._searched(scaled, typical, coords, threshold)
        searched = np.round(searched / _MAP_SEARCHED_STEP) * _MAP_SEARCHED_STEP
        shares = self._share_of_window(coords)
        for count in np.unique(searched):
            alike = searched == count
            above = np.searchsorted(_MAP_SNRS_DB, snrs_db[alike])
            needed = np.unique(np.clip([above - 1, above], 0, len(_MAP_SNRS_DB) - 1))
            snrs = 10 ** (_MAP_SNRS_DB[needed] / 10) / energies.total
            curve = self._passes(energies, snrs, np.full(len(snrs), threshold), count, fluctuation)
            passes = np.interp(snrs_db[alike], _MAP_SNRS_DB[needed], curve)
            probabilities[rows[alike]] = self._with_lucky_hits(
                passes, np.array([threshold]), count, self.geometry.rate, shares[alike]
            )
        return probabilities

    def _passes(
        self, energies: PeakEnergies, snrs: Array, thresholds: Array, searched: float, fluctuation: str
    ) -> Array:
        """Average `exceedance` over the frames and the fades, at each of the mean `snrs` per sample."""
        probabilities = np.zeros(len(snrs))
        if np.isinf(thresholds).all():
            return probabilities
        powers, weights = fades(fluctuation)
        for part in tracked(batches(len(snrs), len(powers) * len(energies.peak), 2**16), "detection"):
            faded = snrs[part, None, None] * powers[:, None]  # (SNRs, fades, 1)
            interference = 1 + faded * energies.in_peak
            raised = thresholds[part, None, None] * (1 + faded * energies.in_noise)
            passes = exceedance(
                faded * energies.peak / interference, raised / interference, searched, self.dimensions
            )
            probabilities[part] = passes.mean(axis=2) @ weights
        return np.minimum(probabilities, 1)

    def _with_lucky_hits(
        self, passes: Array, thresholds: Array, searched: float, false_alarms: Array | float, share: Array
    ) -> Array:
        """Add the false alarms that fall in the target's `share` of the window, where they count as hits.

        The probability `passes` that the target's own peak is high enough holds a part of them already.
        """
        if np.isinf(thresholds).all():
            return passes
        counted = exceedance(np.zeros(1), thresholds, searched, self.dimensions)
        return 1 - (1 - passes) * np.minimum((1 - false_alarms) ** share / (1 - counted), 1)

    def _share_of_window(self, coords: Array) -> Array:
        """Return the share of the window within one resolution cell of each of `coords` (count, D)."""
        room = np.maximum(self._room(coords), 0)
        widths = room.sum(axis=1)
        near = np.minimum(room, self.cell).sum(axis=1)
        return np.divide(near, widths, out=np.ones(widths.shape), where=widths > 0).prod(axis=1)

    def _energies(self, echoes: Echoes, coord: Array) -> PeakEnergies:
        """Measure the `echoes` of the known symbols at `coord`, and the leakage from any unknown data."""
        if isinstance(echoes, WhitenedEchoes) or self.has_unknown_data:
            peak = energy(echoes.echo(*coord[:, None]))
        else:  # this forms no element's samples
            peak = echoes.gram(coord[None, None])[:, 0, 0].real
        mean_peak = float(peak.mean())
        if np.ptp(peak) <= 1e-9 * mean_peak:
            groups = peak[:1]
        else:
            n_groups = min(_ENERGY_GROUPS, len(peak))
            groups = np.sort(peak.repeat(n_groups)).reshape(n_groups, -1).mean(axis=1)
        if not self.has_unknown_data or mean_peak == 0:
            return PeakEnergies(groups, 0.0, 0.0, mean_peak)

        direction = echoes.echo(*coord[:, None])[0] / np.sqrt(mean_peak)
        of_data = self.model.echoes(self.sent - self.known).echo(*coord[:, None])
        along = of_data @ direction.conj()
        residuals = of_data - along[:, None] * direction
        if np.isinf(self.dimensions):
            in_noise = 0.0
        elif self.decoys is None:
            in_noise = power(residuals).mean()
        else:
            sampled = residuals[:_MAX_DECOY_FRAMES]
            in_noise = self.decoys.noise_power(sampled, np.tile(coord, (len(sampled), 1))).mean()
        return PeakEnergies(groups, power(along).mean(), in_noise, mean_peak + energy(of_data).mean())

    def _room(self, coords: Array) -> Array:
        """Return the distances (count, 2, D) from `coords` (count, D) to the lower and the upper edges."""
        units = self.model.units
        straight = units.straighten(coords)
        room = np.stack([straight - self.region.sides[0], self.region.sides[1] - straight], axis=1)
        for y, z in units.directions:
            room[:, :, y] *= np.sqrt(np.maximum(1 - coords[:, z, None] ** 2, 0))
        return room

    def _searched(self, echoes: Echoes, typical: Array, coords: Array, threshold: float) -> Array:
        """Return `searched_coordinates` at `coords` (count, D), with the metric at `typical` (D,)."""
        if np.isinf(threshold):
            return np.zeros(len(coords))
        return searched_coordinates(echoes.metric(typical)[0], np.maximum(self._room(coords), 0), threshold)

    def _volumes(self, echoes: Echoes) -> Array:
        """Return the window's volumes (1, 1 + dimensions) for the one frame of `echoes`."""
        volumes = self.geometry.from_derivatives(echoes)
        if len(self.geometry.free):
            return self.geometry.verified(echoes, volumes)
        return volumes

    def _threshold(self, volumes: Array) -> float:
        """Return the level, in noise powers, that noise exceeds at the false-alarm rate.

        It is infinite if the frame is too short to estimate the noise.
        """
        from scipy.optimize import brentq  # slow to import

        def excess(log_level: float) -> float:
            level = np.exp([log_level])
            if np.isinf(self.dimensions):
                chance = known_noise_chance(volumes, level)
            else:
                chance = share_chance(volumes, level / (level + self.dimensions), self.dimensions)
            return float(chance[0] / self.geometry.rate - 1)

        lowest = np.log(-np.log(self.geometry.rate) / 2)  # a single cell needs twice this level
        highest = np.log(_HIGHEST_THRESHOLD * min(self.dimensions, self.model.size))
        if self.dimensions <= 1 + len(self.geometry.free) / 2 or excess(highest) > 0:
            return np.inf
        return float(np.exp(brentq(excess, lowest, highest)))

    def _at_true_noise(self, volumes: Array, threshold: float, true_noise: Array) -> tuple[Array, Array]:
        """Return the threshold in units of each `true_noise` power, and the false-alarm probability there.

        They differ from the intended ones if the detector states another noise power.
        """
        if isinstance(self.noise_power, str):
            return np.full(len(true_noise), threshold), np.full(len(true_noise), self.geometry.rate)
        thresholds = threshold * self.noise_power / true_noise
        false_alarms = known_noise_chance(volumes.repeat(len(thresholds), axis=0), thresholds)
        too_many = false_alarms.max() > self.max_false_alarm * (1 + _SAME_NOISE)
        if too_many or thresholds.min() < min(threshold / 2, _LOW_LEVEL):
            raise ValueError(
                f"The detector has noise_power={self.noise_power:g}, but the target's gain and snr_db give "
                f"{true_noise.max():g}, so false alarms would fill its slots; pass noise_power='known' to "
                "follow the SNR."
            )
        return thresholds, false_alarms

    def _require_true_noise(self, true_noise: Array) -> None:
        """Refuse a stated noise power that would whiten the clutter wrongly."""
        if isinstance(self.noise_power, str) or np.allclose(true_noise, self.noise_power, _SAME_NOISE, 0):
            return
        raise ValueError(
            f"The detector has noise_power={self.noise_power:g}, but the target's gain and snr_db give "
            f"{checks.show(true_noise.tolist())}, so it would whiten the clutter wrongly; pass "
            "noise_power='known' to follow the SNR."
        )


def _with_fewest_streams(link: Link, frame: Array) -> tuple[Link, Array]:
    """Return a link and its frame (1, sent_size) that give the echo of `frame`, up to a factor.

    Streams that all send one reference signal become a single beam, whose echo is far quicker to compute.
    """
    streams = frame.reshape(model_of(link).streams.count, -1)
    mixing = orth(streams @ streams.conj().T, _NEGLIGIBLE_POWER)
    if mixing.shape[1] < len(streams):
        precoder = mixing if link.precoder is None else link.precoder @ mixing
        link = attrs.evolve(link, precoder=precoder)
        streams = mixing.conj().T @ streams
    return link, unit(streams.reshape(1, -1))[0]


def _narrow_band(link: Link) -> Link:
    """Return the link without its carrier, which is far quicker to scan, unless that changes its peaks."""
    if link.carrier is None or link.near_field or link.carrier < _NARROW_BAND * link.waveform.sample_rate:
        return link
    return attrs.evolve(link, carrier=None)
