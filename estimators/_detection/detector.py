"""An unknown number of targets: add them for as long as each passes a false-alarm test."""

from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, Fit, Hindsight, in_si
from estimators._detection.extent import Extent, Ruler
from estimators._detection.noise import ROUNDING, Candidate, EstimatedNoise, KnownNoise
from estimators._ml.maximum_likelihood import (
    MAX_TARGETS,
    assumed_model,
    check_target_count,
    truth_fits_better,
)
from estimators._search.grid import Starts
from estimators._search.least_squares import LeastSquares, strongest_first
from estimators._search.search import Batch, Search
from estimators._search.targets import can_mislead, refine, search_again
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import Channel, Link
from waveforms._core import Array, SearchWindow, as_window, checks, energy


def _noise(value: Any) -> float | str:
    if isinstance(value, str):
        return checks.choice("noise_power", value, ("estimated", "known"))
    return checks.positive("noise_power", value)


@attrs.frozen
class Detector(Estimator):
    """Maximum likelihood that also decides how many targets there are.

    The results have a last axis of `max_targets` slots, strongest first. `Estimate.detected` marks
    the slots in use, and the others hold NaN.

    Parameters
    ----------
    window : where to search.
    false_alarm : the probability that noise alone gives a detection anywhere in the window, per frame.
    noise_power : N0 per sample; or "estimated", from each frame; or "known", for `MonteCarlo` to fill in.
    channel : the channel to assume, if not the link's own.
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    false_alarm: float = attrs.field(
        default=1e-2, kw_only=True, validator=checks.field(checks.real, 1e-100, 0.5)
    )
    max_targets: int = attrs.field(
        default=4, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )
    noise_power: float | str = attrs.field(default="estimated", kw_only=True, converter=_noise)
    channel: Channel | None = attrs.field(
        default=None,
        kw_only=True,
        validator=attrs.validators.optional(checks.field(checks.instance, Channel, "CyclicChannel()")),
    )

    def with_noise_power(self, noise_power: float) -> Self:
        return attrs.evolve(self, noise_power=noise_power) if self.noise_power == "known" else self

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        if self.noise_power == "known":
            raise ValueError(
                "noise_power='known' works only inside MonteCarlo; pass the power, or 'estimated'."
            )
        model = assumed_model(link, self.channel)
        check_target_count("max_targets", self.max_targets, model)
        heard, sent, shape = model.pair(received, symbols)
        search = Search(model, model.box(self.window))
        warn_if_ambiguous(search, sent[0])
        ruler = Ruler(search, self.false_alarm)
        parts = [self._fit(search, batch, ruler) for batch in search.batches(heard, sent)]
        return in_si(model, search.box, parts, (*shape, self.max_targets), detecting=True)

    def _missed(self, link: Link, known: Hindsight) -> Array:
        model = assumed_model(link, self.channel)
        return truth_fits_better(model, model.box(self.window), known, np.arange(len(known.symbols)))

    def _fit(self, search: Search, batch: Batch, ruler: Ruler) -> Fit:
        """Greedily; and again with the beam search where high sidelobes may have passed for targets."""
        fit = self._detect(search, batch, Extent(ruler, batch.echoes), beam=False)
        likelihood, counts = (
            LeastSquares(search, batch.echoes, batch.observed),
            np.isfinite(fit.gains).sum(axis=1),
        )
        again = likelihood.has_sidelobes(np.arange(len(counts))) & (counts > 1)
        for count in np.unique(counts[again]):
            frames = np.flatnonzero(again & (counts == count))
            fits = Starts(frames, (fit.positions[frames, :count] / search.cell).reshape(len(frames), -1))
            gains, each, _ = likelihood.fit(fits)
            again[frames] = can_mislead(each, gains) | likelihood.leaves_an_echo(fits, count)
        if len(rows := np.flatnonzero(again)):
            some = Batch(batch.echoes.take(rows), *(each[rows] for each in batch[1:]))
            for kept, new in zip(
                fit, self._detect(search, some, Extent(ruler, some.echoes), beam=True), strict=True
            ):
                kept[rows] = new
        return fit

    def _detect(self, search: Search, batch: Batch, extent: Extent, *, beam: bool) -> Fit:
        echoes, observed = batch.echoes, batch.observed
        count = len(observed)
        positions = np.full((count, self.max_targets, len(search.cell)), np.nan)
        gains, converged = np.full(positions.shape[:2], np.nan, complex), np.ones(count, bool)
        test = (
            EstimatedNoise(extent, batch, search)
            if isinstance(self.noise_power, str)
            else KnownNoise(extent, batch, self.noise_power)
        )
        frames, left, points = np.arange(count), observed, np.empty((count, 0))
        for found in range(self.max_targets):
            new = search.strongest(echoes, left)
            candidate = Candidate(frames, found, points, energy(left), new)
            keep = np.flatnonzero(test.passes(candidate) & (candidate.explained > ROUNDING))
            if not len(keep):
                break
            frames, echoes, observed, new = frames[keep], echoes.take(keep), observed[keep], new.take(keep)
            likelihood, rows = LeastSquares(search, echoes, observed), np.arange(len(keep))
            peak = (
                refine(likelihood, Starts(rows, np.hstack([points[keep], new.point])), found + 1)
                if found
                else new
            )
            if beam and found:
                unexplained = rows[likelihood.leaves_an_echo(Starts(rows, peak.point), found + 1)]
                likelihood.mark_unconverged(peak, search_again(likelihood, unexplained, peak, found + 1))
            places, (fitted, _, left) = search.positions(peak.point), likelihood.fit(Starts(rows, peak.point))
            scaled = fitted * batch.gain_scale[frames, None]
            positions[frames, : found + 1], gains[frames, : found + 1] = strongest_first(places, scaled)
            converged[frames], points = peak.converged, peak.point
        return Fit(positions, gains, converged)
