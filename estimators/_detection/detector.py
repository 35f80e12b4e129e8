"""An unknown number of targets: add them for as long as each passes a false-alarm test."""

from functools import partial
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, GroundTruth, Paths, in_si
from estimators._detection.decoys import Decoys, decoys_for
from estimators._detection.extent import WindowGeometry, WindowVolumes
from estimators._detection.noise import (
    ROUNDING,
    Candidate,
    EstimatedNoise,
    KnownNoise,
    measured,
    next_candidate,
)
from estimators._ml.maximum_likelihood import (
    MAX_TARGETS,
    check_target_count,
    truth_fits_better,
    with_channel,
)
from estimators._search.grid import Starts
from estimators._search.least_squares import LeastSquares, strongest_first
from estimators._search.search import Batch, Search
from estimators._search.targets import can_be_confused, refine, search_again
from estimators._search.uniqueness import warn_if_ambiguous
from estimators._search.whitening import fit_in_clutter
from waveforms import Channel, Link, SymbolSource
from waveforms._core import Array, SearchWindow, as_window, checks, clutter_of, energy, model_of

_PLAIN = 0.1  # of the strongest echo's energy


def _noise(value: Any) -> float | str:
    if isinstance(value, str):
        return checks.choice("noise_power", value, ("estimated", "known"))
    return checks.positive("noise_power", value)


@attrs.frozen
class Detector(Estimator):
    """Maximum likelihood that also decides how many targets there are.

    The results have a last axis of `max_targets` slots, strongest first. `Estimate.detected` marks
    the slots in use, and the others hold NaN. Any clutter of the link is whitened first. The threshold comes
    from the expected Euler characteristic of the likelihood over the window (Adler and Taylor, 2007).

    Parameters
    ----------
    window : where to search.
    false_alarm : the probability that noise alone gives a detection anywhere in the window, per frame.
    noise_power : N0 per sample; or "estimated", from each frame; or "known", for `MonteCarlo` to fill in.
    channel : the channel to assume, if not the link's own.
    frame : what was sent, if `symbols` are only its pilots. The noise is then estimated where the pilots'
        echoes lie, so that the data do not count as noise. `MonteCarlo(data="unknown")` supplies it.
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
    frame: SymbolSource | None = attrs.field(
        default=None,
        kw_only=True,
        validator=attrs.validators.optional(checks.field(checks.instance, SymbolSource, "a PilotFrame")),
    )

    def with_frame(self, frame: SymbolSource) -> Self:
        return attrs.evolve(self, frame=frame) if self.frame is None else self

    def with_noise_power(self, noise_power: float) -> Self:
        return attrs.evolve(self, noise_power=noise_power) if self.noise_power == "known" else self

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        if self.noise_power == "known":
            raise ValueError(
                "noise_power='known' works only inside MonteCarlo; pass the power, or 'estimated'."
            )
        model = model_of(link := with_channel(link, self.channel))
        check_target_count("max_targets", self.max_targets, model)
        observed, sent, shape = model.shapes.pair(received, symbols)
        search = Search(model, model.units.box(self.window))
        warn_if_ambiguous(search, sent[0])
        geometry = WindowGeometry(search, self.false_alarm)
        clutter = clutter_of(link)
        estimates_white_noise = self.noise_power == "estimated" and clutter is None
        decoys = decoys_for(search, self.frame) if estimates_white_noise else None
        fit = partial(self._fit, search, geometry=geometry, decoys=decoys)
        if clutter is None:
            parts = list(map(fit, search.batches(observed, sent)))
        else:
            noise = None if isinstance(self.noise_power, str) else self.noise_power
            parts = fit_in_clutter(search, clutter, observed, sent, fit, noise)
        return in_si(model, search.box, parts, (*shape, self.max_targets), detecting=True)

    def _missed(self, link: Link, known: GroundTruth) -> Array:
        model = model_of(with_channel(link, self.channel))
        return truth_fits_better(model, model.units.box(self.window), known, np.arange(len(known.symbols)))

    def _fit(self, search: Search, batch: Batch, geometry: WindowGeometry, decoys: Decoys | None) -> Paths:
        """Greedily; and again with the beam search where high sidelobes may have passed for targets."""
        fit = self._detect(search, batch, WindowVolumes(geometry, batch.echoes), decoys, beam=False)
        likelihood, counts = (
            LeastSquares(search, batch.echoes, batch.observed),
            np.isfinite(fit.gains).sum(axis=1),
        )
        again = likelihood.has_sidelobes(np.arange(len(counts))) & (counts > 1)
        for count in np.unique(counts[again]):
            frames = np.flatnonzero(again & (counts == count))
            fits = Starts(frames, (fit.coords[frames, :count] / search.cell).reshape(len(frames), -1))
            gains, each, _ = likelihood.fit(fits)
            again[frames] = can_be_confused(each, gains) | likelihood.leaves_an_echo(fits, count)
        if len(rows := np.flatnonzero(again)):
            some = Batch(batch.echoes.take(rows), *(each[rows] for each in batch[1:]))
            for kept, new in zip(
                fit,
                self._detect(search, some, WindowVolumes(geometry, some.echoes), decoys, beam=True),
                strict=True,
            ):
                kept[rows] = new
        return fit

    def _detect(
        self, search: Search, batch: Batch, extent: WindowVolumes, decoys: Decoys | None, *, beam: bool
    ) -> Paths:
        echoes, observed = batch.echoes, batch.observed
        count = len(observed)
        coords = np.full((count, self.max_targets, len(search.cell)), np.nan)
        gains, converged = np.full(coords.shape[:2], np.nan, complex), np.ones(count, bool)
        test = (
            EstimatedNoise(extent, batch, search, decoys)
            if isinstance(self.noise_power, str)
            else KnownNoise(extent, batch, self.noise_power)
        )
        likelihood = LeastSquares(search, echoes, observed)

        def settle(fits: Starts, found: int) -> Starts:
            """Refine `fits` of `found` targets, and note them as their frames' results."""
            rows, own = np.arange(len(fits.frames)), likelihood.take(fits.frames)
            peak = refine(own, Starts(rows, fits.points), found) if found > 1 else first.take(fits.frames)
            if beam and found > 1:
                unexplained = rows[own.leaves_an_echo(Starts(rows, peak.point), found)]
                own.mark_unconverged(peak, search_again(own, unexplained, peak, found))
            scaled = own.fit(Starts(rows, peak.point))[0] * batch.gain_scale[fits.frames, None]
            best = strongest_first(search.coords(peak.point), scaled)
            coords[fits.frames, :found], gains[fits.frames, :found] = best
            converged[fits.frames] = peak.converged
            return Starts(fits.frames, peak.point)

        def grown(candidate: Candidate, tried: Array) -> tuple[Starts, Array]:
            """The fits that gain the candidate, if it is `tried` and passes; and where it did."""
            passed = tried & (candidate.explained > ROUNDING)
            if passed.any():
                passed[passed] = test.passes(candidate.take(passed))
            points = np.hstack([candidate.points, candidate.new.point])
            return Starts(candidate.frames[passed], points[passed]), passed

        first, every = search.strongest(echoes, observed), np.ones(count, bool)
        candidate = Candidate(np.arange(count), 0, np.empty((count, 0)), energy(observed), first)
        fits, _ = grown(measured(likelihood, candidate, decoys), every)
        for found in range(1, self.max_targets):
            sure = Starts(fits.frames[:0], np.empty((0, (found + 1) * len(search.cell))))
            if found > 2 and not beam and len(fits.frames):
                # A peak far above what any misfit leaves needs only a rough fit of the targets before it.
                rough = search.climb(likelihood.objective(found, rough=True), *fits).point
                candidate = next_candidate(likelihood, Starts(fits.frames, rough), found, decoys)
                sure, passed = grown(
                    candidate, candidate.explained > _PLAIN * np.exp(first.value[fits.frames])
                )
                fits = Starts(fits.frames[~passed], rough[~passed])
            if len(fits.frames):
                fits, _ = grown(
                    next_candidate(likelihood, settle(fits, found), found, decoys), every[fits.frames]
                )
                sure = Starts(*(np.concatenate(each) for each in zip(sure, fits, strict=True)))
            fits = sure
        if len(fits.frames):
            settle(fits, self.max_targets)
        return Paths(coords, gains, converged)
